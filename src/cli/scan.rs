//! `chh scan`

use std::io::{self, BufWriter, Write};

use anyhow::{Result, anyhow, bail};

use super::summary;
use crate::config::{self, ConfigArgs, ConfigError, Purpose, Settings};
use crate::engine::{Alerts, Diagnosis, Plan};
use crate::files::{self, Clues, Counted, FileArgs, Files};
use crate::report::{Report, Row};
use crate::terminal::{Style, escape, escape_json, escape_key, render};

const EXAMPLES: &str = "Examples:
  chh scan flows.csv.gz --primary dst_addr --secondary src_addr --weight bytes
  chh scan clicks.jsonl --primary page --secondary user --timestamp time --window 5m --csv
  chh scan --config chh.toml --exact --json monday.jsonl.zst tuesday.jsonl.zst
  chh generate flows --count 1000000 | chh scan - --primary dst_addr --secondary dst_port";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = ConfigArgs::hide_service_flags)]
pub struct Args {
    #[command(flatten)]
    files: FileArgs,
    /// Print each report as one line of JSON
    #[arg(long)]
    json: bool,
    /// Print one CSV row for each pair
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Print the events of the alert rules as JSON, in place of reports; --alert implies it
    #[arg(long, conflicts_with = "csv")]
    alerts: bool,
    /// Count exactly, in three passes
    #[arg(long, conflicts_with_all = ["grace", "distinct", "stats"])]
    exact: bool,
    #[command(flatten)]
    config: ConfigArgs,
}

pub fn run(mut args: Args) -> Result<()> {
    let mut settings = config::load(&args.config, Purpose::Files)?;
    if settings
        .queries
        .iter()
        .all(|query| query.windowing.is_none())
    {
        settings.input.timestamp = None;
    }
    args.alerts |= args.config.has_alert();
    if args.alerts && settings.alerts.is_empty() {
        let problem = "--alerts needs a rule: give --alert 'share > 20%', or --config with one";
        return Err(ConfigError::new(problem).into());
    }
    let files = Files::new(&args.files, &settings)?;
    let counted = if args.exact {
        files::count_exactly(&files.rereadable()?, crate::now_ms())?
    } else {
        files::count(&files, crate::now_ms())?
    };
    let Counted {
        counts,
        clues,
        reports,
    } = counted;
    let diagnoses: Vec<_> = (settings.queries.iter().zip(&counts))
        .map(|(query, counts)| Diagnosis {
            query,
            counts,
            fields: &clues.fields,
        })
        .collect();
    let mut about_files = clues.warnings();
    if counts.iter().all(|counts| counts.read() == 0) {
        about_files.push("no record has been counted: the input holds none".into());
    }
    let reports = reports.map(|report| {
        let mut report = report?;
        report.warnings.extend_from_slice(&about_files);
        Ok(report)
    });

    // A misspelt field must not pass for an empty result.
    let hopeless = diagnoses.iter().filter(|x| x.is_hopeless());
    let problems: Vec<_> = hopeless.flat_map(named_warnings).collect();
    let printed = match problems.is_empty() {
        true if args.alerts => print_alerts(&settings, reports),
        true => args.print(reports),
        false => Err(anyhow!(problems.join("\n"))),
    };
    // A table shows its own warnings, but other output is seldom read by a person.
    let mut unseen = Vec::new();
    if args.json || args.csv || args.alerts || !matches!(printed, Ok(1..)) {
        let others = diagnoses.iter().filter(|x| !x.is_hopeless());
        unseen.extend(others.flat_map(named_warnings).chain(about_files));
    }
    let _ = io::stderr().write_all(summarise(&diagnoses, &clues, &unseen).as_bytes());
    printed?;
    let is_mostly_invalid = |x: &&Diagnosis| x.counts.invalid_total() > x.counts.read() / 2;
    match diagnoses.iter().find(is_mostly_invalid) {
        Some(found) => bail!("query {}: most records are invalid", found.query.name),
        None => Ok(()),
    }
}

impl Args {
    /// Returns the number of reports.
    fn print(&self, reports: impl Iterator<Item = Result<Report>>) -> Result<usize> {
        let mut out = BufWriter::new(io::stdout().lock());
        let (style, mut count) = (Style::detect(), 0);
        if self.csv {
            out.write_all(Row::csv_header().as_bytes())?;
        }
        for report in reports {
            let report = report?;
            count += 1;
            if self.json {
                writeln!(out, "{}", escape_json(&serde_json::to_string(&report)?))?;
            } else if self.csv {
                write_csv(&mut out, &report)?;
            } else {
                writeln!(out, "{}", render(&report, &style))?;
            }
        }
        out.flush()?;
        Ok(count)
    }
}

/// Returns the number of events. The end of the input resolves no alert, because its key may well
/// have stayed heavy.
fn print_alerts(
    settings: &Settings,
    reports: impl Iterator<Item = Result<Report>>,
) -> Result<usize> {
    let (plan, mut alerts) = (Plan::new(settings), Alerts::default());
    let (mut out, mut count) = (BufWriter::new(io::stdout().lock()), 0);
    let mut warnings = settings.alert_warnings();
    for report in reports {
        let (mut report, mut events) = (report?, Vec::new());
        if let Some(query) = plan.queries.iter().find(|x| x.query.name == report.query) {
            alerts.observe(query, &mut report, &mut events);
        }
        for event in &events {
            writeln!(out, "{}", escape_json(&serde_json::to_string(event)?))?;
        }
        count += events.len();
    }
    out.flush()?;
    for query in plan.queries.iter().filter(|x| x.query.windowing.is_none()) {
        let held = query.rules.iter().filter(|rule| !rule.hold_for.is_zero());
        warnings.extend(held.map(|rule| {
            format!(
                "the rule {} can't fire on a file, because it has `for` and no windows",
                rule.name
            )
        }));
    }
    let mut errors = io::stderr().lock();
    (warnings.iter()).try_for_each(|text| writeln!(errors, "warning: {}", escape(text)))?;
    let firing = alerts.firing().count();
    writeln!(
        errors,
        "alerts: {} fired, {firing} still firing at the end",
        (count + firing) / 2
    )?;
    Ok(count)
}

/// A file gets the keys as they are; a terminal must not act on them.
fn write_csv(out: &mut BufWriter<io::StdoutLock>, report: &Report) -> io::Result<()> {
    let rows = report.to_csv();
    if io::IsTerminal::is_terminal(out.get_ref()) {
        rows.lines()
            .try_for_each(|line| writeln!(out, "{}", escape_key(line)))
    } else {
        out.write_all(rows.as_bytes())
    }
}

fn named_warnings(diagnosis: &Diagnosis) -> Vec<String> {
    let named = |warning: &String| format!("query {}: {}", diagnosis.query.name, escape(warning));
    diagnosis.warnings().iter().map(named).collect()
}

fn summarise(diagnoses: &[Diagnosis], clues: &Clues, warnings: &[String]) -> String {
    let mut text = String::new();
    for note in clues.notes() {
        text += &format!("note: {}\n", escape(&note));
    }
    for Diagnosis { query, counts, .. } in diagnoses {
        text += &format!("{}: {}\n", query.name, summary::of(counts));
    }
    if let Some(invalid) = clues.first_invalid() {
        text += &format!(
            "The first invalid record is in {} ({})",
            escape(&invalid.place),
            summary::explain(invalid.reason)
        );
        text += &match invalid.excerpt.as_str() {
            "" => "\n".to_owned(),
            excerpt => format!(":\n  {}\n", escape(excerpt)),
        };
    }
    for warning in warnings {
        text += &format!("warning: {}\n", escape(warning));
    }
    text
}
