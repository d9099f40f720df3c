//! The metrics that follow the worker's partitions and sketches.

use std::collections::BTreeSet;

use super::consumer::Status;
use crate::engine::{RecordCounts, TopicPartition};
use crate::kafka::Service;
use crate::metrics::Labels;

pub struct Gauges {
    /// The partitions that have series, which must go when the partitions do.
    shown: BTreeSet<TopicPartition>,
}

impl Gauges {
    /// Starts the counters at zero, so that their first increase shows in a rate.
    pub fn new(service: &Service) -> Self {
        let metrics = &service.metrics;
        for query in &service.settings.queries {
            metrics.count_records(&query.name, 0, &RecordCounts::default());
            for kind in ["interim", "final"] {
                let labels = vec![("query", query.name.clone()), ("kind", kind.to_owned())];
                metrics.reports.get_or_create(&labels).inc_by(0);
            }
        }
        for role in ["worker", "reporter"] {
            let labels = vec![("role", role.to_owned())];
            (metrics.aborted_transactions.get_or_create(&labels)).inc_by(0);
        }
        Self {
            shown: BTreeSet::new(),
        }
    }

    /// `pending_since` is the oldest change that has left the consumers but isn't committed.
    pub fn update(&mut self, service: &Service, status: &Status, pending_since: Option<i64>) {
        let (metrics, now) = (&service.metrics, crate::now_ms());
        let age = |time: Option<i64>| time.map_or(0.0, |time| (now - time).max(0) as f64 / 1000.0);
        let owned: BTreeSet<_> = status.partitions.iter().map(|p| p.name.clone()).collect();
        for gone in self.shown.difference(&owned).map(partition_labels) {
            metrics.lag_records.remove(&gone);
            metrics.event_time_delay_seconds.remove(&gone);
        }
        self.shown = owned;
        let idle_timeout = service.plan.limits.idle_timeout;
        for partition in &status.partitions {
            let labels = partition_labels(&partition.name);
            let busy =
                (partition.time).filter(|(_, at)| partition.lag > 0 || now - at < idle_timeout);
            metrics
                .lag_records
                .get_or_create(&labels)
                .set(partition.lag);
            (metrics.event_time_delay_seconds.get_or_create(&labels))
                .set(age(busy.map(|(time, _)| time)));
        }
        let changes = status.partitions.iter().filter_map(|p| p.changed_at);
        (metrics.checkpoint_age_seconds).set(age(changes.chain(pending_since).min()));

        let of_reporter = service.reporter_usage();
        for (index, (query, usage)) in service
            .settings
            .queries
            .iter()
            .zip(&status.usage)
            .enumerate()
        {
            let usage = usage.plus(of_reporter.get(index).copied().unwrap_or_default());
            let labels = vec![("query", query.name.clone())];
            (metrics.sketch_counters.get_or_create(&labels)).set(usage.counters as i64);
            (metrics.sketch_bytes.get_or_create(&labels)).set(usage.bytes as i64);
            (metrics.sketch_error_ratio.get_or_create(&labels)).set(usage.error_ratio);
        }
    }
}

fn partition_labels(partition: &TopicPartition) -> Labels {
    vec![
        ("topic", partition.topic.to_string()),
        ("partition", partition.partition.to_string()),
    ]
}
