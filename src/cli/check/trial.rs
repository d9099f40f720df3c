//! The queries, tried on sample records.

use std::io::{self, Write};

use jiff::Timestamp;

use super::findings::{Findings, Level};
use crate::cli::summary;
use crate::config::Query;
use crate::decode::{Outcome, Reason, Record};
use crate::engine::{Added, Diagnosis, RecordCounts, assign_pane, event_time};
use crate::sketch::KeySet;
use crate::terminal::{escape, escape_key};

pub struct Trial<'a> {
    attempts: Vec<Attempt<'a>>,
    fields: Vec<String>,
    shown: u64,
    now: i64,
}

struct Attempt<'a> {
    query: &'a Query,
    counts: RecordCounts,
    /// The first few counted records, the first skipped one, and the first invalid one of a kind.
    examples: Vec<String>,
}

impl<'a> Trial<'a> {
    pub fn new(queries: &'a [Query], shown: usize, now: i64) -> Self {
        let attempt = |query| Attempt {
            query,
            counts: RecordCounts::default(),
            examples: Vec::new(),
        };
        Self {
            attempts: queries.iter().map(attempt).collect(),
            fields: Vec::new(),
            shown: shown as u64,
            now,
        }
    }

    pub fn note_fields(&mut self, fields: Vec<String>) {
        if self.fields.is_empty() {
            self.fields = fields;
        }
    }

    pub fn record(
        &mut self,
        record: Result<&Record, Reason>,
        stamp: Option<i64>,
        origin: impl Fn() -> String,
    ) {
        for (
            index,
            Attempt {
                query,
                counts,
                examples,
            },
        ) in self.attempts.iter_mut().enumerate()
        {
            let time = record.and_then(|record| event_time(record, stamp, self.now));
            if (counts.count((index, query), record, time, |_| Added::Counted)).is_some() {
                counts.locate_invalid(&origin);
            }
            let outcome = record.map_or_else(Outcome::Invalid, |record| {
                assign_pane(query, index, record, time).0
            });
            let is_example = match outcome {
                Outcome::Count { .. } => counts.counted <= self.shown,
                Outcome::Skipped => counts.skipped == 1,
                Outcome::Invalid(reason) => counts.invalid[reason.label()] == 1,
            };
            if is_example {
                let time = record.ok().and_then(Record::time).and_then(Result::ok);
                examples.push(format!("{}: {}", origin(), describe(&outcome, time)));
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        (self.attempts.iter()).all(|attempt| attempt.counts.read() == 0)
    }

    pub fn write(&self, out: &mut impl Write, findings: &mut Findings) -> io::Result<()> {
        for Attempt {
            query,
            counts,
            examples,
        } in self.attempts.iter().filter(|_| !self.is_empty())
        {
            writeln!(out, "\nSamples for {}: {}", query.name, summary::of(counts))?;
            for example in examples {
                writeln!(out, "  {}", escape(example))?;
            }
            let fields = &self.fields;
            let diagnosis = Diagnosis {
                query,
                counts,
                fields,
            };
            let fails = diagnosis.is_hopeless()
                || counts.valid() == 0
                || counts.invalid_total() > counts.read() / 10;
            let level = if fails {
                Level::Problem
            } else {
                Level::Warning
            };
            for warning in diagnosis.about_records() {
                findings.write(out, level, &warning)?;
            }
        }
        Ok(())
    }
}

fn describe(outcome: &Outcome, time: Option<i64>) -> String {
    match outcome {
        Outcome::Skipped => "skipped, by a filter or for lack of a primary".into(),
        Outcome::Invalid(reason) => format!("invalid ({})", summary::explain(*reason)),
        Outcome::Count {
            primary,
            secondary,
            weight,
            value,
            sets,
        } => {
            let (primary, secondary) = match sets {
                None => (
                    escape_key(primary),
                    secondary.map_or("(missing)".into(), escape_key),
                ),
                Some(keys) if keys.are_same => (list(&keys.primaries), "each other".into()),
                Some(keys) => (list(&keys.primaries), list(&keys.secondaries)),
            };
            let mut text = format!("{primary} / {secondary}, weight {weight}");
            if let Some(value) = value {
                text += &format!(", value {value}");
            }
            if let Some(time) = time.and_then(|time| Timestamp::from_millisecond(time).ok()) {
                text += &format!(", at {time}");
            }
            text
        }
    }
}

fn list(keys: &KeySet) -> String {
    const SHOWN: usize = 8;
    let shown: Vec<_> = keys.iter().take(SHOWN).map(escape_key).collect();
    let more = if keys.len() > SHOWN { ", ..." } else { "" };
    format!("{{{}{more}}}", shown.join(", "))
}
