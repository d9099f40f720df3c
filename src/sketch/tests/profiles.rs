//! Distinct counts and statistics.

use std::collections::HashSet;

use fastrand::Rng;

use super::streams::{Record, key};
use super::{ALGORITHMS, round_trip, sketch_of};
use crate::sketch::{Algorithm, Hitter, Shape, Sketch, Thresholds};

fn shape(algorithm: Algorithm, counters: usize) -> Shape {
    Shape::new(algorithm, counters, 10)
        .unwrap()
        .with_distinct(true)
        .with_stats(true)
}

fn hitters(sketch: &Sketch) -> Vec<Hitter> {
    sketch
        .heavy_hitters(&Thresholds::new(0.01, 0.5).unwrap())
        .hitters
}

#[test]
fn distinct_counts_bracket_the_truth_after_merging_overlapping_parts() {
    for count in [0, 1, 7, 100, 1000, 20_000] {
        let mut merged = Sketch::new(shape(Algorithm::Flat, 5));
        merged.update("target", None, 1).unwrap();
        for part in [0..count * 2 / 3, count / 3..count] {
            let records: Vec<_> = part.map(|id| ("target".into(), Some(key(id)), 1)).collect();
            merged
                .merge(&round_trip(&sketch_of(merged.shape(), &records)))
                .unwrap();
        }
        let distinct = hitters(&merged)[0].distinct.unwrap();
        assert!(
            (distinct.lower..=distinct.upper).contains(&(count as u64)),
            "{distinct:?}"
        );
        assert!(distinct.upper - distinct.lower <= count as u64 / 6 && !distinct.partial);
    }
}

#[test]
fn stats_match_the_sorted_values_however_they_are_split() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let len = [1, 5, 9, 30, 2000][seed as usize % 5];
        let offset = [0.0, -300.0, 1e9][seed as usize % 3];
        let mut values: Vec<f64> = (0..len).map(|_| offset + (rng.f64() * 9.0).exp()).collect();
        let mut parts = vec![Sketch::new(shape(Algorithm::Flat, 5)); 3];
        for &value in &values {
            parts[rng.usize(..3)]
                .update_with_value("page", None, 7, Some(value))
                .unwrap();
        }
        let mut merged = Sketch::new(parts[0].shape());
        for part in &parts {
            merged.merge(&round_trip(part)).unwrap();
        }

        values.sort_by(f64::total_cmp);
        let mean = values.iter().sum::<f64>() / len as f64;
        let variance = values
            .iter()
            .map(|value| (value - mean).powi(2))
            .sum::<f64>()
            / len as f64;
        let stats = hitters(&merged)[0].stats.unwrap();
        assert_eq!(
            (stats.count, stats.min, stats.max),
            (len as u64, values[0], values[len - 1])
        );
        assert!(
            (stats.mean - mean).abs() <= 1e-9 * mean.abs(),
            "seed {seed}"
        );
        assert!(
            (stats.variance - variance).abs() <= 1e-6 * variance,
            "seed {seed}"
        );
        for (rank, estimate) in [(0.5, stats.p50), (0.9, stats.p90), (0.99, stats.p99)] {
            let exact = values[(rank * (len - 1) as f64) as usize];
            assert!(
                (estimate - exact).abs() <= 0.02 * exact.abs(),
                "seed {seed}, {rank}"
            );
        }
    }
}

#[test]
fn extreme_values_leave_the_stats_finite_and_storable() {
    let mut sketch = Sketch::new(shape(Algorithm::Flat, 5));
    sketch
        .update_with_value("a", None, 1, Some(f64::NAN))
        .unwrap();
    assert_eq!(hitters(&sketch)[0].stats, None);
    for value in [f64::MAX, f64::NEG_INFINITY, 5e-324, -0.0, 1e-300, f64::NAN].repeat(5) {
        sketch.update_with_value("a", None, 1, Some(value)).unwrap();
        sketch = round_trip(&sketch);
    }
    let stats = hitters(&sketch)[0].stats.unwrap();
    assert_eq!((stats.count, stats.min, stats.max), (25, -1e100, 1e100));
    assert!(stats.variance.is_finite());
}

#[test]
fn what_is_not_marked_partial_has_seen_every_record() {
    let mut outcomes = [0, 0];
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let shape = shape(ALGORITHMS[seed as usize % 2], 4);
        let mut all: Vec<Record> = Vec::new();
        let mut merged = Sketch::new(shape);
        for _ in 0..rng.usize(1..4) {
            // Some parts weigh nothing, and so evict without raising the floor.
            let (keys, heaviest) = (rng.usize(1..12), rng.u64(..4));
            let part: Vec<_> = (0..30)
                .map(|_| {
                    (
                        key(rng.usize(..keys)),
                        Some(key(rng.usize(..20))),
                        rng.u64(..=heaviest),
                    )
                })
                .collect();
            merged.merge(&sketch_of(shape, &part)).unwrap();
            all.extend(part);
        }
        for hitter in hitters(&merged) {
            let own: Vec<_> = all.iter().filter(|record| record.0 == hitter.key).collect();
            let secondaries: HashSet<_> = own.iter().map(|record| &record.1).collect();
            let (distinct, stats) = (hitter.distinct.unwrap(), hitter.stats.unwrap());
            let (seen, exact) = (
                (stats.count, distinct.estimate),
                (own.len() as u64, secondaries.len() as u64),
            );
            assert!(seen.0 <= exact.0 && seen.1 <= exact.1, "seed {seed}");
            assert!(stats.partial || seen == exact, "seed {seed}");
            assert_eq!(stats.partial, distinct.partial);
            outcomes[usize::from(stats.partial)] += 1;
        }
    }
    assert!(
        outcomes.iter().all(|&count| count > 200),
        "one-sided: {outcomes:?}"
    );
}
