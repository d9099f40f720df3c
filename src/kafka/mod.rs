//! Everything that talks to Kafka. It drives [`crate::engine`], which holds the logic.
//!
//! Start with [`Service`], which lists the threads of `chh run`. The `worker` module commits
//! deltas, and the `reporter` module folds them and writes reports.

mod assignment;
mod backfill;
mod client;
mod cluster;
mod damaged;
mod embedded;
mod error;
mod fault;
mod feed;
mod follow;
mod inspect;
mod markers;
mod membership;
mod monitor;
#[allow(unsafe_code)]
mod native;
mod offset_metadata;
mod properties;
mod range;
mod receipt;
mod reporter;
mod service;
mod state_admin;
mod state_log;
mod stop;
mod throttle;
mod topics;
mod transaction;
mod watch;
mod worker;

pub use embedded::EmbeddedCluster;
pub use feed::Feed;
pub use follow::From;
pub use inspect::{Sample, inspect};
pub use properties::check_properties;
pub use service::{Broker, Observer, Service};
pub use state_admin::StoredState;
pub use stop::Stop;
pub use watch::{Watched, watch};
