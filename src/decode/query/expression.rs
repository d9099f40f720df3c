//! The tree of a field or a filter. `parser` builds it, and `evaluate` applies it to a record.

use std::fmt;

use super::functions::{Argument, Function, Operation};
use super::lookup::Lookups;
use super::predicate::Predicate;
use super::sets::{Elements, deepest_set};
use super::uses::{Role, UNTRACKED, Use, UseId};
use crate::decode::path::{Source, quote};
use crate::decode::selection::{Node, Selection};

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

/// One comparison of a filter.
#[derive(Clone, Debug)]
pub struct Test {
    pub subject: Expression,
    pub predicate: Predicate,
    pub use_id: UseId,
    /// For a bound subject with `[*]`. The test holds if it does for any of these.
    pub elements: Option<Elements>,
}

/// A function with its arguments, of which at least one is a field.
#[derive(Clone, Debug)]
pub struct Call {
    pub function: &'static Function,
    arguments: Vec<Argument>,
    /// One for each [`Argument::Field`], in order.
    pub fields: Vec<Expression>,
    pub operation: Operation,
    pub use_id: UseId,
}

impl Test {
    pub fn new(subject: Expression, predicate: Predicate) -> Self {
        Self {
            subject,
            predicate,
            use_id: UNTRACKED,
            elements: None,
        }
    }
}

impl Call {
    pub fn new(
        function: &'static Function,
        mut arguments: Vec<Argument>,
        fields: Vec<Expression>,
    ) -> Result<Self, String> {
        Ok(Self {
            operation: function.prepare(&mut arguments)?,
            function,
            arguments,
            fields,
            use_id: UNTRACKED,
        })
    }
}

impl Expression {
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
            Self::Call(call) => call.fields.iter().collect(),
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
            Self::Call(call) => call.fields.iter_mut().collect(),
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
                (call.fields.iter_mut()).for_each(|field| field.bind_as_integer(selection));
            }
            Self::Test(test) => {
                test.elements = Elements::of(&test.subject.sources(), selection);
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

    /// Whether a field of it has `[*]`.
    pub fn has_set(&self) -> bool {
        !matches!(deepest_set(&self.sources()), Ok(None))
    }

    /// Refuses `[*]` in several arrays within one value.
    pub fn check_sets(&self) -> Result<(), String> {
        match self {
            _ if !self.is_condition() => deepest_set(&self.sources()).map(drop),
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
                if let Some(wanted) = test.predicate.wanted() {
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
            Self::Test(test) => write!(formatter, "{} {}", test.subject, test.predicate),
            Self::Not(inner) => write!(formatter, "not {}", spell(inner)),
            Self::All(parts) => formatter.write_str(&list(parts, " and ")),
            Self::Any(parts) => formatter.write_str(&list(parts, " or ")),
        }
    }
}

/// The canonical spelling. Checkpoints hold it, so it must never change.
impl fmt::Display for Call {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = self.fields.iter().map(Expression::to_string);
        let spell = |argument: &Argument| match argument {
            Argument::Field { .. } => fields.next().unwrap_or_default(),
            Argument::Integer(integer) => integer.to_string(),
            Argument::Text(text) => quote(text, '\''),
        };
        let arguments: Vec<_> = self.arguments.iter().map(spell).collect();
        let name = self.function.name;
        write!(formatter, "{name}({})", arguments.join(", "))
    }
}
