//! The fast path for JSON.
//!
//! A producer writes the same keys in the same order over and over. Once the general parser has
//! passed a record, all between its values is known to be well-formed, and so is which field each
//! value is. A later record is read by comparing those stretches byte for byte and checking only
//! the values. The shapes seen form a tree, so optional fields and mixed types of event stay fast.
//! A record that fits no shape goes to the general parser, which alone decides what is invalid.

use super::parser::{Hole, MAX_HOLES, Parser};
use crate::decode::selection::{Node, UNWANTED};
use crate::decode::simd::{self, Job, WIDE, Wide};
use crate::decode::values::Cell;

/// How many bytes must follow a record for it to be read here: a stretch, a quote and a value.
pub const PADDING: usize = 2 * WIDE + 1;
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
    /// The stretch, and what followed it in the record that it was learnt from.
    bytes: [u8; WIDE],
    stretch: Prefix,
    /// The stretch with its value and one more byte, as long as nobody needs the value and it has
    /// always been the same. Many of a flow's fields are always zero.
    unchanging: Option<Prefix>,
    then: Then,
    next: u32,
    /// To try if the stretch differs.
    alternative: u32,
}

impl Step {
    fn stretch(&self) -> &[u8] {
        &self.bytes[..self.stretch.length.into()]
    }
}

#[derive(Clone, Copy)]
struct Prefix {
    length: u8,
    /// Has a bit for each byte beyond `length`.
    beyond: u32,
}

impl Prefix {
    fn new(length: usize) -> Self {
        Self {
            length: length as u8,
            beyond: u32::MAX.unbounded_shl(length as u32),
        }
    }

    #[inline(always)]
    fn is_within(self, same: u32) -> bool {
        same | self.beyond == u32::MAX
    }
}

#[derive(Default)]
pub struct Shapes {
    /// The first is the root: it matches nothing, and only its `next` counts.
    steps: Vec<Step>,
    misses_while_full: u32,
}

struct Reading<'a, 'b> {
    steps: &'a mut [Step],
    parser: &'a mut Parser<'b>,
    padded: &'a [u8],
}

impl Job for Reading<'_, '_> {
    type Output = Option<usize>;

    #[inline(always)]
    fn run<W: Wide>(&mut self, mut at: usize) -> Option<usize> {
        let (steps, parser, padded) = (&mut *self.steps, &mut *self.parser, self.padded);
        let mut index = steps.first()?.next;
        loop {
            let step = steps.get_mut(index as usize)?;
            let window: &[u8; PADDING] = padded.get(at..)?.first_chunk()?;
            let same = W::new(window.first_chunk()?).same(W::new(&step.bytes));
            if !step.stretch.is_within(same) {
                index = step.alternative;
                continue;
            }
            index = step.next;
            if let Some(whole) = step.unchanging {
                if whole.is_within(same) {
                    at += usize::from(whole.length) - 1;
                    continue;
                }
                step.unchanging = None;
            }
            let length = usize::from(step.stretch.length).min(WIDE);
            at += length;
            match step.then {
                Then::Value { node, depth } => {
                    at = match simple_value::<W>(window[length..].first_chunk()?) {
                        Some((quotes, length)) => {
                            if node != UNWANTED {
                                let cell = Cell::borrowed(at + quotes, at + length - quotes);
                                parser.values.set(node, cell);
                            }
                            at + length
                        }
                        None => parser.value(at, node, depth.into()).ok()?,
                    };
                }
                Then::More => {}
                Then::End => return Some(at),
            }
        }
    }
}

/// The width of the quotes and the whole length, of a short plain string, a whole number or a word.
#[inline(always)]
fn simple_value<W: Wide>(bytes: &[u8; WIDE + 1]) -> Option<(usize, usize)> {
    let [first, rest @ ..] = bytes;
    let lanes = W::new(rest);
    match first {
        b'"' => {
            let (quotes, others) = (
                lanes.equal(b'"'),
                lanes.equal(b'\\') | lanes.between(0, 0x1f),
            );
            let end = quotes.trailing_zeros();
            (end < others.trailing_zeros()).then_some((1, end as usize + 2))
        }
        b'0'..=b'9' => {
            let more = lanes.between(b'0', b'9').trailing_ones() as usize;
            let has_leading_zero = (*first == b'0') & (more > 0);
            let ends = lanes.equal(b',') | lanes.equal(b'}');
            let is_whole = u64::from(ends) >> more & 1 == 1;
            (is_whole & !has_leading_zero).then_some((0, more + 1))
        }
        b't' if rest.starts_with(b"rue") => Some((0, 4)),
        b'f' if rest.starts_with(b"alse") => Some((0, 5)),
        // Like an empty string, it is all quotes.
        b'n' if rest.starts_with(b"ull") => Some((2, 4)),
        _ => None,
    }
}

impl Shapes {
    /// The end of the record at `at`, if it is well-formed and has a known shape. `padded` is the
    /// parser's text, and then any number of zeros.
    #[inline]
    pub fn read(&mut self, parser: &mut Parser, padded: &[u8], at: usize) -> Option<usize> {
        let steps = &mut self.steps;
        simd::run(
            &mut Reading {
                steps,
                parser,
                padded,
            },
            at,
        )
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
            self.push(b"", b"", Then::More);
        }
        let mut last = Some(0).filter(|_| holes.len() <= MAX_HOLES);
        for hole in holes {
            let (node, depth) = (hole.node, hole.depth as u8);
            let then = Then::Value { node, depth };
            let (stretch, sample) = (&bytes[at..hole.start], &bytes[hole.start..=hole.end]);
            last = last.and_then(|last| self.add_stretch(last, stretch, sample, then));
            at = hole.end;
        }
        last = last.and_then(|last| self.add_stretch(last, &bytes[at..], b"", Then::End));
        self.misses_while_full = last.is_none().into();
    }

    fn add_stretch(
        &mut self,
        mut last: usize,
        mut stretch: &[u8],
        sample: &[u8],
        then: Then,
    ) -> Option<usize> {
        while stretch.len() > WIDE {
            last = self.add_step(last, &stretch[..WIDE], b"", Then::More)?;
            stretch = &stretch[WIDE..];
        }
        self.add_step(last, stretch, sample, then)
    }

    fn add_step(
        &mut self,
        parent: usize,
        stretch: &[u8],
        sample: &[u8],
        then: Then,
    ) -> Option<usize> {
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
        let added = self.push(stretch, sample, then);
        self.steps[added].alternative = following;
        match previous {
            Some(previous) => self.steps[previous].alternative = added as u32,
            None => self.steps[parent].next = added as u32,
        }
        Some(added)
    }

    /// `sample` is the value after the stretch, with the byte after that.
    fn push(&mut self, stretch: &[u8], sample: &[u8], then: Then) -> usize {
        let mut bytes = [0; WIDE];
        for (slot, &byte) in bytes.iter_mut().zip(stretch.iter().chain(sample)) {
            *slot = byte;
        }
        let whole = stretch.len() + sample.len();
        let is_unwanted = matches!(then, Then::Value { node: UNWANTED, .. });
        self.steps.push(Step {
            bytes,
            stretch: Prefix::new(stretch.len()),
            unchanging: (is_unwanted && whole <= WIDE).then(|| Prefix::new(whole)),
            then,
            next: NONE,
            alternative: NONE,
        });
        self.steps.len() - 1
    }
}
