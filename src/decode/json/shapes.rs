//! The fast path for JSON.
//!
//! A producer writes the same keys in the same order over and over. Once the general parser has
//! passed a record, all between its values is known to be well-formed, and so is which field each
//! value is. A later record is read by comparing those stretches byte for byte and checking only
//! the values. The shapes seen form a tree, so optional fields and mixed types of event stay fast.
//! A record that fits no shape goes to the general parser, which alone decides what is invalid.

use super::parser::{Hole, MAX_HOLES, Parser};
use super::scan::{digits_end, plain_text_end};
use crate::decode::selection::{Node, UNWANTED};
use crate::decode::simd::{Lanes, WIDTH};
use crate::decode::values::Cell;

const STRETCH: usize = 2 * WIDTH;
const MAX_STEPS: usize = 8192;
const MAX_ALTERNATIVES: usize = 12;
/// Once the tree has no room for a shape, this many records go by before it is begun afresh.
const MISSES_BEFORE_RESET: u32 = 50_000;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Then {
    Value {
        node: Node,
        depth: u8,
    },
    /// The stretch is longer than one step holds.
    More,
    End,
}

struct Step {
    bytes: [[u8; WIDTH]; 2],
    /// Has a bit for each byte beyond `length`.
    ignored: u32,
    length: u8,
    then: Then,
    next: u32,
    /// To try if the bytes differ.
    alternative: u32,
}

impl Step {
    fn stretch(&self) -> &[u8] {
        &self.bytes.as_flattened()[..self.length.into()]
    }

    #[inline(always)]
    fn matches(&self, rest: &[u8]) -> bool {
        let same = |half: usize, chunk| Lanes::new(&self.bytes[half]).same(Lanes::new(chunk));
        match rest.as_chunks().0 {
            [low, high, ..] => same(0, low) | same(1, high) << WIDTH | self.ignored == u32::MAX,
            _ => rest.starts_with(self.stretch()),
        }
    }
}

#[derive(Default)]
pub struct Shapes {
    /// The first is the root: it matches nothing, and only its `next` counts.
    steps: Vec<Step>,
    misses_while_full: u32,
}

impl Shapes {
    /// The end of the record at `at`, if it is well-formed and has a known shape.
    #[inline]
    pub fn read(&self, parser: &mut Parser, mut at: usize) -> Option<usize> {
        let bytes = parser.text.as_bytes();
        let mut index = self.steps.first()?.next;
        loop {
            let step = self.steps.get(index as usize)?;
            if !step.matches(bytes.get(at..)?) {
                index = step.alternative;
                continue;
            }
            at += usize::from(step.length);
            index = step.next;
            match step.then {
                Then::Value { node, depth } => at = value(parser, at, node, depth)?,
                Then::More => {}
                Then::End => return Some(at),
            }
        }
    }

    /// Called for each record that fit no shape.
    pub fn wants_to_learn(&mut self) -> bool {
        if self.misses_while_full > 0 {
            self.misses_while_full += 1;
        }
        if self.misses_while_full > MISSES_BEFORE_RESET {
            self.steps.clear();
            self.misses_while_full = 0;
        }
        self.misses_while_full == 0
    }

    /// Adds the shape of the well-formed record that begins at `at` and ends with `bytes`.
    pub fn learn(&mut self, bytes: &[u8], mut at: usize, holes: &[Hole]) {
        if self.steps.is_empty() {
            self.push(b"", Then::More);
        }
        let mut last = Some(0).filter(|_| holes.len() <= MAX_HOLES);
        for hole in holes {
            let (node, depth) = (hole.node, hole.depth as u8);
            let then = Then::Value { node, depth };
            last = last.and_then(|last| self.add_stretch(last, &bytes[at..hole.start], then));
            at = hole.end;
        }
        last = last.and_then(|last| self.add_stretch(last, &bytes[at..], Then::End));
        self.misses_while_full = last.is_none().into();
    }

    fn add_stretch(&mut self, mut last: usize, mut stretch: &[u8], then: Then) -> Option<usize> {
        while stretch.len() > STRETCH {
            last = self.add_step(last, &stretch[..STRETCH], Then::More)?;
            stretch = &stretch[STRETCH..];
        }
        self.add_step(last, stretch, then)
    }

    fn add_step(&mut self, parent: usize, stretch: &[u8], then: Then) -> Option<usize> {
        let (mut previous, mut following) = (None, self.steps[parent].next);
        let mut alternatives = 0;
        while let Some(step) = self.steps.get(following as usize) {
            if step.stretch() == stretch && step.then == then {
                return Some(following as usize);
            }
            // A step must come before any that is its beginning, or it would never be reached.
            if stretch.len() > step.stretch().len() && stretch.starts_with(step.stretch()) {
                break;
            }
            (previous, following) = (Some(following as usize), step.alternative);
            alternatives += 1;
        }
        if alternatives >= MAX_ALTERNATIVES || self.steps.len() >= MAX_STEPS {
            return None;
        }
        let added = self.push(stretch, then);
        self.steps[added].alternative = following;
        match previous {
            Some(previous) => self.steps[previous].alternative = added as u32,
            None => self.steps[parent].next = added as u32,
        }
        Some(added)
    }

    fn push(&mut self, stretch: &[u8], then: Then) -> usize {
        let mut bytes = [[0; WIDTH]; 2];
        bytes.as_flattened_mut()[..stretch.len()].copy_from_slice(stretch);
        self.steps.push(Step {
            bytes,
            ignored: u32::MAX.unbounded_shl(stretch.len() as u32),
            length: stretch.len() as u8,
            then,
            next: NONE,
            alternative: NONE,
        });
        self.steps.len() - 1
    }
}

/// Handles plain strings and whole numbers, and leaves the rest to the parser.
#[inline(always)]
fn value(parser: &mut Parser, at: usize, node: Node, depth: u8) -> Option<usize> {
    let bytes = parser.text.as_bytes();
    match *bytes.get(at)? {
        b'"' => {
            let end = plain_text_end(bytes, at + 1);
            if *bytes.get(end)? == b'"' {
                if node != UNWANTED {
                    parser.values.set(node, Cell::borrowed(at + 1, end));
                }
                return Some(end + 1);
            }
        }
        first @ b'0'..=b'9' => {
            let end = digits_end(bytes, at);
            let has_leading_zero = (first == b'0') & (end > at + 1);
            if matches!(*bytes.get(end)?, b',' | b'}') & !has_leading_zero {
                if node != UNWANTED {
                    parser.values.set(node, Cell::Borrowed(at, end));
                }
                return Some(end);
            }
        }
        _ => {}
    }
    parser.value(at, node, depth.into()).ok()
}
