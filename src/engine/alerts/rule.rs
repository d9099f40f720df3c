//! The life of one rule's alerts: pending, firing and resolved.
//!
//! A window's time is its end, and the whole stream's is the wall clock. `for` and
//! `keep_firing_for` count from the first such time at which the condition holds or fails, as they
//! do in Prometheus.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::fields;
use crate::config::{AlertRule, Windowing};
use crate::engine::compose::{instant, keep_heaviest_pairs};
use crate::engine::plan::{PlannedQuery, millis};
use crate::report::{ALERT_VERSION, AlertEvent, AlertStatus, HeavyHitter, Report, Window};

/// The key of the alert that says that a rule is at its cap. No primary is empty.
const CAPPED: &str = "";
const MAX_PAIRS: usize = 10;
/// With its key and labels, an event then fits the smallest `kafka.max_message_bytes`.
const MAX_HITTER_BYTES: usize = 8 << 10;

#[derive(Serialize, Deserialize)]
pub struct RuleState {
    pub query_id: Arc<str>,
    /// By key.
    alerts: BTreeMap<String, Alert>,
}

#[derive(Serialize, Deserialize)]
struct Alert {
    /// The time since which the condition has held.
    since: i64,
    /// The first time at which it is not known to hold. For windows that is the next one's end.
    lapses_at: Option<i64>,
    /// `None` while it is pending.
    fired: Option<AlertEvent>,
}

impl RuleState {
    pub fn new(query: &PlannedQuery) -> Self {
        Self {
            query_id: query.identity.id.clone(),
            alerts: BTreeMap::new(),
        }
    }

    pub fn firing(&self) -> impl Iterator<Item = &AlertEvent> {
        (self.alerts.values()).filter_map(|alert| alert.fired.as_ref())
    }

    pub fn is_empty(&self) -> bool {
        self.alerts.is_empty()
    }
}

/// One rule during one call.
pub struct Evaluation<'a> {
    pub rule: &'a AlertRule,
    pub windowing: Option<Windowing>,
    pub state: &'a mut RuleState,
    pub events: &'a mut Vec<AlertEvent>,
    pub now: i64,
}

impl Evaluation<'_> {
    /// Returns a warning if the cap has kept an alert from firing.
    pub fn observe(&mut self, report: &Report) -> Option<String> {
        let time = report.window.map_or(self.now, |x| x.end.as_millisecond());
        // An interim report can prove a condition, but not that it fails. The whole stream has no
        // final reports, so there each report decides.
        let decides = report.is_final || report.window.is_none();
        let is_proven = |hitter: &&HeavyHitter| {
            (self.rule.when).is_proven(&fields::values(self.rule, hitter, report, decides))
        };
        let holding: Vec<_> = report.heavy_hitters.iter().filter(is_proven).collect();
        if decides {
            if let Some(windowing) = self.windowing {
                self.advance(time.saturating_sub(windowing.hop()));
            }
            for alert in self.state.alerts.values_mut() {
                alert.lapses_at.get_or_insert(time);
            }
            (holding.iter()).for_each(|hitter| _ = self.confirm(&hitter.key, time));
            self.expire(time, Some(report), |key| key != CAPPED);
        }
        let suppressed = self.fire_due(&holding, report, time);
        if suppressed > 0 && self.confirm(CAPPED, time).fired.is_none() {
            self.fire(None, Some(suppressed), report, time);
        }
        if decides {
            self.expire(time, Some(report), |key| key == CAPPED);
        }
        (suppressed > 0).then(|| {
            format!(
                "the rule {} has reached its cap of {} firing alerts, so {suppressed} more keys that \
                 meet it have none; raise its max_alerts, or narrow its condition",
                self.rule.name, self.rule.max_alerts
            )
        })
    }

    pub fn advance(&mut self, time: i64) {
        self.expire(time, None, |_| true);
    }

    /// Notes that the condition holds for `key` at `time`.
    fn confirm(&mut self, key: &str, time: i64) -> &mut Alert {
        let next = self.windowing.map(|x| time.saturating_add(x.hop()));
        let alert = self.state.alerts.entry(key.to_owned()).or_insert(Alert {
            since: time,
            lapses_at: next,
            fired: None,
        });
        // An interim report may already have confirmed a later window.
        alert.lapses_at = next.and(next.max(alert.lapses_at));
        alert
    }

    /// Fires the heaviest first. Returns for how many the cap left no room.
    fn fire_due(&mut self, holding: &[&HeavyHitter], report: &Report, time: i64) -> u64 {
        let firing = self
            .state
            .firing()
            .filter(|fired| fired.key != CAPPED)
            .count();
        let (mut room, mut suppressed) = (self.rule.max_alerts.saturating_sub(firing), 0);
        let hold_for = millis(self.rule.hold_for);
        for hitter in holding {
            let is_due = match self.state.alerts.get(&hitter.key) {
                Some(Alert { fired: Some(_), .. }) => false,
                // An interim report counts only if all the windows before it have held.
                Some(pending) if pending.lapses_at.is_none_or(|at| at >= time) => {
                    time.saturating_sub(pending.since) >= hold_for
                }
                _ => hold_for == 0,
            };
            if is_due && room == 0 {
                suppressed += 1;
            } else if is_due {
                room -= 1;
                self.fire(Some(hitter), None, report, time);
            }
        }
        suppressed
    }

    fn fire(
        &mut self,
        hitter: Option<&HeavyHitter>,
        suppressed: Option<u64>,
        report: &Report,
        time: i64,
    ) {
        let (rule, key) = (self.rule, hitter.map_or(CAPPED, |hitter| &hitter.key));
        let identity = format!("{} {} {time} {key}", rule.name, rule.query);
        let event = AlertEvent {
            version: ALERT_VERSION,
            id: format!("{:032x}", xxh3_128(identity.as_bytes())),
            alert: rule.name.clone(),
            query: rule.query.clone(),
            key: key.to_owned(),
            status: AlertStatus::Firing,
            window: report.window,
            labels: rule.labels.clone(),
            when: rule.when.text().to_owned(),
            fired_at: report.emitted_at,
            emitted_at: report.emitted_at,
            primary: report.primary.clone(),
            secondary: report.secondary.clone(),
            weight: report.weight.clone(),
            weight_decimals: report.weight_decimals,
            is_final: report.is_final,
            complete: report.complete,
            suppressed,
            hitter: hitter.map(shortened),
        };
        self.events.push(event.clone());
        self.confirm(key, time).fired = Some(event);
    }

    /// Ends the alerts with such keys whose condition has failed for long enough by `time`.
    fn expire(&mut self, time: i64, report: Option<&Report>, is_included: impl Fn(&str) -> bool) {
        let hop = self.windowing.map_or(1, Windowing::hop);
        let keep = (millis(self.rule.keep_firing_for) + hop - 1) / hop * hop;
        let end = |alert: &Alert| {
            let kept = if alert.fired.is_some() { keep } else { 0 };
            alert
                .lapses_at
                .map_or(i64::MAX, |at| at.saturating_add(kept))
        };
        let ended = (self.state.alerts).extract_if(.., |key, x| is_included(key) && end(x) <= time);
        let mut ended: Vec<_> = ended
            .filter_map(|(_, x)| Some((end(&x), x.fired?)))
            .collect();
        ended.sort_by_key(|(end, _)| *end);
        for (end, fired) in ended {
            let mut listed = report.iter().flat_map(|report| &report.heavy_hitters);
            self.events.push(AlertEvent {
                window: self.windowing.map(|windowing| Window {
                    start: instant(end.saturating_sub(windowing.size())),
                    end: instant(end),
                }),
                complete: report.is_none_or(|report| report.complete),
                hitter: listed.find(|hitter| hitter.key == fired.key).map(shortened),
                ..resolution(&fired, self.now)
            });
        }
    }
}

/// The event that ends an alert, with nothing about a report.
pub fn resolution(fired: &AlertEvent, now: i64) -> AlertEvent {
    AlertEvent {
        status: AlertStatus::Resolved,
        window: None,
        emitted_at: instant(now),
        is_final: true,
        complete: true,
        hitter: None,
        ..fired.clone()
    }
}

fn shortened(hitter: &HeavyHitter) -> HeavyHitter {
    let mut hitter = hitter.clone();
    for pairs in (0..=MAX_PAIRS).rev() {
        keep_heaviest_pairs(&mut hitter, pairs);
        if serde_json::to_vec(&hitter).is_ok_and(|json| json.len() <= MAX_HITTER_BYTES) {
            break;
        }
    }
    hitter
}
