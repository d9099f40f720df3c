//! Binary files that hold one message after another.

use std::ops::Range;

use anyhow::{Result, bail, ensure};
use rmp::Marker;

use super::avro::Container;
use super::block::{BLOCK_BYTES, BLOCK_RECORDS, Content};
use super::open::{self, Stream, explain};
use crate::decode::{MAX_RECORD_BYTES, Reason, message_pack_length};

const READ_BYTES: usize = 256 << 10;

pub enum MessageFile {
    Avro(Container),
    Bare(Bare),
}

/// How the end of a message is found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// A varint comes first and belongs to the message. A newline may follow.
    Goflow2,
    /// A varint comes first.
    Protobuf,
    MessagePack,
}

/// Messages with no container around them.
pub struct Bare {
    ending: Ending,
    stream: Stream,
    ended: bool,
    bytes: Vec<u8>,
    position: usize,
    /// The elements still to come of an array that is too large to be one message.
    owed: u32,
}

impl MessageFile {
    pub fn bare(ending: Ending, stream: Stream) -> Self {
        Self::Bare(Bare {
            ending,
            stream,
            ended: false,
            bytes: Vec::new(),
            position: 0,
            owed: 0,
        })
    }

    /// `None` at the end of the file.
    pub fn next(&mut self, buffer: &mut Vec<u8>) -> Result<Option<Content>> {
        buffer.clear();
        let (mut ends, mut is_cut) = (Vec::new(), false);
        while ends.len() < BLOCK_RECORDS && buffer.len() < BLOCK_BYTES {
            let message = match self {
                Self::Avro(container) => container.next_datum()?,
                Self::Bare(bare) => bare.next_message(&mut is_cut)?,
            };
            let Some(message) = message else {
                break;
            };
            buffer.extend_from_slice(message);
            ends.push(buffer.len());
        }
        Ok((is_cut || !ends.is_empty()).then_some(Content::Messages { ends, is_cut }))
    }
}

impl Bare {
    /// Sets `is_cut` if the file ends within a message.
    fn next_message(&mut self, is_cut: &mut bool) -> Result<Option<&[u8]>> {
        loop {
            let rest = &self.bytes[self.position..];
            match self.ending.first_message(rest) {
                Ok(range) if range.len() <= MAX_RECORD_BYTES => {
                    let start = self.position;
                    self.position += range.end;
                    self.owed = self.owed.saturating_sub(1);
                    return Ok(Some(&self.bytes[start..][range]));
                }
                Ok(_) | Err(Reason::Truncated) if rest.len() > MAX_RECORD_BYTES => {
                    self.enter_array()?;
                }
                Err(Reason::Truncated) if self.ended => {
                    ensure!(self.owed == 0, "it is cut short within an array");
                    let is_blank = rest.iter().all(|byte| *byte == b'\n');
                    // An array may be the whole file, so its loss must not pass for one record's.
                    ensure!(
                        self.ending != Ending::MessagePack || !is_batch(rest),
                        "it is cut short within an array"
                    );
                    *is_cut = !is_blank;
                    self.position = self.bytes.len();
                    return Ok(None);
                }
                Err(Reason::Truncated) => self.read_more()?,
                _ => bail!("it is damaged, so that the end of a record can't be found"),
            }
        }
    }

    /// Goes on with the elements of the array that is next.
    fn enter_array(&mut self) -> Result<()> {
        let mut rest = &self.bytes[self.position..];
        let is_array = self.ending == Ending::MessagePack && self.owed == 0 && is_batch(rest);
        ensure!(is_array, "a record is damaged or over 16 MiB");
        self.owed = rmp::decode::read_array_len(&mut rest)?;
        self.position = self.bytes.len() - rest.len();
        Ok(())
    }

    /// Doubles what is at hand, so that a long message isn't gone over again and again.
    fn read_more(&mut self) -> Result<()> {
        self.bytes.drain(..std::mem::take(&mut self.position));
        let wanted = READ_BYTES.max(self.bytes.len());
        let more = open::take_head(&mut self.stream, wanted).map_err(explain)?;
        self.ended = more.len() < wanted;
        self.bytes.extend(more);
        Ok(())
    }
}

impl Ending {
    fn first_message(self, bytes: &[u8]) -> Result<Range<usize>, Reason> {
        let start = match self {
            Self::MessagePack => return Ok(0..message_pack_length(bytes)?),
            // No flow is as short as 10 bytes, so a newline is never a length.
            Self::Goflow2 => bytes.iter().take_while(|byte| **byte == b'\n').count(),
            Self::Protobuf => 0,
        };
        let mut rest = &bytes[start..];
        let length = prost::decode_length_delimiter(&mut rest).ok();
        let length = (length.filter(|length| *length <= rest.len())).ok_or(Reason::Truncated)?;
        let body = bytes.len() - rest.len();
        Ok(if self == Self::Goflow2 { start } else { body }..body + length)
    }
}

/// Whether `bytes` begin with an array whose first element is a map.
fn is_batch(mut bytes: &[u8]) -> bool {
    rmp::decode::read_array_len(&mut bytes).is_ok() && rmp::decode::read_map_len(&mut bytes).is_ok()
}

/// Whether the start of a file is maps and arrays, of which the last may be cut off. No UTF-8 text
/// begins as they do, but text in a code page can.
pub fn is_message_pack(mut head: &[u8], is_named: bool) -> bool {
    let is_plain = match head.first().copied().map(Marker::from_u8) {
        Some(Marker::FixMap(_) | Marker::Map16 | Marker::Map32) => false,
        Some(Marker::FixArray(_) | Marker::Array16 | Marker::Array32) => is_batch(head),
        _ => return false,
    };
    let mut whole = 0;
    loop {
        match message_pack_length(head) {
            Ok(length) => (head, whole) = (&head[length..], whole + 1),
            Err(Reason::Truncated) => return is_named || is_plain || whole > 0,
            Err(_) => return is_named || whole > 2,
        }
    }
}
