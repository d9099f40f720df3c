//! What a record means to each query.

use super::query::Bound;
use super::selection::Selection;
use super::time::TimeReader;
use super::values::{Cell, Values};
use super::{Format, Message, QueryFields, Reason, TimeField};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome<'a> {
    Count {
        primary: &'a str,
        secondary: Option<&'a str>,
        weight: u64,
        /// Of the query's `stats` field.
        value: Option<f64>,
    },
    Skipped,
    Invalid(Reason),
}

/// One decoded record. Queries are numbered as they were given to the decoder.
pub struct Record<'a> {
    input: &'a str,
    extractor: &'a Extractor,
    time: Option<i64>,
}

impl Record<'_> {
    /// Milliseconds since the epoch; `None` when no time field is set.
    #[inline]
    pub fn time(&self) -> Option<Result<i64, Reason>> {
        (self.extractor.time.is_some()).then(|| self.time.ok_or(Reason::Timestamp))
    }

    #[inline(always)]
    pub fn outcome(&self, query: usize) -> Outcome<'_> {
        self.extractor.queries[query].outcome(&self.extractor.values, self.input)
    }

    /// The bits of [`QueryFields::expected`] for the fields that this record has, even as null.
    #[inline]
    pub fn present(&self, query: usize) -> u32 {
        self.extractor.queries[query].present(&self.extractor.values)
    }
}

/// Turns the values that a parser found into a [`Record`].
pub struct Extractor {
    selection: Selection,
    values: Values,
    time: Option<TimeReader>,
    queries: Vec<Bound>,
    missing: Vec<String>,
}

impl Extractor {
    pub fn new(format: &Format, time: Option<&TimeField>, queries: &[QueryFields]) -> Self {
        let mut selection = Selection::new();
        let time = time.map(|field| TimeReader::new(field, &mut selection));
        let queries = queries
            .iter()
            .map(|query| Bound::new(query, format, &mut selection))
            .collect();
        Self {
            values: Values::new(selection.node_count()),
            selection,
            time,
            queries,
            missing: format.missing.clone(),
        }
    }

    pub fn selection(&self) -> &Selection {
        &self.selection
    }

    fn add_key_and_headers(&mut self, message: &Message) {
        if let Some(node) = self.selection.key()
            && let Some(key) = message.key
        {
            self.values.set_text_or_binary(node, key);
        }
        for (name, node) in self.selection.headers() {
            if let Some(value) = message.headers.get(name.as_bytes()) {
                self.values.set_text_or_binary(*node, value);
            }
        }
    }

    fn blank_out_missing(&mut self, input: &str) {
        for node in 0..self.selection.node_count() {
            let cell = self.values.get(node);
            let spelled = self.values.as_text(cell);
            let text = self.values.text(spelled, input);
            if cell.has_value() && self.missing.iter().any(|marker| marker == text) {
                self.values.set(node, Cell::Null);
            }
        }
    }
}

/// Where a parser puts the records of one message or block.
pub struct Sink<'a> {
    extractor: &'a mut Extractor,
    message: &'a Message<'a>,
    each: &'a mut Each<'a>,
    is_empty: bool,
}

/// Takes each record with its position in the input.
pub type Each<'a> = dyn FnMut(usize, Result<&Record, Reason>) + 'a;

impl<'a> Sink<'a> {
    pub fn new(
        extractor: &'a mut Extractor,
        message: &'a Message<'a>,
        each: &'a mut Each<'a>,
    ) -> Self {
        Self {
            extractor,
            message,
            each,
            is_empty: true,
        }
    }

    pub fn selection(&self) -> &Selection {
        &self.extractor.selection
    }

    /// Begins a record: what to look for, and where to put it.
    #[inline]
    pub fn begin(&mut self) -> (&Selection, &mut Values) {
        self.extractor.values.clear();
        (&self.extractor.selection, &mut self.extractor.values)
    }

    /// Hands on the record begun last, whose borrowed cells point into `input`.
    #[inline(always)]
    pub fn accept(&mut self, position: usize, input: &str) {
        let extractor = &mut *self.extractor;
        if extractor.selection.key().is_some() || !extractor.selection.headers().is_empty() {
            extractor.add_key_and_headers(self.message);
        }
        if !extractor.missing.is_empty() {
            extractor.blank_out_missing(input);
        }
        let values = &mut extractor.values;
        let time = extractor
            .time
            .as_mut()
            .and_then(|time| time.read(values, input));
        for query in &mut extractor.queries {
            query.judge(values, input);
        }
        let record = Record {
            input,
            extractor,
            time,
        };
        self.is_empty = false;
        (self.each)(position, Ok(&record));
    }

    pub fn reject(&mut self, position: usize, reason: Reason) {
        self.is_empty = false;
        (self.each)(position, Err(reason));
    }

    pub fn is_empty(&self) -> bool {
        self.is_empty
    }
}
