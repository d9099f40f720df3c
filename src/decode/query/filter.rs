//! A condition that a record must meet to be counted.

use std::cmp::Ordering;
use std::fmt;

use ipnet::IpNet;

use super::expression::Expression;
use super::rollup;
use super::syntax::Scanner;
use crate::decode::number::Number;
use crate::decode::path::quote;
use crate::decode::values::{Cell, Values};

const QUOTES: [char; 2] = ['\'', '"'];

/// Longer symbols first, since they begin with the shorter ones.
const COMPARISONS: [(&str, Comparison); 4] = [
    ("<=", Ordering::is_le),
    (">=", Ordering::is_ge),
    ("<", Ordering::is_lt),
    (">", Ordering::is_gt),
];

type Comparison = fn(Ordering) -> bool;

#[derive(Clone, Debug)]
pub struct Filter {
    subject: Expression,
    test: Test,
    negated: bool,
}

#[derive(Clone, Debug)]
enum Test {
    Exists,
    /// Both sorted.
    OneOf(Vec<String>, Vec<IpNet>),
    Compare(&'static str, Comparison, Number),
}

impl Filter {
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut scanner = Scanner::for_filter(text)?;
        let mut negated = scanner.eat_word("not");
        let subject = scanner.expression()?;
        negated ^= scanner.eat_word("not");
        let test = if scanner.eat_word("exists") {
            Test::Exists
        } else if scanner.eat_word("in") {
            one_of(&mut scanner)?
        } else if scanner.eat("==") {
            Test::OneOf(vec![value(&mut scanner, &[])?], Vec::new())
        } else if scanner.eat("!=") {
            negated = !negated;
            Test::OneOf(vec![value(&mut scanner, &[])?], Vec::new())
        } else if let Some(&(symbol, holds)) = COMPARISONS.iter().find(|x| scanner.eat(x.0)) {
            let text = value(&mut scanner, &[])?;
            let bound = Number::parse(&text)
                .ok_or_else(|| format!("`{symbol}` needs a number, not {text:?}"))?;
            Test::Compare(symbol, holds, bound)
        } else {
            return Err(format!(
                "expected ==, !=, <, <=, >, >=, in, not in, exists or not exists {}",
                scanner.place()
            ));
        };
        match scanner.rest.trim() {
            "" => Ok(Self {
                subject,
                test,
                negated,
            }),
            rest => Err(format!(
                "unexpected {rest:?}; a filter is one condition, and all in a list must hold"
            )),
        }
    }

    pub fn subject_mut(&mut self) -> &mut Expression {
        &mut self.subject
    }

    /// The field that some record should have, and whether an object or an array will do.
    pub fn expectation(&self) -> Option<(&Expression, bool)> {
        match self.test {
            Test::Exists if self.negated => None,
            Test::Exists => Some((&self.subject, true)),
            _ => Some((&self.subject, false)),
        }
    }

    pub fn matches(&self, values: &mut Values, input: &str) -> bool {
        let holds = match &self.test {
            Test::Exists => {
                let cell = self.subject.evaluate(values, input);
                !matches!(cell, Cell::Absent | Cell::Null)
            }
            Test::OneOf(texts, networks) => {
                let cell = self.subject.text(values, input);
                let text = values.text(cell, input);
                let is_within = |address| networks.iter().any(|x| x.contains(&address));
                texts.binary_search_by(|x| x.as_str().cmp(text)).is_ok()
                    || (!networks.is_empty() && rollup::address(text).is_some_and(is_within))
            }
            Test::Compare(_, holds, bound) => (self.subject.number(values, input))
                .is_some_and(|number| holds(number.compare(*bound))),
        };
        holds != self.negated
    }
}

fn one_of(scanner: &mut Scanner) -> Result<Test, String> {
    let mut texts = Vec::new();
    let is_list = scanner.eat("[");
    if is_list {
        texts.push(value(scanner, &[',', ']'])?);
        while scanner.eat(",") {
            texts.push(value(scanner, &[',', ']'])?);
        }
        scanner.expect("]")?;
    } else {
        texts.push(value(scanner, &[])?);
    }
    texts.sort();
    texts.dedup();
    // A network stays among the texts too, where it matches the result of prefix().
    let mut networks = Vec::new();
    for text in &texts {
        let begins_like_one = |(start, _)| rollup::address(start).is_some();
        match text.parse() {
            Ok(network) => networks.push(network),
            Err(_) if !is_list || text.split_once('/').is_some_and(begins_like_one) => {
                return Err(format!(
                    "{text:?} is neither a network like 10.0.0.0/8 nor a list like [a, b]"
                ));
            }
            Err(_) => {}
        }
    }
    Ok(Test::OneOf(texts, networks))
}

fn value(scanner: &mut Scanner, ends: &[char]) -> Result<String, String> {
    scanner.rest = scanner.rest.trim_start();
    if let Some(text) = scanner.quoted(&QUOTES)? {
        return Ok(text);
    }
    let length = scanner.rest.find(ends).unwrap_or(scanner.rest.len());
    let text = scanner.rest[..length].trim_end();
    let is_connective = |word: &str| matches!(&*word.to_lowercase(), "and" | "or" | "&&" | "||");
    if text.is_empty() || text.starts_with('=') {
        return Err(format!("expected a value {}", scanner.place()));
    }
    if text == "null" {
        return Err("test for null with `exists` or `not exists`, or quote the word".into());
    }
    if text.contains(' ') && text.split(' ').any(is_connective) {
        return Err(format!(
            "a filter is one condition: give a list of filters for \"and\", use `in [a, b]` for \
             \"or\", or quote {text:?} if it is one value"
        ));
    }
    scanner.rest = &scanner.rest[length..];
    Ok(text.to_owned())
}

/// The canonical spelling. Checkpoints hold it, so it must never change.
impl fmt::Display for Filter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let not = if self.negated { "not " } else { "" };
        write!(formatter, "{not}{} ", self.subject)?;
        match &self.test {
            Test::Exists => formatter.write_str("exists"),
            Test::OneOf(texts, networks) => {
                let quoted: Vec<_> = texts.iter().map(|text| quote(text, '\'')).collect();
                match &quoted[..] {
                    [only] if networks.is_empty() => write!(formatter, "== {only}"),
                    _ => write!(formatter, "in [{}]", quoted.join(", ")),
                }
            }
            Test::Compare(symbol, _, Number::Integer(x)) => write!(formatter, "{symbol} {x}"),
            Test::Compare(symbol, _, Number::Float(x)) => write!(formatter, "{symbol} {x}"),
        }
    }
}
