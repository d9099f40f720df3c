//! The five guarantees, through eviction, merging, resizing and storage.

use fastrand::Rng;

use super::oracle::{Question, Truth};
use super::streams::{PATTERNS, Record, key, stream, weigh};
use super::{ALGORITHMS, bytes_of, feed, round_trip, sketch_of};
use crate::sketch::exact::Exact;
use crate::sketch::{Algorithm, Answer, MergeError, Overflow, Shape, Sketch, Thresholds};

struct Case {
    name: String,
    question: Question,
    shape: Shape,
    records: Vec<Record>,
    rng: Rng,
}

/// Every pattern with both algorithms, `rounds` times over.
fn cases(rounds: usize) -> impl Iterator<Item = Case> {
    (0..rounds * PATTERNS.len() * 2).map(|seed| {
        let mut rng = Rng::with_seed(seed as u64);
        let (algorithm, pattern) = (ALGORITHMS[seed % 2], PATTERNS[seed / 2 % PATTERNS.len()]);
        let question = Question::random(&mut rng);
        let mut records = stream(pattern, question, 1000, &mut rng);
        weigh(&mut records, &mut rng);
        Case {
            name: format!("seed {seed}, {algorithm}, {pattern:?}, {question:?}"),
            question,
            shape: Shape::for_thresholds(algorithm, &question.thresholds()).unwrap(),
            records,
            rng,
        }
    })
}

impl Case {
    /// Says whether the answer was complete.
    fn check(&self, sketch: &Sketch) -> bool {
        let answer = sketch.heavy_hitters(&self.question.thresholds());
        Truth::of(&self.records).check(self.question, &answer, &self.name);
        let shape = sketch.shape();
        assert!(
            sketch.counters() as u64 <= shape.max_counters(),
            "{}",
            self.name
        );
        assert!(
            sketch.memory_bytes() as u64 <= shape.max_bytes(54),
            "{}",
            self.name
        );
        answer.complete
    }

    fn check_complete(&self, sketch: &Sketch) {
        assert!(self.check(sketch), "{}: not complete", self.name);
        let most = sketch.total() / (self.shape.primary_counters() as u64 + 1);
        assert!(sketch.primary_error() <= most, "{}", self.name);
    }

    fn tiny_shape(&mut self) -> Shape {
        Shape::new(
            self.shape.algorithm(),
            self.rng.usize(1..30),
            self.rng.usize(1..30),
        )
        .unwrap()
    }

    /// Splits the records at random, by primary or into runs, and merges the parts in a random tree.
    fn split_and_merge(&mut self, mut shape: impl FnMut(&mut Self) -> Shape) -> Sketch {
        let count = self.rng.usize(2..9);
        let mut parts: Vec<_> = (0..count).map(|_| Sketch::new(shape(self))).collect();
        let style = self.rng.u8(..3);
        for (at, record) in self.records.iter().enumerate() {
            let part = match style {
                0 => self.rng.usize(..count),
                1 => record.0.bytes().map(usize::from).sum::<usize>() % count,
                _ => at * count / self.records.len(),
            };
            feed(&mut parts[part], std::slice::from_ref(record));
        }
        loop {
            let part = parts.swap_remove(self.rng.usize(..parts.len()));
            let Some(into) = self.rng.choice(0..parts.len()) else {
                return part;
            };
            parts[into].merge(&round_trip(&part)).unwrap();
        }
    }
}

#[test]
fn hold_for_every_pattern_and_weight() {
    let (mut evicting, mut inexact) = (0, 0);
    for case in cases(20) {
        let sketch = sketch_of(case.shape, &case.records);
        case.check_complete(&sketch);
        let hitters = sketch.heavy_hitters(&case.question.thresholds()).hitters;
        evicting += usize::from(sketch.primary_error() > 0);
        inexact += usize::from(hitters.iter().any(|hitter| hitter.count < hitter.max_count));
    }
    assert!(
        evicting > 180 && inexact > 50,
        "too easy: {evicting}, {inexact}"
    );
}

#[test]
fn hold_for_any_split_and_merge_order() {
    for mut case in cases(15) {
        let merged = case.split_and_merge(|case| case.shape);
        case.check_complete(&merged);
    }
}

#[test]
fn hold_when_updates_follow_merges_and_trims() {
    for mut case in cases(8) {
        let mut sketch = Sketch::new(case.shape);
        for run in case.records.chunks(case.rng.usize(20..300)) {
            match case.rng.u8(..3) {
                0 => sketch.merge(&sketch_of(case.shape, run)).unwrap(),
                1 => feed(&mut sketch, run),
                _ => {
                    feed(&mut sketch, run);
                    sketch.trim();
                    assert!(sketch.primaries.len() <= case.shape.primary_counters());
                }
            }
        }
        case.check_complete(&sketch);
    }
}

#[test]
fn a_round_trip_midway_changes_nothing() {
    for mut case in cases(6) {
        let shape = case
            .shape
            .with_distinct(case.rng.bool())
            .with_stats(case.rng.bool());
        let (before, after) = case.records.split_at(case.rng.usize(..case.records.len()));
        let mut restored = round_trip(&sketch_of(shape, before));
        feed(&mut restored, after);
        case.check_complete(&restored);
        let unbroken = sketch_of(shape, &case.records);
        assert!(bytes_of(&restored) == bytes_of(&unbroken), "{}", case.name);
    }
}

#[test]
fn complete_tells_the_truth_about_tables_of_any_size() {
    let mut outcomes = [0, 0];
    for mut case in cases(30) {
        let sketch = match case.rng.u8(..3) {
            0 => sketch_of(case.tiny_shape(), &case.records),
            1 => case.split_and_merge(Case::tiny_shape),
            _ => {
                let mut sketch = sketch_of(case.shape, &case.records[..500]);
                sketch.resize(case.tiny_shape()).unwrap();
                feed(&mut sketch, &case.records[500..]);
                sketch
            }
        };
        outcomes[usize::from(case.check(&sketch))] += 1;
    }
    assert!(
        outcomes.iter().all(|&count| count > 40),
        "one-sided: {outcomes:?}"
    );
}

/// Random streams seldom break a guarantee even when they may, so each is broken here on purpose.
#[test]
fn each_way_to_break_a_guarantee_makes_the_answer_incomplete() {
    let thresholds = Thresholds::with_tolerances(0.3, 0.05, 0.3, 0.05).unwrap();
    let complete = |counters: (usize, usize), records: &[(&str, &str, u64)]| {
        let mut sketch = Sketch::new(Shape::new(Algorithm::Flat, counters.0, counters.1).unwrap());
        for &(primary, secondary, weight) in records {
            let secondary = Some(secondary).filter(|secondary| !secondary.is_empty());
            sketch.update(primary, secondary, weight).unwrap();
        }
        sketch.heavy_hitters(&thresholds).complete
    };
    // Two heavy primaries, or pairs, cancel out.
    assert!(!complete((1, 9), &[("a", "", 50), ("b", "", 50)]));
    assert!(!complete((9, 1), &[("a", "x", 50), ("a", "y", 50)]));
    // A light one inherits a floor that lifts it over the threshold.
    let primaries = [("a", "", 28), ("b", "", 28), ("c", "", 28), ("d", "", 16)];
    assert!(!complete(
        (2, 9),
        &[primaries.as_slice(), &[("e", "", 10)]].concat()
    ));
    let pairs = primaries.map(|(secondary, _, weight)| ("a", secondary, weight));
    assert!(!complete(
        (9, 2),
        &[pairs.as_slice(), &[("a", "e", 10)]].concat()
    ));
    assert!(complete((9, 9), &pairs));

    // A heavy pair goes with its primary's nested table, and the primary comes back without it.
    let mut sketch = Sketch::new(Shape::new(Algorithm::Nested, 1, 9).unwrap());
    for (primary, secondary, weight) in [("a", Some("x"), 20), ("b", None, 20), ("a", None, 40)] {
        sketch.update(primary, secondary, weight).unwrap();
    }
    assert!(!sketch.heavy_hitters(&thresholds).complete);
}

fn exact_answer(thresholds: &Thresholds, records: &[Record]) -> Answer {
    let mut exact = Exact::new((*thresholds).into(), Default::default());
    for pass in 1..=3 {
        for (primary, secondary, weight) in records {
            exact
                .update(primary, secondary.as_deref(), *weight)
                .unwrap();
        }
        assert!(!exact.answer().complete);
        assert_eq!(exact.next_pass(), pass < 3);
    }
    exact.answer()
}

#[test]
fn three_passes_give_exactly_the_heavy_hitters() {
    for case in cases(6) {
        let answer = exact_answer(&case.question.thresholds(), &case.records);
        Truth::of(&case.records).check(case.question, &answer, &case.name);
        assert!(answer.complete);
        for hitter in &answer.hitters {
            assert!(hitter.certain && hitter.count == hitter.max_count);
            assert!(
                hitter
                    .correlated
                    .iter()
                    .all(|pair| pair.certain && pair.count == pair.max_count)
            );
        }
    }
}

#[test]
fn passes_over_different_records_are_not_complete() {
    let mut exact = Exact::new(
        Thresholds::new(0.1, 0.1).unwrap().into(),
        Default::default(),
    );
    for weight in [5, 5, 6] {
        exact.update("a", Some("b"), weight).unwrap();
        exact.next_pass();
    }
    assert!(!exact.answer().complete);
}

#[test]
fn a_weight_exactly_on_a_threshold_is_not_heavy() {
    // In floating point, 0.29 × 100 and 0.57 × 100 both fall short, and large weights lose their ends.
    for (percent, scale) in [(29, 1), (57, 1), (10, 1), (29, u64::MAX / 10_000)] {
        let share = percent as f64 / 100.0;
        let thresholds = Thresholds::new(share, share).unwrap();
        for (extra, extra_pair) in [(0, 0), (1, 0), (1, 1), (1, 2)] {
            let primary = percent * 100 * scale + extra;
            let pair = percent * percent * scale + extra_pair;
            let records = [
                ("d".to_owned(), Some("s".to_owned()), pair),
                ("d".to_owned(), None, primary - pair),
                ("rest".to_owned(), None, 10_000 * scale - primary),
            ];
            let sketched = ALGORITHMS.map(|algorithm| {
                let shape = Shape::for_thresholds(algorithm, &thresholds).unwrap();
                sketch_of(shape, &records).heavy_hitters(&thresholds)
            });
            for answer in sketched
                .into_iter()
                .chain([exact_answer(&thresholds, &records)])
            {
                let found = answer.hitters.iter().find(|hitter| hitter.key == "d");
                let expected = (extra > 0).then_some((true, usize::from(extra_pair > 0)));
                assert_eq!(
                    found.map(|hitter| (hitter.certain, hitter.correlated.len())),
                    expected
                );
            }
        }
    }
}

#[test]
fn a_refused_update_or_merge_changes_nothing() {
    for algorithm in ALGORITHMS {
        let shape = Shape::new(algorithm, 2, 2).unwrap();
        let mut sketch = sketch_of(shape, &[(key(1), Some(key(2)), u64::MAX - 1)]);
        let before = bytes_of(&sketch);
        assert_eq!(sketch.update("a", Some("b"), 2), Err(Overflow));
        assert_eq!(
            sketch.merge(&sketch.clone()),
            Err(MergeError::Overflow(Overflow))
        );
        let other = ALGORITHMS
            .into_iter()
            .find(|&other| other != algorithm)
            .unwrap();
        let other = Shape::new(other, 2, 2).unwrap();
        for shape in [other, shape.with_distinct(true), shape.with_stats(true)] {
            assert_eq!(
                sketch.merge(&Sketch::new(shape)),
                Err(MergeError::Incompatible)
            );
            assert_eq!(sketch.resize(shape), Err(MergeError::Incompatible));
        }
        assert_eq!(bytes_of(&sketch), before);
        assert_eq!(sketch.update("a", Some("b"), 1), Ok(()));
    }
}

#[test]
fn keys_that_differ_in_one_byte_or_in_length_stay_apart() {
    let mut keys = vec![String::new()];
    for len in 1..=34 {
        keys.push("\0".repeat(len));
        keys.extend((0..len).map(|at| "\0".repeat(at) + "\x7f" + &"\0".repeat(len - at - 1)));
    }
    keys.sort();
    let thresholds = Thresholds::new(0.0001, 0.5).unwrap();
    for algorithm in ALGORITHMS {
        let records: Vec<_> = keys
            .iter()
            .map(|key| (key.clone(), Some(key.clone()), 1))
            .collect();
        let mut sketch = sketch_of(Shape::new(algorithm, 1000, 1000).unwrap(), &records);
        feed(&mut sketch, &records);
        let hitters = sketch.heavy_hitters(&thresholds).hitters;
        assert!(hitters.iter().map(|hitter| &hitter.key).eq(&keys));
        assert!(
            hitters
                .iter()
                .all(|hitter| hitter.count == 2 && hitter.correlated[0].key == hitter.key)
        );
    }
}

#[test]
fn long_keys_with_the_same_digest_stay_apart() {
    // Among this many, about ten pairs share their 32 bits.
    const KEYS: usize = 300_000;
    let mut sketch = Sketch::new(Shape::new(Algorithm::Flat, KEYS, 1).unwrap());
    for id in 0..KEYS {
        sketch
            .update(&format!("{id:06} and an ending in common"), None, 1)
            .unwrap();
    }
    assert_eq!(sketch.counters(), KEYS);
}

#[test]
fn an_empty_or_weightless_stream_has_no_heavy_hitters() {
    let thresholds = Thresholds::new(0.1, 0.1).unwrap();
    for algorithm in ALGORITHMS {
        for len in [0, 100] {
            let records: Vec<_> = (0..len).map(|id| (key(id), Some(key(id)), 0)).collect();
            let sketch = round_trip(&sketch_of(Shape::new(algorithm, 3, 3).unwrap(), &records));
            let answer = sketch.heavy_hitters(&thresholds);
            assert_eq!(
                (answer.records, answer.complete, answer.hitters.len()),
                (len as u64, true, 0)
            );
        }
    }
}
