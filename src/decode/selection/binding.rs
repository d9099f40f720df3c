//! Adds fields to a selection. One field may be in several places, and the first that a record has
//! is its value: with `input.unnest`, the element comes first and then what holds it.

use super::{Attachment, Node, ROOT, Selection, UNWANTED, find};
use crate::decode::arrays::{Array, List, ListKind, Selector};
use crate::decode::path::{ITEM, KEY, Path, Source, Step};

/// Where a field may be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub node: Node,
    /// One for each `[*]` on the way, outermost first.
    pub sets: Vec<List>,
}

impl Selection {
    /// Takes the elements of these nested arrays as the records. A level without a step is an
    /// array directly within another. Call it before any field is added.
    pub fn unnest(&mut self, levels: &[Option<Step>]) {
        let mut holder = ROOT;
        for step in levels {
            let array = self.descend(holder, step.as_slice()).node;
            let list = self.list(array, ListKind::Records);
            self.levels.push((step.clone(), list));
            holder = list.element;
        }
        if !levels.is_empty() {
            self.note_path(levels.len(), &[], holder);
        }
    }

    pub fn add(&mut self, source: &Source) -> Vec<Place> {
        let mut places = Vec::new();
        match source {
            Source::Key => places.push(self.attach(None, &[])),
            Source::Header(name) => {
                places.push(self.attach(Some(name), &[]));
                // A dot may be part of the header's name, or lead into JSON.
                for (at, _) in name.rmatch_indices('.') {
                    let steps = name[at + 1..].split('.').map(|x| Step::Name(x.into()));
                    places.push(self.attach(Some(&name[..at]), &Vec::from_iter(steps)));
                }
            }
            Source::Value(path) => {
                places = self.add_path(&path.0);
                if let Some(inside @ [_, ..]) = path.after(KEY) {
                    places.push(self.attach(None, inside));
                }
            }
        }
        for place in &places {
            self.nodes[place.node].is_asked_for = true;
        }
        places
    }

    /// The nodes of `source` that other fields pass through.
    pub fn add_passage(&mut self, source: &Source) -> Vec<Node> {
        let attached = |header: Option<&str>| {
            let is_it = |x: &&Attachment| x.is_passage && x.header.as_deref() == header;
            Vec::from_iter(self.attachments.iter().filter(is_it).map(|x| x.node))
        };
        let mut nodes = match source {
            Source::Key => attached(None),
            Source::Header(name) => attached(Some(name)),
            Source::Value(path) => self.add_path(&path.0).iter().map(|x| x.node).collect(),
        };
        nodes.retain(|node| !self.members(*node).is_empty());
        nodes
    }

    /// The node that receives the bytes at `node` as an integer.
    pub fn add_integer(&mut self, node: Node) -> Node {
        find(&self.integers, &node).unwrap_or_else(|| {
            let integer = self.new_node(node);
            self.integers.push((node, integer));
            integer
        })
    }

    /// The list that receives the first elements of an array at `node`.
    pub fn add_parts(&mut self, node: Node) -> List {
        self.list(node, ListKind::Parts)
    }

    fn add_path(&mut self, steps: &[Step]) -> Vec<Place> {
        let innermost = self.levels.len();
        let mut starts: Vec<_> = (0..=innermost).rev().map(|depth| (depth, steps)).collect();
        match (steps, self.levels.first()) {
            ([Step::Name(name), inside @ ..], Some(_)) if name == ITEM => {
                starts = vec![(innermost, inside)];
            }
            ([Step::Name(_), ..], _) => {}
            // A position at the root would make a batch of messages look like one.
            (_, Some((Some(Step::Name(_)), _))) => _ = starts.pop(),
            _ => {}
        }
        let mut places = Vec::new();
        for (depth, steps) in starts {
            let (depth, steps) = self.through_levels(depth, steps);
            let start = (depth.checked_sub(1)).map_or(ROOT, |at| self.levels[at].1.element);
            let place = self.descend(start, steps);
            self.note_path(depth, steps, place.node);
            if !places.contains(&place) {
                places.push(place);
            }
        }
        places
    }

    /// The name of an unnested array stands for its current element, so `records.uri` is `uri`.
    fn through_levels<'a>(&self, mut depth: usize, mut steps: &'a [Step]) -> (usize, &'a [Step]) {
        while let Some((level, _)) = self.levels.get(depth) {
            match (level, steps) {
                (None, [] | [Step::Name(_), ..]) => {}
                (Some(level), [first, rest @ ..])
                    if first == level && matches!(rest, [] | [Step::Name(_), ..]) =>
                {
                    steps = rest;
                }
                _ => break,
            }
            depth += 1;
        }
        (depth, steps)
    }

    fn note_path(&mut self, depth: usize, steps: &[Step], node: Node) {
        let levels = self.levels[..depth].iter();
        let start = levels.flat_map(|(step, _)| step.iter().cloned().chain([Step::Each]));
        let path = Path(start.chain(steps.iter().cloned()).collect());
        if find(&self.paths, &path).is_none() {
            self.paths.push((path, node));
        }
    }

    fn attach(&mut self, header: Option<&str>, steps: &[Step]) -> Place {
        let is_passage = !steps.is_empty();
        let is_it = |x: &&Attachment| x.header.as_deref() == header && x.is_passage == is_passage;
        let known = self.attachments.iter().find(is_it).map(|known| known.node);
        let node = known.unwrap_or_else(|| {
            let (header, node) = (header.map(str::to_owned), self.new_node(ROOT));
            self.attachments.push(Attachment {
                header,
                node,
                is_passage,
            });
            node
        });
        self.descend(node, steps)
    }

    fn descend(&mut self, mut node: Node, steps: &[Step]) -> Place {
        let mut sets = Vec::new();
        // `a.b.c` may be spelled as one key, or as two in two ways, so every ancestor since the
        // last array gets an edge with the dotted rest.
        let mut ancestors: Vec<(Node, String)> = Vec::new();
        for step in steps {
            self.mark_passage(node);
            if !matches!(step, Step::Name(_)) {
                ancestors.clear();
            }
            node = match step {
                Step::Name(name) => {
                    for (_, dotted) in &mut ancestors {
                        *dotted = format!("{dotted}.{name}");
                    }
                    ancestors.push((node, name.clone()));
                    let child = find(&self.nodes[node].named, name);
                    let child = child.unwrap_or_else(|| self.new_node(node));
                    for (ancestor, dotted) in &ancestors {
                        let named = &mut self.nodes[*ancestor].named;
                        if find(named, dotted).is_none() {
                            named.push((dotted.clone(), child));
                        }
                    }
                    child
                }
                Step::Index(index) => find(&self.nodes[node].indexed, index).unwrap_or_else(|| {
                    let child = self.new_node(node);
                    self.nodes[node].indexed.push((*index, child));
                    child
                }),
                Step::Each => {
                    let list = self.list(node, ListKind::Set);
                    sets.push(list);
                    list.element
                }
                Step::Where(field, value) => self.selector(node, field, value),
            };
        }
        Place { node, sets }
    }

    fn mark_passage(&mut self, node: Node) {
        let passages = &mut self.scopes[self.nodes[node].scope].passages;
        if let (Err(at), true) = (passages.binary_search(&node), node != ROOT) {
            passages.insert(at, node);
        }
    }

    fn array_mut(&mut self, node: Node) -> &mut Array {
        self.nodes[node].array.get_or_insert_default()
    }

    fn list(&mut self, node: Node, kind: ListKind) -> List {
        if let Some(known) = self.array_mut(node).lists.iter().find(|x| x.kind == kind) {
            return *known;
        }
        let list = List {
            kind,
            rows: self.new_node(node),
            element: self.new_scope(node),
            scope: self.scopes.len() - 1,
        };
        self.array_mut(node).lists.push(list);
        self.nodes[list.rows].is_asked_for = kind == ListKind::Set;
        if kind != ListKind::Parts {
            self.mark_passage(node);
            let mut holder = node;
            while holder != UNWANTED {
                self.nodes[holder].has_lists = true;
                holder = self.nodes[holder].parent;
            }
        }
        list
    }

    /// The node that receives the element whose `field` has `value`.
    fn selector(&mut self, node: Node, field: &Path, value: &str) -> Node {
        let probe = match self.array_mut(node).probe {
            UNWANTED => self.new_scope(node),
            known => known,
        };
        self.array_mut(node).probe = probe;
        let field = self.descend(probe, &field.0).node;
        let mut selectors = self.array_mut(node).selectors.iter();
        if let Some(known) = selectors.find(|x| x.field == field && x.value == value) {
            return known.element;
        }
        let (element, found) = (self.new_node(node), self.new_node(node));
        self.array_mut(node).selectors.push(Selector {
            field,
            value: value.to_owned(),
            element,
            found,
        });
        element
    }
}
