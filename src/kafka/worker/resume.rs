//! Finds where to go on in newly assigned partitions. It runs on a thread of its own, because it
//! may have to wait for the previous owner's transaction.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::config::Start;
use crate::engine::TopicPartition;
use crate::engine::delta::{PartitionReader, Position};
use crate::engine::state::{Cause, Document, GroupState, Head, StateIndex, StateKey, StateWrite};
use crate::failure::Failure;
use crate::kafka::cluster::{Cluster, Committed, Offsets, persist};
use crate::kafka::error::no_thread;
use crate::kafka::offset_metadata::OffsetMetadata;
use crate::kafka::state_log::StateReader;
use crate::kafka::{Service, Stop, fault};
use crate::metrics::Metrics;

/// A resume in progress. It only reads, so it may be dropped at any time.
pub struct Resume {
    /// The partitions that haven't been revoked since it began.
    wanted: Vec<TopicPartition>,
    started: Instant,
    cancel: Stop,
    thread: Option<JoinHandle<Result<Vec<Resumed>, Failure>>>,
}

pub struct Resumed {
    pub reader: PartitionReader,
    /// Set if the partition is new, or was last checkpointed in format 1.
    pub head: Option<StateWrite>,
}

impl Resume {
    pub fn start(service: &Arc<Service>, wanted: Vec<TopicPartition>) -> Result<Self, Failure> {
        let cancel = Stop::default();
        let (service, partitions, stop) = (service.clone(), wanted.clone(), cancel.clone());
        let thread = (thread::Builder::new().name("resume".into()))
            .spawn(move || resume(&service, &partitions, &stop))
            .map_err(no_thread)?;
        Ok(Self {
            wanted,
            started: Instant::now(),
            cancel,
            thread: Some(thread),
        })
    }

    /// Gives these partitions up, and returns true if any are left.
    pub fn cancel(&mut self, partitions: &[TopicPartition]) -> bool {
        self.wanted.retain(|name| !partitions.contains(name));
        !self.wanted.is_empty()
    }

    pub fn is_finished(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub fn finish(mut self, metrics: &Metrics) -> Result<Vec<Resumed>, Failure> {
        let outcome = self.thread.take().and_then(|thread| thread.join().ok());
        let mut resumed = outcome.ok_or_else(|| Failure::fatal("a restore has crashed"))??;
        resumed.retain(|one| self.wanted.contains(one.reader.partition()));
        if !resumed.is_empty() {
            let seconds = self.started.elapsed().as_secs_f64();
            metrics.restores.inc_by(resumed.len() as u64);
            metrics.restore_duration_seconds.observe(seconds);
            tracing::info!(partitions = resumed.len(), seconds, "partitions restored");
        }
        Ok(resumed)
    }
}

impl Drop for Resume {
    fn drop(&mut self) {
        self.cancel.request();
    }
}

/// What Kafka has for the partitions being resumed.
struct Lookup<'a> {
    service: &'a Service,
    stop: &'a Stop,
    committed: &'a Committed,
    /// The state topic. It is read only if an offset's metadata doesn't settle where to go on.
    state: Option<(StateIndex, GroupState)>,
}

/// What Kafka says of one input topic.
struct Topic {
    id: Option<String>,
    partition_count: i32,
}

fn resume(
    service: &Service,
    partitions: &[TopicPartition],
    stop: &Stop,
) -> Result<Vec<Resumed>, Failure> {
    fault::point("restore.begun");
    // When a topic is recreated with fewer partitions, the group goes on assigning the old ones.
    let mut existing = Vec::new();
    for of_topic in partitions.chunk_by(|a, b| a.topic == b.topic) {
        let count = service.cluster.partition_count(&of_topic[0].topic)?;
        existing.extend(
            of_topic
                .iter()
                .filter(|p| Some(p.partition) < count)
                .cloned(),
        );
    }
    if existing.is_empty() {
        return Ok(Vec::new());
    }
    // This waits for a transaction in which the last owner has already sent its offsets.
    let stable = Cluster::open(&service.settings.kafka, Offsets::Stable)?;
    let offsets = || {
        persist(Duration::from_secs(30), stop, || {
            stable.committed(&existing)
        })
    };
    let committed = &offsets()?;
    fault::point("restore.offsets_read");
    let mut lookup = Lookup {
        service,
        stop,
        committed,
        state: None,
    };
    let outcome = lookup.resume_all(&existing);
    // Deltas that another owner has written since would look like a disagreement.
    if outcome.is_err() && offsets()? != *committed {
        return Err(Failure::transient(
            "a partition moved on while it was restored",
        ));
    }
    outcome
}

impl Lookup<'_> {
    fn resume_all(&mut self, partitions: &[TopicPartition]) -> Result<Vec<Resumed>, Failure> {
        let cluster = &self.service.cluster;
        let mut resumed = Vec::new();
        for of_topic in partitions.chunk_by(|a, b| a.topic == b.topic) {
            let topic = Topic {
                id: self.service.topic_id(&of_topic[0].topic)?,
                partition_count: cluster.partition_count(&of_topic[0].topic)?.unwrap_or(0),
            };
            let bounds = (cluster.beginnings(of_topic)?.into_iter()).zip(cluster.ends(of_topic)?);
            for (partition, bounds) in of_topic.iter().zip(bounds) {
                let mut one = match self.by_offset_alone(partition, &topic) {
                    Some(one) => one,
                    None => self.by_state(partition, &topic, bounds)?,
                };
                reconcile(&mut one.reader, topic.id.as_deref(), bounds);
                resumed.push(one);
            }
        }
        Ok(resumed)
    }

    /// The usual case: the last owner had the same queries, and nobody has moved its offset.
    fn by_offset_alone(&self, partition: &TopicPartition, topic: &Topic) -> Option<Resumed> {
        let (offset, text) = self.committed.get(partition)?;
        let expected = self.service.offset_metadata(topic.id.as_deref(), *offset)?;
        (OffsetMetadata::parse(text) == Some(expected)).then(|| Resumed {
            reader: reader_at(self.service, partition, *offset, topic.id.clone()),
            head: None,
        })
    }

    fn by_state(
        &mut self,
        partition: &TopicPartition,
        topic: &Topic,
        (low, high): (i64, i64),
    ) -> Result<Resumed, Failure> {
        let (service, settings) = (self.service, &self.service.settings);
        let (index, group) = match &mut self.state {
            Some(state) => state,
            none => none.insert(read_state(service, self.stop)?),
        };
        let committed = self.committed.get(partition);
        let metadata = committed.and_then(|(_, text)| OffsetMetadata::parse(text));
        let was_reset = matches!(
            metadata,
            Some(OffsetMetadata::Reset | OffsetMetadata::ResetHere)
        );
        let (group_id, state_topic) = (&settings.kafka.group, &settings.state.topic);
        let now = crate::now_ms();
        let mut resumed = match (group.partitions.get(partition), committed) {
            (Some(stored), Some((offset, _))) if *offset != stored.next_offset => {
                return Err(Failure::fatal(format!(
                    "the checkpoint of {partition} ends at offset {}, but the group {group_id} is at \
                 {offset}. Move the group's offset back to the checkpoint's, or run `chh state \
                 reset --keep-offsets` to count afresh from the group's",
                    stored.next_offset
                )));
            }
            (None, Some((offset, _))) if !was_reset => {
                return Err(Failure::fatal(format!(
                    "the group {group_id} is at offset {offset} of {partition}, but the topic \
                 {state_topic} has no checkpoint for it. Correct state.topic or kafka.group, or \
                 run `chh state reset` to count afresh (with --keep-offsets, from these offsets)"
                )));
            }
            (Some(stored), _) => {
                let mut queries = group.active_queries(partition);
                (queries.try_for_each(|query| service.plan.check_not_redefined(query)))?;
                Resumed {
                    reader: reader_at(
                        service,
                        partition,
                        stored.next_offset,
                        stored.topic_id.clone(),
                    ),
                    head: index.upgraded_head(partition),
                }
            }
            (None, _) => {
                let siblings = group
                    .partitions
                    .iter()
                    .filter(|(p, _)| p.topic == partition.topic);
                let first_partitions = siblings.map(|(_, stored)| stored.first_partitions).min();
                let first_partitions = first_partitions.unwrap_or(topic.partition_count);
                let was_added = partition.partition >= first_partitions;
                let start = match (metadata, committed) {
                    (Some(OffsetMetadata::ResetHere), Some((at, _))) => {
                        (*at).clamp(low, high.max(low))
                    }
                    _ if settings.input.start == Start::Latest && !was_added => high,
                    _ => low,
                };
                let head = Head::new(low, topic.id.clone(), first_partitions);
                head.check_layers(partition, index)?;
                let mut reader = reader_at(service, partition, low, topic.id.clone());
                if start > low {
                    reader.skip_to(start, Cause::Started, now);
                }
                let key = StateKey::Head(partition.clone());
                let head = Some(StateWrite::put(key, Document::encode(&head), None));
                Resumed { reader, head }
            }
        };
        // The next delta tells the reporter of this replica's queries, and renews the metadata.
        resumed.reader.mark_changed(now);
        Ok(resumed)
    }
}

fn read_state(service: &Service, stop: &Stop) -> Result<(StateIndex, GroupState), Failure> {
    let (kafka, topic) = (&service.settings.kafka, &service.settings.state.topic);
    if service.cluster.partition_count(topic)?.is_none() {
        return Err(Failure::transient(format!(
            "the state topic {topic} has been deleted"
        )));
    }
    let mut index = StateIndex::default();
    let mut log = StateReader::new(kafka, topic, stop);
    let damage = log.read_settled(&service.cluster, &mut index, |_| {})?;
    if let Some(error) = damage.into_iter().next() {
        return Err(error.into());
    }
    let group = index.group_view(crate::now_ms())?;
    Ok((index, group))
}

fn reader_at(
    service: &Service,
    partition: &TopicPartition,
    next_offset: i64,
    topic_id: Option<String>,
) -> PartitionReader {
    let position = Position {
        partition: partition.clone(),
        next_offset,
        topic_id,
    };
    PartitionReader::new(&service.plan, position)
}

/// Moves the reader on, with a warning, if Kafka no longer has its next offset.
pub fn reconcile(reader: &mut PartitionReader, topic_id: Option<&str>, bounds: (i64, i64)) {
    let offset = reader.next_offset();
    let what = match reader.reconcile(topic_id, bounds, crate::now_ms()) {
        None => return,
        Some(Cause::Recreated) => "its topic was deleted and recreated",
        Some(_) => "Kafka no longer has that offset",
    };
    let (partition, next) = (reader.partition(), reader.next_offset());
    tracing::warn!(
        "{partition} was at offset {offset}, but {what}; going on at {next}, with the reports that \
         this touches marked incomplete"
    );
}
