//! What the text formats share: coping with bad UTF-8, and going on after a bad record.

use std::borrow::Cow;

/// Takes the place of each byte that isn't UTF-8. JSON allows it nowhere.
pub const SUBSTITUTE: char = '\x1a';

/// The bytes as text of the same length, so that one damaged record doesn't spoil its neighbours.
#[inline]
pub fn validate(bytes: &[u8]) -> Cow<'_, str> {
    match simdutf8::basic::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => Cow::Owned(substitute(bytes)),
    }
}

#[cold]
fn substitute(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| SUBSTITUTE));
    }
    text
}

/// What a piece of text is, which decides how much of it a fault spoils.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Message,
    /// Many records of a file.
    Block,
}

/// Finds the line with which to go on after a bad record.
///
/// A cut-off record swallows the lines after it before the fault shows, so those are read again.
/// The allowance keeps that from taking quadratic time.
pub struct Recovery {
    allowance: usize,
}

impl Recovery {
    pub fn new(text: &str) -> Self {
        Self {
            allowance: text.len().saturating_mul(8),
        }
    }

    pub fn next_line(&mut self, bytes: &[u8], record_start: usize, fault: usize) -> usize {
        let from = match self.allowance.checked_sub(fault - record_start) {
            Some(left) => {
                self.allowance = left;
                record_start
            }
            None => fault.min(bytes.len()),
        };
        line_after(bytes, from)
    }
}

pub fn line_after(bytes: &[u8], at: usize) -> usize {
    match memchr::memchr2(b'\n', b'\r', &bytes[at..]).map(|length| at + length) {
        Some(end) if bytes[end..].starts_with(b"\r\n") => end + 2,
        Some(end) => end + 1,
        None => bytes.len(),
    }
}
