//! The flat layout of a report, for databases and spreadsheets.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Correlated, HeavyHitter, Report};

/// One (primary, secondary) pair of a report. Every column is a scalar and is always present.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Row {
    /// The name of the query.
    pub query: String,
    /// When the report was made, in milliseconds since 1970.
    pub emitted_at_ms: i64,
    /// The window's first instant, in RFC 3339; null for the whole stream.
    pub window_start: Option<String>,
    /// The first instant after the window, in RFC 3339.
    pub window_end: Option<String>,
    /// `window_start` in milliseconds since 1970.
    pub window_start_ms: Option<i64>,
    /// `window_end` in milliseconds since 1970.
    pub window_end_ms: Option<i64>,
    /// Whether the report is the last word on its window.
    pub is_final: bool,
    /// Whether the report's guarantees hold.
    pub complete: bool,
    /// The exact number of records in the report.
    pub records: u64,
    /// Their exact weight.
    pub total: u64,
    /// The heavy key, as it came in the data. Treat it as untrusted text.
    pub primary_key: String,
    /// The key weighs at least this.
    pub primary_count: u64,
    /// The key weighs at most this.
    pub primary_max_count: u64,
    /// `primary_count` over `total`.
    pub primary_share: f64,
    /// Whether the bounds prove that the key is above the threshold.
    pub primary_certain: bool,
    /// The correlated key; null, like the next four, when the primary lists none.
    pub secondary_key: Option<String>,
    /// The pair weighs at least this.
    pub secondary_count: Option<u64>,
    /// The pair weighs at most this.
    pub secondary_max_count: Option<u64>,
    /// `secondary_count` over `primary_count`.
    pub secondary_share: Option<f64>,
    /// Whether the bounds prove that the pair is above the threshold.
    pub secondary_certain: Option<bool>,
    /// At least this much of the primary is in no listed secondary.
    pub remainder_count: u64,
    /// At most this much of the primary is in no listed secondary.
    pub remainder_max_count: u64,
    /// Whether the previous window did not list the primary; null without a trend.
    pub is_new: Option<bool>,
    /// The primary's share in the previous window.
    pub previous_share: Option<f64>,
    /// The likeliest number of different secondaries; null unless the query asks.
    pub distinct_estimate: Option<u64>,
    /// The lower end of its confidence interval.
    pub distinct_lower: Option<u64>,
    /// The upper end of its confidence interval.
    pub distinct_upper: Option<u64>,
    /// Whether it may miss some of the primary's records.
    pub distinct_partial: Option<bool>,
    /// How many of the primary's records had the `stats` field; null unless the query asks.
    pub stats_count: Option<u64>,
    /// The field's mean.
    pub stats_mean: Option<f64>,
    /// Its population variance.
    pub stats_variance: Option<f64>,
    /// Its smallest value.
    pub stats_min: Option<f64>,
    /// Its largest value.
    pub stats_max: Option<f64>,
    /// Its estimated median.
    pub stats_p50: Option<f64>,
    /// Its estimated 90th percentile.
    pub stats_p90: Option<f64>,
    /// Its estimated 99th percentile.
    pub stats_p99: Option<f64>,
    /// Whether these may miss some of the primary's records.
    pub stats_partial: Option<bool>,
    /// The distinct count and the statistics cover at least this share of the primary's weight.
    pub coverage: Option<f64>,
    /// How many records came too late for a window since the previous final report.
    pub late_records: Option<u64>,
    /// Their weight.
    pub late_weight: Option<u64>,
    /// Every weight in the row is in units of ten to the minus this; null when weights are whole.
    pub weight_decimals: Option<u8>,
    /// With a hierarchy, the narrowest listed primary that this one lies in.
    pub primary_parent: Option<String>,
    /// At least this much of the primary is in no listed primary within it; null without a hierarchy.
    pub primary_own_count: Option<u64>,
    /// At most this much is.
    pub primary_own_max_count: Option<u64>,
    /// `primary_own_count` over `total`.
    pub primary_own_share: Option<f64>,
    /// Whether the primary is listed only for the top list; null without `top`.
    pub primary_below_threshold: Option<bool>,
    /// Whether the bounds prove that no unlisted primary outweighs a listed one; null without `top`.
    pub top_certain: Option<bool>,
    /// Whether the primary is too light for all its heavy secondaries to be known; null without `top`.
    pub correlated_partial: Option<bool>,
    /// With a hierarchy, the narrowest listed secondary that this one lies in.
    pub secondary_parent: Option<String>,
    /// At least this much of the pair is in no listed secondary within it; null without a hierarchy.
    pub secondary_own_count: Option<u64>,
    /// At most this much is.
    pub secondary_own_max_count: Option<u64>,
    /// `secondary_own_count` over `primary_count`.
    pub secondary_own_share: Option<f64>,
    /// Whether the secondary is listed only for the top list; null without `secondary_top`.
    pub secondary_below_threshold: Option<bool>,
    /// As `top_certain`, for the primary's secondaries; null without `secondary_top`.
    pub secondary_top_certain: Option<bool>,
}

impl Report {
    /// One row for each listed pair, and one for each primary that lists none, in report order.
    pub fn rows(&self) -> Vec<Row> {
        let mut rows = Vec::new();
        for hitter in &self.heavy_hitters {
            if hitter.correlated.is_empty() {
                rows.push(self.row(hitter, None));
            }
            rows.extend(
                hitter
                    .correlated
                    .iter()
                    .map(|pair| self.row(hitter, Some(pair))),
            );
        }
        rows
    }

    fn row(&self, hitter: &HeavyHitter, pair: Option<&Correlated>) -> Row {
        let stats = hitter.stats.as_ref();
        let pair_own = pair.and_then(|pair| pair.own);
        Row {
            query: self.query.clone(),
            emitted_at_ms: self.emitted_at.as_millisecond(),
            window_start: self.window.map(|window| window.start.to_string()),
            window_end: self.window.map(|window| window.end.to_string()),
            window_start_ms: self.window.map(|window| window.start.as_millisecond()),
            window_end_ms: self.window.map(|window| window.end.as_millisecond()),
            is_final: self.is_final,
            complete: self.complete,
            records: self.records,
            total: self.total,
            primary_key: hitter.key.clone(),
            primary_count: hitter.count,
            primary_max_count: hitter.max_count,
            primary_share: hitter.share,
            primary_certain: hitter.certain,
            secondary_key: pair.map(|pair| pair.key.clone()),
            secondary_count: pair.map(|pair| pair.count),
            secondary_max_count: pair.map(|pair| pair.max_count),
            secondary_share: pair.map(|pair| pair.share),
            secondary_certain: pair.map(|pair| pair.certain),
            remainder_count: hitter.remainder.count,
            remainder_max_count: hitter.remainder.max_count,
            is_new: hitter.trend.map(|trend| trend.new),
            previous_share: hitter.trend.and_then(|trend| trend.previous_share),
            distinct_estimate: hitter.distinct.map(|distinct| distinct.estimate),
            distinct_lower: hitter.distinct.map(|distinct| distinct.lower),
            distinct_upper: hitter.distinct.map(|distinct| distinct.upper),
            distinct_partial: hitter.distinct.map(|distinct| distinct.partial),
            stats_count: stats.map(|stats| stats.count),
            stats_mean: stats.map(|stats| stats.mean),
            stats_variance: stats.map(|stats| stats.variance),
            stats_min: stats.map(|stats| stats.min),
            stats_max: stats.map(|stats| stats.max),
            stats_p50: stats.map(|stats| stats.p50),
            stats_p90: stats.map(|stats| stats.p90),
            stats_p99: stats.map(|stats| stats.p99),
            stats_partial: stats.map(|stats| stats.partial),
            coverage: (hitter.distinct.and_then(|distinct| distinct.coverage))
                .or(stats.and_then(|stats| stats.coverage)),
            late_records: self.late.map(|late| late.records),
            late_weight: self.late.map(|late| late.weight),
            weight_decimals: self.weight_decimals,
            primary_parent: hitter.parent.clone(),
            primary_own_count: hitter.own.map(|own| own.count),
            primary_own_max_count: hitter.own.map(|own| own.max_count),
            primary_own_share: hitter.own.map(|own| own.share),
            primary_below_threshold: self.top.map(|_| hitter.below_threshold),
            top_certain: self.top_certain,
            correlated_partial: self.top.map(|_| hitter.correlated_partial),
            secondary_parent: pair.and_then(|pair| pair.parent.clone()),
            secondary_own_count: pair_own.map(|own| own.count),
            secondary_own_max_count: pair_own.map(|own| own.max_count),
            secondary_own_share: pair_own.map(|own| own.share),
            secondary_below_threshold: (self.secondary_top.and(pair)).map(|x| x.below_threshold),
            secondary_top_certain: hitter.top_certain,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::report::fixtures::{detailed_hitter, hitter, report};

    #[test]
    fn each_pair_and_each_lone_primary_has_a_row() {
        let rows = report(vec![
            hitter("a", 9, &[("x", 5), ("y", 3)]),
            hitter("b", 7, &[]),
        ])
        .rows();
        let found: Vec<_> = rows
            .iter()
            .map(|row| {
                (
                    &*row.primary_key,
                    row.secondary_key.as_deref(),
                    row.secondary_count,
                )
            })
            .collect();
        assert_eq!(
            found,
            [
                ("a", Some("x"), Some(5)),
                ("a", Some("y"), Some(3)),
                ("b", None, None)
            ]
        );
    }

    #[test]
    fn columns_carry_the_values_of_the_report() {
        let mut hitter = detailed_hitter();
        hitter.max_count += 1;
        hitter.correlated[0].max_count += 2;
        hitter.correlated[0].certain = false;
        hitter.remainder.max_count += 3;
        let mut row = serde_json::to_value(&report(vec![hitter]).rows()[0]).unwrap();
        let expected = json!({
            "query": "targets", "emitted_at_ms": 1_767_614_471_000_i64,
            "window_start": "2026-01-05T12:00:00Z", "window_end": "2026-01-05T12:01:00Z",
            "window_start_ms": 1_767_614_400_000_i64, "window_end_ms": 1_767_614_460_000_i64,
            "is_final": true, "complete": true, "records": 20_000, "total": 1_000_000,
            "primary_key": "203.0.113.7", "primary_count": 400_000, "primary_max_count": 400_001,
            "primary_share": 0.4, "primary_certain": true,
            "secondary_key": "198.51.100.9", "secondary_count": 300_000,
            "secondary_max_count": 300_002, "secondary_share": 0.75, "secondary_certain": false,
            "remainder_count": 100_000, "remainder_max_count": 100_003,
            "is_new": false, "previous_share": 0.25,
            "distinct_estimate": 1200, "distinct_lower": 1150, "distinct_upper": 1260,
            "distinct_partial": false,
            "stats_count": 500, "stats_mean": 800.0, "stats_variance": 2500.0, "stats_min": 40.0,
            "stats_max": 1500.0, "stats_p50": 790.0, "stats_p90": 900.0, "stats_p99": 1400.0,
            "stats_partial": true, "coverage": 1.0,
        });
        (row.as_object_mut().unwrap()).retain(|_, value| !value.is_null());
        assert_eq!(row, expected);
    }
}
