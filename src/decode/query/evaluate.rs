//! Applies a bound expression to the values of one record.

use super::expression::{Call, Expression, MAX_PARTS, Test};
use super::functions::{Missing, Operation};
use super::predicate::Predicate;
use crate::decode::number::Decimal;
use crate::decode::values::{Cell, Values};

impl Expression {
    #[inline(always)]
    pub fn evaluate(&self, values: &mut Values, input: &str) -> Cell {
        match self {
            Self::Field(_, node) => values.get(*node),
            _ => self.compute(values, input),
        }
    }

    /// Like [`Self::evaluate`], with binary numbers spelled out.
    #[inline(always)]
    pub fn text(&self, values: &mut Values, input: &str) -> Cell {
        let cell = self.evaluate(values, input);
        values.as_text(cell)
    }

    /// Whether a condition is true of the record.
    pub fn holds(&self, values: &mut Values, input: &str) -> bool {
        match self {
            Self::Test(test) => test.holds(values, input),
            Self::Not(inner) => !inner.holds(values, input),
            Self::All(parts) => parts.iter().all(|part| part.holds(values, input)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(values, input)),
            _ => false,
        }
    }

    fn compute(&self, values: &mut Values, input: &str) -> Cell {
        match self {
            Self::Field(_, node) => values.get(*node),
            Self::Scattered(_, nodes) => (nodes.iter().map(|node| values.get(*node)))
                .find(|cell| *cell != Cell::Absent)
                .unwrap_or(Cell::Absent),
            Self::Constant(text) => values.write_str(text),
            Self::FirstOf(choices) => first_of(choices, values, input),
            Self::Joined(parts) => joined(parts, values, input),
            Self::Call(call) => call.evaluate(values, input),
            Self::Test(_) | Self::Not(_) | Self::All(_) | Self::Any(_) => Cell::Absent,
        }
    }
}

fn first_of(choices: &[Expression], values: &mut Values, input: &str) -> Cell {
    let (mut otherwise, misfits) = (Cell::Absent, values.misfits.len());
    for choice in choices {
        let before = values.misfits.len();
        match choice.evaluate(values, input) {
            Cell::Absent | Cell::Null => {}
            Cell::Container => otherwise = Cell::Container,
            cell => {
                // The fallback is there for the values that the earlier choices can't use.
                if before > misfits {
                    values.misfits.drain(misfits..before);
                }
                return cell;
            }
        }
    }
    otherwise
}

fn joined(parts: &[Expression], values: &mut Values, input: &str) -> Cell {
    let mut cells = [Cell::Absent; MAX_PARTS];
    for (cell, part) in cells.iter_mut().zip(parts) {
        *cell = part.text(values, input);
    }
    if !cells.iter().any(|cell| cell.has_value()) {
        return Cell::Absent;
    }
    values.derive(|values, out| {
        for &cell in &cells[..parts.len()] {
            push_escaped(out, values.text(cell, input));
            out.push('|');
        }
        out.pop();
    })
}

/// Keeps `a|b` with `c` apart from `a` with `b|c`.
fn push_escaped(out: &mut String, mut part: &str) {
    while let Some(at) = part.bytes().position(|byte| matches!(byte, b'|' | b'\\')) {
        out.extend([&part[..at], "\\", &part[at..=at]]);
        part = &part[at + 1..];
    }
    out.push_str(part);
}

impl Test {
    #[inline]
    pub fn holds(&self, values: &mut Values, input: &str) -> bool {
        let Some(elements) = &self.elements else {
            return self.holds_for_one(values, input);
        };
        let mut holds = false;
        // An element that is too deep to be read ends the search, as one that fails the test.
        let _ = elements.for_each(values, |values| {
            holds = self.holds_for_one(values, input);
            !holds
        });
        holds
    }

    #[inline]
    fn holds_for_one(&self, values: &mut Values, input: &str) -> bool {
        let mut cell = self.subject.evaluate(values, input);
        let outcome = match &self.predicate {
            Predicate::Exists => return !matches!(cell, Cell::Absent | Cell::Null),
            Predicate::Compare(_, holds, bound) => {
                (values.number(cell, input)).map(|number| holds(number.compare(*bound)))
            }
            Predicate::OneOf(set) => {
                cell = values.as_text(cell);
                set.contains(values.text(cell, input))
            }
            Predicate::InTable(table) => {
                cell = values.as_text(cell);
                table.contains(values.text(cell, input))
            }
            Predicate::Text(test) => {
                cell = values.as_text(cell);
                (cell.has_value()).then(|| test.holds(values.text(cell, input)))
            }
        };
        if outcome.is_none() || cell == Cell::Container {
            values.note_misfit(self.use_id, cell);
        }
        outcome == Some(true)
    }
}

impl Call {
    /// A value that the function doesn't apply to gives a missing one, and is noted as a misfit.
    fn evaluate(&self, values: &mut Values, input: &str) -> Cell {
        if let Operation::Arithmetic(combine, missing) = self.operation {
            return self.calculate(combine, missing, values, input);
        }
        let cell = (self.fields.first()).map_or(Cell::Absent, |x| x.text(values, input));
        let mut applies = cell != Cell::Container;
        let mut apply = |text: &str, out: &mut String| {
            let start = out.len();
            applies = self.operation.apply(text, out).is_some();
            if !applies {
                out.truncate(start);
            }
        };
        let result = match cell {
            Cell::Borrowed(span) => values.write(|out| apply(span.of(input), out)),
            Cell::Written(_) => values.derive(|values, out| apply(values.text(cell, input), out)),
            _ => Cell::Absent,
        };
        if !applies {
            values.note_misfit(self.use_id, cell);
        }
        result
    }

    fn calculate(
        &self,
        combine: fn(Decimal, Decimal) -> Option<Decimal>,
        missing: Missing,
        values: &mut Values,
        input: &str,
    ) -> Cell {
        let mut result = None;
        for field in &self.fields {
            let misfits = values.misfits.len();
            let cell = field.evaluate(values, input);
            if matches!(cell, Cell::Absent | Cell::Null) {
                // An operand that is missing because it is unusable must not pass for zero.
                if missing == Missing::IsLeftOut && values.misfits.len() == misfits {
                    continue;
                }
                return Cell::Absent;
            }
            let operand = values.decimal(cell, input);
            result = result.map_or(operand, |so_far| combine(so_far, operand?));
            if result.is_none() {
                values.note_misfit(self.use_id, cell);
                break;
            }
        }
        match result.map(|result| (result, result.to_u64())) {
            None => Cell::Absent,
            Some((_, Some(whole))) => Cell::Unsigned(whole),
            Some((result, None)) => values.write(|out| result.push(out)),
        }
    }
}
