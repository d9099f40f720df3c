//! The first rows of a file, as one delimiter splits them.

use std::ops::Range;

use crate::decode::{self, Quoting};

/// The header must be among this many rows.
pub const ROWS_SEARCHED: usize = 100;

pub struct Row {
    pub cells: Vec<String>,
    /// Its bytes in the file, with the line end.
    pub range: Range<usize>,
}

pub struct Reading {
    pub delimiter: u8,
    pub quoting: Quoting,
    pub rows: Vec<Row>,
    /// The commonest number of cells above one, and how many rows have it.
    pub width: usize,
    pub agreeing: usize,
}

impl Reading {
    pub fn new(sample: &[u8], delimiter: u8, quoting: Quoting) -> Self {
        let rows = decode::split_rows(sample, delimiter, quoting, ROWS_SEARCHED).into_iter();
        let rows: Vec<_> = rows.map(|(cells, range)| Row { cells, range }).collect();
        let widths = || {
            let all = rows.iter().map(|row| row.cells.len());
            all.filter(|width| *width > 1)
        };
        let agreement = |width| (widths().filter(|other| *other == width).count(), width);
        let (agreeing, width) = widths().map(agreement).max().unwrap_or_default();
        Self {
            delimiter,
            quoting,
            rows,
            width,
            agreeing,
        }
    }

    /// Whether most rows have the same number of cells, and more than one.
    pub fn is_regular(&self) -> bool {
        self.agreeing * 2 > self.rows.len()
    }

    /// Spaces inside cells, as in dates, can be as regular as the true delimiter.
    pub fn is_likely(&self) -> bool {
        self.delimiter != b' ' && self.is_regular()
    }

    /// The first row that fills most of the table's width, which a title does not.
    pub fn likeliest_header(&self) -> Option<&Row> {
        self.rows.iter().find(|row| {
            let named = row.cells.iter().filter(|cell| !cell.is_empty()).count();
            named * 2 > self.width
        })
    }

    /// Whether the first row has only words, above a column that otherwise has only numbers.
    pub fn seems_to_have_header(&self) -> bool {
        let is_number = |cell: &String| cell.starts_with(|c: char| c.is_ascii_digit());
        let [first, others @ ..] = &self.rows[..] else {
            return false;
        };
        let is_numeric = |column: usize| {
            first.cells[column].contains(char::is_alphabetic)
                && (others.iter()).all(|row| row.cells.get(column).is_some_and(is_number))
        };
        others.len() > 1
            && !first.cells.iter().any(is_number)
            && (0..first.cells.len()).any(is_numeric)
    }
}

impl Row {
    pub fn reads_like_names(&self) -> bool {
        let is_name = |cell: &&String| {
            cell.starts_with(|c: char| c.is_alphabetic() || "#_@$".contains(c))
                && !cell.contains(['=', '"'])
                && !cell.contains("://")
        };
        let cells = || self.cells.iter().filter(|cell| !cell.is_empty());
        // A wide table may have a few years or ranges among its names.
        cells().filter(is_name).count() * 10 >= cells().count() * 9
    }

    /// Its cells as the names of columns; for a comment, also without the `#`.
    pub fn as_headers(&self) -> impl Iterator<Item = Vec<String>> {
        let uncommented = self.cells[0].strip_prefix('#').map(|first| {
            let first = Some(first.trim_start().to_owned()).filter(|name| !name.is_empty());
            first.into_iter().chain(self.cells[1..].to_vec()).collect()
        });
        [self.cells.clone()].into_iter().chain(uncommented)
    }
}
