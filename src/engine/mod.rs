//! The logic of counting, checkpointing and reporting. It does no I/O and reads no clock: time is
//! always an argument, in milliseconds since the epoch.
//!
//! Start with [`DeltaBuilder`], which is what a worker counts into, and [`Reporter`], which folds
//! the workers' deltas and decides what to report. [`Local`] does both jobs for `chh scan`.
//! docs/architecture.md follows one record through all of it.

mod alerts;
mod compose;
mod deferred;
pub mod delta;
mod diagnosis;
mod local;
mod memory;
mod partition;
mod plan;
mod record_counts;
mod reporter;
#[cfg(test)]
mod simulation;
mod spelling;
pub mod state;
mod time;

pub use alerts::{AlertLog, Alerts};
pub use compose::{Composer, Subject};
pub use deferred::FileTime;
pub use delta::DeltaBuilder;
pub use diagnosis::{BEFORE_EXAMPLE, Diagnosis};
pub use local::{Local, PaneKey, SpilledPane};
pub use memory::{MemoryBudget, Usage};
pub use partition::TopicPartition;
pub use plan::{Plan, TimeLimits};
pub use record_counts::{Added, RecordCounts, WHOLE_STREAM, assign_pane, event_time};
pub use reporter::{Output, Reporter};
pub use time::{EndOffsets, Lateness};
