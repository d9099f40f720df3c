//! The file, the environment and the flags, laid over each other as untyped values.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::path::Path;

use super::document::{self, Node, Scalar, Syntax};
use super::{ConfigError, Secret, keys, values};

/// Stored state is found by these, so a file must leave no doubt about their spelling.
const NAMES_OF_STATE: [&str; 2] = ["kafka.group", "state.topic"];
/// A table's key is copied for each of its values.
const MAX_KEY_BYTES: usize = 1024;

#[derive(Clone)]
pub enum Raw {
    One(String),
    Many(Vec<String>),
}

struct Entry {
    raw: Raw,
    /// The spelling that stands for the value in a query's identity, if it isn't `raw`.
    identity: Option<Raw>,
    /// The file, variable or flag that set it.
    origin: String,
}

/// Values by their full key, such as `queries.targets.primary`. Later ones replace earlier ones.
#[derive(Default)]
pub struct Layers(BTreeMap<String, Entry>);

impl Layers {
    pub fn below_flags(file: Option<&Path>) -> Result<Self, ConfigError> {
        let mut layers = Self::default();
        if let Some(path) = file {
            layers.add_file(path)?;
        }
        layers.add_environment()?;
        Ok(layers)
    }

    fn add_file(&mut self, path: &Path) -> Result<(), ConfigError> {
        let text = document::read_file(path).map_err(ConfigError::new)?;
        self.add_text(&text, Syntax::of(path), &path.display().to_string())
    }

    pub fn add_text(
        &mut self,
        text: &str,
        syntax: Syntax,
        origin: &str,
    ) -> Result<(), ConfigError> {
        let table = (syntax.parse(text))
            .map_err(|problem| ConfigError::new(format!("{origin} {problem}")))?;
        (table.into_iter()).try_for_each(|(key, node)| self.add_node(key, node, origin))
    }

    fn add_environment(&mut self) -> Result<(), ConfigError> {
        let settings = std::env::vars_os().filter_map(|(name, value)| {
            let name = name.to_str()?.to_lowercase();
            Some((name.strip_prefix("chh_")?.replace("__", "."), value))
        });
        let sorted: BTreeMap<_, _> = settings.collect();
        // Names without `__`, such as those that Kubernetes makes for a Service, are not settings.
        for (key, value) in sorted.into_iter().filter(|(key, _)| key.contains('.')) {
            let origin = format!("CHH_{}", key.replace('.', "__").to_uppercase());
            let value = (value.into_string())
                .map_err(|_| ConfigError::new(format!("{origin} is not UTF-8 text")))?;
            self.set(self.respell(&key), Raw::One(value), &origin)?;
        }
        Ok(())
    }

    /// Gives back the dots, dashes and capitals that the name of a variable cannot carry.
    fn respell(&self, key: &str) -> String {
        if let Some((table, property)) = keys::split_property(key) {
            return format!("{table}.{}", keys::property_of_variable(property));
        }
        if let Some((table, name, setting)) = keys::split_named(key) {
            let mut names = self.names_in(table).into_iter();
            if let Some(known) = names.find(|known| known.to_lowercase().replace('-', "_") == name)
            {
                return format!("{table}.{known}.{setting}");
            }
        }
        key.to_owned()
    }

    fn add_node(&mut self, key: String, node: Node, origin: &str) -> Result<(), ConfigError> {
        let refusal = |problem: &str| ConfigError::new(format!("{key} (from {origin}): {problem}"));
        let (raw, typed) = match node {
            Node::Table(_) if key.len() > MAX_KEY_BYTES => {
                return Err(ConfigError::new(format!("{origin} has an overlong key")));
            }
            Node::Table(table) => {
                return (table.into_iter()).try_for_each(|(name, node)| {
                    self.add_node(format!("{key}.{name}"), node, origin)
                });
            }
            Node::Value(Scalar { text, typed }) => match typed {
                None => return Ok(()),
                Some(typed) if typed != text && NAMES_OF_STATE.contains(&&*key) => {
                    return Err(refusal(&format!(
                        "may mean \"{text}\", or \"{typed}\" as in version 0.1; put it in quotes"
                    )));
                }
                Some(typed) => (Raw::One(text), Raw::One(typed)),
            },
            Node::List(items) => {
                let spellings = items.into_iter().map(|item| match item {
                    Node::Value(Scalar { text, typed }) => {
                        Ok((text.clone(), typed.unwrap_or(text)))
                    }
                    _ => Err(refusal("a list cannot hold tables or lists")),
                });
                let (texts, typed) = spellings.collect::<Result<_, _>>()?;
                (Raw::Many(texts), Raw::Many(typed))
            }
        };
        self.set_with_identity(key, raw, Some(typed), origin)
    }

    pub fn set(&mut self, key: String, raw: Raw, origin: &str) -> Result<(), ConfigError> {
        self.set_with_identity(key, raw, None, origin)
    }

    /// See [`Self::identity_of_list`].
    pub fn set_with_identity(
        &mut self,
        key: String,
        raw: Raw,
        identity: Option<Raw>,
        origin: &str,
    ) -> Result<(), ConfigError> {
        keys::check(&key)
            .map_err(|problem| ConfigError::new(format!("{key} (from {origin}): {problem}")))?;
        if let Some(rival) = keys::rival(&key)
            && self.0.get(&rival).is_some_and(|old| old.origin != origin)
        {
            self.0.remove(&rival);
        }
        let entry = Entry {
            raw,
            identity,
            origin: origin.to_owned(),
        };
        self.0.insert(key, entry);
        Ok(())
    }

    /// Forgets every key that begins with `prefix`.
    pub fn remove(&mut self, prefix: &str) {
        self.0.retain(|key, _| !key.starts_with(prefix));
    }

    /// The names of the tables in `queries`, or in another table of named ones.
    pub fn names_in(&self, table: &str) -> BTreeSet<String> {
        let named = self.0.keys().filter_map(|key| keys::split_named(key));
        let names = named.filter(|(kind, ..)| *kind == table);
        names.map(|(_, name, _)| name.to_owned()).collect()
    }

    /// The full keys that begin with `prefix`.
    pub fn keys_under<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = &'a str> {
        let all = self.0.keys().map(String::as_str);
        all.filter(move |key| key.starts_with(prefix))
    }

    /// An empty value counts as not set, so that a later layer can take a setting back.
    pub fn text(&self, key: &str) -> Result<Option<&str>, ConfigError> {
        match self.raw(key) {
            None => Ok(None),
            Some(Raw::One(text)) => Ok(Some(text.as_str()).filter(|text| !text.is_empty())),
            Some(Raw::Many(_)) => Err(self.error(key, "takes one value, not a list")),
        }
    }

    pub fn string(&self, key: &str) -> Result<Option<String>, ConfigError> {
        Ok(self.text(key)?.map(str::to_owned))
    }

    pub fn get<T, E: Display>(
        &self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, ConfigError> {
        let parsed = self.text(key)?.map(parse).transpose();
        parsed.map_err(|problem| self.error(key, problem))
    }

    /// The value of `key`, or the contents of the file that its rival names.
    pub fn secret(&self, key: &str) -> Result<Option<Secret>, ConfigError> {
        let file_key = keys::rival(key).unwrap_or_default();
        match self.text(key)? {
            Some(_) if self.text(&file_key)?.is_some() => {
                Err(self.error(key, format!("set this or {file_key}, not both")))
            }
            Some(text) => Ok(Some(Secret::new(text))),
            None => Ok(self.get(&file_key, values::file_contents)?.map(Secret::new)),
        }
    }

    /// A list, or one text with commas between the items.
    pub fn list(&self, key: &str) -> Vec<String> {
        self.raw(key).map(Raw::items).unwrap_or_default()
    }

    /// The list as version 0.1 read it, with `007` as `7` and a flag's text unsplit. Stored state
    /// is identified by that spelling, so it stays while the items themselves are read rightly.
    pub fn identity_of_list(&self, key: &str) -> Vec<String> {
        let items = |entry: &Entry| entry.identity.as_ref().unwrap_or(&entry.raw).items();
        self.0.get(key).map(items).unwrap_or_default()
    }

    /// A list, or a single item that may hold commas.
    pub fn one_or_many(&self, key: &str) -> Vec<String> {
        match self.raw(key) {
            Some(Raw::Many(items)) => items.clone(),
            Some(Raw::One(text)) if !text.is_empty() => vec![text.clone()],
            _ => Vec::new(),
        }
    }

    fn raw(&self, key: &str) -> Option<&Raw> {
        debug_assert!(keys::check(key).is_ok(), "{key} is not in the list of keys");
        self.0.get(key).map(|entry| &entry.raw)
    }

    /// An error that names the key, and where its value came from.
    pub fn error(&self, key: &str, problem: impl Display) -> ConfigError {
        ConfigError::new(match self.0.get(key) {
            Some(entry) => format!("{key} (from {}): {problem}", entry.origin),
            None => format!("{key}: {problem}"),
        })
    }
}

impl Raw {
    pub fn items(&self) -> Vec<String> {
        match self {
            Self::Many(items) => items.clone(),
            Self::One(text) if text.is_empty() => Vec::new(),
            Self::One(text) => text.split(',').map(|item| item.trim().into()).collect(),
        }
    }
}
