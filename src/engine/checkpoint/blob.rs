//! A MessagePack document with its checksum, cut into chunks that each fit a message.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::{Location, Name, StateError, Write};
use crate::sketch::Sketch;

pub const FORMAT_VERSION: u64 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Blob {
    pub checksum: u64,
    pub bytes: Vec<u8>,
}

/// The value of one record.
pub struct Chunk<'a> {
    /// Of the whole blob.
    pub checksum: u64,
    pub index: u32,
    pub count: u32,
    pub bytes: &'a [u8],
}

/// With field names, so that later versions can add fields.
pub fn encode(document: &impl Serialize) -> Blob {
    Blob::new(rmp_serde::to_vec_named(document).expect("these types always serialise"))
}

pub fn decode<T: DeserializeOwned>(name: &Name, bytes: &[u8]) -> Result<T, StateError> {
    let mut reader = rmp_serde::Deserializer::from_read_ref(bytes);
    reader.set_max_depth(32);
    T::deserialize(&mut reader).map_err(|error| StateError::corrupt(name, error))
}

pub fn encode_sketch(sketch: &Sketch) -> Blob {
    Blob::new(rmp_serde::to_vec(sketch).expect("a sketch always serialises"))
}

pub fn decode_sketch(name: &Name, bytes: &[u8]) -> Result<Sketch, StateError> {
    decode(name, bytes)
}

impl Blob {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self {
            checksum: xxh3_64(&bytes),
            bytes,
        }
    }

    /// Adds its chunks to `writes`, after tombstones for those by which `old_chunks` was more.
    /// Gives the number of chunks.
    pub fn write(
        &self,
        (name, partition): (&Name, i32),
        old_chunks: u32,
        chunk_bytes: usize,
        writes: &mut Vec<Write>,
    ) -> u32 {
        let count = self.bytes.len().div_ceil(chunk_bytes) as u32;
        writes.extend((count..old_chunks).map(|chunk| tombstone(name, partition, chunk)));
        for (index, bytes) in (0u32..).zip(self.bytes.chunks(chunk_bytes)) {
            let chunk = (
                FORMAT_VERSION,
                self.checksum,
                index,
                count,
                Bytes::new(bytes),
            );
            writes.push(Write {
                partition,
                key: name.key(index),
                value: Some(rmp_serde::to_vec(&chunk).expect("a tuple always serialises")),
            });
        }
        count
    }
}

impl Location {
    pub fn delete(&self, name: &Name, writes: &mut Vec<Write>) {
        Write::delete((name, self.span.partition), self.chunks, writes);
    }
}

impl Write {
    pub fn delete((name, partition): (&Name, i32), chunks: u32, writes: &mut Vec<Self>) {
        writes.extend((0..chunks).map(|chunk| tombstone(name, partition, chunk)));
    }
}

fn tombstone(name: &Name, partition: i32, chunk: u32) -> Write {
    Write {
        partition,
        key: name.key(chunk),
        value: None,
    }
}

impl<'a> Chunk<'a> {
    pub fn parse(name: &Name, value: &'a [u8]) -> Result<Self, StateError> {
        // Every version begins as an array with its number; the rest may differ.
        let mut rest = value;
        let version = (rmp::decode::read_array_len(&mut rest).ok())
            .and_then(|_| rmp::decode::read_int::<u64, _>(&mut rest).ok());
        match version {
            Some(FORMAT_VERSION) => {}
            Some(version) if version > FORMAT_VERSION => {
                let key = name.to_string();
                return Err(StateError::Newer { key, version });
            }
            _ => return Err(StateError::corrupt(name, "it has no format version")),
        }
        let (_, checksum, index, count, bytes): (u64, _, _, _, &Bytes) =
            rmp_serde::from_slice(value).map_err(|error| StateError::corrupt(name, error))?;
        Ok(Self {
            checksum,
            index,
            count,
            bytes,
        })
    }
}
