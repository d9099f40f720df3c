//! Why stored state can't be used. Each message names the way out.

use std::fmt::Display;

use super::document::FORMAT_VERSION;
use crate::engine::TopicPartition;
use crate::failure::Failure;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StateError {
    #[error(
        "the checkpoint record {key} is corrupt ({why}), and has been left as it is. Put back a \
         copy of the state topic, or run `chh state reset` to count afresh"
    )]
    Corrupt { key: String, why: String },
    #[error(
        "the checkpoint record {key} has format version {version}, and this chh reads only up to \
         version {FORMAT_VERSION}. Run the newer chh that wrote it, or `chh state reset` to count \
         afresh"
    )]
    Newer { key: String, version: u64 },
    #[error(
        "query {query} counts something else than its checkpoint does. Give it a new name, or stop \
         all replicas and run `chh state reset --query {query}`. Stored: {stored}. Configured: \
         {configured}"
    )]
    Redefined {
        query: String,
        stored: String,
        configured: String,
    },
    #[error(
        "the counts of {partition} end at offset {expected}, but its next delta begins at {found}, \
         so records would be lost or counted twice. Either the state topic has lost a record, or \
         two groups share it. Put back a copy of it, or run `chh state reset` to count afresh"
    )]
    Discontinuous {
        partition: TopicPartition,
        expected: i64,
        found: i64,
    },
}

impl StateError {
    pub fn corrupt(key: impl Display, why: impl Display) -> Self {
        Self::Corrupt {
            key: key.to_string(),
            why: why.to_string(),
        }
    }
}

impl From<StateError> for Failure {
    fn from(error: StateError) -> Self {
        Self::Fatal(error.into())
    }
}
