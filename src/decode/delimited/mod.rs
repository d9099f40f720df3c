//! CSV, TSV and other delimited text. Start with [`Delimited`]; `row` finds the cells, and `quotes`
//! decides what a doubtful quote means.

mod quotes;
mod row;

use std::borrow::Cow;
use std::ops::Range;

use super::path::{self, Path, Step};
use super::record::Sink;
use super::selection::{Node, Selection};
use super::text::{self, Recovery, SUBSTITUTE};
use super::values::Values;
use super::{MAX_GATHERED_NAMES, MAX_RECORD_BYTES, Reason};
pub use quotes::{Quoting, StrayQuote};
use row::Row;

#[derive(Clone, Debug)]
pub struct Dialect {
    pub delimiter: u8,
    pub quoting: Quoting,
    /// Empty if columns go by position only.
    pub columns: Vec<String>,
    /// Whether a line that begins with `#` is no row, as in Zeek's and W3C's logs.
    pub has_comments: bool,
}

impl Dialect {
    /// The position of a field: by exact name, or else whatever the case and the padding.
    pub(super) fn position(&self, path: &Path) -> Option<usize> {
        if let [Step::Index(index)] = path.0[..] {
            return (self.columns.is_empty() || index < self.columns.len()).then_some(index);
        }
        self.named(&path.plain()).first().copied()
    }

    /// The positions of all the columns that answer to `name`.
    pub(super) fn named(&self, name: &str) -> Vec<usize> {
        let positions = |is_it: &dyn Fn(&str) -> bool| {
            let all = 0..self.columns.len();
            Vec::from_iter(all.filter(|&index| is_it(&self.columns[index])))
        };
        let (exact, name) = (positions(&|column| column == name), folded(name));
        match exact.is_empty() {
            true => positions(&|column| folded(column) == name),
            false => exact,
        }
    }
}

fn folded(name: &str) -> String {
    name.trim().to_lowercase()
}

/// The cells of the first row of `bytes`, unquoted and trimmed.
pub fn split_row(bytes: &[u8], delimiter: u8) -> Vec<String> {
    let first = split_rows(bytes, delimiter, Quoting::Always, 1).pop();
    first.map(|(cells, _)| cells).unwrap_or_default()
}

/// The cells of up to `limit` rows that aren't blank, and where each lies. Slow.
pub fn split_rows(
    bytes: &[u8],
    delimiter: u8,
    quoting: Quoting,
    limit: usize,
) -> Vec<(Vec<String>, Range<usize>)> {
    let text = text::validate(bytes);
    let mut row = Row::new(delimiter, quoting, 1..=usize::MAX, usize::MAX);
    let (mut rows, mut start, mut values) = (Vec::new(), 0, Values::new(0));
    while start < text.len() && rows.len() < limit {
        let end = (row.split(text.as_bytes(), start))
            .unwrap_or_else(|_| row.split_plain(text.as_bytes(), start));
        let cell = |index| {
            let cell = row.cell(index, &text, &mut values);
            values.text(cell, &text).to_owned()
        };
        let cells: Vec<_> = (0..row.count).map(cell).collect();
        let next = text::line_after(bytes, end);
        if cells.iter().any(|cell| !cell.is_empty()) {
            rows.push((cells, start..next));
        }
        start = next;
    }
    rows
}

pub struct Delimited {
    row: Row,
    wanted: Vec<(usize, Node)>,
    columns: Vec<String>,
    /// A row with fewer cells has been cut off.
    least_cells: usize,
    has_comments: bool,
}

impl Delimited {
    pub fn new(dialect: &Dialect, selection: &Selection) -> Self {
        let wanted = selection.columns(|path| dialect.position(path));
        let last_named = dialect.columns.iter().rposition(|name| !name.is_empty());
        let last_wanted = wanted.iter().map(|&(index, _)| index).max();
        let least_cells = last_named
            .max(last_wanted)
            .map_or(1, |x| x.saturating_add(1));
        let kept = least_cells.max(dialect.columns.len());
        let most_cells = if dialect.columns.is_empty() {
            usize::MAX
        } else {
            kept
        };
        Self {
            row: Row::new(
                dialect.delimiter,
                dialect.quoting,
                least_cells..=most_cells,
                kept,
            ),
            wanted,
            columns: dialect.columns.iter().map(|x| x.trim().into()).collect(),
            least_cells,
            has_comments: dialect.has_comments,
        }
    }

    /// The first in the text that was decoded last.
    pub fn stray_quote(&self) -> Option<StrayQuote> {
        self.row.stray_quote
    }

    pub fn field_names(&self, bytes: &[u8]) -> Vec<String> {
        if !self.columns.is_empty() {
            return self
                .columns
                .iter()
                .take(MAX_GATHERED_NAMES)
                .map(|name| path::join_field("", name))
                .collect();
        }
        let row = &bytes[..text::line_after(bytes, 0)];
        let cells = split_row(row, self.row.delimiter)
            .len()
            .min(MAX_GATHERED_NAMES);
        (0..cells).map(|index| format!("[{index}]")).collect()
    }

    pub fn decode(&mut self, bytes: &[u8], sink: &mut Sink) {
        let text = text::validate(bytes);
        self.decode_text(&text, matches!(text, Cow::Owned(_)), sink);
    }

    /// Damaged text has a [`SUBSTITUTE`] for each byte that wasn't UTF-8.
    pub fn decode_text(&mut self, text: &str, is_damaged: bool, sink: &mut Sink) {
        let bytes = text.as_bytes();
        let mut recovery = Recovery::new(text);
        let mut at = 0;
        self.row.begin_block();
        while let Some(&first) = bytes.get(at) {
            at = match first {
                b'\n' | b'\r' => at + 1,
                b'#' if self.has_comments => text::line_after(bytes, at),
                _ => match self.row.split(bytes, at) {
                    Ok(end) => {
                        self.hand_on(text, at, end, is_damaged, sink);
                        end + 1
                    }
                    Err((fault, reason)) => {
                        sink.reject(at, reason);
                        recovery.next_line(bytes, at, fault)
                    }
                },
            };
        }
    }

    #[inline]
    fn hand_on(&self, text: &str, start: usize, end: usize, is_damaged: bool, sink: &mut Sink) {
        let line = &text.as_bytes()[start..end];
        if self.is_blank(line) {
            return;
        }
        if line.len() > MAX_RECORD_BYTES {
            return sink.reject(start, Reason::TooLarge);
        }
        if self.row.count < self.least_cells {
            return sink.reject(start, Reason::Truncated);
        }
        // A delimiter within an unquoted value has shifted the cells after it.
        if !self.columns.is_empty()
            && self.row.count > self.columns.len()
            && !self.is_blank(&text.as_bytes()[self.row.start_of(self.columns.len())..end])
        {
            return sink.reject(start, Reason::Undecodable);
        }
        let (_, values) = sink.begin();
        let mut may_be_header = !self.columns.is_empty();
        for &(index, node) in &self.wanted {
            let cell = self.row.cell(index, text, values);
            values.set(node, cell);
            may_be_header = may_be_header && self.is_name(index, values.text(cell, text));
            if is_damaged && values.text(cell, text).contains(SUBSTITUTE) {
                return sink.reject(start, Reason::Undecodable);
            }
        }
        if !(may_be_header && self.is_header(text, values)) {
            sink.accept(start, text);
        }
    }

    #[inline]
    fn is_blank(&self, cells: &[u8]) -> bool {
        let is_filler = |&byte: &u8| byte == self.row.delimiter || b" \t\"".contains(&byte);
        cells.iter().all(is_filler)
    }

    #[inline]
    fn is_name(&self, index: usize, cell: &str) -> bool {
        self.columns[index].eq_ignore_ascii_case(cell)
    }

    /// Files that were joined, and batches of logs, repeat their header.
    #[cold]
    fn is_header(&self, text: &str, values: &mut Values) -> bool {
        (0..self.least_cells).all(|index| {
            let cell = self.row.cell(index, text, values);
            self.is_name(
                index,
                values.text(cell, text).trim_start_matches('\u{feff}'),
            )
        })
    }
}
