//! `chh eval`: the paper's experiments on the user's files.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::builder::RangedU64ValueParser;
use indicatif::{ProgressBar, ProgressFinish};

use crate::config::{self, ConfigArgs, ConfigError, Purpose, Query};
use crate::decode::Outcome;
use crate::eval::{self, Stream, Sweep};
use crate::files::{FileArgs, Files};
use crate::sketch::Sets;
use crate::terminal::escape_json;

const EXAMPLES: &str = "Examples:
  chh eval flows.csv.gz --primary dst_addr --secondary src_addr
  chh eval pairs.tsv --primary first --secondary second --s1 1000,3000 --s2 2000 --charts out

The records' keys are held in memory, and so is an exact count of every pair. Windows are ignored.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = ConfigArgs::hide_service_flags)]
pub struct Args {
    #[command(flatten)]
    files: FileArgs,
    /// Sizes to try for the table of primaries [default: 1, 2, 3, 5 and 10 over its threshold]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = size())]
    s1: Vec<usize>,
    /// Sizes to try for each table of secondaries [default: 1.1, 1.5 and 2 over its threshold]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = size())]
    s2: Vec<usize>,
    /// Print one JSON object for each query, in place of the tables
    #[arg(long)]
    json: bool,
    /// Also draw each query's charts, as FOLDER/QUERY.svg
    #[arg(long, value_name = "FOLDER")]
    charts: Option<PathBuf>,
    #[command(flatten)]
    config: ConfigArgs,
}

fn size() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=1_000_000_000)
}

pub fn run(args: Args) -> Result<()> {
    let settings = config::load(&args.config, Purpose::Files)?;
    for mistake in settings.queries.iter().flat_map(|x| x.fields.mistakes()) {
        let _ = writeln!(
            io::stderr(),
            "warning: {}",
            crate::terminal::escape(&mistake)
        );
    }
    if let Some(query) = settings
        .queries
        .iter()
        .find(|x| x.fields.sets() != Sets::None)
    {
        return Err(ConfigError::new(format!(
            "the query {} has [*], and eval follows the paper, where a record is one pair; \
             compare `chh scan` with `chh scan --exact` instead",
            query.name
        ))
        .into());
    }
    let files = Files::new(&args.files, &settings)?;
    if let Some(folder) = &args.charts {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
    }

    let mut streams: Vec<_> = settings.queries.iter().map(|_| Stream::default()).collect();
    files.for_each_record(|record| {
        for (query, stream) in streams.iter_mut().enumerate() {
            stream.push(record.map_or_else(Outcome::Invalid, |record| record.outcome(query)));
        }
    })?;
    for (query, stream) in settings.queries.iter().zip(&streams) {
        check_has_pairs(query, stream)?;
    }

    for (at, (query, stream)) in settings.queries.iter().zip(streams).enumerate() {
        let sweep = Sweep::new(&args.s1, &args.s2, &query.thresholds);
        let progress = ProgressBar::new(sweep.steps() as u64).with_finish(ProgressFinish::AndClear);
        let evaluation =
            eval::evaluate(query, &stream, &sweep, move || progress.inc(1)).map_err(|error| {
                ConfigError::new(format!("{error}; choose sizes with --s1 and --s2"))
            })?;
        if let Some(folder) = &args.charts {
            let path = folder.join(format!("{}.svg", query.name));
            fs::write(&path, eval::figure(&evaluation))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        if args.json {
            writeln!(
                io::stdout(),
                "{}",
                escape_json(&serde_json::to_string(&evaluation)?)
            )?;
        } else {
            let gap = if at > 0 { "\n" } else { "" };
            writeln!(io::stdout(), "{gap}{}", eval::table(&evaluation))?;
        }
    }
    Ok(())
}

fn check_has_pairs(query: &Query, stream: &Stream) -> Result<()> {
    if !stream.has_pairs() {
        bail!(
            "query {} counted no record with both {} and {} ({} without the second, {} skipped, \
             {} invalid); `chh scan` with the same query says more about why",
            query.name,
            query.fields.primary_text(),
            query.fields.secondary_text(),
            stream.len(),
            stream.skipped,
            stream.invalid,
        );
    }
    Ok(())
}
