use std::collections::BTreeSet;

use fastrand::Rng;

use super::oracle::{Question, Truth};
use super::*;
use crate::sketch::exact::Exact;
use crate::sketch::{KeySets, Overflow, Sets, Thresholds};

/// Primaries, secondaries and a weight.
type Basket = (BTreeSet<String>, BTreeSet<String>, u64);

const LARGEST: usize = 6;

fn baskets(rng: &mut Rng, are_same: bool) -> Vec<Basket> {
    let set = |rng: &mut Rng, least| {
        let key = |rng: &mut Rng| match rng.u8(..3) {
            0 => rng.u32(..5000).to_string(),
            _ => (rng.f64().powi(3) * 8.0).floor().to_string(),
        };
        BTreeSet::from_iter((0..rng.usize(least..=LARGEST)).map(|_| key(rng)))
    };
    let basket = |_| {
        let primaries = set(rng, 1);
        let secondaries = if are_same {
            primaries.clone()
        } else {
            set(rng, 0)
        };
        (primaries, secondaries, rng.u64(..4))
    };
    (0..2000).map(basket).collect()
}

fn keys_of((primaries, secondaries, _): &Basket, are_same: bool) -> KeySets {
    let mut keys = KeySets {
        are_same,
        ..KeySets::default()
    };
    assert!(
        primaries
            .iter()
            .chain(primaries)
            .all(|key| keys.primaries.insert(key))
    );
    assert!(secondaries.iter().all(|key| keys.secondaries.insert(key)));
    assert!(keys.primaries.finish() && keys.secondaries.finish());
    keys
}

#[test]
fn the_guarantees_hold_for_sets_through_merging_and_storing() {
    let mut incomplete = 0;
    for seed in 0..40 {
        let (mut rng, are_same) = (Rng::with_seed(seed), seed % 2 == 0);
        let (question, baskets) = (Question::random(&mut rng), baskets(&mut rng, are_same));
        let (thresholds, truth) = (question.thresholds(), Truth::of_sets(&baskets, are_same));
        for algorithm in ALGORITHMS {
            let fit = Shape::for_thresholds(algorithm, &thresholds).unwrap();
            for secondaries in [fit.secondary_counters() * LARGEST, 2] {
                let shape = Shape::new(algorithm, fit.primary_counters(), secondaries).unwrap();
                let shape = shape
                    .with_sets(Sets::Secondaries)
                    .with_distinct(seed % 4 < 2);
                let mut sum = Sketch::new(shape);
                for part in baskets.chunks(rng.usize(1..1500)) {
                    let mut sketch = Sketch::new(shape);
                    for basket in part {
                        sketch
                            .update_sets(&keys_of(basket, are_same), basket.2, None)
                            .unwrap();
                    }
                    sum.merge(&round_trip(&sketch)).unwrap();
                }
                let answer = round_trip(&sum).heavy_hitters(&thresholds);
                truth.check(question, &answer, &format!("seed {seed}, {algorithm}"));
                assert!(
                    answer.complete || secondaries == 2,
                    "seed {seed}, {algorithm}"
                );
                incomplete += usize::from(!answer.complete);
            }
        }

        let mut exact = Exact::new(thresholds.into(), Default::default());
        for _ in 0..3 {
            for basket in &baskets {
                exact
                    .update_sets(&keys_of(basket, are_same), Sets::Secondaries, basket.2)
                    .unwrap();
            }
            exact.next_pass();
        }
        let without_tolerance = Question {
            primary: (question.primary.0, 0),
            secondary: (question.secondary.0, 0),
        };
        assert!(exact.answer().complete);
        truth.check(
            without_tolerance,
            &exact.answer(),
            &format!("seed {seed}, exact"),
        );
    }
    assert!(incomplete > 10, "{incomplete}");
}

#[test]
fn a_record_that_would_overflow_the_pairs_is_refused_whole() {
    let set = BTreeSet::from(["a".to_owned(), "b".to_owned()]);
    let keys = keys_of(&(set.clone(), set, 0), true);
    let plain =
        Shape::for_thresholds(Algorithm::Flat, &Thresholds::new(0.1, 0.1).unwrap()).unwrap();
    let mut sketch = Sketch::new(plain.with_sets(Sets::Secondaries));
    sketch.update_sets(&keys, u64::MAX / 2000, None).unwrap();
    let before = bytes_of(&sketch);
    assert_eq!(sketch.update_sets(&keys, 1, None), Err(Overflow));
    assert_eq!(sketch.update_sets(&keys, u64::MAX, None), Err(Overflow));
    assert!(sketch.merge(&sketch.clone()).is_err());
    assert!(sketch.merge(&Sketch::new(plain)).is_err());
    assert_eq!(bytes_of(&sketch), before);
}
