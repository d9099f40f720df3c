//! `chh scan`

use std::io::{self, BufWriter, Write};

use anyhow::{Result, bail};

use super::summary;
use crate::config::{self, ConfigArgs, Purpose, Query};
use crate::engine::Composer;
use crate::files::{Counted, FileArgs, Files};
use crate::report::{Report, Row};
use crate::terminal::{Style, escape, escape_json, render};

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
    let summary = summarise(&settings.queries, &counted);
    let printed = check_fit(&settings.queries, &counted).and_then(|()| args.print(counted.reports));
    let _ = io::stderr().write_all(summary.as_bytes());
    printed
}

impl Args {
    fn print(&self, reports: impl Iterator<Item = Result<Report>>) -> Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        let style = Style::detect();
        if self.csv {
            out.write_all(Row::csv_header().as_bytes())?;
        }
        for report in reports {
            let report = report?;
            if self.json {
                writeln!(out, "{}", escape_json(&serde_json::to_string(&report)?))?;
            } else if self.csv {
                write_csv(&mut out, &report)?;
            } else {
                writeln!(out, "{}", render(&report, &style))?;
            }
        }
        Ok(out.flush()?)
    }
}

/// A file gets the keys as they are; a terminal must not act on them.
fn write_csv(out: &mut BufWriter<io::StdoutLock>, report: &Report) -> io::Result<()> {
    let rows = report.to_csv();
    if io::IsTerminal::is_terminal(out.get_ref()) {
        rows.lines()
            .try_for_each(|line| writeln!(out, "{}", escape(line)))
    } else {
        out.write_all(rows.as_bytes())
    }
}

/// A misspelt field must not pass for an empty result.
fn check_fit(queries: &[Query], counted: &Counted) -> Result<()> {
    let mut problems = Vec::new();
    for (query, counts) in queries.iter().zip(&counted.counts) {
        let mut composer = Composer::new(query);
        composer.note_fields(counted.clues.fields.clone());
        let warnings = composer.input_warnings(counts).into_iter();
        problems
            .extend(warnings.map(|warning| format!("query {}: {}", query.name, escape(&warning))));
    }
    if !problems.is_empty() {
        bail!(problems.join("\n"));
    }
    Ok(())
}

fn summarise(queries: &[Query], counted: &Counted) -> String {
    let mut text = String::new();
    for (query, counts) in queries.iter().zip(&counted.counts) {
        text += &format!("{}: {}\n", query.name, summary::of(counts));
    }
    if let Some(invalid) = &counted.clues.first_invalid {
        text += &format!(
            "The first invalid record is in {} ({}):\n  {}\n",
            escape(&invalid.place),
            summary::explain(invalid.reason),
            escape(&invalid.excerpt)
        );
    }
    text
}
