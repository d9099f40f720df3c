//! The HTTP server of a replica: probes, metrics, the API and the page. Start with [`serve`], which
//! has the routes. They answer from the [`ReportCache`] and from [`Health`].

mod api;
mod cache;
mod gauges;
mod guard;
mod health;
mod history;
mod page;
mod server;
#[cfg(test)]
mod tests;

pub use cache::ReportCache;
pub use health::Health;
pub use server::serve;
