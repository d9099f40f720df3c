//! The paper's naive algorithm, which counts every pair, and scoring against it.

use std::cmp::Reverse;
use std::collections::HashMap;

use cpu_time::ThreadTime;
use serde::Serialize;

use super::Stream;
use super::cost::Cost;
use super::paper::Reported;
use crate::sketch::Thresholds;

/// As many as the paper's figures show.
const SKEW_KEYS: usize = 8;

type Map<T> = HashMap<String, T, foldhash::fast::RandomState>;

#[derive(Default)]
struct Primary {
    weight: u64,
    pairs: Map<u64>,
}

pub struct Truth {
    thresholds: Thresholds,
    total: u64,
    primaries: Map<Primary>,
    /// Each heavy primary with its heavy secondaries. Sorted, so that means are summed in one order.
    heavy: Vec<(String, Vec<String>)>,
}

#[derive(Serialize)]
pub struct Skew {
    pub key: String,
    pub count: u64,
    pub distinct_secondaries: usize,
    pub heavy_secondaries: usize,
}

/// How well one dimension was answered. A share of nothing is `None`.
#[derive(Serialize)]
pub struct Score {
    /// Over the truly heavy keys: (f − f̂)/N for primaries and (f − f̂)/f(d) for pairs.
    pub max_error: Option<f64>,
    pub mean_error: Option<f64>,
    /// What theory allows for that error.
    pub error_bound: f64,
    pub listed: usize,
    pub precision: Option<f64>,
    pub recall: Option<f64>,
    /// Heavy keys that were missed, and listed ones below threshold less tolerance.
    pub violations: usize,
}

#[derive(Default)]
struct Tally {
    errors: Vec<f64>,
    listed: usize,
    found: usize,
    violations: usize,
}

impl Truth {
    pub fn count(stream: &Stream, thresholds: &Thresholds) -> (Self, Cost) {
        let started = ThreadTime::now();
        let mut primaries = Map::<Primary>::default();
        stream.replay(|primary, secondary, weight| {
            update(&mut primaries, primary, |primary| {
                primary.weight += weight;
                if let Some(secondary) = secondary {
                    update(&mut primary.pairs, secondary, |pair| *pair += weight);
                }
            });
        });
        let heavy = heavy_keys(&primaries, stream.total(), thresholds);
        let cpu_seconds = started.elapsed().as_secs_f64();

        let truth = Self {
            thresholds: *thresholds,
            total: stream.total(),
            primaries,
            heavy,
        };
        let peak_counters = truth.distinct_primaries() + truth.distinct_pairs();
        (
            truth,
            Cost {
                peak_counters,
                cpu_seconds,
            },
        )
    }

    pub fn distinct_primaries(&self) -> usize {
        self.primaries.len()
    }

    pub fn distinct_pairs(&self) -> usize {
        self.primaries
            .values()
            .map(|primary| primary.pairs.len())
            .sum()
    }

    pub fn heavy_primaries(&self) -> usize {
        self.heavy.len()
    }

    pub fn heavy_pairs(&self) -> usize {
        self.heavy
            .iter()
            .map(|(_, secondaries)| secondaries.len())
            .sum()
    }

    pub fn skew(&self) -> Vec<Skew> {
        let skew = self.heavy.iter().map(|(key, secondaries)| Skew {
            key: key.clone(),
            count: self.primaries[key].weight,
            distinct_secondaries: self.primaries[key].pairs.len(),
            heavy_secondaries: secondaries.len(),
        });
        let mut skew: Vec<_> = skew.collect();
        skew.sort_by_key(|skew| Reverse(skew.distinct_secondaries));
        skew.truncate(SKEW_KEYS);
        skew
    }

    /// Scores the primaries and the pairs. A heavy key that is not listed has the estimate zero.
    pub fn score(&self, listed: &[Reported], error_bounds: [f64; 2]) -> [Score; 2] {
        let (mut primaries, mut pairs) = (Tally::default(), Tally::default());
        let mut estimates = HashMap::new();
        for (key, estimate, secondaries) in listed {
            let Primary {
                weight,
                pairs: true_pairs,
            } = &self.primaries[key];
            estimates.insert((key, None), *estimate);
            primaries.listed += 1;
            primaries.violations +=
                usize::from(!self.thresholds.tolerates_primary(*weight, self.total));

            // Problem 2 asks for the heavy secondaries of every listed primary, heavy or not.
            let cutoff = self.thresholds.secondary_cutoff(*weight);
            let mut missed = true_pairs.values().filter(|&&pair| pair > cutoff).count();
            for (secondary, estimate) in secondaries {
                let pair = true_pairs[secondary];
                estimates.insert((key, Some(secondary)), *estimate);
                missed -= usize::from(pair > cutoff);
                pairs.violations +=
                    usize::from(!self.thresholds.tolerates_secondary(pair, *weight));
            }
            pairs.listed += secondaries.len();
            pairs.violations += missed;
        }
        for (key, secondaries) in &self.heavy {
            let primary = &self.primaries[key];
            primaries.add_heavy(estimates.get(&(key, None)), primary.weight, self.total);
            for secondary in secondaries {
                let estimate = estimates.get(&(key, Some(secondary)));
                pairs.add_heavy(estimate, primary.pairs[secondary], primary.weight);
            }
        }
        primaries.violations += self.heavy.len() - primaries.found;
        [
            primaries.score(error_bounds[0]),
            pairs.score(error_bounds[1]),
        ]
    }
}

/// Allocates only for a new key.
fn update<T: Default>(map: &mut Map<T>, key: &str, change: impl FnOnce(&mut T)) {
    match map.get_mut(key) {
        Some(value) => change(value),
        None => change(map.entry(key.to_owned()).or_default()),
    }
}

fn heavy_keys(
    primaries: &Map<Primary>,
    total: u64,
    thresholds: &Thresholds,
) -> Vec<(String, Vec<String>)> {
    let cutoff = thresholds.primary_cutoff(total);
    let mut heavy = Vec::new();
    for (key, primary) in primaries
        .iter()
        .filter(|(_, primary)| primary.weight > cutoff)
    {
        let cutoff = thresholds.secondary_cutoff(primary.weight);
        let pairs = primary.pairs.iter().filter(|&(_, &pair)| pair > cutoff);
        let mut secondaries: Vec<_> = pairs.map(|(key, _)| key.clone()).collect();
        secondaries.sort_unstable();
        heavy.push((key.clone(), secondaries));
    }
    heavy.sort_unstable();
    heavy
}

impl Tally {
    fn add_heavy(&mut self, estimate: Option<&u64>, weight: u64, whole: u64) {
        self.found += usize::from(estimate.is_some());
        self.errors
            .push(weight.abs_diff(*estimate.unwrap_or(&0)) as f64 / whole as f64);
    }

    fn score(self, error_bound: f64) -> Score {
        let share = |part: f64, whole: usize| (whole > 0).then(|| part / whole as f64);
        Score {
            max_error: self.errors.iter().copied().reduce(f64::max),
            mean_error: share(self.errors.iter().sum(), self.errors.len()),
            error_bound,
            listed: self.listed,
            precision: share(self.found as f64, self.listed),
            recall: share(self.found as f64, self.errors.len()),
            violations: self.violations,
        }
    }
}
