//! `google.protobuf.Struct` and its parts, read as the JSON that they stand for.

use super::wire::{self, Wire, for_each_field};
use crate::decode::Reason;
use crate::decode::arrays::Element;
use crate::decode::selection::{Node, Selection, UNWANTED};
use crate::decode::values::{Cell, Values};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dynamic {
    Struct,
    Value,
    List,
}

impl Dynamic {
    pub fn named(name: &str) -> Option<Self> {
        match name.strip_prefix("google.protobuf.")? {
            "Struct" => Some(Self::Struct),
            "Value" => Some(Self::Value),
            "ListValue" => Some(Self::List),
            _ => None,
        }
    }

    /// It goes no deeper than the selection does.
    pub fn read(
        self,
        message: &[u8],
        node: Node,
        selection: &Selection,
        values: &mut Values,
    ) -> Result<(), Reason> {
        match self {
            _ if node == UNWANTED => Ok(()),
            Self::Struct => read_struct(message, node, selection, values),
            Self::List => read_list(message, node, selection, values),
            Self::Value => for_each_field(message, |number, wire| {
                match (number, wire) {
                    (1, Wire::Varint(_)) => values.set(node, Cell::Null),
                    (2, Wire::Fixed64(bits)) => values.set_float(node, f64::from_bits(bits)),
                    (3, Wire::Bytes(text)) => values.set_utf8(node, text)?,
                    (4, Wire::Varint(truth)) => values.set_display(node, truth != 0),
                    (5, Wire::Bytes(inner)) => Self::Struct.read(inner, node, selection, values)?,
                    (6, Wire::Bytes(inner)) => Self::List.read(inner, node, selection, values)?,
                    _ => return Err(Reason::Undecodable),
                }
                Ok(())
            }),
        }
    }
}

fn read_struct(
    message: &[u8],
    node: Node,
    selection: &Selection,
    values: &mut Values,
) -> Result<(), Reason> {
    values.set(node, Cell::Container);
    if let Some(array) = selection.array(node) {
        array.begin(selection, values);
        let mut element = DynamicElement(Dynamic::Struct, message, selection, values);
        array.read(selection, UNWANTED, &mut element)?;
    }
    for_each_entry(message, |entry| {
        let part = |number| match wire::field(entry, number)? {
            Some(Wire::Bytes(bytes)) => Ok(bytes),
            None => Ok(&[][..]),
            Some(_) => Err(Reason::Undecodable),
        };
        let member = selection.member(node, part(1)?);
        Dynamic::Value.read(part(2)?, member, selection, values)
    })
}

fn read_list(
    message: &[u8],
    node: Node,
    selection: &Selection,
    values: &mut Values,
) -> Result<(), Reason> {
    values.set(node, Cell::Container);
    let array = selection.array(node);
    array.inspect(|array| array.begin(selection, values));
    let mut count = 0;
    for_each_entry(message, |value| {
        let indexed = selection.element(node, count);
        count += 1;
        let mut element = DynamicElement(Dynamic::Value, value, selection, values);
        match array {
            Some(array) => array.read(selection, indexed, &mut element),
            None => element.read(indexed),
        }
    })
}

/// Both a struct and a list are one repeated field of messages.
fn for_each_entry<'a>(
    message: &'a [u8],
    mut each: impl FnMut(&'a [u8]) -> Result<(), Reason>,
) -> Result<(), Reason> {
    for_each_field(message, |number, wire| match (number, wire) {
        (1, Wire::Bytes(entry)) => each(entry),
        _ => Err(Reason::Undecodable),
    })
}

struct DynamicElement<'a>(Dynamic, &'a [u8], &'a Selection, &'a mut Values);

impl Element for DynamicElement<'_> {
    type Error = Reason;

    fn values(&mut self) -> (&mut Values, &str) {
        (self.3, "")
    }

    fn read(&mut self, node: Node) -> Result<(), Reason> {
        let Self(kind, message, selection, values) = self;
        kind.read(message, node, selection, values)
    }

    fn skip(&mut self, reason: Reason) -> Result<Reason, Reason> {
        Ok(reason)
    }
}
