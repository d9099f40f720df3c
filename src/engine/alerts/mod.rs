//! Alerts: which keys meet which rules, and the events that say when that changes.
//!
//! Start with [`Alerts`]. `rule` has the life of one rule's alerts, and `log` is what a reader of
//! the events can know.

mod fields;
mod log;
mod rule;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use self::log::AlertLog;
use self::rule::{Evaluation, RuleState};
use super::Plan;
use super::plan::PlannedQuery;
use crate::report::{AlertEvent, Report};

/// The pending and firing alerts of all rules, by the rule's name.
///
/// Show it each query's reports with [`observe`](Self::observe), the final ones in window order,
/// and tell it with [`advance`](Self::advance) when windows end without a report. Each alert gives
/// one firing event and later one resolved event, provided that this state is stored in the same
/// transaction as the events.
#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Alerts(BTreeMap<String, RuleState>);

impl Alerts {
    /// Adds a warning to the report for each rule that is at its cap.
    pub fn observe(
        &mut self,
        query: &PlannedQuery,
        report: &mut Report,
        events: &mut Vec<AlertEvent>,
    ) {
        let now = report.emitted_at.as_millisecond();
        self.for_each_rule(query, now, events, |mut evaluation| {
            let warning = evaluation.observe(report);
            report.warnings.extend(warning);
        });
    }

    /// Every window of the query that ends by `time` has been observed, or had no records. For a
    /// query without windows, `time` is the wall clock.
    pub fn advance(
        &mut self,
        query: &PlannedQuery,
        time: i64,
        now: i64,
        events: &mut Vec<AlertEvent>,
    ) {
        self.for_each_rule(query, now, events, |mut evaluation| {
            evaluation.advance(time)
        });
    }

    /// Resolves the alerts of each rule that the plan lacks, or has for another query.
    pub fn drop_removed(&mut self, plan: &Plan, now: i64, events: &mut Vec<AlertEvent>) {
        self.0.retain(|name, state| {
            let query = plan
                .queries
                .iter()
                .find(|x| x.identity.id == state.query_id);
            let is_kept = query.is_some_and(|x| x.rules.iter().any(|rule| rule.name == *name));
            if !is_kept {
                events.extend(state.firing().map(|fired| rule::resolution(fired, now)));
            }
            is_kept
        });
    }

    /// The firing event of each alert that is not resolved.
    pub fn firing(&self) -> impl Iterator<Item = &AlertEvent> {
        self.0.values().flat_map(RuleState::firing)
    }

    /// The events that would resolve all firing alerts, for when this state is to be deleted.
    pub fn resolutions(&self, now: i64) -> Vec<AlertEvent> {
        (self.firing().map(|fired| rule::resolution(fired, now))).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn for_each_rule(
        &mut self,
        query: &PlannedQuery,
        now: i64,
        events: &mut Vec<AlertEvent>,
        mut each: impl FnMut(Evaluation<'_>),
    ) {
        for rule in &query.rules {
            let mut state = (self.0.remove(&rule.name)).unwrap_or_else(|| RuleState::new(query));
            each(Evaluation {
                rule,
                windowing: query.query.windowing,
                state: &mut state,
                events,
                now,
            });
            if !state.is_empty() {
                self.0.insert(rule.name.clone(), state);
            }
        }
    }
}
