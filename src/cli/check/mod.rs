//! `chh check`

mod alerts;
mod findings;
mod sizes;
mod trial;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, bail};
use encoding_rs::Encoding;

use super::logging;
use crate::config::{self, ConfigArgs, Purpose, Settings};
use crate::decode::{Decoder, Message};
use crate::files::{self, BlockDecoder, Clues, FileArgs, Files};
use crate::kafka::{self, Sample};
use crate::registry::Registry;
use crate::terminal::escape;
use findings::{Findings, Level};
use trial::Trial;

const EXAMPLES: &str = "Examples:
  chh check --config chh.toml
  chh check --config chh.toml sample.jsonl
  chh check --offline --primary dst_addr --secondary src_addr --primary-threshold 0.001";

/// Enough that a field which only some records have is not taken for a misspelling.
const MESSAGES_TRIED: usize = 200;
const FILE_RECORDS_TRIED: usize = 2000;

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
    let mut findings = Findings::default();
    findings.write_section(&mut out, "Alerts", &alerts::findings(&settings))?;
    for query in &settings.queries {
        let mistakes = query.fields.mistakes().into_iter();
        let mistakes = Vec::from_iter(mistakes.map(|text| (Level::Problem, text)));
        findings.write_section(&mut out, &format!("Filters of {}", query.name), &mistakes)?;
    }
    if let Some(path) = args.file {
        let file = FileArgs {
            paths: vec![path],
            encoding: args.encoding,
        };
        let clues = try_file(&file, &settings, &mut trial)?;
        let notes = clues.notes().into_iter().map(|text| (Level::Note, text));
        let warnings = clues.warnings().into_iter();
        let mut remarks = Vec::from_iter(notes.chain(warnings.map(|text| (Level::Warning, text))));
        if trial.is_empty() {
            remarks.push((Level::Problem, "the file has no records".into()));
        }
        findings.write_section(&mut out, "The file", &remarks)?;
    } else {
        let input = &settings.input;
        let ambiguities = (input.format).ambiguities(input.timestamp.as_ref(), &settings.fields());
        let warnings = ambiguities.into_iter().map(|text| (Level::Warning, text));
        findings.write_section(&mut out, "Columns", &Vec::from_iter(warnings))?;
    }
    if online {
        writeln!(out, "\nCluster {}", escape(&settings.kafka.brokers))?;
        let inspection = kafka::inspect(&settings, MESSAGES_TRIED.max(args.samples))?;
        for finding in &inspection.findings {
            let level = if finding.ok {
                Level::Ok
            } else {
                Level::Problem
            };
            findings.write(&mut out, level, &finding.text)?;
        }
        try_messages(&inspection.samples, &settings, &mut trial)?;
        if let Some(doubt) = doubt_about_times(&inspection.samples, &settings) {
            findings.write(&mut out, Level::Warning, &doubt)?;
        }
        if trial.is_empty() {
            let text = "there are no records to try the queries on";
            findings.write(&mut out, Level::Warning, text)?;
        }
    }
    trial.write(&mut out, &mut findings)?;
    findings.conclude(&mut out)
}

fn try_file(file: &FileArgs, settings: &Settings, trial: &mut Trial) -> Result<Clues> {
    let files = Files::new(file, settings)?;
    let (mut decoder, mut clues) = (BlockDecoder::new(settings), Clues::default());
    // The service would have the Kafka record's timestamp, so the lack of one is no problem.
    let stamp = Some(crate::now_ms());
    let mut tried = 0;
    files.for_first_blocks(|block| {
        decoder.decode(block, |position, record| {
            tried += 1;
            trial.record(record, stamp, || block.locate(position));
        })?;
        clues.note_guesses(block, &mut decoder);
        Ok(tried < FILE_RECORDS_TRIED)
    })?;
    trial.note_fields(clues.fields.clone());
    Ok(clues)
}

fn try_messages(samples: &[Sample], settings: &Settings, trial: &mut Trial) -> Result<()> {
    let input = &settings.input;
    let registry = input.registry.as_ref().map(Registry::new).transpose()?;
    // One id may name another schema in each topic's context of the registry.
    let mut decoders = BTreeMap::new();
    let (fields, stamp) = (settings.fields(), Some(crate::now_ms()));
    for sample in samples {
        let decoder = (decoders.entry(&sample.topic))
            .or_insert_with(|| Decoder::new(&input.format, input.timestamp.as_ref(), &fields));
        let message = message_of(sample);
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
            registry.supply(decoder, &need, &sample.topic)?;
        }
        trial.note_fields(decoder.field_names(&message));
    }
    Ok(())
}

/// A file's reader settles such doubts by itself, but the service can't look ahead.
fn doubt_about_times(samples: &[Sample], settings: &Settings) -> Option<String> {
    let input = &settings.input;
    let registry = input.registry.as_ref().and_then(|x| Registry::new(x).ok());
    (input.timestamp.as_ref()?).doubt_about(&input.format, |decoder, each| {
        for sample in samples {
            while let Err(need) = decoder.decode(&message_of(sample), |record| each(0, record))
                && let Some(registry) = &registry
                && registry.supply(decoder, &need, &sample.topic).is_ok()
            {}
        }
    })
}

fn message_of(sample: &Sample) -> Message<'_> {
    Message {
        value: sample.value.as_deref(),
        key: sample.key.as_deref(),
        headers: &sample.headers,
    }
}
