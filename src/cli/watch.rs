//! `chh watch`

use std::io::{self, Write};
use std::num::NonZeroU64;
use std::ops::ControlFlow;

use anyhow::Result;

use super::{logging, signals};
use crate::config::{self, ClusterArgs};
use crate::engine::AlertLog;
use crate::kafka::{self, Watched};
use crate::report::{AlertEvent, Assembler, Report};
use crate::terminal::{Style, escape, escape_json, escape_key, render, render_alert};

const EXAMPLES: &str = "Examples:
  chh watch --brokers localhost:9092
  chh watch --config chh.toml --query targets --final
  chh watch --alerts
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
    /// Print the events of alerts in place of reports
    #[arg(long, conflicts_with = "only_final")]
    alerts: bool,
    /// Stop after this many reports [default: never]
    #[arg(long, value_name = "N")]
    count: Option<NonZeroU64>,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn run(args: Args) -> Result<()> {
    let settings = config::load_cluster(&args.cluster)?;
    logging::init(&settings.log);
    let stop = signals::stop_on_signal()?;
    let start = if args.alerts {
        None
    } else if args.from_beginning {
        Some(kafka::From::Beginning)
    } else {
        tracing::info!(
            topic = settings.output.topic,
            "waiting for the next report; --from-beginning prints earlier ones"
        );
        Some(kafka::From::End)
    };
    let mut printer = Printer::new(&args);
    let mut outcome = Ok(());
    kafka::watch(&settings, start, &stop, |watched| {
        printer.take(watched).unwrap_or_else(|error| {
            outcome = Err(error);
            ControlFlow::Break(())
        })
    })?;
    outcome
}

/// So that a topic with many queries does not flood the log.
const MAX_HINTS: usize = 10;
const RESOLVED_SHOWN: usize = 5;
const FIRING_SHOWN: usize = 5;

struct Printer<'a> {
    args: &'a Args,
    assembler: Assembler,
    alerts: AlertLog,
    printed: u64,
    met_unreadable: bool,
    hints: Vec<String>,
}

impl<'a> Printer<'a> {
    fn new(args: &'a Args) -> Self {
        Self {
            args,
            assembler: Assembler::new(),
            alerts: AlertLog::default(),
            printed: 0,
            met_unreadable: false,
            hints: Vec::new(),
        }
    }

    fn take(&mut self, watched: Watched<'_>) -> Result<ControlFlow<()>> {
        let replays_alerts = self.args.alerts && self.args.from_beginning;
        match watched {
            Watched::Report(message) => self.take_report(message)?,
            Watched::EarlierAlert(message) => self.take_alert(message, replays_alerts)?,
            Watched::Alert(message) => self.take_alert(message, true)?,
            Watched::CaughtUp if replays_alerts || self.args.json => {}
            Watched::CaughtUp => {
                let AlertLog { firing, resolved } = &self.alerts;
                for event in resolved
                    .iter()
                    .take(RESOLVED_SHOWN)
                    .rev()
                    .chain(firing.iter().rev())
                {
                    writeln!(io::stdout(), "{}\n", render_alert(event))?;
                }
            }
        }
        Ok(match self.args.count {
            Some(count) if self.printed >= count.get() => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        })
    }

    /// Among reports as JSON it prints no event, because programs expect only reports there.
    fn take_alert(&mut self, message: &[u8], is_shown: bool) -> Result<()> {
        let Args {
            queries,
            json,
            alerts,
            ..
        } = self.args;
        let event = serde_json::from_slice::<AlertEvent>(message).ok();
        let Some(event) = event.filter(|x| queries.is_empty() || queries.contains(&x.query)) else {
            return Ok(());
        };
        if is_shown && *json && *alerts {
            writeln!(
                io::stdout(),
                "{}",
                escape_json(&serde_json::to_string(&event)?)
            )?;
        } else if is_shown && !json {
            writeln!(io::stdout(), "{}\n", render_alert(&event))?;
        }
        self.printed += u64::from(is_shown && *alerts);
        self.alerts.push(event);
        Ok(())
    }

    /// A line that names the query's firing alerts. It would mislead under an old report.
    fn firing_line(&self, query: &str) -> Option<String> {
        let firing =
            (self.alerts.firing.iter()).filter(|x| x.query == query && x.suppressed.is_none());
        let mut names: Vec<_> = firing
            .map(|x| format!("{} {}", escape(&x.alert), escape_key(&x.key)))
            .collect();
        if names.len() > FIRING_SHOWN {
            let more = format!("and {} more", names.len() - FIRING_SHOWN);
            names.splice(FIRING_SHOWN.., [more]);
        }
        (!names.is_empty() && !self.args.from_beginning)
            .then(|| format!("Firing: {}\n", names.join(", ")))
    }

    fn take_report(&mut self, message: &[u8]) -> Result<()> {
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
        Ok(())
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
            if let Some(line) = self.firing_line(&report.query) {
                writeln!(out, "{line}")?;
            }
        }
        self.printed += 1;
        Ok(())
    }
}
