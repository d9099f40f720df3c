//! The topics that chh writes: making them, and checking those that exist.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::error::RDKafkaErrorCode as Code;

use super::Stop;
use super::client::{self, LogContext};
use super::cluster::{Cluster, persist};
use super::error::{Transient, explain, explain_code, transient};
use crate::config::{KafkaSettings, Settings};

/// A batch's header, the record's key and headers, and what compression can add.
const OVERHEAD_BYTES: usize = 1500;
const LARGEST_CHUNK: usize = 512 << 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    State,
    Reports,
    /// Rows and dead letters, which need no right to read their settings.
    Extra,
}

pub struct OwnTopic<'a> {
    pub name: &'a str,
    pub role: Role,
    pub partitions: i32,
}

/// The most that a message's key and value may take.
#[derive(Clone, Copy)]
pub struct Limits {
    pub state_bytes: usize,
    pub output_bytes: usize,
}

pub struct Admin<'a> {
    kafka: &'a KafkaSettings,
    client: AdminClient<LogContext>,
    runtime: tokio::runtime::Runtime,
}

pub fn own_topics(settings: &Settings) -> Vec<OwnTopic<'_>> {
    let output = &settings.output;
    let state = (
        &settings.state.topic,
        Role::State,
        settings.state.partitions,
    );
    let extra = output.rows_topic.iter().chain(&output.dead_letter_topic);
    [state, (&output.topic, Role::Reports, 1)]
        .into_iter()
        .chain(extra.map(|name| (name, Role::Extra, 1)))
        .map(|(name, role, partitions)| OwnTopic {
            name,
            role,
            partitions,
        })
        .collect()
}

impl Limits {
    pub fn configured(kafka: &KafkaSettings) -> Self {
        Self {
            state_bytes: kafka.max_message_bytes.min(LARGEST_CHUNK),
            output_bytes: kafka.max_message_bytes,
        }
    }

    pub fn lower(&mut self, role: Role, bytes: usize) {
        let limit = match role {
            Role::State => &mut self.state_bytes,
            Role::Reports | Role::Extra => &mut self.output_bytes,
        };
        *limit = bytes.min(*limit);
    }

    pub fn batch_bytes(self) -> usize {
        self.state_bytes.min(self.output_bytes)
    }
}

/// Waits for the input topics, makes our own where missing, and checks them.
pub fn prepare(settings: &Settings, cluster: &Cluster, stop: &Stop) -> Result<Limits> {
    let kafka = &settings.kafka;
    let patience = kafka.connect_timeout;
    for topic in &settings.input.topics {
        if persist(patience, stop, || cluster.partition_count(topic))?.is_none() {
            tracing::warn!("waiting for the input topic {topic} to be created");
            let missing = || transient(missing_input(topic));
            persist(patience, stop, || {
                cluster.partition_count(topic)?.ok_or_else(missing)
            })?;
        }
    }
    let admin = Admin::open(kafka)?;
    let mut limits = Limits::configured(kafka);
    for topic in own_topics(settings) {
        if persist(patience, stop, || cluster.partition_count(topic.name))?.is_none() {
            if !kafka.create_topics {
                bail!(missing_own(&topic));
            }
            admin.create(&topic, cluster, stop)?;
        }
        if let Some(bytes) = admin.verify(&topic, stop)? {
            limits.lower(topic.role, bytes);
        }
    }
    Ok(limits)
}

pub fn missing_input(topic: &str) -> String {
    format!("the input topic {topic} does not exist; create it, or correct input.topics")
}

pub fn missing_own(topic: &OwnTopic<'_>) -> String {
    format!(
        "the topic {} does not exist; create it with cleanup.policy={}, or set kafka.create_topics",
        topic.name,
        policy(topic.role)
    )
}

fn policy(role: Role) -> &'static str {
    if role == Role::State {
        "compact"
    } else {
        "delete"
    }
}

impl<'a> Admin<'a> {
    pub fn open(kafka: &'a KafkaSettings) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().build();
        Ok(Self {
            kafka,
            client: client::create(&client::configure(kafka, &[]), LogContext::default())?,
            runtime: runtime.context("cannot start a runtime")?,
        })
    }

    /// Returns once the cluster shows the topic.
    pub fn create(&self, topic: &OwnTopic<'_>, cluster: &Cluster, stop: &Stop) -> Result<()> {
        // The segment being written is never compacted, and a new reporter reads all that isn't.
        let tuning: &[_] = match topic.role {
            Role::State => &[
                ("segment.bytes", "33554432"),
                ("min.cleanable.dirty.ratio", "0.2"),
            ],
            Role::Reports | Role::Extra => &[],
        };
        let patience = self.kafka.connect_timeout;
        persist(patience, stop, || {
            let mut outcome = self.try_to_create(topic, tuning)?;
            // Hosted clusters refuse most settings.
            if matches!(outcome, Err(Code::PolicyViolation | Code::InvalidConfig)) {
                outcome = self.try_to_create(topic, &[])?;
            }
            let action = format!("create the topic {}", topic.name);
            match outcome {
                Ok(()) => tracing::info!(topic = topic.name, "created a topic"),
                Err(Code::TopicAlreadyExists) => {}
                Err(code @ (Code::PolicyViolation | Code::InvalidReplicationFactor)) => bail!(
                    "cannot {action}: {code}; set kafka.replication_factor, or create it beforehand"
                ),
                Err(code) => return Err(explain_code(code, code, action)),
            }
            Ok(())
        })?;
        let unseen = || transient(format!("the new topic {} does not show", topic.name));
        persist(patience, stop, || {
            cluster.partition_count(topic.name)?.ok_or_else(unseen)
        })?;
        Ok(())
    }

    fn try_to_create(
        &self,
        topic: &OwnTopic<'_>,
        tuning: &[(&str, &str)],
    ) -> Result<Result<(), Code>> {
        let replicas = TopicReplication::Fixed(self.kafka.replication_factor.unwrap_or(-1));
        let mut new = NewTopic::new(topic.name, topic.partitions, replicas);
        new.config = [&[("cleanup.policy", policy(topic.role))], tuning].concat();
        let results = (self
            .runtime
            .block_on(self.client.create_topics([&new], &options())))
        .map_err(|error| explain(&error, format!("create the topic {}", topic.name)))?;
        let refusal = results.into_iter().find_map(Result::err);
        Ok(refusal.map_or(Ok(()), |(_, code)| Err(code)))
    }

    /// Refuses a topic that would lose data. Gives the room in its messages, if that is known.
    pub fn verify(&self, topic: &OwnTopic<'_>, stop: &Stop) -> Result<Option<usize>> {
        let name = topic.name;
        let Some(config) = self.settings_of(topic, stop)? else {
            return Ok(None);
        };
        let found = config
            .get("cleanup.policy")
            .map_or("unknown", String::as_str);
        if topic.role == Role::State && found != "compact" {
            bail!(
                "the state topic {name} has cleanup.policy={found}, so Kafka would delete the \
                 checkpoints of quiet partitions; set cleanup.policy=compact"
            );
        }
        if topic.role != Role::State && found.contains("compact") {
            tracing::warn!(
                "the topic {name} is compacted, so Kafka keeps only each key's last message"
            );
        }
        let limit = config
            .get("max.message.bytes")
            .and_then(|n| n.parse::<usize>().ok());
        let room = limit.map(|bytes| bytes.saturating_sub(OVERHEAD_BYTES + bytes / 100));
        if room.is_some_and(|room| room < 4096) {
            bail!("the topic {name} takes too small messages; raise its max.message.bytes");
        }
        Ok(room)
    }

    fn settings_of(
        &self,
        topic: &OwnTopic<'_>,
        stop: &Stop,
    ) -> Result<Option<BTreeMap<String, String>>> {
        let action = format!(
            "read the settings of the topic {} (DescribeConfigs)",
            topic.name
        );
        let mut empty_since = None;
        persist(self.kafka.connect_timeout, stop, || {
            let resource = ResourceSpecifier::Topic(topic.name);
            let results = (self.runtime)
                .block_on(self.client.describe_configs([&resource], &options()))
                .map_err(|error| explain(&error, &action))?;
            let entries = results
                .into_iter()
                .flatten()
                .flat_map(|found| found.entries);
            let config: BTreeMap<_, _> = entries.filter_map(|e| Some((e.name, e.value?))).collect();
            // The crate drops the error. It is a refusal, unless this broker has yet to hear of
            // a new topic.
            let waited = empty_since.get_or_insert_with(Instant::now).elapsed();
            match config.is_empty() {
                false => Ok(Some(config)),
                true if topic.role == Role::Extra => Ok(None),
                true if waited > Duration::from_secs(3) => {
                    Err(explain_code(Code::TopicAuthorizationFailed, "", &action))
                }
                true => Err(anyhow!(Transient(format!(
                    "cannot {action}; check the ACLs"
                )))),
            }
        })
    }
}

fn options() -> AdminOptions {
    AdminOptions::new().request_timeout(Some(Duration::from_secs(10)))
}
