//! The counters and the memory that each query can come to.

use std::io::{self, Write};

use bytesize::ByteSize;
use jiff::SignedDuration;

use crate::config::{DEFAULT_GRACE, Query, Settings, TYPICAL_KEY_BYTES};
use crate::sketch::Algorithm;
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
    writeln!(
        out,
        "All queries take at most {} per partition, with keys of {TYPICAL_KEY_BYTES} bytes; limits.memory is {}.",
        ByteSize(total_per_partition(settings)),
        ByteSize(settings.memory_limit)
    )
}

pub fn write_for_partitions(
    out: &mut impl Write,
    settings: &Settings,
    partitions: usize,
) -> io::Result<()> {
    if partitions == 0 {
        return Ok(());
    }
    let total = total_per_partition(settings).saturating_mul(partitions as u64);
    let whole = format!(
        "one replica with all {partitions} partitions needs at most {}",
        ByteSize(total)
    );
    if total <= settings.memory_limit {
        return super::write_finding(out, true, &whole);
    }
    // Few streams fill every table, so this is no reason to fail.
    writeln!(
        out,
        "  {:<9}{whole}, which is above limits.memory; if the tables do fill, they are shrunk \
         and reports may be incomplete. Add replicas, or raise the limit",
        "note"
    )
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
    let duration = |milliseconds| format!("{:#}", SignedDuration::from_millis(milliseconds));
    let window = match query.windowing {
        None => "the whole stream".into(),
        Some(windowing) => format!(
            "{} every {}; up to {} sketches open per partition",
            duration(windowing.size()),
            duration(windowing.hop()),
            open_sketches(query, settings)
        ),
    };
    let memory = format!(
        "at most {} per partition with keys of {TYPICAL_KEY_BYTES} bytes, {} with keys of 1 KiB",
        ByteSize(per_partition(query, settings, TYPICAL_KEY_BYTES)),
        ByteSize(per_partition(query, settings, LONGEST_KEY_BYTES))
    );
    vec![
        (
            "primary",
            level(
                fields.primary_text(),
                thresholds.primary(),
                thresholds.primary_tolerance(),
                "the total",
            ),
        ),
        (
            "secondary",
            level(
                fields.secondary_text(),
                thresholds.secondary(),
                thresholds.secondary_tolerance(),
                "its primary",
            ),
        ),
        (
            "weight",
            fields.weight_text().unwrap_or("1 per record").into(),
        ),
        ("window", window),
        (
            "sketch",
            format!("{tables}; {} at the fullest", grouped(shape.max_counters())),
        ),
        ("memory", memory),
    ]
}

/// The pane that the clock is in, and those that the grace reaches back to.
fn open_sketches(query: &Query, settings: &Settings) -> u64 {
    let grace = settings.input.grace.unwrap_or(DEFAULT_GRACE).as_millis() as u64;
    query
        .windowing
        .map_or(1, |windowing| 1 + grace.div_ceil(windowing.pane() as u64))
}

fn per_partition(query: &Query, settings: &Settings, key_bytes: usize) -> u64 {
    query
        .shape
        .max_bytes(key_bytes)
        .saturating_mul(open_sketches(query, settings))
}

fn total_per_partition(settings: &Settings) -> u64 {
    let each = settings
        .queries
        .iter()
        .map(|query| per_partition(query, settings, TYPICAL_KEY_BYTES));
    each.fold(0, u64::saturating_add)
}
