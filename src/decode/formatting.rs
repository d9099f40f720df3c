//! Writes binary values as the text that they have as keys.

use std::fmt::{Display, Write};
use std::net::Ipv4Addr;

/// The bytes as text, if they are UTF-8 without control characters.
pub fn printable(bytes: &[u8]) -> Option<&str> {
    let text = str::from_utf8(bytes).ok()?;
    (!bytes.iter().any(u8::is_ascii_control)).then_some(text)
}

pub fn push_display(out: &mut String, value: impl Display) {
    // Writing to a String can't fail.
    let _ = write!(out, "{value}");
}

pub fn push_hex(out: &mut String, bytes: &[u8]) {
    for byte in bytes {
        for nibble in [byte >> 4, byte & 15] {
            out.push(b"0123456789abcdef"[usize::from(nibble)].into());
        }
    }
}

/// Several times faster than `Display`, having no branch on the number of digits.
pub fn push_ipv4(out: &mut String, address: Ipv4Addr) {
    let (mut text, mut length) = ([0; 16], 0);
    for octet in address.octets() {
        let dotted = [
            b'0' + octet / 100,
            b'0' + octet / 10 % 10,
            b'0' + octet % 10,
            b'.',
        ];
        let zeros = usize::from(octet < 100) + usize::from(octet < 10);
        let shortened = u32::from_le_bytes(dotted) >> (8 * zeros);
        text[length..length + 4].copy_from_slice(&shortened.to_le_bytes());
        length += 4 - zeros;
    }
    let end = out.len() + length - 1;
    out.push_str(str::from_utf8(&text).unwrap_or_default());
    out.truncate(end);
}

pub fn push_uuid(out: &mut String, bytes: &[u8; 16]) {
    for group in [0..4, 4..6, 6..8, 8..10, 10..16] {
        push_hex(out, &bytes[group]);
        out.push('-');
    }
    out.pop();
}
