//! Counts the records of any number of partitions into one sketch for each query and pane.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use super::{Delta, OffsetRange};
use crate::decode::{Reason, Record};
use crate::engine::state::Cause;
use crate::engine::time::TimeSampler;
use crate::engine::{Added, Plan, RecordCounts, TopicPartition, Usage, event_time};
use crate::sketch::{Batched, Sketch};

/// Stray times can open a pane with each record. At this many, the delta is committed early.
const MOST_PANES: usize = 16_384;
/// With more unread records than this, a partition has a backlog and is not merely busy.
const BACKLOG: i64 = 10_000;

/// The sketches of the delta that one thread is counting into.
///
/// It goes together with one [`PartitionReader`] for each of the thread's partitions. A reader may
/// be added at any time, but may leave only right after [`DeltaBuilder::take`], because its
/// records can't be taken out of the sketches again. No record is ever dropped as late here.
pub struct DeltaBuilder {
    plan: Arc<Plan>,
    /// For each query, by the pane's start.
    panes: Vec<BTreeMap<i64, Batched>>,
    overflowed: BTreeSet<(usize, i64)>,
    fields: Vec<String>,
}

/// Where a partition's last committed delta ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Position {
    pub partition: TopicPartition,
    pub next_offset: i64,
    /// Kafka's id of the input topic, if the broker gives one.
    pub topic_id: Option<String>,
}

/// One partition's share of the next delta: its offsets, record counts and event times.
pub struct PartitionReader {
    /// The ranges that ended at a gap since the last delta.
    ended: Vec<OffsetRange>,
    range: OffsetRange,
    times: TimeSampler,
    /// The partition's end offset, as last heard.
    pub end: i64,
    /// The wall time of the oldest change that is in no delta yet.
    changed_at: Option<i64>,
}

impl DeltaBuilder {
    pub fn new(plan: Arc<Plan>) -> Self {
        Self {
            panes: plan.queries.iter().map(|_| BTreeMap::new()).collect(),
            plan,
            overflowed: BTreeSet::new(),
            fields: Vec::new(),
        }
    }

    /// Counts one record of the reader's next message, and returns the reason if it is invalid for
    /// any query. `stamp` is the message's own timestamp.
    #[inline(always)]
    pub fn record(
        &mut self,
        reader: &mut PartitionReader,
        record: Result<&Record, Reason>,
        stamp: Option<i64>,
        now: i64,
    ) -> Option<Reason> {
        let time = match record {
            Ok(record) if self.plan.has_windows => event_time(record, stamp, now),
            _ => Err(Reason::Timestamp),
        };
        if let Ok(time) = time {
            let ceiling = stamp.filter(|stamp| *stamp > 0).unwrap_or(now).min(now);
            reader.times.observe(time, ceiling, now);
        }
        let mut invalid = None;
        let queries = self.plan.queries.iter().zip(&mut self.panes).enumerate();
        for ((index, (planned, panes)), counts) in queries.zip(&mut reader.range.counts) {
            let query = &planned.query;
            let reason = counts.count((index, query), record, time, |update| {
                let pane =
                    (panes.entry(update.pane)).or_insert_with(|| Sketch::new(query.shape).into());
                match update.apply(pane) {
                    Ok(()) => Added::Counted,
                    Err(_) => {
                        self.overflowed.insert((index, update.pane));
                        Added::Overflow
                    }
                }
            });
            invalid = invalid.or(reason);
        }
        invalid
    }

    /// Sends the field names of a sample record along with the next delta.
    pub fn note_fields(&mut self, fields: Vec<String>) {
        self.fields = fields;
    }

    /// The size of each query's sketches.
    pub fn usage(&self) -> Vec<Usage> {
        let of_query =
            |panes: &BTreeMap<_, Batched>| Usage::of(panes.values().map(Batched::outline));
        self.panes.iter().map(of_query).collect()
    }

    pub fn memory_bytes(&self) -> usize {
        let panes = self.panes.iter().flat_map(BTreeMap::values);
        panes.map(|pane| pane.outline().memory_bytes()).sum()
    }

    pub fn has_too_many_panes(&self) -> bool {
        self.panes.iter().map(BTreeMap::len).sum::<usize>() >= MOST_PANES
    }

    /// Takes all that has been counted, and starts empty. `readers` must be all of this thread's.
    pub fn take<'a>(
        &mut self,
        readers: impl Iterator<Item = &'a mut PartitionReader>,
        now: i64,
    ) -> Delta {
        let mut delta = Delta::default();
        for reader in readers {
            if reader.changed_at.take().is_some() {
                reader.end_range(now);
                delta.ranges.append(&mut reader.ended);
            }
        }
        for (query, panes) in self.panes.iter_mut().enumerate() {
            let panes = mem::take(panes).into_iter();
            (delta.sketches).extend(panes.map(|(start, pane)| (query, start, pane.into_sketch())));
        }
        delta.overflowed.extend(mem::take(&mut self.overflowed));
        delta.fields = mem::take(&mut self.fields);
        delta
    }
}

impl PartitionReader {
    pub fn new(plan: &Plan, position: Position) -> Self {
        Self {
            ended: Vec::new(),
            range: OffsetRange {
                partition: position.partition,
                topic_id: position.topic_id,
                from: position.next_offset,
                skip: None,
                to: position.next_offset,
                messages: 0,
                times: None,
                counts: vec![RecordCounts::default(); plan.queries.len()],
            },
            times: TimeSampler::default(),
            end: position.next_offset,
            changed_at: None,
        }
    }

    /// Ends the message at `offset`, after its records.
    #[inline]
    pub fn finish_message(&mut self, offset: i64, now: i64) {
        self.range.to = offset + 1;
        self.range.messages += 1;
        self.mark_changed(now);
    }

    /// Names the message at `offset`, which had an invalid record, as an example for warnings.
    #[cold]
    pub fn locate_invalid(&mut self, offset: i64) {
        let partition = &self.range.partition;
        for counts in &mut self.range.counts {
            counts.locate_invalid(|| format!("{partition}, offset {offset}"));
        }
    }

    /// Notes that there is no message left below `end`. Transaction markers take offsets too.
    pub fn reach_end(&mut self, end: i64, now: i64) {
        if end > self.range.to {
            self.range.to = end;
            self.mark_changed(now);
        }
    }

    /// Goes on at `offset` without the records in between, and has the reports say why.
    pub fn skip_to(&mut self, offset: i64, cause: Cause, now: i64) {
        if self.range.to != self.range.from || self.range.skip.is_some() {
            self.end_range(now);
        }
        (self.range.skip, self.range.to) = (Some((cause, offset)), offset);
        self.mark_changed(now);
    }

    /// Compares the position with the topic's id and offsets as Kafka has them now. If records
    /// were lost it skips them, and returns the cause.
    pub fn reconcile(
        &mut self,
        topic_id: Option<&str>,
        (low, high): (i64, i64),
        now: i64,
    ) -> Option<Cause> {
        let next = self.range.to;
        let is_same_topic = topic_id.zip(self.topic_id()).map(|(now, then)| now == then);
        let skip = match is_same_topic {
            Some(false) => Some((Cause::Recreated, low)),
            None if next > high => Some((Cause::Recreated, low)),
            _ if next < low || next > high => {
                Some((Cause::Deleted, next.clamp(low, high.max(low))))
            }
            _ => None,
        };
        if let Some((cause, offset)) = skip {
            self.skip_to(offset, cause, now);
        }
        self.range.topic_id = topic_id.or(self.topic_id()).map(str::to_owned);
        self.end = high;
        skip.map(|(cause, _)| cause)
    }

    /// Has the next delta name this partition even if no record comes.
    #[inline]
    pub fn mark_changed(&mut self, now: i64) {
        self.changed_at.get_or_insert(now);
    }

    fn end_range(&mut self, now: i64) {
        self.range.times = self.times.take(self.has_backlog(), now);
        self.ended.push(self.range.clone());
        let range = &mut self.range;
        (range.from, range.skip, range.messages) = (range.to, None, 0);
        range.counts.fill(RecordCounts::default());
    }

    pub fn partition(&self) -> &TopicPartition {
        &self.range.partition
    }

    #[inline]
    pub fn next_offset(&self) -> i64 {
        self.range.to
    }

    pub fn topic_id(&self) -> Option<&str> {
        self.range.topic_id.as_deref()
    }

    pub fn changed_at(&self) -> Option<i64> {
        self.changed_at
    }

    pub fn lag(&self) -> i64 {
        (self.end - self.range.to).max(0)
    }

    pub fn has_backlog(&self) -> bool {
        self.lag() > BACKLOG
    }

    /// The event time of the last few records, and the wall time at which the last was read.
    pub fn current_time(&self) -> Option<(i64, i64)> {
        self.times.current()
    }
}
