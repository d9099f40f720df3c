//! Hierarchies and top lists on seeded streams: through merges and storage, counted exactly, and
//! through the service's windows and crashes.

use std::collections::BTreeMap;

use anyhow::Result;
use fastrand::Rng;

use super::exact::verify;
use super::nodes::{self, Weights};
use super::random::{disturb, finish, flow};
use super::world::{World, settings};
use crate::config::Query;
use crate::engine::compose::keep_heaviest_pairs;
use crate::engine::{Composer, Lateness, RecordCounts, Subject};
use crate::report::Report;
use crate::sketch::exact::Exact;
use crate::sketch::{Answer, Batched, Sketch};

const KINDS: [&str; 4] = ["ip", "path", "domain", "none"];
/// Wide tolerances, so that tables are small and evict.
const THRESHOLDS: &str = "primary_threshold = 0.12\nprimary_tolerance = 0.06\n\
    secondary_threshold = 0.3\nsecondary_tolerance = 0.25\n";

/// Weight gathers at every level. A few keys are spelled as wider nodes, or fit no hierarchy.
fn key(kind: &str, rng: &mut Rng) -> String {
    let fixed = rng.usize(..=4);
    let [a, b, c, d] = [0, 1, 2, 3].map(|at| if at < fixed { 77 } else { rng.u8(..) });
    match (kind, rng.u32(..20)) {
        (_, 0) => format!("word{}", c % 3),
        ("ip", 1) => "77.77.77.0/24".into(),
        ("ip", 2..7) => format!("2001:{:x}:{:x}:{:x}::{:x}", a | 1, b | 1, c | 1, d | 1),
        ("ip", _) => format!("{a}.{b}.{c}.{d}"),
        ("path", 1) => "/77/77/*".into(),
        ("path", 2..5) => format!("/{a}/{b}"),
        ("path", _) => format!("/{a}/{b}/77/77/{c}/{d}"),
        (_, 1) => "*.77.n77".into(),
        (_, 2..5) => format!("{b}.n{a}"),
        _ => format!("{d}.{c}.77.77.{b}.n{a}"),
    }
}

struct Case {
    query: Query,
    v4: &'static [u8],
    records: Vec<(String, Option<String>, u64)>,
}

impl Case {
    fn new(rng: &mut Rng) -> Self {
        let kinds = [KINDS[rng.usize(..4)], KINDS[rng.usize(..4)]];
        let mut text = format!(
            "[queries.q]\nprimary = 'd'\nsecondary = 's'\n{THRESHOLDS}algorithm = '{}'\n\
             primary_hierarchy = '{}'\nsecondary_hierarchy = '{}'\ndistinct = {}\n",
            ["flat", "flat", "nested"][rng.usize(..3)],
            kinds[0],
            kinds[1],
            rng.u32(..4) == 0,
        );
        let mut v4 = &[24, 16, 8][..];
        if kinds.contains(&"ip") && rng.bool() {
            v4 = &[30, 24, 13, 3];
            text += "prefix_lengths = [3, 13, 24, 30]\n";
        }
        let mut query = settings(&text).queries.remove(0);
        // Set afterwards, so that the tables stay too small to prove every top list.
        query.top = Some(rng.usize(1..12)).filter(|_| rng.bool());
        query.secondary_top = Some(rng.usize(1..5)).filter(|_| rng.bool());
        let record = |_| {
            let secondary = (rng.u32(..10) > 0).then(|| key(kinds[1], rng));
            (key(kinds[0], rng), secondary, rng.u64(0..20))
        };
        let mut records: Vec<_> = (0..1200).map(record).collect();
        if rng.bool() {
            // A heavy key then comes after others have been evicted, and has wide bounds.
            records.sort();
        }
        Self { query, v4, records }
    }

    fn merged(&self, rng: &mut Rng) -> Sketch {
        let mut sum = Sketch::new(self.query.shape);
        for records in self.records.chunks(rng.usize(150..1500)) {
            let mut part = Batched::from(Sketch::new(self.query.shape));
            for (primary, secondary, weight) in records {
                (part.update(primary, secondary.as_deref(), *weight, None)).unwrap();
            }
            let mut part = part.into_sketch();
            assert!(part.counters() as u64 <= self.query.shape.max_counters());
            assert!(part.memory_bytes() as u64 <= self.query.shape.max_bytes(40));
            if rng.bool() {
                part.trim();
            }
            let stored = rmp_serde::to_vec(&part).unwrap();
            sum.merge(&rmp_serde::from_slice(&stored).unwrap()).unwrap();
        }
        sum
    }

    fn compose(&self, answer: Answer) -> Report {
        let subject = Subject {
            start: None,
            is_final: true,
            counts: &RecordCounts::default(),
            lateness: &Lateness::default(),
            overflowed: false,
        };
        Composer::new(&self.query).compose(answer, &subject, 0)
    }

    fn report(&self, answer: Answer) -> Report {
        let report = self.compose(answer);
        self.check(&report);
        report
    }

    fn check(&self, report: &Report) {
        let (mut primaries, mut pairs) = (Weights::new(), BTreeMap::<_, Weights>::new());
        for (primary, secondary, weight) in &self.records {
            *primaries.entry(primary.clone()).or_default() += weight;
            if let Some(secondary) = secondary {
                let pairs = pairs.entry(primary.clone()).or_default();
                *pairs.entry(secondary.clone()).or_default() += weight;
            }
        }
        assert_eq!(report.total, primaries.values().sum::<u64>());
        nodes::check(report, self.v4, &primaries, &pairs);
    }
}

fn for_each_case(cases: u64, mut each: impl FnMut(Case, &mut Rng)) {
    for seed in 0..cases {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        each(Case::new(rng), rng);
    }
}

#[test]
fn merged_sketches_keep_the_guarantees() {
    let (mut nested, mut inexact, mut verdicts) = (0, 0, [0, 0]);
    for_each_case(80, |case, rng| {
        let report = case.report(case.merged(rng).answer(&case.query.listing()));
        assert!(report.complete);
        for hitter in &report.heavy_hitters {
            nested += usize::from(hitter.parent.is_some());
            inexact += usize::from(hitter.own.is_some_and(|own| own.count < own.max_count));
            (hitter.top_certain.iter()).for_each(|x| verdicts[usize::from(*x)] += 1);
        }
    });
    let seen = [nested, inexact, verdicts[0], verdicts[1]];
    assert!(seen.iter().all(|count| *count > 10), "too easy: {seen:?}");
}

#[test]
fn bounds_hold_when_memory_or_an_event_is_short() {
    for_each_case(25, |case, rng| {
        let mut sketch = case.merged(rng);
        let mut report = case.report(sketch.answer(&case.query.listing()));
        (report.complete, report.secondary_top) = (false, None);
        for hitter in &mut report.heavy_hitters {
            keep_heaviest_pairs(hitter, rng.usize(..3));
            assert!(hitter.correlated.len() < 3);
            hitter.top_certain = None;
            // Dropping a node adds to the own weight of its parent.
            (hitter.correlated.iter_mut()).for_each(|pair| pair.below_threshold = false);
        }
        case.check(&report);

        sketch.compact(usize::MAX);
        let limit = sketch.memory_bytes() * 3 / 4;
        sketch.compact(limit);
        assert!(sketch.memory_bytes() <= limit);
        let mut report = case.compose(sketch.answer(&case.query.listing()));
        report.complete = false;
        case.check(&report);
    });
}

#[test]
fn exact_counting_leaves_no_doubt() {
    for_each_case(40, |case, _| {
        let mut exact = Exact::new(case.query.listing(), case.query.shape.hierarchies());
        let mut is_unfinished = true;
        while is_unfinished {
            for (primary, secondary, weight) in &case.records {
                exact
                    .update(primary, secondary.as_deref(), *weight)
                    .unwrap();
            }
            is_unfinished = exact.next_pass();
        }
        let report = case.report(exact.answer());
        assert!(report.complete && report.top_certain != Some(false));
        for hitter in &report.heavy_hitters {
            assert!(hitter.count == hitter.max_count && hitter.certain != hitter.below_threshold);
            assert!(hitter.top_certain != Some(false));
            for pair in &hitter.correlated {
                assert!(pair.count == pair.max_count && pair.certain != pair.below_threshold);
            }
        }
    });
}

#[test]
fn the_service_keeps_the_guarantees_through_windows_and_crashes() -> Result<()> {
    for seed in 0..24 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let kinds = [KINDS[rng.usize(..3)], KINDS[rng.usize(..4)]];
        let query = format!(
            "primary = 'd'\nsecondary = 's'\nweight = 'w'\n{THRESHOLDS}\
             primary_hierarchy = '{}'\nsecondary_hierarchy = '{}'\n",
            kinds[0], kinds[1]
        );
        let config = format!(
            "input = {{ timestamp = 't', grace = '1500ms', idle_timeout = '4s', max_wait = '20s' }}\n\
             output.interval = '3s'\n[queries.all]\n{query}\
             [queries.hopping]\n{query}window = '10s'\nhop = '4s'\ntop = 4\nsecondary_top = 2"
        );
        let mut world = World::new(&config, rng.usize(1..4));
        world.chunk_bytes = 5000;
        for _ in 0..130 {
            disturb(&mut world, rng, |rng, now| {
                let mut flow = flow(rng, now);
                flow.d = flow.d.map(|_| key(kinds[0], rng));
                flow.s = flow.s.map(|_| key(kinds[1], rng));
                flow
            })?;
        }
        finish(&mut world)?;
        verify(&world);
    }
    Ok(())
}
