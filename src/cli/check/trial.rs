//! The queries, tried on sample records.

use std::io::{self, Write};

use jiff::Timestamp;

use crate::cli::summary;
use crate::config::Query;
use crate::decode::{Outcome, Reason, Record};
use crate::engine::{Composer, Tally, event_time, place};
use crate::terminal::escape;

pub struct Trial<'a> {
    attempts: Vec<Attempt<'a>>,
    fields: Vec<String>,
    shown: u64,
    now: i64,
}

struct Attempt<'a> {
    query: &'a Query,
    tally: Tally,
    /// The first few counted records, the first skipped one, and the first invalid one of a kind.
    examples: Vec<String>,
}

impl<'a> Trial<'a> {
    pub fn new(queries: &'a [Query], shown: usize, now: i64) -> Self {
        let attempt = |query| Attempt {
            query,
            tally: Tally::default(),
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
                tally,
                examples,
            },
        ) in self.attempts.iter_mut().enumerate()
        {
            let outcome = match record {
                Ok(record) => {
                    tally.note_fields(record, index, u32::MAX);
                    place(query, index, record, event_time(record, stamp, self.now)).0
                }
                Err(reason) => Outcome::Invalid(reason),
            };
            let is_example = match outcome {
                Outcome::Count { .. } => {
                    tally.counted += 1;
                    tally.counted <= self.shown
                }
                Outcome::Skipped => {
                    tally.skipped += 1;
                    tally.skipped == 1
                }
                Outcome::Invalid(reason) => {
                    tally.note_invalid(reason);
                    tally.invalid[reason.label()] == 1
                }
            };
            if is_example {
                let time = record.ok().and_then(Record::time).and_then(Result::ok);
                examples.push(format!("{}: {}", origin(), describe(&outcome, time)));
            }
        }
    }

    /// Gives the number of problems.
    pub fn write(&self, out: &mut impl Write) -> io::Result<usize> {
        let mut problems = 0;
        for Attempt {
            query,
            tally,
            examples,
        } in &self.attempts
        {
            if *tally == Tally::default() {
                writeln!(out, "\nThere are no records to try the queries on.")?;
                break;
            }
            writeln!(out, "\nSamples for {}: {}", query.name, summary::of(tally))?;
            for example in examples {
                writeln!(out, "  {}", escape(example))?;
            }
            let mut composer = Composer::new(query);
            composer.note_fields(self.fields.clone());
            for warning in composer.input_warnings(tally) {
                super::write_finding(out, false, &warning)?;
                problems += 1;
            }
        }
        Ok(problems)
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
        } => {
            let secondary = secondary.unwrap_or("(missing)");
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
