//! From a path to plain bytes: decompression and text encodings.

use std::fs::File;
use std::io::{self, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use bzip2::read::MultiBzDecoder;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use indicatif::ProgressBar;
use lzma_rust2::XzReader;

use super::archive::Member;
use super::slice::Slice;

pub type Stream = Box<dyn Read + Send>;

/// Firehose gzips what CloudWatch has gzipped already.
const MAX_COMPRESSIONS: usize = 3;

/// How files that cannot be read begin, and what to do about them.
const FOREIGN: [(&[u8], &str); 8] = [
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save it as CSV"),
    (
        b"\x04\x22\x4d\x18",
        "compressed with lz4; pipe it through lz4cat",
    ),
    (b"7z\xbc\xaf\x27\x1c", "a 7z archive; unpack it"),
    (b"ARROW1\0\0", "in Arrow's format; save it as Parquet"),
    (
        b"\xd4\xc3\xb2\xa1",
        "a packet capture; export its flows as CSV or JSON lines",
    ),
    (b"SQLite format 3\0", "a database; export a table as CSV"),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

#[derive(Clone)]
pub struct Input {
    pub name: String,
    /// `None` for a pipe, which can be read only once, and for a member of an archive.
    pub size: Option<u64>,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Path(PathBuf),
    StandardInput,
    Spool(Slice),
    Member(Member),
}

impl Input {
    pub fn new(path: &Path) -> Result<Self> {
        if path == "-" {
            return Ok(Self {
                name: "standard input".into(),
                size: None,
                place: Place::StandardInput,
            });
        }
        let name = path.display().to_string();
        let metadata = path
            .metadata()
            .with_context(|| format!("cannot read {name}"))?;
        Ok(Self {
            name,
            size: metadata.is_file().then_some(metadata.len()),
            place: Place::Path(path.to_owned()),
        })
    }

    /// A file in this archive.
    pub fn member(&self, member: Member) -> Self {
        Self {
            name: format!("{}/{}", self.name, member.name),
            size: None,
            place: Place::Member(member),
        }
    }

    pub fn is_member(&self) -> bool {
        matches!(self.place, Place::Member(_))
    }

    /// Copies a pipe to a temporary file.
    pub fn spool(&mut self) -> Result<()> {
        if self.size.is_none() {
            let copy = spool(self.raw(&ProgressBar::hidden())?)?;
            (self.size, self.place) = (Some(copy.length()), Place::Spool(copy));
        }
        Ok(())
    }

    fn raw(&self, progress: &ProgressBar) -> io::Result<Stream> {
        // Every pass stops at the same byte, even in a log that is still growing.
        let size = self.size.filter(|size| *size > 0).unwrap_or(u64::MAX);
        Ok(match &self.place {
            Place::Path(path) => Box::new(progress.wrap_read(File::open(path)?.take(size))),
            Place::StandardInput => Box::new(progress.wrap_read(io::stdin())),
            Place::Spool(copy) => Box::new(progress.wrap_read(copy.clone())),
            Place::Member(member) => member.open(|bytes| Box::new(progress.wrap_read(bytes)))?,
        })
    }

    /// The bytes with no compression, and whether they had any.
    pub fn open(&self, progress: &ProgressBar) -> io::Result<(Stream, bool)> {
        let mut stream = self.raw(progress)?;
        for layer in 0..MAX_COMPRESSIONS {
            let head = take_head(&mut stream, 10)?;
            let packed = put_back(head.clone(), 0, stream);
            stream = match head[..] {
                [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(packed)),
                // The second is a skippable frame, which pzstd puts first.
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    Box::new(zstd::Decoder::new(packed)?)
                }
                [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', _, 0x17, ..] => {
                    Box::new(MultiBzDecoder::new(packed))
                }
                [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                    Box::new(XzReader::new(BufReader::new(packed), true))
                }
                _ => return Ok((packed, layer > 0)),
            };
        }
        Ok((stream, true))
    }

    /// What [`Self::open`] gave, for a format whose index is at its end.
    pub fn seekable(&self, stream: Stream, was_compressed: bool) -> Result<Slice> {
        match (&self.place, self.size) {
            _ if was_compressed => spool(stream),
            (Place::Path(path), Some(size)) => Ok(Slice::new(File::open(path)?, size)),
            (Place::Spool(copy), _) => Ok(copy.clone()),
            _ => spool(stream),
        }
    }
}

fn spool(mut stream: Stream) -> Result<Slice> {
    Slice::copy_of(&mut stream).map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData => {
            explain(error)
        }
        _ => anyhow!("cannot copy it to a temporary file; TMPDIR sets the folder: {error}"),
    })
}

/// For an error in reading a [`Stream`].
pub fn explain(error: io::Error) -> anyhow::Error {
    match (error.kind(), error.raw_os_error()) {
        (ErrorKind::UnexpectedEof, _) => anyhow!("its compressed data is cut short"),
        (ErrorKind::Unsupported, _) | (_, Some(_)) => error.into(),
        (_, None) => anyhow!("its compressed data is damaged ({error})"),
    }
}

/// Up to `length` bytes from the front of the stream.
pub fn take_head(stream: &mut Stream, length: usize) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    stream.take(length as u64).read_to_end(&mut head)?;
    Ok(head)
}

/// Undoes [`take_head`], less the first `skip` bytes.
pub fn put_back(head: Vec<u8>, skip: usize, stream: Stream) -> Stream {
    let mut head = Cursor::new(head);
    head.set_position(skip as u64);
    Box::new(head.chain(stream))
}

/// The text of `stream` as UTF-8.
pub fn transcode(mut stream: Stream, declared: Option<&'static Encoding>) -> Result<Stream> {
    let head = take_head(&mut stream, 512).map_err(explain)?;
    if let Some((_, advice)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
        bail!("it is {advice}");
    }
    if head
        .get(257..263)
        .is_some_and(|magic| matches!(magic, b"ustar\0" | b"ustar "))
        && head.contains(&0)
    {
        bail!("it is a tar archive; unpack it");
    }
    let (encoding, mark) = Encoding::for_bom(&head)
        .unwrap_or_else(|| (declared.or(unmarked_utf16(&head)).unwrap_or(UTF_8), 0));
    let stream = put_back(head, mark, stream);
    if encoding == UTF_8 {
        return Ok(stream);
    }
    let mut builder = DecodeReaderBytesBuilder::new();
    Ok(Box::new(builder.encoding(Some(encoding)).build(stream)))
}

/// In UTF-16, every other byte of Latin text is zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let mostly_zero = |offset| {
        let bytes = head.iter().skip(offset).step_by(2);
        bytes.filter(|byte| **byte == 0).count() * 4 > head.len()
    };
    match (mostly_zero(0), mostly_zero(1)) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}
