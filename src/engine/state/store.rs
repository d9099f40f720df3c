//! The reporter's state: restored from the state topic, changed in memory, and saved again.

use std::sync::Arc;

use super::checkpoint::Checkpoint;
use super::key::PanePart;
use super::panes::PaneStore;
use super::{Document, Entry, GroupState, Location, StateError, StateIndex, StateKey, StateWrite};
use crate::engine::{MemoryBudget, TopicPartition};

/// The lasting state of a group. Only the holder of the reporter's transactional id may have one.
///
/// 1. [`push`](Self::push) the state topic from its beginning, and call [`audit`](Self::audit)
///    each time that the topic has been read to its end.
/// 2. Once [`is_restored`](Self::is_restored), [`fold`](Self::fold) deltas and end windows.
/// 3. Commit the writes of [`save`](Self::save) in one transaction, and pass their locations to
///    [`committed`](Self::committed). If the commit fails or is in doubt, drop the store.
///
/// Between saves, the topic holds the last checkpoint and every delta since, so the same state can
/// always be recreated.
pub struct StateStore {
    pub group: GroupState,
    pub panes: PaneStore,
    /// The deltas that wait to be folded, the heads, and whatever format 1 left that is not adopted.
    pub(super) index: StateIndex,
    pub(super) budget: MemoryBudget,
    pub(super) last_delta: Option<Arc<str>>,
    /// The writes that go with the next checkpoint, such as the tombstones of folded deltas.
    pub(super) writes: Vec<StateWrite>,
    /// A delta that can't be folded until a head in another partition of the topic has been read.
    pub(super) awaited: Option<(i64, StateError)>,
    /// Whether anything differs from the last checkpoint.
    pub is_changed: bool,
    checkpoint: Option<Location>,
    /// What was wrong at the last audit; `None` before the first.
    damage: Option<Vec<(i64, StateError)>>,
    is_restored: bool,
    /// Whether another writer has replaced the checkpoint. The deltas that it folded then vanish
    /// from the topic, so nothing that this store concludes can be trusted.
    pub is_superseded: bool,
}

impl StateStore {
    pub fn new(budget: MemoryBudget) -> Self {
        Self {
            group: GroupState::default(),
            panes: PaneStore::new(budget),
            index: StateIndex::with_cache(budget.panes),
            budget,
            last_delta: None,
            writes: Vec::new(),
            awaited: None,
            is_changed: false,
            checkpoint: None,
            damage: None,
            is_restored: false,
            is_superseded: false,
        }
    }

    pub fn push(&mut self, entry: Entry<'_>) {
        if self.is_restored && entry.key == StateKey::Checkpoint.to_string().as_bytes() {
            let own = self.checkpoint.map(|location| location.span.last);
            self.is_superseded |= Some(entry.offset) > own;
        }
        // After the restore, these are its own writes coming back, or those of a successor.
        let is_own = |key: &StateKey| match key {
            StateKey::Pane { part, .. } => matches!(part, PanePart::Numbered(_)),
            other => *other == StateKey::Checkpoint,
        };
        let is_restored = self.is_restored;
        self.index.push(entry, |key| !(is_restored && is_own(key)));
    }

    /// Call it after fetching the state topic's end offsets and reading up to them. Those may lie
    /// inside a transaction, so only what is wrong twice in a row is an error.
    pub fn audit(&mut self) -> Result<(), StateError> {
        let damage: Vec<_> = self.index.damage().chain(self.awaited.take()).collect();
        let before = self.damage.as_deref().unwrap_or_default();
        if let Some((_, error)) = damage.iter().find(|found| before.contains(found)) {
            return Err(error.clone());
        }
        let may_restore = damage.is_empty() || self.damage.is_some();
        self.damage = Some(damage);
        if may_restore && !self.is_restored {
            self.restore()?;
        }
        Ok(())
    }

    fn restore(&mut self) -> Result<(), StateError> {
        let checkpoint = Checkpoint::read(&self.index)?;
        self.checkpoint = (self.index.remove(&StateKey::Checkpoint)).map(|stored| stored.location);
        let group = &checkpoint.group;
        let is_adopted = |key: &StateKey| match key {
            StateKey::Pane { query, part, .. } => match part {
                PanePart::Numbered(_) => true,
                PanePart::Frozen => group.queries.contains_key(query),
                PanePart::Open(from, _) | PanePart::Sealed(from, _) => {
                    group.partitions.contains_key(from)
                }
            },
            _ => false,
        };
        for (key, stored) in self.index.take_panes(is_adopted) {
            self.panes.adopt(key, &stored);
        }
        if self.panes.digest != checkpoint.digest {
            let why = "it and the stored panes don't belong together; a record is missing";
            return Err(StateError::corrupt(StateKey::Checkpoint, why));
        }
        self.panes.next_part = checkpoint.next_part;
        (self.group, self.last_delta) = (checkpoint.group, checkpoint.last_delta);
        self.is_restored = true;
        Ok(())
    }

    pub fn is_restored(&self) -> bool {
        self.is_restored
    }

    /// The offset of the newest delta that waits to be folded.
    pub fn newest_delta(&self) -> Option<i64> {
        let deltas = self.index.deltas();
        deltas.last().map(|(_, location)| location.span.last)
    }

    /// The partitions that have a head but are not adopted yet, each with its head's version.
    pub fn unadopted(&self) -> impl Iterator<Item = (&TopicPartition, u64)> {
        self.index.iter().filter_map(|(key, stored)| match key {
            StateKey::Head(partition) if !self.group.partitions.contains_key(partition) => {
                Some((partition, stored.version))
            }
            _ => None,
        })
    }

    /// Deletes all that a query has counted.
    pub fn delete_query(&mut self, id: &Arc<str>) {
        self.group.queries.remove(id);
        self.panes.delete_before(id, i64::MAX);
        self.is_changed = true;
    }

    /// The writes of a new checkpoint. The tombstones of deltas come after it, oldest first, so a
    /// reader that stops in the middle of them still finds every record accounted for.
    pub fn save(&mut self) -> Vec<StateWrite> {
        let mut writes = Vec::new();
        self.panes.save(&mut writes);
        let checkpoint = Checkpoint {
            group: std::mem::take(&mut self.group),
            last_delta: self.last_delta.clone(),
            next_part: self.panes.next_part,
            digest: self.panes.digest,
        };
        let document = Document::encode(&checkpoint);
        self.group = checkpoint.group;
        writes.push(StateWrite::put(
            StateKey::Checkpoint,
            document,
            self.checkpoint,
        ));
        writes.append(&mut self.writes);
        self.is_changed = false;
        writes
    }

    /// `locations` has the place of each write that stored a document.
    pub fn committed(&mut self, writes: &[StateWrite], locations: &[Option<Location>]) {
        for (write, location) in writes.iter().zip(locations) {
            match (&write.key, location) {
                (StateKey::Checkpoint, _) => self.checkpoint = *location,
                (_, Some(location)) => self.panes.committed(write, *location),
                (_, None) => {}
            }
        }
    }
}
