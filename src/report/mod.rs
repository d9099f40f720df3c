//! The reports that `chh` writes, as Rust types.

mod types;

pub use types::{
    Correlated, Distinct, HeavyHitter, Ignored, Offsets, Remainder, Report, Stats, Trend, VERSION,
    Window,
};
