//! What a record weighs. A weight is counted exactly or not at all, since rounding it would make
//! totals wrong in silence.

use std::borrow::Cow;

use super::Expression;
use crate::decode::Reason;
use crate::decode::number::{self, Decimal};
use crate::decode::values::{Cell, Values};

/// With more places, 64 bits would hold too small a total.
pub const MAX_DECIMALS: u8 = 9;

#[derive(Clone, Debug)]
pub struct Weight {
    pub field: Option<Expression>,
    pub sampling_rate: Option<Expression>,
    /// Weights are counted in units of ten to the minus this.
    pub decimals: u8,
}

/// Why a query can't count a record.
#[derive(Clone, Copy)]
pub struct Refusal {
    pub reason: Reason,
    cell: Cell,
    is_of_rate: bool,
}

impl Refusal {
    /// For a record whose keys are at fault.
    pub fn of_keys(reason: Reason) -> Self {
        Self {
            reason,
            cell: Cell::Absent,
            is_of_rate: false,
        }
    }
}

impl Weight {
    #[inline(always)]
    pub fn of(&self, values: &mut Values, input: &str) -> Result<u64, Refusal> {
        let refusal = |cell, is_of_rate| {
            move |reason| Refusal {
                reason,
                cell,
                is_of_rate,
            }
        };
        let weight = match &self.field {
            None => 1,
            Some(field) => {
                let cell = field.evaluate(values, input);
                match values.plain_number(cell, input) {
                    Some(number) if self.decimals == 0 => number,
                    _ => fixed(cell, self.decimals, values, input).map_err(refusal(cell, false))?,
                }
            }
        };
        let Some(field) = &self.sampling_rate else {
            return Ok(weight);
        };
        let cell = field.evaluate(values, input);
        let rate = match (values.plain_number(cell, input), cell) {
            (Some(rate), _) => rate,
            (None, Cell::Absent | Cell::Null) => 1,
            (None, _) => fixed(cell, 0, values, input).map_err(refusal(cell, true))?,
        };
        // Exporters say 0 until they have announced a rate.
        (weight.checked_mul(rate.max(1)).ok_or(Reason::Overflow)).map_err(refusal(cell, true))
    }

    /// What is wrong with the value, and the setting that would help.
    #[cold]
    pub fn explain(&self, refusal: Refusal, values: &Values, input: &str) -> Option<String> {
        let (name, field) = match refusal.is_of_rate {
            true => ("sampling rate", self.sampling_rate.as_ref()?),
            false => ("weight", self.field.as_ref()?),
        };
        let (cell, shown) = (refusal.cell, values.describe(refusal.cell, input));
        let text = with_point(values.text(cell, input), values);
        let advice = match Decimal::parse(&text) {
            _ if refusal.reason != Reason::Weight => return None,
            _ if matches!(cell, Cell::Absent | Cell::Null) => {
                format!("To count such records, give a fallback: {field} ?? '0'")
            }
            _ if cell == Cell::Container => "Name a number within it".to_owned(),
            None if text.contains([',', ' ', '\'']) => format!(
                "Take off the separators of thousands, as in replace({field}, ',', ''), and write \
                 a decimal point"
            ),
            None => "A weight must be a number: take off a unit with replace()".to_owned(),
            Some(number) if number.is_negative() => {
                format!("A weight can't be negative: leave these out with the filter {field} >= 0")
            }
            Some(_) if refusal.is_of_rate => "A sampling rate must be a whole number".to_owned(),
            Some(_) if values.has_decimal_commas && number::may_be_grouped(&text) => format!(
                "If its point separates thousands, write replace({field}, '\\.', ''); if not, set \
                 weight_decimals (--weight-decimals) to 3"
            ),
            Some(number) if number.places() > MAX_DECIMALS.into() => format!(
                "weight_decimals (--weight-decimals) keeps at most {MAX_DECIMALS} places: cut off \
                 the others with extract()"
            ),
            Some(number) => {
                // Money is the usual case, and its first value may well end in a zero.
                let places = number.places().max(2);
                format!("To count fractions, set weight_decimals (--weight-decimals) to {places}")
            }
        };
        Some(format!("the {name} {field} is {shown}. {advice}"))
    }
}

fn with_point<'a>(text: &'a str, values: &Values) -> Cow<'a, str> {
    let changed = (values.has_decimal_commas).then(|| number::with_decimal_point(text));
    changed.flatten().map_or(Cow::Borrowed(text), Cow::Owned)
}

#[inline(never)]
fn fixed(cell: Cell, decimals: u8, values: &Values, input: &str) -> Result<u64, Reason> {
    if let Some(number) = values.plain_number(cell, input) {
        return (number.checked_mul(10_u64.pow(decimals.into()))).ok_or(Reason::Overflow);
    }
    let text = values.text(cell, input);
    if values.has_decimal_commas && decimals < 3 && number::may_be_grouped(text) {
        return Err(Reason::Weight);
    }
    number::fixed(&with_point(text, values), decimals)
}
