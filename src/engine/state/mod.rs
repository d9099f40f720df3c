//! The contents of the state topic, which docs/checkpoint-format.md specifies.
//!
//! Records are chunks of documents. [`StateIndex`] puts them together as the topic is read.
//! [`StateStore`] is the reporter's side of it: it folds the workers' deltas into a [`GroupState`]
//! and a set of panes, and writes both back as checkpoints.

mod checkpoint;
mod document;
mod error;
mod fold;
mod gap;
mod group;
mod head;
mod index;
mod key;
mod log;
mod panes;
mod store;

pub use document::{Document, StateWrite, decode};
pub use error::StateError;
pub use fold::Folded;
pub use gap::{Cause, Gap};
pub use group::{GroupState, PartitionState, QueryState};
pub use head::Head;
pub use index::StateIndex;
pub use key::StateKey;
pub use log::{Entry, Location, Span, StateLog};
pub use store::StateStore;

/// The partition of the state topic that takes every delta and checkpoint, so that they have one
/// order. Only what format 1 wrote lies in the others.
pub const LOG_PARTITION: i32 = 0;
