//! The gauges that come from the report topic and the alerts topic. They are set at each scrape.

use jiff::{SignedDuration, Timestamp};

use super::ReportCache;
use super::history::{Entry, History};
use crate::metrics::Metrics;

/// Beyond two windows, a final report is given this long to come.
const PATIENCE: SignedDuration = SignedDuration::from_secs(60);

pub fn update(cache: &ReportCache, metrics: &Metrics, now: Timestamp) {
    metrics.top_key_weight.clear();
    metrics.top_key_share_ratio.clear();
    for (name, history) in cache.histories() {
        let query = ("query", name.to_owned());
        if let Some(latest) = history.latest().map(|entry| entry.summary) {
            let labels = vec![query.clone()];
            (metrics.report_age_seconds.get_or_create(&labels)).set(latest.age_seconds(now));
            (metrics.report_complete.get_or_create(&labels)).set(latest.complete.into());
        }
        let Some(entry) = current(&history, now) else {
            continue;
        };
        for (key, standing) in entry.heaviest(cache.top_keys) {
            let labels = vec![query.clone(), ("key", key.to_string())];
            let weight = standing.count as f64 / entry.scale;
            metrics.top_key_weight.get_or_create(&labels).set(weight);
            (metrics.top_key_share_ratio.get_or_create(&labels)).set(standing.share);
        }
    }
    let alerts = cache.alerts();
    for rule in &cache.rules {
        let firing = alerts
            .firing
            .iter()
            .filter(|event| event.alert == rule.name);
        let labels = vec![("alert", rule.name.clone())];
        (metrics.alerts_firing.get_or_create(&labels)).set(firing.count() as i64);
    }
}

/// The report whose keys are heavy now. An interim one on a window would make the gauge fall at
/// each window's start, and an old one would hide that the later windows were empty.
fn current(history: &History, now: Timestamp) -> Option<&Entry> {
    let entry = (history.entries()).rfind(|x| x.summary.is_final || x.summary.window.is_none())?;
    let age = now.duration_since(entry.summary.emitted_at);
    let limit = (entry.summary.window).map(|x| x.end.duration_since(x.start) * 2 + PATIENCE);
    limit.is_none_or(|limit| age <= limit).then_some(entry)
}
