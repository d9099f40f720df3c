//! The sealed sketches of a few panes, added up as they come.
//!
//! On many partitions they outgrow any cache, and each interim report would fetch and merge them
//! all again. The state topic still has every one, so a subtotal can be dropped at any time.

use std::collections::{BTreeMap, BTreeSet};

use super::backlog::Key;
use super::sum::Sum;
use crate::config::TYPICAL_KEY_BYTES;
use crate::engine::checkpoint::{Name, StateError};
use crate::sketch::{Shape, Sketch};

const BYTES: u64 = 16 << 20;
const FEWEST_PANES: u64 = 2;
const MOST_PANES: u64 = if cfg!(test) { 2 } else { 16 };

#[derive(Default)]
pub struct Subtotals(BTreeMap<i64, (Sum, BTreeSet<Key>)>);

impl Subtotals {
    pub fn has_room(&self, pane: i64, shape: Shape) -> bool {
        let room = (BYTES / shape.max_bytes(TYPICAL_KEY_BYTES)).clamp(FEWEST_PANES, MOST_PANES);
        self.0.contains_key(&pane) || (self.0.len() as u64) < room
    }

    pub fn add(
        &mut self,
        (key, name): (&Key, &Name),
        sketch: &Sketch,
        shape: Shape,
    ) -> Result<(), StateError> {
        let empty = || (Sum::new(shape), BTreeSet::new());
        let (sum, keys) = self.0.entry(key.pane).or_insert_with(empty);
        sum.add(name, sketch)?;
        keys.insert(key.clone());
        Ok(())
    }

    pub fn holds(&self, key: &Key) -> bool {
        (self.0.get(&key.pane)).is_some_and(|(_, keys)| keys.contains(key))
    }

    pub fn of(&self, pane: i64) -> Option<&Sum> {
        self.0.get(&pane).map(|(sum, _)| sum)
    }

    /// Nothing can be taken out of a sum, so all of it goes.
    pub fn forget(&mut self, key: &Key) {
        if self.holds(key) {
            self.0.remove(&key.pane);
        }
    }

    /// Drops the pane's subtotal if it holds anything but `wanted`, which is sorted.
    pub fn restrict(&mut self, pane: i64, wanted: &[Key]) {
        let is_wanted = |key: &Key| wanted.binary_search(key).is_ok();
        if (self.0.get(&pane)).is_some_and(|(_, keys)| !keys.iter().all(is_wanted)) {
            self.0.remove(&pane);
        }
    }
}
