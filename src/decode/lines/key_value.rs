//! Lines of `name=value`. Their dialects differ in where a value without quotes ends, so each line
//! is told to be CEF, LEEF, Influx's line protocol or else like logfmt.

use std::ops::Range;

use memchr::{memchr, memchr_iter, memmem};

use super::{Piece, quoted};
use crate::decode::Reason;

/// What follows the version in a CEF header.
const CEF_HEADER: [&str; 6] = [
    "deviceVendor",
    "deviceProduct",
    "deviceVersion",
    "deviceEventClassId",
    "name",
    "severity",
];

/// A line without any pair is undecodable.
pub fn split(line: &str, mut each: impl FnMut(&str, Piece)) -> Result<(), Reason> {
    let bytes = line.as_bytes();
    let prefix = &bytes[..memchr(b'=', bytes).ok_or(Reason::Undecodable)?];
    if memchr(b'|', prefix).is_some() {
        if let Some(start) = memmem::find(prefix, b"CEF:") {
            return cef(line, start, each);
        }
        if memmem::find(prefix, b"LEEF:").is_some() && bytes.contains(&b'\t') {
            return pairs(line, |at| find(bytes, at, |byte| byte == b'\t'), each);
        }
    }
    if influx(line, |_, _| {}).is_some() {
        return influx(line, &mut each).ok_or(Reason::Undecodable);
    }
    pairs(line, |at| end_of_word(bytes, at), each)
}

fn is_in_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.' | b'@' | 0x80..)
}

/// The position of the first such byte from `at`, or the end.
fn find(bytes: &[u8], at: usize, is_wanted: impl Fn(u8) -> bool) -> usize {
    let length = bytes[at..].iter().position(|&byte| is_wanted(byte));
    length.map_or(bytes.len(), |length| at + length)
}

/// Like [`find`], skipping each byte that follows a backslash.
fn find_unescaped(bytes: &[u8], mut at: usize, is_wanted: impl Fn(u8) -> bool) -> usize {
    while at < bytes.len() && !is_wanted(bytes[at]) {
        at += 1 + usize::from(bytes[at] == b'\\');
    }
    at.min(bytes.len())
}

/// Where the name begins that ends at `equals`, looking no further back than `floor`.
fn name_start(bytes: &[u8], floor: usize, equals: usize) -> usize {
    let before = bytes[floor..equals].iter().rposition(|&x| !is_in_name(x));
    before.map_or(floor, |before| floor + before + 1)
}

fn maybe_escaped(bytes: &[u8], range: Range<usize>) -> Piece {
    match bytes[range.clone()].contains(&b'\\') {
        true => Piece::Escaped(range),
        false => Piece::Plain(range),
    }
}

/// Pairs among any other words. `end_of_value` finds the end of a value that has no quotes.
fn pairs(
    line: &str,
    end_of_value: impl Fn(usize) -> usize,
    mut each: impl FnMut(&str, Piece),
) -> Result<(), Reason> {
    let (bytes, mut at, mut has_pair) = (line.as_bytes(), 0, false);
    while let Some(equals) = memchr(b'=', &bytes[at..]).map(|length| at + length) {
        let name = name_start(bytes, at, equals);
        // A URL's parameters are part of a word, not pairs of the line.
        if name == equals || matches!(bytes[..name].last(), Some(b'?' | b'/')) {
            at = find(bytes, equals, |byte| byte.is_ascii_whitespace());
            continue;
        }
        let bare = || {
            let end = end_of_value(equals + 1);
            (Piece::Plain(equals + 1..end), end)
        };
        let (value, end) = match bytes.get(equals + 1) {
            Some(b'"') => quoted(bytes, equals + 2, b'"')?,
            Some(b'\'') if memchr(b'\'', &bytes[equals + 2..]).is_some() => {
                quoted(bytes, equals + 2, b'\'')?
            }
            _ => bare(),
        };
        each(&line[name..equals], value);
        (at, has_pair) = (end, true);
    }
    has_pair.then_some(()).ok_or(Reason::Undecodable)
}

/// A word ends at a space, or at a separator that another `name=` follows. A word with a `=` of
/// its own, such as a URL or a directory name, keeps its separators.
fn end_of_word(bytes: &[u8], start: usize) -> usize {
    let begins_pair = |at: usize| {
        let end = find(bytes, at, |byte| !is_in_name(byte));
        end > at && bytes.get(end) == Some(&b'=')
    };
    let mut has_equals = false;
    for (at, &byte) in bytes.iter().enumerate().skip(start) {
        match byte {
            b' ' | b'\t' => return at,
            b'=' => has_equals = true,
            b',' | b';' if bytes.get(at + 1).is_none_or(|next| *next == b' ') => return at,
            b',' | b';' | b'|' | b'&' if !has_equals && begins_pair(at + 1) => return at,
            _ => {}
        }
    }
    bytes.len()
}

/// In the Common Event Format a value may hold spaces, and runs up to the next name.
fn cef(line: &str, start: usize, mut each: impl FnMut(&str, Piece)) -> Result<(), Reason> {
    let bytes = line.as_bytes();
    let mut at = find(bytes, start, |byte| byte == b'|') + 1;
    for name in CEF_HEADER {
        let end = find_unescaped(bytes, at, |byte| byte == b'|');
        if end == bytes.len() {
            return Err(Reason::Truncated);
        }
        each(name, maybe_escaped(bytes, at..end));
        at = end + 1;
    }
    let mut names = (memchr_iter(b'=', &bytes[at..]).map(|length| at + length))
        .map(|equals| name_start(bytes, at, equals)..equals)
        .filter(|name| !name.is_empty() && (name.start == at || bytes[name.start - 1] == b' '))
        .peekable();
    while let Some(name) = names.next() {
        let start = name.end + 1;
        let value = &line[start..names.peek().map_or(line.len(), |next| next.start)];
        let range = match value.trim_ascii_end().as_bytes() {
            [b'"', inside @ .., b'"'] => start + 1..start + 1 + inside.len(),
            value => start..start + value.len(),
        };
        each(&line[name], maybe_escaped(bytes, range));
    }
    Ok(())
}

/// `measurement,tag=a field="b",count=5i 1700000000000000000`, or `None` for any other line.
fn influx(line: &str, mut each: impl FnMut(&str, Piece)) -> Option<()> {
    let bytes = line.as_bytes();
    let end_of = |at| find_unescaped(bytes, at, |byte| matches!(byte, b',' | b' ' | b'='));
    let measurement = 0..end_of(0);
    let (mut at, mut in_fields) = (measurement.end, false);
    loop {
        match (bytes.get(at), in_fields) {
            (Some(b','), _) => {}
            (Some(b' '), false) => in_fields = true,
            (Some(b' ') | None, true) => break,
            _ => return None,
        }
        let equals = end_of(at + 1);
        if bytes.get(equals) != Some(&b'=') {
            return None;
        }
        let (value, end) = match bytes.get(equals + 1) {
            Some(b'"') if in_fields => quoted(bytes, equals + 2, b'"').ok()?,
            _ => {
                let end = end_of(equals + 1);
                let text = &line[equals + 1..end];
                let digits = text.strip_suffix(['i', 'u']).filter(|digits| {
                    in_fields && digits.trim_start_matches('-').parse::<u64>().is_ok()
                });
                let length = digits.unwrap_or(text).len();
                (maybe_escaped(bytes, equals + 1..equals + 1 + length), end)
            }
        };
        each(&line[at + 1..equals], value);
        at = end;
    }
    let time = line[at..].trim_ascii_start();
    if !time.is_empty() {
        time.parse::<i64>().ok()?;
        each("time", Piece::Plain(line.len() - time.len()..line.len()));
    }
    each("measurement", maybe_escaped(bytes, measurement));
    Some(())
}
