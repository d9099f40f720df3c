//! A weighted, mergeable Misra-Gries table, with keys of `W` parts.
//!
//! Misra-Gries decrements every counter when the table is full. Here the `floor` is the sum of all
//! decrements so far, and an entry's Misra-Gries counter is its upper bound less the floor. So to
//! decrement is to raise the floor. That happens in batches, each taking from at least k + 1
//! counters, so the floor stays at or below N/(k + 1) and an update takes amortised constant time.
//!
//! Entries stay in order of admission, and nothing walks the hash index, so no result depends on
//! the hash seed.

use super::index::{Index, Vacancy};
use super::key::{self, INLINE_BYTES, Key, StoredKey};

/// A table is cut down to at most `counters` entries when it reaches `limit`.
#[derive(Clone, Copy)]
pub struct Size {
    pub counters: usize,
    pub limit: usize,
}

impl Size {
    /// For a table that never evicts.
    pub const UNBOUNDED: Self = Self {
        counters: usize::MAX,
        limit: usize::MAX,
    };

    pub fn new(counters: usize, slack: usize) -> Self {
        Self {
            counters,
            limit: counters + slack.max(1),
        }
    }
}

/// What is known of a key's weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounds {
    /// The weight seen since the key was admitted.
    pub lower: u64,
    /// That, plus the most that can have been missed before.
    pub upper: u64,
}

impl Bounds {
    pub fn width(self) -> u64 {
        self.upper - self.lower
    }
}

#[derive(Clone, Copy)]
struct Entry<const W: usize> {
    keys: [StoredKey; W],
    bounds: Bounds,
}

#[derive(Clone, Default)]
pub struct Table<const W: usize> {
    entries: Vec<Entry<W>>,
    index: Index,
    /// The text of long keys, in the order of their entries.
    arena: Vec<u8>,
    /// An absent key weighs at most this.
    floor: u64,
}

impl<const W: usize> Table<W> {
    pub fn with_floor(floor: u64) -> Self {
        Self {
            floor,
            ..Self::default()
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn floor(&self) -> u64 {
        self.floor
    }

    pub fn bounds(&self) -> impl Iterator<Item = Bounds> {
        self.entries.iter().map(|entry| entry.bounds)
    }

    pub fn bounds_at(&self, at: usize) -> Bounds {
        self.entries[at].bounds
    }

    pub fn iter(&self) -> impl Iterator<Item = ([Key<'_>; W], Bounds)> {
        self.entries.iter().map(|entry| {
            let keys = entry.keys.each_ref().map(|key| key.load(&self.arena));
            (keys, entry.bounds)
        })
    }

    pub fn position(&self, keys: &[Key; W]) -> Option<usize> {
        self.find(key::hash(keys), keys).ok()
    }

    #[inline(always)]
    fn find(&self, hash: u64, keys: &[Key; W]) -> Result<usize, Vacancy> {
        self.index.find(
            hash,
            #[inline(always)]
            |at| {
                let mut same = true;
                for (stored, key) in self.entries[at].keys.iter().zip(keys) {
                    same &= stored.is(key, &self.arena);
                }
                same
            },
        )
    }

    /// Hashes the key, and starts fetching its slot. Cache misses are most of an update's time, and
    /// this lets those of two tables overlap.
    #[inline(always)]
    pub fn prepare(&self, keys: &[Key; W]) -> u64 {
        let hash = key::hash(keys);
        self.index.prefetch(hash);
        hash
    }

    /// Brings the slots and entries of many keys into the cache, with no branch to wait on.
    #[inline(always)]
    pub fn warm(&self, hashes: impl Iterator<Item = u64> + Clone) {
        let mut sum = hashes
            .clone()
            .fold(0, |sum, hash| sum ^ self.index.guess(hash) as u64);
        for hash in hashes {
            if let Some(entry) = self.entries.get(self.index.guess(hash)) {
                sum ^= entry.keys[0].words().0 ^ entry.bounds.upper;
            }
        }
        std::hint::black_box(sum);
    }

    /// Adds weight to a key, admitting it if need be, and gives its position. The caller evicts
    /// when the table has reached its limit.
    #[inline(always)]
    pub fn add(&mut self, hash: u64, keys: &[Key; W], weight: u64, size: Size) -> usize {
        match self.find(hash, keys) {
            Ok(at) => {
                let bounds = &mut self.entries[at].bounds;
                bounds.lower += weight;
                bounds.upper += weight;
                at
            }
            Err(vacancy) => {
                let bounds = Bounds {
                    lower: weight,
                    upper: self.floor + weight,
                };
                self.admit(vacancy, hash, keys, bounds, size)
            }
        }
    }

    /// [`Self::add`] and the eviction, for a table with nothing kept beside it.
    #[inline(always)]
    pub fn count(&mut self, keys: &[Key; W], weight: u64, size: Size) {
        self.count_hashed(key::hash(keys), keys, weight, size);
    }

    #[inline(always)]
    pub fn count_hashed(&mut self, hash: u64, keys: &[Key; W], weight: u64, size: Size) {
        self.add(hash, keys, weight, size);
        if self.len() >= size.limit {
            self.evict(size);
        }
    }

    /// Appends an entry as it was stored. False if the key is there already.
    pub fn restore(&mut self, keys: &[Key; W], bounds: Bounds) -> bool {
        let hash = key::hash(keys);
        let Err(vacancy) = self.find(hash, keys) else {
            return false;
        };
        self.admit(vacancy, hash, keys, bounds, Size::UNBOUNDED);
        true
    }

    #[inline(always)]
    fn admit(
        &mut self,
        mut vacancy: Vacancy,
        hash: u64,
        keys: &[Key; W],
        bounds: Bounds,
        size: Size,
    ) -> usize {
        let at = self.entries.len();
        let spilled = keys.iter().map(Key::spilled_len).sum();
        if at == self.entries.capacity().min(self.index.room())
            || spilled > self.arena.capacity() - self.arena.len()
        {
            self.grow(spilled, size);
            vacancy = self.index.vacancy(hash);
        }
        let mut stored = [StoredKey::default(); W];
        for (stored, key) in stored.iter_mut().zip(keys) {
            *stored = key.store(&mut self.arena);
        }
        self.entries.push(Entry {
            keys: stored,
            bounds,
        });
        self.index.fill(vacancy, hash, at);
        at
    }

    fn reindex(&mut self, room: usize) {
        let hashes = self
            .entries
            .iter()
            .map(|entry| key::hash_stored(&entry.keys));
        self.index.rebuild(room, hashes);
    }

    /// Doubles as `Vec` would, but stops at what a full table needs.
    #[cold]
    fn grow(&mut self, spilled: usize, size: Size) {
        reserve_one(&mut self.entries, size);
        if self.len() == self.index.room() {
            self.reindex(self.len() + 1);
        }
        let needed = self.arena.len() + spilled;
        if needed > self.arena.capacity() {
            let per_entry = needed.div_ceil(self.entries.len() + 1);
            let when_full = per_entry.saturating_mul(size.limit);
            let target = (2 * needed).min(when_full).max(needed);
            self.arena.reserve_exact(target - self.arena.len());
        }
    }

    /// The floor that leaves at most `size.counters` entries above it: the next largest upper
    /// bound. `None` if there are no more entries than that.
    pub fn next_floor(&self, size: Size) -> Option<u64> {
        let surplus = self.len().checked_sub(size.counters + 1)?;
        let mut uppers: Vec<u64> = self.bounds().map(|bounds| bounds.upper).collect();
        Some(*uppers.select_nth_unstable(surplus).1)
    }

    /// Drops every entry whose upper bound is not above `floor`. The rest keep their order.
    pub fn raise_floor(&mut self, floor: u64) {
        self.floor = floor;
        // Without a branch, which would be mispredicted half the time.
        let mut kept = 0;
        for at in 0..self.entries.len() {
            let entry = self.entries[at];
            self.entries[kept] = entry;
            kept += usize::from(entry.bounds.upper > floor);
        }
        self.entries.truncate(kept);

        if !self.arena.is_empty() {
            let mut end = 0;
            for key in self.entries.iter_mut().flat_map(|entry| &mut entry.keys) {
                key.compact(&mut self.arena, &mut end);
            }
            self.arena.truncate(end);
        }

        self.reindex(self.index.room());
    }

    #[cold]
    pub fn evict(&mut self, size: Size) {
        if let Some(floor) = self.next_floor(size) {
            self.raise_floor(floor);
        }
    }

    /// Adds bounds key by key, a side's floor standing in where it lacks the key. Tells `placed`
    /// the position there and here of each of `other`'s entries. Evicts nothing.
    pub fn absorb(&mut self, other: &Self, mut placed: impl FnMut(usize, usize)) {
        for entry in &mut self.entries {
            entry.bounds.upper += other.floor;
        }
        for (from, (keys, theirs)) in other.iter().enumerate() {
            let hash = key::hash(&keys);
            let to = match self.find(hash, &keys) {
                Ok(at) => {
                    let bounds = &mut self.entries[at].bounds;
                    bounds.lower += theirs.lower;
                    bounds.upper += theirs.upper - other.floor;
                    at
                }
                Err(vacancy) => {
                    let bounds = Bounds {
                        upper: theirs.upper + self.floor,
                        ..theirs
                    };
                    self.admit(vacancy, hash, &keys, bounds, Size::UNBOUNDED)
                }
            };
            placed(from, to);
        }
        self.floor += other.floor;
    }

    /// Brings a table that was merged, read or given a new size back within `size`.
    pub fn fit(&mut self, size: Size) {
        if self.len() >= size.limit {
            self.evict(size);
        }
        self.entries.shrink_to(size.limit);
        let per_entry = self.arena.len().div_ceil(self.len().max(1));
        self.arena.shrink_to(per_entry.saturating_mul(size.limit));
        if self.index.room() > Index::slots_for(size.limit) / 2 {
            self.reindex(size.limit);
        }
    }

    /// Gives back the room for entries that it doesn't hold.
    pub fn release_spare_memory(&mut self) {
        self.entries.shrink_to_fit();
        self.arena.shrink_to_fit();
        if self.index.room() > Index::slots_for(self.len()) / 2 {
            self.reindex(self.len());
        }
    }

    /// Heap memory held.
    pub fn bytes(&self) -> usize {
        self.entries.capacity() * size_of::<Entry<W>>() + self.index.bytes() + self.arena.capacity()
    }

    pub fn max_bytes(size: Size, key_len: usize) -> u64 {
        let spilled = if key_len > INLINE_BYTES {
            key_len as u64
        } else {
            0
        };
        let limit = size.limit as u64;
        let index = (Index::slots_for(size.limit) * size_of::<u32>()) as u64;
        spilled
            .saturating_mul(W as u64)
            .saturating_add(size_of::<Entry<W>>() as u64)
            .saturating_mul(limit)
            .saturating_add(index)
    }
}

/// Makes room for one more of something kept for each entry, without doubling past the limit.
pub fn reserve_one<T>(items: &mut Vec<T>, size: Size) {
    let len = items.len();
    if len == items.capacity() {
        items.reserve_exact(len.min(size.limit.saturating_sub(len)).max(1));
    }
}
