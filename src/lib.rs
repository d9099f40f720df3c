//! Correlated heavy hitters: the keys that carry a large share of a stream and, for each, the
//! values that carry a large share of that key.

mod config;
mod decode;
mod kafka;
mod metrics;
mod registry;
pub mod report;
pub mod sketch;
mod terminal;
