//! Counts one record into a sketch.

use super::key::{self, Key};
use super::levels::PendingPairs;
use super::{Algorithm, KeySets, Overflow, Sketch};

impl Sketch {
    /// Counts one record, in amortised constant time. Without a secondary, it counts toward the
    /// total and its primary, but in no pair.
    ///
    /// # Errors
    ///
    /// If the total would pass `u64::MAX`. The sketch is then unchanged.
    #[inline]
    pub fn update(
        &mut self,
        primary: &str,
        secondary: Option<&str>,
        weight: u64,
    ) -> Result<(), Overflow> {
        self.update_with_value(primary, secondary, weight, None)
    }

    /// Counts one record, and adds `value` to its primary's [`Stats`](super::Stats) if the shape
    /// has them. A value counts once, whatever the weight. NaN is left out, and magnitudes are
    /// capped at 10^100.
    ///
    /// ```
    /// use chh::sketch::{Algorithm, Shape, Sketch, Thresholds};
    ///
    /// let thresholds = Thresholds::new(0.1, 0.1)?;
    /// let shape = Shape::for_thresholds(Algorithm::Flat, &thresholds)?;
    /// let mut sketch = Sketch::new(shape.with_distinct(true).with_stats(true));
    /// for (user, latency) in [("ana", 10.0), ("bo", 20.0), ("ana", 60.0)] {
    ///     sketch.update_with_value("/search", Some(user), 1, Some(latency))?;
    /// }
    ///
    /// let page = &sketch.heavy_hitters(&thresholds).hitters[0];
    /// assert_eq!(page.distinct.unwrap().estimate, 2);
    /// assert_eq!(page.stats.unwrap().mean, 30.0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`Sketch::update`].
    pub fn update_with_value(
        &mut self,
        primary: &str,
        secondary: Option<&str>,
        weight: u64,
        value: Option<f64>,
    ) -> Result<(), Overflow> {
        if !self.layers.is_empty() {
            let mut pending = PendingPairs::default();
            self.update_levels((primary, secondary), weight, value, &mut pending)?;
            self.count_pending(&mut pending);
            return Ok(());
        }
        if primary.len().max(secondary.map_or(0, str::len)) > key::MAX_BYTES {
            return Err(Overflow);
        }
        // No bound exceeds the total, so nothing after this can overflow.
        (self.records, self.total) = self.totals_with(1, weight)?;

        let size = self.shape.primary_size();
        let primary = Key::new(primary);
        let hash = self.primaries.prepare(&[primary]);
        let paired = secondary.filter(|_| weight > 0);
        let at;
        if let (Algorithm::Flat, Some(secondary)) = (self.shape.algorithm(), paired) {
            let pair = [primary, Key::new(secondary)];
            let pair_hash = self.pairs.prepare(&pair);
            at = self.primaries.add(hash, &[primary], weight, size);
            self.pairs
                .count_hashed(pair_hash, &pair, weight, self.shape.secondary_size());
        } else {
            at = self.primaries.add(hash, &[primary], weight, size);
            if self.shape.algorithm() == Algorithm::Nested {
                self.count_nested(at, paired, weight);
            }
        }
        if self.shape.has_profiles() {
            self.add_to_profile(at, secondary, value);
        }
        if self.primaries.len() >= size.limit {
            self.evict_primaries();
        }
        Ok(())
    }

    /// Counts one record, whole or not at all. The shape must allow for its sets.
    pub(crate) fn update_sets(
        &mut self,
        keys: &KeySets,
        weight: u64,
        value: Option<f64>,
    ) -> Result<(), Overflow> {
        (self.records, self.total) = self.bounded_totals_with(1, keys.total(weight)?)?;
        let (size, pair_size) = (self.shape.primary_size(), self.shape.secondary_size());
        let is_nested = self.shape.algorithm() == Algorithm::Nested;
        for text in keys.primaries.iter() {
            let primary = Key::new(text);
            let hash = self.primaries.prepare(&[primary]);
            let at = self.primaries.add(hash, &[primary], weight, size);
            if is_nested {
                self.count_nested(at, None, weight);
            }
            for secondary in keys.secondaries_of(text).filter(|_| weight > 0) {
                match is_nested {
                    true => self.count_nested(at, Some(secondary), weight),
                    false => (self.pairs).count(&[primary, Key::new(secondary)], weight, pair_size),
                }
            }
            if self.shape.has_profiles() {
                self.add_to_profile(at, None, value);
                for secondary in keys.secondaries_of(text) {
                    self.add_to_profile(at, Some(secondary), None);
                }
            }
            if self.primaries.len() >= size.limit {
                self.evict_primaries();
            }
        }
        Ok(())
    }
}
