//! Correlated heavy hitters: the keys that carry a large share of a stream and, for each, the
//! values that carry a large share of that key.

mod cli;
mod config;
mod decode;
mod engine;
mod eval;
mod files;
mod generate;
mod http;
mod http_client;
mod kafka;
mod login;
mod lookup_file;
mod metrics;
mod notify;
mod registry;
pub mod report;
pub mod sketch;
mod terminal;

#[doc(hidden)]
pub use cli::main;

/// The wall clock, in milliseconds since the epoch.
fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
