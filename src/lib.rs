//! Correlated heavy hitters: the keys that carry a large share of a stream and, for each, the
//! values that carry a large share of that key.

mod kafka;
mod metrics;
pub mod report;
pub mod sketch;
mod terminal;
