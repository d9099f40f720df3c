//! Arrays of which every element matters: for `input.unnest`, `[*]` and `[name=value]`.
//!
//! A parser that meets one calls [`Array::begin`], and then [`Array::read`] for each element. The
//! cells of a [`List`]'s element are then moved to a row, to be loaded again one row at a time. A
//! value that is no array is read as an array of one.

use std::ops::Range;

use super::selection::{Node, Scope, ScopeId, Selection, UNWANTED};
use super::values::{Cell, Span, Values};
use super::{MAX_ELEMENTS, Reason, passage};

/// One more than the parts that a time can have.
const MAX_PARTS: usize = 8;
/// Bounds the memory of one message's rows, however many fields are read from each element.
const MAX_CELLS: usize = 2_000_000;
/// After a message that needed more cells than this for one list, their memory is given back.
const KEPT_CELLS: usize = 1 << 16;

/// What is wanted of the elements of one array.
#[derive(Default)]
pub struct Array {
    pub lists: Vec<List>,
    pub selectors: Vec<Selector>,
    /// Receives each element for a moment, to have the selectors' fields looked at.
    pub probe: Node,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct List {
    pub kind: ListKind,
    /// Receives the range of the array's rows.
    pub rows: Node,
    /// The root of `scope`.
    pub element: Node,
    pub scope: ScopeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListKind {
    /// `input.unnest`
    Records,
    /// `[*]`
    Set,
    /// The numbers of a time.
    Parts,
}

/// `[name=value]`
pub struct Selector {
    /// Below the array's probe.
    pub field: Node,
    pub value: String,
    pub element: Node,
    /// Receives [`EXACT`] or [`IN_OTHER_CASE`] along with the element.
    pub found: Node,
}

const EXACT: Cell = Cell::Container;
const IN_OTHER_CASE: Cell = Cell::Null;

/// A parser at the start of an element. Each call reads from there, and ends after the element.
pub trait Element {
    type Error;

    /// With the text that borrowed cells point into.
    fn values(&mut self) -> (&mut Values, &str);

    fn read(&mut self, node: Node) -> Result<(), Self::Error>;

    /// Skips an element that could not be read, if its end can be found.
    fn skip(&mut self, error: Self::Error) -> Result<Reason, Self::Error>;
}

impl Array {
    /// Every node that [`Self::read`] may have an element read into.
    pub fn targets(&self) -> impl Iterator<Item = Node> {
        let lists = self.lists.iter().map(|list| list.element);
        let selected = self.selectors.iter().map(|selector| selector.element);
        (lists.chain(selected).chain([self.probe])).filter(|node| *node != UNWANTED)
    }

    pub fn begin(&self, selection: &Selection, values: &mut Values) {
        for list in &self.lists {
            list.begin(values);
        }
        for selector in &self.selectors {
            values.set(selector.found, Cell::Absent);
            values.clear_cells(selection.cells(selector.element));
        }
    }

    /// `indexed` is the node that wants this element for its position, or [`UNWANTED`].
    pub fn read<E: Element>(
        &self,
        selection: &Selection,
        indexed: Node,
        element: &mut E,
    ) -> Result<(), E::Error> {
        let mut is_read = false;
        for list in &self.lists {
            let outcome = match element.read(list.element) {
                Err(error) if list.kind == ListKind::Records => Err(element.skip(error)?),
                other => Ok(other?),
            };
            let (values, input) = element.values();
            list.finish_element(outcome, selection, values, input);
            is_read = true;
        }
        let values = element.values().0;
        if (self.selectors.iter()).any(|selector| values.get(selector.found) != EXACT) {
            let selected = self.select(selection, element);
            element.values().0.clear_cells(selection.cells(self.probe));
            selected?;
            is_read = true;
        }
        match is_read && indexed == UNWANTED {
            true => Ok(()),
            false => element.read(indexed),
        }
    }

    fn select<E: Element>(&self, selection: &Selection, element: &mut E) -> Result<(), E::Error> {
        element.read(self.probe)?;
        for selector in &self.selectors {
            let (values, input) = element.values();
            let cell = values.as_text(values.get(selector.field));
            let text = values.text(cell, input);
            let found = match values.get(selector.found) {
                _ if cell == Cell::Absent || cell == Cell::Container => continue,
                Cell::Absent | IN_OTHER_CASE if text == selector.value => EXACT,
                Cell::Absent if is_same_ignoring_case(text, &selector.value) => IN_OTHER_CASE,
                _ => continue,
            };
            values.set(selector.found, found);
            values.clear_cells(selection.cells(selector.element));
            element.read(selector.element)?;
        }
        Ok(())
    }
}

fn is_same_ignoring_case(text: &str, other: &str) -> bool {
    match other.is_ascii() {
        true => text.eq_ignore_ascii_case(other),
        false => text.to_lowercase() == other.to_lowercase(),
    }
}

impl List {
    pub fn begin(&self, values: &mut Values) {
        let next = values.rows.lists[self.scope].faults.len();
        values.set(self.rows, Cell::Rows(Span::new(next, next)));
    }

    /// Moves the element's cells to a new row.
    pub fn finish_element(
        &self,
        outcome: Result<(), Reason>,
        selection: &Selection,
        values: &mut Values,
        input: &str,
    ) {
        let outcome = outcome.and_then(|()| passage::finish(self.scope, selection, values, input));
        let range = self.range(values).unwrap_or_default();
        let (cells, rows) = values.cells_and_rows();
        rows.is_used = true;
        if self.kind != ListKind::Parts {
            rows.elements += 1;
            rows.cells += rows.lists[self.scope].nodes.len();
        }
        let is_kept = match self.kind {
            ListKind::Parts => range.len() < MAX_PARTS,
            _ => !rows.is_over_limit(),
        };
        let list = &mut rows.lists[self.scope];
        for &node in &list.nodes {
            let cell = std::mem::replace(&mut cells[node], Cell::Absent);
            list.cells.extend(is_kept.then_some(cell));
            let seen = &mut rows.seen[node];
            if self.kind == ListKind::Set
                && cell != Cell::Absent
                && matches!(seen, Cell::Absent | Cell::Container)
            {
                *seen = cell;
            }
        }
        if is_kept {
            list.faults.push(outcome.err());
            cells[self.rows] = Cell::Rows(Span::new(range.start, list.faults.len()));
        }
    }

    /// The rows of the array, if the record has it.
    #[inline]
    pub fn range(&self, values: &Values) -> Option<Range<usize>> {
        match values.get(self.rows) {
            Cell::Rows(span) => Some(span.range()),
            _ => None,
        }
    }

    /// Puts a row back into the element's cells. It fails if that element could not be read.
    #[inline]
    pub fn load(&self, row: usize, values: &mut Values) -> Result<(), Reason> {
        let (cells, rows) = values.cells_and_rows();
        let list = &rows.lists[self.scope];
        for (&node, &cell) in list.nodes.iter().zip(&list.cells[row * list.nodes.len()..]) {
            cells[node] = cell;
        }
        list.faults[row].map_or(Ok(()), Err)
    }

    /// Empties the element's cells.
    pub fn unload(&self, values: &mut Values) {
        let (cells, rows) = values.cells_and_rows();
        for &node in &rows.lists[self.scope].nodes {
            cells[node] = Cell::Absent;
        }
    }
}

/// The elements of one message's lists.
#[derive(Default)]
pub struct Rows {
    /// By scope.
    lists: Vec<ListRows>,
    elements: usize,
    cells: usize,
    is_used: bool,
    /// By node: a cell that some element of a set has had there, in any message so far. Only its
    /// kind means anything.
    seen: Vec<Cell>,
}

#[derive(Default)]
struct ListRows {
    nodes: Vec<Node>,
    /// Row after row, each with a cell for each of the nodes.
    cells: Vec<Cell>,
    faults: Vec<Option<Reason>>,
}

impl Rows {
    pub fn new(selection: &Selection) -> Self {
        let list = |scope: &Scope| ListRows {
            nodes: selection.cells(scope.root).to_vec(),
            ..ListRows::default()
        };
        Self {
            lists: selection.scopes().iter().map(list).collect(),
            seen: vec![Cell::Absent; selection.node_count()],
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        if self.is_used {
            self.clear_lists();
        }
    }

    fn clear_lists(&mut self) {
        for list in &mut self.lists {
            list.cells.clear();
            list.cells.shrink_to(KEPT_CELLS);
            list.faults.clear();
        }
        (self.elements, self.cells, self.is_used) = (0, 0, false);
    }

    /// If so, some rows were not kept.
    #[inline]
    pub fn is_over_limit(&self) -> bool {
        self.elements > MAX_ELEMENTS || self.cells > MAX_CELLS
    }

    pub fn seen(&self, node: Node) -> Cell {
        self.seen[node]
    }
}
