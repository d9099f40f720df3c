//! Everything that the reporter knows about the group, apart from the sketches.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::head::Progress;
use super::{Cause, Gap, Head, StateError, StateIndex, StateKey};
use crate::engine::compose::LastFinal;
use crate::engine::delta::{Manifest, OffsetRange};
use crate::engine::plan::{QueryIdentity, TimeLimits};
use crate::engine::time::{LARGEST, Lateness, StreamTime};
use crate::engine::{Alerts, RecordCounts, TopicPartition};

/// The sum of the manifests of all deltas folded so far, and of the final reports made from them.
///
/// A partition enters it from its [`Head`], just before its first delta is applied. From then on
/// its ranges must follow each other without a break, so the counts cover exactly the records
/// below `next_offset`, less the gaps. A partition never leaves; a query leaves only by expiry or
/// by a reset.
#[derive(Default, Serialize, Deserialize)]
pub struct GroupState {
    pub partitions: BTreeMap<TopicPartition, PartitionState>,
    /// By id. It includes the queries that only other replicas have, and those that were removed.
    pub queries: BTreeMap<Arc<str>, QueryState>,
    /// The field names of a sample record, for warnings.
    pub fields: Vec<String>,
    /// The wall time at which records last came after a silence of all partitions.
    pub resumed_at: Option<i64>,
    /// The stream's event time when windows were last considered for ending.
    pub time: Option<i64>,
    /// The reporter's `input.idle_timeout` if it has windows, so that `chh state` can tell idleness.
    pub idle_timeout: Option<i64>,
    #[serde(default, skip_serializing_if = "Alerts::is_empty")]
    pub alerts: Alerts,
}

#[derive(Serialize, Deserialize)]
pub struct PartitionState {
    pub next_offset: i64,
    pub topic_id: Option<String>,
    /// How many partitions the topic had when the group began.
    pub first_partitions: i32,
    /// Whether there are records below `next_offset`, which a query that is added now will lack.
    has_history: bool,
    pub time: StreamTime,
}

#[derive(Serialize, Deserialize)]
pub struct QueryState {
    pub identity: QueryIdentity,
    /// The partitions whose deltas have ever named the query.
    pub partitions: BTreeMap<TopicPartition, QueryPartition>,
    /// The records that a worker counted but the reporter could not: late ones, and overflows.
    pub rejected: RecordCounts,
    pub last_final: LastFinal,
    /// The stream's event time when the last final report was made.
    pub finalized_at: Option<i64>,
    pub lateness: Lateness,
    /// The panes that lack records because their weight would not fit 64 bits.
    pub overflowed: BTreeSet<i64>,
    /// The wall time since which no replica has had the query.
    pub removed_at: Option<i64>,
}

/// What one query has read of one partition.
#[derive(Serialize, Deserialize)]
pub struct QueryPartition {
    pub start_offset: i64,
    /// Whether the partition's last delta named the query.
    pub is_active: bool,
    pub counts: RecordCounts,
    pub gaps: Vec<Gap>,
}

impl GroupState {
    /// Starts a partition from its head. Its queries bring along what format 1 knew of them.
    pub fn adopt(
        &mut self,
        partition: &TopicPartition,
        head: &Head,
        index: &StateIndex,
        now: i64,
    ) -> Result<(), StateError> {
        let state = PartitionState {
            next_offset: head.next_offset,
            topic_id: head.topic_id.clone(),
            first_partitions: head.first_partitions,
            has_history: head.next_offset > 0 && !head.queries.is_empty(),
            time: StreamTime::new(head.clock.time, now),
        };
        self.partitions.insert(partition.clone(), state);
        for stored in &head.queries {
            let identity = QueryIdentity {
                name: stored.name.clone(),
                id: stored.id.clone(),
                definition: stored.definition.clone(),
                windowing: QueryIdentity::windowing_in(&stored.definition),
            };
            let read = QueryPartition {
                start_offset: stored.start_offset,
                is_active: true,
                counts: stored.tally.clone(),
                gaps: stored.gaps.clone(),
            };
            (self.query(&identity, index)?.partitions).insert(partition.clone(), read);
        }
        self.check_ranges(&StateKey::Head(partition.clone()))
    }

    /// The query's state, which is begun if this is the first that is heard of it.
    fn query(
        &mut self,
        identity: &QueryIdentity,
        index: &StateIndex,
    ) -> Result<&mut QueryState, StateError> {
        let mut new = QueryState::new(identity);
        if !self.queries.contains_key(&identity.id)
            && let Some(old) = index.decode::<Progress>(&StateKey::Progress(identity.id.clone()))?
        {
            (new.last_final, new.rejected.late) = (old.previous, old.late);
            new.overflowed.extend(old.overflowed);
        }
        Ok(self.queries.entry(identity.id.clone()).or_insert(new))
    }

    /// Applies a delta whose partitions have all been adopted.
    pub fn apply(
        &mut self,
        manifest: &Manifest,
        index: &StateIndex,
        limits: TimeLimits,
        now: i64,
    ) -> Result<(), StateError> {
        for identity in &manifest.queries {
            self.query(identity, index)?;
        }
        if !manifest.fields.is_empty() {
            self.fields.clone_from(&manifest.fields);
        }
        let timed = self.partitions.values().filter(|p| p.time.records > 0);
        let last_heard = timed.map(|partition| partition.time.heard_at).max();
        let samples = manifest.ranges.iter().filter_map(|r| r.times.as_ref());
        if let Some(first_read) = samples.map(|sample| now - sample.ages.0).min()
            && last_heard.is_none_or(|heard| first_read - heard >= limits.idle_timeout)
        {
            self.resumed_at = Some(now);
        }
        for range in &manifest.ranges {
            self.apply_range(&manifest.queries, range, limits, now)?;
        }
        Ok(())
    }

    fn apply_range(
        &mut self,
        named: &[QueryIdentity],
        range: &OffsetRange,
        limits: TimeLimits,
        now: i64,
    ) -> Result<(), StateError> {
        let name = &range.partition;
        let partition = (self.partitions.get_mut(name))
            .ok_or_else(|| StateError::corrupt(StateKey::Head(name.clone()), "it is missing"))?;
        if range.from != partition.next_offset {
            return Err(StateError::Discontinuous {
                partition: name.clone(),
                expected: partition.next_offset,
                found: range.from,
            });
        }
        let time_before = partition.time.latest();
        let open_gap = |cause, from, offsets| Gap {
            cause,
            from,
            until: now,
            open: true,
            offsets,
        };
        let start = range.skip.map_or(range.from, |(_, offset)| offset);
        for (id, query) in &mut self.queries {
            let position = named.iter().position(|identity| identity.id == *id);
            let counts = position.and_then(|position| range.counts.get(position));
            if counts.is_some() && !query.partitions.contains_key(name) {
                let started = partition.has_history.then(|| match time_before {
                    Some(until) => Gap {
                        until,
                        open: false,
                        ..open_gap(Cause::Started, None, None)
                    },
                    None => open_gap(Cause::Started, None, None),
                });
                let read = QueryPartition {
                    start_offset: range.from,
                    is_active: true,
                    counts: RecordCounts::default(),
                    gaps: Vec::from_iter(started),
                };
                query.partitions.insert(name.clone(), read);
            }
            let Some(read) = query.partitions.get_mut(name) else {
                continue;
            };
            match range.skip {
                Some((cause @ (Cause::Started | Cause::Recreated), _)) => {
                    read.start_offset = start;
                    open_gap(cause, time_before, None).add_to(&mut read.gaps);
                }
                Some((cause, _)) => {
                    open_gap(cause, time_before, Some((range.from, start))).add_to(&mut read.gaps);
                }
                None => {}
            }
            if let Some(sample) = &range.times {
                (read.gaps.iter_mut()).for_each(|gap| gap.close_at(sample.first));
            }
            read.is_active = counts.is_some();
            match counts {
                Some(counts) => read.counts.add(counts),
                None if range.messages > 0 => {
                    let mut gap =
                        open_gap(Cause::Unconfigured, time_before, Some((start, range.to)));
                    if let Some((earliest, latest)) = range.times.as_ref().map(|times| times.span) {
                        (gap.from, gap.until, gap.open) = (Some(earliest), latest, false);
                    }
                    gap.add_to(&mut read.gaps);
                }
                None => {}
            }
        }
        partition.next_offset = range.to;
        partition.topic_id.clone_from(&range.topic_id);
        partition.has_history |= range.messages > 0 || range.skip.is_some();
        if let Some(sample) = &range.times {
            (partition.time).observe(sample, limits, now);
        }
        Ok(())
    }

    /// The queries that the last delta of this partition named.
    pub fn active_queries<'a>(
        &'a self,
        partition: &'a TopicPartition,
    ) -> impl Iterator<Item = &'a QueryIdentity> {
        let is_active = move |query: &&QueryState| {
            (query.partitions.get(partition)).is_some_and(|read| read.is_active)
        };
        self.queries.values().filter(is_active).map(|q| &q.identity)
    }

    /// Refuses times that arithmetic could overflow on. `key` is the document that they came from.
    pub fn check_ranges(&self, key: &StateKey) -> Result<(), StateError> {
        let of_partitions = self.partitions.values().flat_map(|p| p.time.times());
        let of_queries = (self.queries.values())
            .flat_map(|query| [query.last_final.start, query.finalized_at, query.removed_at]);
        let optional = of_queries.chain([self.resumed_at, self.time]).flatten();
        match (of_partitions.chain(optional)).all(|time| (-LARGEST..LARGEST).contains(&time)) {
            true => Ok(()),
            false => Err(StateError::corrupt(key, "a time is out of range")),
        }
    }
}

impl QueryState {
    pub fn new(identity: &QueryIdentity) -> Self {
        Self {
            identity: identity.clone(),
            partitions: BTreeMap::new(),
            rejected: RecordCounts::default(),
            last_final: LastFinal::default(),
            finalized_at: None,
            lateness: Lateness::default(),
            overflowed: BTreeSet::new(),
            removed_at: None,
        }
    }

    /// The outcomes of all records that the query has read.
    pub fn counts(&self) -> RecordCounts {
        let mut sum = RecordCounts::default();
        (self.partitions.values()).for_each(|read| sum.add(&read.counts));
        let rejected = self.rejected.ignored();
        sum.counted = (sum.counted).saturating_sub(rejected.late.saturating_add(rejected.invalid));
        sum.add(&self.rejected);
        sum
    }

    /// The start of the first window that is not final. Earlier panes are in no open window.
    pub fn first_open_window(&self) -> i64 {
        let last = self.last_final.start.zip(self.identity.windowing);
        last.map_or(i64::MIN, |(start, windowing)| start + windowing.hop())
    }

    /// The end of the last final window. Records before it have missed at least one window.
    pub fn final_until(&self) -> i64 {
        let last = self.last_final.start.zip(self.identity.windowing);
        last.map_or(i64::MIN, |(start, windowing)| start + windowing.size())
    }
}
