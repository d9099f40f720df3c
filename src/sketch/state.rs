//! The sketch itself: its tables, and how they are merged and resized.

use std::fmt;

use super::key::Key;
use super::profile::Profile;
use super::table::{Table, reserve_one};
use super::{MergeError, Overflow, Shape};

/// A summary of a stream of weighted pairs, from which [`Sketch::heavy_hitters`] answers.
///
/// The same calls in the same order always give the same sketch. It can be stored with `serde`,
/// most compactly as MessagePack; reading checks it, and it then goes on as the original would.
///
/// ```
/// use chh::sketch::{Algorithm, Shape, Sketch};
///
/// let mut sketch = Sketch::new(Shape::new(Algorithm::Flat, 1000, 5000)?);
/// sketch.update("/checkout", Some("NL"), 1)?;
///
/// let bytes = rmp_serde::to_vec(&sketch)?;
/// let restored: Sketch = rmp_serde::from_slice(&bytes)?;
/// assert_eq!(restored.records(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Sketch {
    pub(super) shape: Shape,
    pub(super) records: u64,
    pub(super) total: u64,
    /// Whether a primary was ever dropped. The floor doesn't tell, since keys can weigh nothing.
    pub(super) evicted: bool,
    pub(super) primaries: Table<1>,
    /// Empty unless flat.
    pub(super) pairs: Table<2>,
    pub(super) details: Details,
    /// Empty without hierarchies. With them these hold every table, and this sketch only the totals.
    pub(super) layers: Vec<Sketch>,
}

/// What goes with each primary, by its position. A list that the shape doesn't call for is empty.
#[derive(Default)]
pub(super) struct Details {
    /// Each counts only what its primary has seen since it was admitted.
    pub nested: Vec<Table<1>>,
    pub profiles: Vec<Profile>,
    /// Sums over the two lists, so that the sketch's size is known without a walk.
    counters: usize,
    bytes: usize,
}

impl Sketch {
    /// An empty sketch. It takes memory as keys arrive.
    pub fn new(shape: Shape) -> Self {
        Self {
            shape,
            records: 0,
            total: 0,
            evicted: false,
            primaries: Table::default(),
            pairs: Table::default(),
            details: Details::default(),
            layers: shape.layers().into_iter().map(Self::new).collect(),
        }
    }

    /// The layers, by the primary's level and then the secondary's. A plain sketch is its only one.
    pub(super) fn layers(&self) -> &[Sketch] {
        match self.layers.is_empty() {
            true => std::slice::from_ref(self),
            false => &self.layers,
        }
    }

    #[inline]
    pub(super) fn totals_with(&self, records: u64, weight: u64) -> Result<(u64, u64), Overflow> {
        let records = self.records.checked_add(records);
        records.zip(self.total.checked_add(weight)).ok_or(Overflow)
    }

    /// The same, leaving room for pairs that together outweigh the total.
    pub(super) fn bounded_totals_with(
        &self,
        records: u64,
        weight: u64,
    ) -> Result<(u64, u64), Overflow> {
        let totals = self.totals_with(records, weight)?;
        ((totals.1 <= self.shape.sets().max_total()).then_some(totals)).ok_or(Overflow)
    }

    #[inline(never)]
    pub(super) fn count_nested(&mut self, at: usize, secondary: Option<&str>, weight: u64) {
        let details = &mut self.details;
        if at == details.nested.len() {
            reserve_one(&mut details.nested, self.shape.primary_size());
            details.nested.push(Table::default());
        }
        if let Some(secondary) = secondary {
            let table = &mut details.nested[at];
            details.counters -= table.len();
            details.bytes -= table.bytes();
            table.count(&[Key::new(secondary)], weight, self.shape.secondary_size());
            details.counters += table.len();
            details.bytes += table.bytes();
        }
    }

    #[inline(never)]
    pub(super) fn add_to_profile(
        &mut self,
        at: usize,
        secondary: Option<&str>,
        value: Option<f64>,
    ) {
        let details = &mut self.details;
        if at == details.profiles.len() {
            reserve_one(&mut details.profiles, self.shape.primary_size());
            details
                .profiles
                .push(Profile::new(&self.shape, self.evicted));
        }
        let profile = &mut details.profiles[at];
        details.bytes -= profile.bytes();
        profile.add(secondary, value);
        details.bytes += profile.bytes();
    }

    #[cold]
    pub(super) fn evict_primaries(&mut self) {
        let Some(floor) = self.primaries.next_floor(self.shape.primary_size()) else {
            return;
        };
        let stays = || self.primaries.bounds().map(|bounds| bounds.upper > floor);
        retain_by(&mut self.details.nested, stays());
        retain_by(&mut self.details.profiles, stays());
        self.details.recount();
        self.primaries.raise_floor(floor);
        self.evicted = true;
    }

    /// Adds another stream's sketch, as if its records had been counted here.
    ///
    /// Table sizes may differ. This sketch keeps its own, and its errors are then bounded as for
    /// the smaller of the two.
    ///
    /// ```
    /// use chh::sketch::{Algorithm, Shape, Sketch, Thresholds};
    ///
    /// let thresholds = Thresholds::new(0.4, 0.5)?;
    /// let shape = Shape::for_thresholds(Algorithm::Nested, &thresholds)?;
    /// let (mut east, mut west) = (Sketch::new(shape), Sketch::new(shape));
    /// east.update("tea", Some("milk"), 4)?;
    /// west.update("tea", Some("lemon"), 50)?;
    /// east.update("coffee", Some("milk"), 6)?;
    ///
    /// east.merge(&west)?;
    /// let hitters = east.heavy_hitters(&thresholds).hitters;
    /// assert_eq!((hitters.len(), hitters[0].count), (1, 54));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the shapes differ in more than size, or the total would pass `u64::MAX`.
    pub fn merge(&mut self, other: &Sketch) -> Result<(), MergeError> {
        if !self.shape.keeps_the_same_as(&other.shape) {
            return Err(MergeError::Incompatible);
        }
        (self.records, self.total) = self.bounded_totals_with(other.records, other.total)?;
        self.size_layers();
        for (ours, theirs) in self.layers.iter_mut().zip(&other.layers) {
            ours.merge(theirs)?;
        }

        let Details {
            nested, profiles, ..
        } = &mut self.details;
        let mut in_other = vec![false; profiles.len()];
        self.primaries.absorb(&other.primaries, |from, to| {
            if let Some(theirs) = other.details.nested.get(from) {
                match nested.get_mut(to) {
                    Some(ours) => ours.absorb(theirs, |_, _| {}),
                    None => nested.push(theirs.clone()),
                }
            }
            if let Some(theirs) = other.details.profiles.get(from) {
                if let Some(ours) = profiles.get_mut(to) {
                    ours.merge(theirs);
                    in_other[to] = true;
                } else {
                    profiles.push(theirs.clone());
                    profiles[to].partial |= self.evicted;
                }
            }
        });
        for (profile, in_other) in profiles.iter_mut().zip(in_other) {
            profile.partial |= other.evicted && !in_other;
        }
        self.evicted |= other.evicted;
        self.pairs.absorb(&other.pairs, |_, _| {});
        self.fit();
        Ok(())
    }

    /// Changes the table sizes. Shrinking frees memory and widens the bounds; growing does not
    /// narrow them again.
    ///
    /// # Errors
    ///
    /// If `shape` differs in more than size.
    pub fn resize(&mut self, shape: Shape) -> Result<(), MergeError> {
        if !self.shape.keeps_the_same_as(&shape) {
            return Err(MergeError::Incompatible);
        }
        self.shape = shape;
        self.size_layers();
        self.layers.iter_mut().for_each(Self::fit);
        self.fit();
        Ok(())
    }

    fn size_layers(&mut self) {
        for (layer, shape) in self.layers.iter_mut().zip(self.shape.layers()) {
            layer.shape = shape;
        }
    }

    /// Evicts now from each table that has outgrown its size, which would otherwise wait for a
    /// whole batch. The guarantees still hold, and the serialised sketch is smaller.
    pub fn trim(&mut self) {
        self.layers.iter_mut().for_each(Self::trim);
        self.evict_primaries();
        let size = self.shape.secondary_size();
        self.pairs.evict(size);
        for table in &mut self.details.nested {
            table.evict(size);
        }
        self.details.recount();
    }

    /// [Merges](Self::merge) into the larger of each pair of tables, so that a table never shrinks.
    pub(crate) fn merge_growing(&mut self, other: &Sketch) -> Result<(), MergeError> {
        let (ours, theirs) = (self.shape, other.shape);
        self.shape = ours.with_counters(
            ours.primary_counters().max(theirs.primary_counters()),
            ours.secondary_counters().max(theirs.secondary_counters()),
        );
        self.merge(other).inspect_err(|_| self.shape = ours)
    }

    /// Brings every table and its memory within the shape.
    pub(super) fn fit(&mut self) {
        let (primary, secondary) = (self.shape.primary_size(), self.shape.secondary_size());
        if self.primaries.len() >= primary.limit {
            self.evict_primaries();
        }
        self.primaries.fit(primary);
        self.pairs.fit(secondary);
        for table in &mut self.details.nested {
            table.fit(secondary);
        }
        self.details.nested.shrink_to(primary.limit);
        self.details.profiles.shrink_to(primary.limit);
        self.details.recount();
    }

    /// The algorithm and table sizes.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The exact number of records counted.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// Their exact total weight, N.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// How many primaries and pairs are held now.
    #[inline]
    pub fn counters(&self) -> usize {
        let held = |x: &Self| x.primaries.len() + x.pairs.len() + x.details.counters;
        self.layers().iter().map(held).sum()
    }

    /// The memory held now, without the allocator's overhead. Takes constant time.
    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + self.primaries.bytes()
            + self.pairs.bytes()
            + self.details.nested.capacity() * size_of::<Table<1>>()
            + self.details.profiles.capacity() * size_of::<Profile>()
            + self.details.bytes
            + self.layers.iter().map(Self::memory_bytes).sum::<usize>()
    }

    /// The most by which any primary is undercounted, and so the most that an untracked one weighs.
    pub fn primary_error(&self) -> u64 {
        let floors = self.layers().iter().map(|layer| layer.primaries.floor());
        floors.max().unwrap_or(0)
    }
}

impl fmt::Debug for Sketch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Sketch")
            .field("shape", &self.shape)
            .field("records", &self.records)
            .field("total", &self.total)
            .field("counters", &self.counters())
            .finish_non_exhaustive()
    }
}

impl Details {
    pub fn new(nested: Vec<Table<1>>, profiles: Vec<Profile>) -> Self {
        let mut details = Self {
            nested,
            profiles,
            counters: 0,
            bytes: 0,
        };
        details.recount();
        details
    }

    pub fn recount(&mut self) {
        self.counters = self.nested.iter().map(Table::len).sum();
        self.bytes = self.nested.iter().map(Table::bytes).sum::<usize>()
            + self.profiles.iter().map(Profile::bytes).sum::<usize>();
    }
}

/// A clone has less spare capacity, so its bytes are counted afresh.
impl Clone for Details {
    fn clone(&self) -> Self {
        Self::new(self.nested.clone(), self.profiles.clone())
    }
}

fn retain_by<T>(items: &mut Vec<T>, mut stays: impl Iterator<Item = bool>) {
    items.retain(|_| stays.next() == Some(true));
}
