//! A stretch of a file, which several threads can read at once.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

/// Each clone has its own position.
#[derive(Clone)]
pub struct Slice {
    file: Arc<File>,
    start: u64,
    length: u64,
    position: u64,
}

impl Slice {
    pub fn new(file: File, length: u64) -> Self {
        Self {
            file: Arc::new(file),
            start: 0,
            length,
            position: 0,
        }
    }

    /// All that is left of `stream`, in a nameless file that is gone however the process ends.
    pub fn copy_of(stream: &mut impl Read) -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        let length = io::copy(stream, &mut file)?;
        Ok(Self::new(file, length))
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Up to `length` bytes from `start`.
    pub fn part(&self, start: u64, length: u64) -> Self {
        let start = start.min(self.length);
        Self {
            file: Arc::clone(&self.file),
            start: self.start + start,
            length: length.min(self.length - start),
            position: 0,
        }
    }
}

impl Read for Slice {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.position.min(self.length);
        let wanted = (self.length - position).min(buffer.len() as u64) as usize;
        let read = (self.file).read_at(&mut buffer[..wanted], self.start + position)?;
        self.position += read as u64;
        Ok(read)
    }
}

impl Seek for Slice {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
