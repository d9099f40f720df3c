//! Tests through the decoder's own interface, and what they share.

mod arrays;
mod avro;
mod canonical;
mod delimited;
mod editions;
mod fields;
mod filters;
mod framing;
mod functions;
mod fuzz;
mod json;
mod lines;
mod msgpack;
mod numbers;
mod passages;
mod protobuf;
mod speed;
mod time;

use super::{
    Decoder, Dialect, Format, FormatOptions, Message, Outcome, QueryFields, QueryText, Quoting,
    Reason, Record, Schema,
};

pub fn format(name: &str) -> Format {
    let options = FormatOptions {
        name: Some(name.into()),
        ..FormatOptions::default()
    };
    Format::new(&options).unwrap()
}

/// CSV with this header.
pub fn table(header: &str, delimiter: u8) -> Format {
    format("csv").with_dialect(Dialect {
        delimiter,
        quoting: Quoting::Always,
        columns: super::delimited::split_row(header.as_bytes(), delimiter),
        has_comments: false,
    })
}

fn format_of(schema: Schema) -> Format {
    let options = FormatOptions {
        schema: Some(schema),
        ..FormatOptions::default()
    };
    Format::new(&options).unwrap()
}

fn query_text(field: &str) -> QueryText {
    QueryText {
        primary: field.into(),
        secondary: field.into(),
        ..QueryText::default()
    }
}

fn key(field: &str, record: serde_json::Value) -> String {
    let mut probe = Probe::new(&format("json"), &[field]);
    probe.value(record.to_string()).concat()
}

fn judge<T>(text: &QueryText, record: &str, look: impl Fn(&Record) -> T) -> T {
    let mut decoder = Decoder::new(&format("json"), None, &[QueryFields::new(text).unwrap()]);
    let mut seen = None;
    let each = |record: Result<&Record, _>| seen = Some(look(record.unwrap()));
    decoder
        .decode(&Message::of(record.as_bytes()), each)
        .unwrap();
    seen.unwrap()
}

/// The uses of the query that could not use their value in this record of JSON.
fn misfits(text: &QueryText, record: &str) -> Vec<String> {
    let fields = QueryFields::new(text).unwrap();
    judge(text, record, |record| {
        let misfits = record.misfits(0);
        (misfits.map(|(id, value)| format!("{} = {}", fields.uses()[id].key, value()))).collect()
    })
}

/// Shows what some fields hold. A record reads `a,b,-`, with a dash for a missing value, and an
/// invalid one reads `!reason`. The values of a set have semicolons between them.
pub struct Probe {
    pub decoder: Decoder,
    fields: usize,
}

impl Probe {
    pub fn new(format: &Format, fields: &[&str]) -> Self {
        let query = |field: &&str| QueryFields::new(&query_text(field)).unwrap();
        let queries: Vec<_> = fields.iter().map(query).collect();
        Self {
            decoder: Decoder::new(format, None, &queries),
            fields: fields.len(),
        }
    }

    pub fn try_message(&mut self, message: &Message) -> Result<Vec<String>, super::NeedSchema> {
        let mut shown = Vec::new();
        let each = |record: Result<&Record, _>| shown.push(show(record, self.fields));
        self.decoder.decode(message, each)?;
        Ok(shown)
    }

    fn value(&mut self, value: impl AsRef<[u8]>) -> Vec<String> {
        self.try_message(&Message::of(value.as_ref())).unwrap()
    }

    fn block(&mut self, block: impl AsRef<[u8]>) -> Vec<String> {
        let mut shown = Vec::new();
        let each = |_, record: Result<&Record, _>| shown.push(show(record, self.fields));
        self.decoder.decode_block(block.as_ref(), each);
        shown
    }

    fn names(&mut self, value: impl AsRef<[u8]>) -> Vec<String> {
        self.decoder.field_names(&Message::of(value.as_ref()))
    }
}

fn show(record: Result<&Record, Reason>, fields: usize) -> String {
    let record = match record {
        Ok(record) => record,
        Err(reason) => return format!("!{}", reason.label()),
    };
    let value = |query| match record.outcome(query) {
        Outcome::Count {
            sets: Some(keys), ..
        } => Vec::from_iter(keys.primaries.iter()).join(";"),
        Outcome::Count { primary, .. } => primary.to_owned(),
        Outcome::Invalid(reason) => format!("!{}", reason.label()),
        Outcome::Skipped => "-".to_owned(),
    };
    (0..fields).map(value).collect::<Vec<_>>().join(",")
}

/// Damages `bytes` in one to three places, often with bytes that mean something to a parser.
fn mutate(random: &mut fastrand::Rng, bytes: &[u8]) -> Vec<u8> {
    const TELLING: &[u8] = b"\"\\{}[],:;.-+0eEu9 \t\r\n\x00\x01\x7f\x80\xc3\xdd\xdf\xff";
    let mut bytes = bytes.to_vec();
    for _ in 0..random.usize(1..=3) {
        let at = random.usize(..=bytes.len());
        let end = random.usize(at..=bytes.len().min(at + 12));
        let byte = match random.bool() {
            true => TELLING[random.usize(..TELLING.len())],
            false => random.u8(..),
        };
        match random.u8(..8) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..end)),
            2 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            // The largest length that a varint can claim.
            3 => drop(bytes.splice(
                at..at,
                [0xfe, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f],
            )),
            4 => bytes.insert(at, byte),
            _ => drop(bytes.splice(at..bytes.len().min(at + 1), [byte])),
        }
    }
    bytes
}
