//! Messages that can't be read without a schema.

use std::collections::HashMap;
use std::sync::Arc;

use protox::prost_reflect::prost_types::FileDescriptorProto;

use super::Reason;
use super::avro::{self, AvroSchema};
use super::binary::Cursor;
use super::framing::{self, Frame};
use super::json::{self, Json};
use super::protobuf::{Detector, MessageId, Plan, ProtoSchema};
use super::record::Sink;
use super::selection::ROOT;
use super::text::Unit;

/// Avro's single-object encoding: these two bytes, then the schema's fingerprint.
const SINGLE_OBJECT: [u8; 2] = [0xc3, 0x01];

/// Cheap to clone.
#[derive(Clone)]
pub struct Schema(Definition);

#[derive(Clone)]
enum Definition {
    /// JSON describes itself.
    Json,
    Avro(Arc<AvroSchema>),
    /// With the type of those messages that don't name theirs.
    Protobuf(Arc<ProtoSchema>, MessageId),
}

impl Schema {
    pub fn json() -> Self {
        Self(Definition::Json)
    }

    /// Each of `references` may use the types of those before it.
    pub fn avro<'a>(
        text: &'a str,
        references: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self, String> {
        let schema = AvroSchema::parse(text, references.into_iter())?;
        Ok(Self(Definition::Avro(Arc::new(schema))))
    }

    /// The last of `files` is the main one, and the others are what it imports.
    pub fn protobuf(files: &[FileDescriptorProto]) -> Self {
        Self(Definition::Protobuf(Arc::new(ProtoSchema::new(files)), 0))
    }

    /// Picks the Protobuf message with this name, or else the only one.
    pub fn with_message(mut self, name: Option<&str>) -> Result<Self, String> {
        match &mut self.0 {
            Definition::Protobuf(schema, message) => *message = schema.choose(name)?,
            _ if name.is_some() => return Err("input.message is only for Protobuf".into()),
            _ => {}
        }
        Ok(self)
    }

    /// The length of the Avro datum at the start of `bytes`.
    pub fn datum_length(&self, bytes: &[u8]) -> Result<usize, Reason> {
        match &self.0 {
            Definition::Avro(schema) => avro::length(schema, bytes),
            _ => Err(Reason::Schema),
        }
    }

    pub(super) fn format_name(&self) -> &'static str {
        match self.0 {
            Definition::Json => "json",
            Definition::Avro(_) => "avro",
            Definition::Protobuf(..) => "protobuf",
        }
    }
}

/// A schema, with what one decoder has worked out for it.
pub(super) struct SchemaReader {
    definition: Definition,
    plans: HashMap<MessageId, Plan, foldhash::fast::RandomState>,
    lengths: Detector,
}

impl SchemaReader {
    pub fn new(schema: Schema) -> Self {
        Self {
            definition: schema.0,
            plans: HashMap::default(),
            lengths: Detector::default(),
        }
    }

    /// Reads a message that has named this schema.
    pub fn decode_framed(&mut self, frame: Frame, json: &mut Json, sink: &mut Sink) {
        match self.definition {
            Definition::Json => json.decode(frame.body, Unit::Message, sink),
            _ => finish(self.read_framed(frame, sink), sink),
        }
    }

    /// Reads a message with the schema from a file. A registry's framing is skipped.
    pub fn decode(&mut self, value: &[u8], frame: Result<Frame, Reason>, sink: &mut Sink) {
        if let Definition::Protobuf(schema, message) = &self.definition {
            let message = *message;
            match self.lengths.split(&schema.messages[message], value) {
                Ok(None) => {}
                Ok(Some(bodies)) => {
                    return (bodies.flatten())
                        .for_each(|body| finish(self.read(message, body, sink), sink));
                }
                Err(reason) => return sink.reject(0, reason),
            }
        }
        let read = match (&self.definition, frame) {
            // No Protobuf message begins as a frame does, but an Avro datum can.
            (Definition::Protobuf(..), Ok(frame)) => self.read_framed(frame, sink),
            (Definition::Protobuf(_, message), _) => self.read(*message, value, sink),
            _ => self.read(0, value, sink).or_else(|reason| {
                let single_object = value.strip_prefix(&SINGLE_OBJECT).and_then(|x| x.get(8..));
                let framed = framing::split_id(value).ok().map(|(_, body)| body);
                let body = single_object.or(framed).ok_or(reason)?;
                self.read(0, body, sink)
            }),
        };
        finish(read, sink);
    }

    fn read_framed(&mut self, frame: Frame, sink: &mut Sink) -> Result<(), Reason> {
        let (message, body) = self.open(frame)?;
        self.read(message, body, sink)
    }

    /// The type of the framed Protobuf message, and its bytes.
    fn open<'a>(&self, frame: Frame<'a>) -> Result<(MessageId, &'a [u8]), Reason> {
        let Definition::Protobuf(schema, _) = &self.definition else {
            return Ok((0, frame.body));
        };
        let mut body = Cursor(frame.body);
        let message = match frame.header_rest {
            Some([]) => schema.indexed(&mut Cursor(&[0]))?,
            Some(indexes) => schema.indexed(&mut Cursor(indexes))?,
            None => schema.indexed(&mut body)?,
        };
        Ok((message, body.0))
    }

    fn read(&mut self, message: MessageId, body: &[u8], sink: &mut Sink) -> Result<(), Reason> {
        let (selection, values) = sink.begin();
        match &self.definition {
            Definition::Json => Err(Reason::Schema),
            Definition::Avro(schema) => avro::read(schema, body, selection, values),
            Definition::Protobuf(schema, _) => (self.plans.entry(message))
                .or_insert_with(|| Plan::new(schema, message, selection, ROOT))
                .read(body, selection, values),
        }
    }

    pub fn field_names(&self, frame: Option<Frame>) -> Vec<String> {
        match (&self.definition, frame) {
            (Definition::Json, _) => json::field_names(frame.map_or(&[], |frame| frame.body)),
            (Definition::Avro(schema), _) => schema.field_names(),
            (Definition::Protobuf(schema, message), None) => schema.field_names(*message),
            (Definition::Protobuf(schema, _), Some(frame)) => (self.open(frame))
                .map(|(message, _)| schema.field_names(message))
                .unwrap_or_default(),
        }
    }
}

fn finish(read: Result<(), Reason>, sink: &mut Sink) {
    match read {
        Ok(()) => sink.accept(0, ""),
        Err(reason) => sink.reject(0, reason),
    }
}
