//! MessagePack: one map, several in a row, or arrays of them.

use rmp::Marker;
use serde_json::Value;

use super::arrays::{Array, Element};
use super::binary::{Cursor, milliseconds};
use super::record::Sink;
use super::selection::{Node, ROOT, Selection, UNWANTED};
use super::values::{Cell, Values};
use super::{MAX_DEPTH, Reason, names};

const TIMESTAMP_TYPE: u8 = 0xff;
/// Fluentd's EventTime: seconds and nanoseconds, in four bytes each.
const EVENT_TIME_TYPE: u8 = 0;

enum Token<'a> {
    Nil,
    Boolean(bool),
    Unsigned(u64),
    Signed(i64),
    Single(f32),
    Double(f64),
    Text(&'a [u8]),
    Binary(&'a [u8]),
    Extension(u8, &'a [u8]),
    Array(u64),
    Map(u64),
}

pub fn decode(bytes: &[u8], sink: &mut Sink) {
    if let Err(reason) = records(&mut Cursor(bytes), sink) {
        sink.reject(0, reason);
    }
}

fn records(cursor: &mut Cursor, sink: &mut Sink) -> Result<(), Reason> {
    let is_positional = sink.selection().is_positional();
    while !cursor.is_empty() {
        let mut inside = *cursor;
        let count = match token(&mut inside)? {
            Token::Array(count) if !is_positional => {
                *cursor = inside;
                count
            }
            _ => 1,
        };
        for _ in 0..count {
            if !starts_container(*cursor) {
                return Err(token(cursor).err().unwrap_or(Reason::Undecodable));
            }
            let (selection, values) = sink.begin();
            value(cursor, selection, values, ROOT, 0)?;
            // A wrong length somewhere would leave bytes over.
            if !cursor.is_empty() && !starts_container(*cursor) {
                return Err(Reason::Undecodable);
            }
            sink.accept(0, "");
        }
    }
    Ok(())
}

/// The length of the map or array at the start of `bytes`.
pub fn length(bytes: &[u8]) -> Result<usize, Reason> {
    let (mut cursor, mut unread) = (Cursor(bytes), 1_u64);
    if !starts_container(cursor) {
        return Err(token(&mut cursor).err().unwrap_or(Reason::Undecodable));
    }
    while unread > 0 {
        unread = (unread - 1).saturating_add(match token(&mut cursor)? {
            Token::Array(count) => count,
            Token::Map(count) => 2 * count,
            _ => 0,
        });
    }
    Ok(bytes.len() - cursor.0.len())
}

fn starts_container(mut cursor: Cursor) -> bool {
    matches!(token(&mut cursor), Ok(Token::Map(_) | Token::Array(_)))
}

fn value(
    cursor: &mut Cursor,
    selection: &Selection,
    values: &mut Values,
    node: Node,
    depth: usize,
) -> Result<(), Reason> {
    let start = *cursor;
    match token(cursor)? {
        Token::Array(_) | Token::Map(_) if depth >= MAX_DEPTH => return Err(Reason::TooDeep),
        Token::Array(count) => {
            values.set(node, Cell::Container);
            let array = selection.array(node);
            array.inspect(|array| array.begin(selection, values));
            for index in 0..count {
                let child = selection.element(node, index as usize);
                match array {
                    Some(array) => {
                        *cursor = element(array, *cursor, selection, values, child, depth + 1)?
                    }
                    None => value(cursor, selection, values, child, depth + 1)?,
                }
            }
        }
        Token::Map(count) => {
            values.set(node, Cell::Container);
            if let Some(array) = selection.array(node) {
                array.begin(selection, values);
                let end = element(array, start, selection, values, UNWANTED, depth)?;
                if selection.members(node).is_empty() {
                    *cursor = end;
                    return Ok(());
                }
            }
            for _ in 0..count {
                let child = with_name(cursor, |name| selection.member(node, name))?;
                value(cursor, selection, values, child, depth + 1)?;
            }
        }
        _ if node == UNWANTED => {}
        Token::Nil => values.set(node, Cell::Null),
        Token::Boolean(truth) => values.set_display(node, truth),
        Token::Unsigned(number) => values.set(node, Cell::Unsigned(number)),
        Token::Signed(number) => values.set_signed(node, number),
        Token::Single(float) => values.set_float(node, float),
        Token::Double(float) => values.set_float(node, float),
        // Before MessagePack had a binary type, this one held bytes too.
        Token::Text(bytes) => {
            (values.set_utf8(node, bytes)).unwrap_or_else(|_| values.set_binary(node, bytes))
        }
        Token::Extension(TIMESTAMP_TYPE, bytes) => values.set(node, Cell::Time(timestamp(bytes)?)),
        Token::Extension(EVENT_TIME_TYPE, bytes) if bytes.len() == 8 => {
            let both = unsigned::<8>(&mut Cursor(bytes))?;
            let time = milliseconds((both >> 32).cast_signed(), (both as u32).into());
            values.set(node, Cell::Time(time));
        }
        Token::Binary(bytes) | Token::Extension(_, bytes) => values.set_binary(node, bytes),
    }
    Ok(())
}

/// Returns what follows the element.
#[inline(never)]
fn element<'a>(
    array: &Array,
    start: Cursor<'a>,
    selection: &Selection,
    values: &mut Values,
    indexed: Node,
    depth: usize,
) -> Result<Cursor<'a>, Reason> {
    let mut element = PackedElement {
        start,
        end: start,
        selection,
        values,
        depth,
    };
    array.read(selection, indexed, &mut element)?;
    Ok(element.end)
}

struct PackedElement<'a, 'b> {
    start: Cursor<'a>,
    end: Cursor<'a>,
    selection: &'b Selection,
    values: &'b mut Values,
    depth: usize,
}

impl Element for PackedElement<'_, '_> {
    type Error = Reason;

    fn values(&mut self) -> (&mut Values, &str) {
        (self.values, "")
    }

    fn read(&mut self, node: Node) -> Result<(), Reason> {
        self.end = self.start;
        value(&mut self.end, self.selection, self.values, node, self.depth)
    }

    fn skip(&mut self, reason: Reason) -> Result<Reason, Reason> {
        self.end = self.start;
        self.end.take(length(self.start.0)? as u64).map(|_| reason)
    }
}

/// Reads a map's key. Numbers are named by their digits.
#[inline]
fn with_name<T>(cursor: &mut Cursor, use_name: impl FnOnce(&[u8]) -> T) -> Result<T, Reason> {
    let mut digits = itoa::Buffer::new();
    Ok(use_name(match token(cursor)? {
        Token::Text(name) | Token::Binary(name) => name,
        Token::Unsigned(number) => digits.format(number).as_bytes(),
        Token::Signed(number) => digits.format(number).as_bytes(),
        Token::Array(_) | Token::Map(_) => return Err(Reason::Undecodable),
        _ => b"",
    }))
}

fn timestamp(bytes: &[u8]) -> Result<i64, Reason> {
    let mut cursor = Cursor(bytes);
    let (nanoseconds, seconds) = match bytes.len() {
        4 => (0, unsigned::<4>(&mut cursor)?),
        8 => unsigned::<8>(&mut cursor).map(|both| (both >> 34, both & ((1 << 34) - 1)))?,
        12 => (unsigned::<4>(&mut cursor)?, unsigned::<8>(&mut cursor)?),
        _ => return Err(Reason::Undecodable),
    };
    Ok(milliseconds(
        seconds.cast_signed(),
        nanoseconds.cast_signed(),
    ))
}

#[inline]
fn unsigned<const N: usize>(cursor: &mut Cursor) -> Result<u64, Reason> {
    let bytes = cursor.array::<N>()?.into_iter();
    Ok(bytes.fold(0, |number, byte| number << 8 | u64::from(byte)))
}

#[inline]
fn sized<'a, const N: usize>(cursor: &mut Cursor<'a>) -> Result<&'a [u8], Reason> {
    let length = unsigned::<N>(cursor)?;
    cursor.take(length)
}

fn extension<'a>(length: u64, cursor: &mut Cursor<'a>) -> Result<Token<'a>, Reason> {
    let [kind] = cursor.array()?;
    Ok(Token::Extension(kind, cursor.take(length)?))
}

#[inline(always)]
fn token<'a>(cursor: &mut Cursor<'a>) -> Result<Token<'a>, Reason> {
    let [marker] = cursor.array()?;
    Ok(match Marker::from_u8(marker) {
        Marker::Null => Token::Nil,
        Marker::False => Token::Boolean(false),
        Marker::True => Token::Boolean(true),
        Marker::FixPos(number) => Token::Unsigned(number.into()),
        Marker::U8 => Token::Unsigned(unsigned::<1>(cursor)?),
        Marker::U16 => Token::Unsigned(unsigned::<2>(cursor)?),
        Marker::U32 => Token::Unsigned(unsigned::<4>(cursor)?),
        Marker::U64 => Token::Unsigned(unsigned::<8>(cursor)?),
        Marker::FixNeg(number) => Token::Signed(number.into()),
        Marker::I8 => Token::Signed(i8::from_be_bytes(cursor.array()?).into()),
        Marker::I16 => Token::Signed(i16::from_be_bytes(cursor.array()?).into()),
        Marker::I32 => Token::Signed(i32::from_be_bytes(cursor.array()?).into()),
        Marker::I64 => Token::Signed(i64::from_be_bytes(cursor.array()?)),
        Marker::F32 => Token::Single(f32::from_be_bytes(cursor.array()?)),
        Marker::F64 => Token::Double(f64::from_be_bytes(cursor.array()?)),
        Marker::FixStr(length) => Token::Text(cursor.take(length.into())?),
        Marker::Str8 => Token::Text(sized::<1>(cursor)?),
        Marker::Str16 => Token::Text(sized::<2>(cursor)?),
        Marker::Str32 => Token::Text(sized::<4>(cursor)?),
        Marker::Bin8 => Token::Binary(sized::<1>(cursor)?),
        Marker::Bin16 => Token::Binary(sized::<2>(cursor)?),
        Marker::Bin32 => Token::Binary(sized::<4>(cursor)?),
        Marker::FixArray(count) => Token::Array(count.into()),
        Marker::Array16 => Token::Array(unsigned::<2>(cursor)?),
        Marker::Array32 => Token::Array(unsigned::<4>(cursor)?),
        Marker::FixMap(count) => Token::Map(count.into()),
        Marker::Map16 => Token::Map(unsigned::<2>(cursor)?),
        Marker::Map32 => Token::Map(unsigned::<4>(cursor)?),
        Marker::FixExt1 => extension(1, cursor)?,
        Marker::FixExt2 => extension(2, cursor)?,
        Marker::FixExt4 => extension(4, cursor)?,
        Marker::FixExt8 => extension(8, cursor)?,
        Marker::FixExt16 => extension(16, cursor)?,
        Marker::Ext8 => extension(unsigned::<1>(cursor)?, cursor)?,
        Marker::Ext16 => extension(unsigned::<2>(cursor)?, cursor)?,
        Marker::Ext32 => extension(unsigned::<4>(cursor)?, cursor)?,
        Marker::Reserved => return Err(Reason::Undecodable),
    })
}

/// The paths in the first record, as far as it can be read.
pub fn field_names(bytes: &[u8]) -> Vec<String> {
    let (mut cursor, mut inside) = (Cursor(bytes), Cursor(bytes));
    if matches!(token(&mut inside), Ok(Token::Array(_))) && starts_container(inside) {
        cursor = inside;
    }
    match starts_container(cursor) {
        true => names::of(&outline(&mut cursor, 0)),
        false => Vec::new(),
    }
}

/// A value as JSON, with null for all that has no bearing on the names of its fields.
fn outline(cursor: &mut Cursor, depth: usize) -> Value {
    let lossy = |text: &[u8]| String::from_utf8_lossy(text).into_owned();
    match token(cursor) {
        Ok(Token::Array(count)) if depth < MAX_DEPTH => {
            let element = |_| (!cursor.is_empty()).then(|| outline(cursor, depth + 1));
            let mut elements = (0..count).map_while(element);
            let seen = elements.by_ref().take(names::ELEMENTS_SEEN).collect();
            elements.for_each(drop);
            Value::Array(seen)
        }
        Ok(Token::Map(count)) if depth < MAX_DEPTH => {
            let member = |_| Some((with_name(cursor, lossy).ok()?, outline(cursor, depth + 1)));
            Value::Object((0..count).map_while(member).collect())
        }
        Ok(Token::Text(text)) => lossy(text).into(),
        Ok(Token::Unsigned(number)) => number.into(),
        Ok(Token::Array(_) | Token::Map(_)) | Err(_) => {
            cursor.0 = &[];
            Value::Null
        }
        Ok(_) => Value::Null,
    }
}
