//! From a sketch's bounds to the list of heavy hitters.

use std::collections::HashMap;

use super::key::Key;
use super::listing::Node;
use super::table::Bounds;
use super::{Algorithm, Answer, Hitter, Listing, Pair, Sets, Sketch, Thresholds};

/// All that is held of one primary's pairs.
#[derive(Default)]
struct Pairs<'a> {
    held: Vec<Node<'a>>,
    /// By the secondary's level: a pair that is not held weighs at most this.
    floors: Vec<u64>,
}

impl Sketch {
    /// Lists every primary and pair that the bounds allow to be heavy.
    ///
    /// The thresholds need not be those that the sketch was sized for: [`Answer::complete`] says
    /// whether it was accurate enough for these.
    pub fn heavy_hitters(&self, thresholds: &Thresholds) -> Answer {
        self.answer(&Listing::from(*thresholds))
    }

    pub(crate) fn answer(&self, listing: &Listing) -> Answer {
        let hierarchies = self.shape.hierarchies();
        let rules = listing.for_primaries(hierarchies.primary, self.total);
        let rows: Vec<_> = self.layers().chunks(hierarchies.grid().1).collect();
        let mut held = Vec::new();
        for (level, row) in rows.iter().enumerate() {
            let primaries = row[0].primaries.iter();
            let wanted = primaries.filter(|(_, x)| x.upper > rules.cutoff || rules.top > 0);
            held.extend(wanted.map(|([key], bounds)| node(level, key, bounds)));
        }
        let mut chosen = rules.choose(held, rows[0][0].primaries.floor(), |_| true);
        let pairs = gather_pairs(&rows, &chosen.nodes);
        let mut hitters = Vec::new();
        let as_counted = chosen.nodes.clone();
        for (node, pairs) in chosen.nodes.iter_mut().zip(&pairs) {
            // In a flat sketch pairs can outlive their primary's entry, and then know more than it.
            let in_pairs = pairs.least_weight(self.shape.sets());
            node.bounds.lower = in_pairs.clamp(node.bounds.lower, node.bounds.upper);
        }

        let mut complete = (rows.iter()).all(|row| row[0].primaries.floor() <= rules.cutoff);
        let entries = rules.entries(&chosen.nodes);
        for ((entry, pairs), node) in entries.into_iter().zip(pairs).zip(as_counted) {
            let mut hitter = Hitter::new(entry, rules.cutoff);
            let is_light = hitter.max_count <= rules.cutoff;
            let has_all_pairs = self.list_pairs(&mut hitter, pairs, listing, is_light);
            hitter.is_correlated_partial = is_light && !has_all_pairs;
            complete &= is_light
                || (has_all_pairs
                    && (listing.thresholds).tolerates_primary(hitter.count, self.total));

            let layer = &rows[node.level][0];
            let at = layer.primaries.position(&[Key::new(node.stem)]);
            if let Some(profile) = at.and_then(|at| layer.details.profiles.get(at)) {
                hitter.distinct = profile.distinct(node.bounds, self.records, self.shape.sets());
                hitter.stats = profile.stats(node.bounds);
            }
            hitters.push(hitter);
        }
        Answer {
            top_certain: chosen.top_certain,
            ..Answer::sorted(self.records, self.total, complete, hitters)
        }
    }

    /// Returns whether the list has every heavy secondary, and none beyond the tolerance.
    ///
    /// The tables are not sized for a primary that `is_light`. Most of its pairs that are held
    /// *may* be heavy, so only those that are sure to be within the tolerance count as such.
    fn list_pairs(
        &self,
        hitter: &mut Hitter,
        mut pairs: Pairs,
        listing: &Listing,
        is_light: bool,
    ) -> bool {
        let thresholds = &listing.thresholds;
        let rules = listing.for_secondaries(self.shape.hierarchies().secondary, hitter.count);
        for Node { bounds, .. } in &mut pairs.held {
            bounds.lower = bounds.lower.min(hitter.count);
            bounds.upper = bounds.upper.min(hitter.max_count);
        }
        let mut is_proven = pairs.floors.iter().all(|floor| *floor <= rules.cutoff);
        let floor = pairs.floors[0].min(hitter.max_count);
        let chosen = rules.choose(pairs.held, floor, |pair| {
            let is_tolerated = thresholds.tolerates_secondary(pair.bounds.lower, hitter.max_count);
            is_proven &= is_tolerated;
            is_tolerated || !is_light
        });
        let certain_above = thresholds.secondary_cutoff(hitter.max_count);
        let entries = rules.entries(&chosen.nodes).into_iter();
        hitter.correlated = entries.map(|x| Pair::new(x, certain_above)).collect();
        hitter.top_certain = chosen.top_certain;
        is_proven
    }
}

fn node(level: usize, key: Key<'_>, bounds: Bounds) -> Node<'_> {
    let stem = key.text();
    Node {
        level,
        stem,
        bounds,
    }
}

/// The pairs of each of `primaries`. `rows` has the layers of each of the primary's levels.
fn gather_pairs<'a>(rows: &[&'a [Sketch]], primaries: &[Node]) -> Vec<Pairs<'a>> {
    let mut all: Vec<_> = primaries.iter().map(|_| Pairs::default()).collect();
    for (row, layers) in rows.iter().enumerate() {
        let of_row = primaries.iter().enumerate().filter(|(_, x)| x.level == row);
        let positions: HashMap<_, _, foldhash::fast::RandomState> =
            of_row.map(|(at, x)| (x.stem, at)).collect();
        for (level, layer) in layers.iter().enumerate().filter(|_| !positions.is_empty()) {
            for (stem, at) in &positions {
                let floor = match layer.shape.algorithm() {
                    Algorithm::Flat => layer.pairs.floor(),
                    Algorithm::Nested => layer.nested_pairs(stem, level, &mut all[*at].held),
                };
                all[*at].floors.push(floor);
            }
            for ([primary, secondary], bounds) in layer.pairs.iter() {
                if let Some(at) = positions.get(primary.text()) {
                    all[*at].held.push(node(level, secondary, bounds));
                }
            }
        }
    }
    all
}

impl Sketch {
    /// Adds the primary's secondaries to `held`, and returns the most that any other weighs.
    fn nested_pairs<'a>(&'a self, primary: &str, level: usize, held: &mut Vec<Node<'a>>) -> u64 {
        let Some(at) = self.primaries.position(&[Key::new(primary)]) else {
            return self.primaries.floor();
        };
        // All that the primary missed may have gone to any one secondary. Allowing for it takes
        // the place of the paper's decrement of an arbitrary secondary.
        let (table, missed) = (
            &self.details.nested[at],
            self.primaries.bounds_at(at).width(),
        );
        held.extend(table.iter().map(|([key], pair)| {
            let upper = pair.upper.saturating_add(missed);
            node(level, key, Bounds { upper, ..pair })
        }));
        table.floor().saturating_add(missed)
    }
}

impl Pairs<'_> {
    /// What the primary must weigh to have these pairs.
    fn least_weight(&self, sets: Sets) -> u64 {
        let of_level = |level| {
            let pairs = self.held.iter().filter(move |pair| pair.level == level);
            let lowers = pairs.map(|pair| pair.bounds.lower);
            match sets {
                Sets::Secondaries => lowers.max().unwrap_or(0),
                Sets::None | Sets::Primaries => lowers.sum(),
            }
        };
        (0..self.floors.len()).map(of_level).max().unwrap_or(0)
    }
}
