//! The reporter's checkpoint, and the view of the group that can be had from it without sketches.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{GroupState, Head, Location, StateError, StateIndex, StateKey};
use crate::engine::TimeLimits;
use crate::engine::delta::Manifest;

/// The document under [`StateKey::Checkpoint`].
#[derive(Default, Serialize, Deserialize)]
pub struct Checkpoint {
    pub group: GroupState,
    /// The id of the last delta that was folded. Its tombstone follows in the same transaction.
    pub last_delta: Option<Arc<str>>,
    /// The number of the next part of a pane.
    pub next_part: u64,
    /// The digest of the parts of all panes.
    pub digest: u64,
}

impl Checkpoint {
    /// An empty one if the reporter has never written any.
    pub fn read(index: &StateIndex) -> Result<Self, StateError> {
        let checkpoint: Self = index.decode(&StateKey::Checkpoint)?.unwrap_or_default();
        checkpoint.group.check_ranges(&StateKey::Checkpoint)?;
        Ok(checkpoint)
    }

    /// The deltas that it doesn't include, in order. The index still has those that it does include
    /// if the log was read only into the middle of the checkpoint's transaction.
    pub fn later_deltas(&self, index: &StateIndex) -> Vec<(StateKey, Location)> {
        let mut deltas = index.deltas();
        let last = self.last_delta.clone().map(StateKey::Delta);
        let included = deltas
            .iter()
            .position(|(key, _)| Some(key) == last.as_ref());
        deltas.split_off(included.map_or(0, |position| position + 1))
    }
}

impl StateIndex {
    pub fn manifest(&self, key: &StateKey) -> Result<Manifest, StateError> {
        let manifest: Option<Manifest> = self.decode(key)?;
        let manifest = manifest.ok_or_else(|| StateError::corrupt(key, "it is missing"))?;
        manifest.check(key).map(|()| manifest)
    }

    /// The group as it would be once the reporter had taken in every head and delta. It tells
    /// offsets, queries and record counts, and needs no sketch to be read.
    pub fn group_view(&self, now: i64) -> Result<GroupState, StateError> {
        let checkpoint = Checkpoint::read(self)?;
        let deltas = checkpoint.later_deltas(self);
        let mut group = checkpoint.group;
        for (key, _) in self.iter() {
            if let StateKey::Head(partition) = key
                && !group.partitions.contains_key(partition)
                && let Some(head) = self.decode::<Head>(key)?
            {
                group.adopt(partition, &head, self, now)?;
            }
        }
        for (key, _) in deltas {
            group.apply(&self.manifest(&key)?, self, TimeLimits::default(), now)?;
        }
        Ok(group)
    }
}
