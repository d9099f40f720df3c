//! The last record of each checkpoint: a partition's position, and which sketches go with it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Name, Source};
use crate::engine::Tally;
use crate::engine::clock::Clock;
use crate::engine::gap::Gap;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub next_offset: i64,
    /// Kafka's id of the input topic, which changes when the topic is made again.
    pub topic_id: Option<String>,
    /// How many partitions the topic had when the group began. Later ones are read from the start.
    pub first_partitions: i32,
    /// How many sealed sketches the partition has written.
    pub sealed: u64,
    pub clock: Clock,
    /// The wall time at which the last record was read.
    pub last_record_at: Option<i64>,
    pub idle: bool,
    /// The fields of a sample record.
    pub fields: Vec<String>,
    pub queries: Vec<QueryHead>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct QueryHead {
    pub name: String,
    pub id: Arc<str>,
    pub definition: String,
    pub start_offset: i64,
    /// Panes that start before this have been sealed for good.
    pub closed_before: Option<i64>,
    pub tally: Tally,
    pub gaps: Vec<Gap>,
    pub open: Vec<OpenPane>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OpenPane {
    pub start: i64,
    /// The checksums of the sketches that add up to the pane.
    pub layers: Vec<u64>,
}

impl Head {
    pub fn query(&self, id: &str) -> Option<&QueryHead> {
        self.queries.iter().find(|query| *query.id == *id)
    }

    /// Whether the clock is running: only windows need it.
    pub fn has_windows(&self) -> bool {
        (self.queries.iter()).any(|query| query.closed_before.is_some())
    }

    /// The name and checksum of every layer.
    pub fn layers<'a>(&'a self, source: &'a Source) -> impl Iterator<Item = (Name, u64)> + 'a {
        self.queries.iter().flat_map(move |query| {
            query.open.iter().flat_map(move |pane| {
                let name = move |layer| Name::open(source, &query.id, pane.start, layer);
                (0..).map(name).zip(pane.layers.iter().copied())
            })
        })
    }
}
