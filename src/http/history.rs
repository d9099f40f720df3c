//! The recent reports of one query, in bounded memory.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::body::Bytes;
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use crate::report::{Distinct, Report, Window};

const MAX_REPORTS: usize = 120;

/// What a report is about, without its entries.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Summary {
    /// Names the report among those of its query: the window's start, or else `emitted_at`.
    pub at: Timestamp,
    pub emitted_at: Timestamp,
    pub window: Option<Window>,
    #[serde(rename = "final")]
    pub is_final: bool,
    pub complete: bool,
    pub records: u64,
    pub total: u64,
}

impl Summary {
    /// Not negative, even if the reporter's clock is ahead of this one.
    pub fn age_seconds(&self, now: Timestamp) -> f64 {
        now.duration_since(self.emitted_at).as_millis().max(0) as f64 / 1000.0
    }
}

/// A heavy key in one report, without its secondaries.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Standing {
    pub count: u64,
    max_count: u64,
    pub share: f64,
    certain: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    distinct: Option<Distinct>,
}

/// Reports that agree in this can be compared.
#[derive(PartialEq)]
struct Subject {
    primary: String,
    secondary: String,
    weight: Option<String>,
    window_length: Option<SignedDuration>,
}

/// A report as it is served. It is encoded once, so a request costs the probes' thread little.
pub struct Entry {
    pub summary: Summary,
    pub json: Bytes,
    /// What a count is divided by to give a weight as the records have it.
    pub scale: f64,
    subject: Subject,
    /// Sorted by key.
    standings: Vec<(Box<str>, Standing)>,
    bytes: usize,
}

impl Entry {
    pub fn new(report: Report) -> Self {
        let json = serde_json::to_vec(&report).expect("a report has only text as map keys");
        let mut standings: Vec<(Box<str>, Standing)> = (report.heavy_hitters.iter())
            .map(|hitter| {
                let standing = Standing {
                    count: hitter.count,
                    max_count: hitter.max_count,
                    share: hitter.share,
                    certain: hitter.certain,
                    distinct: hitter.distinct,
                };
                (hitter.key.as_str().into(), standing)
            })
            .collect();
        standings.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let key_bytes: usize = standings.iter().map(|(key, _)| key.len()).sum();
        let window = report.window;
        Self {
            summary: Summary {
                at: window.map_or(report.emitted_at, |window| window.start),
                emitted_at: report.emitted_at,
                window,
                is_final: report.is_final,
                complete: report.complete,
                records: report.records,
                total: report.total,
            },
            scale: 10_f64.powi(report.weight_decimals.unwrap_or(0).into()),
            subject: Subject {
                primary: report.primary,
                secondary: report.secondary,
                weight: report.weight,
                window_length: window.map(|window| window.end.duration_since(window.start)),
            },
            bytes: json.len() + key_bytes + size_of_val(standings.as_slice()),
            json: json.into_boxed_slice().into(),
            standings,
        }
    }

    pub fn heaviest(&self, count: usize) -> Vec<&(Box<str>, Standing)> {
        let mut standings: Vec<_> = self.standings.iter().collect();
        standings.sort_by_key(|(_, standing)| std::cmp::Reverse(standing.count));
        standings.truncate(count);
        standings
    }

    pub fn standing(&self, key: &str) -> Option<Standing> {
        let found = (self.standings).binary_search_by(|(listed, _)| (**listed).cmp(key));
        found.ok().map(|index| self.standings[index].1)
    }
}

/// The last word on each recent window, or the recent reports on the whole stream.
#[derive(Clone, Default)]
pub struct History {
    /// Sorted by `at`.
    entries: VecDeque<Arc<Entry>>,
    /// The last to arrive, which is kept whatever its size.
    latest: Option<Arc<Entry>>,
}

impl History {
    pub fn add(&mut self, entry: Entry, max_bytes: usize) {
        let (entry, entries) = (Arc::new(entry), &mut self.entries);
        let at = entry.summary.at;
        if (self.latest.as_ref()).is_some_and(|latest| latest.subject != entry.subject) {
            entries.clear();
        }
        // Nothing follows a final report of the same or a later window, unless the state was
        // reset and the windows are being counted again.
        let place = entries.partition_point(|kept| kept.summary.at < at);
        if entries.range(place..).any(|kept| kept.summary.is_final) {
            entries.truncate(place);
        }
        match entries.get_mut(place) {
            Some(kept) if kept.summary.at == at => *kept = Arc::clone(&entry),
            _ => entries.insert(place, Arc::clone(&entry)),
        }
        self.latest = Some(entry);
        self.trim(max_bytes);
    }

    /// Takes a report that may be older than any it has, or the same. Returns whether there is room
    /// for earlier ones.
    pub fn add_earlier(&mut self, entry: Entry, max_bytes: usize) -> bool {
        let order = |entry: &Entry| (entry.summary.emitted_at, entry.summary.at);
        let Some(latest) = self.latest.as_ref().filter(|x| order(x) >= order(&entry)) else {
            self.add(entry, max_bytes);
            return true;
        };
        if latest.subject != entry.subject {
            return false;
        }
        let Summary {
            at,
            is_final,
            window,
            ..
        } = entry.summary;
        // A later window than the latest report's was counted before a reset.
        if (is_final || window.is_none())
            && at < latest.summary.at
            && let Err(place) = self
                .entries
                .binary_search_by_key(&at, |kept| kept.summary.at)
        {
            self.entries.insert(place, Arc::new(entry));
        }
        !self.trim(max_bytes) && self.entries.len() < MAX_REPORTS
    }

    /// Returns whether it has dropped any.
    fn trim(&mut self, max_bytes: usize) -> bool {
        let (before, entries) = (self.entries.len(), &mut self.entries);
        let mut bytes: usize = entries.iter().map(|kept| kept.bytes).sum();
        while entries.len() > MAX_REPORTS || (bytes > max_bytes && entries.len() > 1) {
            bytes -= entries.pop_front().map_or(0, |dropped| dropped.bytes);
        }
        entries.len() < before
    }

    pub fn latest(&self) -> Option<&Entry> {
        self.latest.as_deref()
    }

    /// Oldest first.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.entries.iter().map(|entry| &**entry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::fixtures::{hitter, report, time, wide_hitter, window};

    fn of_minute(minute: i64, is_final: bool) -> Report {
        Report {
            window: Some(window(minute)),
            is_final,
            ..report(vec![wide_hitter("a", 100)])
        }
    }

    fn kept(reports: impl IntoIterator<Item = Report>, max_bytes: usize) -> Vec<(i64, bool)> {
        let mut history = History::default();
        for report in reports {
            history.add(Entry::new(report), max_bytes);
        }
        let minute = |at: Timestamp| at.duration_since(time(0)).as_mins();
        (history.entries())
            .map(|entry| (minute(entry.summary.at), entry.summary.is_final))
            .collect()
    }

    fn kept_of(reports: &[(i64, bool)]) -> Vec<(i64, bool)> {
        let reports = reports.iter().map(|&(at, last)| of_minute(at, last));
        kept(reports, usize::MAX)
    }

    #[test]
    fn each_window_keeps_its_last_report() {
        assert_eq!(
            kept_of(&[(0, false), (2, false), (0, true), (1, false), (1, true)]),
            [(0, true), (1, true), (2, false)]
        );
    }

    #[test]
    fn a_replay_drops_the_windows_that_it_will_count_again() {
        assert_eq!(
            kept_of(&[(0, true), (1, true), (2, true), (3, false), (1, false)]),
            [(0, true), (1, false)]
        );
    }

    #[test]
    fn a_changed_query_starts_afresh() {
        let mut changed = of_minute(1, true);
        changed.weight = None;
        assert_eq!(kept([of_minute(0, true), changed], usize::MAX), [(1, true)]);
    }

    #[test]
    fn the_oldest_go_when_there_are_too_many_or_they_are_too_large() {
        let reports = || (0..200).map(|minute| of_minute(minute, true));
        let newest = |count: i64| (200 - count..200).map(|at| (at, true)).collect::<Vec<_>>();
        let size = Entry::new(of_minute(0, true)).bytes;
        assert_eq!(kept(reports(), usize::MAX), newest(120));
        assert_eq!(kept(reports(), 3 * size + size / 2), newest(3));
        assert_eq!(kept(reports(), 0), newest(1));
    }

    #[test]
    fn keys_are_found_whatever_their_rank() {
        let weights = [("m", 9), ("z", 8), ("a", 7)];
        let entry = Entry::new(report(weights.map(|(k, n)| hitter(k, n, &[])).into()));
        for (key, count) in weights {
            assert_eq!(entry.standing(key).unwrap().count, count);
        }
        assert!(entry.standing("b").is_none());
    }
}
