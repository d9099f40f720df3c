//! What a record means to each query. Start with [`Sink`]: a parser fills it with values, and it
//! hands each [`Record`] on.

mod unnest;

use super::query::{CompiledQuery, UseId};
use super::selection::{Node, ROOT, ROOT_SCOPE, Selection};
use super::time::TimeReader;
use super::values::Values;
use super::{Format, Message, QueryFields, Reason, TimeField, framing, passage};
use crate::sketch::KeySets;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome<'a> {
    Count {
        primary: &'a str,
        secondary: Option<&'a str>,
        weight: u64,
        /// Of the query's `stats` field.
        value: Option<f64>,
        /// For a query with `[*]`. These count in place of `primary` and `secondary`.
        sets: Option<&'a KeySets>,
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

    /// Whether the query met a value that it could not use.
    #[inline(always)]
    pub fn has_misfits(&self, query: usize) -> bool {
        !self.extractor.queries[query].misfits().is_empty()
    }

    /// Each of the query's [uses](QueryFields::uses) that met such a value, and a way to show it.
    pub fn misfits(&self, query: usize) -> impl Iterator<Item = (UseId, impl FnOnce() -> String)> {
        let misfits = self.extractor.queries[query].misfits().iter();
        misfits
            .map(move |&(id, cell)| (id, move || self.extractor.values.describe(cell, self.input)))
    }

    /// What is wrong with the value that makes the record invalid, and the setting that would help.
    pub fn explain(&self, query: usize, reason: Reason) -> Option<String> {
        let Extractor { values, time, .. } = self.extractor;
        match reason {
            Reason::Timestamp => Some(time.as_ref()?.explain(self.time, values, self.input)),
            _ => self.extractor.queries[query].explain(values, self.input),
        }
    }
}

/// Turns the values that a parser found into a [`Record`].
pub struct Extractor {
    selection: Selection,
    values: Values,
    time: Option<TimeReader>,
    queries: Vec<CompiledQuery>,
    /// Whether something is always left to do between a parser and the queries.
    needs_finishing: bool,
    /// The nodes that leave something to do if they hold text.
    passages: Vec<Node>,
}

impl Extractor {
    pub fn new(format: &Format, time: Option<&TimeField>, queries: &[QueryFields]) -> Self {
        let mut selection = Selection::new();
        selection.unnest(format.nesting.levels());
        let time = time.map(|field| TimeReader::new(field, &mut selection));
        let queries = queries
            .iter()
            .map(|query| CompiledQuery::new(query, &mut selection))
            .collect();
        let line_parsers = format.nesting.line_parsers(&mut selection);
        let mut values = Values::for_selection(&selection);
        values.passages.line_parsers = line_parsers;
        values.passages.markers.clone_from(&format.missing);
        values.has_decimal_commas = format.may_group_with_points();
        Self {
            needs_finishing: !format.missing.is_empty()
                || !selection.attachments().is_empty()
                || selection.has_lists(ROOT),
            passages: selection.scopes()[ROOT_SCOPE].passages.clone(),
            values,
            selection,
            time,
            queries,
        }
    }

    pub fn selection(&self) -> &Selection {
        &self.selection
    }

    fn finish(&mut self, message: &Message, input: &str) -> Result<(), Reason> {
        let values = &mut self.values;
        for attachment in self.selection.attachments() {
            let bytes = match &attachment.header {
                Some(name) => message.headers.get(name.as_bytes()),
                None => message.key,
            };
            match bytes {
                None => {}
                Some(bytes) if attachment.is_passage => {
                    let bytes = framing::split_id(bytes).map_or(bytes, |(_, body)| body);
                    // What isn't text has no fields, and they are missing.
                    let _ = values.set_utf8(attachment.node, bytes);
                }
                Some(bytes) => values.set_text_or_binary(attachment.node, bytes),
            }
        }
        passage::finish(ROOT_SCOPE, &self.selection, values, input)?;
        match values.rows.is_over_limit() {
            true => Err(Reason::TooLarge),
            false => Ok(()),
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

    /// Hands on the record begun last, or with `input.unnest` those within it. Its borrowed cells
    /// point into `input`.
    #[inline(always)]
    pub fn accept(&mut self, position: usize, input: &str) {
        let extractor = &*self.extractor;
        let has_text = |node: &Node| extractor.values.get(*node).has_value();
        let is_finished = !extractor.needs_finishing && !extractor.passages.iter().any(has_text);
        if is_finished || self.finish(position, input) {
            self.hand_on(position, input);
        }
    }

    /// Returns true if one record is left to hand on.
    #[inline(never)]
    fn finish(&mut self, position: usize, input: &str) -> bool {
        let outcome = match self.extractor.finish(self.message, input) {
            Ok(()) if self.selection().level(0).is_none() => return true,
            Ok(()) => self.hand_on_elements(position, input),
            Err(reason) => Err(reason),
        };
        if let Err(reason) = outcome {
            self.reject(position, reason);
        }
        false
    }

    #[inline(always)]
    fn hand_on(&mut self, position: usize, input: &str) {
        let extractor = &mut *self.extractor;
        let values = &mut extractor.values;
        let time = extractor
            .time
            .as_mut()
            .and_then(|time| time.read(values, input));
        for query in &mut extractor.queries {
            query.evaluate(values, input);
        }
        let record = Record {
            input,
            extractor,
            time,
        };
        self.is_empty = false;
        (self.each)(position, Ok(&record));
    }

    /// Has `decode` read records from other text, as if all were at `position`.
    pub fn within(&mut self, position: usize, decode: impl FnOnce(&mut Sink)) {
        let each = &mut |_, record: Result<&Record, Reason>| (self.each)(position, record);
        let mut inner = Sink::new(self.extractor, self.message, each);
        decode(&mut inner);
        self.is_empty &= inner.is_empty;
    }

    pub fn reject(&mut self, position: usize, reason: Reason) {
        self.is_empty = false;
        (self.each)(position, Err(reason));
    }

    pub fn is_empty(&self) -> bool {
        self.is_empty
    }
}
