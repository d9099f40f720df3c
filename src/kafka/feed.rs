//! Writes generated records to a topic.

use std::sync::Mutex;
use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};

use super::Stop;
use super::client::{self, LogContext};
use super::cluster::{Cluster, Offsets, persist};
use super::error::explain;
use super::native::LoggedIn;
use super::topics::{Admin, OwnTopic, Role};
use crate::config::KafkaSettings;
use crate::failure::Failure;
use crate::sync::lock;

pub struct Feed {
    producer: LoggedIn<ThreadedProducer<FirstError>>,
    topic: String,
}

#[derive(Default)]
struct FirstError {
    log: LogContext,
    error: Mutex<Option<KafkaError>>,
}

impl Feed {
    /// A missing topic is made with `partitions`, if that is given.
    pub fn open(
        kafka: &KafkaSettings,
        topic: &str,
        partitions: Option<i32>,
    ) -> Result<Self, Failure> {
        let never = Stop::default();
        let cluster = Cluster::connect(kafka, Offsets::Unused, &never)?;
        if persist(kafka.connect_timeout, &never, || {
            cluster.partition_count(topic)
        })?
        .is_none()
        {
            let Some(partitions) = partitions else {
                return Err(Failure::fatal(format!(
                    "the topic {topic} does not exist; create it, or set kafka.create_topics"
                )));
            };
            let new = OwnTopic {
                name: topic,
                role: Role::Extra,
                partitions,
            };
            Admin {
                kafka,
                cluster: &cluster,
            }
            .create(&new, &never)?;
        }
        let defaults = [
            ("compression.type", "lz4"),
            ("linger.ms", "20"),
            ("partitioner", "murmur2_random"),
            // Or a short run would all go to one partition.
            ("sticky.partitioning.linger.ms", "0"),
        ];
        let mut config = client::configure(kafka, &defaults);
        config.set("enable.idempotence", "true");
        Ok(Self {
            producer: client::create(kafka, &config, FirstError::default())?,
            topic: topic.to_owned(),
        })
    }

    /// Blocks while the producer's queue is full.
    pub fn send(&self, key: Option<&[u8]>, value: &[u8]) -> Result<(), Failure> {
        let mut record = BaseRecord::<[u8], _>::to(&self.topic).payload(value);
        record.key = key;
        while let Err((error, returned)) = self.producer.send(record) {
            if error.rdkafka_error_code() != Some(Code::QueueFull) {
                return Err(self.failure(&error));
            }
            self.check()?;
            std::thread::sleep(Duration::from_millis(2));
            record = returned;
        }
        self.check()
    }

    pub fn flush(&self) -> Result<(), Failure> {
        (self.producer.flush(Duration::from_secs(30))).map_err(|error| self.failure(&error))?;
        self.check()
    }

    fn check(&self) -> Result<(), Failure> {
        let error = lock(&self.producer.context().error);
        error
            .as_ref()
            .map_or(Ok(()), |error| Err(self.failure(error)))
    }

    fn failure(&self, error: &KafkaError) -> Failure {
        explain(error, format!("write to the topic {}", self.topic))
    }
}

impl ClientContext for FirstError {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.log.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.log.error(error, reason);
    }
}

impl ProducerContext for FirstError {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            let mut first = lock(&self.error);
            first.get_or_insert_with(|| error.clone());
        }
    }
}
