//! What librdkafka has and the `rdkafka` crate doesn't wrap. All `unsafe` about Kafka is here.
//! Start with [`Reader`], through which every record is fetched.

mod admin;
mod generation;
mod oauth;
mod reader;

pub use admin::{AdminRequests, Member, Refusal};
pub use generation::generation;
pub use oauth::{HasHandle, LoggedIn};
pub use reader::{BEGINNING, Fetched, Isolation, Item, Reader};
