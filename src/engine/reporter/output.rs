//! What the reporter asks its caller to commit.

use crate::engine::TopicPartition;
use crate::engine::state::{Folded, StateWrite};
use crate::report::{AlertEvent, Report};

/// The result of one step. Its reports, alerts and writes belong in one transaction.
#[derive(Default)]
pub struct Output {
    pub reports: Vec<Report>,
    pub alerts: Vec<AlertEvent>,
    pub writes: Vec<StateWrite>,
    pub folded: Vec<Folded>,
    /// The partitions that are still in format 1. There are no reports until they have moved.
    pub unmigrated: Vec<TopicPartition>,
    /// Whether more work is waiting, so that the next step should follow at once.
    pub more: bool,
}
