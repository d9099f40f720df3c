//! The record that says where a partition's counts in format 2 begin.
//!
//! In format 1 a head was rewritten with each checkpoint of its partition. The first worker of
//! format 2 writes it once more, unchanged but marked as version 2, which stops older replicas from
//! using it. The reporter then takes over all that it lists. A new partition gets an empty head.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::key::PanePart;
use super::{Gap, StateError, StateIndex, StateKey};
use crate::engine::compose::LastFinal;
use crate::engine::{RecordCounts, TopicPartition};

#[derive(Default, Serialize, Deserialize)]
pub struct Head {
    pub next_offset: i64,
    /// Kafka's id of the input topic, which changes when the topic is recreated.
    pub topic_id: Option<String>,
    /// How many partitions the topic had when the group began. Later ones are read from the start.
    pub first_partitions: i32,
    /// The fields below are only in heads that format 1 wrote.
    #[serde(default, skip_serializing)]
    pub clock: HeadClock,
    #[serde(default, skip_serializing)]
    pub queries: Vec<QueryHead>,
}

#[derive(Default, Deserialize)]
pub struct HeadClock {
    pub time: Option<i64>,
}

#[derive(Deserialize)]
pub struct QueryHead {
    pub name: String,
    pub id: Arc<str>,
    pub definition: String,
    pub start_offset: i64,
    pub tally: RecordCounts,
    pub gaps: Vec<Gap>,
    pub open: Vec<OpenPane>,
}

#[derive(Deserialize)]
pub struct OpenPane {
    pub start: i64,
    /// The checksums of the sketches that add up to the pane.
    pub layers: Vec<u64>,
}

/// What the reporter of format 1 kept for a windowed query.
#[derive(Deserialize)]
pub struct Progress {
    pub previous: LastFinal,
    /// The records that a worker counted for a window that was already final.
    pub late: u64,
    /// The last pane whose weight did not fit 64 bits.
    pub overflowed: Option<i64>,
}

impl Head {
    pub fn new(next_offset: i64, topic_id: Option<String>, first_partitions: i32) -> Self {
        Self {
            next_offset,
            topic_id,
            first_partitions,
            ..Self::default()
        }
    }

    /// Checks that the index has exactly the layers that this head lists.
    pub fn check_layers(
        &self,
        partition: &TopicPartition,
        index: &StateIndex,
    ) -> Result<(), StateError> {
        let mut listed = BTreeMap::new();
        for query in &self.queries {
            for pane in &query.open {
                listed.extend((0..).zip(&pane.layers).map(|(layer, checksum)| {
                    let part = PanePart::Open(Box::new(partition.clone()), layer);
                    let (query, pane) = (query.id.clone(), pane.start);
                    (StateKey::Pane { query, pane, part }, *checksum)
                }));
            }
        }
        for (key, stored) in index.iter() {
            if matches!(key, StateKey::Pane { part: PanePart::Open(from, _), .. } if **from == *partition)
                && listed.remove(key) != Some(stored.checksum)
            {
                return Err(StateError::corrupt(
                    key,
                    "its head is missing or doesn't list it",
                ));
            }
        }
        match listed.pop_first() {
            Some((key, _)) => Err(StateError::corrupt(key, "it is missing or damaged")),
            None => Ok(()),
        }
    }
}
