//! Expressions with `[*]`, which have a value for each element of an array.

use crate::decode::Reason;
use crate::decode::arrays::List;
use crate::decode::path::{Source, Step};
use crate::decode::selection::Selection;
use crate::decode::values::Values;

/// A record is noted once for each use, so a few of its elements' misfits are enough.
const KEPT_MISFITS: usize = 16;

/// The arrays that an expression ranges over: for each place where they may be, the lists from the
/// outermost inwards.
#[derive(Clone, Debug)]
pub struct Elements(Vec<Vec<List>>);

/// Of an expression's fields, the one with the most `[*]`, if any has some. The others must be in
/// the same elements, or in what holds them.
pub fn deepest_set<'a>(fields: &[&'a Source]) -> Result<Option<&'a Source>, String> {
    fn arrays(source: &Source) -> Option<(&Source, &[Step])> {
        let Source::Value(path) = source else {
            return None;
        };
        let last = path.0.iter().rposition(|step| *step == Step::Each)?;
        Some((source, &path.0[..=last]))
    }
    let sets: Vec<_> = fields.iter().copied().filter_map(arrays).collect();
    let Some(&(deepest, steps)) = sets.iter().max_by_key(|(_, steps)| steps.len()) else {
        return Ok(None);
    };
    match sets.iter().find(|(_, own)| !steps.starts_with(own)) {
        None => Ok(Some(deepest)),
        Some((other, _)) => Err(format!(
            "{other} and {deepest} are in different arrays, and one expression takes the elements \
             of only one"
        )),
    }
}

impl Elements {
    /// `None` if none of the expression's fields has `[*]`.
    pub fn of(fields: &[&Source], selection: &mut Selection) -> Option<Self> {
        let places = selection.add(deepest_set(fields).ok()??);
        Some(Self(places.into_iter().map(|place| place.sets).collect()))
    }

    /// Calls `each` with every element in its cells, or once with none if there are no elements,
    /// so that a fallback still applies. It ends early when `each` returns false.
    pub fn for_each(
        &self,
        values: &mut Values,
        mut each: impl FnMut(&mut Values) -> bool,
    ) -> Result<(), Reason> {
        let is_there = |chain: &&Vec<List>| chain[0].range(values).is_some();
        let chain = self.0.iter().find(is_there).map_or(&[][..], Vec::as_slice);
        visit(chain, values, &mut each).map(drop)
    }
}

fn visit(
    chain: &[List],
    values: &mut Values,
    each: &mut impl FnMut(&mut Values) -> bool,
) -> Result<bool, Reason> {
    let Some((list, inner)) = chain.split_first() else {
        let mark = values.mark();
        let misfits = values.misfits.len();
        let goes_on = each(values);
        // What was written for one element is needed only to show its misfit.
        if values.misfits.len() == misfits || misfits >= KEPT_MISFITS {
            values.misfits.truncate(misfits);
            values.rewind(mark);
        }
        return Ok(goes_on);
    };
    let rows = list.range(values).unwrap_or_default();
    if rows.is_empty() {
        return visit(&[], values, each);
    }
    let mut outcome = Ok(true);
    for row in rows {
        outcome = (list.load(row, values)).and_then(|()| visit(inner, values, each));
        if outcome != Ok(true) {
            break;
        }
    }
    list.unload(values);
    outcome
}
