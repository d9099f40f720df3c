//! Small reports for tests.

use jiff::{SignedDuration, Timestamp};

use super::{Correlated, HeavyHitter, Ignored, Remainder, Report, VERSION, Window};

const TOTAL: u64 = 1_000_000;

/// `seconds` after 2026-01-05T12:00:00Z.
pub fn time(seconds: i64) -> Timestamp {
    Timestamp::constant(1_767_614_400, 0) + SignedDuration::from_secs(seconds)
}

/// The one-minute window that starts at `time(60 * minute)`.
pub fn window(minute: i64) -> Window {
    Window {
        start: time(60 * minute),
        end: time(60 * minute + 60),
    }
}

/// The final report of the query `targets` for `window(0)`, with a total of a million bytes.
pub fn report(heavy_hitters: Vec<HeavyHitter>) -> Report {
    Report {
        version: VERSION,
        query: "targets".into(),
        emitted_at: time(71),
        window: Some(window(0)),
        is_final: true,
        primary: "dst_addr".into(),
        secondary: "src_addr".into(),
        weight: Some("bytes".into()),
        primary_threshold: 0.01,
        primary_tolerance: 0.001,
        secondary_threshold: 0.05,
        secondary_tolerance: 0.01,
        weight_decimals: None,
        min_weight: None,
        primary_hierarchy: None,
        secondary_hierarchy: None,
        top: None,
        secondary_top: None,
        top_certain: None,
        records: 20_000,
        total: TOTAL,
        complete: true,
        warnings: Vec::new(),
        ignored: Ignored::default(),
        offsets: Some([("flows".into(), vec![10_200, 9_800])].into()),
        start_offsets: None,
        gaps: Vec::new(),
        late: None,
        part: 1,
        parts: 1,
        remainder: remainder(TOTAL, heavy_hitters.iter().map(|hitter| hitter.count).sum()),
        heavy_hitters,
    }
}

/// An exactly counted key with the given secondaries.
pub fn hitter(key: &str, count: u64, pairs: &[(&str, u64)]) -> HeavyHitter {
    let correlated = pairs.iter().map(|&(key, weight)| Correlated {
        key: key.into(),
        count: weight,
        max_count: weight,
        share: weight as f64 / count as f64,
        certain: true,
        below_threshold: false,
        own: None,
        parent: None,
    });
    HeavyHitter {
        key: key.into(),
        count,
        max_count: count,
        share: count as f64 / TOTAL as f64,
        certain: true,
        below_threshold: false,
        own: None,
        parent: None,
        trend: None,
        distinct: None,
        stats: None,
        remainder: remainder(count, pairs.iter().map(|pair| pair.1).sum()),
        top_certain: None,
        correlated_partial: false,
        continued: false,
        correlated: correlated.collect(),
    }
}

/// A key with `pairs` secondaries.
pub fn wide_hitter(key: &str, pairs: usize) -> HeavyHitter {
    let keys: Vec<_> = (0..pairs).map(|index| format!("source-{index}")).collect();
    let pairs: Vec<_> = keys.iter().map(|key| (key.as_str(), 1)).collect();
    hitter(key, 10_000, &pairs)
}

/// A key with every optional field set.
pub fn detailed_hitter() -> HeavyHitter {
    HeavyHitter {
        trend: Some(super::Trend {
            new: false,
            previous_share: Some(0.25),
            share_change: Some(0.15),
        }),
        distinct: Some(super::Distinct {
            estimate: 1200,
            lower: 1150,
            upper: 1260,
            partial: false,
            coverage: Some(1.0),
        }),
        stats: Some(super::Stats {
            field: "bytes".into(),
            count: 500,
            mean: 800.0,
            variance: 2500.0,
            min: 40.0,
            max: 1500.0,
            p50: 790.0,
            p90: 900.0,
            p99: 1400.0,
            partial: true,
            coverage: Some(0.75),
        }),
        ..hitter("203.0.113.7", 400_000, &[("198.51.100.9", 300_000)])
    }
}

fn remainder(whole: u64, listed: u64) -> Remainder {
    let count = whole.saturating_sub(listed);
    Remainder {
        count,
        max_count: count,
        share: count as f64 / whole as f64,
    }
}
