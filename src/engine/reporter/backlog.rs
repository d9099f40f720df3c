//! One query's sealed sketches. Beyond a small cache and a few subtotals, only their places in the
//! log are held.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;

use super::subtotals::Subtotals;
use super::sum::Sum;
use crate::engine::checkpoint::{
    Event, Joiner, Location, Name, Source, Span, StateError, StateLog, Write, decode_sketch,
};
use crate::sketch::{Shape, Sketch};

const CACHE_BYTES: usize = if cfg!(test) { 2000 } else { 8 << 20 };
const READ_AHEAD: usize = 4096;

#[derive(Default)]
pub struct Backlog {
    sealed: BTreeMap<Key, Held>,
    cached_bytes: usize,
    /// Those whose head is still to come. They stay in memory until then, whatever their size.
    arrivals: BTreeMap<Source, Vec<Key>>,
    subtotals: Subtotals,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub pane: i64,
    pub source: Source,
    pub sequence: u64,
}

struct Held {
    location: Location,
    size: usize,
    bytes: Option<Box<[u8]>>,
}

impl Key {
    pub fn of(name: Name) -> Option<Self> {
        match name {
            Name::Sealed {
                source,
                pane,
                sequence,
                ..
            } => Some(Self {
                pane,
                source,
                sequence,
            }),
            _ => None,
        }
    }

    pub fn name(&self, query: &Arc<str>) -> Name {
        Name::sealed(&self.source, query, self.pane, self.sequence)
    }

    fn first_of(pane: i64) -> Self {
        Self {
            pane,
            source: Source::new("", 0),
            sequence: 0,
        }
    }
}

impl Backlog {
    /// A live sketch is one that [`Self::settle`] will be called for.
    pub fn insert(&mut self, key: Key, location: Location, bytes: Vec<u8>, is_live: bool) {
        self.forget(&key);
        let size = bytes.len();
        self.cached_bytes += size;
        let held = Held {
            location,
            size,
            bytes: Some(bytes.into_boxed_slice()),
        };
        self.sealed.insert(key.clone(), held);
        match is_live {
            true => (self.arrivals.entry(key.source.clone()).or_default()).push(key),
            false => self.spare_cache(&key),
        }
    }

    /// A head of `source` has come, and with it the live sketches before it begin to count.
    pub fn settle(&mut self, source: &Source, query: &Arc<str>, shape: Shape) {
        for key in self.arrivals.remove(source).unwrap_or_default() {
            let name = key.name(query);
            let bytes = self.sealed.get(&key).and_then(|held| held.bytes.as_ref());
            // A damaged one is met again, and named, when a report needs it.
            if let Some(bytes) = bytes.filter(|_| self.subtotals.has_room(key.pane, shape))
                && !self.subtotals.holds(&key)
                && let Ok(sketch) = decode_sketch(&name, bytes)
                && self.subtotals.add((&key, &name), &sketch, shape).is_ok()
            {
                self.uncache(&key);
            }
            self.spare_cache(&key);
        }
    }

    /// Adds these sketches, which are sorted, to `sum`.
    pub fn add_up(
        &mut self,
        query: &Arc<str>,
        keys: &[Key],
        sum: &mut Sum,
        log: &mut dyn StateLog,
    ) -> Result<()> {
        let shape = sum.sketch.shape();
        for keys in keys.chunk_by(|a, b| a.pane == b.pane) {
            let pane = keys[0].pane;
            self.subtotals.restrict(pane, keys);
            for key in keys {
                if self.subtotals.holds(key) {
                    continue;
                }
                let (name, sketch) = (key.name(query), self.sketch(query, key, log)?);
                if self.subtotals.has_room(pane, shape) {
                    self.subtotals.add((key, &name), &sketch, shape)?;
                    self.uncache(key);
                } else {
                    sum.add(&name, &sketch)?;
                }
            }
            if let Some(subtotal) = self.subtotals.of(pane) {
                sum.add(&keys[0].name(query), &subtotal.sketch)?;
                sum.overflowed |= subtotal.overflowed;
            }
        }
        Ok(())
    }

    fn spare_cache(&mut self, key: &Key) {
        if self.cached_bytes > CACHE_BYTES {
            self.uncache(key);
        }
    }

    fn uncache(&mut self, key: &Key) {
        let bytes = self.sealed.get_mut(key).and_then(|held| held.bytes.take());
        self.cached_bytes -= bytes.map_or(0, |bytes| bytes.len());
    }

    pub fn forget(&mut self, key: &Key) -> Option<Location> {
        self.subtotals.forget(key);
        let held = self.sealed.remove(key)?;
        self.cached_bytes -= held.bytes.map_or(0, |bytes| bytes.len());
        Some(held.location)
    }

    pub fn delete(&mut self, query: &Arc<str>, key: &Key, writes: &mut Vec<Write>) {
        if let Some(location) = self.forget(key) {
            location.delete(&key.name(query), writes);
        }
    }

    pub fn keys(&self, panes: Range<i64>) -> impl DoubleEndedIterator<Item = &Key> {
        let range = Key::first_of(panes.start)..Key::first_of(panes.end.max(panes.start));
        self.sealed.range(range).map(|(key, _)| key)
    }

    pub fn is_empty(&self) -> bool {
        self.sealed.is_empty()
    }

    pub fn sketch(
        &mut self,
        query: &Arc<str>,
        key: &Key,
        log: &mut dyn StateLog,
    ) -> Result<Sketch> {
        if self
            .sealed
            .get(key)
            .is_some_and(|held| held.bytes.is_none())
        {
            self.read_ahead(query, key, log)?;
        }
        let name = key.name(query);
        let gone = || StateError::corrupt(&name, "it has vanished from the state topic");
        let held = self.sealed.get(key).ok_or_else(gone)?;
        let sketch = decode_sketch(&name, held.bytes.as_ref().ok_or_else(gone)?)?;
        self.spare_cache(key);
        Ok(sketch)
    }

    /// Fetches this sketch and those that will be wanted next.
    fn read_ahead(&mut self, query: &Arc<str>, from: &Key, log: &mut dyn StateLog) -> Result<()> {
        let mut wanted = BTreeMap::new();
        let mut bytes = 0;
        for (key, held) in self.sealed.range_mut(from..).take(READ_AHEAD) {
            if bytes > CACHE_BYTES {
                break;
            }
            if key != from && self.subtotals.holds(key) {
                continue;
            }
            bytes += held.size;
            if held.bytes.is_none() {
                wanted.insert(key.name(query), held);
            }
        }
        let spans: Vec<Span> = wanted.values().map(|held| held.location.span).collect();
        let mut joiner = Joiner::default();
        log.read(&Span::coalesce(&spans), &mut |entry| {
            if let Some(Event::Stored(name, _, blob)) =
                joiner.push(entry, |name| wanted.contains_key(name))
                && let Some(held) = wanted.remove(&name)
            {
                held.size = blob.bytes.len();
                self.cached_bytes += held.size;
                held.bytes = Some(blob.bytes.into_boxed_slice());
            }
        })
    }
}
