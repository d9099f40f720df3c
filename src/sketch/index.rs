//! A hash index of positions, by linear probing.
//!
//! A table never removes one entry, only many at once, and then rebuilds its index. That allows
//! something simpler and faster than a general hash table: a look-up reads one cache line, and a
//! miss ends at the slot that the new key will take.

/// At most half of the slots are taken, and their number is zero or a power of two.
///
/// A slot is zero when vacant. Otherwise its low bits, as many as number the slots, hold a position
/// plus one, and the others hold bits of the hash, which spare most comparisons of keys.
#[derive(Clone, Default)]
pub struct Index(Box<[u32]>);

/// Where a key that was not found belongs, until the index changes.
pub struct Vacancy(usize);

impl Index {
    pub fn slots_for(entries: usize) -> usize {
        if entries == 0 {
            0
        } else {
            (2 * entries).next_power_of_two()
        }
    }

    pub fn room(&self) -> usize {
        self.0.len() / 2
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    #[inline(always)]
    fn mask(&self) -> usize {
        self.0.len().wrapping_sub(1)
    }

    #[inline(always)]
    fn tag(&self, hash: u64) -> u32 {
        (hash >> 32) as u32 & !(self.mask() as u32)
    }

    /// Starts fetching the slot from memory.
    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        std::hint::black_box(
            self.0
                .get(hash as usize & self.mask())
                .copied()
                .unwrap_or(0),
        );
    }

    /// The position in the key's first slot, which is most often the key's if it is there at all.
    #[inline(always)]
    pub fn guess(&self, hash: u64) -> usize {
        let slot = self.0.get(hash as usize & self.mask()).unwrap_or(&0);
        let untagged = (slot ^ self.tag(hash)) as usize;
        std::hint::select_unpredictable(untagged <= self.mask(), untagged.saturating_sub(1), 0)
    }

    #[inline(always)]
    pub fn find(&self, hash: u64, is_key: impl Fn(usize) -> bool) -> Result<usize, Vacancy> {
        let (mask, tag) = (self.mask(), self.tag(hash));
        let mut at = hash as usize & mask;
        while let Some(&slot @ 1..) = self.0.get(at) {
            let untagged = (slot ^ tag) as usize;
            if untagged <= mask && is_key(untagged - 1) {
                return Ok(untagged - 1);
            }
            at = (at + 1) & mask;
        }
        Err(Vacancy(at))
    }

    #[inline(always)]
    pub fn vacancy(&self, hash: u64) -> Vacancy {
        let mut at = hash as usize & self.mask();
        while self.0[at] != 0 {
            at = (at + 1) & self.mask();
        }
        Vacancy(at)
    }

    /// There must be [room](Self::room).
    #[inline(always)]
    pub fn fill(&mut self, vacancy: Vacancy, hash: u64, position: usize) {
        self.0[vacancy.0] = self.tag(hash) | (position as u32 + 1);
    }

    /// Starts again, with room for `room` entries, from the hash of each position.
    pub fn rebuild(&mut self, room: usize, hashes: impl Iterator<Item = u64>) {
        let slots = Self::slots_for(room);
        if slots == self.0.len() {
            self.0.fill(0);
        } else {
            self.0 = vec![0; slots].into();
        }
        for (position, hash) in hashes.enumerate() {
            self.fill(self.vacancy(hash), hash, position);
        }
    }
}
