//! Tests through the decoder's own interface, and what they share.

mod avro;
mod canonical;
mod delimited;
mod fields;
mod framing;
mod fuzz;
mod json;
mod lines;
mod msgpack;
mod protobuf;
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

/// Shows what some fields hold. A record reads `a,b,-`, with a dash for a missing value, and an
/// invalid one reads `!reason`.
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
        Outcome::Count { primary, .. } => primary,
        _ => "-",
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
