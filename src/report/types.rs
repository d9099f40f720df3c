//! A report and its parts. Their comments are also the descriptions in the JSON Schema.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, Serializer};

/// The version of the report format. Fields may be added without changing it.
pub const VERSION: u32 = 1;

/// Offsets by topic; a partition's number is its place in the list.
pub type Offsets = BTreeMap<String, Vec<i64>>;

/// The answer to one query, for one window or for the whole stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Report {
    /// The version of the report format.
    pub version: u32,
    /// The name of the query.
    pub query: String,
    /// When the report was made.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub emitted_at: Timestamp,
    /// The span of event time covered; null for the whole stream.
    pub window: Option<Window>,
    /// Whether this is the last word on its window.
    #[serde(rename = "final")]
    pub is_final: bool,
    /// The field whose heavy values are listed.
    pub primary: String,
    /// The field whose heavy values are listed under each primary.
    pub secondary: String,
    /// The field that weighs a record; null when each weighs 1.
    pub weight: Option<String>,
    /// Every weight in the report is in units of ten to the minus this: with 2, 1999 is 19.99.
    /// Absent when weights are whole.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weight_decimals: Option<u8>,
    /// Every primary above this share of `total` is listed.
    pub primary_threshold: f64,
    /// No primary below the threshold minus this is listed.
    pub primary_tolerance: f64,
    /// Every secondary above this share of its primary is listed.
    pub secondary_threshold: f64,
    /// No secondary below the threshold minus this is listed.
    pub secondary_tolerance: f64,
    /// Primaries that are sure to weigh less than this are left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_weight: Option<u64>,
    /// `ip`, `path` or `domain`. The primaries are then nodes, which may lie in one another, and the
    /// threshold is about their `own` weight. Absent without a hierarchy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub primary_hierarchy: Option<String>,
    /// The same for the secondaries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secondary_hierarchy: Option<String>,
    /// At least this many primaries are listed, if the tables hold them. Absent without a top list.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub top: Option<u64>,
    /// The same for the secondaries of each primary.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secondary_top: Option<u64>,
    /// With `top`, whether the bounds prove that no unlisted primary outweighs a listed one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub top_certain: Option<bool>,
    /// The exact number of records counted.
    pub records: u64,
    /// Their exact weight.
    pub total: u64,
    /// Whether the guarantees hold; if not, `warnings` says why.
    pub complete: bool,
    /// What a reader should know about this report.
    pub warnings: Vec<String>,
    /// Records that were read but not counted, since the query began.
    pub ignored: Ignored,
    /// What came too late for a window since the previous final report. Absent for the whole
    /// stream, and before version 0.2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub late: Option<Late>,
    /// By partition, the next offset not covered; null for files.
    pub offsets: Option<Offsets>,
    /// By partition, the first offset that the query read; absent when all are 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start_offsets: Option<Offsets>,
    /// Offsets that this report should cover but that the query never read. Absent when none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gaps: Vec<Gap>,
    /// Which message of the report this is, from 1.
    pub part: u32,
    /// How many messages the report takes.
    pub parts: u32,
    /// The weight in no listed primary.
    pub remainder: Remainder,
    /// The heavy primaries, heaviest first.
    pub heavy_hitters: Vec<HeavyHitter>,
}

/// A span of event time.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub struct Window {
    /// The first instant inside.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub start: Timestamp,
    /// The first instant outside.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub end: Timestamp,
}

/// Running totals of the records that no report counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Ignored {
    /// Records without a primary, or that the filter left out.
    pub skipped: u64,
    /// Records that could not be decoded, or had no usable weight or time.
    pub invalid: u64,
    /// Records that came after all their windows were final.
    pub late: u64,
}

/// Records that missed at least one of their windows, because it was already final.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Late {
    /// How many there were.
    pub records: u64,
    /// Their weight.
    pub weight: u64,
}

/// A range of one partition's offsets that a query never read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Gap {
    /// The input topic.
    pub topic: String,
    /// Its partition.
    pub partition: i32,
    /// The first offset that was not read.
    pub from: i64,
    /// The offset at which reading went on.
    pub to: i64,
    /// Why: `unconfigured` (the partition's owner lacked the query), `deleted` or `unreadable`.
    pub cause: String,
}

/// A primary key that carries a large share of the stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct HeavyHitter {
    /// The key, as it came in the data. Treat it as untrusted text.
    pub key: String,
    /// The key weighs at least this.
    pub count: u64,
    /// The key weighs at most this.
    pub max_count: u64,
    /// `count` over the report's `total`.
    pub share: f64,
    /// Whether the bounds prove that the key is above the threshold.
    pub certain: bool,
    /// Whether it is listed only for the top list, and is sure not to be above the threshold.
    /// Absent when false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub below_threshold: bool,
    /// With a hierarchy, its weight less that of the listed entries that lie in it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub own: Option<Remainder>,
    /// The `key` of the narrowest listed entry that it lies in. Absent if there is none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parent: Option<String>,
    /// The change since the previous window; absent for the whole stream.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trend: Option<Trend>,
    /// How many different secondaries the key has, if the query asks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub distinct: Option<Distinct>,
    /// The spread of a numeric field over the key's records, if the query asks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stats: Option<Stats>,
    /// The key's weight in no listed secondary.
    pub remainder: Remainder,
    /// With `secondary_top`, whether the bounds prove that no unlisted secondary outweighs a listed
    /// one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub top_certain: Option<bool>,
    /// Whether `correlated` may lack a heavy secondary, because the key is `below_threshold` and too
    /// light for the tables. Absent when false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub correlated_partial: bool,
    /// Whether this repeats the last entry of the previous part, to go on with its `correlated`.
    /// Absent when false, as it always is once the parts are joined.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub continued: bool,
    /// The secondaries that carry a large share of the key, heaviest first.
    pub correlated: Vec<Correlated>,
}

/// A secondary key that carries a large share of its primary.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Correlated {
    /// The key, as it came in the data. Treat it as untrusted text.
    pub key: String,
    /// The pair weighs at least this.
    pub count: u64,
    /// The pair weighs at most this.
    pub max_count: u64,
    /// `count` over the primary's `count`.
    pub share: f64,
    /// Whether the bounds prove that the pair is above the threshold.
    pub certain: bool,
    /// Whether it is listed only for the top list, and is sure not to be above the threshold.
    /// Absent when false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub below_threshold: bool,
    /// With a hierarchy, its weight less that of the listed entries that lie in it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub own: Option<Remainder>,
    /// The `key` of the narrowest listed entry that it lies in. Absent if there is none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parent: Option<String>,
}

impl HeavyHitter {
    /// The secondaries, those with the most weight of their own first. A wide node that only holds
    /// a heavy one would otherwise come before it.
    pub(crate) fn correlated_by_own_weight(&self) -> Vec<&Correlated> {
        let mut pairs: Vec<_> = self.correlated.iter().collect();
        pairs.sort_by_key(|pair| Reverse(pair.own.map_or(pair.count, |own| own.count)));
        pairs
    }
}

/// The weight that the listed entries leave over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Remainder {
    /// It is at least this.
    pub count: u64,
    /// It is at most this.
    pub max_count: u64,
    /// `count` over the report's `total`, or over the primary's `count`.
    pub share: f64,
}

/// How a heavy key compares with the previous window.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Trend {
    /// Whether the previous window did not list the key.
    pub new: bool,
    /// Its share there; null for a new key.
    pub previous_share: Option<f64>,
    /// `share` minus `previous_share`; null for a new key.
    pub share_change: Option<f64>,
}

/// An estimate of the number of different secondaries under a key.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Distinct {
    /// The likeliest number. If `partial`, read it as "at least".
    pub estimate: u64,
    /// The lower end of the confidence interval.
    pub lower: u64,
    /// The upper end of the confidence interval, plus all that the missing records could add.
    pub upper: u64,
    /// Whether some of the key's records may be missing from the estimate.
    pub partial: bool,
    /// The estimate has seen at least this share of the key's weight. Absent before version 0.2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coverage: Option<f64>,
}

/// JSON has no NaN, so `coverage` always equals itself.
impl Eq for Distinct {}

/// The spread of a numeric field over a key's records.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Stats {
    /// The field described.
    pub field: String,
    /// How many records had it.
    pub count: u64,
    /// The mean.
    #[serde(serialize_with = "finite")]
    pub mean: f64,
    /// The population variance.
    #[serde(serialize_with = "finite")]
    pub variance: f64,
    /// The smallest value.
    #[serde(serialize_with = "finite")]
    pub min: f64,
    /// The largest value.
    #[serde(serialize_with = "finite")]
    pub max: f64,
    /// The estimated median.
    #[serde(serialize_with = "finite")]
    pub p50: f64,
    /// The estimated 90th percentile.
    #[serde(serialize_with = "finite")]
    pub p90: f64,
    /// The estimated 99th percentile.
    #[serde(serialize_with = "finite")]
    pub p99: f64,
    /// Whether some of the key's records may be missing from this.
    pub partial: bool,
    /// These figures cover at least this share of the key's weight. Absent before version 0.2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coverage: Option<f64>,
}

/// JSON has no infinity, and the `null` written in its place would make the report unreadable.
fn finite<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    // Only an overflow gives a statistic that is not a number.
    let value = if value.is_nan() { f64::MAX } else { *value };
    serializer.serialize_f64(value.clamp(f64::MIN, f64::MAX))
}
