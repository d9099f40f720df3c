//! Starts a rebalance when a group's assignment is stale.
//!
//! Kafka hands a returning static member its old assignment, whatever it now subscribes to and
//! however many partitions have been added meanwhile (KAFKA-12759). No client call asks for a
//! rebalance, so a temporary member joins the group and leaves it again.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::error::tolerate;
use super::membership::{Change, Membership};
use super::native::Member;
use super::service::Broker;
use super::{Service, reporter, worker};
use crate::config::KafkaSettings;
use crate::engine::TopicPartition;
use crate::failure::Failure;

const CHECK_INTERVAL: Duration = Duration::from_secs(15);
/// A group is also stable for a moment between the two rounds of a cooperative rebalance. So an
/// assignment is stale only if it is found so twice, this far apart.
const SECOND_LOOK: Duration = Duration::from_secs(2);
const LONGEST_VISIT: Duration = Duration::from_secs(60);

struct WatchedGroup<'a> {
    name: String,
    strategy: &'static str,
    topics: &'a [String],
    /// Whether this process's own share has yet to be found right. Only its first can be an old one.
    is_new_member: bool,
    suspected: Option<String>,
    next_check: Instant,
}

pub fn watch(service: &Arc<Service>) -> Result<(), Failure> {
    let settings = &service.settings;
    let group = |name, strategy, topics| WatchedGroup {
        name,
        strategy,
        topics,
        is_new_member: true,
        suspected: None,
        next_check: Instant::now(),
    };
    let state_topic = std::slice::from_ref(&settings.state.topic);
    let mut groups = [
        group(
            settings.kafka.group.clone(),
            worker::STRATEGY,
            &settings.input.topics[..],
        ),
        group(
            reporter::identity(&settings.kafka),
            reporter::STRATEGY,
            state_topic,
        ),
    ];
    while !service.stop.wait(Duration::from_millis(500)) {
        for group in groups.iter_mut().filter(|_| service.broker == Broker::Real) {
            if Instant::now() >= group.next_check {
                let pause = tolerate(group.check(service))?.unwrap_or(CHECK_INTERVAL);
                group.next_check = Instant::now() + pause;
            }
        }
    }
    Ok(())
}

impl WatchedGroup<'_> {
    /// Returns the time until the next check.
    fn check(&mut self, service: &Service) -> Result<Duration, Failure> {
        let suspected = self.suspected.take();
        let mut partitions = Vec::new();
        for topic in self.topics {
            partitions.extend(service.cluster.partitions(topic)?);
        }
        let Some(members) = service.cluster.members(&self.name)? else {
            return Ok(SECOND_LOOK);
        };
        let instance_id = &service.settings.kafka.instance_id;
        let own = (members.iter())
            .find(|member| instance_id.is_some() && member.instance_id == *instance_id);
        let own_fault = own.filter(|_| self.is_new_member);
        let own_fault = own_fault.and_then(|own| outdated_share(own, &members, self.topics));
        let fault = unowned(&partitions, &members).or(own_fault);
        if fault.is_some() && fault != suspected {
            self.suspected = fault;
            return Ok(SECOND_LOOK);
        }
        self.is_new_member &= own.is_none();
        if let Some(fault) = fault {
            tracing::warn!("in the group {}, {fault}; starting a rebalance", self.name);
            self.visit(service)?;
        }
        Ok(CHECK_INTERVAL)
    }

    /// The visitor subscribes to a topic that no other member does, so it takes no partition away.
    fn visit(&self, service: &Service) -> Result<(), Failure> {
        let kafka = KafkaSettings {
            instance_id: None,
            ..service.settings.kafka.clone()
        };
        let topic = std::slice::from_ref(&service.settings.output.topic);
        let visitor = Membership::join(&kafka, self.name.clone(), self.strategy, topic)?;
        let began = Instant::now();
        while began.elapsed() < LONGEST_VISIT && !service.stop.requested() {
            if let Some(change) = visitor.poll(Duration::from_millis(50))? {
                visitor.accept(&change);
                if matches!(change, Change::Assigned(_)) {
                    break;
                }
            }
        }
        Ok(())
    }
}

fn unowned(partitions: &[TopicPartition], members: &[Member]) -> Option<String> {
    let owned: BTreeSet<_> = members
        .iter()
        .flat_map(|member| &member.partitions)
        .collect();
    let unowned = TopicPartition::list(partitions.iter().filter(|p| !owned.contains(p)));
    (!unowned.is_empty()).then(|| format!("no replica has {unowned}"))
}

/// In a rolling upgrade that adds a topic, the first new replica gets all of it. The later ones
/// would then come back to shares that are too small.
fn outdated_share(own: &Member, members: &[Member], topics: &[String]) -> Option<String> {
    let is_read =
        |partition: &TopicPartition| topics.iter().any(|topic| **topic == *partition.topic);
    let share = |member: &Member| member.partitions.iter().filter(|p| is_read(p)).count();
    if share(own) < own.partitions.len() {
        return Some("this replica has partitions of a topic that it doesn't read".into());
    }
    (members.iter().any(|other| share(other) > share(own) + 1))
        .then(|| "this replica has less than its share of the partitions".into())
}
