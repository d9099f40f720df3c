//! Files, one after the other, as portions that threads can decode apart.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};

use super::block::{Block, Content, Origin};
use super::layout::{Layout, Sample};
use super::messages::{self, Ending, MessageFile};
use super::open::{self, Input, Stream, explain};
use super::parquet::{ParquetFile, RowGroup};
use super::text::TextFile;
use super::{Files, archive, avro};
use crate::decode::Format;

/// Enough to tell MessagePack from text.
const HEAD_BYTES: usize = 64 << 10;

/// One pass over the files.
pub struct Reader<'a> {
    files: &'a Files<'a>,
    waiting: VecDeque<Input>,
    current: Option<(Arc<Origin>, OpenFile)>,
    /// Of the current file: the number of its next message.
    next_message: u64,
    portions_read: u64,
    /// For the next file that has records to pass on.
    notes: Vec<String>,
}

enum OpenFile {
    Text(Box<TextFile>),
    /// With a block that has been read ahead.
    Messages(Box<MessageFile>, Option<(Vec<u8>, Content)>),
    Parquet(ParquetFile),
}

pub enum Portion {
    Block(Block),
    /// Most of the work on Parquet is in making blocks, so that is left to the taker.
    RowGroup(Arc<Origin>, u64, RowGroup),
}

impl<'a> Reader<'a> {
    pub fn new(files: &'a Files<'a>) -> Self {
        Self {
            files,
            waiting: files.inputs.iter().cloned().collect(),
            current: None,
            next_message: 1,
            portions_read: 0,
            notes: Vec::from_iter(files.note.clone()),
        }
    }

    /// `buffer` is that of the previous portion, or empty.
    pub fn next(&mut self, mut buffer: Vec<u8>) -> Result<Option<Portion>> {
        self.portions_read += 1;
        let number = self.portions_read;
        loop {
            if let Some((origin, file)) = &mut self.current {
                let (origin, name) = (Arc::clone(origin), Arc::clone(origin));
                let named = || name.name.clone();
                let block = match file {
                    OpenFile::Text(file) => file.next(&mut buffer, number).with_context(named)?,
                    OpenFile::Messages(file, ahead) => {
                        let content = match ahead.take() {
                            Some((bytes, content)) => {
                                buffer = bytes;
                                Some(content)
                            }
                            None => file.next(&mut buffer).with_context(named)?,
                        };
                        content.map(|content| {
                            let first = self.next_message;
                            self.next_message += content.messages() as u64;
                            let buffer = std::mem::take(&mut buffer);
                            Block::new(origin, number, first, buffer, content)
                        })
                    }
                    OpenFile::Parquet(file) => match file.next(&self.files.progress) {
                        Some(group) => return Ok(Some(Portion::RowGroup(origin, number, group))),
                        None => None,
                    },
                };
                if let Some(block) = block {
                    self.notes.clear();
                    return Ok(Some(Portion::Block(block)));
                }
            }
            let Some(input) = self.waiting.pop_front() else {
                return Ok(None);
            };
            self.next_message = 1;
            self.current = self.open(&input).with_context(|| input.name.clone())?;
        }
    }

    /// `None` for an empty file, and for an archive, whose members come next.
    fn open(&mut self, input: &Input) -> Result<Option<(Arc<Origin>, OpenFile)>> {
        let Files {
            settings,
            encoding,
            progress,
            ..
        } = self.files;
        let (mut stream, is_compressed) = input.open(progress).map_err(explain)?;
        let head = open::take_head(&mut stream, HEAD_BYTES).map_err(explain)?;
        let stream = open::put_back(head.clone(), 0, stream);
        let configured = &settings.input.format;
        let is_named = configured.name() == "msgpack";
        match head[..] {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => {
                ensure!(
                    !input.is_member(),
                    "it is an archive in an archive; unpack it"
                );
                let (members, note) = archive::members(&input.seekable(stream, is_compressed)?)?;
                (self.notes).extend(note.map(|note| format!("{}: {note}", input.name)));
                for member in members.into_iter().rev() {
                    self.waiting.push_front(input.member(member));
                }
                Ok(None)
            }
            [b'P', b'A', b'R', b'1', 0x15, ..] => {
                let file = input.seekable(stream, is_compressed)?;
                self.open_parquet(input, ParquetFile::open(file, settings)?)
            }
            [b'O', b'b', b'j', 1, ..] => {
                let container = avro::Container::open(stream)?;
                let format = configured.with_schema(container.schema.clone());
                self.open_messages(input, format, MessageFile::Avro(container))
            }
            _ if encoding.is_none() && messages::is_message_pack(&head, is_named) => {
                let file = MessageFile::bare(Ending::MessagePack, stream);
                self.open_messages(input, configured.as_message_pack(), file)
            }
            _ => self.open_text(input, open::transcode(stream, *encoding)?),
        }
    }

    fn open_text(
        &mut self,
        input: &Input,
        mut stream: Stream,
    ) -> Result<Option<(Arc<Origin>, OpenFile)>> {
        let sample = Sample::take(&mut stream).map_err(explain)?;
        if sample.is_whole && sample.bytes.trim_ascii().is_empty() {
            return Ok(None);
        }
        let format = &self.files.settings.input.format;
        if let Some(ending) = sample.as_protobuf(format) {
            let file = MessageFile::bare(ending, open::put_back(sample.bytes, 0, stream));
            return self.open_messages(input, format.clone(), file);
        }
        let origin = |layout| self.origin(input, layout);
        let file = TextFile::new(sample, stream, self.files, origin)?;
        Ok(Some((file.origin(), OpenFile::Text(Box::new(file)))))
    }

    fn open_messages(
        &mut self,
        input: &Input,
        format: Format,
        mut file: MessageFile,
    ) -> Result<Option<(Arc<Origin>, OpenFile)>> {
        let mut buffer = Vec::new();
        let Some(content) = file.next(&mut buffer)? else {
            return Ok(None);
        };
        let origin = self.origin(input, self.fitted(format, &buffer, &content)?);
        let file = OpenFile::Messages(Box::new(file), Some((buffer, content)));
        Ok(Some((Arc::new(origin), file)))
    }

    fn open_parquet(
        &mut self,
        input: &Input,
        file: ParquetFile,
    ) -> Result<Option<(Arc<Origin>, OpenFile)>> {
        let settings = self.files.settings;
        let (format, mut buffer) = (settings.input.format.as_message_pack(), Vec::new());
        let first = match file.first().filter(|_| settings.input.timestamp.is_some()) {
            Some(group) => group.rows()?.next(&mut buffer)?,
            None => None,
        };
        let layout = match first {
            Some(content) => self.fitted(format, &buffer, &content)?,
            None => Layout::new(format, settings),
        };
        let origin = Origin {
            fields: (!settings.queries.is_empty()).then(|| file.field_names()),
            ..self.origin(input, layout)
        };
        Ok(Some((Arc::new(origin), OpenFile::Parquet(file))))
    }

    /// The layout of a binary file that begins with these messages.
    fn fitted(&self, format: Format, buffer: &[u8], content: &Content) -> Result<Layout> {
        let mut layout = Layout::new(format, self.files.settings);
        if let Some(time) = &layout.time {
            let fitted = time.fitted_to(&layout.format, |decoder, each| {
                content.decode_binary(buffer, decoder, each);
            });
            let (time, warning) = fitted.map_err(|problem| anyhow!(problem))?;
            layout.time = Some(time);
            layout.warnings.extend(warning);
        }
        Ok(layout)
    }

    fn origin(&self, input: &Input, layout: Layout) -> Origin {
        Origin {
            name: input.name.clone(),
            layout,
            check_utf8: self.files.encoding.is_none(),
            fields: None,
            notes: self.notes.clone(),
        }
    }
}

impl Portion {
    /// Its place among the portions of all files.
    pub fn number(&self) -> u64 {
        match self {
            Self::Block(block) => block.number,
            Self::RowGroup(_, number, _) => *number,
        }
    }

    /// Calls `each` for its blocks as long as that returns true. Gives back a buffer for the next.
    pub fn for_each_block(self, mut each: impl FnMut(&Block) -> Result<bool>) -> Result<Vec<u8>> {
        let (origin, number, group) = match self {
            Self::Block(block) => return each(&block).map(|_| block.buffer),
            Self::RowGroup(origin, number, group) => (origin, number, group),
        };
        let named = || origin.name.clone();
        let (mut rows, mut first) = (group.rows().with_context(named)?, group.first_row);
        let mut buffer = Vec::new();
        while let Some(content) = rows.next(&mut buffer).with_context(named)? {
            let block = Block::new(Arc::clone(&origin), number, first, buffer, content);
            first += block.content.messages() as u64;
            let goes_on = each(&block)?;
            buffer = block.buffer;
            if !goes_on {
                break;
            }
        }
        Ok(buffer)
    }
}
