//! Seeded streams that are hard on a sketch in different ways.

use fastrand::Rng;

use super::oracle::Question;

pub type Record = (String, Option<String>, u64);

#[derive(Clone, Copy, Debug)]
pub enum Pattern {
    Skewed,
    Uniform,
    AllDistinct,
    HeavyKeyArrivesLast,
    HeavyKeyIsEvictedAndReturns,
    /// Primaries and pairs a little above, on and a little below each threshold and tolerance.
    NearThresholds,
}

pub const PATTERNS: [Pattern; 6] = [
    Pattern::Skewed,
    Pattern::Uniform,
    Pattern::AllDistinct,
    Pattern::HeavyKeyArrivesLast,
    Pattern::HeavyKeyIsEvictedAndReturns,
    Pattern::NearThresholds,
];

/// Keys of 1 to 40 bytes, on both sides of the inline limit, some of them not ASCII.
pub fn key(id: usize) -> String {
    let padding = [
        "",
        "",
        "é",
        "10.0.0.",
        "192.168.100.",
        "https://example.org/a/rather/long/",
    ];
    format!("{}{id}", padding[id % padding.len()])
}

/// About `len` records of weight 1.
pub fn stream(pattern: Pattern, question: Question, len: usize, rng: &mut Rng) -> Vec<Record> {
    let record = |primary, secondary| (key(primary), Some(key(secondary)), 1);
    let unique = |at: usize| record(1000 + at, 1000 + at);
    let skewed = |rng: &mut Rng| rng.f64().powf(-1.5) as usize;
    if let Pattern::NearThresholds = pattern {
        let mut ids = near_thresholds(question, len, rng);
        rng.shuffle(&mut ids);
        return ids.into_iter().map(|(d, s)| record(d, s)).collect();
    }
    (0..len)
        .map(|at| match pattern {
            Pattern::Skewed if rng.u8(..10) == 0 => (key(skewed(rng)), None, 1),
            Pattern::Skewed => record(skewed(rng), skewed(rng)),
            Pattern::Uniform => record(rng.usize(..len / 4), rng.usize(..len / 4)),
            Pattern::HeavyKeyArrivesLast if at > len * 2 / 3 => record(5, skewed(rng)),
            // Too thin to keep its counter for most of the stream, and then heavy.
            Pattern::HeavyKeyIsEvictedAndReturns if at % 300 == 0 || at > len * 2 / 3 => {
                record(5, skewed(rng))
            }
            _ => unique(at),
        })
        .collect()
}

fn near_thresholds(question: Question, len: usize, rng: &mut Rng) -> Vec<(usize, usize)> {
    let mut near = |(threshold, tolerance): (u64, u64), whole: usize| {
        let share = if rng.bool() {
            threshold
        } else {
            threshold - tolerance
        };
        (share as usize * whole / 1000 + rng.usize(..3)).saturating_sub(1)
    };
    let mut ids = Vec::new();
    for primary in 0..3 {
        let count = near(question.primary, len);
        let mut secondaries = Vec::new();
        for secondary in 0..3 {
            secondaries.resize(
                secondaries.len() + near(question.secondary, count),
                secondary,
            );
        }
        let secondaries = secondaries.into_iter().chain(1000..).take(count);
        ids.extend(secondaries.map(|secondary| (primary, secondary)));
    }
    ids.extend((ids.len()..len).map(|at| (1000 + at, 0)));
    ids
}

/// Leaves the weights at 1, or makes them mixed (zero included), or so large that they fill 64 bits.
pub fn weigh(records: &mut [Record], rng: &mut Rng) {
    let largest = u64::MAX / records.len() as u64;
    let style = rng.u8(..4);
    for (_, _, weight) in records {
        *weight = match style {
            0 => 1,
            1 => rng.u64(..4) * rng.u64(..1500),
            2 => rng.u64(..=largest) >> rng.u32(..8),
            _ => largest,
        };
    }
}
