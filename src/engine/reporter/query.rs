//! The final and interim reports of one query.

use super::coverage::Coverage;
use super::output::Output;
use crate::config::Windowing;
use crate::engine::plan::PlannedQuery;
use crate::engine::state::{QueryState, StateLog, StateStore};
use crate::engine::time::Progress;
use crate::engine::{Composer, EndOffsets, Plan, RecordCounts, Subject, WHOLE_STREAM};
use crate::failure::Failure;
use crate::report::Report;

/// Keeps a transaction small while a backlog is worked off.
const FINALS_AT_ONCE: usize = if cfg!(test) { 5 } else { 250 };

/// What a query's last interim report was about. The next one comes only if that has changed.
#[derive(Default)]
pub struct EmitState {
    emitted_at: Option<i64>,
    /// The window, the last delta folded, and the notices about partitions without their figures.
    about: (Option<i64>, Option<i64>, String),
}

/// Makes one query's reports during one step of the reporter.
pub struct QueryReporter<'a> {
    plan: &'a Plan,
    planned: &'a PlannedQuery,
    store: &'a mut StateStore,
    ends: &'a EndOffsets,
    now: i64,
}

impl<'a> QueryReporter<'a> {
    pub fn new(
        plan: &'a Plan,
        planned: &'a PlannedQuery,
        store: &'a mut StateStore,
        ends: &'a EndOffsets,
        now: i64,
    ) -> Self {
        Self {
            plan,
            planned,
            store,
            ends,
            now,
        }
    }

    fn state(&self) -> Option<&QueryState> {
        self.store.group.queries.get(&self.planned.identity.id)
    }

    /// Whether the query has read nothing yet, or some partition has not begun with it.
    pub fn is_starting(&self) -> bool {
        self.state().is_none_or(|state| {
            state.counts() == RecordCounts::default()
                || self.ends.keys().any(|p| !state.partitions.contains_key(p))
        })
    }

    /// Ends the windows that hold records and that the stream has passed. Returns true if more
    /// are due than it made.
    pub fn finals(
        &mut self,
        progress: &Progress,
        log: &mut dyn StateLog,
        output: &mut Output,
    ) -> Result<bool, Failure> {
        let (id, grace) = (&self.planned.identity.id, self.plan.limits.grace);
        let Some((windowing, time)) = self.planned.query.windowing.zip(progress.time) else {
            return Ok(false);
        };
        for _ in 0..FINALS_AT_ONCE {
            let next = self.state().and_then(|state| {
                let pane = self
                    .store
                    .panes
                    .first(id, state.first_open_window()..i64::MAX)?;
                Some(windowing.next_window(state.last_final.start, pane))
            });
            let Some(start) = next.filter(|start| start + windowing.size() + grace <= time) else {
                return Ok(false);
            };
            let (mut report, composer) = self.compose(Some((start, windowing)), true, log)?;
            self.evaluate_rules(&mut report, output);
            output.reports.push(report);
            let next_start = start + windowing.hop();
            self.store.panes.delete_before(id, next_start);
            if let Some(state) = self.store.group.queries.get_mut(id) {
                (state.last_final, state.finalized_at) = (composer.last_final, Some(time));
                state.lateness = Default::default();
                state.overflowed = state.overflowed.split_off(&next_start);
                for read in state.partitions.values_mut() {
                    (read.gaps).retain(|gap| gap.touches(next_start, i64::MAX, grace));
                }
            }
        }
        Ok(true)
    }

    /// Makes an interim report, if one is due. `position` is the offset of the last delta folded.
    pub fn interim(
        &mut self,
        emitted: &mut EmitState,
        position: Option<i64>,
        progress: &Progress,
        log: &mut dyn StateLog,
        output: &mut Output,
    ) -> Result<(), Failure> {
        if (emitted.emitted_at).is_some_and(|at| self.now - at < self.plan.limits.interval) {
            return Ok(());
        }
        let mut notices = progress.stalled.clone();
        let mut window = None;
        if let Some(windowing) = self.planned.query.windowing {
            let Some(start) = self.current_window(windowing, progress) else {
                return Ok(());
            };
            window = Some((start, windowing));
            notices.extend_from_slice(&progress.waiting);
        }
        let kinds = notices.concat().replace(|c: char| c.is_ascii_digit(), "");
        let about = (window.map(|(start, _)| start), position, kinds);
        if emitted.emitted_at.is_some() && emitted.about == about {
            return Ok(());
        }
        // The last records of the window before may prove a rule, which must not wait for the grace.
        if let (Some(before), Some((start, windowing))) = (emitted.about.0, window)
            && !self.planned.rules.is_empty()
            && (self.state()).is_some_and(|x| (x.first_open_window()..start).contains(&before))
        {
            let (mut report, _) = self.compose(Some((before, windowing)), false, log)?;
            self.evaluate_rules(&mut report, output);
        }
        (emitted.emitted_at, emitted.about) = (Some(self.now), about);
        let (mut report, _) = self.compose(window, false, log)?;
        report.warnings.extend(notices);
        self.evaluate_rules(&mut report, output);
        output.reports.push(report);
        Ok(())
    }

    /// Lets the windows that had no records resolve alerts. Call it when no final report is due.
    pub fn advance_alerts(&mut self, progress: &Progress, output: &mut Output) {
        let time = match self.planned.query.windowing {
            Some(_) => progress.time.map(|time| time - self.plan.limits.grace),
            None => Some(self.now),
        };
        if let Some(time) = time {
            (self.store.group.alerts).advance(self.planned, time, self.now, &mut output.alerts);
        }
    }

    fn evaluate_rules(&mut self, report: &mut Report, output: &mut Output) {
        (self.store.group.alerts).observe(self.planned, report, &mut output.alerts);
    }

    /// The start of the oldest open window that holds the newest records.
    fn current_window(&self, windowing: Windowing, progress: &Progress) -> Option<i64> {
        let (id, state, panes) = (&self.planned.identity.id, self.state()?, &self.store.panes);
        // Panes beyond the stream's time come from stray timestamps, so they are the last choice.
        let beyond = progress.newest.map_or(i64::MAX, |newest| newest + 1);
        let pane = (panes.last(id, state.final_until()..beyond))
            .or_else(|| panes.first(id, state.final_until()..i64::MAX));
        // An empty report is the only place to say why nothing is being counted.
        let time = pane.or_else(|| {
            let is_amiss = state.lateness.total().records > 0
                || !progress.stalled.is_empty()
                || !self
                    .composer(state)
                    .input_warnings(&state.counts())
                    .is_empty();
            let time = progress.newest.unwrap_or(self.now);
            is_amiss.then(|| time.max(state.final_until()))
        })?;
        Some(windowing.next_window(state.last_final.start, time))
    }

    fn composer(&self, state: &QueryState) -> Composer {
        let mut composer = Composer::new(&self.planned.query);
        composer.note_fields(self.store.group.fields.clone());
        composer.last_final = state.last_final.clone();
        composer
    }

    /// Also returns the composer, which remembers a final report for the next one.
    fn compose(
        &mut self,
        window: Option<(i64, Windowing)>,
        is_final: bool,
        log: &mut dyn StateLog,
    ) -> Result<(Report, Composer), Failure> {
        let (query, identity) = (&self.planned.query, &self.planned.identity);
        let span = window.map(|(start, windowing)| start..start + windowing.size());
        let panes = span.clone().unwrap_or(WHOLE_STREAM..WHOLE_STREAM + 1);
        let sum = (self.store.panes).sum(&identity.id, panes.clone(), query.shape, log)?;
        let unbegun = QueryState::new(identity);
        let state = self.state().unwrap_or(&unbegun);
        let subject = Subject {
            start: window.map(|(start, _)| start),
            is_final,
            counts: &state.counts(),
            lateness: &state.lateness,
            overflowed: sum.overflowed || state.overflowed.range(panes).next().is_some(),
        };
        let mut composer = self.composer(state);
        let answer = sum.sketch.answer(&query.listing());
        let mut report = composer.compose(answer, &subject, self.now);
        let coverage = Coverage {
            plan: self.plan,
            group: &self.store.group,
            query: state,
            ends: self.ends,
        };
        coverage.annotate(&mut report, span);
        Ok((report, composer))
    }
}
