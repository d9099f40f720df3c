//! Prometheus metrics. Labels come from the configuration and from Kafka, never from the data.
//!
//! Each is exposed as `chh_<field>`, and a counter as `chh_<field>_total`.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;

/// Pairs of label name and value.
pub type Labels = Vec<(&'static str, String)>;
pub type FloatGauge = Gauge<f64, AtomicU64>;

pub struct Metrics {
    /// By `query` and `outcome`: counted, skipped, invalid or late. Grows as checkpoints commit.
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
    /// Partitions restored.
    pub restores: Counter,
    pub restore_duration_seconds: Histogram,
    pub rebalances: Counter,
    /// By `role`: worker or reporter.
    pub aborted_transactions: Family<Labels, Counter>,
    pub registry_errors: Counter,
    /// By `query` and `kind`: interim or final.
    pub reports: Family<Labels, Counter>,
    /// Time since the newest report on the report topic, by `query`; the same on every replica.
    pub report_age_seconds: Family<Labels, FloatGauge>,
    /// 1 if the newest report on the report topic is complete, by `query`.
    pub report_complete: Family<Labels, Gauge>,
    /// 1 on the replica that reports.
    pub reporter: Gauge,
}
