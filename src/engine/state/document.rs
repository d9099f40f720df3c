//! A MessagePack document with its checksum, and the chunks in which Kafka stores it.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::{LOG_PARTITION, Location, StateError, StateKey};

/// The version that is written. Every earlier one is read too.
pub const FORMAT_VERSION: u64 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Document {
    pub checksum: u64,
    pub bytes: Vec<u8>,
}

/// A change to the state topic: a new document, a replacement, or a deletion.
pub struct StateWrite {
    pub key: StateKey,
    /// `None` deletes the document.
    pub document: Option<Document>,
    /// Where the key's previous document is, if it has one.
    pub replaces: Option<Location>,
}

/// The value of one record.
pub struct Chunk<'a> {
    pub version: u64,
    /// The checksum of the whole document.
    pub checksum: u64,
    pub index: u32,
    pub count: u32,
    pub bytes: &'a [u8],
}

pub fn decode<T: DeserializeOwned>(key: &StateKey, bytes: &[u8]) -> Result<T, StateError> {
    let mut reader = rmp_serde::Deserializer::from_read_ref(bytes);
    reader.set_max_depth(32);
    T::deserialize(&mut reader).map_err(|error| StateError::corrupt(key, error))
}

impl Document {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self {
            checksum: xxh3_64(&bytes),
            bytes,
        }
    }

    /// Structs are written with their field names, so that later releases can add fields.
    pub fn encode(value: &impl Serialize) -> Self {
        Self::new(rmp_serde::to_vec_named(value).expect("these types always serialise"))
    }
}

impl StateWrite {
    pub fn put(key: StateKey, document: Document, replaces: Option<Location>) -> Self {
        Self {
            key,
            document: Some(document),
            replaces,
        }
    }

    pub fn delete(key: StateKey, location: Location) -> Self {
        Self {
            key,
            document: None,
            replaces: Some(location),
        }
    }

    /// Compaction works within a partition, so a key stays in the one that it is in.
    pub fn partition(&self) -> i32 {
        (self.replaces).map_or(LOG_PARTITION, |old| old.span.partition)
    }

    pub fn bytes(&self) -> usize {
        (self.document.as_ref()).map_or(0, |document| document.bytes.len())
    }

    /// The number of records with a value that [`Self::records`] ends with.
    pub fn chunks(&self, chunk_bytes: usize) -> u32 {
        self.bytes().div_ceil(chunk_bytes) as u32
    }

    /// The keys and values to produce. If the previous document had more chunks, tombstones for
    /// the extra ones come first. Each value is made only when it is asked for.
    pub fn records(&self, chunk_bytes: usize) -> impl Iterator<Item = (String, Option<Vec<u8>>)> {
        let count = self.chunks(chunk_bytes);
        let extra = count..self.replaces.map_or(0, |old| old.chunks);
        let values = self.document.iter().flat_map(move |document| {
            let chunks = (0u32..).zip(document.bytes.chunks(chunk_bytes));
            chunks.map(move |(index, bytes)| {
                let chunk = (
                    FORMAT_VERSION,
                    document.checksum,
                    index,
                    count,
                    Bytes::new(bytes),
                );
                let value = rmp_serde::to_vec(&chunk).expect("a tuple always serialises");
                (index, Some(value))
            })
        });
        (extra.map(|index| (index, None)).chain(values))
            .map(|(index, value)| (self.key.of_chunk(index), value))
    }

    /// Where the document is, given the offsets that its [`Self::records`] got.
    pub fn location(&self, offsets: &[i64], chunk_bytes: usize) -> Option<Location> {
        let chunks = self.chunks(chunk_bytes);
        let values = offsets.get(offsets.len().checked_sub(chunks as usize)?..)?;
        let span = super::Span {
            partition: self.partition(),
            first: *values.first()?,
            last: *values.last()?,
        };
        Some(Location { span, chunks })
    }
}

impl<'a> Chunk<'a> {
    pub fn parse(key: &StateKey, value: &'a [u8]) -> Result<Self, StateError> {
        // Every version begins as an array with its number; the rest may differ.
        let mut rest = value;
        let version = (rmp::decode::read_array_len(&mut rest).ok())
            .and_then(|_| rmp::decode::read_int::<u64, _>(&mut rest).ok());
        match version {
            Some(1..=FORMAT_VERSION) => {}
            Some(version) if version > FORMAT_VERSION => {
                let key = key.to_string();
                return Err(StateError::Newer { key, version });
            }
            _ => return Err(StateError::corrupt(key, "it has no format version")),
        }
        let (version, checksum, index, count, bytes): (_, _, _, _, &Bytes) =
            rmp_serde::from_slice(value).map_err(|error| StateError::corrupt(key, error))?;
        Ok(Self {
            version,
            checksum,
            index,
            count,
            bytes,
        })
    }
}
