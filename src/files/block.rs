//! Decoding a block of whole records.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::cut::{Framing, prefixed_message};
use super::layout::Layout;
use crate::config::Settings;
use crate::decode::{Decoder, Message, QueryFields, Reason, Record};

const EXCERPT_BYTES: usize = 200;

/// The file that a block comes from.
pub struct Origin {
    pub name: String,
    pub layout: Layout,
    /// No encoding was named, so bytes that are not UTF-8 may be a legacy code page.
    pub check_utf8: bool,
}

pub struct Block {
    pub origin: Arc<Origin>,
    /// Its place among the blocks of all files.
    pub number: u64,
    pub first_line: u64,
    pub buffer: Vec<u8>,
    pub length: usize,
}

impl Block {
    fn bytes(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    /// The start of the line at `offset`.
    pub fn excerpt(&self, offset: usize) -> String {
        let rest = &self.bytes()[offset..];
        let line = &rest[..memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())];
        match line.get(..EXCERPT_BYTES) {
            Some(start) => format!("{}...", String::from_utf8_lossy(start)),
            None => String::from_utf8_lossy(line).into_owned(),
        }
    }

    /// Names the file, and the line of the byte at `offset`.
    pub fn locate(&self, offset: usize) -> String {
        let Origin { name, layout, .. } = &*self.origin;
        if layout.framing == Framing::Prefixed {
            return name.clone();
        }
        let before = memchr::memchr_iter(layout.line_end, &self.bytes()[..offset]).count();
        format!("{name}, line {}", self.first_line + before as u64)
    }
}

/// Follows the blocks from file to file, each with its own format and columns.
pub struct BlockDecoder {
    fields: Vec<QueryFields>,
    current: Option<(Arc<Origin>, Decoder)>,
}

impl BlockDecoder {
    pub fn new(settings: &Settings) -> Self {
        Self {
            fields: settings.fields(),
            current: None,
        }
    }

    /// Calls `each` with the offset of each record in the block, and the record.
    pub fn decode(
        &mut self,
        block: &Block,
        each: impl FnMut(usize, Result<&Record, Reason>),
    ) -> Result<()> {
        let (decoder, bytes) = (self.decoder(block), block.bytes());
        if block.origin.layout.framing == Framing::Prefixed {
            decode_prefixed(decoder, bytes, each);
            return Ok(());
        }
        match simdutf8::compat::from_utf8(bytes) {
            Ok(text) => decoder.decode_valid_block(text, each),
            // A character that the block's end cuts belongs to a record that is invalid anyway.
            Err(error) if block.origin.check_utf8 && error.error_len().is_some() => bail!(
                "{} is not UTF-8: name the file's encoding, as in --encoding windows-1252, \
                 or give --encoding utf-8 if the line is only damaged",
                block.locate(error.valid_up_to())
            ),
            Err(_) => decoder.decode_block(bytes, each),
        }
        Ok(())
    }

    /// The fields of the first record.
    pub fn field_names(&mut self, block: &Block) -> Vec<String> {
        let bytes = block.bytes();
        let first = match block.origin.layout.framing {
            Framing::Prefixed => &bytes[prefixed_message(bytes).unwrap_or_default()],
            _ => bytes.trim_ascii_start(),
        };
        self.decoder(block).field_names(&Message::of(first))
    }

    fn decoder(&mut self, block: &Block) -> &mut Decoder {
        self.current
            .take_if(|(origin, _)| !Arc::ptr_eq(origin, &block.origin));
        let (_, decoder) = self.current.get_or_insert_with(|| {
            let layout = &block.origin.layout;
            let decoder = Decoder::new(&layout.format, layout.time.as_ref(), &self.fields);
            (Arc::clone(&block.origin), decoder)
        });
        decoder
    }
}

fn decode_prefixed(
    decoder: &mut Decoder,
    bytes: &[u8],
    mut each: impl FnMut(usize, Result<&Record, Reason>),
) {
    let mut offset = 0;
    while let Some(range) = prefixed_message(&bytes[offset..]) {
        let message = Message::of(&bytes[offset..][range.clone()]);
        if decoder
            .decode(&message, |record| each(offset, record))
            .is_err()
        {
            each(offset, Err(Reason::Undecodable));
        }
        offset += range.end;
    }
    if !bytes[offset..].trim_ascii().is_empty() {
        each(offset, Err(Reason::Truncated));
    }
}
