//! Connects the service to the HTTP server, which know nothing of each other.

use std::sync::Arc;
use std::sync::mpsc::Sender;

use crate::http::{Health, ReportCache};
use crate::kafka::Observer;
use crate::report::{AlertEvent, Report};

/// What a replica reads back from the group's topics.
pub enum Published {
    Report(Box<Report>),
    Alert(Box<AlertEvent>),
}

/// Passes what the service hears on to the HTTP server.
pub struct HttpObserver {
    pub cache: Arc<ReportCache>,
    pub health: Arc<Health>,
    pub subscriber: Option<Sender<Published>>,
}

impl Observer for HttpObserver {
    fn beat(&self) {
        self.health.beat();
    }

    fn set_ready(&self, ready: bool) {
        self.health.set_ready(ready);
    }

    fn publish(&self, report: Report) {
        if let Some(subscriber) = &self.subscriber {
            _ = subscriber.send(Published::Report(report.clone().into()));
        }
        self.cache.publish(report);
    }

    fn publish_earlier(&self, report: Report) -> bool {
        self.cache.publish_earlier(report)
    }

    fn publish_alert(&self, event: AlertEvent) {
        if let Some(subscriber) = &self.subscriber {
            _ = subscriber.send(Published::Alert(event.clone().into()));
        }
        self.cache.publish_alert(event);
    }

    fn set_lag(&self, records: u64) {
        self.cache.set_lag(records);
    }
}
