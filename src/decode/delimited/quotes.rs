//! Rows whose quotes don't follow RFC 4180: `\"` in web logs, and a lone `"` in a TSV.

use super::row::Row;
use crate::decode::Reason;

/// Fewer lines than this look like rows by chance too often to be worth a warning.
const FEWEST_JOINED_LINES: usize = 3;

/// What a double quote at the start of a cell means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quoting {
    /// Nothing: it is an ordinary character.
    Never,
    /// It opens a quoted cell.
    Always,
    /// It opens a quoted cell, unless that would spoil rows that are whole without it.
    WhereItFits,
}

/// A quote that may have been meant as an ordinary character.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StrayQuote {
    /// Where its row begins in the block.
    pub offset: usize,
    /// How many lines it made into one row, or `None` if it was read as an ordinary character.
    pub joined_lines: Option<usize>,
}

impl Row {
    /// Splits a row that has a quote.
    pub(super) fn split_with_quotes(
        &mut self,
        bytes: &[u8],
        start: usize,
    ) -> Result<usize, (usize, Reason)> {
        if start < self.plain_until {
            return Ok(self.split_plain(bytes, start));
        }
        match self.split_quoted(bytes, start, false) {
            Ok(end) if !self.marks.backslash && !self.marks.line_end => Ok(end),
            standard => self.reconsider(bytes, start, standard),
        }
    }

    /// Tries the other readings of a row whose `standard` reading failed or looks odd.
    #[cold]
    fn reconsider(
        &mut self,
        bytes: &[u8],
        start: usize,
        standard: Result<usize, (usize, Reason)>,
    ) -> Result<usize, (usize, Reason)> {
        let length = memchr::memchr2(b'\n', b'\r', &bytes[start..]);
        let line = &bytes[..length.map_or(bytes.len(), |length| start + length)];
        let is_one_row = |end| end == line.len() || self.rows_within(&bytes[start..end]).is_none();
        if standard.is_ok_and(is_one_row) && self.is_whole() && !self.marks.bare_quote {
            return standard;
        }
        if self.marks.backslash && self.split_quoted(line, start, true).is_ok() && self.is_whole() {
            return Ok(line.len());
        }
        let (Ok(end) | Err((end, _))) = standard;
        let joined_lines = match standard {
            Ok(_) => self.rows_within(&bytes[start..end]),
            Err(_) => None,
        };
        if self.quoting == Quoting::WhereItFits && (standard.is_err() || joined_lines.is_some()) {
            self.split_plain(bytes, start);
            if self.is_whole() {
                // The lines in between aren't tried again, which would take quadratic time.
                self.plain_until = memchr::memrchr2(b'\n', b'\r', &bytes[..end]).unwrap_or(0);
                self.note_stray_quote(start, None);
                return Ok(line.len());
            }
        } else if joined_lines >= Some(FEWEST_JOINED_LINES) {
            self.note_stray_quote(start, joined_lines);
        }
        self.split_quoted(bytes, start, false)
    }

    /// The number of lines in `text`, if there are several and most would be rows by themselves.
    fn rows_within(&self, text: &[u8]) -> Option<usize> {
        let lines = text.split(|byte| matches!(byte, b'\n' | b'\r'));
        let mut widths = (lines.filter(|line| !line.is_empty()))
            .map(|line| 1 + memchr::memchr_iter(self.delimiter, line).count());
        let first = widths
            .next()
            .filter(|first| *first > 1 && self.widths.contains(first))?;
        let (others, alike) = widths.fold((0, 0), |(others, alike), width| {
            (others + 1, alike + usize::from(width == first))
        });
        (alike * 4 > others * 3).then_some(others + 1)
    }

    fn is_whole(&self) -> bool {
        self.widths.contains(&self.count)
    }

    fn note_stray_quote(&mut self, offset: usize, joined_lines: Option<usize>) {
        self.stray_quote.get_or_insert(StrayQuote {
            offset,
            joined_lines,
        });
    }
}
