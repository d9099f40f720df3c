//! `chh check`

mod sizes;
mod trial;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, bail};
use encoding_rs::Encoding;

use super::logging;
use crate::config::{self, ConfigArgs, Purpose, Settings};
use crate::decode::{Decoder, Message};
use crate::files::{self, BlockDecoder, FileArgs, Files};
use crate::kafka::{self, Sample};
use crate::registry::Registry;
use crate::terminal::escape;
use trial::Trial;

const EXAMPLES: &str = "Examples:
  chh check --config chh.toml
  chh check --config chh.toml sample.jsonl
  chh check --offline --primary dst_addr --secondary src_addr --primary-threshold 0.001";

/// Enough that a field which only some records have is not taken for a misspelling.
const MESSAGES_TRIED: usize = 200;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Take the samples from this file, or from -, and leave the cluster alone
    file: Option<PathBuf>,
    /// The file's encoding, if it is not UTF-8 or UTF-16
    #[arg(long, value_name = "NAME", value_parser = files::encoding, requires = "file")]
    encoding: Option<&'static Encoding>,
    /// Leave the cluster alone
    #[arg(long)]
    offline: bool,
    /// How many counted records to show for each query; 0 keeps keys out of the output
    #[arg(long, value_name = "N", default_value_t = 3)]
    samples: usize,
    #[command(flatten)]
    config: ConfigArgs,
}

pub fn run(args: Args) -> Result<()> {
    let online = !args.offline && args.file.is_none();
    let purpose = if online {
        Purpose::Service
    } else {
        Purpose::Trial
    };
    let settings = config::load(&args.config, purpose)?;
    logging::init(&settings.log);
    kafka::check_properties(&settings.kafka)?;
    let mut out = io::stdout().lock();
    sizes::write(&mut out, &settings)?;

    let mut trial = Trial::new(&settings.queries, args.samples, crate::now_ms());
    let mut problems = 0;
    if let Some(path) = args.file {
        let file = FileArgs {
            paths: vec![path],
            encoding: args.encoding,
        };
        try_file(&file, &settings, &mut trial)?;
        problems += trial.write(&mut out)?;
    } else if online {
        writeln!(out, "\nCluster {}", escape(&settings.kafka.brokers))?;
        let inspection = kafka::inspect(&settings, MESSAGES_TRIED.max(args.samples))?;
        for finding in &inspection.findings {
            write_finding(&mut out, finding.ok, &finding.text)?;
            problems += usize::from(!finding.ok);
        }
        try_messages(&inspection.samples, &settings, &mut trial)?;
        problems += trial.write(&mut out)?;
    }
    match problems {
        0 => Ok(writeln!(out, "\nNo problems found.")?),
        1 => bail!("found 1 problem"),
        _ => bail!("found {problems} problems"),
    }
}

fn write_finding(out: &mut impl Write, ok: bool, text: &str) -> io::Result<()> {
    let verdict = if ok { "ok" } else { "PROBLEM" };
    writeln!(out, "  {verdict:<9}{}", escape(text))
}

fn try_file(file: &FileArgs, settings: &Settings, trial: &mut Trial) -> Result<()> {
    let files = Files::new(file, settings)?;
    let Some(block) = files.reader().next(Vec::new())? else {
        return Ok(());
    };
    let mut decoder = BlockDecoder::new(settings);
    trial.note_fields(decoder.field_names(&block));
    // The service would have the Kafka record's timestamp, so the lack of one is no problem.
    let stamp = Some(crate::now_ms());
    decoder.decode(&block, |offset, record| {
        trial.record(record, stamp, || block.locate(offset))
    })
}

fn try_messages(samples: &[Sample], settings: &Settings, trial: &mut Trial) -> Result<()> {
    let input = &settings.input;
    let registry = input.registry.as_ref().map(Registry::new).transpose()?;
    let mut decoder = Decoder::new(&input.format, input.timestamp.as_ref(), &settings.fields());
    let stamp = Some(crate::now_ms());
    for sample in samples {
        let message = Message {
            value: sample.value.as_deref(),
            key: sample.key.as_deref(),
            headers: &sample.headers,
        };
        let place = || {
            format!(
                "{}, partition {}, offset {}",
                sample.topic, sample.partition, sample.offset
            )
        };
        while let Err(need) = decoder.decode(&message, |record| trial.record(record, stamp, place))
        {
            let Some(registry) = &registry else {
                bail!("{} needs a schema: set input.registry.url", place());
            };
            registry.supply(&mut decoder, &need, &sample.topic)?;
        }
        trial.note_fields(decoder.field_names(&message));
    }
    Ok(())
}
