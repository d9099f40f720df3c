//! Finds the cells of one row.

use crate::decode::Reason;
use crate::decode::simd::{self, Job, Lanes, WIDE, Wide};
use crate::decode::values::{Cell, Values};

const CHUNK: usize = 2 * WIDE;

pub struct Row {
    pub delimiter: u8,
    pub quoted: bool,
    /// How many cells' bounds are needed; the rest are only counted.
    kept: usize,
    /// Cell `i` lies at `bounds[i]..bounds[i + 1] - 1`. Entries beyond the row's are stale.
    bounds: Vec<usize>,
    pub count: usize,
    has_quotes: bool,
}

impl Row {
    pub fn new(delimiter: u8, quoted: bool, kept: usize) -> Self {
        Self {
            delimiter,
            quoted,
            kept,
            bounds: vec![0],
            count: 0,
            has_quotes: false,
        }
    }

    /// The end of the row that begins at `start`, or where and why it is malformed.
    #[inline]
    pub fn split(&mut self, bytes: &[u8], start: usize) -> Result<usize, (usize, Reason)> {
        self.begin(start, false);
        let end = simd::run(&mut Splitting { row: self, bytes }, start);
        if bytes.get(end) == Some(&b'"') {
            return self.split_quoted(bytes, start);
        }
        self.end_cell(end);
        Ok(end)
    }

    fn split_quoted(&mut self, bytes: &[u8], mut at: usize) -> Result<usize, (usize, Reason)> {
        self.begin(at, true);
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
                    at = simd::find(bytes, at + 1, |x: Lanes| x.equal(b'"'));
                    if at == bytes.len() {
                        return Err((at, Reason::Truncated));
                    }
                    at += 1;
                }
                at = skip_padding(at);
            } else {
                let is_end = |x: Lanes| x.equal(delimiter) | x.equal(b'\n') | x.equal(b'\r');
                at = simd::find(bytes, at, is_end);
            }
            self.end_cell(at);
            match bytes.get(at) {
                None | Some(b'\n' | b'\r') => return Ok(at),
                Some(&byte) if byte == delimiter => at += 1,
                Some(_) => return Err((at, Reason::Undecodable)),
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

/// Ends the cells up to the first line end or quote, and gives its position.
struct Splitting<'a> {
    row: &'a mut Row,
    bytes: &'a [u8],
}

impl Job for Splitting<'_> {
    type Output = usize;

    #[inline(always)]
    fn run<W: Wide>(&mut self, mut at: usize) -> usize {
        let (row, bytes) = (&mut *self.row, self.bytes);
        let quote = if row.quoted { b'"' } else { b'\n' };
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
                let marks = lanes.equal(b'\n') | lanes.equal(b'\r') | lanes.equal(quote);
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
