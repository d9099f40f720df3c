//! What the reporter keeps for one windowed query, and how that is stored.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::backlog::{Backlog, Key};
use crate::engine::checkpoint::{Blob, Catalog, Event, Name, StateError, Write, decode, encode};
use crate::engine::compose::Previous;

/// Every state topic has this partition.
const OWN_PARTITION: i32 = 0;

#[derive(Default)]
pub struct Book {
    pub backlog: Backlog,
    /// By start, the panes of final windows that later windows hold too.
    pub frozen: BTreeMap<i64, Blob>,
    pub progress: Progress,
    /// What the state topic has of these, with the numbers of chunks.
    stored_frozen: BTreeMap<i64, u32>,
    stored_progress: (Progress, u32),
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// The last final report.
    pub previous: Previous,
    /// Records that were sealed after their window was final, and the most they were behind.
    pub late: u64,
    pub lateness: i64,
    /// The last pane whose weight did not fit 64 bits.
    pub overflowed: Option<i64>,
}

impl Book {
    pub fn apply(&mut self, event: Event, is_live: bool) -> Result<(), StateError> {
        match event {
            Event::Stored(name @ Name::Progress { .. }, location, blob) => {
                self.progress = decode(&name, &blob.bytes)?;
                self.stored_progress = (self.progress.clone(), location.chunks);
            }
            Event::Deleted(Name::Progress { .. }) => {
                (self.progress, self.stored_progress) = Default::default();
            }
            Event::Stored(Name::Frozen { pane, .. }, location, blob) => {
                self.frozen.insert(pane, blob);
                self.stored_frozen.insert(pane, location.chunks);
            }
            Event::Deleted(Name::Frozen { pane, .. }) => {
                self.frozen.remove(&pane);
                self.stored_frozen.remove(&pane);
            }
            Event::Stored(name, location, blob) => {
                if let Some(key) = Key::of(name) {
                    self.backlog.insert(key, location, blob.bytes, is_live);
                }
            }
            Event::Deleted(name) => _ = Key::of(name).map(|key| self.backlog.forget(&key)),
        }
        Ok(())
    }

    /// Writes what has changed. A frozen pane never does.
    pub fn save(&mut self, query: &Arc<str>, chunk_bytes: usize, writes: &mut Vec<Write>) {
        let is_dropped = |pane: &i64, _: &mut u32| !self.frozen.contains_key(pane);
        for (pane, chunks) in self.stored_frozen.extract_if(.., is_dropped) {
            Write::delete((&frozen_name(query, pane), OWN_PARTITION), chunks, writes);
        }
        for (&pane, blob) in &self.frozen {
            let name = frozen_name(query, pane);
            (self.stored_frozen.entry(pane))
                .or_insert_with(|| blob.write((&name, OWN_PARTITION), 0, chunk_bytes, writes));
        }
        if self.progress != self.stored_progress.0 {
            let place = (&progress_name(query), OWN_PARTITION);
            let blob = encode(&self.progress);
            let chunks = blob.write(place, self.stored_progress.1, chunk_bytes, writes);
            self.stored_progress = (self.progress.clone(), chunks);
        }
    }

    /// Deletes all but sealed sketches whose head is still to come, and says if nothing is left.
    pub fn delete(&mut self, query: &Arc<str>, catalog: &Catalog, writes: &mut Vec<Write>) -> bool {
        let has_head = |key: &&Key| {
            (catalog.snapshot(&key.source)).is_some_and(|s| key.sequence < s.head.sealed)
        };
        let all = self.backlog.keys(i64::MIN..i64::MAX);
        for key in all.filter(has_head).cloned().collect::<Vec<_>>() {
            self.backlog.delete(query, &key, writes);
        }
        self.frozen.clear();
        for (pane, chunks) in mem::take(&mut self.stored_frozen) {
            Write::delete((&frozen_name(query, pane), OWN_PARTITION), chunks, writes);
        }
        self.progress = Progress::default();
        let (_, chunks) = mem::take(&mut self.stored_progress);
        Write::delete((&progress_name(query), OWN_PARTITION), chunks, writes);
        self.backlog.is_empty()
    }
}

pub fn frozen_name(query: &Arc<str>, pane: i64) -> Name {
    let query = query.clone();
    Name::Frozen { query, pane }
}

fn progress_name(query: &Arc<str>) -> Name {
    let query = query.clone();
    Name::Progress { query }
}
