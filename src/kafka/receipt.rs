//! The record by which a transaction's outcome can be found out afterwards.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::engine::TopicPartition;

/// By topic and partition, the offset of the last record that a writer has committed.
pub type OutputOffsets = BTreeMap<String, BTreeMap<i32, i64>>;

/// The last record that a transaction writes to the state topic, in MessagePack.
#[derive(Serialize, Deserialize)]
pub struct Receipt {
    /// The transactional id.
    pub writer: String,
    pub evidence: Evidence,
    /// For the topics other than the state topic, with this transaction included.
    pub outputs: OutputOffsets,
}

/// What else shows that the transaction committed.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Evidence {
    /// The group's offsets have reached the end of the delta with this id.
    Delta(String),
    /// A `read_committed` reader sees the report or the alert at this offset.
    Report(TopicPartition, i64),
    /// It wrote only to the state topic, so either outcome is consistent.
    None,
}

impl Receipt {
    pub const KEY_PREFIX: &str = "receipt/";

    /// `None` for any other record.
    pub fn decode(key: &[u8], value: Option<&[u8]>) -> Option<Self> {
        let value = value.filter(|_| key.starts_with(Self::KEY_PREFIX.as_bytes()))?;
        rmp_serde::from_slice(value).ok()
    }

    pub fn encode(&self) -> Vec<u8> {
        rmp_serde::to_vec_named(self).expect("a receipt always serialises")
    }
}
