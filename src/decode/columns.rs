//! Flat records that come column by column, with their values already typed. Nothing is left to
//! parse, and all their text is checked at once.

use super::record::Sink;
use super::selection::ROOT;
use super::values::{Cell, Span};

/// Built one column after the other, each with a value for every row.
#[derive(Default)]
pub struct ColumnsBuilder {
    names: Vec<String>,
    cells: Vec<Cell>,
    text: Vec<u8>,
    /// Pieces of a character in two values would pass the check of the whole text.
    has_split_character: bool,
}

pub struct Columns {
    names: Vec<String>,
    cells: Vec<Cell>,
    text: String,
    rows: usize,
}

impl ColumnsBuilder {
    pub fn begin_column(&mut self, name: &str, rows: usize) {
        self.names.push(name.to_owned());
        self.cells.reserve(rows);
    }

    #[inline]
    pub fn null(&mut self) {
        self.cells.push(Cell::Null);
    }

    #[inline]
    pub fn unsigned(&mut self, number: u64) {
        self.cells.push(Cell::Unsigned(number));
    }

    #[inline]
    pub fn signed(&mut self, number: i64) {
        match u64::try_from(number) {
            Ok(number) => self.unsigned(number),
            Err(_) => self.text(itoa::Buffer::new().format(number).as_bytes()),
        }
    }

    /// Milliseconds since the epoch.
    #[inline]
    pub fn time(&mut self, time: i64) {
        self.cells.push(Cell::Time(time));
    }

    #[inline]
    pub fn text(&mut self, text: &[u8]) {
        let start = self.text.len();
        self.has_split_character |= matches!(text, [0x80..0xc0, ..]);
        self.text.extend_from_slice(text);
        self.cells.push(Cell::borrowed(start, self.text.len()));
    }

    /// `None` if some text isn't UTF-8, or if a column doesn't have that many `rows`.
    pub fn finish(self, rows: usize) -> Option<Columns> {
        let is_whole = self.cells.len() == rows * self.names.len();
        if !is_whole || self.has_split_character || self.text.len() > Span::MAX_END {
            return None;
        }
        Some(Columns {
            names: self.names,
            cells: self.cells,
            text: String::from_utf8(self.text).ok()?,
            rows,
        })
    }
}

impl Columns {
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// A record's position is its row.
    pub(super) fn decode(&self, sink: &mut Sink) {
        let node_of = |name: &String| sink.selection().member(ROOT, name.as_bytes());
        let nodes: Vec<_> = self.names.iter().map(node_of).collect();
        for row in 0..self.rows {
            let (_, values) = sink.begin();
            for (column, &node) in nodes.iter().enumerate() {
                values.set(node, self.cells[column * self.rows + row]);
            }
            sink.accept(row, &self.text);
        }
    }
}
