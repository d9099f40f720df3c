//! Holds every report of a world against exact counts of its input.

use std::collections::BTreeMap;

use super::world::{Flow, TOPIC, World};
use crate::config::Query;
use crate::report::Report;

/// The primary of records that may or may not be late. They weigh 1 and have no secondary.
pub const TARDY: &str = "tardy";

#[derive(Clone, Default)]
struct Counts {
    records: u64,
    total: u64,
    tardy: u64,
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

/// For a world that has reported on all its input. Unless tables were shrunk, all is complete.
pub fn verify(world: &World, shrunk: bool) {
    for query in &world.settings.queries {
        match query.windowing {
            None => verify_stream(world, query, shrunk),
            Some(windowing) => verify_windows(world, query, windowing.size(), windowing.hop()),
        }
    }
}

fn verify_stream(world: &World, query: &Query, shrunk: bool) {
    let (mut counts, mut read) = (Counts::default(), vec![0; world.input.len()]);
    for report in world.of_query(&query.name) {
        let offsets = &report.offsets.as_ref().unwrap()[TOPIC];
        for ((records, read), &offset) in world.input.iter().zip(&mut read).zip(offsets) {
            for flow in &records[*read..offset as usize] {
                if let Some((primary, weight)) = countable(query, flow) {
                    counts.add(primary, flow.s.as_deref(), weight);
                }
            }
            *read = offset as usize;
        }
        counts.check(report);
        let ignored = report.ignored.skipped + report.ignored.invalid + report.ignored.late;
        assert_eq!(report.records + ignored, read.iter().sum::<usize>() as u64);
    }
    assert_eq!(read, world.input.iter().map(Vec::len).collect::<Vec<_>>());
    assert!(shrunk || world.of_query(&query.name).next_back().unwrap().complete);
}

fn verify_windows(world: &World, query: &Query, size: i64, hop: i64) {
    let mut windows: BTreeMap<i64, Counts> = BTreeMap::new();
    for flow in world.input.iter().flatten() {
        let Some((primary, weight)) = countable(query, flow) else {
            continue;
        };
        let starts = (0..).map(|back| flow.t - flow.t % hop - back * hop);
        for start in starts.take_while(|start| flow.t < start + size) {
            let counts = windows.entry(start).or_default();
            match primary {
                TARDY => counts.tardy += 1,
                _ => counts.add(primary, flow.s.as_deref(), weight),
            }
        }
    }
    let mut previous: Option<(i64, &Report)> = None;
    let mut in_windows = 0;
    for report in world.of_query(&query.name) {
        let start = report.window.unwrap().start.as_millisecond();
        assert!(
            previous.is_none_or(|(last, _)| last < start),
            "out of order: {report:?}"
        );
        if !report.is_final {
            let most = windows
                .get(&start)
                .map_or(0, |counts| counts.records + counts.tardy);
            assert!(report.records <= most, "{report:?}");
            continue;
        }
        let mut counts = windows.remove(&start).expect("an empty window is reported");
        assert!((counts.records..=counts.records + counts.tardy).contains(&report.records));
        (counts.records..report.records).for_each(|_| counts.add(TARDY, None, 1));
        counts.check(report);
        assert!(report.complete, "{report:?}");
        let before = previous.filter(|(last, _)| *last == start - hop);
        for hitter in &report.heavy_hitters {
            let then =
                before.and_then(|(_, r)| r.heavy_hitters.iter().find(|h| h.key == hitter.key));
            assert_eq!(hitter.trend.unwrap().previous_share, then.map(|h| h.share));
        }
        previous = Some((start, report));
        in_windows += report.records;
    }
    let unreported = windows.iter().find(|(_, counts)| counts.records > 0);
    assert_eq!(unreported.map(|(start, _)| start), None, "no final report");
    if let Some((_, last)) = previous.filter(|_| size == hop) {
        let ignored = last.ignored.skipped + last.ignored.invalid + last.ignored.late;
        assert_eq!(
            in_windows + ignored,
            world.input.iter().flatten().count() as u64
        );
    }
}
