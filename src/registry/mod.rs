//! Schemas from a Confluent Schema Registry. Start with [`Registry`], which caches them; `client`
//! makes the requests.

mod client;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use base64::Engine;
use protox::prost::Message;
use protox::prost_reflect::prost_types::FileDescriptorProto;

use crate::config::RegistrySettings;
use crate::decode::{Decoder, NeedSchema, Schema, SchemaId, editions};
use client::{Client, Document, Reference};

use crate::sync::lock;

/// Garbage can name any number of ids.
const MAX_CACHED: usize = 4096;
const MAX_REFERENCES: usize = 1000;
/// How long the registry is believed that it doesn't know an id.
const UNKNOWN_FOR: Duration = Duration::from_secs(10);
/// A replica of the registry may hear of a new schema a moment after the producer has used it.
const SECOND_LOOK_AFTER: Duration = Duration::from_millis(500);

/// The registry gave no answer that can be acted on. Try again later.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct RegistryError(String);

pub struct Registry {
    client: Client,
    /// Held during a request, so that threads that meet the same new id ask once.
    cache: Mutex<Cache>,
}

#[derive(Default)]
struct Cache {
    /// By topic and id; `None` for a schema that is unusable. What an id stands for never changes,
    /// but topics in different schema contexts may use one id for different schemas.
    known: HashMap<(String, SchemaId), Option<Schema>>,
    unknown: HashMap<(String, SchemaId), Instant>,
    /// References, kept so that a fetch that ran out of time gets further on the next try.
    versions: HashMap<(String, i64), Document>,
    last_second_look: Option<Instant>,
}

impl Registry {
    pub fn new(settings: &RegistrySettings) -> anyhow::Result<Self> {
        Ok(Self {
            client: Client::new(settings).map_err(anyhow::Error::msg)?,
            cache: Mutex::default(),
        })
    }

    /// Gives `decoder` what it needs to decode the message again. Blocks for a few seconds at most.
    /// A decoder remembers schemas by their ids, so it must serve only this topic.
    pub fn supply(
        &self,
        decoder: &mut Decoder,
        need: &NeedSchema,
        topic: &str,
    ) -> Result<(), RegistryError> {
        let NeedSchema(id) = *need;
        let key = (topic.to_owned(), id);
        let deadline = Instant::now() + client::TIME_LIMIT;
        let mut cache = lock(&self.cache);
        let schema = match (cache.known.get(&key), cache.unknown.get(&key)) {
            (Some(schema), _) => schema.clone(),
            (_, Some(since)) if since.elapsed() < UNKNOWN_FOR => None,
            _ => self.fetch(topic, id, &mut cache, deadline)?,
        };
        decoder.learn(id, schema);
        Ok(())
    }

    fn fetch(
        &self,
        topic: &str,
        id: SchemaId,
        cache: &mut Cache,
        deadline: Instant,
    ) -> Result<Option<Schema>, RegistryError> {
        let mut document = self.client.schema(id, topic, deadline)?;
        // Rationed, so that a run of garbage neither stalls the input nor floods the log.
        let is_rare = (cache.last_second_look).is_none_or(|last| last.elapsed() >= UNKNOWN_FOR);
        if document.is_none() && is_rare {
            std::thread::sleep(SECOND_LOOK_AFTER);
            document = self.client.schema(id, topic, deadline)?;
            if document.is_none() {
                cache.last_second_look = Some(Instant::now());
                tracing::warn!(%id, "the registry has no schema with this id; its records are invalid");
            }
        }
        let Some(document) = document else {
            make_room(&mut cache.unknown).insert((topic.to_owned(), id), Instant::now());
            return Ok(None);
        };
        let references = self.references(&document, cache, deadline)?;
        let schema = compile(&document, &references).inspect_err(|problem| {
            tracing::warn!(%id, ?problem, "a schema is unusable; its records are invalid");
        });
        make_room(&mut cache.known).insert((topic.to_owned(), id), schema.clone().ok());
        Ok(schema.ok())
    }

    /// The texts of all that `document` refers to, each after what it refers to in turn.
    fn references(
        &self,
        document: &Document,
        cache: &mut Cache,
        deadline: Instant,
    ) -> Result<Vec<String>, RegistryError> {
        enum Task {
            Visit(Reference),
            Emit(String),
        }
        let (mut texts, mut seen) = (Vec::new(), Vec::new());
        let visits = |document: &Document| document.references().rev().map(Task::Visit).collect();
        let mut tasks: Vec<Task> = visits(document);
        while let Some(task) = tasks.pop() {
            match task {
                Task::Emit(text) => texts.push(text),
                Task::Visit(reference) if seen.contains(&reference) => {}
                Task::Visit(_) if seen.len() >= MAX_REFERENCES => {}
                Task::Visit(reference) => {
                    let key = (reference.subject.clone(), reference.version);
                    let referred = match cache.versions.get(&key) {
                        Some(referred) => referred.clone(),
                        None => self.client.version(&reference, deadline)?,
                    };
                    tasks.push(Task::Emit(referred.schema.clone()));
                    tasks.append(&mut visits(&referred));
                    // The version -1 is the latest, which changes.
                    if reference.version > 0 {
                        make_room(&mut cache.versions).insert(key, referred);
                    }
                    seen.push(reference);
                }
            }
        }
        Ok(texts)
    }
}

fn make_room<K, V>(cache: &mut HashMap<K, V>) -> &mut HashMap<K, V> {
    if cache.len() >= MAX_CACHED {
        cache.clear();
    }
    cache
}

fn compile(document: &Document, references: &[String]) -> Result<Schema, String> {
    match document.kind() {
        "AVRO" => Schema::avro(&document.schema, references.iter().map(String::as_str)),
        "JSON" => Ok(Schema::json()),
        "PROTOBUF" => {
            let texts = references.iter().chain([&document.schema]);
            let files: Result<Vec<_>, _> = texts.map(|text| parse_proto(text)).collect();
            Ok(Schema::protobuf(&files?))
        }
        other => Err(format!("its type is {other}")),
    }
}

/// Some clients register a descriptor in Base64, and some registries hand it back so.
fn parse_proto(text: &str) -> Result<FileDescriptorProto, String> {
    if let Ok(bytes) = base64::prelude::BASE64_STANDARD.decode(text) {
        return FileDescriptorProto::decode(&*bytes).map_err(|error| error.to_string());
    }
    editions::parse("schema.proto", text)
}
