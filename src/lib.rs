//! Correlated heavy hitters: the keys that carry a large share of a stream and, for each, the
//! values that carry a large share of that key.
//!
//! Use [`sketch`] to count a stream of your own, and [`report`] to read what the `chh` service
//! writes. With `default-features = false` the crate has only these two, and compiles no C.

// Both modules have private parts that only the service calls.
#![cfg_attr(not(feature = "service"), allow(dead_code, unused_imports))]

pub mod report;
pub mod sketch;

#[cfg(feature = "service")]
mod cli;
#[cfg(feature = "service")]
mod config;
#[cfg(feature = "service")]
mod decode;
#[cfg(feature = "service")]
mod engine;
#[cfg(feature = "service")]
mod eval;
#[cfg(feature = "service")]
mod failure;
#[cfg(feature = "service")]
mod files;
#[cfg(feature = "service")]
mod generate;
#[cfg(feature = "service")]
mod http;
#[cfg(feature = "service")]
mod http_client;
#[cfg(feature = "service")]
mod kafka;
#[cfg(feature = "service")]
mod login;
#[cfg(feature = "service")]
mod lookup_file;
#[cfg(feature = "service")]
mod metrics;
#[cfg(feature = "service")]
mod notify;
#[cfg(feature = "service")]
mod registry;
#[cfg(feature = "service")]
mod schema_file;
#[cfg(feature = "service")]
mod sync;
#[cfg(feature = "service")]
mod terminal;

#[cfg(feature = "service")]
#[doc(hidden)]
pub use cli::main;

/// The wall clock, in milliseconds since the epoch.
#[cfg(feature = "service")]
fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}
