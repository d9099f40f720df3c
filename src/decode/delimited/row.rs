//! Finds the cells of one row.

use std::ops::RangeInclusive;

use super::quotes::{Quoting, StrayQuote};
use crate::decode::Reason;
use crate::decode::simd::{self, Job, Lanes, WIDE, Wide};
use crate::decode::values::{Cell, Values};

const CHUNK: usize = 2 * WIDE;

pub struct Row {
    pub delimiter: u8,
    pub quoting: Quoting,
    /// The numbers of cells that a whole row may have.
    pub widths: RangeInclusive<usize>,
    /// How many cells' bounds are needed; the rest are only counted.
    kept: usize,
    /// Cell `i` lies at `bounds[i]..bounds[i + 1] - 1`. Entries beyond the row's are stale.
    bounds: Vec<usize>,
    pub count: usize,
    has_quotes: bool,
    /// Whether this row escapes quotes as `\"`.
    has_escapes: bool,
    pub marks: Marks,
    /// In the current block, the rows before this position have no quoted cells.
    pub plain_until: usize,
    /// The first in the current block.
    pub stray_quote: Option<StrayQuote>,
}

/// Signs, seen while splitting a row, that its quotes may mean something else.
#[derive(Default)]
pub struct Marks {
    /// A backslash comes before a quote.
    pub backslash: bool,
    /// A quoted cell holds a line end.
    pub line_end: bool,
    /// A cell that isn't quoted ends in a quote.
    pub bare_quote: bool,
}

impl Row {
    pub fn new(
        delimiter: u8,
        quoting: Quoting,
        widths: RangeInclusive<usize>,
        kept: usize,
    ) -> Self {
        Self {
            delimiter,
            quoting,
            widths,
            kept,
            bounds: vec![0],
            count: 0,
            has_quotes: false,
            has_escapes: false,
            marks: Marks::default(),
            plain_until: 0,
            stray_quote: None,
        }
    }

    pub fn begin_block(&mut self) {
        (self.plain_until, self.stray_quote) = (0, None);
    }

    /// The end of the row that begins at `start`, or where and why it is malformed.
    #[inline(always)]
    pub fn split(&mut self, bytes: &[u8], start: usize) -> Result<usize, (usize, Reason)> {
        let stop = match self.quoting {
            Quoting::Never => b'\n',
            _ => b'"',
        };
        let end = self.split_until(stop, bytes, start);
        if bytes.get(end) == Some(&b'"') {
            return self.split_with_quotes(bytes, start);
        }
        Ok(end)
    }

    /// Splits one line, taking quotes as ordinary characters.
    pub fn split_plain(&mut self, bytes: &[u8], start: usize) -> usize {
        self.split_until(b'\n', bytes, start)
    }

    #[inline(always)]
    fn split_until(&mut self, stop: u8, bytes: &[u8], start: usize) -> usize {
        self.begin(start, false);
        let row = self;
        let end = simd::run(&mut Splitting { row, bytes, stop }, start);
        row.end_cell(end);
        end
    }

    pub fn split_quoted(
        &mut self,
        bytes: &[u8],
        mut at: usize,
        has_escapes: bool,
    ) -> Result<usize, (usize, Reason)> {
        self.begin(at, true);
        (self.has_escapes, self.marks) = (has_escapes, Marks::default());
        let delimiter = self.delimiter;
        let skip_padding = |mut at: usize| {
            while matches!(bytes.get(at), Some(&x @ (b' ' | b'\t')) if x != delimiter) {
                at += 1;
            }
            at
        };
        loop {
            at = skip_padding(at);
            if bytes.get(at) == Some(&b'"') {
                while bytes.get(at) == Some(&b'"') {
                    at = self.closing_quote(bytes, at)? + 1;
                }
                at = skip_padding(at);
            } else {
                let is_end = |x: Lanes| x.equal(delimiter) | x.equal(b'\n') | x.equal(b'\r');
                at = simd::find(bytes, at, is_end);
                self.marks.bare_quote |= bytes[..at].ends_with(b"\"");
            }
            self.end_cell(at);
            match bytes.get(at) {
                None | Some(b'\n' | b'\r') => return Ok(at),
                Some(&byte) if byte == delimiter => at += 1,
                Some(_) => return Err((at, Reason::Undecodable)),
            }
        }
    }

    /// The position of the quote that closes the one at `at`.
    #[inline(always)]
    fn closing_quote(&mut self, bytes: &[u8], mut at: usize) -> Result<usize, (usize, Reason)> {
        loop {
            let is_mark = |x: Lanes| x.equal(b'"') | x.equal(b'\n') | x.equal(b'\r');
            at = simd::find(bytes, at + 1, is_mark);
            match bytes.get(at) {
                None => return Err((at, Reason::Truncated)),
                Some(b'"') if bytes[at - 1] != b'\\' => return Ok(at),
                Some(b'"') => {
                    self.marks.backslash = true;
                    let backslashes = bytes[..at].iter().rev().take_while(|x| **x == b'\\');
                    if !self.has_escapes || backslashes.count() % 2 == 0 {
                        return Ok(at);
                    }
                }
                Some(_) => self.marks.line_end = true,
            }
        }
    }

    #[inline(always)]
    fn begin(&mut self, start: usize, has_quotes: bool) {
        self.bounds[0] = start;
        self.count = 0;
        self.has_quotes = has_quotes;
    }

    #[inline(always)]
    fn end_cell(&mut self, end: usize) {
        if self.count < self.kept {
            self.room()[0] = end + 1;
        }
        self.count += 1;
    }

    /// Ends a cell at `base` plus the position of each bit.
    #[inline(always)]
    fn end_cells(&mut self, base: usize, mut ends: u64) {
        let count = ends.count_ones() as usize;
        if self.count < self.kept {
            // Eight at a time, needed or not, since their number is hard to predict.
            for eight in self.room().as_chunks_mut::<8>().0 {
                for bound in eight {
                    *bound = base + ends.trailing_zeros() as usize + 1;
                    ends &= ends.wrapping_sub(1);
                }
                if ends == 0 {
                    break;
                }
            }
        }
        self.count += count;
    }

    /// For the ends of as many more cells as one chunk can hold.
    #[inline(always)]
    fn room(&mut self) -> &mut [usize] {
        let range = self.count + 1..self.count + 1 + CHUNK;
        if self.bounds.len() < range.end {
            self.bounds.resize(range.end, 0);
        }
        &mut self.bounds[range]
    }

    pub fn start_of(&self, index: usize) -> usize {
        self.bounds[index]
    }

    #[inline(always)]
    pub fn cell(&self, index: usize, text: &str, values: &mut Values) -> Cell {
        let bytes = text.as_bytes();
        let (start, end) = (self.bounds[index], self.bounds[index + 1] - 1);
        match bytes[start..end] {
            // The tab, the space and the quote all come before `#`.
            [first, ..] if (first >= b'#') & (bytes[end - 1] >= b'#') => Cell::borrowed(start, end),
            _ => self.padded_or_quoted(text, start, end, values),
        }
    }

    fn padded_or_quoted(&self, text: &str, start: usize, end: usize, values: &mut Values) -> Cell {
        let bytes = text.as_bytes();
        let (start, end) = trim(bytes, start, end);
        if !(self.has_quotes && start < end && bytes[start] == b'"') {
            return Cell::borrowed(start, end);
        }
        let (start, end) = trim(bytes, start + 1, end - 1);
        if self.has_escapes {
            return values.write(|out| unescape(&text[start..end], out));
        }
        if simd::find(bytes, start, |x: Lanes| x.equal(b'"')) >= end {
            return Cell::borrowed(start, end);
        }
        values.write(|out| {
            for piece in text[start..end].split("\"\"") {
                out.extend([piece, "\""]);
            }
            out.pop();
        })
    }
}

/// Undoes `\"`, `\\` and `""`.
fn unescape(text: &str, out: &mut String) {
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        let is_escaped =
            |next: &char| matches!((character, next), ('\\' | '"', '"') | ('\\', '\\'));
        out.push(characters.next_if(is_escaped).unwrap_or(character));
    }
}

/// Ends the cells up to the first line end or `stop`, and gives its position.
struct Splitting<'a> {
    row: &'a mut Row,
    bytes: &'a [u8],
    stop: u8,
}

impl Job for Splitting<'_> {
    type Output = usize;

    #[inline(always)]
    fn run<W: Wide>(&mut self, mut at: usize) -> usize {
        let (row, bytes, stop) = (&mut *self.row, self.bytes, self.stop);
        loop {
            let mut last;
            let chunk = match bytes[at..].first_chunk() {
                Some(chunk) => chunk,
                None => {
                    last = [b'\n'; CHUNK];
                    last[..bytes.len() - at].copy_from_slice(&bytes[at..]);
                    &last
                }
            };
            let (mut delimiters, mut stops) = (0_u64, 0_u64);
            for (index, half) in chunk.as_chunks().0.iter().enumerate() {
                let lanes = W::new(half);
                let marks = lanes.equal(b'\n') | lanes.equal(b'\r') | lanes.equal(stop);
                stops |= u64::from(marks) << (index * WIDE);
                delimiters |= u64::from(lanes.equal(row.delimiter)) << (index * WIDE);
            }
            row.end_cells(at, delimiters & stops.wrapping_sub(1) & !stops);
            if stops != 0 {
                return at + stops.trailing_zeros() as usize;
            }
            at += CHUNK;
        }
    }
}

#[inline(always)]
fn trim(bytes: &[u8], mut start: usize, mut end: usize) -> (usize, usize) {
    while start < end && matches!(bytes[start], b' ' | b'\t') {
        start += 1;
    }
    while start < end && matches!(bytes[end - 1], b' ' | b'\t') {
        end -= 1;
    }
    (start, end)
}
