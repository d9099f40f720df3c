//! Exact products of a threshold and a weight.
//!
//! In floating point 0.29 × 100 is 28.999999999999996, which would make a key of weight 29 heavy.
//! So a threshold means the decimal that was typed: the shortest one that reads back as its `f64`.

/// The smallest value whose 17 significant digits all fall within [`PLACES`].
pub const SMALLEST: f64 = 1e-18;
const PLACES: u32 = 36;

/// `digits / 10^places`, below 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fraction {
    digits: u64,
    places: u32,
}

/// A whole part and a remainder in units of 10^-[`PLACES`], which order as the number does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Product(u128, u128);

impl Fraction {
    /// `None` outside [`SMALLEST`]`..1`.
    pub fn new(value: f64) -> Option<Self> {
        if !(SMALLEST..1.0).contains(&value) {
            return None;
        }
        let text = value.to_string();
        let decimals = text.strip_prefix("0.")?;
        Some(Self {
            digits: decimals.parse().ok()?,
            places: decimals.len() as u32,
        })
    }

    /// The nearest `f64` to `tenths / 10` of this: 0.007 from 0.07, not 0.007000000000000001.
    pub fn tenths(self, tenths: u64) -> f64 {
        format!("{}e-{}", self.digits * tenths, self.places + 1)
            .parse()
            .expect("digits and an exponent make a number")
    }

    pub fn of(self, weight: u64) -> Product {
        let scaled = u128::from(self.digits) * u128::from(weight);
        let one = 10u128.pow(self.places);
        Product(
            scaled / one,
            scaled % one * 10u128.pow(PLACES - self.places),
        )
    }
}

impl Product {
    /// A weight exceeds the product exactly when it exceeds this.
    pub fn floor(self) -> u64 {
        self.0 as u64
    }

    pub fn plus(self, weight: u64) -> Self {
        Self(self.0 + u128::from(weight), self.1)
    }
}
