//! The worker's metrics that follow its partitions.

use std::collections::BTreeSet;

use super::slot::Status;
use crate::engine::checkpoint::{Head, Source};
use crate::engine::{Tally, Usage};
use crate::kafka::Service;
use crate::metrics::{Labels, Metrics};

pub struct Gauges {
    /// The partitions that have series, which must go when they do.
    shown: BTreeSet<Source>,
}

impl Gauges {
    /// Starts the counters at zero, so that their first increase shows in a rate.
    pub fn new(service: &Service) -> Self {
        let metrics = &service.metrics;
        for query in &service.settings.queries {
            add_outcomes(metrics, &query.name, &Tally::default(), &Tally::default());
            for kind in ["interim", "final"] {
                metrics
                    .reports
                    .get_or_create(&labels(&query.name, "kind", kind))
                    .inc_by(0);
            }
        }
        for role in ["worker", "reporter"] {
            let labels = vec![("role", role.to_owned())];
            metrics
                .aborted_transactions
                .get_or_create(&labels)
                .inc_by(0);
        }
        Self {
            shown: BTreeSet::new(),
        }
    }

    /// `waiting_since` is for changes that have left the lanes but aren't committed.
    pub fn update(&mut self, service: &Service, statuses: &[Status], waiting_since: Option<i64>) {
        let (metrics, now) = (&service.metrics, crate::now_ms());
        let age = |time: Option<i64>| time.map_or(0.0, |time| (now - time).max(0) as f64 / 1000.0);
        let owned: BTreeSet<Source> = statuses.iter().map(|s| s.source.clone()).collect();
        for gone in self.shown.difference(&owned) {
            metrics.lag_records.remove(&partition_labels(gone));
            metrics
                .event_time_delay_seconds
                .remove(&partition_labels(gone));
        }
        self.shown = owned;
        for status in statuses {
            let labels = partition_labels(&status.source);
            metrics.lag_records.get_or_create(&labels).set(status.lag);
            (metrics.event_time_delay_seconds.get_or_create(&labels)).set(age(status.clock));
        }
        let changes = statuses.iter().filter_map(|status| status.changed_at);
        metrics
            .checkpoint_age_seconds
            .set(age(changes.chain(waiting_since).min()));

        for (index, query) in service.settings.queries.iter().enumerate() {
            let usages = statuses.iter().map(|status| status.usage[index]);
            let usage = usages.fold(Usage::default(), Usage::plus);
            let labels = vec![("query", query.name.clone())];
            metrics
                .sketch_counters
                .get_or_create(&labels)
                .set(usage.counters as i64);
            metrics
                .sketch_bytes
                .get_or_create(&labels)
                .set(usage.bytes as i64);
            metrics
                .sketch_error_ratio
                .get_or_create(&labels)
                .set(usage.error_ratio);
        }
    }
}

/// Adds the records between two checkpoints of a partition.
pub fn count_records(metrics: &Metrics, before: &Head, after: &Head) {
    let nothing = Tally::default();
    for query in &after.queries {
        let before = before.query(&query.id).map_or(&nothing, |old| &old.tally);
        add_outcomes(metrics, &query.name, before, &query.tally);
        for (reason, count) in &query.tally.invalid {
            let more = count - before.invalid.get(reason).unwrap_or(&0);
            let labels = labels(&query.name, "reason", reason);
            metrics.invalid_records.get_or_create(&labels).inc_by(more);
        }
    }
}

fn add_outcomes(metrics: &Metrics, query: &str, before: &Tally, after: &Tally) {
    for (outcome, more) in [
        ("counted", after.counted - before.counted),
        ("skipped", after.skipped - before.skipped),
        (
            "invalid",
            after.ignored().invalid - before.ignored().invalid,
        ),
        ("late", after.late - before.late),
    ] {
        metrics
            .records
            .get_or_create(&labels(query, "outcome", outcome))
            .inc_by(more);
    }
}

fn labels(query: &str, name: &'static str, value: &str) -> Labels {
    vec![("query", query.to_owned()), (name, value.to_owned())]
}

fn partition_labels(source: &Source) -> Labels {
    vec![
        ("topic", source.topic.to_string()),
        ("partition", source.partition.to_string()),
    ]
}
