//! Signs that a query doesn't fit its input, as sentences for reports, `scan` and `check`.

use super::RecordCounts;
use super::record_counts::{Example, HIERARCHY_MISFITS};
use super::spelling::kind_and_advice;
use crate::config::Query;
use crate::decode::{self, Reason, Role, Use, Wanted};

/// What follows these words in a warning differs from record to record.
pub const BEFORE_EXAMPLE: &str = "; for example, ";
/// How much of an invalid record a warning shows.
const EXCERPT_CHARACTERS: usize = 80;

/// A query, what became of some of its records, and the fields that those do have.
pub struct Diagnosis<'a> {
    pub query: &'a Query,
    pub counts: &'a RecordCounts,
    pub fields: &'a [String],
}

impl Diagnosis<'_> {
    /// All that a reader of the report should know.
    pub fn warnings(&self) -> Vec<String> {
        [self.query.fields.mistakes(), self.about_records()].concat()
    }

    /// The warnings that the query's text alone would not bring.
    pub fn about_records(&self) -> Vec<String> {
        let mut warnings = self.missing_fields();
        if warnings.is_empty() {
            let uses = self.query.fields.uses().iter();
            let misfits = uses.filter_map(|place| self.misfits(place));
            let others = self.invalid().or_else(|| self.none_counted());
            return misfits
                .chain(self.outside_hierarchies())
                .chain(others)
                .collect();
        }
        // A misspelt field explains what else is wrong, unless most records can't even be read.
        if self.is_mostly_undecoded() {
            warnings.extend(self.invalid().or_else(|| self.none_counted()));
        }
        warnings
    }

    /// Whether a result would say nothing about the input: a field is in no record, or some
    /// records are invalid and none counts.
    pub fn is_hopeless(&self) -> bool {
        let counts = self.counts;
        !self.missing_fields().is_empty() || (counts.valid() == 0 && counts.invalid_total() > 0)
    }

    fn missing_fields(&self) -> Vec<String> {
        let have = self.fields_seen();
        (self.counts.missing_fields(self.query).iter())
            .map(|field| {
                let hint = decode::suggest(field, self.fields).map(|hint| format!(": {hint}"));
                let hint = hint.unwrap_or_default();
                format!("no record has had the field \"{field}\"{hint}{have}")
            })
            .collect()
    }

    fn fields_seen(&self) -> String {
        match self.fields {
            [] => String::new(),
            fields => format!("; the records have: {}", fields.join(", ")),
        }
    }

    /// How many records were decoded but had no usable weight or time.
    fn unusable(&self) -> u64 {
        let reasons = [Reason::Weight, Reason::Timestamp, Reason::Overflow];
        let counts = reasons.map(|reason| self.counts.invalid.get(reason.label()));
        (counts.into_iter().flatten().copied()).fold(0, u64::saturating_add)
    }

    fn is_mostly_undecoded(&self) -> bool {
        self.counts.invalid_total() - self.unusable() > self.counts.read() / 2
    }

    fn invalid(&self) -> Option<String> {
        let counts = self.counts;
        // A narrow filter must not hide that the records which pass it are bad.
        let unusable = self.unusable();
        let passed = counts.valid().saturating_add(unusable);
        let (invalid, read) = (counts.invalid_total(), counts.read());
        if invalid <= read / 100 && unusable <= passed / 100 && counts.valid() > 0 {
            return None;
        }
        let (reason, most) = counts.invalid.iter().max_by_key(|(_, count)| **count)?;
        let none = match counts.valid() {
            0 => "no record has been counted, and ",
            _ => "",
        };
        let verb = if invalid == 1 { "is" } else { "are" };
        let mostly = if *most < invalid { "mostly " } else { "" };
        let mut text =
            format!("{none}{invalid} of {read} records {verb} invalid ({mostly}{reason})");
        let example = counts.examples.get(reason);
        text += &example.map(Example::describe).unwrap_or_default();
        if example.is_none_or(|example| example.explanation.is_empty()) {
            text += &format!(". {}", advice(reason));
        }
        if counts.valid() == 0 {
            text += &self.fields_seen();
        }
        Some(text)
    }

    fn misfits(&self, place: &Use) -> Option<String> {
        let counts = self.counts;
        let misfits = counts.misfits.get(&place.key)?;
        let passed = counts.valid().saturating_add(self.unusable());
        let reached = match place.role {
            // Such records are invalid, which has a warning of its own.
            Role::Weight => return None,
            Role::Filter => passed.saturating_add(counts.skipped),
            Role::Primary => passed.saturating_add(misfits.records.min(counts.skipped)),
            Role::Secondary | Role::SamplingRate | Role::Stats => passed,
        };
        // Logs have markers and names where an address or a URL belongs, and that is no fault.
        // Nor is a filter that picks out the few values that a table has.
        let tolerated = match place.wanted {
            Wanted::Entry if place.role == Role::Filter => reached.saturating_sub(1),
            Wanted::Address | Wanted::Url | Wanted::Host | Wanted::Entry => reached / 2,
            Wanted::Scalar | Wanted::Number | Wanted::Integer => reached / 100,
        };
        (misfits.records > tolerated).then(|| {
            format!(
                "in {} of {reached} records, the {} {} has a value that is not {}, which counts as \
                 missing{BEFORE_EXAMPLE}{}. {}",
                misfits.records,
                match place.role {
                    Role::Filter => "filter on",
                    role => role.name(),
                },
                place.field,
                place.wanted.name(),
                misfits.example,
                place.wanted.advice()
            )
        })
    }

    fn outside_hierarchies(&self) -> impl Iterator<Item = String> {
        let (fields, hierarchies) = (&self.query.fields, self.query.shape.hierarchies());
        let sides = [
            (fields.primary_text(), hierarchies.primary),
            (fields.secondary_text(), hierarchies.secondary),
        ];
        let valid = self.counts.valid();
        (sides.into_iter().zip(HIERARCHY_MISFITS)).filter_map(
            move |((field, hierarchy), setting)| {
                let misfits = self.counts.misfits.get(setting)?;
                let (kind, advice) = kind_and_advice(&hierarchy)?;
                (misfits.records > valid / 100).then(|| {
                format!(
                    "in {} of {valid} records, {field} is not {kind}, so it counts as a key that \
                     lies in nothing of the {setting}{BEFORE_EXAMPLE}{}. {advice}",
                    misfits.records, misfits.example
                )
            })
            },
        )
    }

    fn none_counted(&self) -> Option<String> {
        let (counts, primary) = (self.counts, self.query.fields.primary_text());
        (counts.valid() == 0 && counts.skipped > 0).then(|| {
            format!(
                "no record has been counted: all {} were skipped, by a filter or for lack of a \
                 value of {primary}. Check the query's filter and primary, and input.missing",
                counts.skipped
            )
        })
    }
}

impl Example {
    fn describe(&self) -> String {
        let mut excerpt: String = self.excerpt.chars().take(EXCERPT_CHARACTERS).collect();
        if excerpt.len() < self.excerpt.len() {
            excerpt += "...";
        }
        let detail = match self.explanation.as_str() {
            "" => &excerpt,
            explanation => explanation,
        };
        let parts = [self.place.as_str(), detail];
        let parts: Vec<_> = parts.into_iter().filter(|x| !x.is_empty()).collect();
        match parts.is_empty() {
            true => String::new(),
            false => format!("{BEFORE_EXAMPLE}{}", parts.join(": ")),
        }
    }
}

/// What to do about invalid records with this label.
fn advice(reason: &str) -> &'static str {
    match reason {
        "empty" => {
            "These messages hold no record, as tombstones don't; if they should, check input.format \
             and input.unnest"
        }
        "truncated" => {
            "They end too early or have too few cells: check input.format, input.delimiter and \
             input.columns"
        }
        "too_deep" => "Their producer must nest no more than 128 levels; no setting raises that",
        "too_large" => {
            "Their producer must split them, to keep within 16 MiB and 500,000 elements; no \
             setting raises those"
        }
        "schema" => "Their schema is unknown or unusable: check input.registry.url",
        "weight" => {
            "A weight must be a number from 0: check the query's weight and weight_decimals"
        }
        "timestamp" => {
            "Their time is missing, unreadable or over an hour ahead: check input.timestamp, \
             input.timestamp_format and input.timezone"
        }
        "overflow" => "Use a weight in a larger unit, or leave out wrong weights with a filter",
        _ => "Check input.format, and for rows also input.delimiter and input.columns",
    }
}
