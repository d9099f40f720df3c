//! What helps to explain a scan's result: the fields seen, the guesses made, and bad records.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::Result;

use super::block::Origin;
use super::table::delimiter_name;
use super::{Block, BlockDecoder};
use crate::config::Query;
use crate::decode::{Outcome, Reason, StrayQuote};
use crate::engine::{RecordCounts, assign_pane, event_time};

/// A folder may hold thousands of files with the same oddity.
const MOST_REMARKS: usize = 5;

/// Each thread gathers its own, and they are merged at the end.
#[derive(Default)]
pub struct Clues {
    /// Those of the first record.
    pub fields: Vec<String>,
    /// The first invalid record for each query and reason.
    invalid: BTreeMap<(usize, &'static str), Invalid>,
    /// The number of those pairs in the counts, when they were last looked at.
    reasons_met: usize,
    /// Guesses that are likely right, each with its file's name.
    notes: BTreeSet<String>,
    /// Guesses that may well be wrong.
    warnings: BTreeSet<String>,
    /// By file: the first stray quote's block, what it led to, and whether that is a warning.
    stray_quotes: BTreeMap<String, (u64, String, bool)>,
    origin: Option<Arc<Origin>>,
}

/// Ordered by place in the input.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Invalid {
    position: (u64, u64, usize),
    pub reason: Reason,
    /// The file and the line.
    pub place: String,
    pub excerpt: String,
}

impl Clues {
    /// Looks again at a block that has been counted, which keeps this work out of the hot loop.
    pub(super) fn gather<'a>(
        &mut self,
        block: &Block,
        decoder: &mut BlockDecoder,
        counts: impl Iterator<Item = &'a RecordCounts>,
        queries: &[Query],
        now: i64,
    ) -> Result<()> {
        self.note_guesses(block, decoder);
        let reasons = counts.map(|counts| counts.invalid.len()).sum();
        if reasons <= self.reasons_met {
            return Ok(());
        }
        self.reasons_met = reasons;
        decoder.decode(block, |offset, record| {
            let time = record.and_then(|record| event_time(record, None, now));
            for (index, query) in queries.iter().enumerate() {
                let outcome = record.map_or_else(Outcome::Invalid, |record| {
                    assign_pane(query, index, record, time).0
                });
                if let Outcome::Invalid(reason) = outcome {
                    (self.invalid.entry((index, reason.label()))).or_insert_with(|| Invalid {
                        position: (block.number, block.first, offset),
                        reason,
                        place: block.locate(offset),
                        excerpt: block.excerpt(offset),
                    });
                }
            }
        })
    }

    /// Call it after each block has been decoded.
    pub fn note_guesses(&mut self, block: &Block, decoder: &mut BlockDecoder) {
        if self.fields.is_empty() {
            self.fields = decoder.field_names(block, 0);
        }
        let Origin { name, layout, .. } = &*block.origin;
        if !(self.origin.as_ref()).is_some_and(|known| Arc::ptr_eq(known, &block.origin)) {
            self.origin = Some(Arc::clone(&block.origin));
            self.notes.extend(block.origin.notes.iter().cloned());
            let named = |text| format!("{name}: {text}");
            self.notes.extend(layout.notes.iter().map(named));
            self.warnings.extend(layout.warnings.iter().map(named));
        }
        if let Some(quote) = decoder.stray_quote(block)
            && !self.stray_quotes.contains_key(name)
        {
            let text = describe(quote, block);
            let remark = (block.number, text, quote.joined_lines.is_some());
            self.stray_quotes.insert(name.clone(), remark);
        }
    }

    pub(super) fn merge(&mut self, other: Self) {
        if self.fields.is_empty() {
            self.fields = other.fields;
        }
        keep_least(&mut self.invalid, other.invalid);
        keep_least(&mut self.stray_quotes, other.stray_quotes);
        self.notes.extend(other.notes);
        self.warnings.extend(other.warnings);
    }

    /// Tells the counts of the query at `index` where its invalid records are.
    pub(super) fn locate_invalid(&self, index: usize, counts: &mut RecordCounts) {
        for (_, invalid) in self.invalid.iter().filter(|(key, _)| key.0 == index) {
            let example = counts.example_of(invalid.reason);
            example.place.clone_from(&invalid.place);
            example.excerpt.clone_from(&invalid.excerpt);
        }
    }

    pub fn first_invalid(&self) -> Option<&Invalid> {
        self.invalid.values().min()
    }

    pub fn notes(&self) -> Vec<String> {
        self.remarks(&self.notes, false)
    }

    pub fn warnings(&self) -> Vec<String> {
        self.remarks(&self.warnings, true)
    }

    fn remarks(&self, about_layouts: &BTreeSet<String>, are_warnings: bool) -> Vec<String> {
        let about_quotes = (self.stray_quotes.values())
            .filter_map(|(_, text, is_warning)| (*is_warning == are_warnings).then_some(text));
        let mut all: Vec<_> = about_layouts.iter().chain(about_quotes).cloned().collect();
        if all.len() > MOST_REMARKS {
            let more = all.split_off(MOST_REMARKS).len();
            all.push(format!("there are {more} more such remarks on these files"));
        }
        all
    }
}

fn keep_least<K: Ord, V: Ord>(ours: &mut BTreeMap<K, V>, theirs: BTreeMap<K, V>) {
    for (key, value) in theirs {
        if ours.get(&key).is_none_or(|known| value < *known) {
            ours.insert(key, value);
        }
    }
}

fn describe(quote: StrayQuote, block: &Block) -> String {
    let place = block.locate(quote.offset);
    let (_, flag) = delimiter_name(block.origin.layout.format.delimiter().unwrap_or(b','));
    match quote.joined_lines {
        Some(lines) => format!(
            "{place}: a quoted cell spans {lines} lines that each look like a row; if quotes are \
             ordinary characters in this file, give --format delimited --delimiter {flag}"
        ),
        None => format!(
            "{place}: a quote that would spoil rows is read as an ordinary character; --format tsv \
             reads all quotes so, and --format csv --delimiter tab none"
        ),
    }
}
