//! A file of text, cut into blocks of whole records.

use std::io::{ErrorKind, Read};
use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use memchr::{memchr_iter, memrchr};

use super::block::{BLOCK_BYTES, BLOCK_RECORDS, Block, Content, EXCERPT_BYTES, Origin};
use super::cut::{Cutter, Framing};
use super::layout::{self, Layout, Sample};
use super::open::{self, Stream, explain};
use super::{Files, directives};
use crate::decode::{Dialect, MAX_RECORD_BYTES};

const READ_BYTES: usize = 64 << 10;

pub struct TextFile {
    origin: Arc<Origin>,
    stream: Stream,
    ended: bool,
    cutter: Cutter,
    /// What was read beyond the previous block.
    carry: Vec<u8>,
    line: u64,
    /// See [`Content::Text`].
    oversized: Option<Vec<u8>>,
    /// Whether `#fields` lines, and not the settings, name the columns.
    follows_directives: bool,
}

impl TextFile {
    /// `stream` is what follows `sample`.
    pub fn new(
        sample: Sample,
        stream: Stream,
        files: &Files,
        origin: impl FnOnce(Layout) -> Origin,
    ) -> Result<Self> {
        let check_utf8 = files.encoding.is_none();
        let layout = layout::detect(&sample, files.settings);
        let sample = sample.bytes;
        let layout = layout.map_err(|error| {
            // A header in a legacy code page matches no name, but that is not the cause.
            match std::str::from_utf8(&sample) {
                Err(bad) if check_utf8 && bad.error_len().is_some() && !sample.contains(&0) => {
                    anyhow!("{error}. It is not UTF-8 either; name its encoding with --encoding")
                }
                _ => error,
            }
        })?;
        Ok(Self {
            line: 1 + memchr_iter(layout.line_end, &sample[..layout.preamble]).count() as u64,
            stream: open::put_back(sample, layout.preamble, stream),
            ended: false,
            cutter: Cutter::new(layout.framing, layout.line_end),
            carry: Vec::new(),
            oversized: None,
            follows_directives: layout.format.dialect().is_some_and(|x| x.has_comments)
                && files.settings.input.format.columns().is_empty(),
            origin: Arc::new(origin(layout)),
        })
    }

    pub fn origin(&self) -> Arc<Origin> {
        Arc::clone(&self.origin)
    }

    /// Takes `buffer` for the block, unless the file has ended.
    pub fn next(&mut self, buffer: &mut Vec<u8>, number: u64) -> Result<Option<Block>> {
        let (origin, first_line) = (self.origin(), self.line);
        let (length, oversized) = (self.fill(buffer)?, self.oversized.take());
        Ok((length > 0 || oversized.is_some()).then(|| {
            let content = Content::Text { length, oversized };
            Block::new(origin, number, first_line, std::mem::take(buffer), content)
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

        let mut length = loop {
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
                let rest = &buffer[self.cutter.end..filled];
                match (framing, memrchr(line_end, rest)) {
                    // An unclosed quote, which the decoder will deal with.
                    (Framing::Rows { .. }, Some(last)) => break self.cutter.end + last + 1,
                    _ => return self.skip_record(&buffer[..filled]),
                }
            }
            grow(buffer, filled + READ_BYTES);
            filled += self.read(&mut buffer[filled..filled + READ_BYTES])?;
        };

        let whole_length = length;
        if self.follows_directives {
            length = self.follow_columns(&buffer[..length]).unwrap_or(length);
        }
        self.carry.extend_from_slice(&buffer[length..filled]);
        self.line += match framing {
            Framing::Lines if length == whole_length => self.cutter.records,
            _ => memchr_iter(line_end, &buffer[..length]).count(),
        } as u64;
        Ok(length)
    }

    /// If the columns change within `block`, gives the new ones to later blocks, and returns where
    /// this one must end.
    fn follow_columns(&mut self, block: &[u8]) -> Option<usize> {
        let layout = &self.origin.layout;
        let dialect = layout.format.dialect()?;
        let (end, columns) =
            directives::change_of_columns(block, layout.line_end, &dialect.columns)?;
        let mut origin = Origin::clone(&self.origin);
        origin.layout.format = layout.format.with_dialect(Dialect {
            columns,
            ..dialect.clone()
        });
        self.origin = Arc::new(origin);
        Some(end)
    }

    /// Drops the record in progress at the end of `block`, and returns the length of those before.
    fn skip_record(&mut self, block: &[u8]) -> Result<usize> {
        let Layout {
            framing, line_end, ..
        } = self.origin.layout;
        let record = block[self.cutter.end..].trim_ascii_start();
        let length = block.len() - record.len();
        self.oversized = Some(record[..record.len().min(EXCERPT_BYTES + 1)].to_vec());
        let first_line = self.line;
        self.line += memchr_iter(line_end, block).count() as u64;
        let (mut more, mut seen) = (vec![0; READ_BYTES], block.len());
        loop {
            let read = self.read(&mut more)?;
            let end = self.cutter.skip_record(seen, &mut more[..read]);
            self.line += memchr_iter(line_end, &more[..end.unwrap_or(read)]).count() as u64;
            match end {
                Some(end) => self.carry.extend_from_slice(&more[end..read]),
                None if !self.ended => {
                    seen = read;
                    continue;
                }
                None if framing == Framing::Values => {
                    bail!("a record after line {first_line} is damaged: it never ends")
                }
                None => {}
            }
            return Ok(length);
        }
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
