//! Turns a sketch's answer into a report.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Tally;
use crate::config::Query;
use crate::report::{
    Correlated, Distinct, HeavyHitter, Remainder, Report, Stats, Trend, VERSION, Window,
};
use crate::sketch::{Answer, Hitter};

/// Makes one query's reports. Final ones must be asked for in window order.
pub struct Composer {
    query: Query,
    /// Fields that the records do have, for the warning about one that they don't.
    fields: Vec<String>,
    pub(super) previous: Previous,
}

/// What the next report needs to know of the last final one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Previous {
    pub start: Option<i64>,
    shares: BTreeMap<String, f64>,
    late: u64,
}

impl Composer {
    pub fn new(query: &Query) -> Self {
        Self {
            query: query.clone(),
            fields: Vec::new(),
            previous: Previous::default(),
        }
    }

    pub fn note_fields(&mut self, fields: Vec<String>) {
        self.fields = fields;
    }

    /// `start` is that of the window, or `None` for the whole stream.
    pub fn compose(
        &mut self,
        answer: Answer,
        start: Option<i64>,
        is_final: bool,
        tally: &Tally,
        now: i64,
    ) -> Report {
        let query = &self.query;
        let window = start.zip(query.windowing);
        let no_shares = BTreeMap::new();
        // An interim report's previous window may still be open; the last final one stands in.
        let shares = window.map(|(start, windowing)| {
            let adjacent = self.previous.start == Some(start - windowing.hop());
            if adjacent || !is_final {
                &self.previous.shares
            } else {
                &no_shares
            }
        });
        let heavy_hitters: Vec<HeavyHitter> = (answer.hitters.into_iter())
            .filter(|hitter| hitter.max_count >= query.min_weight.unwrap_or(0))
            .map(|hitter| self.entry(hitter, answer.total, shares))
            .collect();
        let listed = heavy_hitters.iter().map(|h| (h.count, h.max_count));

        let mut warnings = self.input_warnings(tally);
        if tally.late > self.previous.late {
            warnings.push(late_warning(
                tally.late - self.previous.late,
                tally.lateness,
            ));
        }
        if !answer.complete {
            warnings.push(TABLES_TOO_SMALL.to_owned());
        }
        let report = Report {
            version: VERSION,
            query: query.name.clone(),
            emitted_at: instant(now),
            window: window.map(|(start, windowing)| Window {
                start: instant(start),
                end: instant(start + windowing.size()),
            }),
            is_final,
            primary: query.fields.primary_text().to_owned(),
            secondary: query.fields.secondary_text().to_owned(),
            weight: query.fields.weight_text().map(str::to_owned),
            primary_threshold: query.thresholds.primary(),
            primary_tolerance: query.thresholds.primary_tolerance(),
            secondary_threshold: query.thresholds.secondary(),
            secondary_tolerance: query.thresholds.secondary_tolerance(),
            min_weight: query.min_weight,
            records: answer.records,
            total: answer.total,
            complete: answer.complete,
            warnings,
            ignored: tally.ignored(),
            offsets: None,
            start_offsets: None,
            part: 1,
            parts: 1,
            remainder: remainder(answer.total, answer.total, listed),
            heavy_hitters,
        };
        if is_final {
            let listed = report.heavy_hitters.iter();
            self.previous = Previous {
                start,
                shares: listed.map(|h| (h.key.clone(), h.share)).collect(),
                late: tally.late,
            };
        }
        report
    }

    /// Signs that the query doesn't fit the records.
    pub fn input_warnings(&self, tally: &Tally) -> Vec<String> {
        let have = match self.fields.as_slice() {
            [] => String::new(),
            fields => format!("; the records have: {}", fields.join(", ")),
        };
        let mut warnings: Vec<String> = (tally.missing_fields(&self.query).iter())
            .map(|field| format!("no record has had the field \"{field}\"{have}"))
            .collect();
        let commonest = tally.invalid.iter().max_by_key(|(_, count)| **count);
        if let (true, 0, Some((reason, _))) = (warnings.is_empty(), tally.counted, commonest) {
            let setting = match reason.as_str() {
                "timestamp" => "input.timestamp",
                "weight" => "the query's weight",
                _ => "input.format",
            };
            warnings.push(format!(
                "no record has been counted, and some are invalid ({reason}): check {setting}{have}"
            ));
        }
        warnings
    }

    fn entry(
        &self,
        hitter: Hitter,
        total: u64,
        previous: Option<&BTreeMap<String, f64>>,
    ) -> HeavyHitter {
        let share = ratio(hitter.count, total);
        let listed = hitter.correlated.iter().map(|p| (p.count, p.max_count));
        HeavyHitter {
            trend: previous.map(|shares| {
                let previous_share = shares.get(&hitter.key).copied();
                Trend {
                    new: previous_share.is_none(),
                    previous_share,
                    share_change: previous_share.map(|before| share - before),
                }
            }),
            distinct: hitter.distinct.map(|distinct| Distinct {
                estimate: distinct.estimate,
                lower: distinct.lower,
                upper: distinct.upper,
                partial: distinct.partial,
            }),
            stats: hitter.stats.map(|stats| Stats {
                field: self.query.fields.stats_text().unwrap_or("").to_owned(),
                count: stats.count,
                mean: stats.mean,
                variance: stats.variance,
                min: stats.min,
                max: stats.max,
                p50: stats.p50,
                p90: stats.p90,
                p99: stats.p99,
                partial: stats.partial,
            }),
            remainder: remainder(hitter.count, hitter.max_count, listed),
            continued: false,
            correlated: (hitter.correlated.into_iter())
                .map(|pair| Correlated {
                    key: pair.key,
                    count: pair.count,
                    max_count: pair.max_count,
                    share: ratio(pair.count, hitter.count),
                    certain: pair.certain,
                })
                .collect(),
            key: hitter.key,
            count: hitter.count,
            max_count: hitter.max_count,
            share,
            certain: hitter.certain,
        }
    }
}

const TABLES_TOO_SMALL: &str = "the tables held too few counters for these thresholds, so keys may \
    be missing or listed wrongly; the bounds still hold. The cause is explicit table sizes, \
    thresholds lowered since counting began, or limits.memory";

fn late_warning(records: u64, lateness: i64) -> String {
    let seconds = lateness / 1000 + 1;
    format!(
        "{records} late records are in no window; input.grace = \"{seconds}s\" would have kept them"
    )
}

/// What is left of a weight between `count` and `max_count` after entries with these bounds.
fn remainder(count: u64, max_count: u64, listed: impl Iterator<Item = (u64, u64)>) -> Remainder {
    let (least, most) = listed.fold((count, max_count), |(least, most), (lower, upper)| {
        (least.saturating_sub(upper), most.saturating_sub(lower))
    });
    Remainder {
        count: least,
        max_count: most,
        share: ratio(least, count),
    }
}

fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 {
        0.0
    } else {
        part as f64 / whole as f64
    }
}

fn instant(time: i64) -> Timestamp {
    let limit = if time < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    };
    Timestamp::from_millisecond(time).unwrap_or(limit)
}
