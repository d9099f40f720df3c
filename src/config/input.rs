//! The table `input`.

use std::path::Path;

use super::RegistrySettings;
use super::keys::PARSE;
use super::layers::Layers;
use super::{
    ConfigError, DEFAULT_IDLE_TIMEOUT, DEFAULT_MAX_WAIT, InputSettings, Settings, Start, values,
};
use crate::decode::{Format, FormatOptions, TimeField};
use crate::schema_file::read_schema_file;

pub fn read(
    layers: &Layers,
    registry: Option<RegistrySettings>,
) -> Result<InputSettings, ConfigError> {
    let mut topics = layers.list("input.topics");
    for topic in &topics {
        values::topic(topic).map_err(|problem| layers.error("input.topics", problem))?;
    }
    topics.sort();
    topics.dedup();
    let starts = [("earliest", Start::Earliest), ("latest", Start::Latest)];
    Ok(InputSettings {
        topics,
        format: format(layers)?,
        registry,
        start: layers
            .get("input.start", values::choice(&starts))?
            .unwrap_or(Start::Earliest),
        timestamp: timestamp(layers)?,
        grace: layers.get("input.grace", values::duration)?,
        idle_timeout: layers
            .get("input.idle_timeout", values::positive_duration)?
            .unwrap_or(DEFAULT_IDLE_TIMEOUT),
        max_wait: layers
            .get("input.max_wait", values::positive_duration)?
            .unwrap_or(DEFAULT_MAX_WAIT),
        threads: layers.get("input.threads", values::whole(1..=1024))?,
    })
}

fn format(layers: &Layers) -> Result<Format, ConfigError> {
    let message = layers.text("input.message")?;
    let schema = layers.get("input.schema_file", |path| {
        read_schema_file(Path::new(path), message)
    })?;
    if message.is_some() && schema.is_none() {
        return Err(layers.error("input.message", "needs input.schema_file"));
    }
    let mut parse = Vec::new();
    for key in layers.keys_under(PARSE) {
        parse.extend((layers.string(key)?).map(|format| (key[PARSE.len()..].to_owned(), format)));
    }
    let options = FormatOptions {
        name: layers.string("input.format")?,
        delimiter: layers.string("input.delimiter")?,
        columns: layers.list("input.columns"),
        pattern: layers.string("input.pattern")?,
        unnest: layers.string("input.unnest")?,
        parse,
        missing: layers.list("input.missing"),
        missing_identity: Some(layers.identity_of_list("input.missing")),
        schema,
    };
    Format::new(&options).map_err(ConfigError::new)
}

fn timestamp(layers: &Layers) -> Result<Option<TimeField>, ConfigError> {
    let format = layers.text("input.timestamp_format")?;
    let zone = layers.text("input.timezone")?;
    let field = layers.text("input.timestamp")?;
    for (key, value) in [("input.timestamp_format", format), ("input.timezone", zone)] {
        if value.is_some() && field.is_none() {
            return Err(layers.error(key, "needs input.timestamp, the field that it describes"));
        }
    }
    let parsed = field.map(|field| TimeField::new(field, format, zone));
    parsed.transpose().map_err(ConfigError::new)
}

pub fn check_for_service(settings: &Settings) -> Result<(), ConfigError> {
    let input = &settings.input;
    if input.format.needs_registry() && input.registry.is_none() {
        return Err(ConfigError::new(format!(
            "the format {} needs a schema: set input.registry.url or input.schema_file",
            input.format.name()
        )));
    }
    let checked = input
        .format
        .check(input.timestamp.as_ref(), &settings.fields());
    checked.map_err(ConfigError::new)
}

pub fn check_for_files(settings: &Settings) -> Result<(), ConfigError> {
    match settings
        .queries
        .iter()
        .find(|query| query.windowing.is_some())
    {
        Some(query) if settings.input.timestamp.is_none() => Err(ConfigError::new(format!(
            "the query {} has windows, and a file has no Kafka timestamps: \
             name the time field with --timestamp, or give --window all",
            query.name
        ))),
        _ => Ok(()),
    }
}
