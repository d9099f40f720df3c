//! Finding where records end, so that threads can decode blocks of them apart.

use memchr::{memchr_iter, memchr2_iter};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// A record on each line.
    Lines,
    /// Lines, except that a quoted cell may hold line ends.
    Rows { delimiter: u8 },
    /// JSON values laid out in any way, or arrays of them.
    Values,
}

/// Follows a block as it grows. A block begins between two records.
pub struct Cutter {
    framing: Framing,
    line_end: u8,
    /// Where the last whole record ends.
    pub end: usize,
    pub records: usize,
    /// Whether the outer array of a JSON file is open.
    pub in_array: bool,
    scanned: usize,
    in_quotes: bool,
    closing_quote: Option<usize>,
    depth: usize,
}

impl Cutter {
    pub fn new(framing: Framing, line_end: u8) -> Self {
        Self {
            framing,
            line_end,
            end: 0,
            records: 0,
            in_array: false,
            scanned: 0,
            in_quotes: false,
            closing_quote: None,
            depth: 0,
        }
    }

    pub fn begin_block(&mut self) {
        *self = Self {
            in_array: self.in_array,
            ..Self::new(self.framing, self.line_end)
        };
    }

    /// Goes on with the record in progress in `more`, which follows all that was seen so far and
    /// takes its place. Returns where the record ends, if it does.
    pub fn skip_record(&mut self, seen: usize, more: &mut [u8]) -> Option<usize> {
        if self.framing != Framing::Values {
            return memchr::memchr(self.line_end, more);
        }
        self.scanned -= seen;
        let wanted = self.records + 1;
        self.values(more, wanted);
        (self.records == wanted).then_some(self.end)
    }

    /// Looks at what is new in `block`, up to the end of record number `wanted`.
    /// An outer JSON array's brackets and commas become spaces.
    pub fn advance(&mut self, block: &mut [u8], wanted: usize) {
        match self.framing {
            Framing::Lines => self.lines(block, wanted),
            Framing::Rows { delimiter } => self.rows(block, delimiter, wanted),
            Framing::Values => self.values(block, wanted),
        }
    }

    fn lines(&mut self, block: &[u8], wanted: usize) {
        let from = std::mem::replace(&mut self.scanned, block.len());
        let line_ends = memchr_iter(self.line_end, &block[from..]);
        // Counting is many times faster than visiting each.
        let found = line_ends.clone().count();
        let taken = found.min(wanted - self.records);
        if let Some(at) = line_ends.rev().nth(found - taken) {
            self.records += taken;
            self.end = from + at + 1;
        }
    }

    fn rows(&mut self, block: &[u8], delimiter: u8, wanted: usize) {
        let from = self.scanned;
        if !self.in_quotes && memchr::memchr(b'"', &block[from..]).is_none() {
            return self.lines(block, wanted);
        }
        self.scanned = block.len();
        for at in memchr2_iter(self.line_end, b'"', &block[from..]).map(|at| from + at) {
            match (block[at], self.in_quotes) {
                (b'"', true) => (self.in_quotes, self.closing_quote) = (false, Some(at)),
                (b'"', false) => {
                    let is_doubled = self.closing_quote.is_some_and(|last| last + 1 == at);
                    self.in_quotes = is_doubled || begins_cell(&block[..at], delimiter);
                }
                (_, true) => {}
                (_, false) => {
                    (self.end, self.records) = (at + 1, self.records + 1);
                    if self.records == wanted {
                        return;
                    }
                }
            }
        }
    }

    fn values(&mut self, block: &mut [u8], wanted: usize) {
        while self.records < wanted && self.scanned < block.len() {
            let byte = &mut block[self.scanned];
            self.scanned += 1;
            match (*byte, self.in_quotes) {
                (b'\\', true) => self.scanned += 1,
                (b'"', _) => self.in_quotes = !self.in_quotes,
                (_, true) => {}
                (b'[', _) if self.depth == 0 && !self.in_array => self.blank(byte, true),
                (b']', _) if self.depth == 0 => self.blank(byte, false),
                (b',', _) if self.depth == 0 => self.blank(byte, self.in_array),
                (b'{' | b'[', _) => self.depth += 1,
                (b'}' | b']', _) => {
                    self.depth = self.depth.saturating_sub(1);
                    if self.depth == 0 {
                        (self.end, self.records) = (self.scanned, self.records + 1);
                    }
                }
                _ => {}
            }
        }
    }

    /// The block may end here too: the next one must not scan what has been changed.
    fn blank(&mut self, byte: &mut u8, in_array: bool) {
        *byte = b' ';
        self.in_array = in_array;
        self.end = self.scanned;
    }
}

fn begins_cell(before: &[u8], delimiter: u8) -> bool {
    let mut bytes = before.iter().rev();
    let previous = bytes.find(|byte| **byte == delimiter || !matches!(byte, b' ' | b'\t'));
    previous.is_none_or(|byte| *byte == delimiter || matches!(byte, b'\n' | b'\r'))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Cuts `text` into blocks of `wanted` records while it arrives `step` bytes at a time.
    fn blocks(framing: Framing, text: &str, wanted: usize, step: usize) -> Vec<String> {
        let mut cutter = Cutter::new(framing, b'\n');
        let (mut rest, mut blocks) = (text.as_bytes().to_vec(), Vec::new());
        let mut filled = 0;
        loop {
            filled = (filled + step).min(rest.len());
            cutter.advance(&mut rest[..filled], wanted);
            if cutter.records == wanted {
                blocks.push(String::from_utf8(rest.drain(..cutter.end).collect()).unwrap());
                filled -= cutter.end;
                cutter.begin_block();
            } else if filled == rest.len() {
                blocks.push(String::from_utf8(rest).unwrap());
                return blocks;
            }
        }
    }

    fn assert_cuts(framing: Framing, text: &str, wanted: usize, expected: &[&str]) {
        for step in 1..=text.len() {
            assert_eq!(blocks(framing, text, wanted, step), expected, "{step}");
        }
    }

    #[test]
    fn lines_are_cut_in_the_same_places_however_they_arrive() {
        let expected = ["a\nb\"\r\n", "c\nd\n", "e\nf"];
        assert_cuts(Framing::Lines, &expected.concat(), 2, &expected);
    }

    #[test]
    fn only_a_quote_that_begins_a_cell_hides_line_ends() {
        let expected = [
            "\"a\n\";b\n",
            "5\" disk;c\n",
            "d; \"e\"\"\n\"\"\"\n",
            "\"\";f\n",
            "",
        ];
        assert_cuts(
            Framing::Rows { delimiter: b';' },
            &expected.concat(),
            1,
            &expected,
        );
    }

    #[test]
    fn arrays_are_cut_between_their_elements() {
        let text = r#"[{"a":"}\"\\"},{"b":[1,{}]}][{}]"#;
        let expected = [r#" {"a":"}\"\\"}"#, r#" {"b":[1,{}]}"#, "  {}", " "];
        assert_cuts(Framing::Values, text, 1, &expected);
    }
}
