//! The state topic as the engine sees it: partitions of keyed records.

use crate::failure::Failure;

/// A committed record. Without a value it is a tombstone.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub partition: i32,
    pub offset: i64,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
}

/// The offsets from `first` to `last` of one partition, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub partition: i32,
    pub first: i64,
    pub last: i64,
}

/// Where the chunks of one document are. Other documents' chunks may lie between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location {
    pub span: Span,
    pub chunks: u32,
}

/// Reads records again that were too large to keep in memory.
pub trait StateLog {
    /// Passes on the entries in these spans, in order and once each.
    fn read(&mut self, spans: &[Span], each: &mut dyn FnMut(Entry<'_>)) -> Result<(), Failure>;
}

impl Span {
    /// Reading through a short stretch is quicker than a new fetch after it.
    const SHORT_STRETCH: i64 = 32;

    /// Sorts the spans, and joins those that overlap or nearly do.
    pub fn coalesce(mut spans: Vec<Self>) -> Vec<Self> {
        spans.sort_unstable();
        spans.dedup_by(|next, kept| {
            let near = next.partition == kept.partition
                && next.first <= kept.last.saturating_add(Self::SHORT_STRETCH);
            if near {
                kept.last = kept.last.max(next.last);
            }
            near
        });
        spans
    }
}
