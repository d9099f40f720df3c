//! Updates a sketch some dozens of records at a time.
//!
//! An update of a large sketch mostly waits for memory. Reading the slots of a whole batch first
//! lets those waits overlap. The sketch comes out exactly as it would have record by record.

use super::key::{self, Key, StoredKey};
use super::levels::PendingPairs;
use super::{Algorithm, KeySets, Overflow, Sketch};

const BATCH: usize = 64;
/// Of long keys. More than this ends a batch early.
const TEXT_BYTES: usize = 4096;
/// A smaller sketch stays in the cache, and isn't worth a batch's memory.
const LEAST_COUNTERS: usize = if cfg!(test) { 4 } else { 2048 };

pub struct Batched {
    sketch: Sketch,
    waiting: Vec<Update>,
    arena: Vec<u8>,
    is_flat: bool,
    /// Takes the place of `waiting` if the sketch has hierarchies.
    pending: Option<Box<PendingPairs>>,
}

struct Update {
    pair: [StoredKey; 2],
    primary_hash: u64,
    pair_hash: u64,
    weight: u64,
    value: Option<f64>,
}

impl From<Sketch> for Batched {
    fn from(sketch: Sketch) -> Self {
        let shape = sketch.shape();
        Self {
            is_flat: shape.algorithm() == Algorithm::Flat,
            pending: shape.has_hierarchies().then(Box::default),
            sketch,
            waiting: Vec::new(),
            arena: Vec::new(),
        }
    }
}

impl Batched {
    /// As [`Sketch::update_with_value`].
    #[inline(always)]
    pub fn update(
        &mut self,
        primary: &str,
        secondary: Option<&str>,
        weight: u64,
        value: Option<f64>,
    ) -> Result<(), Overflow> {
        if let Some(pending) = &mut self.pending {
            return (self.sketch).update_levels((primary, secondary), weight, value, pending);
        }
        let counters = self.sketch.primaries.len() + self.sketch.pairs.len();
        let may_wait = self.is_flat && weight > 0 && counters >= LEAST_COUNTERS;
        let Some(secondary) =
            secondary.filter(|secondary| may_wait && primary.len() + secondary.len() <= TEXT_BYTES)
        else {
            return (self.sketch()).update_with_value(primary, secondary, weight, value);
        };
        (self.sketch.records, self.sketch.total) = self.sketch.totals_with(1, weight)?;
        let pair = [Key::new(primary), Key::new(secondary)];
        self.waiting.push(Update {
            primary_hash: key::hash(&[pair[0]]),
            pair_hash: key::hash(&pair),
            pair: [
                pair[0].store(&mut self.arena),
                pair[1].store(&mut self.arena),
            ],
            weight,
            value,
        });
        if self.waiting.len() == BATCH || self.arena.len() > TEXT_BYTES {
            self.apply();
        }
        Ok(())
    }

    /// As [`Sketch::update_sets`].
    #[inline(never)]
    pub fn update_sets(
        &mut self,
        keys: &KeySets,
        weight: u64,
        value: Option<f64>,
    ) -> Result<(), Overflow> {
        self.sketch().update_sets(keys, weight, value)
    }

    #[inline]
    pub fn sketch(&mut self) -> &mut Sketch {
        if !self.waiting.is_empty() {
            self.apply();
        }
        if let Some(pending) = self.pending.as_mut().filter(|pending| !pending.is_empty()) {
            self.sketch.count_pending(pending);
        }
        &mut self.sketch
    }

    pub fn into_sketch(mut self) -> Sketch {
        self.sketch();
        self.sketch
    }

    /// For sizes and totals only: the tables may lack the last batch.
    pub fn outline(&self) -> &Sketch {
        &self.sketch
    }

    #[inline(never)]
    fn apply(&mut self) {
        let sketch = &mut self.sketch;
        (sketch.primaries).warm(self.waiting.iter().map(|update| update.primary_hash));
        (sketch.pairs).warm(self.waiting.iter().map(|update| update.pair_hash));
        let sizes = (sketch.shape.primary_size(), sketch.shape.secondary_size());
        for update in &self.waiting {
            let primary = [update.pair[0].load(&self.arena)];
            let at = (sketch.primaries).add(update.primary_hash, &primary, update.weight, sizes.0);
            if sketch.shape.has_profiles() {
                let secondary = update.pair[1].load(&self.arena).text();
                sketch.add_to_profile(at, Some(secondary), update.value);
            }
            if sketch.primaries.len() >= sizes.0.limit {
                sketch.evict_primaries();
            }
        }
        for update in &self.waiting {
            let pair = [
                update.pair[0].load(&self.arena),
                update.pair[1].load(&self.arena),
            ];
            (sketch.pairs).count_hashed(update.pair_hash, &pair, update.weight, sizes.1);
        }
        self.waiting.clear();
        self.arena.clear();
    }
}
