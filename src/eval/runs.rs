//! One pass of one method over the stream, timed and scored.

use cpu_time::ThreadTime;
use serde::Serialize;

use super::Stream;
use super::cost::Cost;
use super::paper::{Pseudocode, Reported};
use super::truth::{Score, Truth};
use crate::sketch::{Algorithm, Hitter, ParameterError, Shape, Sketch, Thresholds};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Pseudocode,
    Nested,
    Flat,
}

impl Method {
    pub const ALL: [Self; 3] = [Self::Pseudocode, Self::Nested, Self::Flat];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pseudocode => "pseudocode",
            Self::Nested => "nested",
            Self::Flat => "flat",
        }
    }
}

#[derive(Serialize)]
pub struct Run {
    pub method: Method,
    /// The column of the sweep. For `flat` it differs from `secondary_counters`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub s2: Option<usize>,
    pub primary_counters: usize,
    pub secondary_counters: usize,
    #[serde(flatten)]
    pub cost: Cost,
    /// What the sketch said of its own answer. The pseudocode says nothing.
    pub complete: Option<bool>,
    pub primaries: Score,
    pub pairs: Score,
}

pub struct Bench<'a> {
    pub stream: &'a Stream,
    pub truth: &'a Truth,
    pub thresholds: &'a Thresholds,
}

impl Bench<'_> {
    /// Every method at one point of the sweep.
    ///
    /// `flat` has no s2. It gets the pair table with which it holds no more counters than `nested`
    /// did, which is half the room that its primaries leave: a flat table grows to twice its size.
    pub fn compare(&self, s1: usize, s2: usize) -> Result<Vec<Run>, ParameterError> {
        let shape = Shape::new(Algorithm::Nested, s1, s2)?;
        let nested = self.sketch(shape);
        let primaries = (2 * s1).min(self.truth.distinct_primaries());
        let room = nested.cost.peak_counters.saturating_sub(primaries);
        let flat = self.sketch(Shape::new(Algorithm::Flat, s1, room / 2 + 1)?);
        let runs = self.pseudocode(shape).into_iter().chain([nested, flat]);
        Ok(runs
            .map(|run| Run {
                s2: Some(s2),
                ..run
            })
            .collect())
    }

    /// `None` for a weighted stream, which the paper doesn't provide for.
    pub fn pseudocode(&self, shape: Shape) -> Option<Run> {
        if self.stream.is_weighted() {
            return None;
        }
        let started = ThreadTime::now();
        let mut sketch = Pseudocode::initialize(
            self.thresholds.primary(),
            self.thresholds.secondary(),
            shape.primary_counters(),
            shape.secondary_counters(),
        );
        let mut peak_counters = 0;
        self.stream.replay(|primary, secondary, _| {
            sketch.update(primary, secondary);
            peak_counters = peak_counters.max(sketch.counters());
        });
        let listed = sketch.report(self.stream.total());
        let cost = Cost {
            peak_counters,
            cpu_seconds: started.elapsed().as_secs_f64(),
        };
        Some(self.scored(Method::Pseudocode, shape, cost, &listed))
    }

    pub fn sketch(&self, shape: Shape) -> Run {
        let started = ThreadTime::now();
        let mut sketch = Sketch::new(shape);
        let mut peak_counters = 0;
        self.stream.replay(|primary, secondary, weight| {
            sketch
                .update(primary, secondary, weight)
                .expect("a stream's total fits");
            peak_counters = peak_counters.max(sketch.counters());
        });
        let answer = sketch.heavy_hitters(self.thresholds);
        let cost = Cost {
            peak_counters,
            cpu_seconds: started.elapsed().as_secs_f64(),
        };
        let method = match shape.algorithm() {
            Algorithm::Flat => Method::Flat,
            Algorithm::Nested => Method::Nested,
        };
        let listed: Vec<_> = answer.hitters.into_iter().map(reported).collect();
        Run {
            complete: Some(answer.complete),
            ..self.scored(method, shape, cost, &listed)
        }
    }

    fn scored(&self, method: Method, shape: Shape, cost: Cost, listed: &[Reported]) -> Run {
        let (s1, s2) = (
            shape.primary_counters() as f64,
            shape.secondary_counters() as f64,
        );
        let phi1 = self.thresholds.primary();
        let pair_bound = match method {
            Method::Pseudocode | Method::Nested => 1.0 / (phi1 * s1) + 1.0 / s2,
            // A pair is listed only under its primary, so a lost primary takes it along.
            Method::Flat if phi1 * (s1 + 1.0) < 1.0 => 1.0,
            Method::Flat => 1.0 / (phi1 * s2),
        };
        let [primaries, pairs] = self.truth.score(listed, [1.0 / s1, pair_bound.min(1.0)]);
        Run {
            method,
            s2: None,
            primary_counters: shape.primary_counters(),
            secondary_counters: shape.secondary_counters(),
            cost,
            complete: None,
            primaries,
            pairs,
        }
    }
}

fn reported(hitter: Hitter) -> Reported {
    let pairs = hitter
        .correlated
        .into_iter()
        .map(|pair| (pair.key, pair.count));
    (hitter.key, hitter.count, pairs.collect())
}
