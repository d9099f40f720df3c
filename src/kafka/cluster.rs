//! Questions to the cluster: which topics and partitions it has, and their offsets.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerGroupMetadata};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList};

use super::Stop;
use super::client::{self, LogContext};
use super::error::{explain, explain_code, explain_refusal};
use super::native::{AdminRequests, LoggedIn, Member};
use crate::config::KafkaSettings;
use crate::engine::TopicPartition;
use crate::failure::Failure;
use crate::login::{LoginError, TokenSupplier};

const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Cluster {
    client: LoggedIn<BaseConsumer<LogContext>>,
    group: String,
}

/// How a [`Cluster`] sees the group's offsets.
#[derive(Clone, Copy, PartialEq)]
pub enum Offsets {
    /// Not at all, so it needs no right to the group.
    Unused,
    Latest,
    /// It waits for open transactions that commit offsets.
    Stable,
}

/// A group's offset, with its metadata.
pub type Committed = BTreeMap<TopicPartition, (i64, String)>;

impl Cluster {
    pub fn open(kafka: &KafkaSettings, offsets: Offsets) -> Result<Self, Failure> {
        let mut config = client::configure(kafka, &[]);
        config.set("enable.auto.commit", "false");
        if offsets != Offsets::Unused {
            config.set("group.id", &kafka.group);
        }
        // Otherwise an end offset stops short at the first open transaction.
        if offsets != Offsets::Stable {
            config.set("isolation.level", "read_uncommitted");
        }
        Ok(Self {
            client: client::create(kafka, &config, LogContext::default())?,
            group: kafka.group.clone(),
        })
    }

    /// Waits until a broker answers. The error is transient only after a request to stop.
    pub fn connect(kafka: &KafkaSettings, offsets: Offsets, stop: &Stop) -> Result<Self, Failure> {
        log_in(kafka, stop)?;
        let cluster = Self::open(kafka, offsets)?;
        let log = cluster.client.context();
        log.set_quiet(true);
        let started = Instant::now();
        let attempt = Duration::from_secs(1);
        let mut next_notice = Duration::from_secs(10);
        // A name that no topic has keeps the answer small on a large cluster.
        while (cluster.client.fetch_metadata(Some(&kafka.group), attempt)).is_err() {
            cluster.serve_events();
            let last = log.last();
            let reason = last.as_ref().map_or("no answer", |(_, reason)| reason);
            let is_refused = matches!(last, Some((Code::Authentication, _)));
            if is_refused || started.elapsed() >= kafka.connect_timeout {
                let advice = connection_advice(kafka, last.as_ref());
                return Err(Failure::fatal(format!(
                    "cannot connect to Kafka at {}: {reason}; {advice}",
                    kafka.brokers
                )));
            }
            if started.elapsed() >= next_notice {
                next_notice += Duration::from_secs(30);
                tracing::warn!("waiting for Kafka at {}: {reason}", kafka.brokers);
            }
            if stop.wait(Duration::from_millis(50)) {
                return Err(Failure::transient("stopped before Kafka answered"));
            }
        }
        log.set_quiet(false);
        Ok(cluster)
    }

    /// `None` if there is no such topic.
    pub fn partition_count(&self, topic: &str) -> Result<Option<i32>, Failure> {
        self.serve_events();
        let action = format!("describe the topic {topic}");
        let metadata = (self.client.fetch_metadata(Some(topic), TIMEOUT))
            .map_err(|error| explain(&error, &action))?;
        let Some(found) = metadata.topics().first() else {
            return Ok(None);
        };
        match found.error().map(Code::from) {
            None => Ok(Some(found.partitions().len() as i32)),
            Some(Code::UnknownTopicOrPartition) => Ok(None),
            Some(code) => Err(explain_code(code, code, action)),
        }
    }

    /// All partitions of a topic, and none if it doesn't exist.
    pub fn partitions(&self, topic: &str) -> Result<Vec<TopicPartition>, Failure> {
        let partitions = 0..self.partition_count(topic)?.unwrap_or(0);
        Ok(partitions
            .map(|number| TopicPartition::new(topic, number))
            .collect())
    }

    /// The partitions of every topic that this client may see.
    pub fn all_partitions(&self) -> Result<Vec<TopicPartition>, Failure> {
        let metadata = (self.client.fetch_metadata(None, TIMEOUT))
            .map_err(|error| explain(&error, "list the topics"))?;
        let of_topic = |topic: &rdkafka::metadata::MetadataTopic| -> Vec<TopicPartition> {
            let partitions = topic.partitions().iter();
            partitions
                .map(|p| TopicPartition::new(topic.name(), p.id()))
                .collect()
        };
        Ok(metadata.topics().iter().flat_map(of_topic).collect())
    }

    /// `None` if the broker gives topics no ids.
    pub fn topic_id(&self, topic: &str) -> Result<Option<String>, Failure> {
        (self.admin().topic_id(topic))
            .map_err(|refusal| explain_refusal(refusal, format!("describe the topic {topic}")))
    }

    /// `None` unless the group is stable.
    pub fn members(&self, group: &str) -> Result<Option<Vec<Member>>, Failure> {
        (self.admin().members(group))
            .map_err(|refusal| explain_refusal(refusal, format!("describe the group {group}")))
    }

    pub fn admin(&self) -> AdminRequests<'_, LogContext> {
        AdminRequests {
            client: self.client.client(),
            timeout: TIMEOUT,
        }
    }

    /// The oldest offset of each.
    pub fn beginnings(&self, partitions: &[TopicPartition]) -> Result<Vec<i64>, Failure> {
        self.look_up(partitions, Offset::Beginning)
    }

    /// The offset that the next record of each will get.
    pub fn ends(&self, partitions: &[TopicPartition]) -> Result<Vec<i64>, Failure> {
        self.look_up(partitions, Offset::End)
    }

    fn look_up(&self, partitions: &[TopicPartition], which: Offset) -> Result<Vec<i64>, Failure> {
        let Some(first) = partitions.first() else {
            return Ok(Vec::new());
        };
        self.serve_events();
        let action = format!("ask for the offsets of the topic {}", first.topic);
        let fail = |error| explain(&error, &action);
        let mut list = list_of(partitions);
        list.set_all_offsets(which).map_err(fail)?;
        let answer = self.client.offsets_for_times(list, TIMEOUT).map_err(fail)?;
        let mut found = BTreeMap::new();
        for element in answer.elements() {
            element.error().map_err(fail)?;
            if let Offset::Offset(offset) = element.offset() {
                found.insert(
                    TopicPartition::new(element.topic(), element.partition()),
                    offset,
                );
            }
        }
        let unanswered =
            || Failure::transient(format!("cannot {action}: a partition has no leader"));
        let offsets = partitions
            .iter()
            .map(|partition| found.get(partition).copied());
        offsets
            .map(|offset| offset.ok_or_else(unanswered))
            .collect()
    }

    /// Leaves out the partitions for which the group has no offset.
    pub fn committed(&self, partitions: &[TopicPartition]) -> Result<Committed, Failure> {
        let mut committed = Committed::new();
        if partitions.is_empty() {
            return Ok(committed);
        }
        let fail = |error| {
            explain(
                &error,
                format!("read the offsets of the group {}", self.group),
            )
        };
        let answer = self.client.committed_offsets(list_of(partitions), TIMEOUT);
        if let Some(denied) = self.serve_events() {
            return Err(denied);
        }
        for element in answer.map_err(fail)?.elements() {
            element.error().map_err(fail)?;
            if let Offset::Offset(offset) = element.offset() {
                let partition = TopicPartition::new(element.topic(), element.partition());
                committed.insert(partition, (offset, element.metadata().to_owned()));
            }
        }
        Ok(committed)
    }

    pub fn group_is_running(&self) -> Result<bool, Failure> {
        let list = (self.client.fetch_group_list(Some(&self.group), TIMEOUT))
            .map_err(|error| explain(&error, format!("describe the group {}", self.group)))?;
        let mut states = list.groups().iter().map(|group| group.state());
        Ok(states.any(|state| !matches!(state, "Empty" | "Dead")))
    }

    /// For committing offsets from outside the group.
    pub fn outsider(&self) -> Result<ConsumerGroupMetadata, Failure> {
        (self.client.group_metadata()).ok_or_else(|| Failure::fatal("this client has no group"))
    }

    /// Empties the client's queue of errors, and gives one that says the group is out of bounds.
    fn serve_events(&self) -> Option<Failure> {
        let mut denied = None;
        // Log lines share the queue, and each ends a poll.
        for _ in 0..32 {
            if let Some(Err(error)) = self.client.poll(Duration::ZERO)
                && error.rdkafka_error_code() == Some(Code::GroupAuthorizationFailed)
            {
                denied = Some(explain(&error, format!("use the group {}", self.group)));
            }
        }
        denied
    }
}

/// Repeats `attempt` while it fails transiently, for `patience` at most.
pub fn persist<T>(
    patience: Duration,
    stop: &Stop,
    mut attempt: impl FnMut() -> Result<T, Failure>,
) -> Result<T, Failure> {
    let started = Instant::now();
    loop {
        match attempt() {
            Err(Failure::Transient(error)) if started.elapsed() < patience => {
                tracing::debug!("{error:#}; trying again");
                if stop.wait(Duration::from_millis(200)) {
                    return Err(Failure::Transient(error));
                }
            }
            outcome => return outcome,
        }
    }
}

fn list_of(partitions: &[TopicPartition]) -> TopicPartitionList {
    let mut list = TopicPartitionList::with_capacity(partitions.len());
    for partition in partitions {
        list.add_partition(&partition.topic, partition.partition);
    }
    list
}

/// Gets the first token, if the login needs one. Without it a client would only seem to hang.
fn log_in(kafka: &KafkaSettings, stop: &Stop) -> Result<(), Failure> {
    let Some(supplier) = kafka.login.as_ref().map(TokenSupplier::shared) else {
        return Ok(());
    };
    let (started, mut next_notice) = (Instant::now(), Duration::from_secs(10));
    loop {
        match supplier.token() {
            Ok(_) => return Ok(()),
            Err(LoginError::Unavailable(reason)) if started.elapsed() < kafka.connect_timeout => {
                if started.elapsed() >= next_notice {
                    next_notice += Duration::from_secs(30);
                    tracing::warn!("waiting to log in to Kafka: {reason}");
                }
            }
            Err(error) => return Err(Failure::fatal(format!("cannot log in to Kafka: {error}"))),
        }
        if stop.wait(Duration::from_millis(100)) {
            return Err(Failure::transient("stopped before the login succeeded"));
        }
    }
}

fn connection_advice(kafka: &KafkaSettings, last: Option<&(Code, String)>) -> &'static str {
    match last {
        Some((Code::Authentication, _)) if kafka.login.is_some() => {
            "the broker refused the login; check kafka.login, and that the listener takes such tokens"
        }
        Some((Code::Authentication, reason)) if reason.contains("GSSAPI") => {
            "the Kerberos login failed; check the keytab, the principal and sasl.kerberos.service.name"
        }
        Some((Code::Authentication, _)) => "check sasl.mechanism, sasl.username and sasl.password",
        Some((_, reason)) if reason.contains("certificate verify failed") => {
            "check ssl.ca.location, and that the broker's certificate names this host"
        }
        Some((_, reason)) if reason.contains("alert") || reason.contains("certificate") => {
            "check the client certificate in ssl.certificate.location"
        }
        Some((Code::Resolve, _)) => "check kafka.brokers",
        Some((_, reason)) if reason.contains("refused") => {
            "check kafka.brokers, and that Kafka is running"
        }
        _ => {
            "check kafka.brokers, and security.protocol and any client certificate in \
              kafka.properties"
        }
    }
}
