//! The file, the environment and the flags, laid over each other as untyped values.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::path::Path;

use config::{Environment, File, FileFormat, Source, Value, ValueKind};

use super::{ConfigError, Secret, keys, values};

#[derive(Clone)]
pub enum Raw {
    One(String),
    Many(Vec<String>),
}

struct Entry {
    raw: Raw,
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
        let origin = path.display().to_string();
        let text = std::fs::read_to_string(path)
            .map_err(|error| ConfigError::new(format!("cannot read {origin}: {error}")))?;
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let format = match extension.to_str() {
            Some("yaml" | "yml") => FileFormat::Yaml,
            Some("json") => FileFormat::Json,
            _ => FileFormat::Toml,
        };
        self.add_text(&text, format, &origin)
    }

    pub fn add_text(
        &mut self,
        text: &str,
        format: FileFormat,
        origin: &str,
    ) -> Result<(), ConfigError> {
        let tables = File::from_str(text.trim_start_matches('\u{feff}'), format)
            .collect()
            .map_err(|error| syntax_error(&error, format, origin))?;
        let sorted: BTreeMap<_, _> = tables.into_iter().collect();
        sorted
            .into_iter()
            .try_for_each(|(key, value)| self.add_value(key, value, origin))
    }

    fn add_environment(&mut self) -> Result<(), ConfigError> {
        let variables = Environment::with_prefix("CHH")
            .prefix_separator("_")
            .separator("__")
            .collect()
            .map_err(|error| ConfigError::new(format!("cannot read the environment: {error}")))?;
        let sorted: BTreeMap<_, _> = variables.into_iter().collect();
        // Names without `__`, such as those that Kubernetes makes for a Service, are not settings.
        for (key, value) in sorted.into_iter().filter(|(key, _)| key.contains('.')) {
            let origin = format!("CHH_{}", key.replace('.', "__").to_uppercase());
            self.add_value(self.respell(&key), value, &origin)?;
        }
        Ok(())
    }

    /// Gives back the dots, dashes and capitals that the name of a variable cannot carry.
    fn respell(&self, key: &str) -> String {
        if let Some((table, property)) = keys::split_property(key) {
            return format!("{table}.{}", keys::property_of_variable(property));
        }
        if let Some((name, setting)) = keys::split_query(key) {
            let mut names = self.query_names().into_iter();
            if let Some(known) = names.find(|known| known.to_lowercase().replace('-', "_") == name)
            {
                return format!("queries.{known}.{setting}");
            }
        }
        key.to_owned()
    }

    fn add_value(&mut self, key: String, value: Value, origin: &str) -> Result<(), ConfigError> {
        let raw = match value.kind {
            ValueKind::Nil => return Ok(()),
            ValueKind::Table(table) => {
                let sorted: BTreeMap<_, _> = table.into_iter().collect();
                return sorted.into_iter().try_for_each(|(name, value)| {
                    self.add_value(format!("{key}.{name}"), value, origin)
                });
            }
            ValueKind::Array(items) => {
                let texts: Result<_, _> = items.into_iter().map(Value::into_string).collect();
                Raw::Many(texts.map_err(|_| {
                    ConfigError::new(format!(
                        "{key} (from {origin}): a list cannot hold tables or lists"
                    ))
                })?)
            }
            scalar => Raw::One(scalar.to_string()),
        };
        self.set(key, raw, origin)
    }

    pub fn set(&mut self, key: String, raw: Raw, origin: &str) -> Result<(), ConfigError> {
        keys::check(&key)
            .map_err(|problem| ConfigError::new(format!("{key} (from {origin}): {problem}")))?;
        if let Some(rival) = keys::rival(&key)
            && self.0.get(&rival).is_some_and(|old| old.origin != origin)
        {
            self.0.remove(&rival);
        }
        let origin = origin.to_owned();
        self.0.insert(key, Entry { raw, origin });
        Ok(())
    }

    /// Forgets every key that begins with `prefix`.
    pub fn remove(&mut self, prefix: &str) {
        self.0.retain(|key, _| !key.starts_with(prefix));
    }

    pub fn query_names(&self) -> BTreeSet<String> {
        let names = self.0.keys().filter_map(|key| keys::split_query(key));
        names.map(|(name, _)| name.to_owned()).collect()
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
        match self.raw(key) {
            Some(Raw::One(text)) if !text.is_empty() => {
                text.split(',').map(|item| item.trim().to_owned()).collect()
            }
            _ => self.one_or_many(key),
        }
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

fn syntax_error(error: &config::ConfigError, format: FileFormat, origin: &str) -> ConfigError {
    // The TOML parser quotes the bad line behind a `|`, and that line may hold a password.
    let message = error.to_string();
    let is_quotation = |line: &str| {
        line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit())
            .starts_with('|')
    };
    let lines: Vec<_> = message.lines().filter(|line| !is_quotation(line)).collect();
    let format = format!("{format:?}").to_uppercase();
    ConfigError::new(format!(
        "{origin} is not valid {format}: {}",
        lines.join(": ")
    ))
}
