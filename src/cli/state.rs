//! `chh state`

use std::collections::BTreeSet;
use std::io::{self, IsTerminal, Write};

use anyhow::{Result, bail};
use bytesize::ByteSize;
use comfy_table::{Table, presets};
use jiff::Timestamp;
use serde::Serialize;

use super::logging;
use crate::config::{self, ClusterArgs, ClusterSettings, ConfigError};
use crate::engine::TopicPartition;
use crate::engine::state::{PartitionState, StateKey};
use crate::kafka::StoredState;
use crate::report::Ignored;
use crate::terminal::{escape, escape_json};

const EXAMPLES: &str = "Examples:
  chh state show --config chh.toml
  chh state reset --config chh.toml --query targets
  chh state reset --brokers localhost:9092 --group chh --keep-offsets --yes";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List each partition's checkpoint
    #[command(after_help = EXAMPLES)]
    Show {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        cluster: ClusterArgs,
    },
    /// Delete the checkpoints of a stopped group, so that it counts afresh
    #[command(after_help = EXAMPLES)]
    Reset(Reset),
}

#[derive(clap::Args)]
struct Reset {
    /// Delete only this query's state; it starts again from where the others are
    #[arg(long, value_name = "NAME", conflicts_with = "keep_offsets")]
    query: Option<String>,
    /// Start again at the group's offsets [default: where input.start says]
    #[arg(long)]
    keep_offsets: bool,
    /// Don't ask first
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    cluster: ClusterArgs,
}

#[derive(Serialize)]
struct Summary {
    group: String,
    state_topic: String,
    /// Of all records that compaction would leave, before compression.
    bytes: usize,
    /// The stored panes of windows that are not final yet.
    sealed_panes: usize,
    /// The deltas that are in no checkpoint of the reporter yet.
    deltas: usize,
    /// Each query over all partitions.
    queries: Vec<QueryTotal>,
    partitions: Vec<PartitionSummary>,
    problems: Vec<String>,
}

#[derive(Serialize)]
struct QueryTotal {
    name: String,
    definition: String,
    counted: u64,
    ignored: Ignored,
    /// Since when no replica has had the query.
    removed_at: Option<Timestamp>,
}

#[derive(Serialize)]
struct PartitionSummary {
    topic: String,
    partition: i32,
    next_offset: i64,
    group_offset: Option<i64>,
    clock: Option<Timestamp>,
    idle: bool,
    /// The size of its head. All partitions share the sketches.
    bytes: usize,
    queries: Vec<QuerySummary>,
}

/// What a query's workers made of one partition. Records that the reporter then found late are
/// still `counted` here, and the open panes are those of all partitions.
#[derive(Serialize)]
struct QuerySummary {
    name: String,
    definition: String,
    start_offset: i64,
    counted: u64,
    ignored: Ignored,
    open_panes: usize,
}

pub fn run(args: Args) -> Result<()> {
    let (Action::Show { cluster, .. } | Action::Reset(Reset { cluster, .. })) = &args.action;
    let settings = config::load_cluster(cluster)?;
    logging::init(&settings.log);
    let state = StoredState::read(&settings)?;
    match args.action {
        Action::Show { json, .. } => {
            let summary = Summary::of(&settings, &state);
            let text = match json {
                true => escape_json(&serde_json::to_string(&summary)?).into_owned(),
                false => summary.to_text(),
            };
            Ok(writeln!(io::stdout(), "{text}")?)
        }
        Action::Reset(options) => reset(&settings, state, &options),
    }
}

fn reset(settings: &ClusterSettings, state: StoredState<'_>, options: &Reset) -> Result<()> {
    let group = &settings.kafka.group;
    state.refuse_if_running()?;
    let queries = state.queries();
    let names = match queries.is_empty() {
        true => "none".to_owned(),
        false => escape(&Vec::from_iter(queries.iter().copied()).join(", ")).into_owned(),
    };
    let what = match &options.query {
        Some(query) if !queries.contains(query.as_str()) => {
            let text = format!("the group {group} has no state of {query}; its queries: {names}");
            return Err(ConfigError::new(text).into());
        }
        Some(query) => format!("what the query {query} has counted in the group {group}"),
        None if state.is_empty() => {
            return Ok(writeln!(io::stdout(), "The group {group} has no state.")?);
        }
        None => format!("all that the group {group} has counted (queries: {names})"),
    };
    if !options.yes {
        confirm(&what)?;
    }
    match &options.query {
        Some(query) => state.reset_query(query)?,
        None => state.reset(options.keep_offsets)?,
    }
    Ok(writeln!(io::stdout(), "Deleted {what}.")?)
}

fn confirm(what: &str) -> Result<()> {
    if !io::stdin().is_terminal() {
        let text = format!("this deletes {what}; with no terminal to ask on, add --yes");
        return Err(ConfigError::new(text).into());
    }
    write!(io::stderr(), "Delete {what}? This can't be undone. [y/N] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    if !matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
        bail!("nothing was deleted");
    }
    Ok(())
}

impl Summary {
    fn of(settings: &ClusterSettings, state: &StoredState<'_>) -> Self {
        let panes: BTreeSet<(&str, i64)> = (state.index.iter())
            .filter_map(|(key, _)| match key {
                StateKey::Pane { query, pane, .. } => Some((&**query, *pane)),
                _ => None,
            })
            .collect();
        let is_windowed = |id: &str| {
            (state.group.queries.get(id)).is_some_and(|q| q.identity.windowing.is_some())
        };
        let queries = state.group.queries.values().map(|query| QueryTotal {
            name: query.identity.name.clone(),
            definition: query.identity.definition.clone(),
            counted: query.counts().counted,
            ignored: query.counts().ignored(),
            removed_at: instant(query.removed_at),
        });
        let partitions = state.group.partitions.iter();
        Self {
            group: settings.kafka.group.clone(),
            state_topic: settings.state.topic.clone(),
            bytes: state.bytes(),
            sealed_panes: panes.iter().filter(|(id, _)| is_windowed(id)).count(),
            deltas: state.index.deltas().len(),
            queries: queries.collect(),
            partitions: partitions
                .map(|each| PartitionSummary::of(each, state, &panes))
                .collect(),
            problems: state.problems.iter().map(ToString::to_string).collect(),
        }
    }

    fn to_text(&self) -> String {
        let mut lines = vec![format!(
            "The group {} has {} partitions and {} in {}; {} deltas are newer than the reporter's \
             checkpoint.",
            self.group,
            self.partitions.len(),
            ByteSize(self.bytes as u64),
            self.state_topic,
            self.deltas
        )];
        let mut table = Table::new();
        table.load_style(presets::NOTHING).set_header([
            "partition",
            "next offset",
            "group offset",
            "stream time",
            "query",
            "counted",
            "skipped",
            "invalid",
        ]);
        for partition in &self.partitions {
            let clock = partition
                .clock
                .map_or("-".to_owned(), |time| format!("{time:.0}"));
            for query in &partition.queries {
                let cells = [
                    format!("{}/{}", partition.topic, partition.partition),
                    partition.next_offset.to_string(),
                    partition
                        .group_offset
                        .map_or("-".to_owned(), |offset| offset.to_string()),
                    if partition.idle {
                        format!("{clock} (idle)")
                    } else {
                        clock.clone()
                    },
                    query.name.clone(),
                    query.counted.to_string(),
                    query.ignored.skipped.to_string(),
                    query.ignored.invalid.to_string(),
                ];
                table.add_row(cells.iter().map(|cell| escape(cell)));
            }
        }
        if !self.queries.is_empty() {
            lines.push(format!("\n{}\n", table.trim_fmt()));
        }
        let definitions = self.queries.iter().map(|query| {
            let removed = (query.removed_at).map(|time| format!(", removed at {time:.0},"));
            let (name, removed, late) =
                (&query.name, removed.unwrap_or_default(), query.ignored.late);
            format!(
                "{name}{removed} has had {late} late records, and counts {}",
                query.definition
            )
        });
        let problems = self.problems.iter().map(|text| format!("Problem: {text}"));
        lines.extend(definitions.chain(problems).map(|l| escape(&l).into_owned()));
        lines.join("\n")
    }
}

impl PartitionSummary {
    fn of(
        (name, stored): (&TopicPartition, &PartitionState),
        state: &StoredState<'_>,
        panes: &BTreeSet<(&str, i64)>,
    ) -> Self {
        let queries = state.group.queries.iter().filter_map(|(id, query)| {
            let read = query.partitions.get(name)?;
            Some(QuerySummary {
                name: query.identity.name.clone(),
                definition: query.identity.definition.clone(),
                start_offset: read.start_offset,
                counted: read.counts.counted,
                ignored: read.counts.ignored(),
                open_panes: panes.range((&**id, i64::MIN)..=(&**id, i64::MAX)).count(),
            })
        });
        let (clock, silence) = (stored.time.latest(), crate::now_ms() - stored.time.heard_at);
        Self {
            topic: name.topic.to_string(),
            partition: name.partition,
            next_offset: stored.next_offset,
            group_offset: state.group_offset(name),
            clock: instant(clock),
            idle: state
                .group
                .idle_timeout
                .is_some_and(|timeout| silence >= timeout),
            bytes: (state.index.get(&StateKey::Head(name.clone()))).map_or(0, |head| head.size),
            queries: queries.collect(),
        }
    }
}

fn instant(time: Option<i64>) -> Option<Timestamp> {
    Timestamp::from_millisecond(time?).ok()
}
