//! The grammar of fields and filters, from the loosest operator to the tightest.
//!
//! ```text
//! filter     = all { "or" all }
//! all        = negation { "and" negation }
//! negation   = { "not" } comparison
//! comparison = field [ "not" ] ( "exists" | "in" ( list | table ) | operator value ) | "(" filter ")"
//! table      = "table(" name ")"
//! field      = choice { "+" choice }
//! choice     = term { "??" term }
//! term       = "(" field ")" | function "(" argument { "," argument } ")" | "'" constant "'"
//!            | "$key" | "$header." name | path
//! path       = ( name | bracket ) { "." name | bracket }
//! bracket    = "[" ( index | "*" | path "=" value ) "]"
//! ```

use std::sync::Arc;

use super::expression::{Call, Expression, MAX_PARTS, Test};
use super::functions::{self, Argument, Function, Parameter};
use super::lexer::{
    AND, Lexer, NameEnd, OR, QUOTING_HINT, SyntaxError, TEXT_OPERATORS, Value, ValueEnd,
    is_connective,
};
use super::lookup::{Lookup, LookupName};
use super::predicate::{COMPARISONS, Predicate, TextTest, ValueSet};
use super::{address, mistakes};
use crate::decode::number::Number;
use crate::decode::path::{Path, Source, Step};
use crate::decode::selection::UNWANTED;

/// Bounds the recursion of the parser, and of everything that walks its tree.
const MAX_NESTING: usize = 100;
/// W3C logs name the columns of HTTP headers like `cs(User-Agent)`.
const W3C_PREFIXES: [&str; 4] = ["cs", "sc", "rs", "sr"];
const EXPECTED_COMPARISON: &str =
    "expected ==, !=, <, <=, >, >=, in, exists, contains, starts_with, ends_with or matches";

type Parsed<T = Expression> = Result<T, SyntaxError>;

impl Expression {
    /// A value. An error begins with the setting's name.
    pub fn parse(setting: &str, text: &str) -> Result<Self, String> {
        field(text).map_err(|error| format!("{setting} {error}"))
    }
}

fn field(text: &str) -> Parsed {
    let mut parser = Parser::new(text, NameEnd::Field);
    let field = parser.field()?;
    parser.finish(QUOTING_HINT).map(|()| field)
}

/// The filter, and a warning for each unquoted value that looks like a mistake.
pub fn filter(text: &str) -> Parsed<(Expression, Vec<String>)> {
    condition(Parser::new(text, NameEnd::Filter))
}

/// The condition of an alert rule. It is a filter that also takes `20%` for a number, and `new` alone.
pub fn rule(text: &str) -> Parsed<(Expression, Vec<String>)> {
    condition(Parser {
        is_rule: true,
        ..Parser::new(text, NameEnd::Filter)
    })
}

fn condition(mut parser: Parser<'_>) -> Parsed<(Expression, Vec<String>)> {
    let filter = parser.any()?;
    parser.finish("join conditions with `and` or `or`")?;
    Ok((filter, parser.mistakes))
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    name_end: NameEnd,
    /// How many parentheses are open.
    depth: usize,
    /// Among the operands of arithmetic, digits are a number and not a column's name.
    reads_numbers: bool,
    is_rule: bool,
    mistakes: Vec<String>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, name_end: NameEnd) -> Self {
        Self {
            lexer: Lexer::new(text),
            name_end,
            depth: 0,
            reads_numbers: false,
            is_rule: false,
            mistakes: Vec::new(),
        }
    }

    fn finish(&self, hint: &str) -> Parsed<()> {
        match self.lexer.rest().chars().next() {
            None => Ok(()),
            Some(next) => Err(self.lexer.error(format!("unexpected {next:?}; {hint}"))),
        }
    }

    fn any(&mut self) -> Parsed {
        self.connected(OR, Self::all, Expression::Any)
    }

    fn all(&mut self) -> Parsed {
        self.connected(AND, Self::negation, Expression::All)
    }

    fn connected(
        &mut self,
        connective: [&str; 2],
        operand: fn(&mut Self) -> Parsed,
        join: fn(Vec<Expression>) -> Expression,
    ) -> Parsed {
        let mut parts = vec![operand(self)?];
        while self.lexer.connective(connective) {
            let start = self.lexer.position();
            let next = operand(self).map_err(|error| match error.is(EXPECTED_COMPARISON) {
                true => self.lexer.error_at(start, INCOMPLETE_OPERAND),
                false => error,
            })?;
            if !next.is_condition() {
                return Err(self.lexer.error_at(start, INCOMPLETE_OPERAND));
            }
            parts.push(next);
        }
        Ok(single_or(parts, join))
    }

    fn negation(&mut self) -> Parsed {
        let mut negations = 0;
        while self.lexer.word("not") {
            negations += 1;
        }
        match self.comparison()? {
            field if negations > 0 && !field.is_condition() => {
                Err(self.lexer.error(EXPECTED_COMPARISON))
            }
            condition => Ok(condition.negated_if(negations % 2 == 1)),
        }
    }

    /// Before a `)`, a bare field will do: those parentheses only group a part of a field.
    fn comparison(&mut self) -> Parsed {
        if self.is_rule && self.lexer.word("new") {
            return self.new_key();
        }
        let subject = self.field()?;
        if subject.is_condition() || (self.depth > 0 && self.lexer.rest().starts_with(')')) {
            return Ok(subject);
        }
        let mut is_negated = self.lexer.word("not");
        let lexer = &mut self.lexer;
        let predicate = if lexer.word("exists") {
            Predicate::Exists
        } else if lexer.word("in") {
            self.membership(&subject, if is_negated { "not in" } else { "in" })?
        } else if let Some(operator) = ["==", "!="].into_iter().find(|x| lexer.symbol(x)) {
            is_negated ^= operator == "!=";
            let value = self.operand(&subject, operator)?;
            Predicate::OneOf(Arc::new(ValueSet::new(vec![value.text], false)))
        } else if let Some(&(symbol, holds)) = COMPARISONS.iter().find(|x| lexer.symbol(x.0)) {
            let Value { text, start, .. } = self.lexer.value(self.value_end())?;
            // Shifting the exponent keeps 0.7% the same number as 0.007, which dividing would not.
            let percentage = text.strip_suffix('%').filter(|_| self.is_rule);
            let share = percentage.map(|percent| format!("{}e-2", percent.trim()));
            let bound = Number::parse(share.as_ref().unwrap_or(&text)).ok_or_else(|| {
                let problem = format!("`{symbol}` needs a number, not {text:?}");
                self.lexer
                    .error_at(start, problem + mistakes::about_bound(&text))
            })?;
            Predicate::Compare(symbol, holds, bound)
        } else if let Some(operator) = TEXT_OPERATORS.into_iter().find(|x| lexer.word(x)) {
            let value = self.operand(&subject, operator)?;
            let test = TextTest::new(operator, value.text);
            Predicate::Text(test.map_err(|problem| self.lexer.error_at(value.start, problem))?)
        } else {
            return Err(lexer.error(EXPECTED_COMPARISON));
        };
        Ok(Expression::Test(Box::new(Test::new(subject, predicate))).negated_if(is_negated))
    }

    /// What follows `new` in a rule: nothing, or a comparison with `true` or `false`.
    fn new_key(&mut self) -> Parsed {
        let mut is_negated = self.lexer.symbol("!=");
        if (is_negated || self.lexer.symbol("==")) && !self.lexer.word("true") {
            self.lexer.expect("false")?;
            is_negated = !is_negated;
        }
        let is_true = Predicate::OneOf(Arc::new(ValueSet::new(vec!["true".into()], false)));
        let test = Test::new(field("new")?, is_true);
        Ok(Expression::Test(Box::new(test)).negated_if(is_negated))
    }

    /// What follows `in`.
    fn membership(&mut self, subject: &Expression, operator: &str) -> Parsed<Predicate> {
        if self.lexer.symbol("table(") {
            let name = LookupName::Table(self.lexer.value(ValueEnd::Argument)?.text);
            self.lexer.expect(")")?;
            return Ok(Predicate::InTable(Lookup::new(name)));
        }
        let is_list = self.lexer.symbol("[");
        let end = match is_list {
            true => ValueEnd::List,
            false => self.value_end(),
        };
        let mut texts = Vec::new();
        while texts.is_empty() || (is_list && self.lexer.symbol(",")) {
            let value = self.checked_value(subject, operator, end)?;
            let text = &value.text;
            let begins_like_one = |(start, _)| address::exact(start).is_some();
            if address::network(text).is_none()
                && (!is_list || text.split_once('/').is_some_and(begins_like_one))
            {
                let problem =
                    format!("{text:?} is neither a network like 10.0.0.0/8 nor a list like [a, b]");
                return Err(self.lexer.error_at(value.start, problem));
            }
            texts.push(value.text);
        }
        if is_list {
            self.lexer.expect("]")?;
        }
        Ok(Predicate::OneOf(Arc::new(ValueSet::new(texts, true))))
    }

    fn value_end(&self) -> ValueEnd {
        match self.depth {
            0 => ValueEnd::Condition,
            _ => ValueEnd::Group,
        }
    }

    fn operand(&mut self, subject: &Expression, operator: &str) -> Parsed<Value> {
        self.checked_value(subject, operator, self.value_end())
    }

    fn checked_value(
        &mut self,
        subject: &Expression,
        operator: &str,
        end: ValueEnd,
    ) -> Parsed<Value> {
        let value = self.lexer.value(end)?;
        let text = value.text.as_str();
        let problem = match text {
            _ if value.is_quoted => return Ok(value),
            "null" => "test for null with `exists` or `not exists`, or quote the word",
            _ if text.contains(' ') && text.split(' ').any(is_connective) => {
                "quote a value that holds the word `and` or `or`; commas separate those of a list"
            }
            _ => {
                (self.mistakes).extend(mistakes::about_value(subject, operator, text));
                return Ok(value);
            }
        };
        Err(self.lexer.error_at(value.start, problem))
    }

    fn field(&mut self) -> Parsed {
        let start = self.lexer.position();
        match self.operands("+", Self::choice)? {
            parts if parts.len() <= MAX_PARTS => Ok(single_or(parts, Expression::Joined)),
            _ => Err((self.lexer).error_at(start, format!("a key has at most {MAX_PARTS} parts"))),
        }
    }

    fn choice(&mut self) -> Parsed {
        let choices = self.operands("??", Self::term)?;
        Ok(single_or(choices, Expression::FirstOf))
    }

    fn operands(
        &mut self,
        operator: &str,
        operand: fn(&mut Self) -> Parsed,
    ) -> Parsed<Vec<Expression>> {
        let start = self.lexer.position();
        let mut parts = vec![operand(self)?];
        while self.lexer.symbol(operator) {
            parts.push(operand(self)?);
        }
        if parts.len() > 1 && parts.iter().any(Expression::is_condition) {
            let problem = format!("`{operator}` takes fields, not conditions");
            return Err(self.lexer.error_at(start, problem));
        }
        Ok(parts)
    }

    fn term(&mut self) -> Parsed {
        self.lexer.skip_space();
        if let Some(text) = self.lexer.quoted(&['\''])? {
            return Ok(Expression::Constant(text));
        }
        if self.reads_numbers
            && let Some(number) = self.lexer.number()
        {
            return Ok(Expression::Constant(number.to_owned()));
        }
        if let Some(name) = (self.lexer.peek_function()).filter(|x| !W3C_PREFIXES.contains(x)) {
            return self.parenthesised(name);
        }
        let source = if self.lexer.symbol("$header.") {
            Source::Header(self.lexer.name(self.name_end, false)?)
        } else if !self.lexer.rest().starts_with("$key[") && self.lexer.word("$key") {
            Source::Key
        } else {
            Source::Value(self.path(self.name_end)?)
        };
        Ok(Expression::Field(source, UNWANTED))
    }

    /// A call of the function `name`. With no name, the parentheses only group.
    fn parenthesised(&mut self, name: &str) -> Parsed {
        let start = self.lexer.position();
        if self.depth == MAX_NESTING {
            let problem = format!("it nests over {MAX_NESTING} parentheses");
            return Err(self.lexer.error(problem));
        }
        self.lexer.symbol(name);
        self.lexer.symbol("(");
        self.depth += 1;
        let inner = match name {
            "" if self.name_end == NameEnd::Filter => self.any()?,
            "" => self.field()?,
            _ => {
                let function = (functions::named(name))
                    .map_err(|problem| self.lexer.error_at(start, problem))?;
                let (arguments, fields) = self.arguments(function)?;
                let call = Call::new(function, arguments, fields);
                let call = call.map_err(|problem| self.lexer.error_at(start, problem))?;
                Expression::Call(Box::new(call))
            }
        };
        self.depth -= 1;
        self.lexer.expect(")").map(|()| inner)
    }

    fn arguments(&mut self, function: &Function) -> Parsed<(Vec<Argument>, Vec<Expression>)> {
        let (mut arguments, mut fields) = (Vec::new(), Vec::new());
        while arguments.is_empty() || self.lexer.symbol(",") {
            let start = self.lexer.position();
            let argument = match function.parameter(arguments.len()) {
                None => None,
                Some(Parameter::Integer) => self.lexer.integer().map(Argument::Integer),
                Some(Parameter::Text) => {
                    Some(Argument::Text(self.lexer.value(ValueEnd::Argument)?.text))
                }
                Some(kind @ (Parameter::Field | Parameter::Numbers)) => {
                    let outer = self.reads_numbers;
                    self.reads_numbers = kind == Parameter::Numbers;
                    let field = self.field()?;
                    let is_joined = self.reads_numbers && matches!(field, Expression::Joined(_));
                    self.reads_numbers = outer;
                    let is_plain = matches!(field, Expression::Field(..));
                    let is_value = !field.is_condition() && !is_joined;
                    fields.push(field);
                    is_value.then_some(Argument::Field { is_plain })
                }
            };
            arguments.push(argument.ok_or_else(|| self.lexer.error_at(start, function.usage()))?);
        }
        Ok((arguments, fields))
    }

    fn path(&mut self, end: NameEnd) -> Parsed<Path> {
        let mut steps = Vec::new();
        loop {
            if end != NameEnd::Selector && self.lexer.symbol("[") {
                steps.push(self.bracket()?);
            } else if steps.is_empty() || self.lexer.symbol(".") {
                let name = self.lexer.name(end, true)?;
                steps.extend(name.split('.').map(|name| Step::Name(name.into())));
            } else {
                return Ok(Path(steps));
            }
        }
    }

    /// What follows a `[` in a path.
    fn bracket(&mut self) -> Parsed<Step> {
        let start = self.lexer.position();
        let inside = self.lexer.rest().split(']').next().unwrap_or_default();
        let step = if self.lexer.symbol("*") {
            Step::Each
        } else if inside.contains('=') {
            self.lexer.skip_space();
            let field = self.path(NameEnd::Selector)?;
            self.lexer.expect("=")?;
            self.lexer.symbol("=");
            Step::Where(field, self.lexer.value(ValueEnd::Selector)?.text)
        } else {
            let index = self.lexer.integer().and_then(|x| usize::try_from(x).ok());
            Step::Index(index.ok_or_else(|| {
                let problem =
                    format!("expected a position from 0, * or name=value; {QUOTING_HINT}");
                self.lexer.error_at(start, problem)
            })?)
        };
        self.lexer.expect("]").map(|()| step)
    }
}

const INCOMPLETE_OPERAND: &str = "expected a whole condition, with ==, in or the like. For one \
    of several values write `x in [a, b]`, and quote a value that holds the word `and` or `or`";

fn single_or(mut parts: Vec<Expression>, join: fn(Vec<Expression>) -> Expression) -> Expression {
    match parts.len() {
        1 => parts.remove(0),
        _ => join(parts),
    }
}
