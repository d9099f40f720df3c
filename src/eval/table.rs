//! An evaluation as text for people.

use comfy_table::{CellAlignment, Table, presets};

use super::Evaluation;
use super::runs::{Method, Run};
use crate::terminal::units::{exact_percent, grouped};
use crate::terminal::{escape, escape_key};

const LEGEND: &str = "\
Errors are maximum / mean / bound, in percent, over the truly heavy keys: (f - estimate)/N for
primaries and (f - estimate)/f(d) for pairs. Precision and recall are primaries / pairs.
Guarantees: proven by the sketch's own bounds, merely held on this data, or broken so many times.";

pub fn table(evaluation: &Evaluation) -> String {
    let mut sections = vec![summary(evaluation)];
    if !evaluation.skew.is_empty() {
        let rows = evaluation.skew.iter().map(|skew| {
            let key = escape_key(&skew.key);
            [
                key,
                grouped(skew.count),
                count(skew.distinct_secondaries),
                count(skew.heavy_secondaries),
            ]
        });
        let heading = [
            "primary",
            "weight",
            "distinct secondaries",
            "heavy secondaries",
        ];
        sections.push(section(
            "Heavy primaries with the most secondaries",
            heading,
            rows,
        ));
    }
    sections.push(runs("Tables sized for the tolerances", &evaluation.sized));
    sections.push(runs(
        "Sweep, with flat given the counters that nested used",
        &evaluation.sweep,
    ));
    sections.push(LEGEND.to_owned());
    if evaluation
        .sweep
        .iter()
        .all(|run| run.method != Method::Pseudocode)
    {
        sections.push("The paper's pseudocode takes no weights, so it is left out.".to_owned());
    }
    sections.join("\n\n")
}

fn summary(evaluation: &Evaluation) -> String {
    format!(
        "{}: {}\n\
         {} records ({} skipped, {} invalid), total weight {}\n\
         {} of {} primaries are above {}, and {} of {} pairs are above {} of such a primary\n\
         Naive counting: {} counters, {:.3} s of CPU",
        escape(&evaluation.query),
        escape(&evaluation.subject()),
        count(evaluation.records),
        grouped(evaluation.skipped),
        grouped(evaluation.invalid),
        grouped(evaluation.total),
        count(evaluation.heavy_primaries),
        count(evaluation.distinct_primaries),
        exact_percent(evaluation.primary_threshold),
        count(evaluation.heavy_pairs),
        count(evaluation.distinct_pairs),
        exact_percent(evaluation.secondary_threshold),
        count(evaluation.naive.peak_counters),
        evaluation.naive.cpu_seconds,
    )
}

fn runs(title: &str, runs: &[Run]) -> String {
    let heading = [
        "method",
        "s1",
        "s2",
        "counters",
        "CPU s",
        "primary error %",
        "pair error %",
        "precision",
        "recall",
        "guarantees",
    ];
    let rows = runs.iter().map(|run| {
        let scores = [&run.primaries, &run.pairs];
        let [primary_errors, pair_errors] = scores.map(|score| {
            joined(
                [score.max_error, score.mean_error, Some(score.error_bound)],
                100.0,
                3,
            )
        });
        [
            run.method.name().to_owned(),
            count(run.primary_counters),
            count(run.secondary_counters),
            count(run.cost.peak_counters),
            format!("{:.3}", run.cost.cpu_seconds),
            primary_errors,
            pair_errors,
            joined(scores.map(|score| score.precision.map(round_down)), 1.0, 2),
            joined(scores.map(|score| score.recall.map(round_down)), 1.0, 2),
            match (
                run.primaries.violations + run.pairs.violations,
                run.complete,
            ) {
                (0, Some(true)) => "proven".to_owned(),
                (0, _) => "held".to_owned(),
                (violations, _) => format!("{} broken", count(violations)),
            },
        ]
    });
    section(title, heading, rows)
}

fn joined<const N: usize>(values: [Option<f64>; N], scale: f64, decimals: usize) -> String {
    let cell = |value: Option<f64>| {
        value.map_or("-".to_owned(), |value| {
            format!("{:.decimals$}", value * scale)
        })
    };
    values.map(cell).join("/")
}

/// To two decimals, so that 1.00 means every one.
fn round_down(share: f64) -> f64 {
    (share * 100.0 + 1e-9).floor() / 100.0
}

fn count(value: usize) -> String {
    grouped(value as u64)
}

fn section<const N: usize>(
    title: &str,
    heading: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header(heading)
        .add_rows(rows);
    for column in table.column_iter_mut().skip(1) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    format!("{title}\n{}", table.trim_fmt())
}
