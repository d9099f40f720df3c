//! The name of a Kafka partition.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A topic and one of its partitions. It is shown and stored as `topic/3`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct TopicPartition {
    pub topic: Arc<str>,
    pub partition: i32,
}

/// Reports list offsets by partition number, so a damaged number must not size that list.
const MAX_PARTITION: i32 = 1 << 20;

impl TopicPartition {
    pub fn new(topic: &str, partition: i32) -> Self {
        Self {
            topic: topic.into(),
            partition,
        }
    }

    pub fn parse(topic: &str, partition: &str) -> Option<Self> {
        let partition = partition.parse().ok()?;
        (0..=MAX_PARTITION)
            .contains(&partition)
            .then(|| Self::new(topic, partition))
    }

    /// Names the first few of these, for a message.
    pub fn list<'a>(partitions: impl IntoIterator<Item = &'a Self>) -> String {
        const SHOWN: usize = 6;
        let mut partitions = partitions.into_iter();
        let shown: Vec<String> = (partitions.by_ref().take(SHOWN).map(Self::to_string)).collect();
        match partitions.count() {
            0 => shown.join(", "),
            more => format!("{} and {more} more", shown.join(", ")),
        }
    }
}

impl fmt::Display for TopicPartition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.topic, self.partition)
    }
}

impl TryFrom<String> for TopicPartition {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        (text.split_once('/'))
            .and_then(|(topic, partition)| Self::parse(topic, partition))
            .ok_or("expected TOPIC/PARTITION")
    }
}

impl From<TopicPartition> for String {
    fn from(partition: TopicPartition) -> Self {
        partition.to_string()
    }
}
