//! Decides what to report, and when to checkpoint. Start with [`Reporter`]; `query` makes one
//! query's reports, and `coverage` adds the offsets and gaps that they stand for.

mod coverage;
mod output;
mod query;

use std::sync::Arc;

pub use self::output::Output;
use self::query::{EmitState, QueryReporter};
use super::state::{Entry, Location, StateError, StateLog, StateStore};
use super::time::{Progress, Watermark};
use super::{EndOffsets, Plan, Usage};
use crate::failure::Failure;
use crate::report::AlertEvent;

/// At a start, partitions get their first deltas one after another, and those are empty. For this
/// long, no interim report is written just to say so.
const STARTUP_PATIENCE: i64 = 10_000;
/// Changes wait this long for a checkpoint, unless a final report brings one sooner.
const CHECKPOINT_INTERVAL: i64 = 60_000;

/// Folds the workers' deltas, ends windows and makes reports.
///
/// One exists for each term of a replica as the reporter. Each round goes:
///
/// 1. [`apply`](Self::apply) the state topic's new entries, up to its end, then
///    [`audit`](Self::audit);
/// 2. fetch the input's end offsets, and [`step`](Self::step);
/// 3. commit the [`Output`] in one transaction, then call [`committed`](Self::committed).
///
/// After any failure of the commit, drop it and start again from the topic's beginning. A final
/// report or an alert's event always commits with a checkpoint, so no reporter makes it again.
pub struct Reporter {
    plan: Arc<Plan>,
    store: StateStore,
    watermark: Watermark,
    /// In the order of the plan's queries.
    emitted: Vec<EmitState>,
    /// When the first step was made, and the offset of the newest delta then.
    began: Option<(i64, Option<i64>)>,
    /// The offset of the last delta that was folded.
    position: Option<i64>,
    /// When the oldest change that is in no checkpoint was made.
    changed_at: Option<i64>,
    /// Whether the last step only made room in memory.
    has_made_room: bool,
    no_interims_before: i64,
}

impl Reporter {
    pub fn new(plan: Arc<Plan>) -> Self {
        Self {
            store: StateStore::new(plan.memory),
            watermark: Watermark::default(),
            emitted: plan.queries.iter().map(|_| EmitState::default()).collect(),
            plan,
            began: None,
            position: None,
            changed_at: None,
            has_made_room: false,
            no_interims_before: i64::MIN,
        }
    }

    pub fn apply(&mut self, entry: Entry<'_>) {
        self.store.push(entry);
    }

    /// Whether a later reporter has written a checkpoint. This one must then be dropped, and any
    /// fault that it has found in the state means nothing.
    pub fn is_superseded(&self) -> bool {
        self.store.is_superseded
    }

    /// Call it after fetching the state topic's end offsets and reading up to them.
    pub fn audit(&mut self) -> Result<(), StateError> {
        self.store.audit()
    }

    /// `ends` must have been fetched after the last entry was applied.
    pub fn step(
        &mut self,
        ends: &EndOffsets,
        log: &mut dyn StateLog,
        now: i64,
    ) -> Result<Output, Failure> {
        let mut output = Output::default();
        if !self.store.is_restored() {
            output.more = true;
            return Ok(output);
        }
        self.began
            .get_or_insert_with(|| (now, self.store.newest_delta()));
        // Windows get their turn after each save, or a flood could keep them from ever ending.
        if !std::mem::take(&mut self.has_made_room) {
            output.folded = self.store.fold(log, self.plan.limits, now)?;
            self.position = (output.folded.last().map(|delta| delta.offset)).or(self.position);
        }
        output.more = self.store.newest_delta().is_some();
        if !output.more {
            self.check_not_redefined()?;
        }
        if self.store.panes.needs_saving() {
            (self.has_made_room, output.more) = (true, true);
        } else if self.migrate(ends, log, &mut output, now)? {
            let progress =
                (self.watermark).advance(&mut self.store.group, ends, self.plan.limits, now);
            self.store.group.time = progress.time.or(self.store.group.time);
            self.store.group.idle_timeout = self
                .plan
                .has_windows
                .then_some(self.plan.limits.idle_timeout);
            self.report(ends, &progress, log, &mut output, now)?;
            self.expire_removed_queries(now);
        }

        let changed_at = self
            .store
            .is_changed
            .then(|| *self.changed_at.get_or_insert(now));
        let has_final = output.reports.iter().any(|report| report.is_final);
        if has_final
            || !output.alerts.is_empty()
            || self.has_made_room
            || changed_at.is_some_and(|at| now - at >= CHECKPOINT_INTERVAL)
        {
            output.writes = self.store.save();
            self.changed_at = None;
        }
        Ok(output)
    }

    /// `locations` has the place of each of the output's writes that stored a document.
    pub fn committed(&mut self, output: &Output, locations: &[Option<Location>]) {
        self.store.committed(&output.writes, locations);
    }

    /// Final reports still come as soon as they are due.
    pub fn postpone_interims(&mut self, until: i64) {
        self.no_interims_before = until;
    }

    /// The firing event of each alert that is not resolved; `None` until the state is restored.
    pub fn firing(&self) -> Option<impl Iterator<Item = &AlertEvent>> {
        (self.store.is_restored()).then(|| self.store.group.alerts.firing())
    }

    /// The size of each planned query's panes in memory.
    pub fn usage(&self) -> Vec<Usage> {
        let identities = self.plan.identities();
        identities.map(|q| self.store.panes.usage(&q.id)).collect()
    }

    fn check_not_redefined(&self) -> Result<(), StateError> {
        for query in self.store.group.queries.values() {
            let mut partitions = query.partitions.iter();
            if partitions.any(|(name, read)| read.is_active && self.plan.reads(name)) {
                self.plan.check_not_redefined(&query.identity)?;
            }
        }
        Ok(())
    }

    /// Returns true once no input partition has counts that are still to be taken over.
    fn migrate(
        &mut self,
        ends: &EndOffsets,
        log: &mut dyn StateLog,
        output: &mut Output,
        now: i64,
    ) -> Result<bool, Failure> {
        let (mut is_done, mut vanished) = (true, Vec::new());
        for (partition, version) in self.store.unadopted() {
            if ends.contains_key(partition) {
                is_done = false;
                output
                    .unmigrated
                    .extend((version == 1).then(|| partition.clone()));
            } else if version == 1 && ends.keys().any(|other| other.topic == partition.topic) {
                // Its topic was recreated with fewer partitions, so no worker will ever move it.
                vanished.push(partition.clone());
            }
        }
        for partition in vanished.iter().filter(|_| is_done) {
            self.store.adopt_unowned(partition, false, log, now)?;
        }
        Ok(is_done)
    }

    fn report(
        &mut self,
        ends: &EndOffsets,
        progress: &Progress,
        log: &mut dyn StateLog,
        output: &mut Output,
        now: i64,
    ) -> Result<(), Failure> {
        let (began_at, inherited) = self.began.unwrap_or((now, None));
        // The previous reporter may have reported on the deltas that it left, and offsets in
        // reports must not go back.
        let may_interim = now >= self.no_interims_before && self.position >= inherited;
        (self.store.group.alerts).drop_removed(&self.plan, now, &mut output.alerts);
        for (planned, emitted) in self.plan.queries.iter().zip(&mut self.emitted) {
            let mut query = QueryReporter::new(&self.plan, planned, &mut self.store, ends, now);
            let has_more = query.finals(progress, log, output)?;
            output.more |= has_more;
            if may_interim
                && !has_more
                && !(now - began_at < STARTUP_PATIENCE && query.is_starting())
            {
                query.interim(emitted, self.position, progress, log, output)?;
            }
            if !has_more {
                query.advance_alerts(progress, output);
            }
        }
        Ok(())
    }

    /// Deletes the queries that no replica has had for `state.keep_removed`.
    fn expire_removed_queries(&mut self, now: i64) {
        let mut expired = Vec::new();
        for (id, query) in &mut self.store.group.queries {
            let mut partitions = query.partitions.iter();
            let is_in_use = self.plan.identities().any(|planned| planned.id == *id)
                || partitions.any(|(name, read)| read.is_active && self.plan.reads(name));
            let removed_at = (!is_in_use).then(|| query.removed_at.unwrap_or(now));
            self.store.is_changed |= query.removed_at != removed_at;
            query.removed_at = removed_at;
            if removed_at.is_some_and(|at| now - at >= self.plan.keep_removed) {
                expired.push(id.clone());
            }
        }
        for id in &expired {
            self.store.delete_query(id);
            self.changed_at = Some(now - CHECKPOINT_INTERVAL);
        }
    }
}
