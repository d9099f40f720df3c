//! With no query: the fields that some records have, and what they hold.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, Write};

use anyhow::Result;
use unicode_width::UnicodeWidthStr;

use crate::decode::{HINT, Outcome, QueryFields, QueryText, Reason, Record};
use crate::terminal::{escape, escape_key};

const MOST_FIELDS: usize = 200;
const EXAMPLE_CHARACTERS: usize = 60;
/// A longer name doesn't push the other rows' examples aside.
const WIDEST_NAME: usize = 100;

pub type Each<'a> = dyn FnMut(Result<&Record, Reason>) + 'a;

pub struct Survey {
    pub fields: Vec<Field>,
    /// Flags that would give more fields.
    pub hints: BTreeSet<String>,
    pub records: u64,
    pub invalid: u64,
}

pub struct Field {
    /// As a query spells it.
    pub name: String,
    /// The first value.
    pub example: Option<String>,
    /// How many records have each value. Of an array, only the first element is looked at.
    pub values: HashMap<String, u64>,
}

impl Survey {
    /// `names` may repeat. `decode` must decode the records for these queries.
    pub fn new(
        names: Vec<String>,
        decode: impl FnOnce(Vec<QueryFields>, &mut Each) -> Result<()>,
    ) -> Result<Self> {
        let mut seen = BTreeSet::new();
        let names = names.into_iter().filter(|name| seen.insert(name.clone()));
        let (hinted, names): (Vec<_>, Vec<_>) = names.partition(|name| name.contains(HINT));
        let flag = |name: &String| Some(name.split_once(HINT)?.1.strip_suffix(')')?.to_owned());
        let fields = names.into_iter().filter_map(Field::new);
        let (fields, queries) = fields.take(MOST_FIELDS).unzip();
        let mut survey = Self {
            fields,
            hints: hinted.iter().filter_map(flag).collect(),
            records: 0,
            invalid: 0,
        };
        decode(queries, &mut |record| survey.note(record))?;
        // A null in place of an object or an array is listed like a value of its own.
        let names: Vec<_> = survey.fields.iter().map(|x| x.name.clone()).collect();
        survey.fields.retain(|field| {
            let mut below = names.iter().filter_map(|x| x.strip_prefix(&field.name));
            field.records() > 0 || !below.any(|rest| rest.starts_with(['.', '[']))
        });
        Ok(survey)
    }

    fn note(&mut self, record: Result<&Record, Reason>) {
        let Ok(record) = record else {
            self.invalid += 1;
            return;
        };
        self.records += 1;
        for (index, field) in self.fields.iter_mut().enumerate() {
            if let Outcome::Count { primary, .. } = record.outcome(index) {
                field.example.get_or_insert_with(|| primary.to_owned());
                *field.values.entry(primary.to_owned()).or_default() += 1;
            }
        }
    }

    pub fn write(&self, out: &mut impl Write, with_examples: bool) -> io::Result<()> {
        let names: Vec<_> = self.fields.iter().map(|x| escape(&x.name)).collect();
        let widths = names.iter().map(|name| name.width());
        let width = widths.filter(|x| *x <= WIDEST_NAME).fold(5, usize::max);
        let last = if with_examples { "  example" } else { "" };
        writeln!(out, "  {:width$}  records  values{last}", "field")?;
        for (name, field) in names.iter().zip(&self.fields) {
            let padding = " ".repeat(width.saturating_sub(name.width()));
            let (records, values) = (field.records(), field.values.len());
            write!(out, "  {name}{padding}  {records:>7}  {values:>6}")?;
            if let Some(example) = field.example.as_ref().filter(|_| with_examples) {
                let start: String = example.chars().take(EXAMPLE_CHARACTERS).collect();
                let more = if start.len() < example.len() {
                    "..."
                } else {
                    ""
                };
                write!(out, "  {}{more}", escape_key(&start))?;
            }
            writeln!(out)?;
        }
        if self.fields.len() == MOST_FIELDS {
            writeln!(out, "  Only the first {MOST_FIELDS} fields are listed.")?;
        }
        for flag in self.hints.iter().filter(|flag| flag.starts_with("--parse")) {
            writeln!(out, "  {} gives more fields.", escape(flag))?;
        }
        Ok(())
    }
}

impl Field {
    /// With a query that gives its value. `None` if `name` is no field.
    fn new(name: String) -> Option<(Self, QueryFields)> {
        let first = name.replace("[*]", "[0]");
        let query = QueryFields::new(&QueryText {
            primary: first.clone(),
            secondary: first,
            ..QueryText::default()
        });
        let field = Self {
            name,
            example: None,
            values: HashMap::new(),
        };
        Some((field, query.ok()?))
    }

    /// How many records have a value.
    pub fn records(&self) -> u64 {
        self.values.values().sum()
    }
}
