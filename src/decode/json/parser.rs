//! The general JSON parser. It checks everything and keeps what is selected.

use super::scan::{Fault, number_end, skip_space, string_end, unescape, word_end};
use crate::decode::selection::{Node, Selection, UNWANTED};
use crate::decode::values::{Cell, Values};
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
}

impl Parser<'_> {
    /// Reads the value that begins at `at`, inside `depth` containers, and gives its end.
    pub fn value(&mut self, at: usize, node: Node, depth: usize) -> Result<usize, Fault> {
        let bytes = self.text.as_bytes();
        let spelled = |end| (end, Cell::borrowed(at, end));
        let (end, cell) = match bytes.get(at) {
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
        self.values.set(node, cell);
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
        let cell = if has_escapes && node != UNWANTED {
            let content = &self.text[start..end];
            self.values.write(|out| unescape(content, out))
        } else {
            Cell::borrowed(start, end)
        };
        Ok((end + 1, cell))
    }

    fn object(&mut self, start: usize, node: Node, depth: usize) -> Result<usize, Fault> {
        // An object that is itself asked for has to be seen on the fast path too, so it is a hole.
        if self.holes.is_some() && self.selection.is_asked_for(node) {
            let holes = self.holes.take();
            let end = self.object(start, node, depth);
            self.holes = holes;
            self.note_hole(start - 1, end?, node, depth - 1);
            return end;
        }
        self.values.set(node, Cell::Container);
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
        let mut at = skip_space(bytes, start);
        if bytes.get(at) == Some(&b']') {
            return Ok(at + 1);
        }
        let mut index = 0;
        loop {
            let child = self.selection.element(node, index);
            at = skip_space(bytes, self.value(at, child, depth)?);
            if bytes.get(at) == Some(&b']') {
                return Ok(at + 1);
            }
            at = skip_space(bytes, expect(bytes, at, b',')?);
            index += 1;
        }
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
