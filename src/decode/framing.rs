//! How a message names its schema in a Confluent Schema Registry.

use std::fmt;

use super::formatting::push_uuid;
use super::{Message, Reason};

const HEADER: &[u8] = b"__value_schema_id";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SchemaId {
    Number(u32),
    Guid([u8; 16]),
}

impl fmt::Display for SchemaId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(formatter, "{number}"),
            Self::Guid(bytes) => {
                let mut text = String::new();
                push_uuid(&mut text, bytes);
                formatter.write_str(&text)
            }
        }
    }
}

/// The id at the start of `bytes`, and what follows it.
pub fn split_id(bytes: &[u8]) -> Result<(SchemaId, &[u8]), Reason> {
    match bytes {
        [0, rest @ ..] => (rest.split_first_chunk())
            .map(|(id, rest)| (SchemaId::Number(u32::from_be_bytes(*id)), rest)),
        [1, rest @ ..] => (rest.split_first_chunk()).map(|(id, rest)| (SchemaId::Guid(*id), rest)),
        _ => return Err(Reason::Undecodable),
    }
    .ok_or(Reason::Truncated)
}

/// A message's value, less the id of its schema.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub id: SchemaId,
    /// What follows the id in a header. Without a header, the same comes first in `body`.
    pub header_rest: Option<&'a [u8]>,
    pub body: &'a [u8],
}

impl<'a> Frame<'a> {
    pub fn of(message: &Message<'a>, value: &'a [u8]) -> Result<Self, Reason> {
        let header = message.headers.get(HEADER);
        let (id, rest) = split_id(header.unwrap_or(value))?;
        Ok(Self {
            id,
            header_rest: header.map(|_| rest),
            body: if header.is_some() { value } else { rest },
        })
    }
}
