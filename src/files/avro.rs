//! Avro's container files: a header with the schema, then compressed blocks of datums.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::open::{Stream, explain};
use crate::decode::Schema;

/// The most that a block may take, stored or expanded. Writers keep them under a megabyte.
const MAX_BLOCK_BYTES: u64 = 256 << 20;
const CUT_SHORT: &str = "its Avro container is cut short";
const DAMAGED: &str = "its Avro container is damaged";

pub struct Container {
    stream: BufReader<Stream>,
    pub schema: Schema,
    codec: String,
    /// It follows the header and each block.
    marker: Vec<u8>,
    block: Vec<u8>,
    /// Where the block's next datum begins, and how many are left.
    position: usize,
    unread: u64,
}

impl Container {
    pub fn open(stream: Stream) -> Result<Self> {
        let mut stream = BufReader::new(stream);
        take(&mut stream, 4)?;
        let mut header = BTreeMap::new();
        loop {
            let count = long(&mut stream)?;
            match count {
                0 => break,
                // The size of the entries in bytes follows a negative count.
                ..0 => drop(long(&mut stream)?),
                _ => {}
            }
            for _ in 0..count.unsigned_abs() {
                let (key, value) = (sized(&mut stream)?, sized(&mut stream)?);
                if key.starts_with(b"avro.") {
                    header.insert(key, String::from_utf8_lossy(&value).into_owned());
                }
            }
        }
        let schema = header.get(&b"avro.schema"[..]).context(DAMAGED)?;
        Ok(Self {
            schema: Schema::avro(schema, [])
                .map_err(|problem| anyhow!("its Avro schema is unusable: {problem}"))?,
            codec: (header.remove(&b"avro.codec"[..])).unwrap_or("null".into()),
            marker: take(&mut stream, 16)?,
            stream,
            block: Vec::new(),
            position: 0,
            unread: 0,
        })
    }

    pub fn next_datum(&mut self) -> Result<Option<&[u8]>> {
        while self.unread == 0 {
            ensure!(self.position == self.block.len(), DAMAGED);
            if self.stream.fill_buf().map_err(explain)?.is_empty() {
                return Ok(None);
            }
            self.unread = u64::try_from(long(&mut self.stream)?).context(DAMAGED)?;
            let stored = sized(&mut self.stream)?;
            ensure!(take(&mut self.stream, 16)? == self.marker, DAMAGED);
            (self.block, self.position) = (expand(&self.codec, stored)?, 0);
            // Datums of no bytes hold no values, and a few bytes could claim billions of them.
            ensure!(self.unread <= self.block.len() as u64, DAMAGED);
        }
        let rest = &self.block[self.position..];
        let length = (self.schema.datum_length(rest))
            .map_err(|reason| anyhow!("{DAMAGED}: a record is {}", reason.label()))?;
        self.position += length;
        self.unread -= 1;
        Ok(Some(&rest[..length]))
    }
}

fn expand(codec: &str, stored: Vec<u8>) -> Result<Vec<u8>> {
    let decoder: Box<dyn Read> = match codec {
        "null" => return Ok(stored),
        "snappy" => return expand_snappy(&stored).context(DAMAGED),
        "deflate" => Box::new(flate2::bufread::DeflateDecoder::new(&stored[..])),
        "zstandard" => Box::new(zstd::Decoder::with_buffer(&stored[..])?),
        "bzip2" => Box::new(bzip2::bufread::BzDecoder::new(&stored[..])),
        "xz" => Box::new(lzma_rust2::XzReader::new(&stored[..], false)),
        _ => bail!("its Avro codec {codec:?} is not null, deflate, snappy, zstandard, bzip2 or xz"),
    };
    let mut block = Vec::new();
    (decoder.take(MAX_BLOCK_BYTES + 1).read_to_end(&mut block)).context(DAMAGED)?;
    check_size(block.len() as u64)?;
    Ok(block)
}

/// A checksum of the expanded bytes follows the stored ones.
fn expand_snappy(stored: &[u8]) -> Result<Vec<u8>> {
    let (body, checksum) = stored.split_last_chunk().context("no checksum")?;
    check_size(snap::raw::decompress_len(body)? as u64)?;
    let block = snap::raw::Decoder::new().decompress_vec(body)?;
    let mut crc = flate2::Crc::new();
    crc.update(&block);
    ensure!(crc.sum() == u32::from_be_bytes(*checksum), "wrong checksum");
    Ok(block)
}

fn check_size(bytes: u64) -> Result<()> {
    ensure!(
        bytes <= MAX_BLOCK_BYTES,
        "{DAMAGED}, or has a block of over 256 MiB"
    );
    Ok(())
}

/// A zigzag varint.
fn long(stream: &mut impl Read) -> Result<i64> {
    let mut bits = 0_u64;
    for shift in (0..64).step_by(7) {
        let byte = take(stream, 1)?[0];
        bits |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok((bits >> 1).cast_signed() ^ -(bits & 1).cast_signed());
        }
    }
    bail!(DAMAGED)
}

fn sized(stream: &mut impl Read) -> Result<Vec<u8>> {
    let length = u64::try_from(long(stream)?).context(DAMAGED)?;
    check_size(length)?;
    take(stream, length)
}

fn take(stream: &mut impl Read, length: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    (stream.take(length).read_to_end(&mut bytes)).map_err(explain)?;
    ensure!(bytes.len() as u64 == length, CUT_SHORT);
    Ok(bytes)
}
