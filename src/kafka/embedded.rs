//! librdkafka's own imitation of a broker, on loopback. It keeps 5 MB of each partition, and its
//! transactions isolate nothing: good for a demonstration, and no test of exactly-once.

use anyhow::{Context, Result};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;

pub struct EmbeddedCluster(MockCluster<'static, DefaultProducerContext>);

impl EmbeddedCluster {
    pub fn start() -> Result<Self> {
        let cluster = MockCluster::new(1).context("cannot start the embedded broker")?;
        Ok(Self(cluster))
    }

    pub fn address(&self) -> String {
        self.0.bootstrap_servers()
    }

    pub fn create_topic(&self, topic: &str, partitions: i32) -> Result<()> {
        (self.0.create_topic(topic, partitions, 1))
            .with_context(|| format!("cannot create the topic {topic}"))
    }
}
