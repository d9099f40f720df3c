//! Paths that go on into text: JSON in a string, or a line that `input.parse` names a format for.
//!
//! It happens after a record or an element has been read, so it works alike for every format. Text
//! that is neither leaves the fields below it missing.

use super::arrays::ListKind;
use super::lines::LineParser;
use super::selection::{Node, ScopeId, Selection};
use super::values::{Cell, Values};
use super::{Reason, json};

/// How many times text may have been encoded as a JSON string, one within the other.
pub const MAX_ENCODINGS: usize = 3;

/// What the settings say about text, and room to work in.
#[derive(Default)]
pub struct Passages {
    /// `input.missing`
    pub markers: Vec<String>,
    /// `input.parse`
    pub line_parsers: Vec<(Node, LineParser)>,
    /// A stack of the cells as they were before some JSON was read into them.
    saved: Vec<Cell>,
}

/// Completes the cells of a scope that a parser has filled.
#[inline]
pub fn finish(
    scope: ScopeId,
    selection: &Selection,
    values: &mut Values,
    input: &str,
) -> Result<(), Reason> {
    let scope = &selection.scopes()[scope];
    for &node in &scope.passages {
        if values.get(node).has_value() {
            enter(node, selection, values, input)?;
        }
    }
    if !values.passages.markers.is_empty() {
        for &node in selection.cells(scope.root) {
            if values.get(node).has_value() && is_marker(node, values, input) {
                values.set(node, Cell::Null);
            }
        }
    }
    Ok(())
}

fn is_marker(node: Node, values: &mut Values, input: &str) -> bool {
    let cell = values.as_text(values.get(node));
    let text = values.text(cell, input);
    values.passages.markers.iter().any(|marker| marker == text)
}

#[inline(never)]
fn enter(
    node: Node,
    selection: &Selection,
    values: &mut Values,
    input: &str,
) -> Result<(), Reason> {
    let cell = values.get(node);
    if (!values.passages.markers.is_empty() && is_marker(node, values, input))
        || read_line(node, values, input)
        || read_json(node, selection, values, input)?
    {
        return Ok(());
    }
    let lists = selection.array(node).into_iter().flat_map(|x| &x.lists);
    for list in lists.filter(|list| list.kind != ListKind::Parts) {
        list.begin(values);
        values.set(list.element, cell);
        list.finish_element(Ok(()), selection, values, input);
    }
    Ok(())
}

fn read_line(node: Node, values: &mut Values, input: &str) -> bool {
    let parsers = &mut values.passages.line_parsers;
    let Some(at) = parsers.iter().position(|(own, _)| *own == node) else {
        return false;
    };
    let mut parsers = std::mem::take(parsers);
    let parser = &mut parsers[at].1;
    let read = match values.get(node) {
        Cell::Borrowed(span) => parser.read(span.of(input), Some(span.range().start), values),
        cell => values.with_copy(cell, |line, values| parser.read(line, None, values)),
    };
    values.passages.line_parsers = parsers;
    read.is_ok()
}

/// Returns whether the text was an object or an array. The node keeps its text, and so does a cell
/// that was filled from a name with dots.
fn read_json(
    node: Node,
    selection: &Selection,
    values: &mut Values,
    input: &str,
) -> Result<bool, Reason> {
    if !may_be_json(values.text(values.get(node), input)) {
        return Ok(false);
    }
    let (nodes, start) = (selection.cells(node), values.passages.saved.len());
    for &node in nodes {
        let cell = values.get(node);
        values.passages.saved.push(cell);
    }
    let mut outcome = Err(Reason::Undecodable);
    for _ in 0..MAX_ENCODINGS {
        outcome = json::read_embedded(node, selection, values, input);
        if outcome.is_err() || !may_be_json(values.text(values.get(node), input)) {
            break;
        }
    }
    let is_read = outcome.is_ok() && values.get(node) == Cell::Container;
    for (at, &node) in (start..).zip(nodes) {
        let before = values.passages.saved[at];
        if !is_read || before != Cell::Absent {
            values.set(node, before);
        }
    }
    values.passages.saved.truncate(start);
    match outcome {
        Err(Reason::TooDeep) => Err(Reason::TooDeep),
        _ => Ok(is_read),
    }
}

/// Whether `text` begins as an object, an array, or a string that may hold one.
pub fn may_be_json(text: &str) -> bool {
    text.trim_ascii_start().starts_with(['{', '[', '"'])
}
