//! The topics that chh writes: making them, and checking those that exist.

use std::collections::BTreeMap;
use std::ffi::CStr;

use rdkafka::error::RDKafkaErrorCode as Code;

use super::Stop;
use super::cluster::{Cluster, persist};
use super::error::explain_refusal;
use super::native::Refusal;
use crate::config::{KafkaSettings, Settings};
use crate::failure::Failure;

/// A batch's header, the record's key and headers, and what compression can add.
const OVERHEAD_BYTES: usize = 1500;
const LARGEST_CHUNK: usize = 512 << 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    State,
    Reports,
    /// Rows, alerts and dead letters, which need no right to read their settings.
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
    pub kafka: &'a KafkaSettings,
    pub cluster: &'a Cluster,
}

pub fn own_topics(settings: &Settings) -> Vec<OwnTopic<'_>> {
    let output = &settings.output;
    let state = (
        &settings.state.topic,
        Role::State,
        settings.state.partitions,
    );
    let extra = output.rows_topic.iter().chain(&output.dead_letter_topic);
    let extra = extra.chain(settings.alerts_topic());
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
pub fn prepare(settings: &Settings, cluster: &Cluster, stop: &Stop) -> Result<Limits, Failure> {
    let kafka = &settings.kafka;
    let patience = kafka.connect_timeout;
    for topic in &settings.input.topics {
        if persist(patience, stop, || cluster.partition_count(topic))?.is_none() {
            tracing::warn!("waiting for the input topic {topic} to be created");
            let missing = || Failure::transient(missing_input(topic));
            persist(patience, stop, || {
                cluster.partition_count(topic)?.ok_or_else(missing)
            })?;
        }
    }
    let admin = Admin { kafka, cluster };
    let mut limits = Limits::configured(kafka);
    for topic in own_topics(settings) {
        if persist(patience, stop, || cluster.partition_count(topic.name))?.is_none() {
            if !kafka.create_topics {
                return Err(Failure::fatal(missing_own(&topic)));
            }
            admin.create(&topic, stop)?;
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
        policy(topic.role).to_string_lossy()
    )
}

fn policy(role: Role) -> &'static CStr {
    if role == Role::State {
        c"compact"
    } else {
        c"delete"
    }
}

impl Admin<'_> {
    /// Returns once the cluster shows the topic.
    pub fn create(&self, topic: &OwnTopic<'_>, stop: &Stop) -> Result<(), Failure> {
        let mut settings = vec![(c"cleanup.policy", policy(topic.role))];
        // The segment being written is never compacted, and a new reporter reads all that isn't.
        if topic.role == Role::State {
            settings.extend([
                (c"segment.bytes", c"33554432"),
                (c"min.cleanable.dirty.ratio", c"0.2"),
            ]);
        }
        let (admin, replicas) = (self.cluster.admin(), self.kafka.replication_factor);
        let create =
            |settings| admin.create_topic(topic.name, topic.partitions, replicas, settings);
        let patience = self.kafka.connect_timeout;
        persist(patience, stop, || {
            let outcome = match create(&settings) {
                // Hosted clusters refuse most settings.
                Err(Refusal {
                    code: Code::PolicyViolation | Code::InvalidConfig,
                    ..
                }) => create(&settings[..1]),
                outcome => outcome,
            };
            match outcome {
                Ok(()) => tracing::info!(topic = topic.name, "created a topic"),
                Err(refusal) if refusal.code == Code::TopicAlreadyExists => {}
                Err(refusal) => {
                    return Err(explain_refusal(
                        refusal,
                        format!("create the topic {}", topic.name),
                    ));
                }
            }
            Ok(())
        })?;
        let unseen = || Failure::transient(format!("the new topic {} does not show", topic.name));
        persist(patience, stop, || {
            self.cluster.partition_count(topic.name)?.ok_or_else(unseen)
        })?;
        Ok(())
    }

    /// Refuses a topic that would lose data. Gives the room in its messages, if that is known.
    pub fn verify(&self, topic: &OwnTopic<'_>, stop: &Stop) -> Result<Option<usize>, Failure> {
        let name = topic.name;
        let Some(config) = self.settings_of(topic, stop)? else {
            return Ok(None);
        };
        let found = config
            .get("cleanup.policy")
            .map_or("unknown", String::as_str);
        if topic.role == Role::State && found != "compact" {
            return Err(Failure::fatal(format!(
                "the state topic {name} has cleanup.policy={found}, so Kafka would delete the \
                 checkpoints of quiet partitions; set cleanup.policy=compact"
            )));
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
            return Err(Failure::fatal(format!(
                "the topic {name} takes too small messages; raise its max.message.bytes"
            )));
        }
        Ok(room)
    }

    fn settings_of(
        &self,
        topic: &OwnTopic<'_>,
        stop: &Stop,
    ) -> Result<Option<BTreeMap<String, String>>, Failure> {
        let action = format!(
            "read the settings of the topic {} (DescribeConfigs)",
            topic.name
        );
        persist(self.kafka.connect_timeout, stop, || {
            match self.cluster.admin().topic_settings(topic.name) {
                Ok(settings) => Ok(Some(settings)),
                Err(_) if topic.role == Role::Extra => Ok(None),
                Err(refusal) => Err(explain_refusal(refusal, &action)),
            }
        })
    }
}
