//! Protobuf, read by a plan that is made once for a message type and the selected fields.

mod dynamic;
pub mod editions;
mod prefixed;
mod schema;
mod wire;

use std::net::IpAddr;

pub use prefixed::Detector;
pub use schema::{Field, Kind, MessageId, MessageType, Presence, ProtoSchema};

use super::Reason;
use super::arrays::Element;
use super::binary::{Cursor, milliseconds, unzigzag};
use super::formatting::push_display;
use super::selection::{Node, Selection, UNWANTED};
use super::values::{Cell, Values};
use wire::{Wire, for_each_field};

#[derive(Default)]
pub struct Plan {
    /// Has bit `number % 128` for each of `singles`, to skip other fields quickly.
    sieve: u128,
    singles: Vec<Single>,
    /// Each of these takes a pass of its own.
    others: Vec<(u64, Node, Other)>,
}

struct Single {
    number: u64,
    target: Target,
    is_implicit: bool,
}

enum Other {
    Repeated(Kind, Vec<Target>),
    Map(Kind, Vec<(String, Target)>),
    PrefixOf(u64),
}

/// Where a value goes.
struct Target {
    node: Node,
    kind: Kind,
    /// For a message.
    inside: Plan,
    /// For a single message where an array is wanted: the targets of its one element.
    as_element: Vec<Target>,
}

impl Plan {
    pub fn new(schema: &ProtoSchema, message: MessageId, selection: &Selection, at: Node) -> Self {
        let target = |kind: &Kind, node| Target::new(schema, kind, selection, node);
        let mut plan = Self::default();
        for field in &schema.messages[message].fields {
            let node = selection.member(at, field.name.as_bytes());
            let other = match (schema.map_values(field), &field.kind) {
                _ if node == UNWANTED => continue,
                (Some(values), &Kind::Message(entry)) => {
                    let members = selection.members(node).iter();
                    let targets = members.map(|(name, node)| (name.clone(), target(values, *node)));
                    let keys = schema.messages[entry].fields[0].kind.clone();
                    Other::Map(keys, targets.collect())
                }
                (_, kind) if field.presence == Presence::Repeated => {
                    let indexed = selection.elements(node).iter().map(|(_, node)| *node);
                    let others = selection.array(node).into_iter().flat_map(|x| x.targets());
                    let targets = indexed.chain(others).map(|node| target(kind, node));
                    Other::Repeated(kind.clone(), targets.collect())
                }
                (_, &Kind::PrefixOf(address)) => Other::PrefixOf(address),
                (_, kind) => {
                    plan.sieve |= 1 << (field.number % 128);
                    plan.singles.push(Single {
                        number: field.number,
                        target: target(kind, node),
                        is_implicit: field.presence == Presence::Implicit,
                    });
                    continue;
                }
            };
            plan.others.push((field.number, node, other));
        }
        plan
    }

    pub fn read(
        &self,
        message: &[u8],
        selection: &Selection,
        values: &mut Values,
    ) -> Result<(), Reason> {
        for_each_field(message, |number, wire| {
            if self.sieve >> (number % 128) & 1 == 1
                && let Some(single) = self.singles.iter().find(|x| x.number == number)
            {
                single.target.store(wire, selection, values)?;
            }
            Ok(())
        })?;
        for single in &self.singles {
            let target = &single.target;
            if single.is_implicit && values.get(target.node) == Cell::Absent {
                target.store(zero(&target.kind), selection, values)?;
            }
        }
        for (number, node, other) in &self.others {
            match other {
                Other::Repeated(kind, targets) => {
                    read_repeated(message, *number, *node, kind, targets, selection, values)?;
                }
                Other::Map(keys, targets) => {
                    read_map(message, *number, *node, keys, targets, selection, values)?;
                }
                Other::PrefixOf(address) => read_prefix(message, *number, *node, *address, values)?,
            }
        }
        Ok(())
    }
}

impl Target {
    fn new(schema: &ProtoSchema, kind: &Kind, selection: &Selection, node: Node) -> Self {
        let array = selection
            .array(node)
            .filter(|_| matches!(kind, Kind::Message(_)));
        let elements = array.into_iter().flat_map(|array| array.targets());
        Self {
            node,
            kind: kind.clone(),
            inside: match *kind {
                Kind::Message(id) | Kind::Dynamic(_, Some(id)) => {
                    Plan::new(schema, id, selection, node)
                }
                _ => Plan::default(),
            },
            as_element: (elements.map(|node| Self::new(schema, kind, selection, node))).collect(),
        }
    }

    fn store(&self, wire: Wire, selection: &Selection, values: &mut Values) -> Result<(), Reason> {
        match (&self.kind, wire) {
            (Kind::Message(_), Wire::Bytes(message)) => {
                values.set(self.node, Cell::Container);
                if let Some(array) = selection.array(self.node) {
                    array.begin(selection, values);
                    let mut element = WireElement(wire, &self.as_element, selection, values);
                    array.read(selection, UNWANTED, &mut element)?;
                }
                self.inside.read(message, selection, values)
            }
            (Kind::Dynamic(dynamic, _), Wire::Bytes(message)) => {
                self.inside.read(message, selection, values)?;
                dynamic.read(message, self.node, selection, values)
            }
            (kind, _) => store(kind, wire, self.node, values),
        }
    }
}

/// An element, with a target for each node that it may be read into.
struct WireElement<'a>(Wire<'a>, &'a [Target], &'a Selection, &'a mut Values);

impl Element for WireElement<'_> {
    type Error = Reason;

    fn values(&mut self) -> (&mut Values, &str) {
        (self.3, "")
    }

    fn read(&mut self, node: Node) -> Result<(), Reason> {
        let Self(wire, targets, selection, values) = self;
        let target = targets.iter().find(|target| target.node == node);
        target.map_or(Ok(()), |target| target.store(*wire, selection, values))
    }

    fn skip(&mut self, reason: Reason) -> Result<Reason, Reason> {
        Ok(reason)
    }
}

fn store(kind: &Kind, wire: Wire, node: Node, values: &mut Values) -> Result<(), Reason> {
    match (kind, wire) {
        (Kind::Unsigned | Kind::Unknown, Wire::Varint(number))
        | (Kind::Fixed64 { is_signed: false }, Wire::Fixed64(number)) => {
            values.set(node, Cell::Unsigned(number));
        }
        (Kind::Signed, Wire::Varint(bits)) | (Kind::Fixed64 { .. }, Wire::Fixed64(bits)) => {
            values.set_signed(node, bits.cast_signed());
        }
        (Kind::Zigzag, Wire::Varint(bits)) => values.set_signed(node, unzigzag(bits)),
        (Kind::Boolean, Wire::Varint(bits)) => values.set_display(node, bits != 0),
        (Kind::Enum(names), Wire::Varint(bits)) => match names.get(&(bits as i32)) {
            Some(name) => values.set_with(node, |out| out.push_str(name)),
            None => values.set_signed(node, (bits as i32).into()),
        },
        (Kind::Spelled(spell), Wire::Varint(bits)) => values.set_with(node, |out| spell(bits, out)),
        (Kind::Fixed32 { is_signed }, Wire::Fixed32(bits)) => match is_signed {
            true => values.set_signed(node, bits.cast_signed().into()),
            false => values.set(node, Cell::Unsigned(bits.into())),
        },
        (Kind::Double, Wire::Fixed64(bits)) => values.set_float(node, f64::from_bits(bits)),
        (Kind::Float, Wire::Fixed32(bits)) => values.set_float(node, f32::from_bits(bits)),
        (Kind::String, Wire::Bytes(bytes)) => values.set_utf8(node, bytes)?,
        (Kind::Bytes, Wire::Bytes(bytes)) => values.set_binary(node, bytes),
        (Kind::Timestamp, Wire::Bytes(message)) => {
            let part = |number| wire::varint_field(message, number).map(u64::cast_signed);
            values.set(node, Cell::Time(milliseconds(part(1)?, part(2)?)));
        }
        (Kind::Wrapper(kind), Wire::Bytes(message)) => {
            let wire = wire::field(message, 1)?.unwrap_or(zero(kind));
            store(kind, wire, node, values)?;
        }
        (Kind::Unknown, _) => values.set(node, Cell::Container),
        _ => return Err(Reason::Undecodable),
    }
    Ok(())
}

/// What a writer leaves out. It also tells the type on the wire.
fn zero(kind: &Kind) -> Wire<'static> {
    match kind {
        Kind::Unsigned | Kind::Signed | Kind::Zigzag | Kind::Boolean => Wire::Varint(0),
        Kind::Enum(_) | Kind::Spelled(_) | Kind::PrefixOf(_) => Wire::Varint(0),
        Kind::Fixed64 { .. } | Kind::Double => Wire::Fixed64(0),
        Kind::Fixed32 { .. } | Kind::Float => Wire::Fixed32(0),
        Kind::String | Kind::Bytes | Kind::Message(_) | Kind::Dynamic(..) => Wire::Bytes(b""),
        Kind::Timestamp | Kind::Wrapper(_) | Kind::Unknown => Wire::Bytes(b""),
    }
}

fn read_repeated(
    message: &[u8],
    wanted: u64,
    node: Node,
    kind: &Kind,
    targets: &[Target],
    selection: &Selection,
    values: &mut Values,
) -> Result<(), Reason> {
    let (mut count, array) = (0, selection.array(node));
    array.inspect(|array| array.begin(selection, values));
    let mut element = |wire: Wire| {
        values.set(node, Cell::Container);
        let indexed = selection.element(node, count);
        count += 1;
        let mut element = WireElement(wire, targets, selection, values);
        match array {
            Some(array) => array.read(selection, indexed, &mut element),
            None => element.read(indexed),
        }
    };
    for_each_field(message, |number, wire| match (wire, zero(kind)) {
        _ if number != wanted => Ok(()),
        (Wire::Bytes(packed), like @ (Wire::Varint(_) | Wire::Fixed64(_) | Wire::Fixed32(_))) => {
            let mut cursor = Cursor(packed);
            while !cursor.is_empty() {
                element(match like {
                    Wire::Fixed64(_) => Wire::Fixed64(u64::from_le_bytes(cursor.array()?)),
                    Wire::Fixed32(_) => Wire::Fixed32(u32::from_le_bytes(cursor.array()?)),
                    _ => Wire::Varint(cursor.varint()?),
                })?;
            }
            Ok(())
        }
        _ => element(wire),
    })
}

fn read_map(
    message: &[u8],
    wanted: u64,
    node: Node,
    keys: &Kind,
    targets: &[(String, Target)],
    selection: &Selection,
    values: &mut Values,
) -> Result<(), Reason> {
    for_each_field(message, |number, wire| {
        let entry = match wire {
            _ if number != wanted => return Ok(()),
            Wire::Bytes(entry) => entry,
            _ => return Err(Reason::Undecodable),
        };
        // The map's own cell holds each key for a moment, to have it spelled out.
        store(
            keys,
            wire::field(entry, 1)?.unwrap_or(zero(keys)),
            node,
            values,
        )?;
        let key = values.as_text(values.get(node));
        values.set(node, Cell::Container);
        match targets
            .iter()
            .find(|(name, _)| name == values.text(key, ""))
        {
            Some((_, to)) => to.store(
                wire::field(entry, 2)?.unwrap_or(zero(&to.kind)),
                selection,
                values,
            ),
            None => Ok(()),
        }
    })
}

fn read_prefix(
    message: &[u8],
    length_field: u64,
    node: Node,
    address_field: u64,
    values: &mut Values,
) -> Result<(), Reason> {
    let address = match wire::field(message, address_field)? {
        Some(Wire::Bytes(bytes)) => (<[u8; 4]>::try_from(bytes).map(IpAddr::from))
            .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
            .ok(),
        _ => None,
    };
    let length = u8::try_from(wire::varint_field(message, length_field)?).ok();
    values.set_with(node, |out| {
        if let Some(Ok(network)) = address
            .zip(length)
            .map(|(x, bits)| ipnet::IpNet::new(x, bits))
        {
            push_display(out, network.trunc());
        }
    });
    Ok(())
}
