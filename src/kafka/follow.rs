//! Follows a topic as a `read_committed` reader.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::cluster::Cluster;
use super::damaged::{self, CHECK_CRCS};
use super::error::{explain_code, tolerate};
use super::native::{BEGINNING, Fetched, Reader};
use crate::config::KafkaSettings;
use crate::failure::Failure;

#[derive(Clone)]
pub enum From {
    Beginning,
    End,
    /// So many offsets before the end of each partition.
    Back(u32),
    /// By partition. The others are read from their beginnings.
    Offsets(BTreeMap<i32, i64>),
}

const LOOK_FOR_PARTITIONS: Duration = Duration::from_secs(30);

/// Call [`poll`](Self::poll) in a loop. It waits for a missing topic and unavailable brokers.
pub struct Follower<'a> {
    cluster: &'a Cluster,
    kafka: &'a KafkaSettings,
    topic: &'a str,
    reader: Reader,
    from: From,
    /// How many partitions it reads.
    started: usize,
    /// Those whose end it has reached at least once.
    ended: BTreeSet<i32>,
    next_look: Instant,
}

impl<'a> Follower<'a> {
    pub fn new(
        cluster: &'a Cluster,
        kafka: &'a KafkaSettings,
        topic: &'a str,
        from: From,
    ) -> Result<Self, Failure> {
        Ok(Self {
            reader: Reader::open(kafka, &[CHECK_CRCS, ("fetch.wait.max.ms", "500")])?,
            cluster,
            kafka,
            topic,
            from,
            started: 0,
            ended: BTreeSet::new(),
            next_look: Instant::now(),
        })
    }

    /// Whether it has passed on all that the topic held when it began.
    pub fn has_caught_up(&self) -> bool {
        self.started > 0 && self.ended.len() == self.started
    }

    /// Passes on the partition, offset and value of each message that comes within a moment.
    pub fn poll(&mut self, mut each: impl FnMut(i32, i64, &[u8])) -> Result<(), Failure> {
        if Instant::now() >= self.next_look {
            let found = tolerate(self.start_new_partitions())?;
            let pause = found.map_or(Duration::from_secs(1), |()| LOOK_FOR_PARTITIONS);
            self.next_look = Instant::now() + pause;
        }
        let (mut overtaken, mut damaged, mut failure) = (Vec::new(), BTreeMap::new(), Ok(()));
        self.reader
            .fetch(Duration::from_millis(100), |partition, items| {
                for item in items {
                    match (item.kind(), item.value()) {
                        (Fetched::Record, Some(value)) => {
                            each(partition.partition, item.offset(), value)
                        }
                        (Fetched::Record, None) => {}
                        (Fetched::End, _) => _ = self.ended.insert(partition.partition),
                        (Fetched::OutOfRange, _) => overtaken.push(partition.clone()),
                        (Fetched::Damaged, _) => {
                            _ = damaged.insert(partition.clone(), item.offset())
                        }
                        (Fetched::Error(code), _) => {
                            let action = format!("read the topic {}", self.topic);
                            failure = Err(explain_code(code, item.reason(), action));
                        }
                    }
                }
            });
        tolerate(failure)?;
        for partition in overtaken {
            tracing::warn!(
                "Kafka has deleted unread messages of {partition}; going on at the oldest"
            );
            self.reader.start(&partition, BEGINNING)?;
        }
        for (partition, batch) in damaged {
            let next = damaged::offset_after(self.kafka, &partition, batch, batch);
            if let Some(next) = tolerate(next)? {
                tracing::warn!(
                    "{partition} has a damaged batch at offset {batch}; going on at {next}"
                );
                self.reader.start(&partition, next)?;
            }
        }
        Ok(())
    }

    /// Partitions that appear later, as all do if the topic is yet to be made, are read whole.
    fn start_new_partitions(&mut self) -> Result<(), Failure> {
        let (cluster, topic) = (self.cluster, self.topic);
        let partitions = cluster.partitions(topic)?;
        if partitions.is_empty() {
            self.from = From::Beginning;
            return Err(Failure::transient(format!(
                "the topic {topic} does not exist yet"
            )));
        }
        let new = partitions.get(self.started..).unwrap_or_default();
        let bounds = cluster.beginnings(new)?.into_iter().zip(cluster.ends(new)?);
        for (partition, (low, high)) in new.iter().zip(bounds) {
            let offset = match &self.from {
                From::Beginning => low,
                From::End => high,
                From::Back(offsets) => low.max(high - i64::from(*offsets)),
                From::Offsets(offsets) => offsets.get(&partition.partition).copied().unwrap_or(low),
            };
            self.reader.start(partition, offset)?;
            self.started += 1;
        }
        self.from = From::Beginning;
        Ok(())
    }
}
