//! Takes each message to the parser of its format.

use std::borrow::Cow;
use std::collections::HashMap;

use super::columns::Columns;
use super::delimited::{Delimited, StrayQuote};
use super::format::Kind;
use super::framing::{self, Frame, SchemaId};
use super::json::{self, Json};
use super::lines::{LineFormat, LineParser};
use super::nesting::Nesting;
use super::path::Step;
use super::protobuf::Plan;
use super::record::{Each, Extractor, Sink};
use super::schema::SchemaReader;
use super::selection::ROOT;
use super::text::{self, Unit};
use super::values::Span;
use super::{
    Format, MAX_FIELD_NAMES, MAX_GATHERED_NAMES, MAX_RECORD_BYTES, Message, QueryFields, Reason,
    Record, Schema, TimeField, compressed, goflow2, msgpack, names,
};

/// More schemas than this make a decoder forget them all, and ask again.
const MAX_SCHEMAS: usize = 1000;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The message can be decoded only once the registry has been asked for this schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NeedSchema(pub SchemaId);

/// Decodes messages for a set of queries. It learns from what it reads, so each thread has its own.
pub struct Decoder {
    extractor: Extractor,
    parser: Parser,
    json: Json,
    nesting: Nesting,
    most_names: usize,
}

enum Parser {
    Json,
    Delimited(Delimited),
    Lines(LineFormat, Box<LineParser>),
    MessagePack,
    Goflow2(Plan),
    Fixed(SchemaReader),
    /// `None` if the registry has no usable schema with that id.
    Registered(HashMap<SchemaId, Option<SchemaReader>, foldhash::fast::RandomState>),
}

impl Decoder {
    pub fn new(format: &Format, time: Option<&TimeField>, queries: &[QueryFields]) -> Self {
        let extractor = Extractor::new(format, time, queries);
        let selection = extractor.selection();
        let parser = match &format.kind {
            Kind::Json => Parser::Json,
            Kind::Delimited(dialect) => Parser::Delimited(Delimited::new(dialect, selection)),
            Kind::Lines(format) => {
                let parser = LineParser::new(format, selection, ROOT);
                Parser::Lines(format.clone(), Box::new(parser))
            }
            Kind::MessagePack => Parser::MessagePack,
            Kind::Goflow2 => Parser::Goflow2(goflow2::plan(selection)),
            Kind::Fixed(schema) => Parser::Fixed(SchemaReader::new(schema.clone())),
            Kind::Registered => Parser::Registered(HashMap::default()),
        };
        Self {
            extractor,
            parser,
            json: Json::default(),
            nesting: format.nesting.clone(),
            most_names: match queries {
                [] => MAX_GATHERED_NAMES,
                _ => MAX_FIELD_NAMES,
            },
        }
    }

    /// Calls `each` for every record in the message, and at least once. On `Err` it wasn't called.
    pub fn decode(
        &mut self,
        message: &Message,
        mut each: impl FnMut(Result<&Record, Reason>),
    ) -> Result<(), NeedSchema> {
        let each = &mut |_, record: Result<&Record, Reason>| each(record);
        let sink = &mut Sink::new(&mut self.extractor, message, each);
        match message.value {
            Some(value) if value.len() > MAX_RECORD_BYTES => sink.reject(0, Reason::TooLarge),
            Some(value) if compressed::is_compressed(value) => {
                (self.parser).decode_compressed(message, value, &mut self.json, sink)?;
            }
            Some(value) => self.parser.decode(message, value, &mut self.json, sink)?,
            None => {}
        }
        if sink.is_empty() {
            sink.reject(0, Reason::Empty);
        }
        Ok(())
    }

    /// Calls `each` for every record in a piece of a file, with its position in `block`.
    /// All that isn't rows or lines is read as JSON.
    pub fn decode_block(
        &mut self,
        block: &[u8],
        mut each: impl FnMut(usize, Result<&Record, Reason>),
    ) {
        self.decode_text(text::validate(block), &mut each);
    }

    /// [`Self::decode_block`], for a block that is known to be UTF-8.
    pub fn decode_valid_block(&mut self, block: &str, each: &mut Each) {
        self.decode_text(Cow::Borrowed(block), each);
    }

    fn decode_text(&mut self, block: Cow<str>, each: &mut Each) {
        let message = Message::of(block.as_bytes());
        let sink = &mut Sink::new(&mut self.extractor, &message, each);
        match &mut self.parser {
            _ if block.len() > Span::MAX_END => sink.reject(0, Reason::TooLarge),
            Parser::Delimited(delimited) => {
                delimited.decode_text(&block, matches!(block, Cow::Owned(_)), sink)
            }
            Parser::Lines(_, parser) => {
                parser.decode_text(&block, matches!(block, Cow::Owned(_)), sink)
            }
            _ => self.json.decode_text(&block, Unit::Block, sink),
        }
    }

    /// Calls `each` for every record, with its row.
    pub fn decode_columns(
        &mut self,
        columns: &Columns,
        mut each: impl FnMut(usize, Result<&Record, Reason>),
    ) {
        let message = Message::of(&[]);
        columns.decode(&mut Sink::new(&mut self.extractor, &message, &mut each));
    }

    /// The first quote in the last block of rows that may not have been meant as one.
    pub fn stray_quote(&self) -> Option<StrayQuote> {
        match &self.parser {
            Parser::Delimited(delimited) => delimited.stray_quote(),
            _ => None,
        }
    }

    /// The names on the way to each value that is read, whatever arrays lie between.
    pub fn paths_in_use(&self) -> Vec<Vec<String>> {
        let mut paths = Vec::new();
        for (path, _) in self.extractor.selection().paths() {
            let mut names = Vec::new();
            for step in &path.0 {
                match step {
                    Step::Name(name) => names.push(name.clone()),
                    Step::Where(field, _) => {
                        let field = field.names().map(str::to_owned);
                        paths.push(names.iter().cloned().chain(field).collect());
                    }
                    Step::Index(_) | Step::Each => {}
                }
            }
            paths.push(names);
        }
        paths
    }

    /// Answers a [`NeedSchema`]. `None` makes only the next message with that id invalid, since
    /// the registry may yet learn of it.
    pub fn learn(&mut self, id: SchemaId, schema: Option<Schema>) {
        if let Parser::Registered(schemas) = &mut self.parser {
            if schemas.len() >= MAX_SCHEMAS {
                schemas.clear();
            }
            schemas.insert(id, schema.map(SchemaReader::new));
        }
    }

    /// Some of the paths that the message's first record has, and with no query nearly all. Slow.
    pub fn field_names(&mut self, message: &Message) -> Vec<String> {
        let paths = self.extractor.selection().paths().iter();
        let wanted = paths.filter_map(|(path, _)| Some(path.last_name()?.to_lowercase()));
        let wanted = Vec::from_iter(wanted);
        names::for_settings(
            self.all_field_names(message),
            &self.nesting,
            &wanted,
            self.most_names,
        )
    }

    fn all_field_names(&self, message: &Message) -> Vec<String> {
        let value = message.value.unwrap_or_default();
        let expanded = compressed::is_compressed(value).then(|| compressed::expand(value).ok());
        let expanded = expanded.flatten();
        let value = expanded.as_deref().unwrap_or(value);
        let frame = Frame::of(message, value).ok();
        match &self.parser {
            Parser::Goflow2(_) if !goflow2::is_json(value) => goflow2::field_names(),
            Parser::Json | Parser::Goflow2(_) => json::field_names(bare_json(value)),
            Parser::Delimited(delimited) => delimited.field_names(value),
            Parser::Lines(format, _) => {
                let text = text::validate(value);
                let mut names = text.lines().take(100).map(|line| format.field_names(line));
                names.find(|names| !names.is_empty()).unwrap_or_default()
            }
            Parser::MessagePack => msgpack::field_names(value),
            Parser::Fixed(reader) => reader.field_names(frame),
            Parser::Registered(schemas) => frame
                .and_then(|frame| schemas.get(&frame.id)?.as_ref())
                .map_or_else(Vec::new, |reader| reader.field_names(frame)),
        }
    }
}

impl Parser {
    #[inline(never)]
    fn decode_compressed(
        &mut self,
        message: &Message,
        value: &[u8],
        json: &mut Json,
        sink: &mut Sink,
    ) -> Result<(), NeedSchema> {
        match (compressed::expand(value), &self) {
            (Ok(expanded), _) => return self.decode(message, &expanded, json, sink),
            // An Avro datum or a Protobuf message may begin with those bytes by chance.
            (
                Err(Reason::Truncated | Reason::Undecodable),
                Self::Fixed(_) | Self::Registered(_),
            ) => {
                return self.decode(message, value, json, sink);
            }
            (Err(reason), _) => sink.reject(0, reason),
        }
        Ok(())
    }

    fn decode(
        &mut self,
        message: &Message,
        value: &[u8],
        json: &mut Json,
        sink: &mut Sink,
    ) -> Result<(), NeedSchema> {
        match self {
            Self::Json => json.decode(bare_json(value), Unit::Message, sink),
            Self::Goflow2(_) if goflow2::is_json(value) => json.decode(value, Unit::Message, sink),
            Self::Goflow2(plan) => goflow2::decode(plan, value, sink),
            Self::Delimited(delimited) => {
                delimited.decode(value.strip_prefix(BYTE_ORDER_MARK).unwrap_or(value), sink);
            }
            Self::Lines(_, parser) => {
                parser.decode(value.strip_prefix(BYTE_ORDER_MARK).unwrap_or(value), sink);
            }
            Self::MessagePack => msgpack::decode(value, sink),
            Self::Fixed(_) if value.is_empty() => {}
            Self::Fixed(reader) => reader.decode(value, Frame::of(message, value), sink),
            Self::Registered(schemas) => match Frame::of(message, value) {
                Err(_) if value.is_empty() => {}
                Err(reason) => sink.reject(0, reason),
                Ok(frame) => match schemas.get_mut(&frame.id).ok_or(NeedSchema(frame.id))? {
                    Some(reader) => reader.decode_framed(frame, json, sink),
                    None => {
                        schemas.remove(&frame.id);
                        sink.reject(0, Reason::Schema);
                    }
                },
            },
        }
        Ok(())
    }
}

/// JSON describes itself, so the id of its schema is of no use.
#[inline]
fn bare_json(value: &[u8]) -> &[u8] {
    match framing::split_id(value) {
        Ok((_, body @ [_, ..])) => body,
        _ => value.strip_prefix(BYTE_ORDER_MARK).unwrap_or(value),
    }
}
