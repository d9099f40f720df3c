//! From a path to UTF-8 bytes: decompression and text encodings.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use indicatif::ProgressBar;

pub type Stream = Box<dyn Read + Send>;

/// How files that cannot be read begin, and what to do about them.
const FOREIGN: [(&[u8], &str); 10] = [
    (
        b"PK\x03\x04",
        "a zip archive or a workbook; unpack it, or save it as CSV",
    ),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save it as CSV"),
    (b"BZh91AY", "compressed with bzip2; pipe it through bzcat"),
    (b"\xfd7zXZ\0", "compressed with xz; pipe it through xzcat"),
    (
        b"\x04\x22\x4d\x18",
        "compressed with lz4; pipe it through lz4cat",
    ),
    (b"PAR1\x15", "Parquet; convert it to CSV or JSON lines"),
    (b"Obj\x01", "an Avro container; convert it to JSON lines"),
    (
        b"\xd4\xc3\xb2\xa1",
        "a packet capture; export its flows as CSV or JSON lines",
    ),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

#[derive(Clone)]
pub struct Input {
    pub name: String,
    /// `None` for a pipe, which can be read only once.
    pub size: Option<u64>,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Path(PathBuf),
    StandardInput,
    /// Nameless, so that it is gone however the process ends.
    Spool(Arc<File>),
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
        if metadata.is_dir() {
            bail!("{name} is a folder; name the files in it");
        }
        Ok(Self {
            name,
            size: metadata.is_file().then_some(metadata.len()),
            place: Place::Path(path.to_owned()),
        })
    }

    /// Copies a pipe to a temporary file.
    pub fn spool(&mut self) -> io::Result<()> {
        if self.size.is_none() {
            let mut file = tempfile::tempfile()?;
            self.size = Some(io::copy(&mut self.raw()?, &mut file)?);
            self.place = Place::Spool(Arc::new(file));
        }
        Ok(())
    }

    fn raw(&self) -> io::Result<Stream> {
        // Every pass stops at the same byte, even in a log that is still growing.
        let size = self.size.filter(|size| *size > 0).unwrap_or(u64::MAX);
        Ok(match &self.place {
            Place::Path(path) => Box::new(File::open(path)?.take(size)),
            Place::StandardInput => Box::new(io::stdin()),
            Place::Spool(file) => {
                (&**file).rewind()?;
                Box::new(Arc::clone(file))
            }
        })
    }

    pub fn open(
        &self,
        encoding: Option<&'static Encoding>,
        progress: &ProgressBar,
    ) -> Result<Stream> {
        let stream = decompress(Box::new(progress.wrap_read(self.raw()?)))?;
        transcode(stream, encoding)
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

fn decompress(mut stream: Stream) -> Result<Stream> {
    let head = take_head(&mut stream, 4)?;
    let stream = put_back(head.clone(), 0, stream);
    Ok(match head[..] {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(stream)),
        // The second is a skippable frame, which pzstd puts first.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            Box::new(zstd::Decoder::new(stream)?)
        }
        _ => stream,
    })
}

fn transcode(mut stream: Stream, declared: Option<&'static Encoding>) -> Result<Stream> {
    let head = take_head(&mut stream, 512)?;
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
