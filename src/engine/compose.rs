//! Turns a sketch's answer into a report.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::time::Lateness;
use super::{Diagnosis, RecordCounts};
use crate::config::Query;
use crate::report::{
    Correlated, Distinct, HeavyHitter, Remainder, Report, Stats, Trend, VERSION, Window,
};
use crate::sketch::{Answer, Hitter, Place, Sets};

/// Makes one query's reports. Final ones must be asked for in window order, because each is
/// compared with the one before.
pub struct Composer {
    query: Query,
    /// Fields that the records do have, for the warning about one that they don't.
    fields: Vec<String>,
    pub(super) last_final: LastFinal,
}

/// What the next report needs to know of the last final one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LastFinal {
    /// The start of its window; `None` before the first.
    pub start: Option<i64>,
    shares: BTreeMap<String, f64>,
    /// The query's counts at the last two final reports between which any record was read. A
    /// window's warnings judge only later records, so that they follow a change in the input.
    #[serde(default)]
    counts: [RecordCounts; 2],
}

/// What a report is about, besides the answer of its sketch.
pub struct Subject<'a> {
    /// The start of the window, or `None` for the whole stream.
    pub start: Option<i64>,
    pub is_final: bool,
    /// Since the query began.
    pub counts: &'a RecordCounts,
    /// Since the previous final report.
    pub lateness: &'a Lateness,
    /// Whether records were left out because the total weight would not fit 64 bits.
    pub overflowed: bool,
}

impl Composer {
    pub fn new(query: &Query) -> Self {
        Self {
            query: query.clone(),
            fields: Vec::new(),
            last_final: LastFinal::default(),
        }
    }

    pub fn note_fields(&mut self, fields: Vec<String>) {
        self.fields = fields;
    }

    pub fn compose(&mut self, answer: Answer, subject: &Subject<'_>, now: i64) -> Report {
        let Subject {
            start,
            is_final,
            counts,
            ..
        } = *subject;
        let (warnings, complete) = self.assess(&answer, subject);
        let query = &self.query;
        let window = start.zip(query.windowing);
        let no_shares = BTreeMap::new();
        // An interim report's previous window may still be open; the last final one stands in.
        let shares = window.map(|(start, windowing)| {
            let adjacent = self.last_final.start == Some(start - windowing.hop());
            if adjacent || !is_final {
                &self.last_final.shares
            } else {
                &no_shares
            }
        });
        let weightless = counts.weightless.min(answer.records);
        let heavy_hitters: Vec<HeavyHitter> = (answer.hitters.into_iter())
            .map(|hitter| self.entry(hitter, answer.total, weightless, shares))
            .collect();
        let outermost = heavy_hitters.iter().filter(|h| h.parent.is_none());
        let listed = outermost.map(|h| (h.count, h.max_count));
        let hierarchies = query.shape.hierarchies();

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
            weight_decimals: Some(query.fields.weight_decimals()).filter(|places| *places > 0),
            primary_threshold: query.thresholds.primary(),
            primary_tolerance: query.thresholds.primary_tolerance(),
            secondary_threshold: query.thresholds.secondary(),
            secondary_tolerance: query.thresholds.secondary_tolerance(),
            min_weight: query.min_weight,
            primary_hierarchy: hierarchies.primary.name().map(str::to_owned),
            secondary_hierarchy: hierarchies.secondary.name().map(str::to_owned),
            top: query.top.map(|top| top as u64),
            secondary_top: query.secondary_top.map(|top| top as u64),
            top_certain: answer.top_certain,
            records: answer.records,
            total: answer.total,
            complete,
            warnings,
            ignored: counts.ignored(),
            late: window.map(|_| subject.lateness.total()),
            offsets: None,
            start_offsets: None,
            gaps: Vec::new(),
            part: 1,
            parts: 1,
            remainder: remainder(answer.total, answer.total, listed),
            heavy_hitters,
        };
        if is_final {
            let listed = report.heavy_hitters.iter();
            let last = &mut self.last_final;
            last.start = start;
            last.shares = listed.map(|h| (h.key.clone(), h.share)).collect();
            if counts.read() > last.counts[1].read() {
                last.counts.swap(0, 1);
                last.counts[1].clone_from(counts);
            }
        }
        report
    }

    /// Returns the report's warnings, and whether it is complete.
    fn assess(&self, answer: &Answer, subject: &Subject<'_>) -> (Vec<String>, bool) {
        let mut warnings = self.input_warnings(subject.counts);
        let cutoff = self.query.thresholds.primary_cutoff(answer.total);
        let is_late_heavy = subject.lateness.total().weight > cutoff;
        let consequence = if is_late_heavy { LATE_WEIGHT } else { "" };
        warnings.extend(subject.lateness.warning().map(|text| text + consequence));
        warnings.extend(subject.overflowed.then(|| OVERFLOW.to_owned()));
        let remedy = match self.query.shape.sets() {
            Sets::Secondaries => SETS_TOO_LARGE,
            Sets::None | Sets::Primaries => "",
        };
        warnings.extend((!answer.complete).then(|| format!("{TABLES_TOO_SMALL}{remedy}")));
        (
            warnings,
            answer.complete && !subject.overflowed && !is_late_heavy,
        )
    }

    /// Signs that the query doesn't fit the records.
    pub fn input_warnings(&self, counts: &RecordCounts) -> Vec<String> {
        // Several windows can end at once, and all of them get the same warnings.
        let [before, last] = &self.last_final.counts;
        let is_newer = counts.read() > last.read();
        let diagnosis = Diagnosis {
            query: &self.query,
            counts: &counts.since(if is_newer { last } else { before }),
            fields: &self.fields,
        };
        diagnosis.warnings()
    }

    fn entry(
        &self,
        hitter: Hitter,
        total: u64,
        weightless: u64,
        previous: Option<&BTreeMap<String, f64>>,
    ) -> HeavyHitter {
        let share = ratio(hitter.count, total);
        let sets = self.query.shape.sets();
        let outermost = (hitter.correlated.iter()).filter(|p| p.place.parent.is_none());
        let listed = outermost.map(|p| (p.count, p.max_count));
        let mut rest = remainder(hitter.count, hitter.max_count, listed.clone());
        if sets == Sets::Secondaries {
            // The listed secondaries may all be in the same records.
            let heaviest = listed.map(|(count, _)| count).max().unwrap_or(0);
            rest.max_count = hitter.max_count.saturating_sub(heaviest);
        }
        let weightless = weightless.saturating_mul(sets.most_pairs());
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
                // The sketch allows for the weight that it missed, but these records have none.
                upper: (distinct.upper).saturating_add(u64::from(distinct.partial) * weightless),
                partial: distinct.partial,
                coverage: Some(distinct.coverage),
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
                coverage: Some(stats.coverage),
            }),
            remainder: rest,
            top_certain: hitter.top_certain,
            correlated_partial: hitter.is_correlated_partial,
            continued: false,
            correlated: (hitter.correlated.into_iter())
                .map(|pair| Correlated {
                    key: pair.key,
                    count: pair.count,
                    max_count: pair.max_count,
                    share: ratio(pair.count, hitter.count),
                    certain: pair.certain,
                    below_threshold: pair.place.is_below_threshold,
                    own: own(&pair.place, hitter.count),
                    parent: pair.place.parent,
                })
                .collect(),
            key: hitter.key,
            count: hitter.count,
            max_count: hitter.max_count,
            share,
            certain: hitter.certain,
            below_threshold: hitter.place.is_below_threshold,
            own: own(&hitter.place, total),
            parent: hitter.place.parent,
        }
    }
}

const TABLES_TOO_SMALL: &str = "the tables held too few counters for these thresholds, so keys may \
    be missing or listed wrongly; the bounds still hold. The cause is explicit table sizes, \
    thresholds lowered since counting began, or keys too long for limits.memory";

const SETS_TOO_LARGE: &str =
    ", or records with more values than set_size (--set-size) expects; raise it";

const LATE_WEIGHT: &str = ". The late records weigh more than primary_threshold of this window, so \
    a heavy key may be hidden among them";

const OVERFLOW: &str = "the total weight exceeds 64 bits, so records are left out. If one weight \
    was wrong, exclude such values with a filter; otherwise use a weight in a larger unit";

/// Keeps the `pairs` secondaries with the most weight of their own. The own weight of each other
/// goes to the narrowest kept one that it lies in, or else to the remainder.
pub(super) fn keep_heaviest_pairs(hitter: &mut HeavyHitter, pairs: usize) {
    if hitter.correlated.len() <= pairs {
        return;
    }
    let ranked = hitter.correlated_by_own_weight().into_iter();
    let dropped: Vec<_> = ranked.skip(pairs).cloned().collect();
    let parents: BTreeMap<_, _> = dropped.iter().map(|x| (&x.key, &x.parent)).collect();
    let kept_parent = |pair: &Correlated| {
        let mut parent = &pair.parent;
        while let Some(wider) = parent.as_ref().and_then(|key| parents.get(key)) {
            parent = *wider;
        }
        parent.clone()
    };
    (hitter.correlated).retain(|pair| !parents.contains_key(&pair.key));
    (hitter.correlated.iter_mut()).for_each(|pair| pair.parent = kept_parent(pair));

    let kept = hitter.correlated.clone();
    let within = |key: Option<&String>| {
        let inside = kept.iter().filter(|pair| pair.parent.as_ref() == key);
        inside.map(|x| (x.count, x.max_count)).collect::<Vec<_>>()
    };
    for pair in (hitter.correlated.iter_mut()).filter(|pair| pair.own.is_some()) {
        let inside = within(Some(&pair.key)).into_iter();
        let own = remainder(pair.count, pair.max_count, inside);
        let share = ratio(own.count, hitter.count);
        pair.own = Some(Remainder { share, ..own });
    }
    // Secondaries from a set can share records, so the upper bound is not what the kept ones leave.
    let outside = dropped.iter().filter(|pair| kept_parent(pair).is_none());
    let most = (outside.map(|pair| pair.own.map_or(pair.max_count, |own| own.max_count)))
        .fold(hitter.remainder.max_count, u64::saturating_add);
    let heaviest = kept.first().map_or(0, |pair| pair.count);
    hitter.remainder = Remainder {
        max_count: most.min(hitter.max_count.saturating_sub(heaviest)),
        ..remainder(hitter.count, hitter.max_count, within(None).into_iter())
    };
    hitter.top_certain = None;
}

fn own(place: &Place, whole: u64) -> Option<Remainder> {
    place.own.map(|(count, max_count)| Remainder {
        count,
        max_count,
        share: ratio(count, whole),
    })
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

pub(super) fn instant(time: i64) -> Timestamp {
    let limit = if time < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    };
    Timestamp::from_millisecond(time).unwrap_or(limit)
}
