//! The selected values of one record, whatever its format.

use std::fmt::{Display, LowerExp};
use std::net::Ipv6Addr;
use std::ops::Range;

use super::Reason;
use super::arrays::Rows;
use super::formatting::{printable, push_display, push_hex, push_ipv4};
use super::number::{self, Decimal, Number};
use super::passage::Passages;
use super::query::{UNTRACKED, UseId};
use super::selection::{Node, Selection, UNWANTED};

/// How much of a value a message to the user shows.
const SHOWN_CHARACTERS: usize = 48;

/// A value. Text is kept as a range, so that buffers can be reused from record to record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cell {
    Absent,
    /// Null or empty.
    Null,
    /// An object or an array.
    Container,
    /// The rows of an array's elements, in the cell that its list keeps for that.
    Rows(Span),
    /// In the input.
    Borrowed(Span),
    /// In [`Values`]' own buffer.
    Written(Span),
    Unsigned(u64),
    /// Milliseconds since the epoch, from a type that states its unit.
    Time(i64),
    /// The same, on the clocks of a zone that the type doesn't name.
    LocalTime(i64),
}

/// A range in one word, so that a [`Cell`] travels in two registers rather than through memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span(u64);

impl Span {
    pub const MAX_END: usize = u32::MAX as usize;

    #[inline(always)]
    pub fn new(start: usize, end: usize) -> Self {
        Self(start as u64 | (end as u64) << 32)
    }

    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        self.0 as u32 as usize..(self.0 >> 32) as usize
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.range().len()
    }

    #[inline(always)]
    pub fn of(self, text: &str) -> &str {
        text.get(self.range()).unwrap_or_default()
    }
}

impl Cell {
    #[inline]
    pub fn borrowed(start: usize, end: usize) -> Self {
        if start == end {
            Self::Null
        } else {
            Self::Borrowed(Span::new(start, end))
        }
    }

    #[inline]
    pub fn has_value(self) -> bool {
        !matches!(
            self,
            Self::Absent | Self::Null | Self::Container | Self::Rows(_)
        )
    }
}

/// A parser [clears](Self::clear) it for each message, and every cell is valid until then.
pub struct Values {
    cells: Vec<Cell>,
    written: String,
    /// Where text is put together from pieces that may lie in `written`.
    spare: String,
    /// The values that the query being evaluated could not use.
    pub misfits: Vec<(UseId, Cell)>,
    /// Whether numbers may be written as in `1.500,75`.
    pub has_decimal_commas: bool,
    pub rows: Rows,
    pub passages: Passages,
    /// See [`Selection::integers`].
    integers: Vec<(Node, Node)>,
}

impl Values {
    pub fn new(nodes: usize) -> Self {
        Self {
            cells: vec![Cell::Absent; nodes],
            written: String::new(),
            spare: String::new(),
            misfits: Vec::new(),
            has_decimal_commas: false,
            rows: Rows::default(),
            passages: Passages::default(),
            integers: Vec::new(),
        }
    }

    pub fn for_selection(selection: &Selection) -> Self {
        Self {
            rows: Rows::new(selection),
            integers: selection.integers().to_vec(),
            ..Self::new(selection.node_count())
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.cells.fill(Cell::Absent);
        self.written.clear();
        self.rows.clear();
    }

    #[inline]
    pub fn clear_cells(&mut self, nodes: &[Node]) {
        for &node in nodes {
            self.cells[node] = Cell::Absent;
        }
    }

    #[inline]
    pub fn cells_and_rows(&mut self) -> (&mut [Cell], &mut Rows) {
        (&mut self.cells, &mut self.rows)
    }

    /// A point to [rewind](Self::rewind) to.
    #[inline]
    pub fn mark(&self) -> usize {
        self.written.len()
    }

    /// Frees the text that was written since `mark`. Its cells must not be used again.
    #[inline]
    pub fn rewind(&mut self, mark: usize) {
        self.written.truncate(mark);
    }

    /// Lends out a copy of a cell's written text, so that more can be written meanwhile.
    pub fn with_copy<T>(&mut self, cell: Cell, read: impl FnOnce(&str, &mut Self) -> T) -> T {
        let mut copy = std::mem::take(&mut self.spare);
        copy.clear();
        copy.push_str(self.text(cell, ""));
        let outcome = read(&copy, self);
        self.spare = copy;
        outcome
    }

    #[inline]
    pub fn get(&self, node: Node) -> Cell {
        self.cells[node]
    }

    #[inline]
    pub fn set(&mut self, node: Node, cell: Cell) {
        self.cells[node] = cell;
    }

    /// Empty for a cell that isn't text; see [`Self::as_text`].
    #[inline(always)]
    pub fn text<'a>(&'a self, cell: Cell, input: &'a str) -> &'a str {
        match cell {
            Cell::Borrowed(span) => span.of(input),
            Cell::Written(span) => span.of(&self.written),
            _ => "",
        }
    }

    /// The value of a binary number or of plain digits. Other spellings give `None`.
    #[inline(always)]
    pub fn plain_number(&self, cell: Cell, input: &str) -> Option<u64> {
        match cell {
            Cell::Borrowed(span) => number::digits_within(input.as_bytes(), span.range()),
            Cell::Unsigned(number) => Some(number),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn number(&self, cell: Cell, input: &str) -> Option<Number> {
        if let Some(number) = self.plain_number(cell, input) {
            return Some(Number::Integer(number.into()));
        }
        match cell {
            Cell::Time(time) | Cell::LocalTime(time) => Some(Number::Integer(time.into())),
            _ => self.parse_number(self.text(cell, input), Number::parse),
        }
    }

    pub fn decimal(&mut self, cell: Cell, input: &str) -> Option<Decimal> {
        if let Some(number) = self.plain_number(cell, input) {
            return Some(number.into());
        }
        let cell = self.as_text(cell);
        let text = self.text(cell, input);
        let is_doubtful = self.has_decimal_commas && text.ends_with('0');
        (self.parse_number(text, Decimal::parse))
            .filter(|_| !(is_doubtful && number::may_be_grouped(text)))
    }

    #[inline]
    fn parse_number<T>(&self, text: &str, parse: impl Fn(&str) -> Option<T>) -> Option<T> {
        parse(text).or_else(|| match self.has_decimal_commas {
            true => parse(&number::with_decimal_point(text)?),
            false => None,
        })
    }

    /// Notes that a query could not use the value of `cell`, if it has one.
    #[cold]
    pub fn note_misfit(&mut self, use_id: UseId, cell: Cell) {
        if !matches!(cell, Cell::Absent | Cell::Null) && use_id != UNTRACKED {
            self.misfits.push((use_id, cell));
        }
    }

    /// The value, for a message to the user.
    pub fn describe(&self, cell: Cell, input: &str) -> String {
        match cell {
            Cell::Absent | Cell::Null => "missing".to_owned(),
            Cell::Container | Cell::Rows(_) => "an object or an array".to_owned(),
            Cell::Unsigned(number) => number.to_string(),
            Cell::Time(time) | Cell::LocalTime(time) => time.to_string(),
            Cell::Borrowed(_) | Cell::Written(_) => {
                let text = self.text(cell, input);
                let shown: String = text.chars().take(SHOWN_CHARACTERS).collect();
                let more = if shown.len() < text.len() { "..." } else { "" };
                format!("\"{shown}{more}\"")
            }
        }
    }

    /// Spells out a binary number.
    #[inline(always)]
    pub fn as_text(&mut self, cell: Cell) -> Cell {
        match cell {
            Cell::Unsigned(number) => self.write_integer(number),
            Cell::Time(time) | Cell::LocalTime(time) => self.write_integer(time),
            _ => cell,
        }
    }

    #[inline(never)]
    fn write_integer(&mut self, number: impl itoa::Integer) -> Cell {
        self.write_str(itoa::Buffer::new().format(number))
    }

    #[inline]
    pub fn write(&mut self, append: impl FnOnce(&mut String)) -> Cell {
        let start = self.written.len();
        append(&mut self.written);
        match self.written.len() {
            end if end == start => Cell::Null,
            end => Cell::Written(Span::new(start, end)),
        }
    }

    pub fn write_str(&mut self, text: &str) -> Cell {
        self.write(|out| out.push_str(text))
    }

    /// Like [`Self::write`], for text that is made from other cells.
    pub fn derive(&mut self, append: impl FnOnce(&Self, &mut String)) -> Cell {
        let mut spare = std::mem::take(&mut self.spare);
        spare.clear();
        append(self, &mut spare);
        let cell = self.write_str(&spare);
        self.spare = spare;
        cell
    }

    #[inline]
    pub fn set_with(&mut self, node: Node, append: impl FnOnce(&mut String)) {
        if node != UNWANTED {
            self.cells[node] = self.write(append);
        }
    }

    pub fn set_display(&mut self, node: Node, value: impl Display) {
        self.set_with(node, |out| push_display(out, value));
    }

    pub fn set_signed(&mut self, node: Node, number: i64) {
        match u64::try_from(number) {
            Ok(number) => self.set(node, Cell::Unsigned(number)),
            Err(_) => self.set_display(node, number),
        }
    }

    /// For a type that must hold text.
    #[inline]
    pub fn set_utf8(&mut self, node: Node, bytes: &[u8]) -> Result<(), Reason> {
        if node != UNWANTED {
            let text = str::from_utf8(bytes).map_err(|_| Reason::Undecodable)?;
            self.cells[node] = self.write_str(text);
        }
        Ok(())
    }

    /// Spelled as a JSON producer would: no `.0`, and an exponent only for extremes.
    pub fn set_float<F: Copy + Display + LowerExp + Into<f64>>(&mut self, node: Node, float: F) {
        let size = float.into().abs();
        if size == 0.0 || (1e-7..1e21).contains(&size) {
            self.set_display(node, float);
        } else {
            self.set_display(node, format_args!("{float:e}"));
        }
    }

    /// For a type that holds raw bytes: four or sixteen of them are an address.
    pub fn set_binary(&mut self, node: Node, bytes: &[u8]) {
        self.set_integer_of(node, bytes);
        self.set_with(node, |out| {
            if let Ok(octets) = <[u8; 4]>::try_from(bytes) {
                push_ipv4(out, octets.into());
            } else if let Ok(octets) = <[u8; 16]>::try_from(bytes) {
                push_display(out, Ipv6Addr::from(octets).to_canonical());
            } else if let Some(text) = printable(bytes) {
                out.push_str(text);
            } else {
                push_hex(out, bytes);
            }
        });
    }

    /// For bytes that are usually text.
    pub fn set_text_or_binary(&mut self, node: Node, bytes: &[u8]) {
        match printable(bytes) {
            Some(text) => {
                self.set_integer_of(node, bytes);
                self.set_with(node, |out| out.push_str(text));
            }
            None => self.set_binary(node, bytes),
        }
    }

    /// For `int()`: signed and big-endian, as Kafka's serialisers write them.
    #[inline]
    fn set_integer_of(&mut self, node: Node, bytes: &[u8]) {
        let Some(&(_, integer)) = self.integers.iter().find(|(own, _)| *own == node) else {
            return;
        };
        match bytes {
            [] => self.set(integer, Cell::Null),
            [first, rest @ ..] if matches!(bytes.len(), 1 | 2 | 4 | 8) => {
                let extend = |number: i64, &byte: &u8| number << 8 | i64::from(byte);
                self.set_signed(
                    integer,
                    rest.iter().fold(first.cast_signed().into(), extend),
                );
            }
            _ => self.set_with(integer, |out| {
                out.push_str("0x");
                push_hex(out, bytes);
            }),
        }
    }
}
