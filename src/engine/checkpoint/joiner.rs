//! Puts chunks together again as the state topic is read.

use std::collections::BTreeMap;

use super::blob::Chunk;
use super::{Blob, Entry, Location, Name, Span, StateError, Trouble};

pub enum Event {
    Stored(Name, Location, Blob),
    Deleted(Name),
}

/// Compaction leaves stray chunks of old blobs, and a later record may replace a damaged one.
/// So nothing is an error until the end of the log, where [`Joiner::troubles`] tells.
#[derive(Default)]
pub struct Joiner {
    unfinished: BTreeMap<Name, Unfinished>,
}

enum Unfinished {
    Partial { location: Location, blob: Blob },
    Damaged { offset: i64, error: StateError },
}

impl Joiner {
    /// Entries whose name isn't `wanted` are passed over.
    pub fn push(&mut self, entry: Entry<'_>, wanted: impl Fn(&Name) -> bool) -> Option<Event> {
        let (name, index) = Name::parse(entry.key).filter(|(name, _)| wanted(name))?;
        let Some(value) = entry.value else {
            // A later chunk's tombstone only means that the blob has become shorter.
            return (index == 0).then(|| {
                self.unfinished.remove(&name);
                Event::Deleted(name)
            });
        };
        let before = self.unfinished.remove(&name);
        let state = match Self::extend(&name, before, index, entry, value) {
            Ok((location, blob, true)) => return Some(Event::Stored(name, location, blob)),
            Ok((location, blob, false)) => Unfinished::Partial { location, blob },
            Err(error) => Unfinished::Damaged {
                offset: entry.offset,
                error,
            },
        };
        self.unfinished.insert(name, state);
        None
    }

    /// The blob so far, and whether it is whole.
    fn extend(
        name: &Name,
        before: Option<Unfinished>,
        index: u32,
        entry: Entry<'_>,
        value: &[u8],
    ) -> Result<(Location, Blob, bool), StateError> {
        let chunk = Chunk::parse(name, value)?;
        let (mut location, mut blob) = match before {
            _ if chunk.index != index => {
                return Err(StateError::corrupt(name, "a chunk is astray"));
            }
            _ if index == 0 => {
                let span = Span {
                    partition: entry.partition,
                    first: entry.offset,
                    last: entry.offset,
                };
                let blob = Blob {
                    checksum: chunk.checksum,
                    bytes: Vec::new(),
                };
                (Location { span, chunks: 0 }, blob)
            }
            Some(Unfinished::Partial { location, blob })
                if location.chunks == index && blob.checksum == chunk.checksum =>
            {
                (location, blob)
            }
            Some(Unfinished::Damaged { error, .. }) => return Err(error),
            _ => return Err(StateError::corrupt(name, "a chunk is missing")),
        };
        blob.bytes.extend_from_slice(chunk.bytes);
        location.chunks += 1;
        location.span.last = entry.offset;
        if location.chunks < chunk.count {
            return Ok((location, blob, false));
        }
        let whole = Blob::new(blob.bytes);
        if whole.checksum != chunk.checksum {
            return Err(StateError::corrupt(name, "its checksum doesn't match"));
        }
        Ok((location, whole, true))
    }

    /// Holds a whole blob's contents against it, until a later one replaces it.
    pub fn reject(&mut self, name: Name, offset: i64, error: StateError) {
        (self.unfinished).insert(name, Unfinished::Damaged { offset, error });
    }

    pub fn troubles(&self) -> impl Iterator<Item = Trouble> {
        self.unfinished.iter().map(|(name, state)| {
            let (offset, error) = match state {
                Unfinished::Partial { location, .. } => (
                    location.span.last,
                    StateError::corrupt(name, "its last chunks are missing"),
                ),
                Unfinished::Damaged { offset, error } => (*offset, error.clone()),
            };
            Trouble {
                name: name.clone(),
                offset,
                error,
            }
        })
    }
}
