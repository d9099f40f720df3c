//! `chh check`: says what is wrong with the settings, the cluster or the records before anything
//! is counted. Start with [`run`]; `trial` applies the queries to sample records.

mod alerts;
mod explore;
mod findings;
mod messages;
mod sizes;
mod suggestion;
mod survey;
mod trial;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use encoding_rs::Encoding;

use super::logging;
use crate::config::{self, ConfigArgs, Purpose, Settings};
use crate::files::{self, BlockDecoder, Clues, FileArgs, Files};
use crate::kafka::{self, Sample};
use crate::terminal::escape;
use explore::Exploration;
use findings::{Findings, Level};
use trial::Trial;

const EXAMPLES: &str = "With no query, it lists the fields of the records and suggests one.

Examples:
  chh check sample.jsonl
  chh check --brokers localhost:9092 --topic flows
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
    let settings = match online || args.file.is_some() {
        true => config::load_with_optional_queries(&args.config, purpose)?,
        false => config::load(&args.config, purpose)?,
    };
    logging::init(&settings.log);
    kafka::check_properties(&settings.kafka)?;
    let mut out = io::stdout().lock();
    let has_queries = !settings.queries.is_empty();
    if has_queries {
        sizes::write(&mut out, &settings)?;
    }

    let mut trial = Trial::new(&settings.queries, args.samples, crate::now_ms());
    let (mut findings, mut exploration) = (Findings::default(), None);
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
        let (files, mut clues) = (Files::new(&file, &settings)?, Clues::default());
        match has_queries {
            true => try_files(&files, &settings, &mut trial, &mut clues)?,
            false => exploration = Exploration::of_files(&files, &mut clues)?,
        }
        let notes = clues.notes().into_iter().map(|text| (Level::Note, text));
        let warnings = clues.warnings().into_iter();
        let mut remarks = Vec::from_iter(notes.chain(warnings.map(|text| (Level::Warning, text))));
        if trial.is_empty() && exploration.is_none() {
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
        let samples = &inspection.samples;
        let remark = match (samples.is_empty(), has_queries) {
            (true, true) => Some((
                Level::Warning,
                "there are no records to try the queries on".into(),
            )),
            (true, false) => Some((Level::Problem, "there is no query and no record".into())),
            (false, true) => try_messages(samples, &settings, &mut trial)?,
            (false, false) => {
                exploration = Some(Exploration::of_messages(samples, &settings.input)?);
                None
            }
        };
        if let Some((level, text)) = remark {
            findings.write(&mut out, level, &text)?;
        }
        if let Some(doubt) = messages::doubt_about_times(samples, &settings.input) {
            findings.write(&mut out, Level::Warning, &doubt)?;
        }
    }
    trial.write(&mut out, &mut findings)?;
    if let Some(exploration) = exploration {
        exploration.write(&mut out, args.samples > 0, &mut findings)?;
    }
    findings.conclude(&mut out)
}

fn try_files(
    files: &Files,
    settings: &Settings,
    trial: &mut Trial,
    clues: &mut Clues,
) -> Result<()> {
    let mut decoder = BlockDecoder::new(settings);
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
    Ok(())
}

/// Returns a remark if the messages seem to be in another format.
fn try_messages(
    samples: &[Sample],
    settings: &Settings,
    trial: &mut Trial,
) -> Result<Option<(Level, String)>> {
    let (input, stamp, mut undecoded) = (&settings.input, Some(crate::now_ms()), 0);
    let (format, fields) = (&input.format, settings.fields());
    let names = messages::decode(samples, (input, format), &fields, |sample, record| {
        undecoded += usize::from(record.is_err());
        trial.record(record, stamp, || messages::place(sample));
    })?;
    names.into_iter().for_each(|names| trial.note_fields(names));
    let remark = |other| {
        let flags = messages::flags_for(&other, input).join(" ");
        let text = format!("the messages are not {}: try {flags}", format.name());
        (Level::Note, text)
    };
    let other = messages::likelier_format(samples, format);
    Ok(other.filter(|_| undecoded * 2 > samples.len()).map(remark))
}
