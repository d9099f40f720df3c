//! One query's sketch of one slice of time in one partition, and how it is stored.

use std::mem;

use super::checkpoint::{Blob, encode_sketch};
use crate::sketch::{Batched, Overflow, Shape, Sketch};

/// Stands for the start of a whole-stream query's only pane.
pub const WHOLE_STREAM: i64 = 0;

/// A restore reads back as far as its oldest layer, so none gets older than this many checkpoints.
const OLDEST_LAYER: u32 = 12;

/// A busy pane is stored whole at each checkpoint. Where few records came in between, that would
/// mostly repeat the last one, so only a sketch of the new records is added, as a layer.
pub struct Pane {
    /// What has been stored, while layers are being added.
    settled: Option<Sketch>,
    /// The records since the last layer, or all of them without `settled`.
    recent: Batched,
    /// The checksums of the stored layers. Empty if the pane must be stored whole.
    layers: Vec<u64>,
    unsaved_records: usize,
    /// Checkpoints since the first layer.
    age: u32,
}

impl Pane {
    pub fn new(shape: Shape) -> Self {
        Self::restored(Sketch::new(shape), Vec::new())
    }

    /// `sketch` is the sum of the layers with these checksums.
    pub fn restored(sketch: Sketch, layers: Vec<u64>) -> Self {
        Self {
            settled: None,
            recent: sketch.into(),
            age: layers.len() as u32,
            layers,
            unsaved_records: 0,
        }
    }

    #[inline(always)]
    pub fn update(
        &mut self,
        primary: &str,
        secondary: Option<&str>,
        weight: u64,
        value: Option<f64>,
    ) -> Result<(), Overflow> {
        if let Some(settled) = &self.settled
            && (settled.total() + self.recent.outline().total())
                .checked_add(weight)
                .is_none()
        {
            // Joined, the sketch refuses the weight itself.
            self.join();
        }
        self.recent.update(primary, secondary, weight, value)?;
        self.unsaved_records += 1;
        Ok(())
    }

    /// The layer to store at this checkpoint, if any, with its number.
    pub fn save(&mut self) -> Option<(u32, Blob)> {
        self.age += 1;
        let unsaved = mem::take(&mut self.unsaved_records);
        let is_due = self.layers.is_empty() || self.age > OLDEST_LAYER;
        if unsaved == 0 && !is_due {
            return None;
        }
        let is_quiet = unsaved * 4 < self.counters();
        if is_due || !is_quiet || self.settled.is_none() {
            self.join();
            self.layers.clear();
            self.age = 0;
        }
        let recent = self.recent.sketch();
        recent.trim();
        let (blob, shape) = (encode_sketch(recent), recent.shape());
        self.layers.push(blob.checksum);
        if is_quiet {
            self.join();
            self.settled = Some(mem::replace(self.recent.sketch(), Sketch::new(shape)));
        }
        Some((self.layers.len() as u32 - 1, blob))
    }

    pub fn layers(&self) -> &[u64] {
        &self.layers
    }

    pub fn into_sketch(mut self) -> Sketch {
        self.join();
        let mut sketch = self.recent.into_sketch();
        sketch.trim();
        sketch
    }

    /// Halves the larger table, and says whether there was anything left to halve.
    pub fn shrink(&mut self) -> bool {
        let shape = self.recent.outline().shape();
        let (primary, secondary) = match (shape.primary_counters(), shape.secondary_counters()) {
            (primary, secondary) if primary > secondary => (primary / 2, secondary),
            (primary, secondary) => (primary, secondary / 2),
        };
        let Ok(smaller) = Shape::new(shape.algorithm(), primary, secondary) else {
            return false;
        };
        self.join();
        self.layers.clear();
        let smaller = smaller.with_distinct(shape.has_distinct());
        (self
            .recent
            .sketch()
            .resize(smaller.with_stats(shape.has_stats())))
        .is_ok()
    }

    pub fn counters(&self) -> usize {
        self.sketches().map(Sketch::counters).sum()
    }

    pub fn memory_bytes(&self) -> usize {
        self.sketches().map(Sketch::memory_bytes).sum()
    }

    /// The most by which a primary's count may be off, and the total weight.
    pub fn error_and_total(&self) -> (u64, u64) {
        (
            self.sketches().map(Sketch::primary_error).sum(),
            self.sketches().map(Sketch::total).sum(),
        )
    }

    fn sketches(&self) -> impl Iterator<Item = &Sketch> {
        self.settled.iter().chain([self.recent.outline()])
    }

    #[inline(never)]
    fn join(&mut self) {
        if let Some(mut settled) = self.settled.take() {
            (settled.merge(self.recent.sketch()))
                .expect("same shape, and `update` keeps the sum in range");
            *self.recent.sketch() = settled;
        }
    }
}
