//! Adds up sketches from the state topic.

use std::ops::RangeBounds;

use super::coverage::Part;
use crate::engine::checkpoint::{Name, StateError, decode_sketch};
use crate::sketch::{Shape, Sketch};

pub struct Sum {
    pub sketch: Sketch,
    /// Whether a part was left out because the total would not fit 64 bits.
    pub overflowed: bool,
}

impl Sum {
    pub fn new(shape: Shape) -> Self {
        Self {
            sketch: Sketch::new(shape),
            overflowed: false,
        }
    }

    pub fn add(&mut self, name: &Name, part: &Sketch) -> Result<(), StateError> {
        if self.sketch.total().checked_add(part.total()).is_none() {
            self.overflowed = true;
            return Ok(());
        }
        (self.sketch.merge(part)).map_err(|error| StateError::corrupt(name, error))
    }

    pub fn add_stored(&mut self, name: &Name, bytes: &[u8]) -> Result<(), StateError> {
        self.add(name, &decode_sketch(name, bytes)?)
    }

    /// Adds a partition's open panes that start in `starts`.
    pub fn add_open(
        &mut self,
        part: &Part<'_>,
        starts: impl RangeBounds<i64>,
    ) -> Result<(), StateError> {
        for pane in (part.query.open.iter()).filter(|pane| starts.contains(&pane.start)) {
            let mut layers = part.snapshot.layers(&part.query.id, pane).peekable();
            if let Some((name, first)) = layers.next() {
                self.add_stored(name, &first.bytes)?;
            }
            // The later layers are small, and cheaper to add to each other than to the sum.
            if let Some(&(second, _)) = layers.peek() {
                let mut rest = Self::new(self.sketch.shape());
                layers.try_for_each(|(name, layer)| rest.add_stored(name, &layer.bytes))?;
                self.add(second, &rest.sketch)?;
            }
        }
        Ok(())
    }
}
