//! The paper's exact algorithm: three passes, in memory that depends only on what is to be listed.
//!
//! 1. Misra-Gries over the primaries leaves at most about 1/φ1 candidates, every heavy one among them.
//! 2. The candidates are counted exactly, and each runs Misra-Gries over its secondaries.
//! 3. The secondaries left under the heavy primaries are counted exactly.
//!
//! With a hierarchy, each step is taken for each level. A node's own weight is heavy only if its
//! whole weight is, so the same candidates do.

use std::cmp::Reverse;
use std::collections::HashMap;

use foldhash::fast::RandomState;

use super::key::{self, Key};
use super::listing::{Node, Rules};
use super::table::{Bounds, Size, Table};
use super::{Answer, Hierarchies, Hitter, KeySets, Listing, Overflow, Pair, Sets};

/// No size proves every top list, so its tables get as many counters as is reasonable. They take
/// memory only as keys arrive.
const TOP_COUNTERS: usize = 1_000_000;
const SECONDARY_TOP_COUNTERS: usize = 50_000;

/// Takes the same records once for each pass, in any order. Clones made at the start of a pass can
/// share its records, and are [merged](Self::merge) before it ends.
#[derive(Clone)]
pub struct Exact {
    listing: Listing,
    hierarchies: Hierarchies,
    pass: Pass,
    seen: Totals,
    /// What the first pass saw.
    expected: Option<Totals>,
    consistent: bool,
    top_certain: Option<bool>,
    /// The most secondaries that a record has had. A primary's pairs can weigh that many times as
    /// much as it does, so its table needs that many times the counters.
    largest_set: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Totals {
    records: u64,
    weight: u64,
}

/// One for each level.
type Tables = Vec<Table<1>>;

/// The nodes that may have to be listed, with their exact weights so far.
#[derive(Clone)]
struct Candidates<T> {
    /// By level and stem.
    levels: Vec<HashMap<String, (u64, T), RandomState>>,
    /// Any other key weighs at most this.
    floor: u64,
}

#[derive(Clone)]
enum Pass {
    FindPrimaries(Tables),
    FindSecondaries(Candidates<Tables>),
    CountPairs(Candidates<(Hitter, Candidates<()>)>),
    Done(Vec<Hitter>),
}

impl Exact {
    pub fn new(listing: Listing, hierarchies: Hierarchies) -> Self {
        Self {
            listing,
            hierarchies,
            pass: Pass::FindPrimaries(vec![Table::default(); hierarchies.primary.levels()]),
            seen: Totals::default(),
            expected: None,
            consistent: true,
            top_certain: None,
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
        let hierarchy = self.hierarchies.primary;
        hierarchy.for_each_node(primary, |level, stem| {
            self.count((level, stem), secondary.into_iter(), weight);
        });
        Ok(())
    }

    /// Refuses the same records as a sketch for these `sets` would.
    pub fn update_sets(&mut self, keys: &KeySets, sets: Sets, weight: u64) -> Result<(), Overflow> {
        self.add_to_totals(1, keys.total(weight)?, sets)?;
        self.largest_set = self.largest_set.max(keys.secondary_count());
        for primary in keys.primaries.iter() {
            self.count((0, primary), keys.secondaries_of(primary), weight);
        }
        Ok(())
    }

    /// Changes nothing if the total would pass what a sketch for these `sets` can hold.
    fn add_to_totals(&mut self, records: u64, weight: u64, sets: Sets) -> Result<(), Overflow> {
        let total = self.seen.weight.checked_add(weight);
        self.seen.weight = total.filter(|x| *x <= sets.max_total()).ok_or(Overflow)?;
        self.seen.records += records;
        Ok(())
    }

    #[inline]
    fn count<'a>(
        &mut self,
        (level, primary): (usize, &str),
        secondaries: impl Iterator<Item = &'a str>,
        weight: u64,
    ) {
        let (listing, hierarchy) = (&self.listing, &self.hierarchies.secondary);
        match &mut self.pass {
            Pass::FindPrimaries(tables) => {
                let least = usize::from(listing.top > 0 && level == 0) * TOP_COUNTERS;
                let size = size_for(listing.thresholds.primary(), least);
                tables[level].count(&[Key::new(primary)], weight, size);
            }
            Pass::FindSecondaries(candidates) => {
                let Some((count, tables)) = candidates.levels[level].get_mut(primary) else {
                    return;
                };
                *count += weight;
                let threshold = listing.thresholds.secondary() / self.largest_set as f64;
                for secondary in secondaries {
                    hierarchy.for_each_node(secondary, |level, stem| {
                        let is_top = listing.secondary_top > 0 && level == 0;
                        let size =
                            size_for(threshold, usize::from(is_top) * SECONDARY_TOP_COUNTERS);
                        tables[level].count(&[Key::new(stem)], weight, size);
                    });
                }
            }
            Pass::CountPairs(listed) => {
                let Some((_, (_, pairs))) = listed.levels[level].get_mut(primary) else {
                    return;
                };
                for secondary in secondaries {
                    hierarchy.for_each_node(secondary, |level, stem| {
                        if let Some((count, ())) = pairs.levels[level].get_mut(stem) {
                            *count += weight;
                        }
                    });
                }
            }
            Pass::Done(_) => {}
        }
    }

    /// Adds what a clone has counted in this pass. `sets` are those of the query.
    pub fn merge(&mut self, other: &Self, sets: Sets) -> Result<(), Overflow> {
        self.add_to_totals(other.seen.records, other.seen.weight, sets)?;
        self.largest_set = self.largest_set.max(other.largest_set);
        // The floors add up to no more than one table's would be, so no heavy key is lost.
        let absorb = |ours: &mut Tables, theirs: &Tables| {
            (ours.iter_mut().zip(theirs)).for_each(|(ours, theirs)| ours.absorb(theirs, |_, _| {}));
        };
        match (&mut self.pass, &other.pass) {
            (Pass::FindPrimaries(ours), Pass::FindPrimaries(theirs)) => absorb(ours, theirs),
            (Pass::FindSecondaries(ours), Pass::FindSecondaries(theirs)) => {
                ours.add(theirs, absorb);
            }
            (Pass::CountPairs(ours), Pass::CountPairs(theirs)) => {
                // The primaries' weights are from the pass before, and whole in every clone.
                ours.for_each_shared(theirs, |(_, (_, ours)), (_, (_, theirs))| {
                    ours.add(theirs, |(), ()| {});
                });
            }
            _ => self.consistent = false,
        }
        Ok(())
    }

    /// Ends a pass, and says whether another is needed.
    pub fn next_pass(&mut self) -> bool {
        let seen = std::mem::take(&mut self.seen);
        let expected = *self.expected.get_or_insert(seen);
        let Hierarchies { primary, secondary } = self.hierarchies;
        let listing = &self.listing;
        let rules = listing.for_primaries(primary, expected.weight);
        self.pass = match &self.pass {
            Pass::FindPrimaries(tables) => {
                let empty = vec![Table::default(); secondary.levels()];
                Pass::FindSecondaries(Candidates::among(tables, &rules, empty))
            }
            Pass::FindSecondaries(candidates) => {
                let chosen = rules.choose(candidates.nodes(), candidates.floor, |_| true);
                self.top_certain = chosen.top_certain;
                let mut listed = Candidates::new(primary.levels());
                for (node, entry) in chosen.nodes.iter().zip(rules.entries(&chosen.nodes)) {
                    let (count, tables) = &candidates.levels[node.level][node.stem];
                    let rules_below = listing.for_secondaries(secondary, *count);
                    let pairs = Candidates::among(tables, &rules_below, ());
                    let hitter = Hitter::new(entry, rules.cutoff);
                    listed.levels[node.level].insert(node.stem.into(), (*count, (hitter, pairs)));
                }
                Pass::CountPairs(listed)
            }
            Pass::CountPairs(listed) => {
                let all = listed.levels.iter().flat_map(HashMap::values);
                let hitters = all.map(|(count, (hitter, pairs))| {
                    let rules = listing.for_secondaries(secondary, *count);
                    let chosen = rules.choose(pairs.nodes(), pairs.floor, |_| true);
                    let entries = rules.entries(&chosen.nodes).into_iter();
                    Hitter {
                        correlated: entries.map(|x| Pair::new(x, rules.cutoff)).collect(),
                        top_certain: chosen.top_certain,
                        ..hitter.clone()
                    }
                });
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
        let mut answer = match &self.pass {
            Pass::Done(hitters) => {
                Answer::sorted(records, weight, self.consistent, hitters.clone())
            }
            _ => Answer::sorted(records, weight, false, Vec::new()),
        };
        answer.top_certain = self.top_certain;
        answer
    }
}

/// With 1/φ counters the floor stays below φ of the total, so no heavy key is lost.
fn size_for(threshold: f64, least: usize) -> Size {
    let counters = ((1.0 / threshold) as usize).clamp(least, usize::MAX / 4) + 1;
    Size::new(counters, counters)
}

impl<T: Clone> Candidates<T> {
    /// The nodes that may be heavy and the keys that may be in the top, with nothing counted yet.
    fn among(tables: &[Table<1>], rules: &Rules, empty: T) -> Self {
        let mut candidates = Self::new(tables.len());
        candidates.floor = tables[0].floor();
        for (level, table) in tables.iter().enumerate() {
            let held = table
                .iter()
                .map(|([key], x)| (Reverse(x.upper), key.text()));
            let mut held: Vec<_> = held.collect();
            held.sort_unstable();
            // The spare ones allow for upper bounds that are out of order.
            let for_top = usize::from(level == 0) * rules.top * 10;
            for (rank, (Reverse(upper), stem)) in held.into_iter().enumerate() {
                if upper > rules.cutoff || rank < for_top {
                    candidates.levels[level].insert(stem.to_owned(), (0, empty.clone()));
                } else if level == 0 {
                    candidates.floor = candidates.floor.max(upper);
                }
            }
        }
        candidates
    }
}

impl<T> Candidates<T> {
    fn new(levels: usize) -> Self {
        Self {
            levels: (0..levels).map(|_| HashMap::default()).collect(),
            floor: 0,
        }
    }

    fn for_each_shared(&mut self, other: &Self, mut each: impl FnMut(&mut (u64, T), &(u64, T))) {
        for (ours, theirs) in self.levels.iter_mut().zip(&other.levels) {
            for (stem, theirs) in theirs {
                if let Some(ours) = ours.get_mut(stem) {
                    each(ours, theirs);
                }
            }
        }
    }

    /// Adds the weights that a clone has counted, and has `add` do the same for the rest.
    fn add(&mut self, other: &Self, add: impl Fn(&mut T, &T)) {
        self.for_each_shared(other, |ours, theirs| {
            ours.0 += theirs.0;
            add(&mut ours.1, &theirs.1);
        });
    }

    fn nodes(&self) -> Vec<Node<'_>> {
        let mut nodes = Vec::new();
        for (level, counts) in self.levels.iter().enumerate() {
            nodes.extend(counts.iter().map(|(stem, (count, _))| Node {
                level,
                stem,
                bounds: Bounds {
                    lower: *count,
                    upper: *count,
                },
            }));
        }
        nodes
    }
}
