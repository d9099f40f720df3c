//! Everything that talks to Kafka.

mod stop;

pub use stop::Stop;
