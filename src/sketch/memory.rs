//! How much memory a sketch can take, and how it is made to take less.

use super::profile::Profile;
use super::table::Table;
use super::{Algorithm, Shape, Sketch};

impl Shape {
    /// The most that [`Sketch::counters`] can be. Tables outgrow their sizes between evictions, so
    /// this is more than the sum of those.
    pub fn max_counters(&self) -> u64 {
        let primaries = self.primary_size().limit as u64;
        let secondaries = self.secondary_size().limit as u64;
        let (rows, columns) = self.hierarchies().grid();
        let of_row = match self.algorithm() {
            Algorithm::Flat => primaries + columns as u64 * secondaries,
            Algorithm::Nested => (primaries * (1 + secondaries)).saturating_mul(columns as u64),
        };
        of_row.saturating_mul(rows as u64)
    }

    /// The most that [`Sketch::memory_bytes`] can be when no key is longer than `key_len` bytes.
    ///
    /// Memory is taken as keys arrive, and few streams come near this with [`Algorithm::Nested`].
    /// While it runs, a merge also holds a copy of the other sketch's entries.
    pub fn max_bytes(&self, key_len: usize) -> u64 {
        if self.has_hierarchies() {
            let layers = self.layers().into_iter().map(|x| x.max_bytes(key_len));
            return layers.fold(size_of::<Sketch>() as u64, u64::saturating_add);
        }
        let (primaries, secondaries) = (self.primary_size(), self.secondary_size());
        let (pairs, nested) = match self.algorithm() {
            Algorithm::Flat => (Table::<2>::max_bytes(secondaries, key_len), 0),
            Algorithm::Nested => {
                let table = Table::<1>::max_bytes(secondaries, key_len);
                (0, table.saturating_add(size_of::<Table<1>>() as u64))
            }
        };
        nested
            .saturating_add(Profile::max_bytes(self) as u64)
            .saturating_mul(primaries.limit as u64)
            .saturating_add(Table::<1>::max_bytes(primaries, key_len))
            .saturating_add(pairs)
            .saturating_add(size_of::<Sketch>() as u64)
    }
}

impl Sketch {
    /// Trims the sketch and gives back its spare memory. If it still takes over `max_bytes`, its
    /// lightest entries are evicted until it fits. That widens the bounds but keeps the shape.
    pub(crate) fn compact(&mut self, max_bytes: usize) {
        if !self.layers.is_empty() {
            return self.compact_layers(max_bytes);
        }
        self.trim();
        self.release_spare_memory();
        let shape = self.shape;
        while self.memory_bytes() > max_bytes && self.counters() > 2 {
            let widest_nested = self.details.nested.iter().map(Table::len).max();
            let secondaries = widest_nested.unwrap_or(self.pairs.len());
            let fewer = |entries: usize| (entries / 4 * 3).max(1);
            // The larger part gives way, so the primaries mostly keep their guarantee.
            let nested_bytes: usize = self.details.nested.iter().map(Table::bytes).sum();
            let are_secondaries_larger =
                2 * (self.pairs.bytes() + nested_bytes) >= self.memory_bytes();
            let primaries = self.primaries.len();
            self.shape = match secondaries > 1 && (are_secondaries_larger || primaries <= 1) {
                true => shape.with_counters(shape.primary_counters(), fewer(secondaries)),
                false => shape.with_counters(fewer(primaries), shape.secondary_counters()),
            };
            self.trim();
            self.release_spare_memory();
        }
        self.shape = shape;
    }

    fn release_spare_memory(&mut self) {
        self.primaries.release_spare_memory();
        self.pairs.release_spare_memory();
        (self.details.nested.iter_mut()).for_each(Table::release_spare_memory);
        self.details.nested.shrink_to_fit();
        self.details.profiles.shrink_to_fit();
        self.details.recount();
    }

    /// [`Self::compact`] for layers. The room that small ones leave goes to the others.
    fn compact_layers(&mut self, max_bytes: usize) {
        let mut layers: Vec<_> = self.layers.iter_mut().collect();
        (layers.iter_mut()).for_each(|layer| layer.compact(usize::MAX));
        layers.sort_by_key(|layer| layer.memory_bytes());
        let mut room = max_bytes.saturating_sub(size_of::<Self>());
        for (left, layer) in (1..=layers.len()).rev().zip(layers) {
            layer.compact(room / left);
            room = room.saturating_sub(layer.memory_bytes());
        }
    }
}
