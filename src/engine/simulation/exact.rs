//! Holds every report of a world against exact counts of its input.

use std::collections::BTreeMap;

use super::world::{Flow, TOPIC, World};
use crate::config::Query;
use crate::report::Report;

/// The primary of records from a slow producer. They weigh 1 and have no secondary.
pub const TARDY: &str = "tardy";

#[derive(Default)]
struct Counts {
    records: u64,
    total: u64,
    primaries: BTreeMap<String, u64>,
    pairs: BTreeMap<String, BTreeMap<String, u64>>,
}

/// `None` for a record that is skipped or invalid.
fn countable<'a>(query: &Query, flow: &'a Flow) -> Option<(&'a str, u64)> {
    let weight = if query.fields.weight_text().is_some() {
        flow.w?
    } else {
        1
    };
    Some((flow.d.as_deref()?, weight))
}

impl Counts {
    fn add(&mut self, primary: &str, secondary: Option<&str>, weight: u64) {
        self.records += 1;
        self.total += weight;
        *self.primaries.entry(primary.to_owned()).or_default() += weight;
        if let Some(secondary) = secondary {
            let pairs = self.pairs.entry(primary.to_owned()).or_default();
            *pairs.entry(secondary.to_owned()).or_default() += weight;
        }
    }

    fn check(&self, report: &Report) {
        assert_eq!(
            (report.records, report.total),
            (self.records, self.total),
            "{report:?}"
        );
        if report.primary_hierarchy.is_some() {
            return super::nodes::check(report, &[24, 16, 8], &self.primaries, &self.pairs);
        }
        let hitters = report.heavy_hitters.iter();
        let listed = hitters.map(|h| (h.key.as_str(), h.count, h.max_count, h.certain));
        let limits = (report.primary_threshold, report.primary_tolerance);
        let rest = check_level(
            listed.collect(),
            &self.primaries,
            self.total,
            limits,
            report,
        );
        assert!((report.remainder.count..=report.remainder.max_count).contains(&rest));
        for hitter in &report.heavy_hitters {
            let pairs = hitter.correlated.iter();
            let listed = pairs.map(|p| (p.key.as_str(), p.count, p.max_count, p.certain));
            let truth = self.pairs.get(&hitter.key).cloned().unwrap_or_default();
            let limits = (report.secondary_threshold, report.secondary_tolerance);
            let weight = self.primaries[&hitter.key];
            let rest = check_level(listed.collect(), &truth, weight, limits, report);
            assert!((hitter.remainder.count..=hitter.remainder.max_count).contains(&rest));
        }
    }
}

/// Gives the true weight that is not listed.
fn check_level(
    listed: Vec<(&str, u64, u64, bool)>,
    truth: &BTreeMap<String, u64>,
    total: u64,
    (threshold, tolerance): (f64, f64),
    report: &Report,
) -> u64 {
    // In whole numbers, since weights do fall exactly on a threshold.
    let millionths = |share: f64| (share * 1e6).round() as u128 * u128::from(total);
    let scaled = |weight: u64| u128::from(weight) * 1_000_000;
    for (key, weight) in truth.iter().filter(|_| report.complete) {
        let is_listed = listed.iter().any(|entry| entry.0 == key);
        assert!(
            is_listed || scaled(*weight) <= millionths(threshold),
            "missed {key}: {report:?}"
        );
        let is_light = scaled(*weight) < millionths(threshold - tolerance);
        assert!(!(is_listed && is_light), "{key} is too light: {report:?}");
    }
    listed
        .into_iter()
        .fold(total, |rest, (key, count, max_count, certain)| {
            let weight = truth[key];
            assert!(
                (count..=max_count).contains(&weight),
                "{key} weighs {weight}: {report:?}"
            );
            assert!(
                !certain || scaled(weight) > millionths(threshold),
                "{key} isn't certain"
            );
            rest - weight
        })
}

/// For a world that has reported on all its input. Recounts every report of the configured queries
/// from the records below its offsets.
pub fn verify(world: &World) {
    for query in &world.settings.queries {
        match query.windowing {
            None => verify_stream(world, query),
            Some(windowing) => verify_windows(world, query, windowing.size(), windowing.hop()),
        }
    }
}

/// The records that a report says it is about, each with its partition and offset.
fn covered<'a>(
    world: &'a World,
    report: &'a Report,
) -> impl Iterator<Item = (usize, i64, &'a Flow)> {
    let ends = &report.offsets.as_ref().unwrap()[TOPIC];
    ends.iter().enumerate().flat_map(move |(partition, end)| {
        let start = (report.start_offsets.as_ref()).map_or(0, |starts| starts[TOPIC][partition]);
        let is_read = move |offset: &i64| {
            let mut gaps = report
                .gaps
                .iter()
                .filter(|gap| gap.partition as usize == partition);
            !gaps.any(|gap| (gap.from..gap.to).contains(offset))
        };
        let offsets = (start..*end).filter(is_read);
        offsets.map(move |offset| (partition, offset, &world.input[partition][offset as usize]))
    })
}

/// A report must be complete unless it gives a reason that this world has.
fn check_completeness(report: &Report) {
    let is_excused = |warning: &String| {
        [
            "late records weigh",
            "lacked this query",
            "began after the window",
            "no worker has",
        ]
        .iter()
        .any(|excuse| warning.contains(excuse))
    };
    assert_eq!(
        report.complete,
        !report.warnings.iter().any(is_excused),
        "{report:?}"
    );
    assert!(report.gaps.is_empty() || !report.complete, "{report:?}");
}

fn verify_stream(world: &World, query: &Query) {
    let mut reached = Vec::new();
    for report in world.of_query(&query.name) {
        let (mut counts, mut read) = (Counts::default(), 0);
        for (_, _, flow) in covered(world, report) {
            read += 1;
            if let Some((primary, weight)) = countable(query, flow) {
                counts.add(primary, flow.s.as_deref(), weight);
            }
        }
        counts.check(report);
        check_completeness(report);
        let ignored = report.ignored.skipped + report.ignored.invalid + report.ignored.late;
        assert_eq!(report.records + ignored, read);
        let offsets = report.offsets.as_ref().unwrap()[TOPIC].clone();
        assert!(
            reached
                .iter()
                .zip(&offsets)
                .all(|(before, now)| before <= now)
        );
        reached = offsets;
    }
    let ends: Vec<i64> = world.input.iter().map(|flows| flows.len() as i64).collect();
    assert_eq!(reached, ends);
}

fn verify_windows(world: &World, query: &Query, size: i64, hop: i64) {
    let is_legacy = |partition: usize, offset| world.legacy_offsets.get(partition) > Some(&offset);
    // Where a query has gaps, a later report no longer lists those that an earlier one did.
    let has_gaps = world.of_query(&query.name).any(|r| !r.gaps.is_empty());
    let is_exact = !has_gaps && world.legacy_offsets.is_empty();
    let mut previous: Option<(i64, &Report)> = None;
    let mut in_no_window = 0;
    // Format 1 left open sketches out of its final reports, so its offsets say less.
    for report in world
        .of_query(&query.name)
        .filter(|r| r.is_final || r.late.is_some())
    {
        let start = report.window.unwrap().start.as_millisecond();
        let last_start = previous.map_or(i64::MIN / 2, |(last, _)| last);
        assert!(last_start < start, "out of order: {report:?}");
        let seen = previous.map(|(_, last)| &last.offsets.as_ref().unwrap()[TOPIC]);
        let (mut counts, mut doubtful, mut late, mut missed_all) =
            (Counts::default(), 0, (0, 0), 0);
        for (partition, offset, flow) in covered(world, report) {
            let Some((primary, weight)) = countable(query, flow).filter(|_| flow.t > 0) else {
                continue;
            };
            if primary == TARDY && is_legacy(partition, offset) {
                doubtful += u64::from((start..start + size).contains(&flow.t));
                continue;
            }
            if (start..start + size).contains(&flow.t) {
                counts.add(primary, flow.s.as_deref(), weight);
            }
            let is_new = seen.is_none_or(|seen| seen.get(partition).is_none_or(|at| offset >= *at));
            if is_new && flow.t < last_start + size {
                late = (late.0 + 1, late.1 + weight);
                missed_all += u64::from(flow.t < last_start + hop);
            }
            let is_in_skipped_window = start - hop > last_start
                && (last_start + hop..start - hop + size).contains(&flow.t);
            assert!(
                !(report.is_final && is_in_skipped_window) || has_gaps,
                "{flow:?} before {report:?}"
            );
        }
        assert!(
            (counts.records..=counts.records + doubtful).contains(&report.records),
            "{report:?}"
        );
        (counts.records..report.records).for_each(|_| counts.add(TARDY, None, 1));
        counts.check(report);
        check_completeness(report);
        if is_exact {
            assert_eq!(
                report.late.map(|late| (late.records, late.weight)),
                Some(late)
            );
            assert_eq!(report.ignored.late, in_no_window + missed_all);
            let has = |words| report.warnings.iter().any(|w| w.contains(words));
            let is_heavy = late.1 as f64 > report.primary_threshold * report.total as f64 + 1e-6;
            assert_eq!(
                (has("late records missed"), has("late records weigh")),
                (late.0 > 0, is_heavy)
            );
        }
        if report.is_final {
            assert!(report.records > 0, "an empty window is reported");
            let before = previous.filter(|(last, _)| *last == start - hop);
            for hitter in &report.heavy_hitters {
                let then =
                    before.and_then(|(_, r)| r.heavy_hitters.iter().find(|h| h.key == hitter.key));
                assert_eq!(hitter.trend.unwrap().previous_share, then.map(|h| h.share));
            }
            previous = Some((start, report));
            in_no_window += missed_all;
        }
    }
    let last_start = previous.map_or(0, |(last, _)| last);
    let flows = world
        .input
        .iter()
        .flatten()
        .filter(|flow| countable(query, flow).is_some());
    let newest = flows.map(|flow| flow.t).max().unwrap_or(0);
    assert!(
        newest < last_start + hop,
        "the window of {newest} has no final report"
    );
}
