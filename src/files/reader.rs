//! Files, one after the other, as blocks of whole records.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use memchr::{memchr, memchr_iter, memrchr};

use super::Files;
use super::block::{Block, Origin};
use super::cut::{Cutter, Framing};
use super::layout::{self, SAMPLE_BYTES};
use super::open::{self, Input, Stream};
use crate::decode::MAX_RECORD_BYTES;

/// Blocks go by records, not bytes, so that each thread gets the same records in any format.
const BLOCK_RECORDS: usize = 2048;
const BLOCK_BYTES: usize = 4 << 20;
const READ_BYTES: usize = 64 << 10;

pub struct Reader<'a> {
    files: &'a Files<'a>,
    waiting: std::slice::Iter<'a, Input>,
    current: Option<OpenFile>,
    blocks_read: u64,
}

impl<'a> Reader<'a> {
    pub fn new(files: &'a Files<'a>) -> Self {
        Self {
            files,
            waiting: files.inputs.iter(),
            current: None,
            blocks_read: 0,
        }
    }

    /// `buffer` is that of the previous block, or empty.
    pub fn next(&mut self, mut buffer: Vec<u8>) -> Result<Option<Block>> {
        loop {
            if let Some(file) = &mut self.current {
                let first_line = file.line;
                let length = file
                    .fill(&mut buffer)
                    .with_context(|| file.origin.name.clone())?;
                if length > 0 {
                    self.blocks_read += 1;
                    return Ok(Some(Block {
                        origin: Arc::clone(&file.origin),
                        number: self.blocks_read,
                        first_line,
                        buffer,
                        length,
                    }));
                }
            }
            let Some(input) = self.waiting.next() else {
                return Ok(None);
            };
            self.current = OpenFile::new(input, self.files).with_context(|| input.name.clone())?;
        }
    }
}

struct OpenFile {
    origin: Arc<Origin>,
    stream: Stream,
    ended: bool,
    cutter: Cutter,
    /// What was read beyond the previous block.
    carry: Vec<u8>,
    line: u64,
}

impl OpenFile {
    /// `None` for an empty file.
    fn new(input: &Input, files: &Files) -> Result<Option<Self>> {
        let mut stream =
            input
                .open(files.encoding, &files.progress)
                .map_err(|error| match error.downcast() {
                    Ok(error) => explain(error),
                    Err(error) => error,
                })?;
        let sample = open::take_head(&mut stream, SAMPLE_BYTES).map_err(explain)?;
        if sample.len() < SAMPLE_BYTES && sample.trim_ascii().is_empty() {
            return Ok(None);
        }
        let check_utf8 = files.encoding.is_none();
        let layout = layout::detect(&sample, files.settings).map_err(|error| {
            // A header in a legacy code page matches no name, but that is not the cause.
            match std::str::from_utf8(&sample) {
                Err(bad) if check_utf8 && bad.error_len().is_some() && !sample.contains(&0) => {
                    anyhow!("{error}. It is not UTF-8 either; name its encoding with --encoding")
                }
                _ => error,
            }
        })?;
        Ok(Some(Self {
            line: 1 + memchr_iter(layout.line_end, &sample[..layout.preamble]).count() as u64,
            stream: open::put_back(sample, layout.preamble, stream),
            ended: false,
            cutter: Cutter::new(layout.framing, layout.line_end),
            carry: Vec::new(),
            origin: Arc::new(Origin {
                name: input.name.clone(),
                layout,
                check_utf8,
            }),
        }))
    }

    /// Puts the next block at the start of `buffer`, and gives its length: 0 at the end.
    fn fill(&mut self, buffer: &mut Vec<u8>) -> Result<usize> {
        let mut filled = self.carry.len();
        grow(buffer, filled);
        buffer[..filled].copy_from_slice(&self.carry);
        self.carry.clear();
        self.cutter.begin_block();
        let (framing, line_end) = (self.origin.layout.framing, self.origin.layout.line_end);

        let length = loop {
            self.cutter.advance(&mut buffer[..filled], BLOCK_RECORDS);
            if self.cutter.records == BLOCK_RECORDS || self.cutter.end >= BLOCK_BYTES {
                break self.cutter.end;
            }
            if self.ended {
                if self.cutter.in_array {
                    bail!("it is cut short: its JSON array has no closing bracket");
                }
                break filled;
            }
            if filled - self.cutter.end > MAX_RECORD_BYTES {
                if matches!(framing, Framing::Values | Framing::Prefixed) {
                    bail!(
                        "a record after line {} is damaged or over 16 MiB",
                        self.line
                    );
                }
                // An unclosed quote or an endless line, which the decoder will count as invalid.
                match memrchr(line_end, &buffer[self.cutter.end..filled]) {
                    Some(last) => break self.cutter.end + last + 1,
                    None => {
                        self.skip_line(line_end)?;
                        break filled;
                    }
                }
            }
            grow(buffer, filled + READ_BYTES);
            filled += self.read(&mut buffer[filled..filled + READ_BYTES])?;
        };

        self.carry.extend_from_slice(&buffer[length..filled]);
        self.line += match framing {
            Framing::Lines => self.cutter.records,
            _ => memchr_iter(line_end, &buffer[..length]).count(),
        } as u64;
        Ok(length)
    }

    /// Drops all before the next line end.
    fn skip_line(&mut self, line_end: u8) -> Result<()> {
        let mut buffer = vec![0; READ_BYTES];
        while !self.ended && self.carry.is_empty() {
            let length = self.read(&mut buffer)?;
            let start = memchr(line_end, &buffer[..length]).unwrap_or(length);
            self.carry.extend_from_slice(&buffer[start..length]);
        }
        Ok(())
    }

    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        loop {
            match self.stream.read(buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => {
                    self.ended = matches!(result, Ok(0));
                    return result.map_err(explain);
                }
            }
        }
    }
}

/// Never shrinks, so that bytes are zeroed once and not for every block.
fn grow(buffer: &mut Vec<u8>, length: usize) {
    if buffer.len() < length {
        buffer.resize(length, 0);
    }
}

fn explain(error: io::Error) -> anyhow::Error {
    match (error.kind(), error.raw_os_error()) {
        (ErrorKind::UnexpectedEof, _) => anyhow!("its compressed data is cut short"),
        (_, None) => anyhow!("its compressed data is damaged ({error})"),
        _ => error.into(),
    }
}
