//! From a partition's changes to the records that store them, and where those ended up.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::{Blob, Head, Location, Name, Snapshot, Source, Span, Write, encode};

/// A partition's position, and the sketches that changed on the way there.
pub struct Draft {
    pub source: Source,
    pub head: Head,
    pub blobs: Vec<(Name, Blob)>,
}

/// Where a partition's committed checkpoint is. It stays in one partition of the state topic,
/// so that its records are read in the order they were written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ledger {
    partition: i32,
    stored: BTreeMap<Name, Location>,
}

/// A draft as records. If its transaction aborts, the same records can be written again.
pub struct Checkpoint {
    pub source: Source,
    pub head: Head,
    writes: Vec<Write>,
    head_from: usize,
    /// The places in `writes` of the chunks of the head and of each new layer.
    written: Vec<(Name, Range<usize>)>,
    unchanged: Ledger,
}

impl Ledger {
    /// For a partition without a checkpoint, given how many partitions the state topic has.
    pub fn new(source: &Source, partitions: i32) -> Self {
        let topic = u64::from(xxhash_rust::xxh3::xxh3_64(source.topic.as_bytes()) as u32);
        Self {
            partition: ((topic + source.partition as u64) % partitions.max(1) as u64) as i32,
            stored: BTreeMap::new(),
        }
    }

    pub fn of(snapshot: &Snapshot) -> Self {
        let head = (Name::Head(snapshot.source.clone()), snapshot.head_location);
        let layers = snapshot.layers.iter();
        let layers = layers.map(|(name, (location, _))| (name.clone(), *location));
        Self {
            partition: snapshot.head_location.span.partition,
            stored: layers.chain([head]).collect(),
        }
    }

    /// All that a restore has to read. It ends with the head.
    pub fn span(&self) -> Span {
        let spans = || self.stored.values().map(|location| location.span);
        Span {
            partition: self.partition,
            first: spans().map(|span| span.first).min().unwrap_or(0),
            last: spans().map(|span| span.last).max().unwrap_or(0),
        }
    }
}

impl Checkpoint {
    pub fn new(draft: Draft, ledger: &Ledger, chunk_bytes: usize) -> Self {
        let Draft {
            source,
            head,
            mut blobs,
        } = draft;
        let head_name = Name::Head(source.clone());
        let mut live: BTreeSet<Name> = head.layers(&source).map(|(name, _)| name).collect();
        live.insert(head_name.clone());

        let mut writes = Vec::new();
        let mut unchanged = ledger.clone();
        for (name, location) in unchanged
            .stored
            .extract_if(.., |name, _| !live.contains(name))
        {
            location.delete(&name, &mut writes);
        }
        // Sealed sketches go first, since a restore doesn't need to read them.
        blobs.sort_by_key(|(name, _)| name.resumes().is_some());
        blobs.push((head_name, encode(&head)));
        let (mut written, mut head_from) = (Vec::new(), 0);
        for (name, blob) in blobs {
            head_from = writes.len();
            let old_chunks = unchanged.stored.remove(&name).map_or(0, |old| old.chunks);
            let chunks = blob.write(
                (&name, ledger.partition),
                old_chunks,
                chunk_bytes,
                &mut writes,
            );
            if name.resumes().is_some() {
                written.push((name, writes.len() - chunks as usize..writes.len()));
            }
        }
        Self {
            source,
            head,
            writes,
            head_from,
            written,
            unchanged,
        }
    }

    /// To be written first.
    pub fn sketch_writes(&self) -> &[Write] {
        &self.writes[..self.head_from]
    }

    pub fn head_writes(&self) -> &[Write] {
        &self.writes[self.head_from..]
    }

    pub fn bytes(&self) -> usize {
        let values = self.writes.iter().filter_map(|write| write.value.as_ref());
        values.map(Vec::len).sum()
    }

    /// The ledger once this commits, given the offsets of the sketch writes and then the head's.
    pub fn ledger(&self, offsets: &[i64]) -> Ledger {
        let mut ledger = self.unchanged.clone();
        for (name, range) in &self.written {
            let span = Span {
                partition: ledger.partition,
                first: offsets[range.start],
                last: offsets[range.end - 1],
            };
            let chunks = range.len() as u32;
            ledger
                .stored
                .insert(name.clone(), Location { span, chunks });
        }
        ledger
    }
}
