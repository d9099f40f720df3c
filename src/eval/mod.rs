//! The paper's experiments on any stream: its skew, space and time beside naive counting, and
//! accuracy over a sweep of table sizes. Start with [`evaluate`].

mod chart;
mod cost;
mod figure;
mod paper;
mod runs;
mod stream;
mod table;
#[cfg(test)]
mod tests;
mod truth;

use serde::Serialize;

use crate::config::Query;
use crate::sketch::{Algorithm, ParameterError, Shape, Thresholds};
use cost::Cost;
pub use figure::figure;
use runs::{Bench, Method, Run};
pub use stream::Stream;
pub use table::table;
use truth::{Skew, Truth};

/// The table sizes to try, each list ascending and not empty.
pub struct Sweep {
    s1: Vec<usize>,
    s2: Vec<usize>,
}

impl Sweep {
    /// An empty list stands for multiples of 1/φ that, at the paper's φ = 0.001, span its sizes.
    pub fn new(s1: &[usize], s2: &[usize], thresholds: &Thresholds) -> Self {
        let sizes = |given: &[usize], multiples: &[f64], threshold: f64| {
            let mut sizes = given.to_vec();
            if sizes.is_empty() {
                sizes.extend(
                    multiples
                        .iter()
                        .map(|times| (times / threshold).round() as usize),
                );
            }
            sizes.sort_unstable();
            sizes.dedup();
            sizes
        };
        Self {
            s1: sizes(s1, &[1.0, 2.0, 3.0, 5.0, 10.0], thresholds.primary()),
            s2: sizes(s2, &[1.1, 1.5, 2.0], thresholds.secondary()),
        }
    }

    /// The number of times that [`evaluate`] calls `step`.
    pub fn steps(&self) -> usize {
        self.s1.len() * self.s2.len() + 2
    }
}

/// The results for one query. This is what `--json` prints.
#[derive(Serialize)]
pub struct Evaluation {
    version: u32,
    query: String,
    primary: String,
    secondary: String,
    weight: Option<String>,
    primary_threshold: f64,
    primary_tolerance: f64,
    secondary_threshold: f64,
    secondary_tolerance: f64,
    records: usize,
    total: u64,
    skipped: u64,
    invalid: u64,
    distinct_primaries: usize,
    distinct_pairs: usize,
    heavy_primaries: usize,
    heavy_pairs: usize,
    /// The heavy primaries with the most distinct secondaries.
    skew: Vec<Skew>,
    naive: Cost,
    /// With the table sizes that the tolerances call for.
    sized: Vec<Run>,
    /// By s1, then s2, then method.
    sweep: Vec<Run>,
}

pub fn evaluate(
    query: &Query,
    stream: &Stream,
    sweep: &Sweep,
    mut step: impl FnMut(),
) -> Result<Evaluation, ParameterError> {
    let thresholds = &query.thresholds;
    let (truth, naive) = Truth::count(stream, thresholds);
    step();
    let bench = Bench {
        stream,
        truth: &truth,
        thresholds,
    };

    // Tolerances can call for nested tables too large to exist where flat ones are fine.
    let mut sized = Vec::new();
    if let Ok(nested) = Shape::for_thresholds(Algorithm::Nested, thresholds) {
        sized.extend(bench.pseudocode(nested));
        sized.push(bench.sketch(nested));
    }
    if let Ok(flat) = Shape::for_thresholds(Algorithm::Flat, thresholds) {
        sized.push(bench.sketch(flat));
    }
    step();

    let mut swept = Vec::new();
    for &s1 in &sweep.s1 {
        for &s2 in &sweep.s2 {
            swept.extend(bench.compare(s1, s2)?);
            step();
        }
    }

    Ok(Evaluation {
        version: 1,
        query: query.name.clone(),
        primary: query.fields.primary_text().to_owned(),
        secondary: query.fields.secondary_text().to_owned(),
        weight: query.fields.weight_text().map(str::to_owned),
        primary_threshold: thresholds.primary(),
        primary_tolerance: thresholds.primary_tolerance(),
        secondary_threshold: thresholds.secondary(),
        secondary_tolerance: thresholds.secondary_tolerance(),
        records: stream.len(),
        total: stream.total(),
        skipped: stream.skipped,
        invalid: stream.invalid,
        distinct_primaries: truth.distinct_primaries(),
        distinct_pairs: truth.distinct_pairs(),
        heavy_primaries: truth.heavy_primaries(),
        heavy_pairs: truth.heavy_pairs(),
        skew: truth.skew(),
        naive,
        sized,
        sweep: swept,
    })
}

impl Evaluation {
    /// As in "src under dst, by bytes". Not escaped.
    fn subject(&self) -> String {
        let by = self.weight.as_deref().unwrap_or("records");
        format!("{} under {}, by {by}", self.secondary, self.primary)
    }

    fn swept(&self, method: Method, s2: usize) -> impl Iterator<Item = &Run> {
        self.sweep
            .iter()
            .filter(move |run| run.method == method && run.s2 == Some(s2))
    }
}
