//! The general JSON parser. It checks everything and keeps what is selected.

use super::elements::{ArrayState, JsonElement};
use super::scan::{Fault, number_end, skip_space, string_end, unescape, word_end};
use crate::decode::arrays::Array;
use crate::decode::selection::{Node, Selection, UNWANTED};
use crate::decode::values::{Cell, Span, Values};
use crate::decode::{MAX_DEPTH, Reason};

/// A value, other than an object, in a record. What lies between the holes is the record's shape.
#[derive(Clone, Copy)]
pub struct Hole {
    pub start: usize,
    pub end: usize,
    pub node: Node,
    pub depth: usize,
}

/// Records with more values than this have no shape worth learning.
pub const MAX_HOLES: usize = 512;

pub struct Parser<'a> {
    pub text: &'a str,
    pub selection: &'a Selection,
    pub values: &'a mut Values,
    /// Receives at most one more than [`MAX_HOLES`].
    pub holes: Option<&'a mut Vec<Hole>>,
    /// With the text and its padding. Without it, elements are read with no shapes and a bad one
    /// is not skipped.
    pub arrays: Option<(&'a mut ArrayState, &'a [u8])>,
    /// Where the values' own buffer has this text, if it is not the record's input.
    pub copy_at: Option<usize>,
}

impl Parser<'_> {
    /// Reads the value that begins at `at`, inside `depth` containers, and gives its end.
    pub fn value(&mut self, at: usize, node: Node, depth: usize) -> Result<usize, Fault> {
        let bytes = self.text.as_bytes();
        let copy_at = self.copy_at;
        let spelled = |end| (end, cell(copy_at, at, end));
        let (end, found) = match bytes.get(at) {
            Some(b'"') => self.string(at + 1, node)?,
            Some(b'{' | b'[') if depth >= MAX_DEPTH => {
                let reason = Reason::TooDeep;
                return Err(Fault { at, reason });
            }
            Some(b'{') => return self.object(at + 1, node, depth + 1),
            Some(b'[') => {
                // Arrays vary in length, so each is one hole.
                let holes = self.holes.take();
                let end = self.array(at + 1, node, depth + 1);
                self.holes = holes;
                (end?, Cell::Container)
            }
            Some(b't') => spelled(word_end(bytes, at, b"true")?),
            Some(b'f') => spelled(word_end(bytes, at, b"false")?),
            Some(b'n') => (word_end(bytes, at, b"null")?, Cell::Null),
            _ => spelled(number_end(bytes, at)?),
        };
        self.values.set(node, found);
        self.note_hole(at, end, node, depth);
        Ok(end)
    }

    #[inline]
    fn note_hole(&mut self, start: usize, end: usize, node: Node, depth: usize) {
        if let Some(holes) = &mut self.holes
            && holes.len() <= MAX_HOLES
        {
            holes.push(Hole {
                start,
                end,
                node,
                depth,
            });
        }
    }

    #[inline(always)]
    fn string(&mut self, start: usize, node: Node) -> Result<(usize, Cell), Fault> {
        let (end, has_escapes) = string_end(self.text.as_bytes(), start)?;
        let found = if has_escapes && node != UNWANTED {
            let content = &self.text[start..end];
            self.values.write(|out| unescape(content, out))
        } else {
            cell(self.copy_at, start, end)
        };
        Ok((end + 1, found))
    }

    fn object(&mut self, start: usize, node: Node, depth: usize) -> Result<usize, Fault> {
        let array = self.selection.array(node);
        // An object that is itself asked for has to be seen on the fast path too, so it is a hole.
        if self.holes.is_some() && (self.selection.is_asked_for(node) || array.is_some()) {
            let holes = self.holes.take();
            let end = self.object(start, node, depth);
            self.holes = holes;
            self.note_hole(start - 1, end?, node, depth - 1);
            return end;
        }
        self.values.set(node, Cell::Container);
        if let Some(array) = array {
            array.begin(self.selection, self.values);
            let end = self.element(array, start - 1, UNWANTED, depth - 1)?;
            if self.selection.members(node).is_empty() {
                return Ok(end);
            }
        }
        self.members(start, node, depth)
    }

    /// Reads what follows the opening brace of an object.
    pub fn members(&mut self, start: usize, node: Node, depth: usize) -> Result<usize, Fault> {
        let bytes = self.text.as_bytes();
        let mut at = skip_space(bytes, start);
        if bytes.get(at) == Some(&b'}') {
            return Ok(at + 1);
        }
        loop {
            let (name_end, child) = self.name(expect(bytes, at, b'"')?, node)?;
            at = expect(bytes, skip_space(bytes, name_end), b':')?;
            at = skip_space(bytes, self.value(skip_space(bytes, at), child, depth)?);
            if bytes.get(at) == Some(&b'}') {
                return Ok(at + 1);
            }
            at = skip_space(bytes, expect(bytes, at, b',')?);
        }
    }

    #[inline(always)]
    fn name(&mut self, start: usize, parent: Node) -> Result<(usize, Node), Fault> {
        let (end, name) = self.string(start, parent)?;
        let name = self.values.text(name, self.text);
        Ok((end, self.selection.member(parent, name.as_bytes())))
    }

    fn array(&mut self, start: usize, node: Node, depth: usize) -> Result<usize, Fault> {
        let bytes = self.text.as_bytes();
        let array = self.selection.array(node);
        array.inspect(|array| array.begin(self.selection, self.values));
        let mut at = skip_space(bytes, start);
        if bytes.get(at) == Some(&b']') {
            return Ok(at + 1);
        }
        let mut index = 0;
        loop {
            let child = self.selection.element(node, index);
            let end = match array {
                Some(array) => self.element(array, at, child, depth)?,
                None => self.value(at, child, depth)?,
            };
            at = skip_space(bytes, end);
            if bytes.get(at) == Some(&b']') {
                return Ok(at + 1);
            }
            at = skip_space(bytes, expect(bytes, at, b',')?);
            index += 1;
        }
    }

    #[inline(never)]
    fn element(
        &mut self,
        array: &Array,
        start: usize,
        indexed: Node,
        depth: usize,
    ) -> Result<usize, Fault> {
        let selection = self.selection;
        let mut element = JsonElement {
            parser: self,
            start,
            depth,
            end: start,
        };
        array.read(selection, indexed, &mut element)?;
        Ok(element.end)
    }
}

#[inline(always)]
fn cell(copy_at: Option<usize>, start: usize, end: usize) -> Cell {
    match copy_at {
        Some(at) if start < end => Cell::Written(Span::new(at + start, at + end)),
        _ => Cell::borrowed(start, end),
    }
}

#[inline(always)]
fn expect(bytes: &[u8], at: usize, byte: u8) -> Result<usize, Fault> {
    if bytes.get(at) == Some(&byte) {
        Ok(at + 1)
    } else {
        Err(Fault::at(bytes, at))
    }
}
