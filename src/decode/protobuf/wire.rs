//! Protobuf's wire format.

use crate::decode::binary::Cursor;
use crate::decode::{MAX_DEPTH, Reason};

#[derive(Clone, Copy)]
pub enum Wire<'a> {
    Varint(u64),
    Fixed64(u64),
    Fixed32(u32),
    Bytes(&'a [u8]),
    Group,
}

/// Calls `each` with the number and the value of every field of a message.
#[inline(always)]
pub fn for_each_field<'a>(
    message: &'a [u8],
    mut each: impl FnMut(u64, Wire<'a>) -> Result<(), Reason>,
) -> Result<(), Reason> {
    let mut cursor = Cursor(message);
    while !cursor.is_empty() {
        let tag = cursor.varint()?;
        each(tag >> 3, value(&mut cursor, tag, 0)?)?;
    }
    Ok(())
}

/// The last value of a field.
pub fn field(message: &[u8], wanted: u64) -> Result<Option<Wire<'_>>, Reason> {
    let mut found = None;
    for_each_field(message, |number, wire| {
        if number == wanted {
            found = Some(wire);
        }
        Ok(())
    })?;
    Ok(found)
}

/// Of an integer field that proto3 leaves out when it is zero.
pub fn varint_field(message: &[u8], wanted: u64) -> Result<u64, Reason> {
    match field(message, wanted)? {
        None => Ok(0),
        Some(Wire::Varint(number)) => Ok(number),
        Some(_) => Err(Reason::Undecodable),
    }
}

#[inline(always)]
fn value<'a>(cursor: &mut Cursor<'a>, tag: u64, depth: usize) -> Result<Wire<'a>, Reason> {
    Ok(match tag & 7 {
        _ if tag < 8 => return Err(Reason::Undecodable),
        0 => Wire::Varint(cursor.varint()?),
        2 => {
            let length = cursor.varint()?;
            Wire::Bytes(cursor.take(length)?)
        }
        1 => Wire::Fixed64(u64::from_le_bytes(cursor.array()?)),
        5 => Wire::Fixed32(u32::from_le_bytes(cursor.array()?)),
        3 => {
            *cursor = after_group(*cursor, tag + 1, depth + 1)?;
            Wire::Group
        }
        _ => return Err(Reason::Undecodable),
    })
}

#[cold]
fn after_group(mut cursor: Cursor, end_tag: u64, depth: usize) -> Result<Cursor, Reason> {
    if depth >= MAX_DEPTH {
        return Err(Reason::TooDeep);
    }
    loop {
        match cursor.varint()? {
            tag if tag == end_tag => return Ok(cursor),
            tag => value(&mut cursor, tag, depth)?,
        };
    }
}
