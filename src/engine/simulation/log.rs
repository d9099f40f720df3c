//! A compacted topic, as a `read_committed` reader sees it.

use std::collections::BTreeMap;

use crate::engine::state::{Entry, Location, Span, StateLog, StateWrite};
use crate::failure::Failure;

pub const PARTITIONS: i32 = 2;

/// A record's key and value. A tombstone has no value.
type Record = (String, Option<Vec<u8>>);

#[derive(Clone, Default)]
pub struct Log {
    /// By partition and offset.
    pub records: BTreeMap<(i32, i64), Record>,
    pub ends: [i64; PARTITIONS as usize],
    /// How often it was asked to read records again.
    pub rereads: usize,
}

impl Log {
    /// Aborted records and the transaction's marker take offsets too.
    pub fn transact(
        &mut self,
        writes: &[StateWrite],
        chunk_bytes: usize,
        commit: bool,
    ) -> Vec<Option<Location>> {
        let mut locations = Vec::new();
        for write in writes {
            let mut offsets = Vec::new();
            for record in write.records(chunk_bytes) {
                let end = &mut self.ends[write.partition() as usize];
                if commit {
                    self.records.insert((write.partition(), *end), record);
                }
                offsets.push(*end);
                *end += 1;
            }
            locations.push(write.location(&offsets, chunk_bytes));
        }
        if !writes.is_empty() {
            self.ends.iter_mut().for_each(|end| *end += 1);
        }
        locations
    }

    /// Drops the records that a later one replaces, where `is_cleaned` says so.
    pub fn compact(&mut self, mut is_cleaned: impl FnMut() -> bool) {
        let newest = self.newest();
        self.records.retain(|place, (key, value)| {
            // Kafka keeps a tombstone until the records before it are gone.
            newest[key] == *place || value.is_none() || !is_cleaned()
        });
    }

    pub fn live_keys(&self) -> Vec<String> {
        let newest = self.newest().into_iter();
        let live = newest.filter(|(_, place)| self.records[place].1.is_some());
        live.map(|(key, _)| key).collect()
    }

    pub fn bytes(&self) -> usize {
        let values = self.records.values().flat_map(|(_, value)| value);
        values.map(Vec::len).sum()
    }

    pub fn read_all(&self, each: &mut dyn FnMut(Entry<'_>)) {
        for partition in 0..PARTITIONS {
            self.read_span(partition, 0, i64::MAX, each);
        }
    }

    pub fn read_span(&self, partition: i32, first: i64, end: i64, each: &mut dyn FnMut(Entry<'_>)) {
        for (&(_, offset), (key, value)) in self
            .records
            .range((partition, first)..(partition, end.max(first)))
        {
            each(Entry {
                partition,
                offset,
                key: key.as_bytes(),
                value: value.as_deref(),
            });
        }
    }

    fn newest(&self) -> BTreeMap<String, (i32, i64)> {
        let records = self.records.iter();
        records
            .map(|(place, (key, _))| (key.clone(), *place))
            .collect()
    }
}

impl StateLog for Log {
    fn read(&mut self, spans: &[Span], each: &mut dyn FnMut(Entry<'_>)) -> Result<(), Failure> {
        self.rereads += 1;
        for span in spans {
            self.read_span(span.partition, span.first, span.last + 1, each);
        }
        Ok(())
    }
}
