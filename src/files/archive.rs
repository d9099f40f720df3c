//! The files in a zip archive.

use std::io::{self, BufReader, Read};

use anyhow::{Result, anyhow, bail};
use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::listing::{is_hidden, left_out_note};
use super::open::Stream;
use super::slice::Slice;

/// Office and OpenDocument files are zip archives that hold one of these.
const WORKBOOK_MARKS: [&str; 2] = ["[Content_Types].xml", "mimetype"];

/// The `zip` crate's own reader borrows the archive, so it can't be handed from thread to thread.
#[derive(Clone)]
pub struct Member {
    pub name: String,
    bytes: Slice,
    method: CompressionMethod,
    checksum: u32,
}

/// The members in the order of their names, and a note on those left out.
pub fn members(file: &Slice) -> Result<(Vec<Member>, Option<String>)> {
    let damaged = |error| anyhow!("its zip archive is damaged or cut short ({error})");
    let mut archive = ZipArchive::new(BufReader::new(file.clone())).map_err(damaged)?;
    let (mut members, mut left_out) = (Vec::new(), Vec::new());
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(damaged)?;
        let name = entry.name().map_err(damaged)?.into_owned();
        if WORKBOOK_MARKS.contains(&&*name) {
            bail!("it is a workbook; save it as CSV");
        }
        if entry.is_dir() {
            continue;
        }
        if entry.is_symlink() || name.split('/').any(|x| x != "." && is_hidden(x)) {
            left_out.push(name);
            continue;
        }
        if entry.encrypted() {
            bail!("{name} in it is encrypted; unpack it");
        }
        let start = entry.data_start().unwrap_or(u64::MAX);
        members.push(Member {
            name,
            bytes: file.part(start, entry.compressed_size()),
            method: entry.compression(),
            checksum: entry.crc32(),
        });
    }
    if members.is_empty() {
        bail!("there is no file to read in its zip archive");
    }
    members.sort_by(|a, b| a.name.cmp(&b.name));
    Ok((members, left_out_note(&left_out)))
}

impl Member {
    /// `count` is given the stored bytes, for the progress bar.
    pub fn open(&self, count: impl FnOnce(Slice) -> Stream) -> io::Result<Stream> {
        let stored = count(self.bytes.clone());
        let stream: Stream = match self.method {
            CompressionMethod::STORE => stored,
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(stored)),
            CompressionMethod::BZIP2 => Box::new(bzip2::read::BzDecoder::new(stored)),
            CompressionMethod::ZSTD => Box::new(zstd::Decoder::new(stored)?),
            other => {
                let advice = format!("it is packed with the method {other}; unpack the archive");
                return Err(io::Error::new(io::ErrorKind::Unsupported, advice));
            }
        };
        Ok(Box::new(Checked {
            stream: CrcReader::new(stream),
            checksum: self.checksum,
        }))
    }
}

struct Checked {
    stream: CrcReader<Stream>,
    checksum: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.stream.read(buffer)? {
            0 if !buffer.is_empty() && self.stream.crc().sum() != self.checksum => {
                Err(io::Error::other("wrong checksum"))
            }
            read => Ok(read),
        }
    }
}
