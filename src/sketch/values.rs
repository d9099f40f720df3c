//! Moments and quantiles of a primary's values.

use datasketches::ddsketch::{DdSketch, DdSketchBuilder, StoreKind};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_bytes::{ByteBuf, Bytes};

use super::Stats;
use super::list::List;

/// Most keys are evicted after a few records, so this many values are kept as they came.
const FEW: usize = 8;
const RELATIVE_ACCURACY: f64 = 0.02;
/// For each sign. Together with the accuracy, these span 17 orders of magnitude.
const BINS: usize = 1024;
const STORE: StoreKind = StoreKind::CollapsingLowestDense { max_num_bins: BINS };
/// Values are clamped to this magnitude, so that no sum of squares overflows.
const LARGEST: f64 = 1e100;

/// One of the two is always empty.
#[derive(Clone, Default)]
pub struct Values {
    few: Vec<f64>,
    many: Option<Box<Summary>>,
}

#[derive(Clone)]
struct Summary {
    mean: f64,
    /// The sum of squared deviations from the mean.
    squares: f64,
    histogram: DdSketch,
}

impl Values {
    pub const MAX_BYTES: usize = size_of::<Summary>() + 2 * BINS * size_of::<u64>();

    pub fn add(&mut self, value: f64) {
        if value.is_nan() {
            return;
        }
        let value = value.clamp(-LARGEST, LARGEST);
        if self.many.is_none() && self.few.len() < FEW {
            self.few.push(value);
        } else {
            self.summarise().add(value);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for &value in &other.few {
            self.add(value);
        }
        if let Some(theirs) = &other.many {
            self.summarise().merge(theirs);
        }
    }

    fn summarise(&mut self) -> &mut Summary {
        self.many
            .get_or_insert_with(|| Box::new(Summary::of(&std::mem::take(&mut self.few))))
    }

    /// `None` if there was no value.
    pub fn stats(&self, partial: bool, coverage: f64) -> Option<Stats> {
        match &self.many {
            Some(summary) => summary.stats(partial, coverage),
            None => Summary::of(&self.few).stats(partial, coverage),
        }
    }

    pub fn count(&self) -> u64 {
        self.many
            .as_ref()
            .map_or(self.few.len() as u64, |summary| summary.count())
    }

    pub fn bytes(&self) -> usize {
        match &self.many {
            Some(summary) => size_of::<Summary>() + summary.histogram.estimated_size(),
            None => self.few.capacity() * size_of::<f64>(),
        }
    }
}

impl Summary {
    fn of(values: &[f64]) -> Self {
        let histogram = DdSketchBuilder::new(RELATIVE_ACCURACY)
            .store(STORE)
            .build()
            .expect("the accuracy and the number of bins are in range");
        let mut summary = Self {
            mean: 0.0,
            squares: 0.0,
            histogram,
        };
        for &value in values {
            summary.add(value);
        }
        summary
    }

    fn count(&self) -> u64 {
        self.histogram.total_weight()
    }

    /// Welford's update, which keeps its precision when the mean dwarfs the spread.
    fn add(&mut self, value: f64) {
        self.histogram.update(value);
        let deviation = value - self.mean;
        self.mean += deviation / self.count() as f64;
        self.squares += deviation * (value - self.mean);
    }

    fn merge(&mut self, other: &Self) {
        let (ours, theirs) = (self.count() as f64, other.count() as f64);
        let gap = other.mean - self.mean;
        let their_share = theirs / (ours + theirs);
        self.mean += gap * their_share;
        self.squares += other.squares + gap * gap * ours * their_share;
        self.histogram.merge(&other.histogram).expect(
            "histograms have one mapping, and no more values than their sketches have records",
        );
    }

    fn stats(&self, partial: bool, coverage: f64) -> Option<Stats> {
        let quantile = |rank| self.histogram.quantile(rank).ok().flatten();
        Some(Stats {
            count: self.count(),
            mean: self.mean,
            variance: self.squares / self.count() as f64,
            min: self.histogram.min_value()?,
            max: self.histogram.max_value()?,
            p50: quantile(0.5)?,
            p90: quantile(0.9)?,
            p99: quantile(0.99)?,
            partial,
            coverage,
        })
    }
}

impl Serialize for Values {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.few, &self.many).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (List(few), many) = <(List<f64>, Option<_>)>::deserialize(deserializer)?;
        let room = if many.is_some() { 0 } else { FEW };
        if few.len() > room || !few.iter().all(|value| value.abs() <= LARGEST) {
            return Err(de::Error::custom(
                "a key's values are too many or out of range",
            ));
        }
        Ok(Self { few, many })
    }
}

impl Serialize for Summary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // The crate's own format may still change; Datadog's is settled.
        let histogram = self
            .histogram
            .serialize_compat()
            .map_err(ser::Error::custom)?;
        (self.mean, self.squares, Bytes::new(&histogram)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Summary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (mean, squares, bytes) = <(f64, f64, ByteBuf)>::deserialize(deserializer)?;
        let stored = DdSketch::deserialize_compat(&bytes, STORE).map_err(de::Error::custom)?;
        // Merging into a fresh histogram refuses any other mapping of values to bins.
        let mut histogram = Self::of(&[]).histogram;
        histogram.merge(&stored).map_err(de::Error::custom)?;
        let in_range = |value: Option<f64>| value.is_some_and(|value| value.abs() <= LARGEST);
        let sound = mean.abs() <= 2.0 * LARGEST
            && (0.0..f64::INFINITY).contains(&squares)
            && in_range(histogram.min_value())
            && in_range(histogram.max_value());
        if !sound {
            return Err(de::Error::custom("a key's statistics are out of range"));
        }
        Ok(Self {
            mean,
            squares,
            histogram,
        })
    }
}
