//! The contents of the state topic. docs/checkpoint-format.md is the specification.

mod blob;
mod catalog;
mod error;
mod head;
mod joiner;
mod ledger;
mod log;
mod name;

pub use blob::{Blob, decode, decode_sketch, encode, encode_sketch};
pub use catalog::{Catalog, Snapshot, Trouble};
pub use error::StateError;
pub use head::{Head, OpenPane, QueryHead};
pub use joiner::{Event, Joiner};
pub use ledger::{Checkpoint, Draft, Ledger};
pub use log::{Entry, Location, Span, StateLog, Write};
pub use name::{Name, Source};
