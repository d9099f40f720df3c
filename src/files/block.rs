//! Decoding a block of whole records.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::layout::Layout;
use crate::config::Settings;
use crate::decode::{Columns, Decoder, Message, QueryFields, Reason, Record, StrayQuote};

/// Blocks go by records, not bytes, so that each thread gets the same records in any format.
pub const BLOCK_RECORDS: usize = 2048;
pub const BLOCK_BYTES: usize = 4 << 20;
pub const EXCERPT_BYTES: usize = 200;

/// The file that a block comes from.
#[derive(Clone)]
pub struct Origin {
    pub name: String,
    pub layout: Layout,
    /// No encoding was named, so bytes that are not UTF-8 may be a legacy code page.
    pub check_utf8: bool,
    /// All of the file's fields, if its blocks hold only some.
    pub fields: Option<Vec<String>>,
    /// About the folder or the archive that it is in.
    pub notes: Vec<String>,
}

/// A record's *position* in a block is its offset in text, and its index among messages.
pub struct Block {
    pub origin: Arc<Origin>,
    /// That of its portion.
    pub number: u64,
    /// The number of its first line or message in the file.
    pub first: u64,
    pub buffer: Vec<u8>,
    pub content: Content,
}

/// What a block's buffer begins with.
pub enum Content {
    Text {
        length: usize,
        /// The start of a record that follows the text and is too large to read.
        oversized: Option<Vec<u8>>,
    },
    Messages {
        ends: Vec<usize>,
        /// Whether the file ends within one more.
        is_cut: bool,
    },
    /// Rows that need no buffer.
    Columns(Columns),
}

impl Content {
    /// How many messages or rows it has.
    pub fn messages(&self) -> usize {
        match self {
            Self::Text { .. } => 0,
            Self::Messages { ends, .. } => ends.len(),
            Self::Columns(columns) => columns.rows(),
        }
    }

    /// Does nothing with text.
    pub fn decode_binary(
        &self,
        buffer: &[u8],
        decoder: &mut Decoder,
        mut each: impl FnMut(usize, Result<&Record, Reason>),
    ) {
        let (ends, is_cut) = match self {
            Self::Text { .. } => return,
            Self::Messages { ends, is_cut } => (ends, is_cut),
            Self::Columns(columns) => return decoder.decode_columns(columns, each),
        };
        let mut start = 0;
        for (index, &end) in ends.iter().enumerate() {
            let message = Message::of(&buffer[start..end]);
            if (decoder.decode(&message, |record| each(index, record))).is_err() {
                each(index, Err(Reason::Schema));
            }
            start = end;
        }
        if *is_cut {
            each(ends.len(), Err(Reason::Truncated));
        }
    }
}

impl Block {
    pub fn new(
        origin: Arc<Origin>,
        number: u64,
        first: u64,
        buffer: Vec<u8>,
        content: Content,
    ) -> Self {
        Self {
            origin,
            number,
            first,
            buffer,
            content,
        }
    }

    /// The message at `position`, or the text from there on.
    fn bytes_at(&self, position: usize) -> &[u8] {
        match &self.content {
            Content::Text { length, oversized } if position == *length => {
                oversized.as_deref().unwrap_or_default()
            }
            Content::Text { length, .. } => &self.buffer[position..*length],
            Content::Messages { ends, .. } => {
                let start = ends[..position].last().copied().unwrap_or(0);
                &self.buffer[start..ends.get(position).copied().unwrap_or(start)]
            }
            Content::Columns(_) => &[],
        }
    }

    /// The start of the line at `position`; nothing of a binary message.
    pub fn excerpt(&self, position: usize) -> String {
        let rest = match self.content {
            Content::Text { .. } => self.bytes_at(position),
            _ => &[],
        };
        let line = &rest[..memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())];
        match line.get(..EXCERPT_BYTES) {
            Some(start) => format!("{}...", String::from_utf8_lossy(start)),
            None => String::from_utf8_lossy(line).into_owned(),
        }
    }

    /// Names the file, and the line or the record at `position`.
    pub fn locate(&self, position: usize) -> String {
        let Origin { name, layout, .. } = &*self.origin;
        let (unit, before) = match self.content {
            Content::Text { .. } => {
                let ends = memchr::memchr_iter(layout.line_end, &self.buffer[..position]);
                ("line", ends.count())
            }
            _ => ("record", position),
        };
        format!("{name}, {unit} {}", self.first + before as u64)
    }
}

/// Follows the blocks from file to file, each with its own format and columns.
pub struct BlockDecoder {
    fields: Vec<QueryFields>,
    current: Option<(Arc<Origin>, Decoder)>,
}

impl BlockDecoder {
    pub fn new(settings: &Settings) -> Self {
        Self::for_fields(settings.fields())
    }

    pub fn for_fields(fields: Vec<QueryFields>) -> Self {
        Self {
            fields,
            current: None,
        }
    }

    /// Calls `each` with the position of each record in the block, and the record.
    pub fn decode(
        &mut self,
        block: &Block,
        mut each: impl FnMut(usize, Result<&Record, Reason>),
    ) -> Result<()> {
        let decoder = self.decoder(block);
        let Content::Text { length, oversized } = &block.content else {
            block.content.decode_binary(&block.buffer, decoder, each);
            return Ok(());
        };
        let bytes = &block.buffer[..*length];
        match simdutf8::compat::from_utf8(bytes) {
            Ok(text) => decoder.decode_valid_block(text, &mut each),
            // A character that the block's end cuts belongs to a record that is invalid anyway.
            Err(error) if block.origin.check_utf8 && error.error_len().is_some() => bail!(
                "{} is not UTF-8: name the file's encoding, as in --encoding windows-1252, \
                 or give --encoding utf-8 if the line is only damaged",
                block.locate(error.valid_up_to())
            ),
            Err(_) => decoder.decode_block(bytes, &mut each),
        }
        if oversized.is_some() {
            each(*length, Err(Reason::TooLarge));
        }
        Ok(())
    }

    /// Call it after [`Self::decode`].
    pub fn stray_quote(&mut self, block: &Block) -> Option<StrayQuote> {
        self.decoder(block).stray_quote()
    }

    /// The fields of the record at `position`.
    pub fn field_names(&mut self, block: &Block, position: usize) -> Vec<String> {
        let bytes = match (&block.origin.fields, &block.content) {
            (Some(fields), _) => return fields.clone(),
            (_, Content::Text { .. }) => block.bytes_at(position).trim_ascii_start(),
            _ => block.bytes_at(position),
        };
        self.decoder(block).field_names(&Message::of(bytes))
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
