//! What the threads of `chh run` share.

use std::sync::Arc;

use anyhow::Result;

use super::cluster::{Cluster, Offsets};
use super::topics::{self, Limits};
use super::{Stop, monitor, reporter, worker};
use crate::config::Settings;
use crate::engine::Plan;
use crate::metrics::Metrics;
use crate::report::Report;

pub struct Service {
    pub(super) settings: Settings,
    pub(super) plan: Arc<Plan>,
    pub(super) cluster: Cluster,
    pub(super) limits: Limits,
    pub(super) metrics: Arc<Metrics>,
    pub(super) observer: Arc<dyn Observer>,
    pub(super) stop: Stop,
    broker: Broker,
}

/// Hears how the service is doing.
pub trait Observer: Send + Sync {
    /// The worker's loop has turned.
    fn beat(&self);
    fn set_ready(&self, ready: bool);
    /// A report is on the report topic, whichever replica wrote it.
    fn publish(&self, report: Report);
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
pub type Task = fn(&Arc<Service>) -> Result<()>;

impl Service {
    /// Each needs a thread of its own.
    pub const TASKS: [Task; 4] = [worker::run, reporter::run, monitor::reports, monitor::lag];

    pub fn connect(
        settings: Settings,
        broker: Broker,
        metrics: Arc<Metrics>,
        observer: Arc<dyn Observer>,
        stop: Stop,
    ) -> Result<Arc<Self>> {
        let cluster = Cluster::connect(&settings.kafka, Offsets::Latest, &stop)?;
        let limits = match broker {
            Broker::Real => topics::prepare(&settings, &cluster, &stop)?,
            Broker::Embedded => Limits::configured(&settings.kafka),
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
        }))
    }

    /// `None` if the broker doesn't tell.
    pub(super) fn topic_id(&self, topic: &str) -> Result<Option<String>> {
        match self.broker {
            Broker::Real => self.cluster.topic_id(topic),
            Broker::Embedded => Ok(None),
        }
    }
}
