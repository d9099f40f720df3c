//! The values that a rule sees of a listed primary.

use crate::config::{AlertRule, HitterField, Statistic};
use crate::decode::Change;
use crate::report::{HeavyHitter, Report, Stats};

/// In the order of the rule's fields. Unless the report `decides`, they may still change.
pub fn values(
    rule: &AlertRule,
    hitter: &HeavyHitter,
    report: &Report,
    decides: bool,
) -> Vec<(Option<String>, Change)> {
    let value = |field: &HitterField| {
        let change = if decides {
            Change::None
        } else {
            change(*field)
        };
        (value(*field, hitter, report), change)
    };
    rule.fields.iter().map(value).collect()
}

fn change(field: HitterField) -> Change {
    match field {
        HitterField::Key => Change::None,
        HitterField::Count
        | HitterField::MaxCount
        | HitterField::Rate
        | HitterField::Distinct
        | HitterField::Stats(Statistic::Count | Statistic::Max) => Change::Grows,
        HitterField::Stats(Statistic::Min) => Change::Shrinks,
        // An own weight falls when a node within it comes to be listed.
        _ => Change::Any,
    }
}

fn value(field: HitterField, hitter: &HeavyHitter, report: &Report) -> Option<String> {
    // A rule gives weights as the records do, and not in the units in which they are counted.
    let scale = 10_f64.powi(report.weight_decimals.unwrap_or(0).into());
    let weight = |count: u64| match report.weight_decimals {
        None => count.to_string(),
        Some(_) => (count as f64 / scale).to_string(),
    };
    let rate = |count: u64| {
        let window = report.window?;
        let seconds = window.end.duration_since(window.start).as_secs_f64();
        Some((count as f64 / scale / seconds).to_string())
    };
    let top = || hitter.correlated_by_own_weight().first().copied();
    Some(match field {
        HitterField::Key => hitter.key.clone(),
        HitterField::Count => weight(hitter.count),
        HitterField::MaxCount => weight(hitter.max_count),
        HitterField::Share => hitter.share.to_string(),
        HitterField::Rate => rate(hitter.count)?,
        HitterField::OwnCount => weight(hitter.own?.count),
        HitterField::OwnShare => hitter.own?.share.to_string(),
        HitterField::OwnRate => rate(hitter.own?.count)?,
        HitterField::New => hitter.trend?.new.to_string(),
        // A key that was not listed before has risen from nothing, as far as is known.
        HitterField::ShareChange => {
            (hitter.trend?.share_change.unwrap_or(hitter.share)).to_string()
        }
        HitterField::Distinct => hitter.distinct?.estimate.to_string(),
        HitterField::TopKey => top()?.key.clone(),
        HitterField::TopShare => top().map_or(0.0, |top| top.share).to_string(),
        HitterField::Stats(statistic) => of_stats(statistic, hitter.stats.as_ref()?).to_string(),
    })
}

fn of_stats(statistic: Statistic, stats: &Stats) -> f64 {
    match statistic {
        Statistic::Count => stats.count as f64,
        Statistic::Mean => stats.mean,
        Statistic::Variance => stats.variance,
        Statistic::Min => stats.min,
        Statistic::Max => stats.max,
        Statistic::P50 => stats.p50,
        Statistic::P90 => stats.p90,
        Statistic::P99 => stats.p99,
    }
}
