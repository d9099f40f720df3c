//! The table of functions. A new one takes a row in [`FUNCTIONS`] and a variant of [`Operation`].

use regex::Regex;

use super::lexer::QUOTING_HINT;
use super::lookup::{Lookup, LookupName};
use super::url::{self, Url};
use super::uses::Wanted;
use super::{address, pattern};
use crate::decode::number::Decimal;

#[derive(Debug)]
pub struct Function {
    pub name: &'static str,
    example: &'static str,
    parameters: &'static [Parameter],
    /// What the values of its fields must be.
    pub wanted: Wanted,
    build: fn(&mut Vec<Argument>) -> Result<Operation, String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parameter {
    Field,
    /// Any number of fields and constant numbers.
    Numbers,
    Integer,
    /// Quoted, or a bare word.
    Text,
}

#[derive(Clone, Debug)]
pub enum Argument {
    /// The place of one of the call's fields. It is plain if it has no function or operator.
    Field {
        is_plain: bool,
    },
    Integer(i64),
    Text(String),
}

/// What a call does, with its constant arguments prepared.
#[derive(Clone, Debug)]
pub enum Operation {
    Prefix {
        v4: u8,
        v6: u8,
    },
    Ip,
    Host,
    Domain,
    Path,
    Segments(usize),
    Param(String),
    Lower,
    Split(String, i64),
    Extract(Regex),
    Replace(Regex, String),
    /// The result so far, and the next operand.
    Arithmetic(fn(Decimal, Decimal) -> Option<Decimal>, Missing),
    Int,
    Lookup(Lookup),
}

/// What arithmetic makes of an operand without a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Missing {
    IsLeftOut,
    SpoilsResult,
}

const FIELD: &[Parameter] = &[Parameter::Field];
/// What `build` gives for the wrong number of arguments. The function's usage takes its place.
const MISCOUNTED: String = String::new();

static FUNCTIONS: [Function; 17] = [
    Function {
        name: "prefix",
        example: "prefix(dst_addr, 24, 48)",
        parameters: &[Parameter::Field, Parameter::Integer, Parameter::Integer],
        wanted: Wanted::Address,
        build: |arguments| {
            if arguments.len() == 2 {
                arguments.push(Argument::Integer(48));
            }
            match arguments[..] {
                [
                    _,
                    Argument::Integer(v4 @ 0..=32),
                    Argument::Integer(v6 @ 0..=128),
                ] => {
                    let (v4, v6) = (v4 as u8, v6 as u8);
                    Ok(Operation::Prefix { v4, v6 })
                }
                [_] => Err("prefix() needs a length, as in prefix(dst_addr, 24, 48)".into()),
                _ => Err("prefix() takes 0 to 32 bits for IPv4, then 0 to 128 for IPv6".into()),
            }
        },
    },
    Function {
        name: "ip",
        example: "ip(client)",
        parameters: FIELD,
        wanted: Wanted::Address,
        build: |_| Ok(Operation::Ip),
    },
    Function {
        name: "host",
        example: "host(url)",
        parameters: FIELD,
        wanted: Wanted::Host,
        build: |_| Ok(Operation::Host),
    },
    Function {
        name: "domain",
        example: "domain(url)",
        parameters: FIELD,
        wanted: Wanted::Host,
        build: |_| Ok(Operation::Domain),
    },
    Function {
        name: "path",
        example: "path(url)",
        parameters: FIELD,
        wanted: Wanted::Url,
        build: |_| Ok(Operation::Path),
    },
    Function {
        name: "segments",
        example: "segments(url, 2)",
        parameters: &[Parameter::Field, Parameter::Integer],
        wanted: Wanted::Url,
        build: |arguments| match arguments[..] {
            [_, Argument::Integer(count @ 1..)] => Ok(Operation::Segments(count as usize)),
            _ => Err("segments() needs a count from 1, as in segments(url, 2)".into()),
        },
    },
    Function {
        name: "param",
        example: "param(url, 'utm_source')",
        parameters: &[Parameter::Field, Parameter::Text],
        wanted: Wanted::Scalar,
        build: |arguments| match &arguments[..] {
            [_, Argument::Text(name)] => Ok(Operation::Param(name.clone())),
            _ => Err(MISCOUNTED),
        },
    },
    Function {
        name: "lower",
        example: "lower(name)",
        parameters: FIELD,
        wanted: Wanted::Scalar,
        build: |_| Ok(Operation::Lower),
    },
    Function {
        name: "split",
        example: "split(line, ',', 0)",
        parameters: &[Parameter::Field, Parameter::Text, Parameter::Integer],
        wanted: Wanted::Scalar,
        build: |arguments| match &arguments[..] {
            [_, Argument::Text(separator), Argument::Integer(at)] if !separator.is_empty() => {
                let separator = if separator == r"\t" { "\t" } else { separator };
                Ok(Operation::Split(separator.to_owned(), *at))
            }
            _ => Err(MISCOUNTED),
        },
    },
    Function {
        name: "extract",
        example: r"extract(message, 'user (\w+)')",
        parameters: &[Parameter::Field, Parameter::Text],
        wanted: Wanted::Scalar,
        build: |arguments| match &arguments[..] {
            [_, Argument::Text(regex)] => pattern::compile(regex).map(Operation::Extract),
            _ => Err(MISCOUNTED),
        },
    },
    Function {
        name: "replace",
        example: "replace(url, '[0-9]+', ':id')",
        parameters: &[Parameter::Field, Parameter::Text, Parameter::Text],
        wanted: Wanted::Scalar,
        build: |arguments| match &arguments[..] {
            [_, Argument::Text(regex), Argument::Text(replacement)] => {
                let regex = pattern::compile(regex)?;
                pattern::check_replacement(&regex, replacement)?;
                Ok(Operation::Replace(regex, replacement.clone()))
            }
            _ => Err(MISCOUNTED),
        },
    },
    Function {
        name: "sum",
        example: "sum(in_bytes, out_bytes)",
        parameters: &[Parameter::Numbers],
        wanted: Wanted::Number,
        build: |arguments| match arguments.len() {
            2.. => Ok(Operation::Arithmetic(Decimal::plus, Missing::IsLeftOut)),
            _ => Err(MISCOUNTED),
        },
    },
    Function {
        name: "product",
        example: "product(price, quantity)",
        parameters: &[Parameter::Numbers],
        wanted: Wanted::Number,
        build: |arguments| match arguments.len() {
            2.. => Ok(Operation::Arithmetic(Decimal::times, Missing::SpoilsResult)),
            _ => Err(MISCOUNTED),
        },
    },
    Function {
        name: "int",
        example: "int($key)",
        parameters: FIELD,
        wanted: Wanted::Integer,
        build: |arguments| match arguments[..] {
            [Argument::Field { is_plain: true }] => Ok(Operation::Int),
            _ => Err("int() reads the bytes of one field, as in int($key)".into()),
        },
    },
    Function {
        name: "lookup",
        example: "lookup(customers, dst_addr)",
        parameters: &[Parameter::Text, Parameter::Field],
        wanted: Wanted::Entry,
        build: |arguments| match &arguments[..] {
            [Argument::Text(table), _] => Ok(look_up(LookupName::Table(table.clone()))),
            _ => Err(MISCOUNTED),
        },
    },
    Function {
        name: "asn",
        example: "asn(src_addr)",
        parameters: FIELD,
        wanted: Wanted::Entry,
        build: |_| Ok(look_up(LookupName::Asn)),
    },
    Function {
        name: "country",
        example: "country(src_addr)",
        parameters: FIELD,
        wanted: Wanted::Entry,
        build: |_| Ok(look_up(LookupName::Country)),
    },
];

fn look_up(name: LookupName) -> Operation {
    Operation::Lookup(Lookup::new(name))
}

pub fn named(name: &str) -> Result<&'static Function, String> {
    let found = FUNCTIONS.iter().find(|function| function.name == name);
    found.ok_or_else(|| {
        let names: Vec<_> = FUNCTIONS.iter().map(|x| format!("{}()", x.name)).collect();
        format!(
            "{name}() is not one of {}; {QUOTING_HINT}",
            names.join(", ")
        )
    })
}

impl Function {
    pub fn parameter(&self, position: usize) -> Option<Parameter> {
        let repeated = self.parameters.last().filter(|x| **x == Parameter::Numbers);
        self.parameters.get(position).or(repeated).copied()
    }

    /// Checks the arguments, and adds those that have defaults.
    pub fn prepare(&self, arguments: &mut Vec<Argument>) -> Result<Operation, String> {
        (self.build)(arguments).map_err(|problem| match problem {
            _ if problem == MISCOUNTED => self.usage(),
            problem => problem,
        })
    }

    pub fn usage(&self) -> String {
        format!("{}() is written like {}", self.name, self.example)
    }
}

impl Operation {
    /// Appends the result, which may be nothing. `None` if `text` isn't of the kind that it takes.
    pub fn apply(&self, text: &str, out: &mut String) -> Option<()> {
        match self {
            Self::Prefix { v4, v6 } => address::push_prefix(out, address::logged(text)?, *v4, *v6),
            Self::Ip => {
                let address = address::logged(text).or_else(|| address::numbered(text))?;
                address::push(out, address);
            }
            Self::Host => {
                url::push_lower(
                    out,
                    Some(Url::parse(text)?.host()).filter(|x| !x.is_empty())?,
                );
            }
            Self::Domain => Url::parse(text)?.push_domain(out)?,
            Self::Path => out.push_str(Url::parse(text)?.path()?),
            Self::Segments(count) => out.push_str(Url::parse(text)?.segments(*count)?),
            Self::Param(name) => out.extend(url::parameter(text, name)),
            Self::Lower => url::push_lower(out, text),
            Self::Split(separator, position) => {
                let part = match usize::try_from(*position) {
                    Ok(position) => text.split(separator.as_str()).nth(position),
                    Err(_) => text.rsplit(separator.as_str()).nth(!*position as usize),
                };
                out.extend(part.map(str::trim));
            }
            Self::Extract(regex) => out.extend(pattern::extract(regex, text)),
            Self::Replace(regex, replacement) => pattern::replace(regex, text, replacement, out)?,
            // Bytes have become digits by now, when they were put in their cell.
            Self::Int => out.push_str(itoa::Buffer::new().format(text.parse::<i128>().ok()?)),
            Self::Lookup(lookup) => lookup.push_value(text, out)?,
            Self::Arithmetic(..) => return None,
        }
        Some(())
    }
}
