//! The state of one input partition, which moves with it from worker to worker.

use std::sync::Arc;

use super::checkpoint::{Draft, Head, Snapshot, Source, StateError};
use super::gap::{Cause, Gap};
use super::query_state::QueryState;
use super::{Plan, event_time};
use crate::decode::{Reason, Record};

pub struct Partition {
    pub(super) plan: Arc<Plan>,
    pub(super) queries: Vec<QueryState>,
    source: Source,
    /// All but its `queries` is kept up to date.
    head: Head,
    /// The wall time of the last record, or of taking the partition over.
    quiet_since: i64,
    caught_up: bool,
    /// The wall time of the oldest change that is in no draft.
    changed_at: Option<i64>,
}

/// Where a partition without a checkpoint begins.
pub struct Origin {
    pub offset: i64,
    /// Whether that leaves out records which the partition still holds.
    pub skips_records: bool,
    pub first_partitions: i32,
}

impl Partition {
    pub fn begin(plan: Arc<Plan>, source: Source, origin: Origin, now: i64) -> Self {
        let head = Head {
            next_offset: origin.offset,
            first_partitions: origin.first_partitions,
            ..Head::default()
        };
        let queries = plan.queries.iter().map(|_| QueryState::new(origin.offset));
        let mut partition = Self::new(plan.clone(), source, head, queries.collect(), now);
        partition.changed_at = Some(now);
        if origin.skips_records {
            partition.note_gap(Cause::Started, now);
        }
        partition
    }

    /// A query that the checkpoint lacks starts here; one that the plan lacks is dropped.
    pub fn resume(plan: Arc<Plan>, snapshot: &Snapshot, now: i64) -> Result<Self, StateError> {
        let head = &snapshot.head;
        plan.admit(head)?;
        let mut changed = head.queries.len() != plan.queries.len();
        let mut queries = Vec::new();
        for planned in &plan.queries {
            let Some(stored) = head.query(&planned.id) else {
                let mut state = QueryState::new(head.next_offset);
                if head.next_offset > 0 {
                    let known = head.clock.latest().filter(|_| head.has_windows());
                    state.note_gap(Gap {
                        cause: Cause::Started,
                        from: None,
                        until: known.unwrap_or(now),
                        open: known.is_none(),
                    });
                }
                queries.push(state);
                changed = true;
                continue;
            };
            queries.push(QueryState::restore(planned, stored, snapshot)?);
        }
        let mut partition = Self::new(plan, snapshot.source.clone(), head.clone(), queries, now);
        partition.changed_at = changed.then_some(now);
        Ok(partition)
    }

    fn new(
        plan: Arc<Plan>,
        source: Source,
        head: Head,
        queries: Vec<QueryState>,
        now: i64,
    ) -> Self {
        Self {
            plan,
            queries,
            source,
            head: Head {
                queries: Vec::new(),
                ..head
            },
            quiet_since: now,
            caught_up: false,
            changed_at: None,
        }
    }

    /// Counts one record of the message at `next_offset` or later, and gives the reason if it is
    /// invalid for any query. `stamp` is the message's own timestamp.
    #[inline]
    pub fn record(
        &mut self,
        record: Result<&Record, Reason>,
        stamp: Option<i64>,
        now: i64,
    ) -> Option<Reason> {
        let record = match record {
            Ok(record) => record,
            Err(reason) => {
                (self.queries.iter_mut()).for_each(|query| query.tally.note_invalid(reason));
                return Some(reason);
            }
        };
        let plan = &*self.plan;
        let time = match plan.has_windows {
            true => event_time(record, stamp, now),
            false => Err(Reason::Timestamp),
        };
        let mut invalid = None;
        for (state, query) in self.queries.iter_mut().zip(plan.queries.iter().enumerate()) {
            invalid = invalid.or(state.record(query, record, time, self.head.clock.time()));
        }
        if let Ok(time) = time {
            let ceiling = stamp.filter(|stamp| *stamp > 0).unwrap_or(now).min(now);
            let silence = (now - self.quiet_since).max(0);
            if self.head.clock.observe(time.min(ceiling), silence)
                && let Some(clock) = self.head.clock.time()
            {
                for (state, planned) in self.queries.iter_mut().zip(&plan.queries) {
                    state.advance(planned, clock, plan.grace);
                }
            }
        }
        invalid
    }

    /// Ends the message at `offset`, after its records.
    #[inline]
    pub fn finish_message(&mut self, offset: i64, now: i64) {
        self.head.next_offset = offset + 1;
        self.head.last_record_at = Some(now);
        self.head.idle = false;
        self.quiet_since = now;
        self.caught_up = false;
        self.changed_at.get_or_insert(now);
    }

    /// There is nothing more to read below `end`. Transaction markers take offsets too.
    pub fn reach_end(&mut self, end: i64, now: i64) {
        self.caught_up = true;
        if end > self.head.next_offset {
            self.head.next_offset = end;
            self.changed_at.get_or_insert(now);
        }
    }

    /// There are records to read, though none could be counted yet.
    pub fn fall_behind(&mut self) {
        self.caught_up = false;
    }

    /// Notices idleness. An idle partition hands all its panes to the reporter, which may then
    /// finish their windows without it.
    pub fn tick(&mut self, now: i64) {
        let is_idle = self.caught_up && now - self.quiet_since >= self.plan.idle_timeout;
        if is_idle && self.plan.has_windows && !self.head.idle {
            self.head.idle = true;
            self.changed_at.get_or_insert(now);
            for (state, planned) in self.queries.iter_mut().zip(&self.plan.queries) {
                if planned.query.windowing.is_some() {
                    state.seal_before(i64::MAX);
                }
            }
        }
    }

    /// Holds the position against the offsets that Kafka has now, from `low` up to `high`.
    /// If records were lost it moves on, and gives the cause.
    pub fn reconcile(
        &mut self,
        topic_id: Option<&str>,
        (low, high): (i64, i64),
        now: i64,
    ) -> Option<Cause> {
        let next = self.head.next_offset;
        let same_topic = topic_id.zip(self.topic_id()).map(|(now, then)| now == then);
        let (cause, offset) = match same_topic {
            Some(false) => (Cause::Remade, low),
            None if next > high => (Cause::Remade, low),
            _ if next < low || next > high => (Cause::Deleted, next.clamp(low, high.max(low))),
            _ => {
                self.head.topic_id = topic_id.or(self.topic_id()).map(str::to_owned);
                return None;
            }
        };
        self.head.topic_id = topic_id.map(str::to_owned);
        self.head.next_offset = offset;
        self.head.idle = false;
        self.note_gap(cause, now);
        Some(cause)
    }

    pub fn note_gap(&mut self, cause: Cause, now: i64) {
        let gap = Gap {
            cause,
            from: self.head.clock.time(),
            until: now,
            open: true,
        };
        (self.queries.iter_mut()).for_each(|query| query.note_gap(gap));
        self.changed_at.get_or_insert(now);
    }

    /// All that changed since the last draft, which must be stored before this one.
    pub fn draft(&mut self) -> Option<Draft> {
        self.changed_at.take()?;
        let mut blobs = Vec::new();
        let sequence = &mut self.head.sealed;
        let queries = (self.queries.iter_mut().zip(&self.plan.queries))
            .map(|(state, planned)| state.save(planned, &self.source, sequence, &mut blobs))
            .collect();
        Some(Draft {
            source: self.source.clone(),
            head: Head {
                queries,
                ..self.head.clone()
            },
            blobs,
        })
    }

    pub fn mark_changed(&mut self, now: i64) {
        self.changed_at.get_or_insert(now);
    }

    pub fn note_fields(&mut self, fields: Vec<String>) {
        self.head.fields = fields;
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    pub fn next_offset(&self) -> i64 {
        self.head.next_offset
    }

    pub fn topic_id(&self) -> Option<&str> {
        self.head.topic_id.as_deref()
    }

    pub fn changed_at(&self) -> Option<i64> {
        self.changed_at
    }

    /// The clock, unless the partition is idle.
    pub fn busy_clock(&self) -> Option<i64> {
        self.head.clock.time().filter(|_| !self.head.idle)
    }

    /// The bytes of sealed panes that wait for a checkpoint.
    pub fn sealed_bytes(&self) -> usize {
        self.queries.iter().map(QueryState::sealed_bytes).sum()
    }
}
