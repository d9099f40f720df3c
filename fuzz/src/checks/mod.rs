//! For each target, what must hold of any input. A panic is a finding too.

pub mod avro;
pub mod checkpoints;
pub mod expressions;
pub mod json;
pub mod lines;
pub mod msgpack;
pub mod protobuf;
pub mod rows;
pub mod time;

use crate::decode::{
    Decoder, Format, FormatOptions, Message, Outcome, QueryFields, QueryText, Reason, Record,
    Schema,
};

/// The key of each field in a record.
type Keys = Result<Vec<Option<String>>, Reason>;

/// A longer key is cut.
const LONGEST_KEY: usize = 1024;

fn format(name: &str, schema: Option<Schema>) -> Format {
    let options = FormatOptions {
        name: Some(name.into()),
        schema,
        ..FormatOptions::default()
    };
    Format::new(&options).unwrap()
}

fn query(field: &str) -> QueryText {
    QueryText {
        primary: field.into(),
        secondary: field.into(),
        ..QueryText::default()
    }
}

/// What a text is as a key.
fn key(text: &str) -> Option<String> {
    (!text.is_empty()).then(|| text.to_owned())
}

/// A decoder with one query for each field.
struct Probe(Decoder, usize);

impl Probe {
    fn new(format: &Format, fields: &[&str]) -> Self {
        let queries = fields.iter().map(|x| QueryFields::new(&query(x)).unwrap());
        let queries: Vec<_> = queries.collect();
        Self(Decoder::new(format, None, &queries), fields.len())
    }

    fn message(&mut self, value: &[u8]) -> Vec<Keys> {
        let (message, mut records) = (Message::of(value), Vec::new());
        (self.0.decode(&message, |x| records.push(keys(x, self.1)))).unwrap();
        assert!(!records.is_empty(), "a message vanished");
        self.0.field_names(&message);
        records
    }

    fn block(&mut self, block: &[u8]) -> Vec<Keys> {
        let mut records = Vec::new();
        (self.0).decode_block(block, |_, x| records.push(keys(x, self.1)));
        records
    }
}

fn keys(record: Result<&Record, Reason>, fields: usize) -> Keys {
    let record = record?;
    let key = |query| match record.outcome(query) {
        Outcome::Count { primary, .. } => Some(primary.to_owned()),
        _ => None,
    };
    Ok((0..fields).map(key).collect())
}
