//! Which of the nodes that are held get listed. Primaries and secondaries, sketched or exact, all
//! follow these rules.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::table::Bounds;
use super::{Hierarchy, Thresholds};

/// What a query wants listed.
#[derive(Clone, Copy, Debug)]
pub struct Listing {
    pub thresholds: Thresholds,
    /// The fewest primaries to list, or 0.
    pub top: usize,
    /// The fewest secondaries to list under each, or 0.
    pub secondary_top: usize,
    /// A primary that is sure to weigh less is left out, even of the top.
    pub min_weight: u64,
}

impl From<Thresholds> for Listing {
    fn from(thresholds: Thresholds) -> Self {
        Self {
            thresholds,
            top: 0,
            secondary_top: 0,
            min_weight: 0,
        }
    }
}

/// How an entry stands to the others in its list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// With a hierarchy, the bounds on its weight less that of the listed nodes beneath it.
    pub own: Option<(u64, u64)>,
    /// The narrowest listed node that holds it.
    pub parent: Option<String>,
    /// Whether a top list has it though its own weight is sure not to be heavy.
    pub is_below_threshold: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub level: usize,
    pub stem: &'a str,
    pub bounds: Bounds,
}

/// The rules for one list.
pub(super) struct Rules {
    pub hierarchy: Hierarchy,
    /// The largest weight that is not heavy.
    pub cutoff: u64,
    pub top: usize,
    pub min_weight: u64,
}

/// The listed nodes, each after all that lie beneath it.
pub(super) struct Chosen<'a> {
    pub nodes: Vec<Node<'a>>,
    /// With a top list, whether no unlisted key can outweigh a listed node.
    pub top_certain: Option<bool>,
}

/// A listed node as an answer has it.
pub(super) struct Entry {
    pub key: String,
    pub bounds: Bounds,
    /// Equal to `bounds` if nothing is listed beneath it.
    pub own: Bounds,
    pub place: Place,
}

impl Listing {
    pub(super) fn for_primaries(&self, hierarchy: Hierarchy, total: u64) -> Rules {
        Rules {
            hierarchy,
            cutoff: self.thresholds.primary_cutoff(total),
            top: self.top,
            min_weight: self.min_weight,
        }
    }

    pub(super) fn for_secondaries(&self, hierarchy: Hierarchy, primary: u64) -> Rules {
        Rules {
            hierarchy,
            cutoff: self.thresholds.secondary_cutoff(primary),
            top: self.secondary_top,
            min_weight: 0,
        }
    }
}

impl Rules {
    /// Lists each node whose own weight may be heavy and that `admits` lets in, and then the
    /// heaviest other keys up to `top`. A key that is not `held` weighs at most `floor`.
    pub fn choose<'a>(
        &self,
        mut held: Vec<Node<'a>>,
        floor: u64,
        mut admits: impl FnMut(&Node) -> bool,
    ) -> Chosen<'a> {
        held.retain(|node| node.bounds.upper > self.cutoff || (self.top > 0 && node.level == 0));
        held.sort_by_key(|node| node.level);
        // For each level and stem, the least that the listed nodes beneath it weigh.
        let mut covered = vec![HashMap::<String, u64>::new(); self.hierarchy.levels()];
        let (mut nodes, mut others) = (Vec::new(), Vec::new());
        for node in held {
            let beneath = covered[node.level].get(node.stem).copied().unwrap_or(0);
            let own = node.bounds.upper.saturating_sub(beneath);
            if own > self.cutoff && own >= self.min_weight && admits(&node) {
                self.for_each_wider(&node, |level, stem| {
                    let sum = covered[level].entry(stem.to_owned()).or_default();
                    *sum = sum.saturating_add(node.bounds.lower.saturating_sub(beneath));
                });
                nodes.push(node);
            } else if node.level == 0 && own >= self.min_weight.max(1) {
                others.push(node);
            }
        }
        let top_certain = (self.top > 0).then(|| self.fill_top(&mut nodes, others, floor));
        Chosen { nodes, top_certain }
    }

    /// Returns whether the list is proven to be the top.
    fn fill_top<'a>(
        &self,
        nodes: &mut Vec<Node<'a>>,
        mut others: Vec<Node<'a>>,
        floor: u64,
    ) -> bool {
        others.sort_unstable_by_key(|node| (Reverse(node.bounds.lower), node.stem));
        let added = self.top.saturating_sub(nodes.len()).min(others.len());
        nodes.splice(..0, others.drain(..added));
        let unlisted = (others.iter().map(|node| node.bounds.upper)).fold(floor, u64::max);
        let lightest = nodes.iter().map(|node| node.bounds.lower).min();
        match nodes.len() < self.top {
            true => unlisted < self.min_weight.max(1) && lightest.is_none_or(|x| x >= unlisted),
            false => lightest >= Some(unlisted),
        }
    }

    fn for_each_wider(&self, node: &Node, mut each: impl FnMut(usize, &str)) {
        if self.hierarchy.is_some() {
            let label = self.hierarchy.label(node.level, node.stem);
            self.hierarchy.for_each_node(&label, |level, stem| {
                if level > node.level {
                    each(level, stem);
                }
            });
        }
    }

    /// Finds each chosen node's parent and own weight. The entries are in the order of `nodes`.
    pub fn entries(&self, nodes: &[Node]) -> Vec<Entry> {
        let wider = nodes.iter().enumerate().filter(|(_, node)| node.level > 0);
        let positions: HashMap<_, _> = wider.map(|(at, x)| ((x.level, x.stem), at)).collect();
        let label = |node: &Node| self.hierarchy.label(node.level, node.stem);
        let mut beneath = vec![(0_u64, 0_u64); nodes.len()];
        let mut entries = Vec::new();
        for (at, node) in nodes.iter().enumerate() {
            let ((least, most), upper) = (beneath[at], node.bounds.upper);
            let lower = node.bounds.lower.max(least).min(upper);
            let own = Bounds {
                lower: lower.saturating_sub(most),
                upper: upper.saturating_sub(least),
            };
            let mut parent = None;
            self.for_each_wider(node, |level, stem| {
                let found = positions.get(&(level, stem)).copied();
                parent = parent.into_iter().chain(found).min();
            });
            if let Some(parent) = parent {
                let (least, most) = beneath[parent];
                beneath[parent] = (least.saturating_add(lower), most.saturating_add(upper));
            }
            entries.push(Entry {
                key: label(node),
                bounds: Bounds { lower, upper },
                own,
                place: Place {
                    own: self.hierarchy.is_some().then_some((own.lower, own.upper)),
                    parent: parent.map(|parent| label(&nodes[parent])),
                    is_below_threshold: self.top > 0 && own.upper <= self.cutoff,
                },
            });
        }
        entries
    }
}
