//! What librdkafka has and the `rdkafka` crate doesn't wrap. All `unsafe` about Kafka is here.

mod generation;
mod reader;
mod topic_id;

pub use generation::generation;
pub use reader::{BEGINNING, Fetched, Item, Reader};
pub use topic_id::topic_id;
