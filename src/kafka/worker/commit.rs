//! Commits a delta, its offsets and its dead letters in one transaction.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::ConsumerGroupMetadata;

use super::dead_letter::DeadLetter;
use super::{RETRY, Worker};
use crate::engine::state::StateWrite;
use crate::engine::{RecordCounts, TopicPartition};
use crate::failure::Failure;
use crate::kafka::offset_metadata::OffsetMetadata;
use crate::kafka::receipt::Evidence;
use crate::kafka::transaction::Transaction;
use crate::kafka::{Service, fault};

/// When a delta has waited this long for the reporter, commits are this far apart. A delta has
/// about the same size however long it covers, so that slows the growth of the pile.
const UNATTENDED_INTERVAL: Duration = Duration::from_secs(60);

/// An encoded delta, with all that must commit together with it.
pub struct Pending {
    id: String,
    sketches: StateWrite,
    /// The heads of the partitions that are new to this format, and last the delta's manifest.
    small: Vec<StateWrite>,
    offsets: BTreeMap<TopicPartition, i64>,
    letters: Vec<DeadLetter>,
    /// For each query, to be added to the metrics once it has committed.
    counts: Vec<RecordCounts>,
    /// The wall time of its oldest change.
    pub changed_at: i64,
}

/// Decides when the next delta is due.
#[derive(Default)]
pub struct CommitTimer {
    /// When the last successful commit began; `None` makes the next one due at once.
    committed_at: Option<Instant>,
    retry_at: Option<Instant>,
    /// The offset and age of the oldest delta that the reporter is not known to have folded.
    unfolded: Option<(i64, Instant)>,
}

impl CommitTimer {
    pub fn is_due(&mut self, is_urgent: bool, service: &Service) -> bool {
        self.unfolded
            .take_if(|(offset, _)| *offset < service.folded_until());
        let waited = self.unfolded.map_or(Duration::ZERO, |(_, at)| at.elapsed());
        service.metrics.delta_wait_seconds.set(waited.as_secs_f64());
        let mut interval = service.settings.output.interval;
        if waited > UNATTENDED_INTERVAL {
            interval = interval.max(UNATTENDED_INTERVAL);
        }
        self.retry_at.is_none_or(|at| Instant::now() >= at)
            && (is_urgent || self.committed_at.is_none_or(|at| at.elapsed() >= interval))
    }

    pub fn attempted(&mut self, started: Instant, is_committed: bool) {
        self.committed_at = is_committed.then_some(started);
        self.retry_at = (!is_committed).then(|| Instant::now() + RETRY);
    }

    pub fn hurry(&mut self) {
        self.committed_at = None;
    }
}

impl Worker<'_> {
    /// Commits all that has been counted so far. The consumer threads stop reading `released` in
    /// the same moment, so that no record of those partitions gets into a later delta.
    pub(super) fn commit(&mut self, released: &[TopicPartition]) -> Result<(), Failure> {
        // Each delta begins where the one before ended, so an aborted one goes first.
        self.commit_pending()?;
        let taken = self.consumers.take(released)?;
        let (delta, plan) = (taken.delta, &self.service.plan);
        if let Some(changed_at) = taken.changed_at {
            let offsets = delta.next_offsets();
            let mut counts = vec![RecordCounts::default(); plan.queries.len()];
            for range in &delta.ranges {
                (counts.iter_mut().zip(&range.counts)).for_each(|(sum, more)| sum.add(more));
            }
            let id = format!("{:032x}", fastrand::u128(..));
            let [sketches, manifest] = delta.encode(&id, plan);
            self.consumers.set_in_flight(sketches.bytes());
            let heads = offsets.keys().filter_map(|name| self.heads.remove(name));
            self.pending = Some(Pending {
                id,
                sketches,
                small: heads.chain([manifest]).collect(),
                offsets,
                letters: taken.letters,
                counts,
                changed_at,
            });
        }
        self.commit_pending()
    }

    fn commit_pending(&mut self) -> Result<(), Failure> {
        if self.pending.is_none() {
            // A recreated topic gives its reader neither records nor always an error.
            return self.notice_recreated_topics();
        }
        let started = Instant::now();
        self.open_transactions()?;
        // Either of these may rewind, which drops the pending delta.
        self.notice_recreated_topics()?;
        let group = self.group_metadata()?;
        let Some(pending) = &self.pending else {
            return Ok(());
        };
        let group = group.ok_or_else(|| Failure::transient("this replica is not in its group"))?;
        let (service, topic_ids) = (self.service, &self.counting);
        let outcome = (self.transactions)
            .run(|transaction| pending.write(service, transaction, topic_ids, &group.metadata));
        let metrics = &service.metrics;
        let offset = match outcome {
            Ok(offset) => offset,
            Err(failure) => {
                metrics.count_abort("worker");
                if failure.may_have_committed {
                    self.rewind("a checkpoint's outcome is unknown")?;
                }
                return Err(failure.error);
            }
        };
        fault::point("checkpoint.committed");
        for (planned, counts) in service.plan.queries.iter().zip(&pending.counts) {
            // Only the reporter can tell which of a windowed query's records are late.
            let counted = if planned.query.windowing.is_some() {
                0
            } else {
                counts.counted
            };
            metrics.count_records(&planned.query.name, counted, counts);
        }
        let bytes =
            pending.sketches.bytes() + pending.small.iter().map(StateWrite::bytes).sum::<usize>();
        metrics.dead_letters.inc_by(pending.letters.len() as u64);
        metrics.count_checkpoint(bytes, started.elapsed());
        self.timer.unfolded.get_or_insert((offset, Instant::now()));
        self.pending = None;
        self.consumers.set_in_flight(0);
        Ok(())
    }
}

impl Pending {
    /// Returns the offset of the delta in the state topic.
    fn write(
        &self,
        service: &Service,
        transaction: &mut Transaction<'_>,
        topic_ids: &BTreeMap<TopicPartition, Option<String>>,
        member: &Arc<ConsumerGroupMetadata>,
    ) -> Result<i64, Failure> {
        let state_topic = &service.settings.state.topic;
        fault::point("checkpoint.begun");
        transaction.write_state(state_topic, std::slice::from_ref(&self.sketches))?;
        fault::point("checkpoint.sketches_written");
        let manifest = transaction
            .write_state(state_topic, &self.small)?
            .pop()
            .flatten();
        fault::point("checkpoint.heads_written");
        if let Some(topic) = &service.settings.output.dead_letter_topic {
            transaction.write_output(topic, self.letters.iter().map(DeadLetter::message))?;
        }
        // Workers without a lasting id share a key, so that compaction leaves only one record.
        let name = match &service.settings.kafka.instance_id {
            Some(instance) => format!("worker/{instance}"),
            None => "worker".to_owned(),
        };
        transaction.write_receipt(state_topic, &name, Evidence::Delta(self.id.clone()))?;
        let offsets = self.offsets.iter().map(|(partition, offset)| {
            let topic_id = topic_ids.get(partition).and_then(Option::as_deref);
            let metadata: Option<OffsetMetadata> = service.offset_metadata(topic_id, *offset);
            (partition, *offset, metadata)
        });
        transaction.commit_offsets(offsets, member)?;
        fault::point("checkpoint.offsets_sent");
        if !self.letters.is_empty() {
            fault::point("checkpoint.letters_sent");
        }
        Ok(manifest.map_or(0, |location| location.span.last))
    }
}
