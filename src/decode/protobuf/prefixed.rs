//! Protobuf messages that come behind their lengths, one or several to a Kafka message.
//!
//! Nothing marks a length as one, so a value is read the way that fits the schema better.

use std::mem::{discriminant, take};

use super::wire::{Wire, for_each_field};
use super::{Kind, MessageType, Presence, zero};
use crate::decode::Reason;
use crate::decode::binary::Cursor;

#[derive(Clone, Copy)]
enum Prefix {
    /// As `writeDelimitedTo` writes it.
    Varint,
    BigEndian,
    /// A zero, then four big-endian bytes.
    Grpc,
}

/// The messages of one value.
#[derive(Clone, Copy)]
pub struct Prefixed<'a> {
    prefix: Prefix,
    rest: Cursor<'a>,
}

/// Tells how the values of one topic are framed.
#[derive(Default)]
pub struct Detector {
    /// Whether the last value had lengths. That settles a value which can be read either way.
    had_lengths: bool,
}

impl Detector {
    /// `None` if `value` is one message with no length.
    #[inline]
    pub fn split<'a>(
        &mut self,
        kind: &MessageType,
        value: &'a [u8],
    ) -> Result<Option<Prefixed<'a>>, Reason> {
        // The longest first, since its zeros can also be read as messages of no bytes.
        let readings = [Prefix::Grpc, Prefix::BigEndian, Prefix::Varint].map(|prefix| Prefixed {
            prefix,
            rest: Cursor(value),
        });
        let best = (readings.into_iter())
            .filter(|reading| reading.clone().all(|message| message.is_ok()))
            .filter_map(|reading| Some((reading.misfits(kind)?, reading)))
            .min_by_key(|(misfits, _)| *misfits);
        match best {
            Some((theirs, reading)) => {
                self.had_lengths = match misfits(kind, value) {
                    None => true,
                    Some(plain) if self.had_lengths => theirs <= plain,
                    Some(plain) => theirs == 0 && plain > 0,
                };
                Ok(self.had_lengths.then_some(reading))
            }
            // A length and half a message can pass for a message of unknown fields.
            None if take(&mut self.had_lengths) && !may_be_plain(kind, value) => {
                Err(Reason::Truncated)
            }
            None => Ok(None),
        }
    }
}

impl Prefixed<'_> {
    /// `None` if some message is malformed, or if none of their fields is in the schema.
    fn misfits(self, kind: &MessageType) -> Option<usize> {
        let (mut fitting, mut all) = (0, 0);
        for message in self {
            let (its_fitting, its_all) = count_fields(kind, message.ok()?)?;
            (fitting, all) = (fitting + its_fitting, all + its_all);
        }
        (fitting > 0).then_some(all - fitting)
    }
}

impl<'a> Iterator for Prefixed<'a> {
    type Item = Result<&'a [u8], Reason>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        // Some producers end a value with a newline.
        if matches!(self.rest.0, [] | [b'\n']) {
            return None;
        }
        let length = match self.prefix {
            Prefix::Varint => self.rest.varint(),
            Prefix::BigEndian => (self.rest.array()).map(|x| u32::from_be_bytes(x).into()),
            Prefix::Grpc => self.rest.array().and_then(|bytes| match bytes {
                [0, a, b, c, d] => Ok(u32::from_be_bytes([a, b, c, d]).into()),
                _ => Err(Reason::Undecodable),
            }),
        };
        let message = length.and_then(|length| self.rest.take(length));
        if message.is_err() {
            self.rest = Cursor(&[]);
        }
        Some(message)
    }
}

/// A message behind a registry's id begins with a zero or a one.
fn may_be_plain(kind: &MessageType, value: &[u8]) -> bool {
    matches!(value, [0 | 1, ..]) || misfits(kind, value) == Some(0)
}

fn misfits(kind: &MessageType, message: &[u8]) -> Option<usize> {
    count_fields(kind, message).map(|(fitting, all)| all - fitting)
}

/// How many of a message's fields the schema has with that type, and how many there are.
fn count_fields(kind: &MessageType, message: &[u8]) -> Option<(usize, usize)> {
    let (mut fitting, mut all) = (0, 0);
    let counted = for_each_field(message, |number, wire| {
        let field = kind.fields.iter().find(|field| field.number == number);
        fitting += usize::from(field.is_some_and(|field| {
            discriminant(&wire) == discriminant(&zero(&field.kind))
                || matches!(field.kind, Kind::Unknown)
                || (field.presence == Presence::Repeated && matches!(wire, Wire::Bytes(_)))
        }));
        all += 1;
        Ok(())
    });
    counted.ok().map(|()| (fitting, all))
}
