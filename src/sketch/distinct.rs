//! The number of different secondaries of a primary, by Apache DataSketches' HyperLogLog.

use datasketches::common::NumStdDev;
use datasketches::hash::value::raw_bytes;
use datasketches::hll::{HllSketch, HllType, HllUnion};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_bytes::ByteBuf;

/// 2,048 registers: a standard error of 2.3%.
const LG_REGISTERS: u8 = 11;
const REGISTERS: usize = 1 << LG_REGISTERS;
const REGISTER_TYPE: HllType = HllType::Hll6;

// Places in DataSketches' cross-language format.
const LG_REGISTERS_AT: usize = 3;
const MODE_AT: usize = 7;
const SET_MODE: u8 = 1;
const SET_COUPONS_AT: usize = 12;
const REGISTER_MODE: u8 = 2;

#[derive(Clone)]
pub struct Secondaries(HllSketch);

impl Default for Secondaries {
    fn default() -> Self {
        Self(HllSketch::new(LG_REGISTERS, REGISTER_TYPE).expect("a size in range"))
    }
}

impl Secondaries {
    pub const MAX_BYTES: usize = REGISTERS * 6 / 8 + 1;

    pub fn add(&mut self, secondary: &str) {
        self.0.update(raw_bytes::from_str(secondary));
    }

    pub fn merge(&mut self, other: &Self) {
        let mut union = HllUnion::new(LG_REGISTERS).expect("a size in range");
        union.update(&self.0);
        union.update(&other.0);
        self.0 = union.to_sketch(REGISTER_TYPE);
    }

    /// The estimate, between the ends of its interval of three standard errors.
    pub fn interval(&self) -> [u64; 3] {
        let whole = |count: f64| count.round() as u64;
        let estimate = whole(self.0.estimate());
        [
            whole(self.0.lower_bound(NumStdDev::Three)).min(estimate),
            estimate,
            whole(self.0.upper_bound(NumStdDev::Three)).max(estimate),
        ]
    }

    pub fn bytes(&self) -> usize {
        self.0.estimated_size()
    }
}

impl Serialize for Secondaries {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut image = self.0.serialize();
        // A small set is written in the order of its slots, which reading it back can change.
        if image[MODE_AT] & 3 == SET_MODE {
            image[SET_COUPONS_AT..]
                .as_chunks_mut::<4>()
                .0
                .sort_unstable();
        }
        serializer.serialize_bytes(&image)
    }
}

impl<'de> Deserialize<'de> for Secondaries {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let image = ByteBuf::deserialize(deserializer)?;
        // The size is checked first, because the crate allocates by it.
        if image.get(LG_REGISTERS_AT) != Some(&LG_REGISTERS) {
            return Err(de::Error::custom(
                "a distinct count has the wrong number of registers",
            ));
        }
        let sketch = HllSketch::deserialize(&image).map_err(de::Error::custom)?;
        if sketch.target_type() != REGISTER_TYPE
            || image[MODE_AT] & 3 == REGISTER_MODE && !sums_match_registers(&image)
        {
            return Err(de::Error::custom(
                "a distinct count contradicts its registers",
            ));
        }
        Ok(Self(sketch))
    }
}

/// The crate takes on trust the stored number of empty registers and their sum of 2^-register.
/// It has checked the image's length.
fn sums_match_registers(image: &[u8]) -> bool {
    let (words, _) = image.as_chunks::<8>();
    let [running_estimate, sum_low, sum_high] = [1, 2, 3].map(|at| f64::from_le_bytes(words[at]));
    let stored_empty = u64::from_le_bytes(words[4]) as u32;

    let (mut empty, mut sum) = (0, 0.0);
    for &[a, b, c] in image[40..].as_chunks().0.iter().take(REGISTERS / 4) {
        let four = u32::from_le_bytes([a, b, c, 0]);
        for register in [0, 6, 12, 18].map(|shift| four >> shift & 63) {
            empty += u32::from(register == 0);
            sum += 1.0 / (1u64 << register) as f64;
        }
    }
    empty == stored_empty
        && (sum_low + sum_high - sum).abs() <= sum * 1e-9
        && [running_estimate, sum_low]
            .iter()
            .all(|value| (0.0..1e30).contains(value))
}
