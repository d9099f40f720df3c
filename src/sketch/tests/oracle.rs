//! Exact counts, and the guarantees checked against them in plain integers.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::streams::Record;
use crate::sketch::{Answer, Thresholds};

/// (threshold, tolerance) for each dimension, in thousandths.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    pub primary: (u64, u64),
    pub secondary: (u64, u64),
}

impl Question {
    /// Loose enough that the tables for it are small, and evict all the time.
    pub fn random(rng: &mut Rng) -> Self {
        let (phi1, phi2) = (rng.u64(10..=30) * 10, rng.u64(10..=50) * 10);
        Self {
            primary: (phi1, rng.u64(phi1 / 10..=phi1 / 2)),
            secondary: (phi2, rng.u64(phi2 / 2..phi2)),
        }
    }

    pub fn thresholds(self) -> Thresholds {
        let share = |thousandths| thousandths as f64 / 1000.0;
        let ((phi1, eps1), (phi2, eps2)) = (self.primary, self.secondary);
        Thresholds::with_tolerances(share(phi1), share(eps1), share(phi2), share(eps2)).unwrap()
    }
}

type Counts<'a> = BTreeMap<&'a str, u64>;

#[derive(Default)]
pub struct Truth<'a> {
    records: u64,
    total: u64,
    primaries: Counts<'a>,
    pairs: BTreeMap<&'a str, Counts<'a>>,
    has_sets: bool,
}

impl<'a> Truth<'a> {
    pub fn of(records: &'a [Record]) -> Self {
        let mut truth = Self::default();
        for (primary, secondary, weight) in records {
            truth.records += 1;
            truth.total += weight;
            *truth.primaries.entry(primary).or_default() += weight;
            let pairs = truth.pairs.entry(primary).or_default();
            if let Some(secondary) = secondary {
                *pairs.entry(secondary).or_default() += weight;
            }
        }
        truth
    }

    pub fn of_sets(
        records: &'a [(BTreeSet<String>, BTreeSet<String>, u64)],
        are_same: bool,
    ) -> Self {
        let mut truth = Self {
            records: records.len() as u64,
            has_sets: true,
            ..Self::default()
        };
        for (primaries, secondaries, weight) in records {
            for primary in primaries {
                truth.total += weight;
                *truth.primaries.entry(primary).or_default() += weight;
                let pairs = truth.pairs.entry(primary).or_default();
                for secondary in secondaries.iter().filter(|x| !are_same || *x != primary) {
                    *pairs.entry(secondary).or_default() += weight;
                }
            }
        }
        truth
    }

    /// The four points of the paper's Problem 2, for primaries listed with their secondaries.
    pub fn check_lists(&self, question: Question, listed: &[(&str, Vec<&str>)], case: &str) {
        let primaries: Vec<_> = listed.iter().map(|(primary, _)| *primary).collect();
        check_list(
            &primaries,
            &self.primaries,
            self.total,
            question.primary,
            case,
        );
        for (primary, secondaries) in listed {
            let (pairs, whole) = (&self.pairs[primary], self.primaries[primary]);
            check_list(
                secondaries,
                pairs,
                whole,
                question.secondary,
                &format!("{case}, {primary}"),
            );
        }
    }

    /// Totals, order, bounds and `certain` always, and Problem 2 if the answer claims it.
    pub fn check(&self, question: Question, answer: &Answer, case: &str) {
        assert_eq!(
            (answer.records, answer.total),
            (self.records, self.total),
            "{case}"
        );
        let hitters = &answer.hitters;
        assert!(
            hitters.is_sorted_by(|a, b| (b.count, &a.key) < (a.count, &b.key)),
            "{case}"
        );
        let mut listed = Vec::new();
        for hitter in hitters {
            let whole = self.primaries[&*hitter.key];
            assert!(
                (hitter.count..=hitter.max_count).contains(&whole),
                "{case}: {hitter:?}"
            );
            assert!(
                !hitter.certain || above(whole, question.primary.0, self.total),
                "{case}"
            );
            let pairs = &hitter.correlated;
            assert!(
                pairs.is_sorted_by(|a, b| (b.count, &a.key) < (a.count, &b.key)),
                "{case}"
            );
            assert!(
                self.has_sets || pairs.iter().map(|pair| pair.count).sum::<u64>() <= hitter.count,
                "{case}"
            );
            for pair in pairs {
                let weight = self.pairs[&*hitter.key][&*pair.key];
                assert!(
                    (pair.count..=pair.max_count).contains(&weight),
                    "{case}: {pair:?}"
                );
                assert!(
                    !pair.certain || above(weight, question.secondary.0, whole),
                    "{case}"
                );
            }
            listed.push((&*hitter.key, pairs.iter().map(|pair| &*pair.key).collect()));
        }
        if answer.complete {
            self.check_lists(question, &listed, case);
        }
    }
}

fn above(weight: u64, thousandths: u64, whole: u64) -> bool {
    u128::from(weight) * 1000 > u128::from(thousandths) * u128::from(whole)
}

fn check_list(listed: &[&str], counts: &Counts, whole: u64, level: (u64, u64), case: &str) {
    let (threshold, tolerance) = level;
    for (key, &weight) in counts {
        let missed = above(weight, threshold, whole) && !listed.contains(key);
        assert!(!missed, "{case}: missed {key}, {weight} of {whole}");
    }
    for key in listed {
        let least = u128::from(threshold - tolerance) * u128::from(whole);
        assert!(
            u128::from(counts[key]) * 1000 >= least,
            "{case}: {key} is too light"
        );
    }
}
