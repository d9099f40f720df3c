//! Prometheus metrics. Labels come from the configuration and from Kafka. Only those of the opt-in
//! top keys come from the data.
//!
//! Each is exposed as `chh_<field>`, and a counter as `chh_<field>_total`.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::engine::RecordCounts;

/// Pairs of label name and value.
pub type Labels = Vec<(&'static str, String)>;
pub type FloatGauge = Gauge<f64, AtomicU64>;

pub struct Metrics {
    /// By `query` and `outcome`: counted, skipped, invalid or late.
    pub records: Family<Labels, Counter>,
    /// By `query` and `reason`.
    pub invalid_records: Family<Labels, Counter>,
    pub dead_letters: Counter,
    /// Offsets not yet read, by `topic` and `partition`.
    pub lag_records: Family<Labels, Gauge>,
    /// The wall clock minus the event-time clock, by `topic` and `partition`; 0 when idle.
    pub event_time_delay_seconds: Family<Labels, FloatGauge>,
    pub assigned_partitions: Gauge,
    /// By `query`, over the partitions owned.
    pub sketch_counters: Family<Labels, Gauge>,
    /// By `query`.
    pub sketch_bytes: Family<Labels, Gauge>,
    /// The most by which a primary's count may be off, as a share of the total, by `query`.
    pub sketch_error_ratio: Family<Labels, FloatGauge>,
    pub checkpoints: Counter,
    /// Before compression.
    pub checkpoint_bytes: Counter,
    pub checkpoint_duration_seconds: Histogram,
    /// How long changes have waited for a checkpoint; 0 when there are none.
    pub checkpoint_age_seconds: FloatGauge,
    /// How long this replica's oldest delta has waited for the reporter.
    pub delta_wait_seconds: FloatGauge,
    /// Partitions restored.
    pub restores: Counter,
    pub restore_duration_seconds: Histogram,
    pub rebalances: Counter,
    /// By `role`: worker or reporter.
    pub aborted_transactions: Family<Labels, Counter>,
    pub registry_errors: Counter,
    /// By `setting`: 1 while a look-up's file is unusable.
    pub lookup_stale: Family<Labels, Gauge>,
    /// By `query` and `kind`: interim or final.
    pub reports: Family<Labels, Counter>,
    /// Time since the newest report on the report topic, by `query`; the same on every replica.
    pub report_age_seconds: Family<Labels, FloatGauge>,
    /// 1 if the newest report on the report topic is complete, by `query`.
    pub report_complete: Family<Labels, Gauge>,
    /// 1 on the replica that reports.
    pub reporter: Gauge,
    /// By `query` and `key`.
    pub top_key_weight: Family<Labels, FloatGauge>,
    /// By `query` and `key`.
    pub top_key_share_ratio: Family<Labels, FloatGauge>,
    /// By `alert`, from the alerts topic; the same on every replica.
    pub alerts_firing: Family<Labels, Gauge>,
    /// By `receiver` and `outcome`: delivered, failed or skipped.
    notifications: Family<Labels, Counter>,
    /// By `receiver`.
    notification_delay_seconds: Family<Labels, FloatGauge>,
    registry: Registry,
}

impl Metrics {
    /// The media type of [`Metrics::encode`]'s text.
    pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("chh");
        let r = &mut registry;
        let build: Family<Labels, Gauge> = add(r, "build_info", "1, with the version as a label");
        build
            .get_or_create(&vec![("version", env!("CARGO_PKG_VERSION").to_owned())])
            .set(1);
        Self {
            records: add(r, "records", "Records read, by query and outcome"),
            invalid_records: add(r, "invalid_records", "Invalid records, by query and reason"),
            dead_letters: add(
                r,
                "dead_letters",
                "Messages copied to the dead-letter topic",
            ),
            lag_records: add(
                r,
                "lag_records",
                "Offsets not yet read in a partition that this replica owns",
            ),
            event_time_delay_seconds: add(
                r,
                "event_time_delay_seconds",
                "How far a partition's event time is behind the wall clock; 0 when idle",
            ),
            assigned_partitions: add(
                r,
                "assigned_partitions",
                "Input partitions that this replica owns",
            ),
            sketch_counters: add(r, "sketch_counters", "Counters in this replica's sketches"),
            sketch_bytes: add(r, "sketch_bytes", "Memory held by this replica's sketches"),
            sketch_error_ratio: add(
                r,
                "sketch_error_ratio",
                "The most by which a primary's count may be off, as a share of the total",
            ),
            checkpoints: add(r, "checkpoints", "Checkpoints committed"),
            checkpoint_bytes: add(
                r,
                "checkpoint_bytes",
                "Bytes of checkpoints written, before compression",
            ),
            checkpoint_duration_seconds: add_timer(
                r,
                "checkpoint_duration_seconds",
                "Time taken to write and commit a checkpoint",
            ),
            checkpoint_age_seconds: add(
                r,
                "checkpoint_age_seconds",
                "How long changes have waited for a checkpoint; 0 when there are none",
            ),
            delta_wait_seconds: add(
                r,
                "delta_wait_seconds",
                "How long this replica's oldest delta has waited for the reporter",
            ),
            restores: add(r, "restores", "Partitions restored"),
            restore_duration_seconds: add_timer(
                r,
                "restore_duration_seconds",
                "Time taken to restore newly assigned partitions",
            ),
            rebalances: add(r, "rebalances", "Changes to this replica's partitions"),
            aborted_transactions: add(r, "aborted_transactions", "Transactions aborted, by role"),
            registry_errors: add(
                r,
                "registry_errors",
                "Failed requests to the schema registry",
            ),
            lookup_stale: add(
                r,
                "lookup_stale",
                "1 while a look-up's file is unusable, so that its old contents are in use",
            ),
            reports: add(
                r,
                "reports",
                "Reports that this replica wrote, by query and kind",
            ),
            report_age_seconds: add(
                r,
                "report_age_seconds",
                "Time since the newest report on the report topic",
            ),
            report_complete: add(
                r,
                "report_complete",
                "1 if the newest report on the report topic is complete",
            ),
            reporter: add(r, "reporter", "1 on the replica that writes reports"),
            top_key_weight: add(
                r,
                "top_key_weight",
                "The weight of one of a query's heaviest keys",
            ),
            top_key_share_ratio: add(r, "top_key_share_ratio", "That key's share of the total"),
            alerts_firing: add(r, "alerts_firing", "The firing alerts of a rule"),
            notifications: add(
                r,
                "notifications",
                "Attempts to deliver alerts, by receiver and outcome",
            ),
            notification_delay_seconds: add(
                r,
                "notification_delay_seconds",
                "The age of the event that a receiver is failing to take",
            ),
            registry,
        }
    }

    /// Adds `counted` records, and the records of `counts` that were not counted.
    pub fn count_records(&self, query: &str, counted: u64, counts: &RecordCounts) {
        let labels =
            |name, value: &str| vec![("query", query.to_owned()), (name, value.to_owned())];
        let ignored = counts.ignored();
        for (outcome, records) in [
            ("counted", counted),
            ("skipped", ignored.skipped),
            ("invalid", ignored.invalid),
            ("late", ignored.late),
        ] {
            (self.records.get_or_create(&labels("outcome", outcome))).inc_by(records);
        }
        for (reason, records) in &counts.invalid {
            (self
                .invalid_records
                .get_or_create(&labels("reason", reason)))
            .inc_by(*records);
        }
    }

    /// Notes a worker's delta or the reporter's checkpoint.
    pub fn count_checkpoint(&self, bytes: usize, duration: Duration) {
        let seconds = duration.as_secs_f64();
        self.checkpoints.inc();
        self.checkpoint_bytes.inc_by(bytes as u64);
        self.checkpoint_duration_seconds.observe(seconds);
        tracing::debug!(bytes, seconds, "checkpoint committed");
    }

    pub fn count_abort(&self, role: &str) {
        let labels = vec![("role", role.to_owned())];
        self.aborted_transactions.get_or_create(&labels).inc();
    }

    /// Starts a receiver's series at 0, so that Prometheus sees their first increase.
    pub fn add_receiver(&self, receiver: &str) {
        for outcome in ["delivered", "failed", "skipped"] {
            self.notifications_of(receiver, outcome);
        }
        self.set_notification_delay(receiver, Duration::ZERO);
    }

    pub fn count_notification(&self, receiver: &str, outcome: &str) {
        self.notifications_of(receiver, outcome).inc();
    }

    fn notifications_of(&self, receiver: &str, outcome: &str) -> Counter {
        let labels = vec![
            ("receiver", receiver.to_owned()),
            ("outcome", outcome.to_owned()),
        ];
        self.notifications.get_or_create(&labels).clone()
    }

    pub fn set_notification_delay(&self, receiver: &str, delay: Duration) {
        let labels = vec![("receiver", receiver.to_owned())];
        (self.notification_delay_seconds.get_or_create(&labels)).set(delay.as_secs_f64());
    }

    /// Every metric, in the OpenMetrics text format.
    pub fn encode(&self) -> String {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry)
            .expect("writing to a String does not fail");
        text
    }
}

impl Default for Metrics {
    fn default() -> Self {
        Self::new()
    }
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

/// A histogram of durations from 5 ms to 82 s.
fn add_timer(registry: &mut Registry, name: &str, help: &str) -> Histogram {
    let histogram = Histogram::new(exponential_buckets(0.005, 2.0, 15));
    registry.register(name, help, histogram.clone());
    histogram
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn updates_show_under_the_documented_names() {
        let metrics = Metrics::new();
        let labels = vec![
            ("query", "a\"b\n".to_owned()),
            ("outcome", "late".to_owned()),
        ];
        metrics.records.get_or_create(&labels).inc_by(7);
        metrics.checkpoint_duration_seconds.observe(0.25);
        metrics.checkpoint_age_seconds.set(1.5);
        metrics.reporter.set(1);

        let text = metrics.encode();
        for line in [
            r#"chh_records_total{query="a\"b\n",outcome="late"} 7"#,
            "chh_checkpoint_duration_seconds_sum 0.25",
            "chh_restore_duration_seconds_count 0",
            "chh_checkpoint_age_seconds 1.5",
            "chh_checkpoints_total 0",
            "chh_reporter 1",
        ] {
            assert!(
                text.lines().any(|found| found == line),
                "no {line} in {text}"
            );
        }
        assert!(text.ends_with("# EOF\n"));
    }
}
