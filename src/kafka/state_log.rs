//! Reads the state topic.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Stop;
use super::cluster::Cluster;
use super::damaged::offset_after;
use super::error::explain_code;
use super::native::{BEGINNING, Fetched, Reader};
use crate::config::KafkaSettings;
use crate::engine::TopicPartition;
use crate::engine::state::{Entry, Span, StateError, StateIndex, StateLog};
use crate::failure::Failure;

const LONG_WAIT: Duration = Duration::from_secs(30);

/// A fetch is decompressed whole, and sketches of similar keys compress very well. Batches are not
/// checked, because each document has a checksum, and damage to an outdated one does no harm.
pub const FETCHING: [(&str, &str); 2] = [
    ("fetch.wait.max.ms", "50"),
    ("max.partition.fetch.bytes", "262144"),
];

/// Use it either to follow the whole topic or to read spans.
pub struct StateReader<'a> {
    kafka: &'a KafkaSettings,
    topic: Arc<str>,
    stop: &'a Stop,
    reader: Option<Reader>,
    /// By partition, the next offset to read.
    positions: BTreeMap<i32, i64>,
    /// Whether a long wait is an error, and not only a warning.
    pub gives_up: bool,
}

impl<'a> StateReader<'a> {
    pub fn new(kafka: &'a KafkaSettings, topic: &str, stop: &'a Stop) -> Self {
        Self {
            kafka,
            topic: topic.into(),
            stop,
            reader: None,
            positions: BTreeMap::new(),
            gives_up: false,
        }
    }

    /// Where each partition ends now, open transactions included. Their records may hide newer
    /// ones that are committed, so reading this far waits for them.
    pub fn ends(&self, cluster: &Cluster) -> Result<Vec<i64>, Failure> {
        cluster.ends(&cluster.partitions(&self.topic)?)
    }

    /// Reads on from where the last call ended, at least as far as `ends`.
    pub fn catch_up(
        &mut self,
        ends: &[i64],
        each: &mut dyn FnMut(Entry<'_>),
    ) -> Result<(), Failure> {
        for partition in 0..ends.len() as i32 {
            if !self.positions.contains_key(&partition) {
                self.start(partition, BEGINNING)?;
            }
        }
        self.read_until(&(0..).zip(ends.iter().copied()).collect::<Vec<_>>(), each)
    }

    /// Reads the whole topic into `index`, and shows `each` every entry. The topic's end may lie
    /// inside a transaction, so it reads to the end twice, and returns only the damage that lasts.
    pub fn read_settled(
        &mut self,
        cluster: &Cluster,
        index: &mut StateIndex,
        mut each: impl FnMut(Entry<'_>),
    ) -> Result<Vec<StateError>, Failure> {
        let mut damage = [Vec::new(), Vec::new()];
        for found in &mut damage {
            self.catch_up(&self.ends(cluster)?, &mut |entry| {
                index.push(entry, |_| true);
                each(entry);
            })?;
            found.extend(index.damage());
        }
        let [before, after] = damage;
        let lasting = after.into_iter().filter(|found| before.contains(found));
        Ok(lasting.map(|(_, error)| error).collect())
    }

    fn start(&mut self, partition: i32, offset: i64) -> Result<(), Failure> {
        let name = TopicPartition::new(&self.topic, partition);
        let reader = match &mut self.reader {
            Some(reader) => reader,
            none => none.insert(Reader::open(self.kafka, &FETCHING)?),
        };
        reader.start(&name, offset)?;
        self.positions.insert(partition, offset.max(0));
        Ok(())
    }

    fn read_until(
        &mut self,
        ends: &[(i32, i64)],
        each: &mut dyn FnMut(Entry<'_>),
    ) -> Result<(), Failure> {
        let Some(reader) = &mut self.reader else {
            return Ok(());
        };
        let (topic, positions) = (&self.topic, &mut self.positions);
        let mut moved_at = Instant::now();
        while (ends.iter()).any(|(partition, end)| positions.get(partition) < Some(end)) {
            let (mut failure, mut damaged) = (None, None);
            reader.fetch(Duration::from_millis(5), |partition, items| {
                let position = positions.entry(partition.partition).or_default();
                for item in items {
                    match item.kind() {
                        Fetched::Record => {
                            *position = item.offset() + 1;
                            moved_at = Instant::now();
                            each(Entry {
                                partition: partition.partition,
                                offset: item.offset(),
                                key: item.key().unwrap_or_default(),
                                value: item.value(),
                            });
                        }
                        Fetched::End => *position = item.offset().max(*position),
                        Fetched::OutOfRange => {
                            failure = Some(Failure::transient(format!(
                                "the topic {topic} was cut short"
                            )));
                        }
                        Fetched::Damaged => damaged = Some((partition.clone(), item.offset())),
                        Fetched::Error(code) => {
                            let action = format!("read the topic {topic}");
                            failure = Some(explain_code(code, item.reason(), action));
                        }
                    }
                }
            });
            if let Some(failure) = failure {
                return Err(failure);
            }
            if let Some((partition, batch)) = damaged {
                // If a document that is still needed was in it, the audit of the state says so.
                let next = offset_after(self.kafka, &partition, batch, batch)?;
                tracing::warn!(
                    "{partition} has a damaged batch at offset {batch}; going on at {next}"
                );
                reader.start(&partition, next)?;
                positions.insert(partition.partition, next);
            }
            if self.stop.requested() {
                return Err(Failure::transient("stopped while reading the state topic"));
            }
            if moved_at.elapsed() > LONG_WAIT {
                let text = format!(
                    "cannot read {topic} to its end: a broker is unavailable, or a transaction is open"
                );
                if self.gives_up {
                    return Err(Failure::transient(text));
                }
                tracing::warn!("{text}");
                moved_at = Instant::now();
            }
        }
        Ok(())
    }
}

impl StateLog for StateReader<'_> {
    fn read(&mut self, spans: &[Span], each: &mut dyn FnMut(Entry<'_>)) -> Result<(), Failure> {
        for span in spans {
            self.start(span.partition, span.first)?;
            let outcome = self.read_until(&[(span.partition, span.last + 1)], &mut |entry| {
                if entry.offset <= span.last {
                    each(entry);
                }
            });
            if let Some(reader) = &mut self.reader {
                reader.stop(&TopicPartition::new(&self.topic, span.partition));
            }
            outcome?;
        }
        Ok(())
    }
}
