//! The fields that some query needs, as a tree that a parser descends along with the record. Start
//! with [`Selection`].

mod binding;

use super::arrays::{Array, List};
use super::path::{Path, Step};

/// A place in the tree. It also numbers the cell that receives the value found there.
pub type Node = usize;
/// A position in a selection's scopes.
pub type ScopeId = usize;

/// Stands for everything that no query needs. Its children are itself.
pub const UNWANTED: Node = 0;
pub const ROOT: Node = 1;
pub const ROOT_SCOPE: ScopeId = 0;

#[derive(Default)]
struct Branch {
    named: Vec<(String, Node)>,
    indexed: Vec<(usize, Node)>,
    array: Option<Array>,
    parent: Node,
    depth: usize,
    scope: ScopeId,
    /// Itself and its descendants within its scope, parents first.
    cells: Vec<Node>,
    /// Whether a field ends here, rather than only passing through.
    is_asked_for: bool,
    /// Whether reading it adds rows that count toward the limit on elements.
    has_lists: bool,
}

/// The cells that hold one value at a time: those of a message, or of one element of an array.
pub struct Scope {
    pub root: Node,
    /// The nodes that fields pass through, parents first. Text found there is read on into.
    pub passages: Vec<Node>,
}

/// The Kafka message's key, or one of its headers.
pub struct Attachment {
    pub header: Option<String>,
    pub node: Node,
    /// Whether fields go on into it, as opposed to taking it whole.
    pub is_passage: bool,
}

/// Every field is [added](Self::add) before the first record is read, and then it never changes.
pub struct Selection {
    nodes: Vec<Branch>,
    scopes: Vec<Scope>,
    /// Those of `input.unnest`, outermost first, each with the step that leads to its array.
    levels: Vec<(Option<Step>, List)>,
    paths: Vec<(Path, Node)>,
    attachments: Vec<Attachment>,
    /// Nodes whose bytes are wanted as an integer too, each with the node that receives that.
    integers: Vec<(Node, Node)>,
}

impl Selection {
    pub fn new() -> Self {
        let mut selection = Self {
            nodes: vec![Branch::default()],
            scopes: Vec::new(),
            levels: Vec::new(),
            paths: Vec::new(),
            attachments: Vec::new(),
            integers: Vec::new(),
        };
        selection.new_scope(UNWANTED);
        selection.nodes[ROOT].depth = 0;
        selection
    }

    fn new_node(&mut self, parent: Node) -> Node {
        self.push_node(parent, self.nodes[parent].scope)
    }

    /// Returns the scope's root.
    fn new_scope(&mut self, parent: Node) -> Node {
        self.scopes.push(Scope {
            root: self.nodes.len(),
            passages: Vec::new(),
        });
        self.push_node(parent, self.scopes.len() - 1)
    }

    fn push_node(&mut self, parent: Node, scope: ScopeId) -> Node {
        let node = self.nodes.len();
        self.nodes.push(Branch {
            parent,
            depth: self.nodes[parent].depth + 1,
            scope,
            ..Branch::default()
        });
        let mut holder = node;
        while holder != UNWANTED && self.nodes[holder].scope == scope {
            self.nodes[holder].cells.push(node);
            holder = self.nodes[holder].parent;
        }
        node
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

    /// What is wanted of every element at `node`, if anything.
    #[inline]
    pub fn array(&self, node: Node) -> Option<&Array> {
        self.nodes[node].array.as_ref()
    }

    #[inline]
    pub fn is_asked_for(&self, node: Node) -> bool {
        self.nodes[node].is_asked_for
    }

    #[inline]
    pub fn has_lists(&self, node: Node) -> bool {
        self.nodes[node].has_lists
    }

    /// How many steps lead from the root to `node`.
    #[inline]
    pub fn depth(&self, node: Node) -> usize {
        self.nodes[node].depth
    }

    /// `node` and all below it, but for the elements of lists.
    #[inline]
    pub fn cells(&self, node: Node) -> &[Node] {
        &self.nodes[node].cells
    }

    #[inline]
    pub fn scopes(&self) -> &[Scope] {
        &self.scopes
    }

    /// The list at this depth of `input.unnest`.
    #[inline]
    pub fn level(&self, depth: usize) -> Option<List> {
        self.levels.get(depth).map(|(_, list)| *list)
    }

    /// Whether fields go by position, so that an array is one record and not a batch of them.
    pub fn is_positional(&self) -> bool {
        !self.nodes[ROOT].indexed.is_empty() || self.nodes[ROOT].array.is_some()
    }

    /// Each place in a message's value where a field is looked for, as a path from the root.
    pub fn paths(&self) -> &[(Path, Node)] {
        &self.paths
    }

    /// The columns that fields are in, each with its node. `position` finds a column by its name.
    pub fn columns(&self, position: impl Fn(&Path) -> Option<usize>) -> Vec<(usize, Node)> {
        let column = |(path, _): &(Path, Node)| {
            let (column, length) = path.longest_prefix(&position)?;
            let node = path.0[..length].iter().fold(ROOT, |node, step| match step {
                Step::Name(name) => self.member(node, name.as_bytes()),
                Step::Index(index) => self.element(node, *index),
                Step::Each | Step::Where(..) => UNWANTED,
            });
            Some((column, node))
        };
        let mut columns: Vec<_> = self.paths.iter().filter_map(column).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    #[inline]
    pub fn attachments(&self) -> &[Attachment] {
        &self.attachments
    }

    pub fn integers(&self) -> &[(Node, Node)] {
        &self.integers
    }
}

fn find<K: PartialEq>(edges: &[(K, Node)], wanted: &K) -> Option<Node> {
    let (_, node) = edges.iter().find(|(key, _)| key == wanted)?;
    Some(*node)
}
