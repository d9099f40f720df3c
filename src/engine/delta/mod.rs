//! What a worker commits at each interval: the sketches of the records that it has read since its
//! last commit, and a manifest that says which records those are. Start with [`DeltaBuilder`].

mod builder;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use builder::{DeltaBuilder, PartitionReader, Position};

use super::plan::QueryIdentity;
use super::state::{Cause, Document, StateError, StateKey, StateWrite};
use super::time::{LARGEST, TimeSample};
use super::{Plan, RecordCounts, TopicPartition};
use crate::sketch::{MergeError, Sketch};

/// A delta before it is encoded. Each of a worker's threads takes one from its [`DeltaBuilder`].
///
/// Its sketches hold exactly the records in its ranges, of all its partitions together. So it can't
/// be split: it is committed whole, or dropped whole and its records are read again.
#[derive(Default)]
pub struct Delta {
    pub ranges: Vec<OffsetRange>,
    /// By the query's place in the plan and the pane's start.
    sketches: Vec<(usize, i64, Sketch)>,
    /// The panes, named likewise, that refused records because their total would overflow.
    overflowed: Vec<(usize, i64)>,
    fields: Vec<String>,
}

/// The small part of a stored delta. Everything but the counts of keys can be told from it.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub queries: Vec<QueryIdentity>,
    /// A partition has several ranges, in order, if it skipped offsets in between.
    pub ranges: Vec<OffsetRange>,
    pub overflowed: Vec<(usize, i64)>,
    /// The field names of a sample record, in the first delta that has one.
    pub fields: Vec<String>,
    /// The checksum of the document of sketches.
    pub sketches: u64,
}

/// Consecutive offsets of one partition.
#[derive(Clone, Serialize, Deserialize)]
pub struct OffsetRange {
    pub partition: TopicPartition,
    pub topic_id: Option<String>,
    /// Where the partition's previous range ended.
    pub from: i64,
    /// Why reading began at another offset than `from`, and that offset.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub skip: Option<(Cause, i64)>,
    /// The next offset to read.
    pub to: i64,
    /// How many messages were read. Transaction markers take offsets but are no messages.
    pub messages: u64,
    pub times: Option<TimeSample>,
    /// For each of the delta's queries.
    pub counts: Vec<RecordCounts>,
}

impl Delta {
    pub fn memory_bytes(&self) -> usize {
        self.sketches.iter().map(|(.., s)| s.memory_bytes()).sum()
    }

    /// Adds the delta of another thread, which read other partitions.
    pub fn append(&mut self, mut other: Self) {
        self.ranges.append(&mut other.ranges);
        self.sketches.append(&mut other.sketches);
        self.overflowed.append(&mut other.overflowed);
        if self.fields.is_empty() {
            self.fields = other.fields;
        }
    }

    /// The offset at which each of the delta's partitions goes on.
    pub fn next_offsets(&self) -> BTreeMap<TopicPartition, i64> {
        let ends = self.ranges.iter().map(|r| (r.partition.clone(), r.to));
        ends.collect()
    }

    /// The writes of the sketches and of the manifest, in that order. `id` must never be used for
    /// another delta. Sketches of the same pane are merged, and each is freed once it is encoded.
    pub fn encode(mut self, id: &str, plan: &Plan) -> [StateWrite; 2] {
        self.sketches
            .sort_by_key(|(query, pane, _)| (*query, *pane));
        self.sketches.dedup_by(|next, kept| {
            // Two sketches whose sum overflows are both sent, and the reporter accounts for it.
            (next.0, next.1) == (kept.0, kept.1) && kept.2.merge(&next.2).is_ok()
        });
        let mut bytes = Vec::new();
        let infallible = "writing to memory does not fail";
        rmp::encode::write_array_len(&mut bytes, self.sketches.len() as u32).expect(infallible);
        for mut entry in self.sketches {
            entry.2.trim();
            rmp_serde::encode::write(&mut bytes, &entry).expect(infallible);
        }
        let sketches = Document::new(bytes);
        let manifest = Document::encode(&Manifest {
            queries: plan.identities().cloned().collect(),
            ranges: self.ranges,
            overflowed: self.overflowed,
            fields: self.fields,
            sketches: sketches.checksum,
        });
        let id: Arc<str> = id.into();
        [
            StateWrite::put(StateKey::DeltaSketches(id.clone()), sketches, None),
            StateWrite::put(StateKey::Delta(id), manifest, None),
        ]
    }
}

impl Manifest {
    /// Refuses what would index out of bounds or overflow later.
    pub fn check(&self, key: &StateKey) -> Result<(), StateError> {
        let in_range = |time: &i64| (-LARGEST..LARGEST).contains(time);
        let is_sound = |range: &OffsetRange| {
            range.counts.len() == self.queries.len()
                && range.times.iter().all(|sample| {
                    let single = [sample.middle, sample.first, sample.ages.0, sample.ages.1];
                    single.iter().chain(&sample.last).all(in_range)
                })
        };
        match self.ranges.iter().all(is_sound) {
            true => Ok(()),
            false => Err(StateError::corrupt(key, "a range makes no sense")),
        }
    }

    /// Decodes this delta's sketches one at a time, and passes each on with its query and pane.
    pub fn for_each_sketch(
        &self,
        (key, mut bytes): (&StateKey, &[u8]),
        mut each: impl FnMut(&QueryIdentity, i64, Sketch) -> Result<(), MergeError>,
    ) -> Result<(), StateError> {
        let corrupt = |why: &dyn std::fmt::Display| StateError::corrupt(key, why);
        let count = rmp::decode::read_array_len(&mut bytes).map_err(|why| corrupt(&why))?;
        let mut reader = rmp_serde::Deserializer::from_read_ref(bytes);
        reader.set_max_depth(32);
        for _ in 0..count {
            let (query, pane, sketch): (usize, i64, Sketch) =
                Deserialize::deserialize(&mut reader).map_err(|why| corrupt(&why))?;
            let query = (self.queries.get(query)).filter(|_| (-LARGEST..LARGEST).contains(&pane));
            let query = query.ok_or_else(|| corrupt(&"a sketch has no such query or pane"))?;
            each(query, pane, sketch).map_err(|why| corrupt(&why))?;
        }
        Ok(())
    }
}
