//! Takes each message to the parser of its format.

use super::delimited::Delimited;
use super::format::Kind;
use super::framing::{self, SchemaId};
use super::json::{self, Json};
use super::record::{Extractor, Sink};
use super::text::Unit;
use super::{Format, MAX_RECORD_BYTES, Message, QueryFields, Reason, Record, TimeField};

/// The message can be decoded only once the registry has been asked for this schema.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NeedSchema(pub SchemaId);

/// Decodes messages for a set of queries. It learns from what it reads, so each thread has its own.
pub struct Decoder {
    kind: Kind,
    extractor: Extractor,
    json: Json,
    delimited: Option<Delimited>,
}

impl Decoder {
    pub fn new(format: &Format, time: Option<&TimeField>, queries: &[QueryFields]) -> Self {
        let extractor = Extractor::new(time, queries, &format.missing);
        let delimited = match &format.kind {
            Kind::Delimited(dialect) => Some(Delimited::new(dialect, extractor.selection())),
            _ => None,
        };
        Self {
            kind: format.kind.clone(),
            extractor,
            json: Json::default(),
            delimited,
        }
    }

    pub fn decode(
        &mut self,
        message: &Message,
        mut each: impl FnMut(Result<&Record, Reason>),
    ) -> Result<(), NeedSchema> {
        let each = &mut |_, record: Result<&Record, Reason>| each(record);
        let sink = &mut Sink::new(&mut self.extractor, message, each);
        let value = message.value.unwrap_or_default();
        match &mut self.delimited {
            _ if value.len() > MAX_RECORD_BYTES => sink.reject(0, Reason::TooLarge),
            Some(delimited) => delimited.decode(value, sink),
            None => self.json.decode(
                framing::split_id(value).map_or(value, |x| x.1),
                Unit::Message,
                sink,
            ),
        }
        if sink.is_empty() {
            sink.reject(0, Reason::Empty);
        }
        Ok(())
    }

    pub fn decode_block(
        &mut self,
        block: &[u8],
        mut each: impl FnMut(usize, Result<&Record, Reason>),
    ) {
        let message = Message::of(block);
        let sink = &mut Sink::new(&mut self.extractor, &message, &mut each);
        match &mut self.delimited {
            Some(delimited) => delimited.decode(block, sink),
            None => self.json.decode(block, Unit::Block, sink),
        }
    }

    pub fn field_names(&mut self, message: &Message) -> Vec<String> {
        let value = message.value.unwrap_or_default();
        match &self.kind {
            Kind::Delimited(dialect) => dialect.field_names(value),
            _ => json::field_names(value),
        }
    }
}
