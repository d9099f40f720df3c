//! Where in a message a field is.

use std::fmt;

/// Longer paths are left out when a record's fields are listed.
pub const MAX_LISTED_BYTES: usize = 200;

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
}

impl Path {
    /// The path with no quoting, as a column would be named.
    pub fn plain(&self) -> String {
        self.spell(str::to_owned)
    }

    fn spell(&self, name: impl Fn(&str) -> String) -> String {
        let mut text = String::new();
        for (position, step) in self.0.iter().enumerate() {
            text += &match step {
                Step::Name(first) if position == 0 => name(first),
                Step::Name(next) => format!(".{}", name(next)),
                Step::Index(index) => format!("[{index}]"),
            };
        }
        text
    }
}

/// The canonical spelling. Checkpoints hold it, so it must never change.
impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(path) => formatter.write_str(&path.spell(quote_name)),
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
