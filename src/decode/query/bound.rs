//! Applies a query to one record after another.

use super::filter::Filter;
use super::{Expression, QueryFields};
use crate::decode::number::{self, Number};
use crate::decode::selection::{Node, Selection};
use crate::decode::values::{Cell, Values, push_display};
use crate::decode::{Format, Outcome, Reason};

/// Longer keys are cut, so that a sketch's memory has a bound.
const MAX_KEY_BYTES: usize = 1024;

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
pub struct Bound {
    fields: QueryFields,
    witnesses: Vec<Witness>,
    may_group_with_points: bool,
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
    pub fn new(fields: &QueryFields, format: &Format, selection: &mut Selection) -> Self {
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
            may_group_with_points: format.may_group_with_points(),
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
            Some(field) => self.whole(field, values, input)?.ok_or(Reason::Weight)?,
            None => 1,
        };
        let Some(field) = &self.fields.sampling_rate else {
            return Ok(weight);
        };
        // Exporters say 0 until they have announced a rate.
        let rate = self.whole(field, values, input)?.unwrap_or(1).max(1);
        weight.checked_mul(rate).ok_or(Reason::Overflow)
    }

    #[inline(always)]
    fn whole(
        &self,
        field: &Expression,
        values: &mut Values,
        input: &str,
    ) -> Result<Option<u64>, Reason> {
        let cell = field.evaluate(values, input);
        match values.plain_number(cell, input) {
            Some(number) => Ok(Some(number)),
            None if matches!(cell, Cell::Absent | Cell::Null) => Ok(None),
            None if self.may_group_with_points
                && number::may_be_grouped(values.text(cell, input)) =>
            {
                Err(Reason::Weight)
            }
            None => number::whole(values.text(cell, input)).map(Some),
        }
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
