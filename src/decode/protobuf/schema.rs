//! Protobuf descriptors, reduced to what reading needs.
//!
//! Names are resolved here, leniently, because registries don't list the imports that they take
//! to be built in, and an option or a type that no query uses must not make records invalid.

use std::collections::HashMap;
use std::sync::Arc;

use protox::prost_reflect::prost_types::field_descriptor_proto::{Label, Type};
use protox::prost_reflect::prost_types::{
    DescriptorProto, EnumDescriptorProto, FieldDescriptorProto, FileDescriptorProto,
};

use super::dynamic::Dynamic;
use crate::decode::binary::Cursor;
use crate::decode::{MAX_GATHERED_NAMES, Reason, path};

/// A position in [`ProtoSchema::messages`].
pub type MessageId = usize;

#[derive(Clone)]
pub enum Kind {
    Unsigned,
    Signed,
    Zigzag,
    Boolean,
    Enum(Arc<HashMap<i32, String>>),
    Fixed64 {
        is_signed: bool,
    },
    Fixed32 {
        is_signed: bool,
    },
    Double,
    Float,
    String,
    Bytes,
    Message(MessageId),
    /// With its definition if that is at hand, by whose names it can be read too.
    Dynamic(Dynamic, Option<MessageId>),
    Timestamp,
    /// Such as `google.protobuf.Int64Value`.
    Wrapper(Box<Self>),
    /// Its definition isn't at hand.
    Unknown,
    /// An integer with a spelling of its own.
    Spelled(fn(u64, &mut String)),
    /// The length of a prefix of the address in the field with this number.
    PrefixOf(u64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    /// Left out when it is zero.
    Implicit,
    Optional,
    Repeated,
}

pub struct Field {
    pub number: u64,
    pub name: String,
    pub kind: Kind,
    pub presence: Presence,
}

#[derive(Default)]
pub struct MessageType {
    pub name: String,
    pub fields: Vec<Field>,
    pub nested: Vec<MessageId>,
    pub is_map_entry: bool,
}

pub struct ProtoSchema {
    pub messages: Vec<MessageType>,
    /// The outermost messages of the main file.
    pub outermost: Vec<MessageId>,
}

impl ProtoSchema {
    /// The last of `files` is the main one.
    pub fn new(files: &[FileDescriptorProto]) -> Self {
        let mut builder = Builder::default();
        let mut outermost = Vec::new();
        for file in files {
            let is_proto3 = file.syntax() == "proto3";
            outermost = builder.declare(
                file.package(),
                &file.message_type,
                &file.enum_type,
                is_proto3,
            );
        }
        let mut messages = std::mem::take(&mut builder.messages);
        for (message, &(descriptor, is_proto3)) in messages.iter_mut().zip(&builder.descriptors) {
            let field = |field| builder.field(field, &message.name, is_proto3);
            message.fields = descriptor.field.iter().map(field).collect();
        }
        Self {
            messages,
            outermost,
        }
    }

    /// The message with this name, with or without its package, or else the only one.
    pub fn choose(&self, name: Option<&str>) -> Result<MessageId, String> {
        let names = self.outermost.iter().map(|&id| &*self.messages[id].name);
        let names = names.collect::<Vec<_>>().join(", ");
        let Some(name) = name else {
            return match self.outermost[..] {
                [only] => Ok(only),
                [] => Err("it defines no message".into()),
                _ => Err(format!("set input.message to one of {names}")),
            };
        };
        let suffix = format!(".{name}");
        let messages = || self.messages.iter();
        (messages().position(|message| message.name == name))
            .or_else(|| messages().rposition(|message| message.name.ends_with(&suffix)))
            .ok_or_else(|| format!("it has no message {name:?}, only {names}"))
    }

    /// Reads the positions with which Confluent's framing picks a message from the file.
    pub fn indexed(&self, cursor: &mut Cursor) -> Result<MessageId, Reason> {
        let (mut choices, mut chosen) = (&self.outermost, self.outermost.first());
        for _ in 0..cursor.count()? {
            let index = usize::try_from(cursor.count()?).unwrap_or(usize::MAX);
            let id = choices.get(index).ok_or(Reason::Undecodable)?;
            (choices, chosen) = (&self.messages[*id].nested, Some(id));
        }
        chosen.copied().ok_or(Reason::Undecodable)
    }

    /// The type of the values, if `field` is a map.
    pub fn map_values(&self, field: &Field) -> Option<&Kind> {
        let Kind::Message(id) = field.kind else {
            return None;
        };
        let entry = Some(&self.messages[id]).filter(|message| message.is_map_entry)?;
        Some(&entry.fields.get(1)?.kind)
    }

    pub fn field_names(&self, message: MessageId) -> Vec<String> {
        let mut names = Vec::new();
        self.collect_names(&Kind::Message(message), "", &mut Vec::new(), &mut names);
        names
    }

    fn collect_names(&self, kind: &Kind, at: &str, open: &mut Vec<usize>, names: &mut Vec<String>) {
        match *kind {
            _ if names.len() >= MAX_GATHERED_NAMES => {}
            Kind::Message(id) if !open.contains(&id) && !self.messages[id].fields.is_empty() => {
                open.push(id);
                for field in &self.messages[id].fields {
                    let at = path::join(at, &field.name);
                    let (kind, at) = match self.map_values(field) {
                        Some(values) => (values, at + ".*"),
                        None if field.presence == Presence::Repeated => (&field.kind, at + "[*]"),
                        None => (&field.kind, at),
                    };
                    self.collect_names(kind, &at, open, names);
                }
                open.pop();
            }
            Kind::Dynamic(Dynamic::Struct, _) => names.push(format!("{at}.*")),
            _ => names.push(at.to_owned()),
        }
    }
}

#[derive(Default)]
struct Builder<'a> {
    messages: Vec<MessageType>,
    /// For each message, with whether its file is proto3.
    descriptors: Vec<(&'a DescriptorProto, bool)>,
    named: HashMap<String, Kind>,
}

impl<'a> Builder<'a> {
    fn declare(
        &mut self,
        scope: &str,
        messages: &'a [DescriptorProto],
        enums: &[EnumDescriptorProto],
        is_proto3: bool,
    ) -> Vec<MessageId> {
        for descriptor in enums {
            // Of aliases, the first name wins.
            let values = descriptor.value.iter().rev();
            let names = values.map(|value| (value.number(), value.name().to_owned()));
            let kind = Kind::Enum(Arc::new(names.collect()));
            self.named
                .insert(path::join(scope, descriptor.name()), kind);
        }
        let mut ids = Vec::new();
        for descriptor in messages {
            let (id, name) = (self.messages.len(), path::join(scope, descriptor.name()));
            let is_map_entry = is_map_entry(descriptor);
            self.named.insert(name.clone(), Kind::Message(id));
            self.descriptors.push((descriptor, is_proto3));
            self.messages.push(MessageType::default());
            self.messages[id] = MessageType {
                nested: self.declare(
                    &name,
                    &descriptor.nested_type,
                    &descriptor.enum_type,
                    is_proto3,
                ),
                name,
                fields: Vec::new(),
                is_map_entry,
            };
            ids.push(id);
        }
        ids
    }

    fn field(&self, field: &FieldDescriptorProto, scope: &str, is_proto3: bool) -> Field {
        let kind = match (&field.type_name, field.r#type()) {
            (_, Type::Group) => Kind::Unknown,
            (Some(name), _) => self.resolve(name, scope),
            (_, Type::Uint32 | Type::Uint64) => Kind::Unsigned,
            (_, Type::Int32 | Type::Int64) => Kind::Signed,
            (_, Type::Sint32 | Type::Sint64) => Kind::Zigzag,
            (_, Type::Bool) => Kind::Boolean,
            (_, Type::Fixed64) => Kind::Fixed64 { is_signed: false },
            (_, Type::Sfixed64) => Kind::Fixed64 { is_signed: true },
            (_, Type::Fixed32) => Kind::Fixed32 { is_signed: false },
            (_, Type::Sfixed32) => Kind::Fixed32 { is_signed: true },
            (_, Type::Double) => Kind::Double,
            (_, Type::Float) => Kind::Float,
            (_, Type::String) => Kind::String,
            (_, Type::Bytes) => Kind::Bytes,
            (None, Type::Message | Type::Enum) => Kind::Unknown,
        };
        let is_scalar = !matches!(
            kind,
            Kind::Message(_)
                | Kind::Dynamic(..)
                | Kind::Timestamp
                | Kind::Wrapper(_)
                | Kind::Unknown
        );
        let presence = if field.label() == Label::Repeated {
            Presence::Repeated
        } else if is_proto3 && is_scalar && field.oneof_index.is_none() && !field.proto3_optional()
        {
            Presence::Implicit
        } else {
            Presence::Optional
        };
        Field {
            number: field.number().cast_unsigned().into(),
            name: field.name().to_owned(),
            kind,
            presence,
        }
    }

    /// Looks from the innermost scope outwards.
    fn resolve(&self, name: &str, scope: &str) -> Kind {
        let mut scope = if name.starts_with('.') { "" } else { scope };
        loop {
            let full_name = path::join(scope, name.trim_start_matches('.'));
            let defined = self.named.get(&full_name).cloned();
            if let Some(dynamic) = Dynamic::named(&full_name) {
                return match defined {
                    Some(Kind::Message(id)) => Kind::Dynamic(dynamic, Some(id)),
                    _ => Kind::Dynamic(dynamic, None),
                };
            }
            match well_known(&full_name).or(defined) {
                Some(kind) => return kind,
                None if scope.is_empty() => return Kind::Unknown,
                None => scope = scope.rsplit_once('.').map_or("", |(outer, _)| outer),
            }
        }
    }
}

/// A file that has been parsed but not linked still has the option as it was spelled.
fn is_map_entry(descriptor: &DescriptorProto) -> bool {
    descriptor.options.as_ref().is_some_and(|options| {
        let mut names = options.uninterpreted_option.iter().flat_map(|x| &x.name);
        options.map_entry() || names.any(|name| name.name_part == "map_entry")
    })
}

fn well_known(name: &str) -> Option<Kind> {
    let wrapped = match name.strip_prefix("google.protobuf.")? {
        "Timestamp" => return Some(Kind::Timestamp),
        "DoubleValue" => Kind::Double,
        "FloatValue" => Kind::Float,
        "Int32Value" | "Int64Value" => Kind::Signed,
        "UInt32Value" | "UInt64Value" => Kind::Unsigned,
        "BoolValue" => Kind::Boolean,
        "StringValue" => Kind::String,
        "BytesValue" => Kind::Bytes,
        _ => return None,
    };
    Some(Kind::Wrapper(Box::new(wrapped)))
}
