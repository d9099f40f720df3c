//! The ends of JSON's strings and numbers.

use crate::decode::Reason;
use crate::decode::simd::{self, Lanes};
use crate::decode::text::SUBSTITUTE;

/// Where the text stops being JSON.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    pub at: usize,
    pub reason: Reason,
}

impl Fault {
    #[cold]
    pub fn at(bytes: &[u8], at: usize) -> Self {
        // A cut may fall within a character, whose bytes have then been substituted.
        let rest = bytes.get(at..).unwrap_or_default();
        let is_cut = rest.len() < 4 && rest.iter().all(|&byte| char::from(byte) == SUBSTITUTE);
        let reason = if is_cut || matches!(rest.first(), Some(b'\n' | b'\r')) {
            Reason::Truncated
        } else {
            Reason::Undecodable
        };
        Self { at, reason }
    }
}

#[inline(always)]
pub fn skip_space(bytes: &[u8], mut at: usize) -> usize {
    while let Some(b' ' | b'\n' | b'\r' | b'\t') = bytes.get(at) {
        at += 1;
    }
    at
}

/// The first quote, backslash or control character.
#[inline(always)]
pub fn plain_text_end(bytes: &[u8], at: usize) -> usize {
    simd::find(bytes, at, |lanes: Lanes| {
        lanes.equal(b'"') | lanes.equal(b'\\') | lanes.between(0, 0x1f)
    })
}

#[inline(always)]
pub fn digits_end(bytes: &[u8], at: usize) -> usize {
    simd::find(bytes, at, |lanes: Lanes| lanes.between(b'0', b'9') ^ 0xffff)
}

/// The closing quote of the string whose content begins at `at`, and whether it has escapes.
#[inline(always)]
pub fn string_end(bytes: &[u8], mut at: usize) -> Result<(usize, bool), Fault> {
    let mut has_escapes = false;
    loop {
        at = plain_text_end(bytes, at);
        match bytes.get(at) {
            Some(b'"') => return Ok((at, has_escapes)),
            Some(b'\\') => at = escape_end(bytes, at + 1)?,
            _ => return Err(Fault::at(bytes, at)),
        }
        has_escapes = true;
    }
}

fn escape_end(bytes: &[u8], at: usize) -> Result<usize, Fault> {
    match bytes.get(at) {
        Some(b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => Ok(at + 1),
        Some(b'u') => {
            let is_bad = |&at: &usize| !bytes.get(at).is_some_and(u8::is_ascii_hexdigit);
            match (at + 1..at + 5).find(is_bad) {
                Some(bad) => Err(Fault::at(bytes, bad)),
                None => Ok(at + 5),
            }
        }
        _ => Err(Fault::at(bytes, at)),
    }
}

#[inline]
pub fn number_end(bytes: &[u8], mut at: usize) -> Result<usize, Fault> {
    let some_digits = |at| match digits_end(bytes, at) {
        end if end > at => Ok(end),
        _ => Err(Fault::at(bytes, at)),
    };
    at += usize::from(bytes.get(at) == Some(&b'-'));
    at = match bytes.get(at) {
        Some(b'0') => at + 1,
        _ => some_digits(at)?,
    };
    if bytes.get(at) == Some(&b'.') {
        at = some_digits(at + 1)?;
    }
    if let Some(b'e' | b'E') = bytes.get(at) {
        let has_sign = matches!(bytes.get(at + 1), Some(b'+' | b'-'));
        at = some_digits(at + 1 + usize::from(has_sign))?;
    }
    Ok(at)
}

#[inline(always)]
pub fn word_end(bytes: &[u8], at: usize, word: &[u8]) -> Result<usize, Fault> {
    if bytes[at..].starts_with(word) {
        return Ok(at + word.len());
    }
    let same = bytes[at..].iter().zip(word).take_while(|(a, b)| a == b);
    Err(Fault::at(bytes, at + same.count()))
}

/// Appends the meaning of content that [`string_end`] has passed. Half a surrogate pair, which
/// JavaScript leaves when it shortens a string, becomes U+FFFD.
pub fn unescape(mut content: &str, out: &mut String) {
    loop {
        let (plain, rest) = content.split_at(plain_text_end(content.as_bytes(), 0));
        out.push_str(plain);
        content = rest;
        let Some(escape) = rest.strip_prefix('\\') else {
            return;
        };
        if escape.starts_with('u') {
            let units = std::iter::from_fn(|| {
                let (hex, rest) = content.strip_prefix("\\u")?.split_at(4);
                content = rest;
                u16::from_str_radix(hex, 16).ok()
            });
            let characters = char::decode_utf16(units);
            out.extend(characters.map(|x| x.unwrap_or(char::REPLACEMENT_CHARACTER)));
        } else {
            out.push(match escape.as_bytes()[0] {
                b'b' => '\x08',
                b'f' => '\x0c',
                b'n' => '\n',
                b'r' => '\r',
                b't' => '\t',
                itself => itself.into(),
            });
            content = &escape[1..];
        }
    }
}
