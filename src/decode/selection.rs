//! The fields that some query needs, as a tree that a parser descends along with the record.

use super::path::{Path, Source, Step};

/// A place in the tree. It also numbers the cell that receives the value found there.
pub type Node = usize;

/// Stands for everything that no query needs. Its children are itself.
pub const UNWANTED: Node = 0;
pub const ROOT: Node = 1;

#[derive(Default)]
struct Children {
    named: Vec<(String, Node)>,
    indexed: Vec<(usize, Node)>,
}

pub struct Selection {
    nodes: Vec<Children>,
    paths: Vec<(Path, Node)>,
    key: Option<Node>,
    headers: Vec<(String, Node)>,
}

impl Selection {
    pub fn new() -> Self {
        Self {
            nodes: vec![Children::default(), Children::default()],
            paths: Vec::new(),
            key: None,
            headers: Vec::new(),
        }
    }

    pub fn add(&mut self, source: &Source) -> Node {
        match source {
            Source::Value(path) => self.add_path(path),
            Source::Key => {
                let node = self.key.unwrap_or_else(|| self.new_node());
                *self.key.insert(node)
            }
            Source::Header(name) => find(&self.headers, name).unwrap_or_else(|| {
                let node = self.new_node();
                self.headers.push((name.clone(), node));
                node
            }),
        }
    }

    fn add_path(&mut self, path: &Path) -> Node {
        let mut node = ROOT;
        // `a.b.c` may be spelled as one key, or as two in two ways, so every ancestor since the
        // last array gets an edge with the dotted rest.
        let mut ancestors: Vec<(Node, String)> = Vec::new();
        for step in &path.0 {
            let known = match step {
                Step::Name(name) => find(&self.nodes[node].named, name),
                Step::Index(index) => find(&self.nodes[node].indexed, index),
            };
            let child = known.unwrap_or_else(|| self.new_node());
            match step {
                Step::Name(name) => {
                    for (_, dotted) in &mut ancestors {
                        *dotted = format!("{dotted}.{name}");
                    }
                    ancestors.push((node, name.clone()));
                    for (ancestor, dotted) in ancestors.iter().filter(|_| known.is_none()) {
                        self.nodes[*ancestor].named.push((dotted.clone(), child));
                    }
                }
                Step::Index(index) => {
                    ancestors.clear();
                    if known.is_none() {
                        self.nodes[node].indexed.push((*index, child));
                    }
                }
            }
            node = child;
        }
        if find(&self.paths, path).is_none() {
            self.paths.push((path.clone(), node));
        }
        node
    }

    fn new_node(&mut self) -> Node {
        self.nodes.push(Children::default());
        self.nodes.len() - 1
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub fn member(&self, parent: Node, name: &[u8]) -> Node {
        let mut named = self.nodes[parent].named.iter();
        // Most names are told apart by their ends, without a call to compare them whole.
        let is_same = |other: &[u8]| {
            other.last() == name.last() && other.first() == name.first() && other == name
        };
        named
            .find(|(candidate, _)| is_same(candidate.as_bytes()))
            .map_or(UNWANTED, |&(_, node)| node)
    }

    #[inline]
    pub fn element(&self, parent: Node, index: usize) -> Node {
        find(&self.nodes[parent].indexed, &index).unwrap_or(UNWANTED)
    }

    pub fn members(&self, parent: Node) -> &[(String, Node)] {
        &self.nodes[parent].named
    }

    pub fn elements(&self, parent: Node) -> &[(usize, Node)] {
        &self.nodes[parent].indexed
    }

    /// Whether a field ends here, rather than only passing through.
    pub fn is_asked_for(&self, node: Node) -> bool {
        self.paths.iter().any(|&(_, end)| end == node)
    }

    /// Whether fields go by position, so that an array is one record and not a batch of them.
    pub fn is_positional(&self) -> bool {
        !self.nodes[ROOT].indexed.is_empty()
    }

    pub fn paths(&self) -> &[(Path, Node)] {
        &self.paths
    }

    pub fn key(&self) -> Option<Node> {
        self.key
    }

    pub fn headers(&self) -> &[(String, Node)] {
        &self.headers
    }
}

fn find<K: PartialEq>(edges: &[(K, Node)], wanted: &K) -> Option<Node> {
    let (_, node) = edges.iter().find(|(key, _)| key == wanted)?;
    Some(*node)
}
