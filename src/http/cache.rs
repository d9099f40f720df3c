//! What a replica knows of the whole group: the recent reports, the alerts and the lag.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::history::{Entry, History};
use crate::config::Settings;
use crate::engine::AlertLog;
use crate::report::{AlertEvent, Report};
use crate::sync::lock;

/// Shared equally by the queries.
const HISTORY_BYTES: usize = 32 << 20;

/// An older figure would pass an outage off as being caught up.
const LAG_LIFETIME: Duration = Duration::from_secs(60);

/// The service's monitors write to it and the HTTP handlers read it, for the life of the process.
/// It holds only what was read back from the topics, so every replica shows the same.
pub struct ReportCache {
    histories: BTreeMap<String, Mutex<History>>,
    interval: Duration,
    lag: Mutex<Option<(u64, Instant)>>,
    pub(super) rules: Vec<Rule>,
    alerts: Mutex<AlertLog>,
    /// The setting `metrics.top_keys`.
    pub(super) top_keys: usize,
}

#[derive(serde::Serialize)]
pub(super) struct Rule {
    pub name: String,
    query: String,
    when: String,
}

impl ReportCache {
    pub fn new(settings: &Settings) -> Self {
        let rules = settings.alerts.iter().map(|rule| Rule {
            name: rule.name.clone(),
            query: rule.query.clone(),
            when: rule.when.text().to_owned(),
        });
        Self {
            histories: (settings.queries.iter())
                .map(|query| (query.name.clone(), Mutex::default()))
                .collect(),
            interval: settings.output.interval,
            lag: Mutex::new(None),
            rules: rules.collect(),
            alerts: Mutex::default(),
            top_keys: settings.top_keys,
        }
    }

    /// Takes a whole report. Those of other queries, which may share the topic, are dropped.
    pub fn publish(&self, report: Report) {
        if let Some(history) = self.histories.get(&report.query) {
            let entry = Entry::new(report);
            lock(history).add(entry, HISTORY_BYTES / self.histories.len());
        }
    }

    /// Takes a report from before the start. Returns whether its query has room for earlier ones.
    pub fn publish_earlier(&self, report: Report) -> bool {
        self.histories.get(&report.query).is_some_and(|history| {
            let entry = Entry::new(report);
            lock(history).add_earlier(entry, HISTORY_BYTES / self.histories.len())
        })
    }

    pub fn publish_alert(&self, event: AlertEvent) {
        self.alerts().push(event);
    }

    pub(super) fn alerts(&self) -> MutexGuard<'_, AlertLog> {
        lock(&self.alerts)
    }

    /// The lag of the whole group. It counts as unknown unless it is set again within a minute.
    pub fn set_lag(&self, records: u64) {
        *lock(&self.lag) = Some((records, Instant::now()));
    }

    pub(super) fn lag(&self, now: Instant) -> Option<u64> {
        let (records, measured) = (*lock(&self.lag))?;
        (now.saturating_duration_since(measured) < LAG_LIFETIME).then_some(records)
    }

    pub(super) fn interval(&self) -> Duration {
        self.interval
    }

    /// A copy, which shares the reports themselves.
    pub(super) fn history(&self, query: &str) -> Option<History> {
        (self.histories.get(query)).map(|history| lock(history).clone())
    }

    /// Sorted by name.
    pub(super) fn histories(&self) -> impl Iterator<Item = (&str, History)> {
        (self.histories.iter()).map(|(name, history)| (name.as_str(), lock(history).clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lag_is_unknown_at_first_and_when_it_is_old() {
        let cache = ReportCache::new(
            &crate::config::from_toml("queries.q = { primary = 'a', secondary = 'b' }").unwrap(),
        );
        let before = Instant::now();
        assert_eq!(cache.lag(before), None);
        cache.set_lag(7);
        assert_eq!(cache.lag(before), Some(7));
        assert_eq!(cache.lag(Instant::now() + LAG_LIFETIME), None);
    }
}
