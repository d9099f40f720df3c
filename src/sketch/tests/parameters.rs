//! Ranges, sizing and the bound on memory.

use fastrand::Rng;

use super::oracle::Question;
use super::{ALGORITHMS, round_trip};
use crate::sketch::{Algorithm, Shape, Sketch, Thresholds};

fn sizes(algorithm: Algorithm, thresholds: &Thresholds) -> (usize, usize) {
    let shape = Shape::for_thresholds(algorithm, thresholds).unwrap();
    (shape.primary_counters(), shape.secondary_counters())
}

#[test]
fn parameters_outside_the_papers_ranges_are_refused_by_name() {
    let names = [
        "primary_threshold",
        "primary_tolerance",
        "secondary_threshold",
        "secondary_tolerance",
    ];
    let refusal = |at: usize, value| {
        let mut values = [0.1, 0.05, 0.2, 0.19];
        values[at] = value;
        let [phi1, eps1, phi2, eps2] = values;
        Thresholds::with_tolerances(phi1, eps1, phi2, eps2)
            .err()
            .map(|error| error.to_string())
    };
    assert_eq!(refusal(0, 0.1), None);
    for (at, name) in names.into_iter().enumerate() {
        for value in [0.0, -0.1, 1.0, 5.0, 1e-300, f64::NAN, f64::INFINITY] {
            assert!(
                refusal(at, value).unwrap().starts_with(name),
                "{name} = {value}"
            );
        }
    }
    assert!(refusal(1, 0.0501).unwrap().contains("at most half"));
    assert!(
        refusal(3, 0.2)
            .unwrap()
            .contains("below secondary_threshold")
    );

    for algorithm in ALGORITHMS {
        assert!(
            Shape::new(algorithm, 0, 1).is_err() && Shape::new(algorithm, 1, usize::MAX).is_err()
        );
        let tiny = Thresholds::new(1.2345678901234567e-17, 0.9999999999999999).unwrap();
        assert!(Shape::for_thresholds(algorithm, &tiny).is_err());
        assert!(tiny.tolerates_primary(205, u64::MAX) && !tiny.tolerates_primary(204, u64::MAX));
        let largest = Shape::new(algorithm, 1_000_000_000, 1_000_000_000).unwrap();
        assert_eq!(largest.with_stats(true).max_bytes(usize::MAX), u64::MAX);
    }
}

#[test]
fn nested_sizes_follow_both_cases_of_the_space_lemma() {
    // α = 1.2/0.06 = 20, and ε1 ≥ ε2/2α: s1 = 2α/ε2, s2 = 2/ε2.
    let first = Thresholds::with_tolerances(0.1, 0.04, 0.2, 0.1).unwrap();
    assert_eq!(sizes(Algorithm::Nested, &first), (400, 20));
    // α = 1.2/0.1 = 12, and ε1 < ε2/2α: s1 = 1/ε1, s2 = 1/(ε2 − α·ε1).
    let second = Thresholds::with_tolerances(0.101, 0.001, 0.2, 0.112).unwrap();
    assert_eq!(sizes(Algorithm::Nested, &second), (1000, 10));
}

#[test]
fn sizes_meet_the_constraints_and_no_search_finds_much_smaller_ones() {
    for seed in 0..200 {
        let thresholds = Question::random(&mut Rng::with_seed(seed)).thresholds();
        let (phi1, eps1) = (thresholds.primary(), thresholds.primary_tolerance());
        let (phi2, eps2) = (thresholds.secondary(), thresholds.secondary_tolerance());
        for algorithm in ALGORITHMS {
            // What the second constraint leaves for 1/k2.
            let left = |k1: f64| match algorithm {
                Algorithm::Flat => eps2 * (phi1 - eps1) - phi2 / k1,
                Algorithm::Nested => eps2 - (1.0 + phi2) / (k1 * (phi1 - eps1)),
            };
            let cost = |k1: f64, k2: f64| match algorithm {
                Algorithm::Flat => k1 + k2,
                Algorithm::Nested => k1 * k2,
            };
            let (k1, k2) = sizes(algorithm, &thresholds);
            let (k1, k2) = (k1 as f64, k2 as f64);
            assert!(
                1.0 / k1 <= eps1 + 1e-12 && 1.0 / k2 <= left(k1) + 1e-12,
                "seed {seed}"
            );
            let best = (1..3000)
                .map(f64::from)
                .filter(|&k1| 1.0 / k1 <= eps1 && left(k1) > 0.0)
                .map(|k1| cost(k1, 1.0 / left(k1)))
                .fold(f64::INFINITY, f64::min);
            assert!(cost(k1 - 1.0, k2 - 1.0) <= best, "seed {seed}, {algorithm}");
        }
    }
}

#[test]
fn the_default_nested_shape_fits_the_default_memory_limit() {
    let shape = Shape::for_thresholds(Algorithm::Nested, &Thresholds::new(0.01, 0.05).unwrap());
    assert!(shape.unwrap().with_distinct(true).max_bytes(32) < 1 << 30);
}

#[test]
fn the_worst_stream_comes_close_to_max_bytes_and_never_passes_it() {
    for algorithm in ALGORITHMS {
        for (key_len, extras) in [(8, false), (32, false), (200, false), (32, true)] {
            let shape = Shape::new(algorithm, 9, 50)
                .unwrap()
                .with_distinct(extras)
                .with_stats(extras);
            let mut sketch = Sketch::new(shape);
            let mut peak = 0;
            for at in 0..9000 {
                let (primary, secondary) =
                    (format!("{:key_len$}", at / 400), format!("{at:key_len$}"));
                let value = (-1.3f64).powi(at % 400 - 200);
                sketch
                    .update_with_value(&primary, Some(&secondary), 1, Some(value))
                    .unwrap();
                peak = peak.max(sketch.memory_bytes());
                if at % 1500 == 0 {
                    let mut merged = round_trip(&sketch);
                    merged.merge(&sketch.clone()).unwrap();
                    peak = peak.max(merged.memory_bytes());
                }
            }
            let share = peak as f64 / shape.max_bytes(key_len) as f64;
            assert!(
                (0.8..=1.0).contains(&share),
                "{algorithm}, {key_len}, {extras}: {share}"
            );

            let small = Shape::new(algorithm, 2, 2)
                .unwrap()
                .with_distinct(extras)
                .with_stats(extras);
            sketch.resize(small).unwrap();
            assert!(sketch.memory_bytes() as u64 <= small.max_bytes(key_len));
        }
    }
}
