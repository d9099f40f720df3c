//! `chh scan`

use std::io::{self, BufWriter, Write};

use anyhow::{Result, anyhow, bail};

use super::summary;
use crate::config::{self, ConfigArgs, Purpose};
use crate::engine::Diagnosis;
use crate::files::{Clues, Counted, FileArgs, Files};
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
    /// Count exactly, in three passes
    #[arg(long, conflicts_with_all = ["grace", "distinct", "stats"])]
    exact: bool,
    #[command(flatten)]
    config: ConfigArgs,
}

pub fn run(args: Args) -> Result<()> {
    let mut settings = config::load(&args.config, Purpose::Files)?;
    if settings
        .queries
        .iter()
        .all(|query| query.windowing.is_none())
    {
        settings.input.timestamp = None;
    }
    let files = Files::new(&args.files, &settings)?;
    let counted = if args.exact {
        files.rereadable()?.count_exactly(crate::now_ms())?
    } else {
        files.count(crate::now_ms())?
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
        true => args.print(reports),
        false => Err(anyhow!(problems.join("\n"))),
    };
    // A table shows its own warnings, but other output is seldom read by a person.
    let mut unseen = Vec::new();
    if args.json || args.csv || !matches!(printed, Ok(1..)) {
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
