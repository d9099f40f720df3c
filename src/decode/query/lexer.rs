//! The tokens of fields and filters.
//!
//! Names and values need no quotes and may hold spaces, so where one ends depends on what it is.
//! The parser therefore asks for the kind of token that it expects next.

use std::fmt;

use crate::decode::number::Number;

pub const QUOTING_HINT: &str = "put a name with special characters in `backticks`";
/// The operators that are words, and that a column's name may hold too.
pub const TEXT_OPERATORS: [&str; 4] = ["contains", "starts_with", "ends_with", "matches"];
pub const AND: [&str; 2] = ["and", "&&"];
pub const OR: [&str; 2] = ["or", "||"];
/// How many characters an error shows on each side of its place.
const CONTEXT: usize = 40;

/// What is wrong with an expression, and where. It is shown with a caret under the place.
#[derive(Debug)]
pub struct SyntaxError {
    problem: String,
    column: usize,
    before: String,
    after: String,
}

impl SyntaxError {
    pub fn is(&self, problem: &str) -> bool {
        self.problem == problem
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (problem, column) = (&self.problem, self.column);
        let indent = unicode_width::UnicodeWidthStr::width(self.before.as_str());
        write!(
            formatter,
            "at character {column}: {problem}\n    {}{}\n    {:indent$}^",
            self.before, self.after, ""
        )
    }
}

/// Where an unquoted name ends, besides at `+`, `,`, `[`, `??` and an unpaired `)`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NameEnd {
    Field,
    /// Also at a comparison.
    Filter,
    /// Also at `=` and `]`.
    Selector,
}

/// Where an unquoted value ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ValueEnd {
    /// At `and` or `or`.
    Condition,
    /// At `and`, `or` or an unpaired `)`.
    Group,
    /// At `,` or `]`.
    List,
    /// At `,` or an unpaired `)`.
    Argument,
    /// At `]`.
    Selector,
}

pub struct Value {
    pub text: String,
    pub is_quoted: bool,
    pub start: usize,
}

/// A position in the text of an expression. Every method first skips white space, unless it
/// says otherwise, and consumes nothing more if its token isn't next.
pub struct Lexer<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    /// The text from the next token on.
    pub fn rest(&self) -> &'a str {
        self.text[self.at..].trim_start()
    }

    /// Where the next token begins.
    pub fn position(&self) -> usize {
        self.text.len() - self.rest().len()
    }

    pub fn error(&self, problem: impl Into<String>) -> SyntaxError {
        self.error_at(self.position(), problem)
    }

    pub fn error_at(&self, at: usize, problem: impl Into<String>) -> SyntaxError {
        let (before, after) = self.text.split_at(at);
        let column = before.chars().count() + 1;
        let shown = |c: char| if c.is_control() { ' ' } else { c };
        let hidden = (column - 1).saturating_sub(CONTEXT);
        SyntaxError {
            problem: problem.into(),
            column,
            before: before.chars().skip(hidden).map(shown).collect(),
            after: after.chars().take(CONTEXT).map(shown).collect(),
        }
    }

    pub fn symbol(&mut self, symbol: &str) -> bool {
        let is_next = self.rest().starts_with(symbol);
        if is_next {
            self.at = self.position() + symbol.len();
        }
        is_next
    }

    pub fn word(&mut self, word: &str) -> bool {
        starts_with_word(self.rest(), word) && self.symbol(word)
    }

    /// One spelling of [`AND`] or [`OR`], in either case.
    pub fn connective(&mut self, [word, symbol]: [&str; 2]) -> bool {
        let start = self.rest().get(..word.len()).unwrap_or_default();
        (start.eq_ignore_ascii_case(word) && self.word(start)) || self.symbol(symbol)
    }

    pub fn expect(&mut self, symbol: &str) -> Result<(), SyntaxError> {
        match self.symbol(symbol) {
            true => Ok(()),
            false => Err(self.error(format!("expected `{symbol}`"))),
        }
    }

    /// The letters before a `(`, which are none if it only groups. Nothing is consumed.
    pub fn peek_function(&self) -> Option<&'a str> {
        let rest = self.rest();
        let length = rest.bytes().take_while(u8::is_ascii_alphabetic).count();
        rest[length..].starts_with('(').then(|| &rest[..length])
    }

    pub fn integer(&mut self) -> Option<i64> {
        let rest = self.rest();
        let sign = usize::from(rest.starts_with('-'));
        let text = &rest[..sign + rest[sign..].bytes().take_while(u8::is_ascii_digit).count()];
        let integer = text.parse().ok()?;
        self.symbol(text).then_some(integer)
    }

    /// A number that is the whole of an operand.
    pub fn number(&mut self) -> Option<&'a str> {
        let rest = self.rest();
        let text = rest[..rest.find([',', ')', '?'])?].trim_end();
        (Number::parse(text).is_some() && self.symbol(text)).then_some(text)
    }

    /// Text between two of one of `marks`, in which a doubled mark stands for itself.
    pub fn quoted(&mut self, marks: &[char]) -> Result<Option<String>, SyntaxError> {
        let start = self.position();
        let Some(mark) = self.rest().chars().next().filter(|x| marks.contains(x)) else {
            return Ok(None);
        };
        let mut text = String::new();
        self.at = start;
        loop {
            let (piece, rest) = (self.text[self.at + 1..].split_once(mark))
                .ok_or_else(|| self.error_at(start, format!("the closing {mark} is missing")))?;
            text += piece;
            self.at = self.text.len() - rest.len();
            if !rest.starts_with(mark) {
                return Ok(Some(text));
            }
            text.push(mark);
        }
    }

    pub fn skip_space(&mut self) {
        self.at = self.position();
    }

    /// A bare name may hold spaces, and parentheses in pairs, as column names do. White space
    /// before it is part of it.
    pub fn name(&mut self, end: NameEnd, ends_at_dot: bool) -> Result<String, SyntaxError> {
        let rest = &self.text[self.at..];
        if rest.starts_with(['`', '"']) {
            return self.quoted(&['`', '"']).map(Option::unwrap_or_default);
        }
        let mut open = 0;
        let found = rest.char_indices().find(|&(at, character)| {
            match character {
                '(' => open += 1,
                ')' if open > 0 => open -= 1,
                _ if open > 0 => {}
                ')' | '[' | '+' | ',' => return true,
                '.' => return ends_at_dot,
                '?' => return rest[at..].starts_with("??"),
                ']' => return end == NameEnd::Selector,
                '=' | '!' | '<' | '>' => return end != NameEnd::Field,
                ' ' | '\t' | '\n' => {
                    return end == NameEnd::Filter && starts_with_operator(&rest[at + 1..]);
                }
                _ => {}
            }
            false
        });
        let name = rest[..found.map_or(rest.len(), |(at, _)| at)].trim_end();
        if name.is_empty() {
            return Err(self.error("expected a field's name"));
        }
        if open > 0 {
            return Err(self.error(format!("the closing ) is missing; {QUOTING_HINT}")));
        }
        self.at += name.len();
        Ok(name.to_owned())
    }

    pub fn value(&mut self, end: ValueEnd) -> Result<Value, SyntaxError> {
        let (start, rest) = (self.position(), self.rest());
        if let Some(text) = self.quoted(&['\'', '"'])? {
            return Ok(Value {
                text,
                is_quoted: true,
                start,
            });
        }
        let text = rest[..value_length(rest, end)].trim_end();
        if text.is_empty() || text.starts_with('=') {
            return Err(self.error("expected a value"));
        }
        self.at = start + text.len();
        Ok(Value {
            text: text.to_owned(),
            is_quoted: false,
            start,
        })
    }
}

fn value_length(text: &str, end: ValueEnd) -> usize {
    use ValueEnd::{Argument, Condition, Group, List, Selector};
    let mut open = 0;
    let found = text.char_indices().find(|&(at, character)| {
        match character {
            '(' => open += 1,
            ')' if open > 0 => open -= 1,
            ')' => return matches!(end, Group | Argument),
            ',' => return matches!(end, List | Argument),
            ']' => return matches!(end, List | Selector),
            _ if character.is_ascii_whitespace() && matches!(end, Condition | Group) => {
                let next = text[at + 1..]
                    .split(|c: char| c.is_ascii_whitespace())
                    .next();
                return next.is_some_and(is_connective);
            }
            _ => {}
        }
        false
    });
    found.map_or(text.len(), |(at, _)| at)
}

pub fn is_connective(word: &str) -> bool {
    (AND.iter().chain(&OR)).any(|known| known.eq_ignore_ascii_case(word))
}

/// A text operator is part of a name if another comparison follows, as in `Exact matches > 5`.
fn starts_with_operator(text: &str) -> bool {
    let is_next = |word: &&&str| starts_with_word(text, word);
    if ["in", "not", "exists"].iter().any(|word| is_next(&word)) {
        return true;
    }
    let Some(operator) = TEXT_OPERATORS.iter().find(is_next) else {
        return false;
    };
    let operand = text[operator.len()..].trim_start();
    operand.starts_with(['\'', '"'])
        || !has_comparison(&text[..value_length(text, ValueEnd::Condition)])
}

/// Whether `text` holds a comparison that isn't one of the [`TEXT_OPERATORS`].
pub fn has_comparison(text: &str) -> bool {
    let has_bound = |(_, bound): (&str, &str)| {
        Number::parse(bound.trim_matches(['=', ' ', '\'', '"', ')'])).is_some()
    };
    let has_list = |(_, list): (&str, &str)| {
        let network = list.trim_matches([' ', '\'', '"', ')']);
        network.starts_with('[') || network.parse::<ipnet::IpNet>().is_ok()
    };
    text.contains("==")
        || text.contains("!=")
        || text.trim_end_matches([' ', ')']).ends_with(" exists")
        || text.rsplit_once(['<', '>']).is_some_and(has_bound)
        || (text.match_indices(" in")).any(|(at, _)| has_list(text.split_at(at + 3)))
}

fn starts_with_word(text: &str, word: &str) -> bool {
    let continues = |next: char| next.is_alphanumeric() || matches!(next, '_' | '-' | '.');
    (text.strip_prefix(word)).is_some_and(|rest| !rest.starts_with(continues))
}
