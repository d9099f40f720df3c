//! Membership of a consumer group, for its assignments and its fencing alone.
//!
//! The member fetches nothing. So no record can come before its partition's offset is known, and
//! a backlog can't keep the member from polling.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{
    BaseConsumer, CommitMode, Consumer, ConsumerContext, ConsumerGroupMetadata, RebalanceProtocol,
};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientConfig, ClientContext, Offset, TopicPartitionList};

use super::client::{self, LogContext};
use super::error::explain;
use super::native::{self, LoggedIn};
use crate::config::KafkaSettings;
use crate::engine::TopicPartition;
use crate::failure::Failure;
use crate::sync::lock;

/// Poll it regularly, and accept each change that it returns. Dropping it leaves the group, unless
/// the member is static.
pub struct Membership {
    consumer: LoggedIn<BaseConsumer<Events>>,
    group: String,
}

pub enum Change {
    Assigned(Vec<TopicPartition>),
    /// Offsets can still be committed, until the change is accepted.
    Revoked(Vec<TopicPartition>),
    /// Another member may have them already.
    Lost(Vec<TopicPartition>),
}

/// What a transaction needs to be fenced by the group.
pub struct GroupMetadata {
    pub member: String,
    pub metadata: Arc<ConsumerGroupMetadata>,
}

#[derive(Default)]
struct Events {
    log: LogContext,
    changes: Mutex<VecDeque<Change>>,
    is_leaving: AtomicBool,
}

impl Membership {
    /// `strategy` is librdkafka's `partition.assignment.strategy`.
    pub fn join(
        kafka: &KafkaSettings,
        group: String,
        strategy: &str,
        topics: &[String],
    ) -> Result<Self, Failure> {
        let config = configure(kafka, &group, strategy);
        let consumer: LoggedIn<BaseConsumer<Events>> =
            client::create(kafka, &config, Events::default())?;
        let topics: Vec<&str> = topics.iter().map(String::as_str).collect();
        (consumer.subscribe(&topics))
            .map_err(|e| explain(&e, format!("join the group {group}")))?;
        Ok(Self { consumer, group })
    }

    /// The group waits until a change has been passed to [`Membership::accept`].
    pub fn poll(&self, timeout: Duration) -> Result<Option<Change>, Failure> {
        if let Some(Err(error)) = self.consumer.poll(timeout)
            && let fatal @ Failure::Fatal(_) =
                explain(&error, format!("join the group {}", self.group))
        {
            return Err(fatal);
        }
        match self.consumer.client().fatal_error() {
            Some((Code::FencedInstanceId, _)) => Err(Failure::fatal(format!(
                "another process has joined the group {} with the same kafka.instance_id; give \
                     each replica its own",
                self.group
            ))),
            Some((_, reason)) => Err(Failure::fatal(format!(
                "cannot stay in the group {}: {reason}",
                self.group
            ))),
            None => Ok(self.consumer.context().next_change()),
        }
    }

    pub fn accept(&self, change: &Change) {
        answer(&self.consumer, change);
    }

    /// The group's offset in a partition; `None` if it has none or the brokers don't answer.
    pub fn committed(&self, partition: &TopicPartition) -> Option<i64> {
        let mut list = TopicPartitionList::new();
        list.add_partition(&partition.topic, partition.partition);
        let answer = self
            .consumer
            .committed_offsets(list, Duration::from_secs(1));
        match answer.ok()?.elements().first()?.offset() {
            Offset::Offset(offset) => Some(offset),
            _ => None,
        }
    }

    /// Commits an offset outside any transaction, and doesn't say whether that worked.
    pub fn commit_in_background(&self, partition: &TopicPartition, offset: i64) {
        let mut list = TopicPartitionList::new();
        _ = (list.add_partition_offset(
            &partition.topic,
            partition.partition,
            Offset::Offset(offset),
        ))
        .and_then(|()| self.consumer.commit(&list, CommitMode::Async));
    }

    /// `None` while outside the group, because a commit with no member id bypasses fencing.
    pub fn group_metadata(&self) -> Option<GroupMetadata> {
        let before = native::generation(self.consumer.client())?;
        let metadata = Arc::new(self.consumer.group_metadata()?);
        let after = native::generation(self.consumer.client())?;
        (before == after).then_some(GroupMetadata {
            member: after.member,
            metadata,
        })
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        // Closing waits for an answer to every change.
        let events = self.consumer.context();
        events.is_leaving.store(true, Ordering::Relaxed);
        while let Some(change) = events.next_change() {
            self.accept(&change);
        }
    }
}

pub fn configure(kafka: &KafkaSettings, group: &str, strategy: &str) -> ClientConfig {
    let session = client::session_timeout_ms(kafka);
    // A rebalance waits this long for a member that doesn't answer. After an unlucky restart,
    // Kafka 4.4 waits so for members whose sessions have long expired.
    let poll_interval = client::transaction_timeout_ms(kafka)
        .saturating_mul(3)
        .clamp(60_000, 900_000);
    // Member ids begin with the client id, and the range strategy sorts by them. So a
    // newcomer doesn't depose the reporter.
    let client_id = format!("chh-{:013}", crate::now_ms());
    let mut config = client::configure(
        kafka,
        &[
            ("client.id", &client_id),
            ("session.timeout.ms", &session.to_string()),
            (
                "heartbeat.interval.ms",
                &(session / 10).clamp(1, 1000).to_string(),
            ),
            (
                "max.poll.interval.ms",
                &session.max(poll_interval).to_string(),
            ),
            // This is how soon new partitions are noticed.
            ("topic.metadata.refresh.interval.ms", "5000"),
        ],
    );
    config.set("group.id", group);
    config.set("group.protocol", "classic");
    config.set("partition.assignment.strategy", strategy);
    config.set("enable.auto.commit", "false");
    if let Some(instance) = &kafka.instance_id {
        config.set("group.instance.id", instance);
    }
    config
}

fn answer(consumer: &BaseConsumer<Events>, change: &Change) {
    let nothing = TopicPartitionList::new();
    let is_cooperative = matches!(
        consumer.rebalance_protocol(),
        RebalanceProtocol::Cooperative
    );
    let outcome = match (change, is_cooperative) {
        (Change::Assigned(_), true) => consumer.incremental_assign(&nothing),
        (Change::Assigned(_), false) => consumer.assign(&nothing),
        (_, true) => consumer.incremental_unassign(&nothing),
        (_, false) => consumer.unassign(),
    };
    if let Err(error) = outcome {
        tracing::debug!("a rebalance was overtaken: {error}");
    }
}

impl Events {
    fn next_change(&self) -> Option<Change> {
        lock(&self.changes).pop_front()
    }
}

impl ClientContext for Events {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.log.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.log.error(error, reason);
    }
}

impl ConsumerContext for Events {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        kind: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let elements = list.elements();
        let partitions = elements
            .iter()
            .map(|e| TopicPartition::new(e.topic(), e.partition()));
        let change = match kind {
            RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS => Change::Assigned,
            _ if consumer.assignment_lost() => Change::Lost,
            _ => Change::Revoked,
        }(partitions.collect());
        if self.is_leaving.load(Ordering::Relaxed) {
            answer(consumer, &change);
        } else {
            lock(&self.changes).push_back(change);
        }
    }
}
