//! From bytes to what each query counts. Start with [`Decoder`].
//!
//! The queries' fields are gathered in a [`selection::Selection`]. Each format checks a whole
//! record and copies only the selected values to [`values::Values`], from which
//! [`record::Extractor`] works out keys, weights and the time. What lies in [`arrays`] and in text
//! ([`passage`]) is reached in the same way for every format.

mod arrays;
mod avro;
mod binary;
mod columns;
mod compressed;
mod decoder;
mod delimited;
mod format;
mod formatting;
mod framing;
mod goflow2;
mod json;
mod lines;
mod message;
mod msgpack;
mod names;
mod nesting;
mod number;
mod passage;
mod path;
mod protobuf;
mod query;
mod reason;
mod record;
mod schema;
mod selection;
mod simd;
mod suggestion;
#[cfg(test)]
pub mod tests;
mod text;
mod time;
mod values;

pub use avro::{push_date, push_decimal};
pub use columns::{Columns, ColumnsBuilder};
pub use decoder::{Decoder, NeedSchema};
pub use delimited::{Dialect, Quoting, StrayQuote, split_rows};
pub use format::{Format, FormatOptions};
pub use formatting::push_uuid;
pub use framing::SchemaId;
pub use lines::LineFormat;
pub use message::{Headers, Message};
pub use msgpack::length as message_pack_length;
pub use names::HINT;
pub use number::fixed;
pub use path::join as join_path;
pub use protobuf::editions;
pub use query::address;
pub use query::{
    Change, Lookup, LookupName, Lookups, MAX_DECIMALS, QueryFields, QueryText, Role, RuleCondition,
    Use, Wanted,
};
pub use reason::Reason;
pub use record::{Outcome, Record};
pub use schema::Schema;
pub use suggestion::suggest;
pub use time::TimeField;

/// The largest Kafka message, or record in a file, that is decoded.
pub const MAX_RECORD_BYTES: usize = 16 << 20;
/// How many objects and arrays may enclose a value.
pub const MAX_DEPTH: usize = 128;
/// How many elements the arrays that are unnested or read with `[*]` may have in one message.
const MAX_ELEMENTS: usize = 500_000;
/// How many of a record's fields are gathered, to choose from.
const MAX_GATHERED_NAMES: usize = 1000;
/// How many of a record's fields a message to the user lists.
const MAX_FIELD_NAMES: usize = 40;
