//! Applies a query to one record after another.

use super::sets::Elements;
use super::weight::Refusal;
use super::{Expression, PRIMARY_USE, QueryFields, SECONDARY_USE, STATS_USE, UseId};
use crate::decode::number::Number;
use crate::decode::selection::{Node, Selection};
use crate::decode::values::{Cell, Values, push_display};
use crate::decode::{Outcome, Reason};
use crate::sketch::{KeySet, KeySets, MAX_SET, Sets};

/// Longer keys are cut, so that a sketch's memory has a bound.
const MAX_KEY_BYTES: usize = 1024;

/// An [`Outcome`] that borrows nothing. It is filled in place, since copying it costs as much as
/// reading two fields of JSON.
struct Verdict {
    refusal: Option<Refusal>,
    /// Has no value if the record is skipped.
    primary: Cell,
    secondary: Cell,
    weight: u64,
    value: Option<f64>,
    /// At most one for each use.
    misfits: Vec<(UseId, Cell)>,
}

/// A query whose fields know their cells. It holds its verdict on the record evaluated last.
pub struct CompiledQuery {
    fields: QueryFields,
    presence_checks: Vec<PresenceCheck>,
    verdict: Verdict,
    sets: Option<Box<SetKeys>>,
}

/// The keys of a query with `[*]`.
struct SetKeys {
    primary: Option<Elements>,
    secondary: Option<Elements>,
    keys: KeySets,
}

/// A cell that shows an expected field to be there.
struct PresenceCheck {
    node: Node,
    mask: u32,
    any_type: bool,
    is_in_set: bool,
}

impl CompiledQuery {
    pub fn new(fields: &QueryFields, selection: &mut Selection) -> Self {
        let sets = (fields.sets() != Sets::None).then(|| SetKeys {
            primary: Elements::of(&fields.primary, selection),
            secondary: Elements::of(&fields.secondary, selection),
            keys: KeySets {
                are_same: fields.primary.to_string() == fields.secondary.to_string(),
                ..KeySets::default()
            },
        });
        let mut fields = fields.clone();
        (fields.expressions_mut()).for_each(|(_, field)| field.bind(selection));
        let mut presence_checks = Vec::new();
        for (position, (field, any_type)) in fields.expectations().into_iter().enumerate() {
            let places = field.sources().into_iter().flat_map(|x| selection.add(x));
            presence_checks.extend(places.map(|place| PresenceCheck {
                node: place.node,
                is_in_set: !place.sets.is_empty(),
                mask: 1 << position,
                any_type,
            }));
        }
        let verdict = Verdict {
            refusal: None,
            primary: Cell::Absent,
            secondary: Cell::Absent,
            weight: 0,
            value: None,
            misfits: Vec::new(),
        };
        Self {
            fields,
            presence_checks,
            verdict,
            sets: sets.map(Box::new),
        }
    }

    #[inline]
    pub fn present(&self, values: &Values) -> u32 {
        let cell = |check: &PresenceCheck| match check.is_in_set {
            true => values.rows.seen(check.node),
            false => values.get(check.node),
        };
        let mask = |check: &PresenceCheck| match cell(check) {
            Cell::Absent => 0,
            Cell::Container if !check.any_type => 0,
            _ => check.mask,
        };
        (self.presence_checks.iter().map(mask)).fold(0, |all, x| all | x)
    }

    #[inline(always)]
    pub fn evaluate(&mut self, values: &mut Values, input: &str) {
        let (fields, verdict) = (&self.fields, &mut self.verdict);
        let mut fault = None;
        verdict.primary = match &mut self.sets {
            _ if !fields.filters.iter().all(|x| x.holds(values, input)) => Cell::Absent,
            None => key(&fields.primary, PRIMARY_USE, values, input),
            Some(sets) => {
                fault = sets.gather(fields, values, input).err();
                // Any value will do to say that the record isn't skipped.
                match sets.keys.primaries.len() > 0 || fault.is_some() {
                    true => Cell::Unsigned(0),
                    false => Cell::Absent,
                }
            }
        };
        if verdict.primary.has_value() {
            let weight = match fault {
                None => fields.weight.of(values, input),
                Some(fault) => Err(fault),
            };
            match weight {
                Ok(weight) => (verdict.weight, verdict.refusal) = (weight, None),
                Err(refusal) => verdict.refusal = Some(refusal),
            }
            if self.sets.is_none() {
                verdict.secondary = key(&fields.secondary, SECONDARY_USE, values, input);
            }
            if let Some(field) = &fields.stats {
                verdict.value = statistic(field, values, input);
            }
        }
        if values.misfits.len() | verdict.misfits.len() != 0 {
            verdict.take_misfits(values);
        }
    }

    #[inline(always)]
    pub fn outcome<'a>(&'a self, values: &'a Values, input: &'a str) -> Outcome<'a> {
        let Verdict {
            primary,
            secondary,
            weight,
            value,
            ..
        } = self.verdict;
        match &self.verdict.refusal {
            _ if !primary.has_value() => Outcome::Skipped,
            Some(refusal) => Outcome::Invalid(refusal.reason),
            None => Outcome::Count {
                primary: values.text(primary, input),
                secondary: secondary.has_value().then(|| values.text(secondary, input)),
                weight,
                value,
                sets: self.sets.as_ref().map(|sets| &sets.keys),
            },
        }
    }

    #[inline(always)]
    pub fn misfits(&self) -> &[(UseId, Cell)] {
        &self.verdict.misfits
    }

    /// Why the record is invalid for this query.
    pub fn explain(&self, values: &Values, input: &str) -> Option<String> {
        let refusal = self.verdict.refusal?;
        match refusal.reason {
            Reason::TooLarge => Some(format!(
                "a key with [*] has over {MAX_SET} different values. To count each element as a \
                 record, use input.unnest"
            )),
            _ => self.fields.weight.explain(refusal, values, input),
        }
    }
}

impl SetKeys {
    #[inline(never)]
    fn gather(
        &mut self,
        fields: &QueryFields,
        values: &mut Values,
        input: &str,
    ) -> Result<(), Refusal> {
        let mut fill = |set: &mut KeySet, field, use_id, elements: &Option<Elements>| {
            let mut fits = true;
            set.clear();
            let mut add = |values: &mut Values| {
                let cell = key(field, use_id, values, input);
                fits = !cell.has_value() || set.insert(values.text(cell, input));
                fits
            };
            match elements {
                Some(elements) => elements.for_each(values, add).map_err(Refusal::of_keys)?,
                None => _ = add(values),
            }
            ((fits && set.finish()).then_some(())).ok_or(Refusal::of_keys(Reason::TooLarge))
        };
        let keys = &mut self.keys;
        fill(
            &mut keys.primaries,
            &fields.primary,
            PRIMARY_USE,
            &self.primary,
        )?;
        match keys.are_same || keys.primaries.len() == 0 {
            true => Ok(()),
            false => fill(
                &mut keys.secondaries,
                &fields.secondary,
                SECONDARY_USE,
                &self.secondary,
            ),
        }
    }
}

impl Verdict {
    #[cold]
    fn take_misfits(&mut self, values: &mut Values) {
        self.misfits.clear();
        self.misfits.append(&mut values.misfits);
        self.misfits.sort_by_key(|(id, _)| *id);
        self.misfits.dedup_by_key(|(id, _)| *id);
    }
}

fn statistic(field: &Expression, values: &mut Values, input: &str) -> Option<f64> {
    let cell = field.evaluate(values, input);
    let number = values.number(cell, input);
    if number.is_none() {
        values.note_misfit(STATS_USE, cell);
    }
    number.map(Number::to_f64)
}

#[inline(always)]
fn key(field: &Expression, use_id: UseId, values: &mut Values, input: &str) -> Cell {
    match field.text(values, input) {
        cell @ (Cell::Borrowed(span) | Cell::Written(span)) if span.len() > MAX_KEY_BYTES => {
            values.derive(|values, out| cut(values.text(cell, input), out))
        }
        Cell::Container => {
            values.note_misfit(use_id, Cell::Container);
            Cell::Absent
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
