//! Elects one replica as the reporter. Start with [`run`]; `leader` is the loop of the one elected,
//! and `delivery` notifies the receivers of alerts.
//!
//! The election only picks who tries. A second reporter is harmless because all use one
//! transactional id, and each reads the state only after it has taken that id over.

mod delivery;
mod leader;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use self::leader::write_alerts;
use super::Service;
use super::error::tolerate;
use super::membership::{Change, Membership};
use crate::config::KafkaSettings;
use crate::engine::TopicPartition;
use crate::engine::state::LOG_PARTITION;
use crate::failure::Failure;
use crate::sync::lock;

pub const STRATEGY: &str = "range";

/// How often a follower asks how far the reporter has come.
const POSITION_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Leader,
    /// The group is rebalancing. Most often the same replica wins, so it keeps what it has read.
    Undecided,
    Follower,
}

/// This replica's part in the group `<group>-reporter`, which subscribes to the state topic. The
/// member that is assigned the partition with the deltas leads, and commits its place in that
/// partition as the group's offset.
struct Election<'a> {
    service: &'a Arc<Service>,
    membership: Membership,
    log_partition: TopicPartition,
    role: Mutex<Role>,
}

/// The name of the election's group, and the transactional id.
pub fn identity(kafka: &KafkaSettings) -> String {
    format!("{}-reporter", kafka.group)
}

pub fn run(service: &Arc<Service>) -> Result<(), Failure> {
    let (kafka, topic) = (&service.settings.kafka, &service.settings.state.topic);
    let election = Election {
        service,
        membership: Membership::join(
            kafka,
            identity(kafka),
            STRATEGY,
            std::slice::from_ref(topic),
        )?,
        log_partition: TopicPartition::new(topic, LOG_PARTITION),
        role: Mutex::new(Role::Follower),
    };
    std::thread::scope(|scope| {
        let leader = scope.spawn(|| election.lead_whenever_elected());
        let outcome = election.campaign(|| leader.is_finished());
        service.stop.request();
        let led = leader.join();
        outcome.and(led.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

impl Election<'_> {
    fn campaign(&self, is_over: impl Fn() -> bool) -> Result<(), Failure> {
        while !is_over() {
            let Some(change) = self.membership.poll(Duration::from_millis(50))? else {
                continue;
            };
            let role = match &change {
                Change::Assigned(won) if won.contains(&self.log_partition) => Role::Leader,
                Change::Revoked(_) => Role::Undecided,
                Change::Assigned(_) | Change::Lost(_) => Role::Follower,
            };
            *lock(&self.role) = role;
            (self.service.metrics.reporter).set((role == Role::Leader).into());
            self.membership.accept(&change);
        }
        Ok(())
    }

    fn role(&self) -> Role {
        *lock(&self.role)
    }

    fn lead_whenever_elected(&self) -> Result<(), Failure> {
        let stop = &self.service.stop;
        let mut position_read_at = Instant::now();
        while !stop.wait(Duration::from_millis(50)) {
            if self.role() == Role::Leader {
                let outcome = leader::run_as_leader(self);
                self.service.set_reporter_usage(Vec::new());
                if !stop.requested() && tolerate(outcome)?.is_none() {
                    stop.wait(Duration::from_millis(500));
                }
            } else if position_read_at.elapsed() > POSITION_INTERVAL {
                self.read_position();
                position_read_at = Instant::now();
            }
        }
        Ok(())
    }

    /// Learns how far any reporter has folded. Nothing's correctness depends on it.
    fn read_position(&self) {
        if let Some(offset) = self.membership.committed(&self.log_partition) {
            self.service.set_folded_until(offset);
        }
    }
}
