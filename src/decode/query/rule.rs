//! The condition of an alert rule: a filter over named values, which may not be settled yet.

use super::expression::Test;
use super::predicate::Predicate;
use super::{Expression, Lookups, parser};
use crate::decode::selection::Node;
use crate::decode::values::{Cell, Values};

/// How a value may still change before its window is final.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    None,
    Grows,
    Shrinks,
    Any,
}

/// Each of its fields is known by its position in [`Self::fields`].
#[derive(Clone, Debug)]
pub struct RuleCondition {
    text: String,
    expression: Expression,
    fields: Vec<String>,
    mistakes: Vec<String>,
}

impl RuleCondition {
    pub fn parse(text: &str, lookups: &Lookups) -> Result<Self, String> {
        let (mut expression, mistakes) = parser::rule(text).map_err(|error| error.to_string())?;
        expression.attach(lookups)?;
        let mut fields = Vec::new();
        number_fields(&mut expression, &mut fields);
        Ok(Self {
            text: text.to_owned(),
            expression,
            fields,
            mistakes,
        })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn fields(&self) -> &[String] {
        &self.fields
    }

    /// A warning for each unquoted value that looks like a mistake.
    pub fn mistakes(&self) -> &[String] {
        &self.mistakes
    }

    /// Each comparison of a plain field with a number: the field, the operator and the number.
    pub fn bounds(&self) -> Vec<(usize, &'static str, f64)> {
        let (mut bounds, mut waiting) = (Vec::new(), vec![&self.expression]);
        while let Some(expression) = waiting.pop() {
            if let Expression::Test(test) = expression
                && let Expression::Field(_, field) = test.subject
                && let Predicate::Compare(symbol, _, bound) = test.predicate
            {
                bounds.push((field, symbol, bound.to_f64()));
            }
            waiting.extend(expression.children());
        }
        bounds
    }

    /// Whether it holds now, and will still hold however the values change.
    pub fn is_proven(&self, fields: &[(Option<String>, Change)]) -> bool {
        let mut values = Values::new(fields.len());
        for (node, (value, _)) in fields.iter().enumerate() {
            let cell = value.as_ref().map_or(Cell::Absent, |x| values.write_str(x));
            values.set(node, cell);
        }
        decide(&self.expression, &mut values, &|node| fields[node].1) == Some(true)
    }
}

fn number_fields(expression: &mut Expression, fields: &mut Vec<String>) {
    if let Expression::Field(source, node) = expression {
        let name = source.to_string();
        *node = (fields.iter().position(|known| *known == name)).unwrap_or_else(|| {
            fields.push(name);
            fields.len() - 1
        });
    }
    (expression.children_mut().into_iter()).for_each(|child| number_fields(child, fields));
}

/// `None` if a change of the values could still turn the outcome.
fn decide(
    expression: &Expression,
    values: &mut Values,
    change: &dyn Fn(Node) -> Change,
) -> Option<bool> {
    // One part with the deciding outcome is enough, whatever becomes of the others.
    let mut combine = |parts: &[Expression], deciding: bool| {
        let outcomes: Vec<_> = parts.iter().map(|x| decide(x, values, change)).collect();
        match outcomes.contains(&Some(deciding)) {
            true => Some(deciding),
            false => (!outcomes.contains(&None)).then_some(!deciding),
        }
    };
    match expression {
        Expression::All(parts) => combine(parts, false),
        Expression::Any(parts) => combine(parts, true),
        Expression::Not(inner) => decide(inner, values, change).map(|holds| !holds),
        Expression::Test(test) => decide_test(test, values, change),
        _ => Some(false),
    }
}

fn decide_test(test: &Test, values: &mut Values, change: &dyn Fn(Node) -> Change) -> Option<bool> {
    let holds = test.holds(values, "");
    let is_settled = match (&test.subject, &test.predicate) {
        (subject, _) if is_constant(subject, change) => true,
        (Expression::Field(_, node), Predicate::Compare(symbol, ..)) => {
            let is_above = symbol.starts_with('>') == holds;
            let onward = if is_above {
                Change::Grows
            } else {
                Change::Shrinks
            };
            values.get(*node).has_value() && change(*node) == onward
        }
        _ => false,
    };
    is_settled.then_some(holds)
}

fn is_constant(expression: &Expression, change: &dyn Fn(Node) -> Change) -> bool {
    match expression {
        Expression::Field(_, node) => change(*node) == Change::None,
        _ => (expression.children().into_iter()).all(|child| is_constant(child, change)),
    }
}
