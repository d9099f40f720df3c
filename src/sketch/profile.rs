//! What is optionally kept about each primary besides its weight.

use datasketches::common::NumStdDev;
use datasketches::hash::value::raw_bytes;
use datasketches::hll::{HllSketch, HllType, HllUnion};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_bytes::{ByteBuf, Bytes};

use super::values::Values;
use super::{Distinct, Shape, Stats};

/// 2,048 registers: a standard error of 2.3%.
const LG_REGISTERS: u8 = 11;
const REGISTER_TYPE: HllType = HllType::Hll6;
const REGISTER_BYTES: usize = (1 << LG_REGISTERS) * 6 / 8 + 1;

#[derive(Clone)]
pub struct Profile {
    /// Whether the key may have had records that were evicted.
    pub partial: bool,
    secondaries: Option<HllSketch>,
    values: Option<Values>,
}

impl Profile {
    pub fn new(shape: &Shape, partial: bool) -> Self {
        let secondaries = || HllSketch::new(LG_REGISTERS, REGISTER_TYPE).expect("a size in range");
        Self {
            partial,
            secondaries: shape.has_distinct().then(secondaries),
            values: shape.has_stats().then(Values::default),
        }
    }

    pub fn add(&mut self, secondary: Option<&str>, value: Option<f64>) {
        if let (Some(secondaries), Some(secondary)) = (&mut self.secondaries, secondary) {
            secondaries.update(raw_bytes::from_str(secondary));
        }
        if let (Some(values), Some(value)) = (&mut self.values, value) {
            values.add(value);
        }
    }

    /// Leaves `partial` to the caller, who knows which side lacked the key.
    pub fn merge(&mut self, other: &Self) {
        if let (Some(ours), Some(theirs)) = (&mut self.secondaries, &other.secondaries) {
            let mut union = HllUnion::new(LG_REGISTERS).expect("a size in range");
            union.update(ours);
            union.update(theirs);
            *ours = union.to_sketch(REGISTER_TYPE);
        }
        if let (Some(ours), Some(theirs)) = (&mut self.values, &other.values) {
            ours.merge(theirs);
        }
    }

    pub fn distinct(&self) -> Option<Distinct> {
        let secondaries = self.secondaries.as_ref()?;
        let estimate = secondaries.estimate().round() as u64;
        let bound = |bound: f64| bound.round() as u64;
        Some(Distinct {
            estimate,
            lower: bound(secondaries.lower_bound(NumStdDev::Three)).min(estimate),
            upper: bound(secondaries.upper_bound(NumStdDev::Three)).max(estimate),
            partial: self.partial,
        })
    }

    pub fn stats(&self) -> Option<Stats> {
        self.values.as_ref()?.stats(self.partial)
    }

    pub fn value_count(&self) -> u64 {
        self.values.as_ref().map_or(0, Values::count)
    }

    /// Heap memory held.
    pub fn bytes(&self) -> usize {
        self.secondaries
            .as_ref()
            .map_or(0, HllSketch::estimated_size)
            + self.values.as_ref().map_or(0, Values::bytes)
    }

    /// For each primary, the profile itself included.
    pub fn max_bytes(shape: &Shape) -> usize {
        usize::from(shape.has_profiles()) * size_of::<Self>()
            + usize::from(shape.has_distinct()) * REGISTER_BYTES
            + usize::from(shape.has_stats()) * Values::MAX_BYTES
    }

    /// Whether this keeps what `shape` calls for.
    pub fn suits(&self, shape: &Shape) -> bool {
        self.secondaries.is_some() == shape.has_distinct()
            && self.values.is_some() == shape.has_stats()
    }
}

impl Serialize for Profile {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let secondaries = self.secondaries.as_ref().map(HllSketch::serialize);
        (
            self.partial,
            secondaries.as_deref().map(Bytes::new),
            &self.values,
        )
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Profile {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (partial, image, values) = <(_, Option<ByteBuf>, _)>::deserialize(deserializer)?;
        let secondaries = image.map(|image| read_hll(&image)).transpose();
        Ok(Self {
            partial,
            secondaries: secondaries.map_err(de::Error::custom)?,
            values,
        })
    }
}

fn read_hll(image: &[u8]) -> Result<HllSketch, String> {
    // The size is checked first, because the crate allocates by it.
    const LG_REGISTERS_AT: usize = 3;
    if image.get(LG_REGISTERS_AT) != Some(&LG_REGISTERS) {
        return Err("a distinct count has the wrong number of registers".into());
    }
    let sketch = HllSketch::deserialize(image).map_err(|error| error.to_string())?;
    if sketch.target_type() != REGISTER_TYPE {
        return Err("a distinct count has the wrong type of register".into());
    }
    Ok(sketch)
}
