//! Avro's binary encoding, read with the schema that it was written with.
//!
//! Fields are found by name in that schema, so no reader's schema is needed as it evolves.

mod schema;

use std::sync::LazyLock;

pub use schema::AvroSchema;

use super::arrays::{Array, Element};
use super::binary::Cursor;
use super::formatting::{push_display, push_hex, push_uuid};
use super::selection::{Node, ROOT, Selection, UNWANTED};
use super::values::{Cell, Values};
use super::{MAX_DEPTH, Reason};
use schema::{Meaning, Type, TypeId};

/// Reads a datum that takes up all of `bytes`.
pub fn read(
    schema: &AvroSchema,
    bytes: &[u8],
    selection: &Selection,
    values: &mut Values,
) -> Result<(), Reason> {
    let mut reader = Reader {
        types: &schema.types,
        cursor: Cursor(bytes),
        selection,
        values,
        steps_left: 65_536 + 8 * bytes.len(),
    };
    reader.value(schema.root, ROOT, 0)?;
    match reader.cursor.is_empty() {
        true => Ok(()),
        false => Err(Reason::Undecodable),
    }
}

/// The length of the datum at the start of `bytes`.
pub fn length(schema: &AvroSchema, bytes: &[u8]) -> Result<usize, Reason> {
    static NOTHING: LazyLock<Selection> = LazyLock::new(Selection::new);
    let mut reader = Reader {
        types: &schema.types,
        cursor: Cursor(bytes),
        selection: &NOTHING,
        values: &mut Values::new(NOTHING.node_count()),
        steps_left: 65_536 + 8 * bytes.len(),
    };
    reader.value(schema.root, UNWANTED, 0)?;
    Ok(bytes.len() - reader.cursor.0.len())
}

struct Reader<'a> {
    types: &'a [Type],
    cursor: Cursor<'a>,
    selection: &'a Selection,
    values: &'a mut Values,
    /// Nulls take no bytes, so a few bytes can claim an array of billions of them.
    steps_left: usize,
}

impl Reader<'_> {
    fn value(&mut self, id: TypeId, node: Node, depth: usize) -> Result<(), Reason> {
        self.steps_left = self.steps_left.checked_sub(1).ok_or(Reason::TooLarge)?;
        let (cursor, values) = (&mut self.cursor, &mut *self.values);
        match &self.types[id] {
            Type::Null => values.set(node, Cell::Null),
            Type::Boolean => match cursor.array()? {
                [byte @ (0 | 1)] => values.set_display(node, byte == 1),
                _ => return Err(Reason::Undecodable),
            },
            Type::Integer => values.set_signed(node, cursor.zigzag()?),
            Type::Date => {
                let days = cursor.zigzag()?;
                values.set_with(node, |out| push_date(out, days));
            }
            Type::Timestamp(units) => {
                values.set(node, Cell::Time(cursor.zigzag()?.div_euclid(*units)));
            }
            Type::LocalTimestamp(units) => {
                values.set(node, Cell::LocalTime(cursor.zigzag()?.div_euclid(*units)));
            }
            Type::Float => values.set_float(node, f32::from_le_bytes(cursor.array()?)),
            Type::Double => values.set_float(node, f64::from_le_bytes(cursor.array()?)),
            Type::String => values.set_utf8(node, sized(cursor, None)?)?,
            Type::Bytes(size, meaning) => set_bytes(values, node, sized(cursor, *size)?, *meaning),
            Type::Enum(symbols) => {
                let symbol = choose(cursor, symbols)?;
                values.set_with(node, |out| out.push_str(symbol));
            }
            Type::Union(branches) => {
                let branch = *choose(cursor, branches)?;
                self.value(branch, node, depth)?;
            }
            _ if depth >= MAX_DEPTH => return Err(Reason::TooDeep),
            Type::Array(item) => {
                let selection = self.selection;
                let array = selection.array(node);
                array.inspect(|array| array.begin(selection, values));
                self.items(node, |reader, index| {
                    let indexed = selection.element(node, index);
                    match array {
                        Some(array) => reader.element(array, *item, indexed, depth + 1),
                        None => reader.value(*item, indexed, depth + 1),
                    }
                })?;
            }
            Type::Record(_) | Type::Map(_) => self.object(id, node, depth)?,
        }
        Ok(())
    }

    #[inline]
    fn object(&mut self, id: TypeId, node: Node, depth: usize) -> Result<(), Reason> {
        self.values.set(node, Cell::Container);
        if let Some(array) = self.selection.array(node) {
            let start = self.cursor;
            array.begin(self.selection, self.values);
            self.element(array, id, UNWANTED, depth)?;
            if self.selection.members(node).is_empty() {
                return Ok(());
            }
            self.cursor = start;
        }
        match &self.types[id] {
            Type::Record(fields) => {
                (fields.iter()).try_for_each(|x| self.field(x, node, depth + 1))
            }
            Type::Map(item) => self.items(node, |reader, _| {
                let name = sized(&mut reader.cursor, None)?;
                reader.value(*item, reader.selection.member(node, name), depth + 1)
            }),
            _ => Err(Reason::Undecodable),
        }
    }

    #[inline(never)]
    fn element(
        &mut self,
        array: &Array,
        id: TypeId,
        indexed: Node,
        depth: usize,
    ) -> Result<(), Reason> {
        let (selection, start) = (self.selection, self.cursor);
        let mut element = AvroElement {
            reader: self,
            start,
            id,
            depth,
        };
        array.read(selection, indexed, &mut element)
    }

    /// Queries may know a renamed field by its old name and by its new one.
    #[inline]
    fn field(&mut self, field: &schema::Field, parent: Node, depth: usize) -> Result<(), Reason> {
        let (start, mut is_read) = (self.cursor, false);
        for name in &field.names {
            let node = self.selection.member(parent, name.as_bytes());
            if node != UNWANTED {
                self.cursor = start;
                self.value(field.kind, node, depth)?;
                is_read = true;
            }
        }
        if !is_read {
            self.value(field.kind, UNWANTED, depth)?;
        }
        Ok(())
    }

    fn items(
        &mut self,
        node: Node,
        mut read: impl FnMut(&mut Self, usize) -> Result<(), Reason>,
    ) -> Result<(), Reason> {
        self.values.set(node, Cell::Container);
        let mut index = 0;
        loop {
            let count = self.cursor.zigzag()?;
            match count {
                0 => return Ok(()),
                // The block's size in bytes follows a negative count.
                ..0 => drop(self.cursor.count()?),
                _ => {}
            }
            for _ in 0..count.unsigned_abs() {
                read(self, index)?;
                index += 1;
            }
        }
    }
}

struct AvroElement<'a, 'b> {
    reader: &'a mut Reader<'b>,
    start: Cursor<'b>,
    id: TypeId,
    depth: usize,
}

impl Element for AvroElement<'_, '_> {
    type Error = Reason;

    fn values(&mut self) -> (&mut Values, &str) {
        (self.reader.values, "")
    }

    fn read(&mut self, node: Node) -> Result<(), Reason> {
        self.reader.cursor = self.start;
        self.reader.value(self.id, node, self.depth)
    }

    /// Only the text that is wanted is checked, so this gets past text that isn't UTF-8.
    fn skip(&mut self, reason: Reason) -> Result<Reason, Reason> {
        self.read(UNWANTED).map(|()| reason)
    }
}

#[inline]
fn sized<'a>(cursor: &mut Cursor<'a>, size: Option<u64>) -> Result<&'a [u8], Reason> {
    let size = size.map_or_else(|| cursor.count(), Ok)?;
    cursor.take(size)
}

#[inline]
fn choose<'a, T>(cursor: &mut Cursor, choices: &'a [T]) -> Result<&'a T, Reason> {
    let index = usize::try_from(cursor.count()?).ok();
    index
        .and_then(|x| choices.get(x))
        .ok_or(Reason::Undecodable)
}

fn set_bytes(values: &mut Values, node: Node, bytes: &[u8], meaning: Meaning) {
    match (meaning, bytes.try_into()) {
        (Meaning::Uuid, Ok(uuid)) => values.set_with(node, |out| push_uuid(out, uuid)),
        (Meaning::Decimal(places), _) => {
            values.set_with(node, |out| push_decimal(out, bytes, places.into()));
        }
        _ => values.set_binary(node, bytes),
    }
}

/// From a big-endian two's complement integer.
pub fn push_decimal(out: &mut String, bytes: &[u8], places: usize) {
    let sign = -i128::from(bytes.first().is_some_and(|&byte| byte >= 0x80));
    let extend = |number: i128, &byte: &u8| Some(number.checked_mul(256)? | i128::from(byte));
    let Some(number) = bytes.iter().try_fold(sign, extend) else {
        out.push_str("0x");
        return push_hex(out, bytes);
    };
    let (minus, size) = (if number < 0 { "-" } else { "" }, number.unsigned_abs());
    push_display(
        out,
        format_args!("{minus}{size:0width$}", width = places + 1),
    );
    if places > 0 {
        out.insert(out.len() - places, '.');
    }
}

pub fn push_date(out: &mut String, days: i64) {
    let span = jiff::Span::new().try_days(days);
    match span.and_then(|span| jiff::civil::date(1970, 1, 1).checked_add(span)) {
        Ok(date) => push_display(out, date),
        Err(_) => push_display(out, days),
    }
}
