//! `chh watch`

use std::io::{self, Write};
use std::num::NonZeroU64;
use std::ops::ControlFlow;

use anyhow::Result;

use super::{logging, signals};
use crate::config::{self, ClusterArgs};
use crate::kafka;
use crate::report::{Assembler, Report};
use crate::terminal::{Style, escape, escape_json, render};

const EXAMPLES: &str = "Examples:
  chh watch --brokers localhost:9092
  chh watch --config chh.toml --query targets --final
  chh watch --json --from-beginning --count 10 > reports.jsonl";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Print each report as one line of JSON, with its parts joined
    #[arg(long)]
    json: bool,
    /// Start with the oldest report that the topic holds [default: the next one]
    #[arg(long)]
    from_beginning: bool,
    /// Print only this query's reports; may be repeated
    #[arg(long = "query", value_name = "NAME")]
    queries: Vec<String>,
    /// Print only the final report of each window
    #[arg(long = "final")]
    only_final: bool,
    /// Stop after this many reports [default: never]
    #[arg(long, value_name = "N")]
    count: Option<NonZeroU64>,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn run(args: Args) -> Result<()> {
    let settings = config::load_cluster(&args.cluster)?;
    logging::init(&settings.log);
    let (topic, stop) = (&settings.output.topic, signals::stop_on_signal()?);
    let start = if args.from_beginning {
        kafka::From::Beginning
    } else {
        tracing::info!(
            topic,
            "waiting for the next report; --from-beginning prints earlier ones"
        );
        kafka::From::End
    };
    let mut printer = Printer::new(&args);
    let mut outcome = Ok(());
    kafka::follow(&settings.kafka, topic, start, &stop, |message| {
        printer.take(message).unwrap_or_else(|error| {
            outcome = Err(error);
            ControlFlow::Break(())
        })
    })?;
    outcome
}

/// So that a topic with many queries does not flood the log.
const MAX_HINTS: usize = 10;

struct Printer<'a> {
    args: &'a Args,
    assembler: Assembler,
    printed: u64,
    met_unreadable: bool,
    hints: Vec<String>,
}

impl<'a> Printer<'a> {
    fn new(args: &'a Args) -> Self {
        Self {
            args,
            assembler: Assembler::new(),
            printed: 0,
            met_unreadable: false,
            hints: Vec::new(),
        }
    }

    fn take(&mut self, message: &[u8]) -> Result<ControlFlow<()>> {
        match self.assembler.push(message) {
            Ok(Some(report)) if self.wants(&report) => self.print(&report)?,
            Ok(_) => {}
            Err(_) if self.met_unreadable => {}
            Err(error) => {
                self.met_unreadable = true;
                let error = error.to_string();
                tracing::warn!(
                    "skipping messages that can't be read; is --report-topic right? The first: {}",
                    escape(&error)
                );
            }
        }
        Ok(match self.args.count {
            Some(count) if self.printed >= count.get() => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        })
    }

    /// Until a report has been printed, says why others are not: the flags may be mistaken.
    fn wants(&mut self, report: &Report) -> bool {
        let Args {
            queries,
            only_final,
            ..
        } = self.args;
        let why_not = if !queries.is_empty() && !queries.contains(&report.query) {
            "--query does not name it"
        } else if *only_final && report.window.is_none() && !report.is_final {
            "it has no windows, so no report is final"
        } else {
            return report.is_final || !only_final;
        };
        if self.printed == 0 {
            self.hint(format!("skipping the query {}: {why_not}", report.query));
        }
        false
    }

    fn hint(&mut self, text: String) {
        if self.hints.len() < MAX_HINTS && !self.hints.contains(&text) {
            tracing::info!("{}", escape(&text));
            self.hints.push(text);
        }
    }

    fn print(&mut self, report: &Report) -> Result<()> {
        let mut out = io::stdout().lock();
        if self.args.json {
            writeln!(out, "{}", escape_json(&serde_json::to_string(report)?))?;
        } else {
            // The terminal may have been resized since the last report.
            writeln!(out, "{}", render(report, &Style::detect()))?;
        }
        self.printed += 1;
        Ok(())
    }
}
