//! A file of settings in TOML, YAML or JSON, as a tree whose values keep their spelling.
//!
//! Only the setting knows its type, so `007` and `1.50` must not become numbers on the way.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde_json::value::RawValue;
use toml::de::{DeTable, DeValue};
use yaml_rust2::parser::Parser;
use yaml_rust2::scanner::TScalarStyle;
use yaml_rust2::{Event, Yaml};

/// The largest file, and the most that YAML's aliases may expand it to.
const MAX_BYTES: usize = 1 << 20;
/// How many tables and lists may enclose a value.
const MAX_DEPTH: usize = 32;

#[derive(Clone, Copy)]
pub enum Syntax {
    Toml,
    Yaml,
    Json,
}

#[derive(Clone)]
pub enum Node {
    Value(Scalar),
    List(Vec<Node>),
    Table(BTreeMap<String, Node>),
}

#[derive(Clone)]
pub struct Scalar {
    /// As written, less quotes and escapes.
    pub text: String,
    /// As a parser with types would print it: `7` for YAML's `007`. `None` for a null.
    pub typed: Option<String>,
}

impl Syntax {
    pub fn of(path: &Path) -> Self {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        match extension.to_str() {
            Some("yaml" | "yml") => Self::Yaml,
            Some("json") => Self::Json,
            _ => Self::Toml,
        }
    }

    /// The top table of `text`. The error goes after the file's name.
    pub fn parse(self, text: &str) -> Result<BTreeMap<String, Node>, String> {
        let text = text.trim_start_matches('\u{feff}');
        let (name, root) = match self {
            Self::Toml => ("TOML", toml(text)),
            Self::Yaml => ("YAML", yaml(text)),
            Self::Json => ("JSON", json(text)),
        };
        // The parsers have limits of their own, which may be met first.
        let explain = |problem: String| match problem.contains("recurs") {
            true => too_deep(),
            false => problem,
        };
        match root.map_err(|problem| format!("is not valid {name}: {}", explain(problem)))? {
            Node::Table(table) => Ok(table),
            Node::Value(Scalar { typed: None, .. }) => Ok(BTreeMap::new()),
            _ => Err(format!("holds no table of settings, as {name}")),
        }
    }
}

/// Reads no more than the limit, so that a data file named by mistake is refused at once.
pub fn read_file(path: &Path) -> Result<String, String> {
    let (name, mut bytes) = (path.display(), Vec::new());
    (File::open(path).and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)))
        .map_err(|error| format!("cannot read {name}: {error}"))?;
    if bytes.len() > MAX_BYTES {
        return Err(format!(
            "{name} is too large: the size of a file of settings is at most 1 MiB"
        ));
    }
    String::from_utf8(bytes).map_err(|_| format!("cannot read {name}: it is not UTF-8 text"))
}

fn scalar(text: impl Into<String>, typed: impl ToString) -> Node {
    Node::Value(Scalar {
        text: text.into(),
        typed: Some(typed.to_string()),
    })
}

fn null(text: impl Into<String>) -> Node {
    let (text, typed) = (text.into(), None);
    Node::Value(Scalar { text, typed })
}

fn float(text: &str) -> Node {
    (text.parse::<f64>()).map_or_else(|_| scalar(text, text), |number| scalar(text, number))
}

fn check_depth(depth: usize) -> Result<(), String> {
    match depth {
        ..=MAX_DEPTH => Ok(()),
        _ => Err(too_deep()),
    }
}

fn too_deep() -> String {
    format!("its nesting is over {MAX_DEPTH} levels deep")
}

fn toml(text: &str) -> Result<Node, String> {
    // The parser's own message quotes the bad line, which may hold a password.
    let table = DeTable::parse(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start));
        let line = 1 + before.unwrap_or_default().matches('\n').count();
        format!("line {line}: {}", error.message())
    })?;
    toml_node(&DeValue::Table(table.into_inner()), 0)
}

fn toml_node(value: &DeValue, depth: usize) -> Result<Node, String> {
    check_depth(depth)?;
    let child = |value: &toml::Spanned<DeValue>| toml_node(value.get_ref(), depth + 1);
    Ok(match value {
        DeValue::String(text) => scalar(&**text, text),
        DeValue::Integer(integer) => {
            match i128::from_str_radix(integer.as_str(), integer.radix()) {
                Ok(number) => scalar(number.to_string(), number),
                Err(_) => return Err("a number is too large".into()),
            }
        }
        DeValue::Float(number) => float(number.as_str()),
        DeValue::Boolean(truth) => scalar(truth.to_string(), truth),
        DeValue::Datetime(time) => scalar(time.to_string(), time),
        DeValue::Array(items) => Node::List(items.iter().map(child).collect::<Result<_, _>>()?),
        DeValue::Table(table) => {
            let members = table.iter();
            let members =
                members.map(|(key, value)| Ok((key.get_ref().to_string(), child(value)?)));
            Node::Table(members.collect::<Result<_, String>>()?)
        }
    })
}

fn json(text: &str) -> Result<Node, String> {
    json_node(from_json(text)?, 0)
}

fn json_node(value: &RawValue, depth: usize) -> Result<Node, String> {
    check_depth(depth)?;
    let (text, child) = (value.get(), |value| json_node(value, depth + 1));
    Ok(match text.as_bytes() {
        [b'{', ..] => {
            let members = from_json::<BTreeMap<String, &RawValue>>(text)?.into_iter();
            let members = members.map(|(key, value)| Ok((key, child(value)?)));
            Node::Table(members.collect::<Result<_, String>>()?)
        }
        [b'[', ..] => {
            let items = from_json::<Vec<&RawValue>>(text)?.into_iter();
            Node::List(items.map(child).collect::<Result<_, _>>()?)
        }
        [b'"', ..] => from_json(text).map(|text: String| scalar(&text, &text))?,
        b"null" => null(text),
        _ if text.parse::<i64>().is_ok() => scalar(text, text),
        _ => float(text),
    })
}

fn from_json<'a, T: serde::Deserialize<'a>>(text: &'a str) -> Result<T, String> {
    serde_json::from_str(text).map_err(|error| error.to_string())
}

fn yaml(text: &str) -> Result<Node, String> {
    let mut reader = YamlReader {
        parser: Parser::new_from_str(text),
        anchors: HashMap::new(),
        size: 0,
    };
    let mut root = None;
    loop {
        match reader.next()? {
            Event::StreamStart | Event::DocumentStart | Event::DocumentEnd => {}
            Event::StreamEnd => return Ok(root.unwrap_or_else(|| null(""))),
            _ if root.is_some() => return Err("it has more than one document".into()),
            event => root = Some(reader.node(event, 0)?),
        }
    }
}

/// Builds the tree from the parser's events, because the crate's own loader has no limits.
struct YamlReader<'a> {
    parser: Parser<std::str::Chars<'a>>,
    /// Each with its size.
    anchors: HashMap<usize, (Node, usize)>,
    /// About the bytes of all nodes so far, copies included.
    size: usize,
}

impl YamlReader<'_> {
    fn next(&mut self) -> Result<Event, String> {
        let (event, _) = self.parser.next_token().map_err(|x| x.to_string())?;
        Ok(event)
    }

    fn node(&mut self, event: Event, depth: usize) -> Result<Node, String> {
        check_depth(depth)?;
        let before = self.size;
        self.grow(1)?;
        let (node, anchor) = match event {
            Event::Alias(anchor) => {
                let undefined = "an alias refers to a value that holds it";
                let (node, size) = self.anchors.get(&anchor).cloned().ok_or(undefined)?;
                check_depth(depth + node.depth())?;
                return self.grow(size).map(|()| node);
            }
            Event::Scalar(text, style, anchor, tag) => {
                self.grow(text.len())?;
                let is_text = tag.is_some_and(|tag| tag.suffix == "str");
                match style {
                    TScalarStyle::Plain if !is_text => (plain_scalar(text), anchor),
                    _ => (scalar(&text, &text), anchor),
                }
            }
            Event::SequenceStart(anchor, _) => (self.list(depth)?, anchor),
            Event::MappingStart(anchor, _) => (self.table(depth)?, anchor),
            _ => return Err("a value is missing".into()),
        };
        if anchor > 0 {
            let size = self.size - before;
            self.anchors.insert(anchor, (node.clone(), size));
        }
        Ok(node)
    }

    fn list(&mut self, depth: usize) -> Result<Node, String> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                Event::SequenceEnd => return Ok(Node::List(items)),
                event => items.push(self.node(event, depth + 1)?),
            }
        }
    }

    fn table(&mut self, depth: usize) -> Result<Node, String> {
        let mut table = BTreeMap::new();
        loop {
            let key = match self.next()? {
                Event::MappingEnd => return Ok(Node::Table(table)),
                event => self.node(event, depth + 1)?,
            };
            let Node::Value(Scalar { text: key, .. }) = key else {
                return Err("a key is a list or a table".into());
            };
            let event = self.next()?;
            let value = self.node(event, depth + 1)?;
            if table.insert(key.clone(), value).is_some() {
                return Err(format!("the key {key:?} is there twice"));
            }
        }
    }

    fn grow(&mut self, size: usize) -> Result<(), String> {
        self.size += size;
        match self.size {
            ..=MAX_BYTES => Ok(()),
            _ => Err("its aliases expand it to a size of over 1 MiB".into()),
        }
    }
}

fn plain_scalar(text: String) -> Node {
    match Yaml::from_str(&text) {
        Yaml::Null => null(text),
        Yaml::Integer(number) => scalar(text, number),
        Yaml::Boolean(truth) => scalar(text, truth),
        Yaml::Real(_) => float(&text),
        _ => scalar(&text, &text),
    }
}

impl Node {
    fn depth(&self) -> usize {
        let deepest = match self {
            Self::Value(_) => return 0,
            Self::List(items) => items.iter().map(Self::depth).max(),
            Self::Table(table) => table.values().map(Self::depth).max(),
        };
        1 + deepest.unwrap_or(0)
    }
}
