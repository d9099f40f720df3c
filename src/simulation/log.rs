//! A compacted topic, as a `read_committed` reader sees it.

use std::collections::BTreeMap;

use crate::engine::checkpoint::{Entry, Span, StateLog, Write};

pub const PARTITIONS: i32 = 2;

#[derive(Clone, Default)]
pub struct Log {
    /// By partition and offset.
    pub records: BTreeMap<(i32, i64), Write>,
    pub ends: [i64; PARTITIONS as usize],
    pub reads: usize,
}

impl Log {
    /// Gives the offsets. Aborted records and the transaction's marker take some too.
    pub fn transact<'a>(
        &mut self,
        writes: impl IntoIterator<Item = &'a Write>,
        commit: bool,
    ) -> Vec<i64> {
        let mut offsets = Vec::new();
        for write in writes {
            let end = &mut self.ends[write.partition as usize];
            if commit {
                self.records.insert((write.partition, *end), write.clone());
            }
            offsets.push(*end);
            *end += 1;
        }
        self.ends.iter_mut().for_each(|end| *end += 1);
        offsets
    }

    /// Drops the records that a later one replaces, where `is_cleaned` says so.
    pub fn compact(&mut self, mut is_cleaned: impl FnMut() -> bool) {
        let newest = self.newest();
        self.records.retain(|place, write| {
            // Kafka keeps a tombstone until the records before it are gone.
            newest[&write.key] == *place || write.value.is_none() || !is_cleaned()
        });
    }

    pub fn live_keys(&self) -> Vec<String> {
        let newest = self.newest().into_iter();
        let live = newest.filter(|(_, place)| self.records[place].value.is_some());
        live.map(|(key, _)| key).collect()
    }

    pub fn bytes(&self) -> usize {
        self.records
            .values()
            .filter_map(|write| write.value.as_ref())
            .map(Vec::len)
            .sum()
    }

    pub fn whole(&self) -> Vec<Span> {
        let span = |partition| Span {
            partition,
            first: 0,
            last: i64::MAX,
        };
        (0..PARTITIONS).map(span).collect()
    }

    fn newest(&self) -> BTreeMap<String, (i32, i64)> {
        self.records
            .iter()
            .map(|(place, write)| (write.key.clone(), *place))
            .collect()
    }
}

impl StateLog for Log {
    fn read(&mut self, spans: &[Span], each: &mut dyn FnMut(Entry<'_>)) -> anyhow::Result<()> {
        self.reads += 1;
        for span in spans.iter().filter(|span| span.first <= span.last) {
            let range = (span.partition, span.first)..=(span.partition, span.last);
            for (&(partition, offset), write) in self.records.range(range) {
                each(Entry {
                    partition,
                    offset,
                    key: write.key.as_bytes(),
                    value: write.value.as_deref(),
                });
            }
        }
        Ok(())
    }
}
