//! What a reader of the alerts topic knows, in bounded memory.

use std::collections::VecDeque;

use crate::report::{AlertEvent, AlertStatus};

/// Only a topic that several groups share, or that lost resolved events, gets near this.
const MAX_FIRING: usize = 5000;
const MAX_RESOLVED: usize = 100;

/// [`push`](Self::push) it the topic's events in order. Both lists are newest first.
#[derive(Default, serde::Serialize)]
pub struct AlertLog {
    pub firing: VecDeque<AlertEvent>,
    /// The last alerts that were resolved.
    pub resolved: VecDeque<AlertEvent>,
}

impl AlertLog {
    pub fn push(&mut self, event: AlertEvent) {
        self.firing.retain(|fired| fired.id != event.id);
        let (list, limit) = match event.status {
            AlertStatus::Firing => (&mut self.firing, MAX_FIRING),
            AlertStatus::Resolved => (&mut self.resolved, MAX_RESOLVED),
        };
        list.push_front(event);
        list.truncate(limit);
    }
}
