//! What the threads of `chh run` share.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use super::cluster::{Cluster, Offsets, persist};
use super::offset_metadata::OffsetMetadata;
use super::topics::{self, Limits};
use super::{Stop, assignment, backfill, monitor, reporter, worker};
use crate::config::Settings;
use crate::engine::{Plan, Usage};
use crate::failure::Failure;
use crate::metrics::Metrics;
use crate::report::{AlertEvent, Report};
use crate::sync::lock;

/// One replica. [`Service::connect`] prepares the topics, and then each of [`Service::TASKS`] runs
/// on its own thread until it has no more to do or `stop` is requested. The tasks share little but Kafka.
pub struct Service {
    pub(super) settings: Settings,
    pub(super) plan: Arc<Plan>,
    pub(super) cluster: Cluster,
    pub(super) limits: Limits,
    pub(super) metrics: Arc<Metrics>,
    pub(super) observer: Arc<dyn Observer>,
    pub(super) stop: Stop,
    pub(super) broker: Broker,
    state_topic_id: Option<String>,
    /// The offset in the state topic below which a reporter is known to have folded all deltas.
    folded_until: AtomicI64,
    /// For each query, the panes that this replica holds as the reporter.
    reporter_usage: Mutex<Vec<Usage>>,
}

/// Hears how the service is doing.
pub trait Observer: Send + Sync {
    /// The worker's loop has turned.
    fn beat(&self);
    fn set_ready(&self, ready: bool);
    /// A report is on the report topic, whichever replica wrote it.
    fn publish(&self, report: Report);
    /// The same for a report from before the start, in any order. Returns whether the query's history
    /// has room for still earlier ones.
    fn publish_earlier(&self, report: Report) -> bool;
    /// An event is on the alerts topic.
    fn publish_alert(&self, event: AlertEvent);
    /// The offsets that the whole group has yet to checkpoint.
    fn set_lag(&self, records: u64);
}

#[derive(Clone, Copy, PartialEq)]
pub enum Broker {
    Real,
    /// It can neither make topics nor describe them.
    Embedded,
}

/// Blocks until the service is asked to stop, or fails for good.
pub type Task = fn(&Arc<Service>) -> Result<(), Failure>;

impl Service {
    /// Each needs a thread of its own.
    pub const TASKS: [Task; 7] = [
        worker::run,
        reporter::run,
        assignment::watch,
        monitor::reports,
        monitor::alerts,
        monitor::lag,
        backfill::run,
    ];

    pub fn connect(
        settings: Settings,
        broker: Broker,
        metrics: Arc<Metrics>,
        observer: Arc<dyn Observer>,
        stop: Stop,
    ) -> Result<Arc<Self>, Failure> {
        // Some clients are made only when this replica becomes the reporter, which is too late.
        super::check_properties(&settings.kafka)?;
        let cluster = Cluster::connect(&settings.kafka, Offsets::Latest, &stop)?;
        let (limits, state_topic_id) = match broker {
            Broker::Real => (
                topics::prepare(&settings, &cluster, &stop)?,
                persist(settings.kafka.connect_timeout, &stop, || {
                    cluster.topic_id(&settings.state.topic)
                })?,
            ),
            Broker::Embedded => (Limits::configured(&settings.kafka), None),
        };
        Ok(Arc::new(Self {
            plan: Arc::new(Plan::new(&settings)),
            settings,
            cluster,
            limits,
            metrics,
            observer,
            stop,
            broker,
            state_topic_id,
            folded_until: AtomicI64::new(0),
            reporter_usage: Mutex::default(),
        }))
    }

    /// What to commit with an offset. It is `None` if topics have no ids, because the next owner
    /// could then not tell that the state topic is still the same, and must read it.
    pub(super) fn offset_metadata(
        &self,
        topic_id: Option<&str>,
        offset: i64,
    ) -> Option<OffsetMetadata> {
        let state_id = self.state_topic_id.as_deref()?;
        Some(OffsetMetadata::of_delta(
            &self.plan, state_id, topic_id, offset,
        ))
    }

    pub(super) fn folded_until(&self) -> i64 {
        self.folded_until.load(Ordering::Relaxed)
    }

    pub(super) fn set_folded_until(&self, offset: i64) {
        self.folded_until.fetch_max(offset, Ordering::Relaxed);
    }

    pub(super) fn reporter_usage(&self) -> Vec<Usage> {
        lock(&self.reporter_usage).clone()
    }

    pub(super) fn set_reporter_usage(&self, usage: Vec<Usage>) {
        *lock(&self.reporter_usage) = usage;
    }

    /// `None` if the broker doesn't tell.
    pub(super) fn topic_id(&self, topic: &str) -> Result<Option<String>, Failure> {
        match self.broker {
            Broker::Real => self.cluster.topic_id(topic),
            Broker::Embedded => Ok(None),
        }
    }
}
