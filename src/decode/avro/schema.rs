//! An Avro schema, reduced to what reading needs.
//!
//! It is lenient about names, defaults and attributes: a schema that a producer could write with
//! must not make its records invalid here.

use std::collections::HashMap;

use serde_json::Value;

use crate::decode::{MAX_GATHERED_NAMES, path};

/// A position in [`AvroSchema::types`]. Types may refer to themselves.
pub type TypeId = usize;

pub enum Type {
    Null,
    Boolean,
    Integer,
    /// Days since the epoch.
    Date,
    /// With its units per millisecond.
    Timestamp(i64),
    /// The same, in a zone that it doesn't name.
    LocalTimestamp(i64),
    Float,
    Double,
    String,
    /// Of a fixed size, or else preceded by it.
    Bytes(Option<u64>, Meaning),
    Enum(Vec<String>),
    Array(TypeId),
    Map(TypeId),
    Union(Vec<TypeId>),
    Record(Vec<Field>),
}

#[derive(Clone, Copy)]
pub enum Meaning {
    Raw,
    Uuid,
    /// With its count of decimal places.
    Decimal(u8),
}

pub struct Field {
    /// Its name, then its aliases.
    pub names: Vec<String>,
    pub kind: TypeId,
}

pub struct AvroSchema {
    pub types: Vec<Type>,
    pub root: TypeId,
}

impl AvroSchema {
    /// Each of `references` may use the types of those before it.
    pub fn parse<'a>(
        text: &'a str,
        references: impl Iterator<Item = &'a str>,
    ) -> Result<Self, String> {
        let mut builder = Builder::default();
        let mut root = 0;
        for text in references.chain([text]) {
            let json = serde_json::from_str(text).map_err(|error| format!("not JSON: {error}"))?;
            root = builder.add(&json, "")?;
        }
        let types = builder.types;
        Ok(Self { types, root })
    }

    pub fn field_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        self.collect_names(self.root, "", &mut Vec::new(), &mut names);
        names
    }

    fn collect_names(&self, id: TypeId, at: &str, open: &mut Vec<TypeId>, names: &mut Vec<String>) {
        if names.len() >= MAX_GATHERED_NAMES {
            return;
        }
        let may_descend = !open.contains(&id) && at.len() < path::MAX_LISTED_BYTES;
        open.push(id);
        match &self.types[id] {
            Type::Record(fields) if may_descend && !fields.is_empty() => {
                for field in fields {
                    self.collect_names(field.kind, &path::join(at, &field.names[0]), open, names);
                }
            }
            Type::Union(branches) => {
                for &branch in branches {
                    self.collect_names(branch, at, open, names);
                }
            }
            Type::Array(item) => self.collect_names(*item, &format!("{at}[*]"), open, names),
            Type::Map(item) => self.collect_names(*item, &path::join(at, "*"), open, names),
            Type::Null
                if open.len() > 1 && matches!(self.types[open[open.len() - 2]], Type::Union(_)) => {
            }
            _ if names.iter().any(|name| name == at) => {}
            _ => names.push(at.to_owned()),
        }
        open.pop();
    }
}

#[derive(Default)]
struct Builder {
    types: Vec<Type>,
    named: HashMap<String, TypeId>,
}

impl Builder {
    fn add(&mut self, json: &Value, namespace: &str) -> Result<TypeId, String> {
        let kind = match json {
            Value::String(name) => return self.add_by_name(name, json, namespace),
            Value::Array(branches) => {
                let branches = branches.iter().map(|branch| self.add(branch, namespace));
                Type::Union(branches.collect::<Result<_, _>>()?)
            }
            _ => match attribute(json, "type")?.as_str() {
                Some("array") => Type::Array(self.add(attribute(json, "items")?, namespace)?),
                Some("map") => Type::Map(self.add(attribute(json, "values")?, namespace)?),
                Some(kind @ ("record" | "error" | "enum" | "fixed")) => {
                    return self.define(kind, json, namespace);
                }
                Some(name) => return self.add_by_name(name, json, namespace),
                None => return self.add(&json["type"], namespace),
            },
        };
        Ok(self.push(kind))
    }

    fn add_by_name(&mut self, name: &str, json: &Value, namespace: &str) -> Result<TypeId, String> {
        let kind = match (name, json["logicalType"].as_str()) {
            ("null", _) => Type::Null,
            ("boolean", _) => Type::Boolean,
            ("int", Some("date")) => Type::Date,
            ("long", Some("timestamp-millis")) => Type::Timestamp(1),
            ("long", Some("timestamp-micros")) => Type::Timestamp(1000),
            ("long", Some("timestamp-nanos")) => Type::Timestamp(1_000_000),
            ("long", Some("local-timestamp-millis")) => Type::LocalTimestamp(1),
            ("long", Some("local-timestamp-micros")) => Type::LocalTimestamp(1000),
            ("long", Some("local-timestamp-nanos")) => Type::LocalTimestamp(1_000_000),
            ("int" | "long", _) => Type::Integer,
            ("float", _) => Type::Float,
            ("double", _) => Type::Double,
            ("string", _) => Type::String,
            ("bytes", _) => Type::Bytes(None, meaning(json)),
            _ => {
                let known = self.named.get(&full_name(name, namespace));
                return (known.or_else(|| self.named.get(name)).copied())
                    .ok_or_else(|| format!("the type {name:?} is not defined"));
            }
        };
        Ok(self.push(kind))
    }

    fn define(&mut self, kind: &str, json: &Value, enclosing: &str) -> Result<TypeId, String> {
        let name = full_name(
            text(json, "name")?,
            json["namespace"].as_str().unwrap_or(enclosing),
        );
        let id = self.push(Type::Null);
        self.named.insert(name.clone(), id);
        let namespace = name.rsplit_once('.').map_or("", |(namespace, _)| namespace);
        self.types[id] = match kind {
            "enum" => Type::Enum(texts(attribute(json, "symbols")?).collect()),
            "fixed" => {
                let size = json["size"].as_u64().ok_or("a fixed type has no size")?;
                Type::Bytes(Some(size), meaning(json))
            }
            _ => {
                let fields = json["fields"].as_array().ok_or("a record has no fields")?;
                let fields = fields.iter().map(|field| self.field(field, namespace));
                Type::Record(fields.collect::<Result<_, _>>()?)
            }
        };
        Ok(id)
    }

    fn field(&mut self, json: &Value, namespace: &str) -> Result<Field, String> {
        let mut names = vec![text(json, "name")?.to_owned()];
        names.extend(texts(&json["aliases"]));
        let kind = self.add(attribute(json, "type")?, namespace)?;
        Ok(Field { names, kind })
    }

    fn push(&mut self, kind: Type) -> TypeId {
        self.types.push(kind);
        self.types.len() - 1
    }
}

fn meaning(json: &Value) -> Meaning {
    let places = u8::try_from(json["scale"].as_u64().unwrap_or(0));
    match (json["logicalType"].as_str(), places) {
        (Some("uuid"), _) => Meaning::Uuid,
        (Some("decimal"), Ok(places)) => Meaning::Decimal(places),
        _ => Meaning::Raw,
    }
}

fn full_name(name: &str, namespace: &str) -> String {
    if name.contains('.') {
        name.trim_start_matches('.').to_owned()
    } else {
        path::join(namespace, name)
    }
}

fn attribute<'a>(json: &'a Value, name: &str) -> Result<&'a Value, String> {
    json.get(name)
        .ok_or_else(|| format!("a type or a field has no {name:?}"))
}

fn text<'a>(json: &'a Value, name: &str) -> Result<&'a str, String> {
    (attribute(json, name)?.as_str()).ok_or_else(|| format!("a {name:?} is not a string"))
}

fn texts(json: &Value) -> impl Iterator<Item = String> {
    let items = json.as_array().into_iter().flatten();
    items.map(|item| item.as_str().unwrap_or_default().to_owned())
}
