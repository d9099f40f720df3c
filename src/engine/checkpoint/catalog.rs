//! The newest whole checkpoint of each partition, as the state topic is read.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{
    Blob, Entry, Event, Head, Joiner, Location, Name, OpenPane, Source, StateError, decode,
};

#[derive(Default)]
pub struct Catalog {
    joiner: Joiner,
    shelves: BTreeMap<Source, Shelf>,
}

/// A head with exactly the layers that it lists.
pub struct Snapshot {
    pub source: Source,
    pub head: Head,
    pub head_location: Location,
    pub(super) layers: Layers,
}

/// Something that is wrong unless a later record replaces it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trouble {
    pub name: Name,
    pub offset: i64,
    pub error: StateError,
}

type Layers = BTreeMap<Name, (Location, Blob)>;

#[derive(Default)]
struct Shelf {
    snapshot: Option<Snapshot>,
    /// Layers whose head is still to come.
    waiting: Layers,
}

impl Catalog {
    /// Takes in heads and layers, and gives back events about anything else.
    pub fn push(&mut self, entry: Entry<'_>, wanted: impl Fn(&Name) -> bool) -> Option<Event> {
        let event = self.joiner.push(entry, wanted)?;
        let (Event::Stored(name, ..) | Event::Deleted(name)) = &event;
        let Some(source) = name.resumes().cloned() else {
            return Some(event);
        };
        let shelf = self.shelves.entry(source.clone()).or_default();
        match event {
            Event::Stored(name @ Name::Head(_), location, blob) => {
                let accepted = decode(&name, &blob.bytes)
                    .and_then(|head| shelf.accept(source, head, location));
                if let Err(error) = accepted {
                    self.joiner.reject(name, entry.offset, error);
                }
            }
            Event::Stored(name, location, blob) => _ = shelf.waiting.insert(name, (location, blob)),
            Event::Deleted(Name::Head(_)) => shelf.snapshot = None,
            Event::Deleted(name) => _ = shelf.waiting.remove(&name),
        }
        None
    }

    pub fn reject(&mut self, name: Name, offset: i64, error: StateError) {
        self.joiner.reject(name, offset, error);
    }

    pub fn snapshot(&self, source: &Source) -> Option<&Snapshot> {
        self.shelves.get(source)?.snapshot.as_ref()
    }

    pub fn snapshots(&self) -> impl Iterator<Item = &Snapshot> {
        (self.shelves.values()).filter_map(|shelf| shelf.snapshot.as_ref())
    }

    /// What is wrong if the log ends here.
    pub fn troubles(&self) -> impl Iterator<Item = Trouble> {
        let headless = self.shelves.values().filter_map(|shelf| {
            let (name, (location, _)) = shelf.waiting.first_key_value()?;
            Some(Trouble {
                name: name.clone(),
                offset: location.span.last,
                error: StateError::corrupt(name, "its head is missing"),
            })
        });
        self.joiner.troubles().chain(headless)
    }
}

impl Shelf {
    fn accept(&mut self, source: Source, head: Head, location: Location) -> Result<(), StateError> {
        let has = |layers: &Layers, name: &Name, checksum: u64| {
            (layers.get(name)).is_some_and(|(_, blob)| blob.checksum == checksum)
        };
        let lacking = head.layers(&source).find(|(name, checksum)| {
            let kept = self.snapshot.as_ref().map(|old| &old.layers);
            !has(&self.waiting, name, *checksum) && !kept.is_some_and(|k| has(k, name, *checksum))
        });
        if let Some((name, _)) = lacking {
            return Err(StateError::corrupt(&name, "it is missing or damaged"));
        }
        let mut kept = self
            .snapshot
            .take()
            .map(|old| old.layers)
            .unwrap_or_default();
        let mut layers = Layers::new();
        for (name, checksum) in head.layers(&source) {
            let is_new = has(&self.waiting, &name, checksum);
            let from = if is_new { &mut self.waiting } else { &mut kept };
            layers.extend(from.remove_entry(&name));
        }
        self.waiting.clear();
        self.snapshot = Some(Snapshot {
            source,
            head,
            head_location: location,
            layers,
        });
        Ok(())
    }
}

impl Snapshot {
    /// The layers of a pane that the head lists, oldest first.
    pub fn layers(
        &self,
        query: &Arc<str>,
        pane: &OpenPane,
    ) -> impl DoubleEndedIterator<Item = (&Name, &Blob)> {
        let name = |layer| Name::open(&self.source, query, pane.start, layer);
        (self.layers.range(name(0)..=name(u32::MAX))).map(|(name, (_, blob))| (name, blob))
    }

    pub fn bytes(&self) -> usize {
        self.layers.values().map(|(_, blob)| blob.bytes.len()).sum()
    }
}
