//! The grammar of fields.
//!
//! ```text
//! expression = choice { "+" choice }
//! choice     = term { "??" term }
//! term       = "(" expression ")" | function "(" expression { "," bits } ")" | "'" constant "'"
//!            | "$key" | "$header." name | path
//! path       = ( name | "[" index "]" ) { "." name | "[" index "]" }
//! ```

use super::expression::{Expression, MAX_PARTS};
use super::rollup::Rollup;
use crate::decode::path::{Path, Source, Step};
use crate::decode::selection::UNWANTED;

/// Bounds the parser's recursion.
const MAX_PARENTHESES: usize = 100;
const QUOTING_HINT: &str = "put a name with special characters in `backticks`";

pub struct Scanner<'a> {
    pub rest: &'a str,
    /// In a filter, a name also ends at a comparison.
    in_filter: bool,
}

impl<'a> Scanner<'a> {
    pub fn for_field(text: &'a str) -> Result<Self, String> {
        Self::new(text, false)
    }

    pub fn for_filter(text: &'a str) -> Result<Self, String> {
        Self::new(text, true)
    }

    fn new(rest: &'a str, in_filter: bool) -> Result<Self, String> {
        if rest.matches('(').count() > MAX_PARENTHESES {
            return Err(format!("it has over {MAX_PARENTHESES} parentheses"));
        }
        Ok(Self { rest, in_filter })
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let after = self.rest.trim_start().strip_prefix(token);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    pub fn eat_word(&mut self, word: &str) -> bool {
        starts_with_word(self.rest.trim_start(), word) && self.eat(word)
    }

    pub fn expect(&mut self, token: &str) -> Result<(), String> {
        if self.eat(token) {
            Ok(())
        } else {
            Err(format!("expected `{token}` {}", self.place()))
        }
    }

    pub fn end(&self) -> Result<(), String> {
        match self.rest.trim() {
            "" => Ok(()),
            rest => Err(format!("unexpected {rest:?}; {QUOTING_HINT}")),
        }
    }

    pub fn place(&self) -> String {
        match self.rest.trim() {
            "" => "at the end".into(),
            rest => format!("before {rest:?}"),
        }
    }

    /// Text between two of one of `marks`, in which a doubled mark stands for itself.
    pub fn quoted(&mut self, marks: &[char]) -> Result<Option<String>, String> {
        let Some(mark) = self.rest.chars().next().filter(|x| marks.contains(x)) else {
            return Ok(None);
        };
        let mut text = String::new();
        loop {
            let (piece, rest) = self.rest[1..]
                .split_once(mark)
                .ok_or_else(|| format!("the closing {mark} is missing"))?;
            text += piece;
            self.rest = rest;
            if !rest.starts_with(mark) {
                return Ok(Some(text));
            }
            text.push(mark);
        }
    }

    pub fn expression(&mut self) -> Result<Expression, String> {
        let mut parts = vec![self.choice()?];
        while self.eat("+") {
            parts.push(self.choice()?);
        }
        match parts.len() {
            1 => Ok(parts.remove(0)),
            2..=MAX_PARTS => Ok(Expression::Joined(parts)),
            _ => Err(format!("a key has at most {MAX_PARTS} parts")),
        }
    }

    fn choice(&mut self) -> Result<Expression, String> {
        let mut choices = vec![self.term()?];
        while self.eat("??") {
            choices.push(self.term()?);
        }
        Ok(match choices.len() {
            1 => choices.remove(0),
            _ => Expression::FirstOf(choices),
        })
    }

    fn term(&mut self) -> Result<Expression, String> {
        self.rest = self.rest.trim_start();
        if let Some(text) = self.quoted(&['\''])? {
            return Ok(Expression::Constant(text));
        }
        if let Some((name, rest)) = self.rest.split_once('(')
            && name.bytes().all(|byte| byte.is_ascii_alphabetic())
        {
            self.rest = rest;
            return self.call(name);
        }
        let source = if self.eat("$header.") {
            Source::Header(self.name(false)?)
        } else if self.eat_word("$key") {
            Source::Key
        } else {
            Source::Value(self.path()?)
        };
        Ok(Expression::Field(source, UNWANTED))
    }

    /// What follows `function(`. With no function, the parentheses only group.
    fn call(&mut self, function: &str) -> Result<Expression, String> {
        let inner = self.expression()?;
        let rollup = match function {
            "" => return self.expect(")").map(|()| inner),
            "prefix" => Rollup::Prefix {
                v4: (self.prefix_length(32)?)
                    .ok_or("prefix() needs a length, as in prefix(dst_addr, 24, 48)")?,
                v6: self.prefix_length(128)?.unwrap_or(48),
            },
            _ => Rollup::named(function).ok_or_else(|| {
                format!(
                    "{function}() is not one of prefix(), ip(), host(), path() and lower(); \
                     {QUOTING_HINT}"
                )
            })?,
        };
        self.expect(")")?;
        Ok(Expression::RolledUp(rollup, Box::new(inner)))
    }

    fn prefix_length(&mut self, most: u8) -> Result<Option<u8>, String> {
        if !self.eat(",") {
            return Ok(None);
        }
        match self.integer().and_then(|bits| u8::try_from(bits).ok()) {
            Some(bits) if bits <= most => Ok(Some(bits)),
            _ => Err("prefix() takes 0 to 32 bits for IPv4, then 0 to 128 for IPv6".into()),
        }
    }

    fn integer(&mut self) -> Option<usize> {
        let text = self.rest.trim_start();
        let length = text.bytes().take_while(u8::is_ascii_digit).count();
        let integer = text[..length].parse().ok()?;
        self.rest = &text[length..];
        Some(integer)
    }

    fn path(&mut self) -> Result<Path, String> {
        let mut steps = Vec::new();
        loop {
            if self.eat("[") {
                let index = self.integer().ok_or_else(|| {
                    format!(
                        "expected a position from 0 {}; {QUOTING_HINT}",
                        self.place()
                    )
                })?;
                self.expect("]")?;
                steps.push(Step::Index(index));
            } else if steps.is_empty() || self.eat(".") {
                let name = self.name(true)?;
                steps.extend(name.split('.').map(|name| Step::Name(name.into())));
            } else {
                return Ok(Path(steps));
            }
        }
    }

    /// A bare name may hold spaces, and parentheses in pairs, as column names do.
    fn name(&mut self, ends_at_dot: bool) -> Result<String, String> {
        if let Some(name) = self.quoted(&['`', '"'])? {
            return Ok(name);
        }
        let mut open = 0;
        let end = self.rest.char_indices().find(|&(at, character)| {
            match character {
                '(' => open += 1,
                ')' if open > 0 => open -= 1,
                _ if open > 0 => {}
                ')' | '[' | '+' | ',' => return true,
                '.' => return ends_at_dot,
                '?' => return self.rest[at..].starts_with("??"),
                '=' | '!' | '<' | '>' => return self.in_filter,
                ' ' => return self.in_filter && starts_with_keyword(&self.rest[at + 1..]),
                _ => {}
            }
            false
        });
        let name = self.rest[..end.map_or(self.rest.len(), |(at, _)| at)].trim_end();
        if name.is_empty() {
            return Err(format!("expected a field's name {}", self.place()));
        }
        if open > 0 {
            return Err(format!("the closing ) is missing; {QUOTING_HINT}"));
        }
        self.rest = &self.rest[name.len()..];
        Ok(name.to_owned())
    }
}

fn starts_with_keyword(text: &str) -> bool {
    (["in", "not", "exists"].iter()).any(|word| starts_with_word(text, word))
}

fn starts_with_word(text: &str, word: &str) -> bool {
    let continues = |next: char| next.is_alphanumeric() || matches!(next, '_' | '-' | '.');
    (text.strip_prefix(word)).is_some_and(|rest| !rest.starts_with(continues))
}
