//! Where in a message a field is.

use std::fmt;

/// Longer paths are left out when a record's fields are listed.
pub const MAX_LISTED_BYTES: usize = 200;

/// The first name of a path into the element of `input.unnest`.
pub const ITEM: &str = "$item";
/// The first name of a path into the Kafka key.
pub const KEY: &str = "$key";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    Value(Path),
    Key,
    Header(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Path(pub Vec<Step>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// Holds no dot.
    Name(String),
    Index(usize),
    /// `[*]`: every element of an array.
    Each,
    /// `[name=value]`: the first element of an array whose field has this value.
    Where(Path, String),
}

impl Path {
    /// The path with no quoting, as a column would be named.
    pub fn plain(&self) -> String {
        self.spell(str::to_owned, str::to_owned)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|step| match step {
            Step::Name(name) => Some(name.as_str()),
            _ => None,
        })
    }

    pub fn last_name(&self) -> Option<&str> {
        self.names().last()
    }

    /// The other steps, if the first is `name`.
    pub fn after(&self, name: &str) -> Option<&[Step]> {
        match self.0.split_first()? {
            (Step::Name(first), rest) if first == name => Some(rest),
            _ => None,
        }
    }

    /// What `find` gives for the longest start of this path that it knows, and that start's length.
    pub fn longest_prefix<T>(&self, find: impl Fn(&Self) -> Option<T>) -> Option<(T, usize)> {
        let is_plain = |step: &&Step| matches!(step, Step::Name(_) | Step::Index(_));
        let mut lengths = (1..=self.0.iter().take_while(is_plain).count()).rev();
        lengths.find_map(|length| Some((find(&Self(self.0[..length].to_vec()))?, length)))
    }

    fn spell(&self, name: fn(&str) -> String, value: fn(&str) -> String) -> String {
        let mut text = String::new();
        for (position, step) in self.0.iter().enumerate() {
            text += &match step {
                Step::Name(first) if position == 0 => name(first),
                Step::Name(next) => format!(".{}", name(next)),
                Step::Index(index) => format!("[{index}]"),
                Step::Each => "[*]".to_owned(),
                Step::Where(field, text) => {
                    format!("[{}={}]", field.spell(name, value), value(text))
                }
            };
        }
        text
    }
}

/// The canonical spelling. Checkpoints hold it, so it must never change.
impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(path) => formatter.write_str(&path.spell(quote_name, |x| quote(x, '\''))),
            Self::Key => formatter.write_str("$key"),
            Self::Header(name) => write!(formatter, "$header.{}", quote_name(name)),
        }
    }
}

fn quote_name(name: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
    if !name.is_empty() && name.bytes().all(is_plain) {
        name.to_owned()
    } else {
        quote(name, '`')
    }
}

pub fn quote(text: &str, mark: char) -> String {
    let doubled = text.replace(mark, &format!("{mark}{mark}"));
    format!("{mark}{doubled}{mark}")
}

/// The path of the member `name` of the object at `parent`.
pub fn join(parent: &str, name: &str) -> String {
    if parent.is_empty() {
        name.to_owned()
    } else {
        format!("{parent}.{name}")
    }
}

/// The same, with the name in backticks if a query would need them.
pub fn join_field(parent: &str, name: &str) -> String {
    let is_plain = !name.contains(['+', ',', '[', '(', ')', '?', '`'])
        && !name.starts_with(['"', '\'', ' '])
        && !name.ends_with(' ')
        && !name.is_empty();
    match is_plain {
        true => join(parent, name),
        false => join(parent, &quote(name, '`')),
    }
}
