//! The tree of a field or a filter.

use std::fmt;

use super::condition::{Predicate, Test};
use super::functions::{Call, Operation};
use super::lookup::Lookups;
use super::parser;
use super::sets::{Elements, deepest_set};
use super::uses::{Role, Use};
use crate::decode::path::{Source, quote};
use crate::decode::selection::{Node, Selection};
use crate::decode::values::{Cell, Values};

pub const MAX_PARTS: usize = 8;

/// A value or a condition. The parser lets only values into the first six variants and into a
/// test, and only conditions into the last three.
///
/// It is parsed once. Each decoder [binds](Self::bind) a clone to its own cells, and only a bound
/// one may be evaluated.
#[derive(Clone, Debug)]
pub enum Expression {
    Field(Source, Node),
    /// A bound field that may be in several places. The first that the record has is its value.
    Scattered(Source, Vec<Node>),
    Constant(String),
    /// `a ?? b`
    FirstOf(Vec<Self>),
    /// `a + b`
    Joined(Vec<Self>),
    Call(Box<Call>),
    Test(Box<Test>),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl Expression {
    /// A value. An error begins with the setting's name.
    pub fn parse(setting: &str, text: &str) -> Result<Self, String> {
        parser::field(text).map_err(|error| format!("{setting} {error}"))
    }

    pub fn is_condition(&self) -> bool {
        matches!(
            self,
            Self::Test(_) | Self::Not(_) | Self::All(_) | Self::Any(_)
        )
    }

    pub fn negated_if(self, is_negated: bool) -> Self {
        match self {
            _ if !is_negated => self,
            Self::Not(inner) => *inner,
            _ => Self::Not(Box::new(self)),
        }
    }

    /// The conditions that must all hold for this one to.
    pub fn into_conjuncts(self) -> Vec<Self> {
        match self {
            Self::All(parts) => parts.into_iter().flat_map(Self::into_conjuncts).collect(),
            other => vec![other],
        }
    }

    pub(super) fn children(&self) -> Vec<&Self> {
        match self {
            Self::Field(..) | Self::Scattered(..) | Self::Constant(_) => Vec::new(),
            Self::FirstOf(parts) | Self::Joined(parts) | Self::All(parts) | Self::Any(parts) => {
                parts.iter().collect()
            }
            Self::Call(call) => call.fields().collect(),
            Self::Test(test) => vec![&test.subject],
            Self::Not(inner) => vec![inner],
        }
    }

    pub(super) fn children_mut(&mut self) -> Vec<&mut Self> {
        match self {
            Self::Field(..) | Self::Scattered(..) | Self::Constant(_) => Vec::new(),
            Self::FirstOf(parts) | Self::Joined(parts) | Self::All(parts) | Self::Any(parts) => {
                parts.iter_mut().collect()
            }
            Self::Call(call) => call.fields_mut().collect(),
            Self::Test(test) => vec![&mut test.subject],
            Self::Not(inner) => vec![inner],
        }
    }

    pub fn bind(&mut self, selection: &mut Selection) {
        match self {
            Self::Field(source, node) => match &selection.add(source)[..] {
                [only] => *node = only.node,
                all => {
                    *self = Self::Scattered(source.clone(), all.iter().map(|x| x.node).collect())
                }
            },
            Self::Call(call) if matches!(call.operation, Operation::Int) => {
                call.fields_mut()
                    .for_each(|field| field.bind_as_integer(selection));
            }
            Self::Test(test) => {
                test.elements = Elements::of(&test.subject, selection);
                test.subject.bind(selection);
            }
            _ => (self.children_mut().into_iter()).for_each(|child| child.bind(selection)),
        }
    }

    /// Bytes are put in a cell of their own as digits. A value that never was bytes stays as it is.
    fn bind_as_integer(&mut self, selection: &mut Selection) {
        if let Self::Field(source, _) = self {
            let places = selection.add(source).into_iter();
            let nodes = places.flat_map(|x| [selection.add_integer(x.node), x.node]);
            *self = Self::Scattered(source.clone(), nodes.collect());
        }
    }

    /// Refuses `[*]` in several arrays within one value.
    pub fn check_sets(&self) -> Result<(), String> {
        match self {
            _ if !self.is_condition() => deepest_set(self).map(drop),
            _ => self.children().into_iter().try_for_each(Self::check_sets),
        }
    }

    /// Connects each look-up to the contents that the configuration gives it.
    pub fn attach(&mut self, lookups: &Lookups) -> Result<(), String> {
        if let Self::Call(call) = self
            && let Operation::Lookup(lookup) = &mut call.operation
        {
            lookups.attach(lookup)?;
        } else if let Self::Test(test) = self
            && let Predicate::InTable(lookup) = &mut test.predicate
        {
            lookups.attach(lookup)?;
        }
        (self.children_mut().into_iter()).try_for_each(|child| child.attach(lookups))
    }

    /// Adds each place that needs a kind of value to `uses`, and tells the place its number.
    pub fn list_uses(&mut self, role: Role, uses: &mut Vec<Use>) {
        let mut add = |field: String, wanted| {
            let new = Use::new(role, field, wanted);
            let known = uses.iter().position(|known| known.key == new.key);
            known.unwrap_or_else(|| {
                uses.push(new);
                uses.len() - 1
            })
        };
        match self {
            Self::Call(call) => call.use_id = add(call.to_string(), call.function.wanted),
            Self::Test(test) => {
                if let Some(wanted) = test.wanted() {
                    test.use_id = add(test.subject.to_string(), wanted);
                }
            }
            _ => {}
        }
        (self.children_mut().into_iter()).for_each(|child| child.list_uses(role, uses));
    }

    pub fn sources(&self) -> Vec<&Source> {
        match self {
            Self::Field(source, _) | Self::Scattered(source, _) => vec![source],
            _ => (self.children().into_iter())
                .flat_map(Self::sources)
                .collect(),
        }
    }

    /// The parts of a value of which each should be in some record. Of fallbacks, one is enough.
    pub fn required_parts(&self) -> Vec<&Self> {
        match self {
            _ if self.sources().is_empty() => Vec::new(),
            Self::Field(..) | Self::Scattered(..) | Self::FirstOf(_) => vec![self],
            _ => (self.children().into_iter())
                .flat_map(Self::required_parts)
                .collect(),
        }
    }

    /// The fields of a condition that some record should have, each with whether an object or an
    /// array will do. `exists` expects its field only where every counted record must have it.
    pub fn expected_subjects(&self, must_hold: bool) -> Vec<(&Self, bool)> {
        match self {
            Self::Test(test) => match test.predicate {
                Predicate::Exists if !must_hold => Vec::new(),
                Predicate::Exists => vec![(&test.subject, true)],
                _ => vec![(&test.subject, false)],
            },
            _ => (self.children().into_iter())
                .flat_map(|x| x.expected_subjects(must_hold && matches!(self, Self::All(_))))
                .collect(),
        }
    }

    /// The fields without quoting or functions, for messages.
    pub fn plain(&self) -> String {
        let spell = |source: &Source| match source {
            Source::Value(path) => path.plain(),
            other => other.to_string(),
        };
        let names: Vec<_> = self.sources().into_iter().map(spell).collect();
        names.join(" ?? ")
    }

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

/// The canonical spelling. Checkpoints hold it, so it must never change.
impl fmt::Display for Expression {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |part: &Self| match part {
            Self::FirstOf(_) | Self::Joined(_) | Self::All(_) | Self::Any(_) => format!("({part})"),
            _ => part.to_string(),
        };
        let list = |parts: &[Self], operator: &str| {
            let mut texts: Vec<_> = parts.iter().map(spell).collect();
            if self.is_condition() {
                texts.sort();
            }
            texts.join(operator)
        };
        match self {
            Self::Field(source, _) | Self::Scattered(source, _) => write!(formatter, "{source}"),
            Self::Constant(text) => formatter.write_str(&quote(text, '\'')),
            Self::FirstOf(choices) => formatter.write_str(&list(choices, " ?? ")),
            Self::Joined(parts) => formatter.write_str(&list(parts, " + ")),
            Self::Call(call) => write!(formatter, "{call}"),
            Self::Test(test) => write!(formatter, "{test}"),
            Self::Not(inner) => write!(formatter, "not {}", spell(inner)),
            Self::All(parts) => formatter.write_str(&list(parts, " and ")),
            Self::Any(parts) => formatter.write_str(&list(parts, " or ")),
        }
    }
}
