//! Updates a sketch with hierarchies.
//!
//! Such a sketch has a *layer*, which is a plain sketch, for each level of the primary with each
//! level of the secondary, and a record counts in all of them. So each layer has the errors of a
//! plain sketch of its nodes, and merges like one. This is the scheme of Mitzenmacher, Steinke and
//! Thaler, "Hierarchical Heavy Hitters with the Space Saving Algorithm".

use super::key::{self, Key, StoredKey};
use super::{Algorithm, Overflow, Sketch};

const BATCH: usize = 128;
/// Of long keys. More than this ends a batch early.
const TEXT_BYTES: usize = 16 << 10;

/// The nodes of records whose pairs are not counted yet. All layers together outgrow the cache,
/// so they take a batch in turn.
#[derive(Default)]
pub(super) struct PendingPairs {
    weights: Vec<u64>,
    /// For each record, its node at each level.
    primaries: Vec<Option<StoredKey>>,
    secondaries: Vec<Option<StoredKey>>,
    arena: Vec<u8>,
}

impl PendingPairs {
    pub fn is_empty(&self) -> bool {
        self.weights.is_empty()
    }
}

impl Sketch {
    /// Counts a record, but may leave its pairs in `pending` for [`Self::count_pending`].
    pub(super) fn update_levels(
        &mut self,
        (primary, secondary): (&str, Option<&str>),
        weight: u64,
        value: Option<f64>,
        pending: &mut PendingPairs,
    ) -> Result<(), Overflow> {
        if primary.len().max(secondary.map_or(0, str::len)) > key::MAX_BYTES {
            return Err(Overflow);
        }
        (self.records, self.total) = self.totals_with(1, weight)?;
        let hierarchies = self.shape.hierarchies();
        let (rows, columns) = hierarchies.grid();
        let is_nested = self.shape.algorithm() == Algorithm::Nested;
        let PendingPairs {
            weights,
            primaries,
            secondaries,
            arena,
        } = pending;
        let (first_row, first_column) = (primaries.len(), secondaries.len());
        primaries.resize(first_row + rows, None);
        secondaries.resize(first_column + columns, None);
        weights.push(weight);

        if let Some(secondary) = secondary.filter(|_| weight > 0) {
            (hierarchies.secondary).for_each_node(secondary, |level, stem| {
                secondaries[first_column + level] = Some(Key::new(stem).store(arena));
            });
        }
        (hierarchies.primary).for_each_node(primary, |level, stem| {
            let (node, layers) = (Key::new(stem), &mut self.layers[level * columns..]);
            if is_nested {
                for (layer, paired) in layers.iter_mut().zip(&secondaries[first_column..]) {
                    let paired = paired.as_ref().map(|paired| paired.load(arena).text());
                    layer.count_primary(node, paired, weight, (secondary, value));
                }
            } else {
                layers[0].count_primary(node, None, weight, (secondary, value));
                primaries[first_row + level] = Some(node.store(arena));
            }
        });
        if weights.len() == BATCH || arena.len() > TEXT_BYTES {
            self.count_pending(pending);
        }
        Ok(())
    }

    /// `paired` is for a nested table. A profile counts the secondary itself, not its networks.
    #[inline(always)]
    fn count_primary(
        &mut self,
        node: Key,
        paired: Option<&str>,
        weight: u64,
        (secondary, value): (Option<&str>, Option<f64>),
    ) {
        let size = self.shape.primary_size();
        let at = (self.primaries).add(key::hash(&[node]), &[node], weight, size);
        if self.shape.algorithm() == Algorithm::Nested {
            self.count_nested(at, paired, weight);
        }
        if self.shape.has_profiles() {
            self.add_to_profile(at, secondary, value);
        }
        if self.primaries.len() >= size.limit {
            self.evict_primaries();
        }
    }

    #[inline(never)]
    pub(super) fn count_pending(&mut self, pending: &mut PendingPairs) {
        let (rows, columns) = self.shape.hierarchies().grid();
        let (size, arena) = (self.shape.secondary_size(), &pending.arena);
        let mut updates = Vec::with_capacity(pending.weights.len());
        for (index, layer) in self.layers.iter_mut().enumerate() {
            let (row, column) = (index / columns, index % columns);
            updates.clear();
            for (record, weight) in pending.weights.iter().enumerate() {
                if let Some(primary) = &pending.primaries[record * rows + row]
                    && let Some(secondary) = &pending.secondaries[record * columns + column]
                {
                    let hash = key::hash_stored(&[*primary, *secondary]);
                    updates.push((hash, primary, secondary, *weight));
                }
            }
            layer.pairs.warm(updates.iter().map(|update| update.0));
            for (hash, primary, secondary, weight) in &updates {
                let pair = [primary.load(arena), secondary.load(arena)];
                layer.pairs.count_hashed(*hash, &pair, *weight, size);
            }
        }
        pending.weights.clear();
        pending.primaries.clear();
        pending.secondaries.clear();
        pending.arena.clear();
    }
}
