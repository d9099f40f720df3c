//! The HTTP server of a replica: probes, metrics, the API and the page.

mod api;
mod board;
mod gauges;
mod guard;
mod health;
mod history;
mod page;
mod server;
#[cfg(test)]
mod tests;

pub use board::Board;
pub use health::Health;
pub use server::serve;
