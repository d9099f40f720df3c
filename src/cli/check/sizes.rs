//! The counters and the memory that each query can come to.

use std::io::{self, Write};

use bytesize::ByteSize;
use jiff::SignedDuration;

use crate::config::{DEFAULT_GRACE, Query, Settings, TYPICAL_KEY_BYTES};
use crate::engine::MemoryBudget;
use crate::sketch::{Algorithm, Hierarchy};
use crate::terminal::escape;
use crate::terminal::units::{exact_percent, grouped};

/// Longer keys are cut to this.
const LONGEST_KEY_BYTES: usize = 1024;

pub fn write(out: &mut impl Write, settings: &Settings) -> io::Result<()> {
    for query in &settings.queries {
        writeln!(out, "Query {}", query.name)?;
        for (label, text) in describe(query, settings) {
            writeln!(out, "  {label:<12}{}", escape(&text))?;
        }
        writeln!(out)?;
    }
    let each = settings
        .queries
        .iter()
        .map(|query| of_replica(query, settings, TYPICAL_KEY_BYTES));
    writeln!(
        out,
        "All queries take at most {} with keys of {TYPICAL_KEY_BYTES} bytes, on any number of \
         partitions; limits.memory is {}.",
        ByteSize(each.fold(0, u64::saturating_add)),
        ByteSize(settings.memory_limit)
    )?;
    let budget = MemoryBudget::new(settings.memory_limit).sketch as u64;
    // The reporter keeps a sketch trimmed, at about half of its largest size.
    let is_tight = |query: &&Query| query.shape.max_bytes(TYPICAL_KEY_BYTES) / 2 > budget;
    for query in settings.queries.iter().filter(is_tight) {
        // Few streams fill every table, so this is no reason to fail.
        writeln!(
            out,
            "Under that limit one sketch may take {}. If the tables of {} fill beyond it, their \
             lightest keys are dropped and reports may be incomplete.",
            ByteSize(budget),
            query.name
        )?;
    }
    Ok(())
}

fn describe(query: &Query, settings: &Settings) -> Vec<(&'static str, String)> {
    let (fields, thresholds, shape) = (&query.fields, &query.thresholds, &query.shape);
    let level = |field: &str, threshold, tolerance, whole| {
        let (threshold, tolerance) = (exact_percent(threshold), exact_percent(tolerance));
        format!("{field} above {threshold} of {whole}, within {tolerance}")
    };
    let primaries = grouped(shape.primary_counters() as u64);
    let secondaries = grouped(shape.secondary_counters() as u64);
    let tables = match shape.algorithm() {
        Algorithm::Nested => format!("nested, {primaries} × {secondaries} counters"),
        Algorithm::Flat => format!("flat, {primaries} + {secondaries} counters"),
    };
    let hierarchies = shape.hierarchies();
    let layers = match (hierarchies.primary.levels(), hierarchies.secondary.levels()) {
        (1, 1) => String::new(),
        (rows, columns) => format!(" at each of {rows} × {columns} levels"),
    };
    let listed = |hierarchy: Hierarchy, top: Option<usize>| {
        let hierarchy = (hierarchy.is_some()).then(|| format!("; by {hierarchy}"));
        let top = top.map(|top| format!("; at least the top {top}"));
        top.into_iter().chain(hierarchy).collect::<String>()
    };
    let duration = |milliseconds| format!("{:#}", SignedDuration::from_millis(milliseconds));
    let window = match query.windowing {
        None => {
            "the whole stream, since counting began; set window to see what is heavy now".into()
        }
        Some(windowing) => format!(
            "{} every {}; up to {} sketches open",
            duration(windowing.size()),
            duration(windowing.hop()),
            open_sketches(query, settings)
        ),
    };
    let memory = format!(
        "at most {} with keys of {TYPICAL_KEY_BYTES} bytes, {} with keys of 1 KiB",
        ByteSize(of_replica(query, settings, TYPICAL_KEY_BYTES)),
        ByteSize(of_replica(query, settings, LONGEST_KEY_BYTES))
    );
    vec![
        (
            "primary",
            level(
                fields.primary_text(),
                thresholds.primary(),
                thresholds.primary_tolerance(),
                "the total",
            ) + &listed(hierarchies.primary, query.top),
        ),
        (
            "secondary",
            level(
                fields.secondary_text(),
                thresholds.secondary(),
                thresholds.secondary_tolerance(),
                "its primary",
            ) + &listed(hierarchies.secondary, query.secondary_top),
        ),
        (
            "weight",
            fields.weight_text().unwrap_or("1 per record").into(),
        ),
        ("window", window),
        (
            "sketch",
            format!(
                "{tables}{layers}; {} at the fullest",
                grouped(shape.max_counters())
            ),
        ),
        ("memory", memory),
    ]
}

/// The panes of one window, and those that the grace reaches back to.
fn open_sketches(query: &Query, settings: &Settings) -> u64 {
    let grace = settings.input.grace.unwrap_or(DEFAULT_GRACE).as_millis() as u64;
    query.windowing.map_or(1, |windowing| {
        (windowing.size() as u64 + grace).div_ceil(windowing.pane() as u64)
    })
}

/// What the reporter's panes and its own worker's sketch take, unless the memory limit is lower.
fn of_replica(query: &Query, settings: &Settings, key_bytes: usize) -> u64 {
    (query.shape.max_bytes(key_bytes)).saturating_mul(open_sketches(query, settings) + 1)
}
