//! Records with several primaries or several secondaries, such as the items of an order.
//!
//! Such a record counts once under each of its primaries, and there once with each of its
//! secondaries. So no pair outweighs its primary, but all of a primary's pairs together can.

use std::ops::Range;

use super::Overflow;

/// The most different keys that a record may have on either side.
pub const MAX_SET: usize = 1000;

/// Which keys of a record may be several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Sets {
    #[default]
    None,
    Primaries,
    /// And perhaps the primaries too.
    Secondaries,
}

impl Sets {
    /// The most pairs that one record can add to one primary.
    pub fn most_pairs(self) -> u64 {
        match self {
            Self::None | Self::Primaries => 1,
            Self::Secondaries => MAX_SET as u64,
        }
    }

    /// The largest total with which the weight of all pairs still fits in 64 bits.
    pub fn max_total(self) -> u64 {
        u64::MAX / self.most_pairs()
    }
}

/// Keys of moderate length, in one buffer that is reused from record to record.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeySet {
    text: String,
    ranges: Vec<Range<usize>>,
}

impl KeySet {
    pub fn clear(&mut self) {
        self.text.clear();
        self.ranges.clear();
    }

    /// Returns false once there are known to be too many different keys.
    pub fn insert(&mut self, key: &str) -> bool {
        self.ranges
            .push(self.text.len()..self.text.len() + key.len());
        self.text.push_str(key);
        if self.ranges.len() <= 2 * MAX_SET {
            return true;
        }
        let fits = self.finish();
        let old = std::mem::take(self);
        fits && old.iter().all(|key| self.insert(key))
    }

    /// Sorts the keys and drops repeats. Returns false if more than [`MAX_SET`] are left.
    pub fn finish(&mut self) -> bool {
        let key = |range: &Range<usize>| &self.text.as_bytes()[range.clone()];
        self.ranges.sort_unstable_by(|a, b| key(a).cmp(key(b)));
        self.ranges.dedup_by(|a, b| key(a) == key(b));
        self.ranges.len() <= MAX_SET
    }

    pub fn len(&self) -> usize {
        self.ranges.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.ranges.iter().map(|range| &self.text[range.clone()])
    }
}

/// The keys of one record. Both sets must be [finished](KeySet::finish) before it is counted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeySets {
    pub primaries: KeySet,
    pub secondaries: KeySet,
    /// Whether both are the same set, in which a key is not paired with itself.
    pub are_same: bool,
}

impl KeySets {
    pub fn secondaries_of<'a>(&'a self, primary: &'a str) -> impl Iterator<Item = &'a str> {
        let set = match self.are_same {
            true => &self.primaries,
            false => &self.secondaries,
        };
        (set.iter()).filter(move |key| !(self.are_same && *key == primary))
    }

    /// How many secondaries each primary has.
    pub fn secondary_count(&self) -> usize {
        match self.are_same {
            true => self.primaries.len().saturating_sub(1),
            false => self.secondaries.len(),
        }
    }

    /// The heap memory that a clone takes.
    pub fn bytes(&self) -> usize {
        let of_set = |set: &KeySet| set.text.len() + size_of_val(&*set.ranges);
        size_of::<Self>() + of_set(&self.primaries) + of_set(&self.secondaries)
    }

    /// What a record of this weight adds to the total.
    pub fn total(&self, weight: u64) -> Result<u64, Overflow> {
        (weight.checked_mul(self.primaries.len() as u64)).ok_or(Overflow)
    }
}
