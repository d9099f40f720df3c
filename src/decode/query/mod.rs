//! The fields and filters of a query.

mod expression;
mod filter;
mod rollup;
mod syntax;

pub(super) use expression::Expression;

use super::number::{self, Number};
use super::selection::{Node, Selection};
use super::values::{Cell, Values, push_display};
use super::{Outcome, Reason};
use filter::Filter;

/// Longer keys are cut, so that a sketch's memory has a bound.
const MAX_KEY_BYTES: usize = 1024;

/// A query's settings as the user wrote them.
#[derive(Clone, Debug, Default)]
pub struct QueryText {
    pub primary: String,
    pub secondary: String,
    pub weight: Option<String>,
    pub sampling_rate: Option<String>,
    pub stats: Option<String>,
    pub filters: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct QueryFields {
    text: QueryText,
    primary: Expression,
    secondary: Expression,
    weight: Option<Expression>,
    sampling_rate: Option<Expression>,
    stats: Option<Expression>,
    filters: Vec<Filter>,
}

impl QueryFields {
    pub fn new(text: &QueryText) -> Result<Self, String> {
        let key = |name: &str, text: &str| {
            Expression::parse(text).map_err(|problem| format!("{name} {text:?}: {problem}"))
        };
        let number = |name: &str, text: &Option<String>| {
            let parse = |text| {
                Expression::parse_single(text)
                    .map_err(|problem| format!("{name} {text:?}: {problem}"))
            };
            text.as_deref().map(parse).transpose()
        };
        let filter = |text: &String| {
            Filter::parse(text).map_err(|problem| format!("filter {text:?}: {problem}"))
        };
        Ok(Self {
            primary: key("primary", &text.primary)?,
            secondary: key("secondary", &text.secondary)?,
            weight: number("weight", &text.weight)?,
            sampling_rate: number("sampling_rate", &text.sampling_rate)?,
            stats: number("stats", &text.stats)?,
            filters: text.filters.iter().map(filter).collect::<Result<_, _>>()?,
            text: text.clone(),
        })
    }

    pub fn primary_text(&self) -> &str {
        &self.text.primary
    }

    pub fn secondary_text(&self) -> &str {
        &self.text.secondary
    }

    pub fn weight_text(&self) -> Option<&str> {
        self.text.weight.as_deref()
    }

    pub fn stats_text(&self) -> Option<&str> {
        self.text.stats.as_deref()
    }

    /// All that decides what is counted, whatever the spacing, quoting or order of filters.
    /// Checkpoints hold it, so it must never change.
    pub fn definition(&self) -> String {
        let mut text = format!("primary: {}; secondary: {}", self.primary, self.secondary);
        for (name, field) in [
            ("weight", &self.weight),
            ("sampling_rate", &self.sampling_rate),
            ("stats", &self.stats),
        ] {
            if let Some(field) = field {
                text += &format!("; {name}: {field}");
            }
        }
        let mut filters: Vec<_> = self.filters.iter().map(Filter::to_string).collect();
        filters.sort();
        filters.dedup();
        for filter in filters {
            text += &format!("; filter: {filter}");
        }
        text
    }

    /// The fields whose absence from every record suggests a misspelling, each with the mask that
    /// stands for it in [`super::Record::present`].
    pub fn expected(&self) -> Vec<(u32, String)> {
        let expectations = self.expectations().into_iter().enumerate();
        expectations
            .map(|(position, (field, _))| (1 << position, field.plain()))
            .collect()
    }

    /// Each with whether an object or an array will do.
    pub(super) fn expectations(&self) -> Vec<(&Expression, bool)> {
        let optional = [&self.weight, &self.sampling_rate, &self.stats];
        let counted = [&self.primary, &self.secondary]
            .into_iter()
            .chain(optional.into_iter().flatten())
            .map(|field| (field, false));
        let mut expectations: Vec<(&Expression, bool)> = Vec::new();
        for (field, any_type) in counted.chain(self.filters.iter().filter_map(Filter::expectation))
        {
            for part in field.required_parts() {
                let is_new = |(known, _): &(&Expression, bool)| known.plain() != part.plain();
                if expectations.iter().all(is_new) {
                    expectations.push((part, any_type));
                }
            }
        }
        expectations.truncate(u32::BITS as usize);
        expectations
    }
}

/// An [`Outcome`] that borrows nothing. It is filled in place, since copying it costs as much as
/// reading two fields of JSON.
struct Verdict {
    invalid: Option<Reason>,
    /// Has no value if the record is skipped.
    primary: Cell,
    secondary: Cell,
    weight: u64,
    value: Option<f64>,
}

/// A query whose fields know their cells.
pub(super) struct Bound {
    fields: QueryFields,
    witnesses: Vec<Witness>,
    /// On the record judged last.
    verdict: Verdict,
}

/// A cell that shows an expected field to be there.
struct Witness {
    node: Node,
    mask: u32,
    any_type: bool,
}

impl Bound {
    pub fn new(fields: &QueryFields, selection: &mut Selection) -> Self {
        let mut fields = fields.clone();
        let optional = [
            &mut fields.weight,
            &mut fields.sampling_rate,
            &mut fields.stats,
        ];
        [&mut fields.primary, &mut fields.secondary]
            .into_iter()
            .chain(optional.into_iter().flatten())
            .chain(fields.filters.iter_mut().map(Filter::subject_mut))
            .for_each(|field| field.bind(selection));
        let mut witnesses = Vec::new();
        for (position, (field, any_type)) in fields.expectations().into_iter().enumerate() {
            witnesses.extend(field.sources().into_iter().map(|source| Witness {
                node: selection.add(source),
                mask: 1 << position,
                any_type,
            }));
        }
        let verdict = Verdict {
            invalid: None,
            primary: Cell::Absent,
            secondary: Cell::Absent,
            weight: 0,
            value: None,
        };
        Self {
            fields,
            witnesses,
            verdict,
        }
    }

    #[inline]
    pub fn present(&self, values: &Values) -> u32 {
        let mask = |witness: &Witness| match values.get(witness.node) {
            Cell::Absent => 0,
            Cell::Container if !witness.any_type => 0,
            _ => witness.mask,
        };
        self.witnesses.iter().map(mask).fold(0, |all, x| all | x)
    }

    #[inline(always)]
    pub fn judge(&mut self, values: &mut Values, input: &str) {
        let fields = &self.fields;
        let passes = fields.filters.iter().all(|x| x.matches(values, input));
        let primary = if passes {
            key(&fields.primary, values, input)
        } else {
            Cell::Absent
        };
        self.verdict.primary = primary;
        if !primary.has_value() {
            return;
        }
        let weight = self.weight(values, input);
        self.verdict.invalid = weight.err();
        self.verdict.weight = weight.unwrap_or(0);
        self.verdict.secondary = key(&fields.secondary, values, input);
        if let Some(field) = &fields.stats {
            self.verdict.value = field.number(values, input).map(Number::to_f64);
        }
    }

    #[inline(always)]
    pub fn outcome<'a>(&self, values: &'a Values, input: &'a str) -> Outcome<'a> {
        let Verdict {
            invalid,
            primary,
            secondary,
            weight,
            value,
        } = self.verdict;
        match invalid {
            _ if !primary.has_value() => Outcome::Skipped,
            Some(reason) => Outcome::Invalid(reason),
            None => Outcome::Count {
                primary: values.text(primary, input),
                secondary: secondary.has_value().then(|| values.text(secondary, input)),
                weight,
                value,
            },
        }
    }

    #[inline(always)]
    fn weight(&self, values: &mut Values, input: &str) -> Result<u64, Reason> {
        let weight = match &self.fields.weight {
            Some(field) => whole(field, values, input)?.ok_or(Reason::Weight)?,
            None => 1,
        };
        let Some(field) = &self.fields.sampling_rate else {
            return Ok(weight);
        };
        // Exporters say 0 until they have announced a rate.
        let rate = whole(field, values, input)?.unwrap_or(1).max(1);
        weight.checked_mul(rate).ok_or(Reason::Overflow)
    }
}

#[inline(always)]
fn whole(field: &Expression, values: &mut Values, input: &str) -> Result<Option<u64>, Reason> {
    let cell = field.evaluate(values, input);
    match values.plain_number(cell, input) {
        Some(number) => Ok(Some(number)),
        None if matches!(cell, Cell::Absent | Cell::Null) => Ok(None),
        None => number::whole(values.text(cell, input)).map(Some),
    }
}

#[inline(always)]
fn key(field: &Expression, values: &mut Values, input: &str) -> Cell {
    match field.text(values, input) {
        cell @ (Cell::Borrowed(span) | Cell::Written(span)) if span.len() > MAX_KEY_BYTES => {
            values.derive(|values, out| cut(values.text(cell, input), out))
        }
        cell => cell,
    }
}

/// The hash keeps keys distinct that differ only beyond the cut.
#[cold]
fn cut(key: &str, out: &mut String) {
    let hash = xxhash_rust::xxh3::xxh3_128(key.as_bytes());
    out.push_str(&key[..key.floor_char_boundary(MAX_KEY_BYTES - 33)]);
    push_display(out, format_args!("#{hash:032x}"));
}
