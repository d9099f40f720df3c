//! A field, or a value made from fields.

use std::fmt;

use super::rollup::Rollup;
use super::syntax::Scanner;
use crate::decode::number::Number;
use crate::decode::path::{Source, quote};
use crate::decode::selection::{Node, Selection};
use crate::decode::values::{Cell, Values};

pub const MAX_PARTS: usize = 8;

#[derive(Clone, Debug)]
pub enum Expression {
    /// The node is set by [`Self::bind`].
    Field(Source, Node),
    Constant(String),
    /// `a ?? b`
    FirstOf(Vec<Self>),
    /// `a + b`
    Joined(Vec<Self>),
    RolledUp(Rollup, Box<Self>),
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut scanner = Scanner::for_field(text)?;
        let expression = scanner.expression()?;
        scanner.end()?;
        Ok(expression)
    }

    /// For numbers and times, where `+` would be taken for a sum.
    pub fn parse_single(text: &str) -> Result<Self, String> {
        match Self::parse(text)? {
            Self::Joined(_) => Err("`+` joins the parts of a key and doesn't add".into()),
            expression => Ok(expression),
        }
    }

    pub fn bind(&mut self, selection: &mut Selection) {
        match self {
            Self::Field(source, node) => *node = selection.add(source),
            Self::Constant(_) => {}
            Self::FirstOf(parts) | Self::Joined(parts) => {
                parts.iter_mut().for_each(|part| part.bind(selection));
            }
            Self::RolledUp(_, inner) => inner.bind(selection),
        }
    }

    pub fn sources(&self) -> Vec<&Source> {
        match self {
            Self::Field(source, _) => vec![source],
            Self::Constant(_) => Vec::new(),
            Self::FirstOf(parts) | Self::Joined(parts) => {
                parts.iter().flat_map(Self::sources).collect()
            }
            Self::RolledUp(_, inner) => inner.sources(),
        }
    }

    /// The parts of which each should be in some record. Of fallbacks, one is enough.
    pub fn required_parts(&self) -> Vec<&Self> {
        match self {
            _ if self.sources().is_empty() => Vec::new(),
            Self::Joined(parts) => parts.iter().flat_map(Self::required_parts).collect(),
            Self::RolledUp(_, inner) => inner.required_parts(),
            _ => vec![self],
        }
    }

    /// The fields without quoting or roll-ups, for messages.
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

    pub fn number(&self, values: &mut Values, input: &str) -> Option<Number> {
        match self.evaluate(values, input) {
            Cell::Unsigned(number) => Some(Number::Integer(number.into())),
            Cell::Time(time) => Some(Number::Integer(time.into())),
            cell => Number::parse(values.text(cell, input)),
        }
    }

    fn compute(&self, values: &mut Values, input: &str) -> Cell {
        match self {
            Self::Field(_, node) => values.get(*node),
            Self::Constant(text) => values.write_str(text),
            Self::FirstOf(choices) => {
                let mut otherwise = Cell::Absent;
                for choice in choices {
                    match choice.evaluate(values, input) {
                        Cell::Absent | Cell::Null => {}
                        Cell::Container => otherwise = Cell::Container,
                        cell => return cell,
                    }
                }
                otherwise
            }
            Self::Joined(parts) => {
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
            Self::RolledUp(rollup, inner) => match inner.text(values, input) {
                cell if cell.has_value() => {
                    values.derive(|values, out| rollup.apply(values.text(cell, input), out))
                }
                _ => Cell::Absent,
            },
        }
    }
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
        let list = |parts: &[Self], operator: &str| {
            let spell = |part: &Self| match part {
                Self::FirstOf(_) | Self::Joined(_) => format!("({part})"),
                _ => part.to_string(),
            };
            parts.iter().map(spell).collect::<Vec<_>>().join(operator)
        };
        match self {
            Self::Field(source, _) => write!(formatter, "{source}"),
            Self::Constant(text) => formatter.write_str(&quote(text, '\'')),
            Self::FirstOf(choices) => formatter.write_str(&list(choices, " ?? ")),
            Self::Joined(parts) => formatter.write_str(&list(parts, " + ")),
            Self::RolledUp(Rollup::Prefix { v4, v6 }, inner) => {
                write!(formatter, "prefix({inner}, {v4}, {v6})")
            }
            Self::RolledUp(rollup, inner) => write!(formatter, "{}({inner})", rollup.name()),
        }
    }
}
