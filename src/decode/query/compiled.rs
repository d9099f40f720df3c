//! Applies a query to one record after another.

use super::sets::Elements;
use super::weight::Refusal;
use super::{Expression, PRIMARY_USE, QueryFields, SECONDARY_USE, STATS_USE, UseId};
use crate::decode::formatting::push_display;
use crate::decode::number::Number;
use crate::decode::selection::{Node, Selection};
use crate::decode::values::{Cell, Values};
use crate::decode::{Outcome, Reason};
use crate::sketch::{KeySet, KeySets, MAX_SET, Sets};

/// Longer keys are cut, so that a sketch's memory has a bound.
const MAX_KEY_BYTES: usize = 1024;

/// An [`Outcome`] that borrows nothing. It is filled in place, since copying it costs as much as
/// reading two fields of JSON.
struct Evaluation {
    refusal: Option<Refusal>,
    /// Has no value if the record is skipped.
    primary: Cell,
    secondary: Cell,
    weight: u64,
    value: Option<f64>,
    /// At most one for each use.
    misfits: Vec<(UseId, Cell)>,
}

/// A query whose fields know their cells. It holds its evaluation of the last record.
pub struct CompiledQuery {
    fields: QueryFields,
    presence_checks: Vec<PresenceCheck>,
    evaluation: Evaluation,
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
            primary: Elements::of(&fields.primary.sources(), selection),
            secondary: Elements::of(&fields.secondary.sources(), selection),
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
        let evaluation = Evaluation {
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
            evaluation,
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
        let (fields, evaluation) = (&self.fields, &mut self.evaluation);
        let mut fault = None;
        evaluation.primary = match &mut self.sets {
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
        if evaluation.primary.has_value() {
            let weight = match fault {
                None => fields.weight.of(values, input),
                Some(fault) => Err(fault),
            };
            match weight {
                Ok(weight) => (evaluation.weight, evaluation.refusal) = (weight, None),
                Err(refusal) => evaluation.refusal = Some(refusal),
            }
            if self.sets.is_none() {
                evaluation.secondary = key(&fields.secondary, SECONDARY_USE, values, input);
            }
            if let Some(field) = &fields.stats {
                evaluation.value = statistic(field, values, input);
            }
        }
        if values.misfits.len() | evaluation.misfits.len() != 0 {
            evaluation.take_misfits(values);
        }
    }

    #[inline(always)]
    pub fn outcome<'a>(&'a self, values: &'a Values, input: &'a str) -> Outcome<'a> {
        let Evaluation {
            primary,
            secondary,
            weight,
            value,
            ..
        } = self.evaluation;
        match &self.evaluation.refusal {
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
        &self.evaluation.misfits
    }

    /// Why the record is invalid for this query.
    pub fn explain(&self, values: &Values, input: &str) -> Option<String> {
        let refusal = self.evaluation.refusal?;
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

impl Evaluation {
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
