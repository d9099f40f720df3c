//! Counting, checkpoints and reporting, free of I/O and clocks: time is always an argument, in
//! milliseconds since the epoch. docs/architecture.md shows how the parts fit.

pub mod checkpoint;
mod clock;
mod compose;
mod gap;
mod local;
mod memory;
mod pane;
mod partition;
mod place;
mod plan;
mod query_state;
mod reporter;
mod tally;

pub use compose::Composer;
pub use gap::Cause;
pub use local::{Local, LoosePane};
pub use memory::{Usage, fit};
pub use partition::{Origin, Partition};
pub use place::{event_time, place};
pub use plan::Plan;
pub use reporter::{Output, Reporter, Survey};
pub use tally::Tally;
