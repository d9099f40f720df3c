use fastrand::Rng;
use serde_json::json;

use super::paper::Pseudocode;
use super::*;
use crate::decode::Outcome;
use crate::sketch::tests::oracle::{self, Question};
use crate::sketch::tests::streams::{self, PATTERNS, Pattern, Record};

fn stream_of(records: &[Record]) -> Stream {
    let mut stream = Stream::default();
    for (primary, secondary, weight) in records {
        let (secondary, weight) = (secondary.as_deref(), *weight);
        stream.push(Outcome::Count {
            sets: None,
            primary,
            secondary,
            weight,
            value: None,
        });
    }
    stream
}

fn evaluation_of(records: &[Record]) -> Evaluation {
    let text = "[queries.q]\nprimary = '\"<d>\"'\nsecondary = 's'\n\
                primary_threshold = 0.05\nsecondary_threshold = 0.1";
    let query = &crate::config::from_toml(text).unwrap().queries[0];
    let (sweep, mut steps) = (Sweep::new(&[], &[], &query.thresholds), 0);
    let evaluation = evaluate(query, &stream_of(records), &sweep, || steps += 1).unwrap();
    assert_eq!(steps, sweep.steps());
    evaluation
}

#[test]
fn the_pseudocode_solves_problem_2() {
    for seed in 0..180 {
        let mut rng = Rng::with_seed(seed);
        let question = Question::random(&mut rng);
        let records = streams::stream(
            PATTERNS[seed as usize % PATTERNS.len()],
            question,
            1000,
            &mut rng,
        );
        let thresholds = question.thresholds();
        let shape = Shape::for_thresholds(Algorithm::Nested, &thresholds).unwrap();
        let (s1, s2) = (shape.primary_counters(), shape.secondary_counters());
        let mut sketch =
            Pseudocode::initialize(thresholds.primary(), thresholds.secondary(), s1, s2);
        for (x, y, _) in &records {
            sketch.update(x, y.as_deref());
            assert!(sketch.counters() <= s1 * (1 + s2));
        }
        let reported = sketch.report(records.len() as u64);
        let listed = reported
            .iter()
            .map(|(d, _, pairs)| (&**d, pairs.iter().map(|(s, _)| &**s).collect()));
        oracle::Truth::of(&records).check_lists(
            question,
            &listed.collect::<Vec<_>>(),
            &format!("seed {seed}"),
        );
    }
}

#[test]
fn the_pseudocode_follows_a_trace_worked_on_paper() {
    let mut sketch = Pseudocode::initialize(0.5, 0.5, 2, 2);
    // z overflows H_a, which leaves x at 2. Then c overflows H: b and c go, a falls to 4 and x to 1.
    for (x, y) in [
        ("a", "x"),
        ("a", "x"),
        ("a", "x"),
        ("a", "y"),
        ("a", "z"),
        ("b", "x"),
        ("c", "x"),
    ] {
        sketch.update(x, Some(y));
    }
    assert_eq!(
        sketch.report(7),
        [("a".to_owned(), 4, vec![("x".to_owned(), 1)])]
    );
    assert_eq!(sketch.counters(), 2);
}

#[test]
fn scores_follow_their_definitions() {
    let records = [
        ("a", "x", 30),
        ("a", "y", 19),
        ("a", "z", 1),
        ("b", "x", 40),
        ("c", "x", 10),
    ]
    .map(|(primary, secondary, weight)| (primary.to_owned(), Some(secondary.to_owned()), weight));
    let (truth, naive) = Truth::count(&stream_of(&records), &Thresholds::new(0.2, 0.2).unwrap());
    assert_eq!(
        (
            truth.heavy_primaries(),
            truth.heavy_pairs(),
            naive.peak_counters
        ),
        (2, 3, 8)
    );

    // b and (a, y) are missed; c and (a, z) are far too light; (c, x) is right, given c.
    let listed = [
        (
            "a".to_owned(),
            45,
            vec![("x".to_owned(), 25), ("z".to_owned(), 1)],
        ),
        ("c".to_owned(), 10, vec![("x".to_owned(), 10)]),
    ];
    let expected = json!([
        {"max_error": 0.4, "mean_error": (0.05 + 0.4) / 2.0, "error_bound": 0.0,
         "listed": 2, "precision": 0.5, "recall": 0.5, "violations": 2},
        {"max_error": 1.0, "mean_error": (0.1 + 0.38 + 1.0) / 3.0, "error_bound": 0.0,
         "listed": 3, "precision": 1.0 / 3.0, "recall": 1.0 / 3.0, "violations": 2},
    ]);
    assert_eq!(json!(truth.score(&listed, [0.0; 2])), expected);
}

#[test]
fn errors_stay_within_their_bounds_and_sized_tables_break_nothing() {
    let mut rng = Rng::with_seed(1);
    for pattern in [Pattern::Skewed, Pattern::HeavyKeyIsEvictedAndReturns] {
        let evaluation = evaluation_of(&streams::stream(
            pattern,
            Question::random(&mut rng),
            3000,
            &mut rng,
        ));
        assert_eq!((evaluation.sized.len(), evaluation.sweep.len()), (3, 45));
        for run in evaluation.sweep.iter().chain(&evaluation.sized) {
            let promised = run.s2.is_none() || run.complete == Some(true);
            for score in [&run.primaries, &run.pairs] {
                assert!(score.max_error.unwrap() <= score.error_bound);
                assert!(!promised || score.violations == 0);
            }
        }
        for [_, nested, flat] in evaluation.sweep.as_chunks().0 {
            let primaries = 2 * flat.primary_counters;
            assert!(flat.cost.peak_counters <= nested.cost.peak_counters.max(primaries) + 1);
        }
    }
}

#[test]
fn odd_streams_give_whole_tables_and_charts() {
    let hostile = vec![("\x1b[2J".to_owned(), Some("s".to_owned()), 7)];
    let nothing_heavy: Vec<_> = (0..100)
        .map(|id| (id.to_string(), Some("s".to_owned()), 1))
        .collect();
    for (records, weighted) in [(hostile, true), (nothing_heavy, false)] {
        let evaluation = evaluation_of(&records);
        let (table, svg) = (table(&evaluation), figure(&evaluation));
        assert_eq!(table.contains("takes no weights"), weighted);
        assert!(svg.contains("&lt;d&gt;") && !svg.contains("<d>"));
        for bad in ["\x1b", "NaN", "inf"] {
            assert!(!table.contains(bad) && !svg.contains(bad), "{bad}");
        }
    }
}
