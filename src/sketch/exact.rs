//! The paper's exact algorithm: three passes, in memory that depends only on the thresholds.
//!
//! 1. Misra-Gries over the primaries leaves at most about 1/φ1 candidates, every heavy one among them.
//! 2. The candidates are counted exactly, and each runs Misra-Gries over its secondaries.
//! 3. The secondaries left under the heavy primaries are counted exactly.

use std::collections::HashMap;

use foldhash::fast::RandomState;

use super::key::{self, Key};
use super::table::{Size, Table};
use super::{Answer, Hitter, KeySets, Overflow, Pair, Sets, Thresholds};

type Map<T> = HashMap<String, T, RandomState>;

/// Takes the same records once for each pass, in any order.
pub struct Exact {
    thresholds: Thresholds,
    pass: Pass,
    seen: Totals,
    /// What the first pass saw.
    expected: Option<Totals>,
    consistent: bool,
    /// The most secondaries that a record has had. A primary's pairs can weigh that many times as
    /// much as it does, so its table needs that many times the counters.
    largest_set: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Totals {
    records: u64,
    weight: u64,
}

enum Pass {
    FindPrimaries(Table<1>),
    FindSecondaries(Map<(u64, Table<1>)>),
    CountPairs(Map<(u64, Map<u64>)>),
    Done(Vec<Hitter>),
}

impl Exact {
    pub fn new(thresholds: &Thresholds) -> Self {
        Self {
            thresholds: *thresholds,
            pass: Pass::FindPrimaries(Table::default()),
            seen: Totals::default(),
            expected: None,
            consistent: true,
            largest_set: 1,
        }
    }

    /// Refuses the same records as [`Sketch::update`](super::Sketch::update) would.
    pub fn update(
        &mut self,
        primary: &str,
        secondary: Option<&str>,
        weight: u64,
    ) -> Result<(), Overflow> {
        if primary.len().max(secondary.map_or(0, str::len)) > key::MAX_BYTES {
            return Err(Overflow);
        }
        self.seen.weight = self.seen.weight.checked_add(weight).ok_or(Overflow)?;
        self.seen.records += 1;
        self.count(primary, secondary.into_iter(), weight);
        Ok(())
    }

    /// Refuses the same records as a sketch for these `sets` would.
    pub fn update_sets(&mut self, keys: &KeySets, sets: Sets, weight: u64) -> Result<(), Overflow> {
        let total = self.seen.weight.checked_add(keys.total(weight)?);
        self.seen.weight = total.filter(|x| *x <= sets.max_total()).ok_or(Overflow)?;
        self.seen.records += 1;
        self.largest_set = self.largest_set.max(keys.secondary_count());
        for primary in keys.primaries.iter() {
            self.count(primary, keys.secondaries_of(primary), weight);
        }
        Ok(())
    }

    #[inline]
    fn count<'a>(
        &mut self,
        primary: &str,
        secondaries: impl Iterator<Item = &'a str>,
        weight: u64,
    ) {
        match &mut self.pass {
            Pass::FindPrimaries(table) => {
                table.count(
                    &[Key::new(primary)],
                    weight,
                    size_for(self.thresholds.primary()),
                );
            }
            Pass::FindSecondaries(candidates) => {
                if let Some((count, table)) = candidates.get_mut(primary) {
                    *count += weight;
                    let size = size_for(self.thresholds.secondary() / self.largest_set as f64);
                    for secondary in secondaries {
                        table.count(&[Key::new(secondary)], weight, size);
                    }
                }
            }
            Pass::CountPairs(heavy) => {
                if let Some((_, pairs)) = heavy.get_mut(primary) {
                    for secondary in secondaries {
                        if let Some(count) = pairs.get_mut(secondary) {
                            *count += weight;
                        }
                    }
                }
            }
            Pass::Done(_) => {}
        }
    }

    /// Ends a pass, and says whether another is needed.
    pub fn next_pass(&mut self) -> bool {
        let seen = std::mem::take(&mut self.seen);
        let expected = *self.expected.get_or_insert(seen);
        let thresholds = &self.thresholds;
        let cutoff = thresholds.primary_cutoff(expected.weight);
        self.pass = match &self.pass {
            Pass::FindPrimaries(table) => Pass::FindSecondaries(survivors(table, cutoff)),
            Pass::FindSecondaries(candidates) => {
                let heavy = candidates.iter().filter(|(_, (count, _))| *count > cutoff);
                let heavy = heavy.map(|(key, (count, table))| {
                    let pairs = survivors(table, thresholds.secondary_cutoff(*count));
                    (key.clone(), (*count, pairs))
                });
                Pass::CountPairs(heavy.collect())
            }
            Pass::CountPairs(heavy) => {
                let hitters = heavy
                    .iter()
                    .map(|(key, (count, pairs))| hitter(key, *count, pairs, thresholds));
                Pass::Done(hitters.collect())
            }
            Pass::Done(_) => return false,
        };
        self.consistent &= seen == expected;
        !matches!(self.pass, Pass::Done(_))
    }

    /// Not `complete` before the last pass has ended, or if the passes differed in their records
    /// or weight, as they do over a file that is still being written.
    pub fn answer(&self) -> Answer {
        let Totals { records, weight } = self.expected.unwrap_or(self.seen);
        match &self.pass {
            Pass::Done(hitters) => {
                Answer::sorted(records, weight, self.consistent, hitters.clone())
            }
            _ => Answer::sorted(records, weight, false, Vec::new()),
        }
    }
}

/// With 1/φ counters the floor stays below φ of the total, so no heavy key is lost.
fn size_for(threshold: f64) -> Size {
    let counters = ((1.0 / threshold) as usize).min(usize::MAX / 4) + 1;
    Size::new(counters, counters)
}

/// The keys that may weigh more than `cutoff`, each with nothing counted yet.
fn survivors<T: Default>(table: &Table<1>, cutoff: u64) -> Map<T> {
    table
        .iter()
        .filter(|(_, bounds)| bounds.upper > cutoff)
        .map(|([key], _)| (key.text().to_owned(), T::default()))
        .collect()
}

fn hitter(key: &str, count: u64, pairs: &Map<u64>, thresholds: &Thresholds) -> Hitter {
    let cutoff = thresholds.secondary_cutoff(count);
    let correlated = pairs
        .iter()
        .filter(|&(_, &count)| count > cutoff)
        .map(|(key, &count)| Pair {
            key: key.clone(),
            count,
            max_count: count,
            certain: true,
        });
    Hitter {
        key: key.to_owned(),
        count,
        max_count: count,
        certain: true,
        correlated: correlated.collect(),
        distinct: None,
        stats: None,
    }
}
