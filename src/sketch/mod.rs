//! Finds correlated heavy hitters in one pass and in bounded memory.
//!
//! A stream is made of (primary, secondary) pairs with a weight. With N the total weight, f(d) that
//! of primary d and f(d,s) that of a pair, a [complete](Answer::complete) answer for thresholds φ1,
//! φ2 and tolerances ε1, ε2:
//!
//! 1. lists each d with f(d) > φ1·N;
//! 2. lists no d with f(d) < (φ1 − ε1)·N;
//! 3. under a listed d, lists each s with f(d,s) > φ2·f(d);
//! 4. under a listed d, lists no s with f(d,s) < (φ2 − ε2)·f(d).
//!
//! In every answer, complete or not, an entry's true weight lies between its `count` and its
//! `max_count`. None of this is probabilistic, and all of it survives merging. The problem is that
//! of Lahiri, Mukherjee and Tirthapura, "Identifying Correlated Heavy-Hitters in a Two-Dimensional
//! Data Stream".
//!
//! ```
//! use chh::sketch::{Algorithm, Shape, Sketch, Thresholds};
//!
//! // Destinations with over 10% of the bytes, and sources with over 50% of a destination's.
//! let thresholds = Thresholds::new(0.1, 0.5)?;
//! let mut sketch = Sketch::new(Shape::for_thresholds(Algorithm::Flat, &thresholds)?);
//!
//! for host in 0..10_000 {
//!     sketch.update(&format!("host-{host}"), Some("scanner"), 40)?;
//!     sketch.update("database", Some("backup"), 1500)?;
//! }
//!
//! let answer = sketch.heavy_hitters(&thresholds);
//! assert!(answer.complete);
//! assert_eq!(answer.hitters.len(), 1);
//! assert_eq!(answer.hitters[0].key, "database");
//! assert_eq!(answer.hitters[0].correlated[0].key, "backup");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Start with `state`, which has the sketch's parts, and `table`, which has the algorithm. Records
// go in through `update`, and answers come out of `heavy_hitters`.

mod answer;
mod batched;
mod distinct;
mod error;
pub(crate) mod exact;
mod fraction;
mod heavy_hitters;
mod hierarchy;
mod index;
mod key;
mod levels;
mod list;
mod listing;
mod memory;
mod profile;
mod sets;
mod shape;
mod state;
mod stored;
mod table;
#[cfg(test)]
pub(crate) mod tests;
mod thresholds;
mod update;
mod values;

pub use answer::{Answer, Distinct, Hitter, Pair, Stats};
pub(crate) use batched::Batched;
pub use error::{MergeError, Overflow, ParameterError};
pub(crate) use hierarchy::{
    Hierarchies, Hierarchy, MAX_LENGTHS, PrefixLengths, is_domain, is_dotted,
};
pub(crate) use listing::{Listing, Place};
pub(crate) use sets::{KeySet, KeySets, MAX_SET, Sets};
pub use shape::{Algorithm, Shape};
pub use state::Sketch;
pub use thresholds::Thresholds;
