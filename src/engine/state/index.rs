//! Puts documents together from their chunks as the state topic is read.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::Xxh3;

use super::document::Chunk;
use super::{Entry, Location, Span, StateError, StateKey, StateLog, decode};
use crate::failure::Failure;

/// The newest whole document of each key, among the entries pushed so far.
///
/// Small documents are kept in memory. Sketches are checked and then only located, except for the
/// sketches of deltas, which stay in memory while they fit the cache.
///
/// Compaction leaves stray chunks of old documents, and a later record may replace a damaged one.
/// So damage is an error only at the end of the log, where [`StateIndex::damage`] lists it.
#[derive(Default)]
pub struct StateIndex {
    documents: BTreeMap<StateKey, Stored>,
    unfinished: BTreeMap<StateKey, Unfinished>,
    cache_limit: usize,
    cached_bytes: usize,
}

/// A whole document in the state topic.
#[derive(Clone)]
pub struct Stored {
    pub location: Location,
    pub version: u64,
    pub checksum: u64,
    pub size: usize,
    /// `None` if it has to be read again.
    pub bytes: Option<Vec<u8>>,
}

enum Unfinished {
    Partial(Stored, Box<Xxh3>),
    Damaged { offset: i64, error: StateError },
}

impl StateIndex {
    pub fn with_cache(cache_limit: usize) -> Self {
        Self {
            cache_limit,
            ..Self::default()
        }
    }

    /// Takes in the next entry of a partition, unless its key is not `wanted`.
    pub fn push(&mut self, entry: Entry<'_>, wanted: impl Fn(&StateKey) -> bool) {
        let Some((key, index)) = StateKey::parse(entry.key).filter(|(key, _)| wanted(key)) else {
            return;
        };
        // The tombstone of a later chunk only means that the document has become shorter.
        if entry.value.is_none() && index > 0 {
            return;
        }
        let before = self.unfinished.remove(&key);
        if let Some(Unfinished::Partial(partial, _)) = &before {
            self.cached_bytes -= cached_size(&key, partial);
        }
        let Some(value) = entry.value else {
            self.remove(&key);
            return;
        };
        let state = match self.extend(&key, before, index, entry, value) {
            Ok((stored, hasher)) => {
                self.cached_bytes += cached_size(&key, &stored);
                let Some(hasher) = hasher else {
                    self.remove(&key);
                    self.documents.insert(key, stored);
                    return;
                };
                Unfinished::Partial(stored, hasher)
            }
            Err(error) => Unfinished::Damaged {
                offset: entry.offset,
                error,
            },
        };
        self.unfinished.insert(key, state);
    }

    /// Returns the document so far, with its running checksum unless it is whole.
    fn extend(
        &self,
        key: &StateKey,
        before: Option<Unfinished>,
        index: u32,
        entry: Entry<'_>,
        value: &[u8],
    ) -> Result<(Stored, Option<Box<Xxh3>>), StateError> {
        let chunk = Chunk::parse(key, value)?;
        let (mut stored, mut hasher) = match before {
            _ if chunk.index != index => {
                return Err(StateError::corrupt(key, "a chunk is under the wrong key"));
            }
            _ if index == 0 => (Stored::starting_with(&chunk, entry), Box::default()),
            Some(Unfinished::Partial(stored, hasher))
                if stored.location.chunks == index && stored.checksum == chunk.checksum =>
            {
                (stored, hasher)
            }
            Some(Unfinished::Damaged { error, .. }) => return Err(error),
            _ => return Err(StateError::corrupt(key, "a chunk is missing")),
        };
        hasher.update(chunk.bytes);
        stored.size += chunk.bytes.len();
        stored.location.chunks += 1;
        stored.location.span.last = entry.offset;
        let is_cacheable =
            self.cache_limit == usize::MAX || matches!(key, StateKey::DeltaSketches(_));
        let fits = is_cacheable && self.cached_bytes + stored.size <= self.cache_limit;
        match &mut stored.bytes {
            Some(bytes) if fits || !key.holds_sketches() => bytes.extend_from_slice(chunk.bytes),
            dropped => *dropped = None,
        }
        if stored.location.chunks < chunk.count {
            return Ok((stored, Some(hasher)));
        }
        if hasher.digest() != chunk.checksum {
            return Err(StateError::corrupt(key, "its checksum doesn't match"));
        }
        Ok((stored, None))
    }

    pub fn get(&self, key: &StateKey) -> Option<&Stored> {
        self.documents.get(key)
    }

    /// Decodes a document that holds no sketches.
    pub fn decode<T: DeserializeOwned>(&self, key: &StateKey) -> Result<Option<T>, StateError> {
        let bytes = self.get(key).and_then(|stored| stored.bytes.as_ref());
        bytes.map(|bytes| decode(key, bytes)).transpose()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&StateKey, &Stored)> {
        self.documents.iter()
    }

    /// The keys of the deltas' manifests, in the order of the log.
    pub fn deltas(&self) -> Vec<(StateKey, Location)> {
        let manifests = (self.iter()).take_while(|(key, _)| matches!(key, StateKey::Delta(_)));
        let mut deltas: Vec<_> = manifests
            .map(|(key, at)| (key.clone(), at.location))
            .collect();
        deltas.sort_by_key(|(_, location)| location.span.last);
        deltas
    }

    pub fn remove(&mut self, key: &StateKey) -> Option<Stored> {
        let stored = self.documents.remove(key)?;
        self.cached_bytes -= cached_size(key, &stored);
        Some(stored)
    }

    /// Removes and returns the parts of panes that are `wanted`.
    pub fn take_panes(
        &mut self,
        wanted: impl Fn(&StateKey) -> bool,
    ) -> impl Iterator<Item = (StateKey, Stored)> {
        (self.documents).extract_if(.., move |key, _| {
            matches!(key, StateKey::Pane { .. }) && wanted(key)
        })
    }

    /// Reads these documents into memory again, whatever the cache's limit.
    pub fn read_again(
        documents: impl Iterator<Item = (StateKey, Location)>,
        log: &mut dyn StateLog,
    ) -> Result<Self, Failure> {
        let (keys, spans): (BTreeSet<_>, _) = documents.map(|(key, at)| (key, at.span)).unzip();
        let mut index = Self::with_cache(usize::MAX);
        log.read(&Span::coalesce(spans), &mut |entry| {
            index.push(entry, |key| keys.contains(key));
        })?;
        Ok(index)
    }

    /// Removes a document that [`Self::read_again`] was asked for, and returns its bytes.
    pub fn take_bytes(&mut self, key: &StateKey) -> Result<Vec<u8>, StateError> {
        (self.remove(key).and_then(|stored| stored.bytes))
            .ok_or_else(|| StateError::corrupt(key, "it has vanished from the state topic"))
    }

    /// What is wrong if the log ends here, each with the offset at which it was found.
    pub fn damage(&self) -> impl Iterator<Item = (i64, StateError)> {
        self.unfinished.iter().map(|(key, state)| match state {
            Unfinished::Partial(stored, _) => (
                stored.location.span.last,
                StateError::corrupt(key, "its last chunks are missing"),
            ),
            Unfinished::Damaged { offset, error } => (*offset, error.clone()),
        })
    }
}

impl Stored {
    fn starting_with(chunk: &Chunk<'_>, entry: Entry<'_>) -> Self {
        let span = Span {
            partition: entry.partition,
            first: entry.offset,
            last: entry.offset,
        };
        Self {
            location: Location { span, chunks: 0 },
            version: chunk.version,
            checksum: chunk.checksum,
            size: 0,
            bytes: Some(Vec::new()),
        }
    }
}

fn cached_size(key: &StateKey, stored: &Stored) -> usize {
    let cached = stored.bytes.as_ref().filter(|_| key.holds_sketches());
    cached.map_or(0, Vec::len)
}
