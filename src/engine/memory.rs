//! How `limits.memory` is shared out, and how much of it sketches use.

use crate::sketch::Sketch;

/// The parts of `limits.memory`, in bytes.
///
/// The worker has two eighths. The reporter has one eighth at rest, and up to five while it holds
/// a delta both encoded and decoded, or sums a window. The last eighth is slack for the allocator.
#[derive(Clone, Copy, Debug)]
pub struct MemoryBudget {
    /// For the sketches that a worker counts into, together with the delta that it is committing.
    pub worker: usize,
    /// For the panes that the reporter keeps in memory. The others are read from the state topic.
    pub panes: usize,
    /// For any one of the reporter's sketches. Only a flood of very long keys gets near it.
    pub sketch: usize,
}

/// Under a small limit each part gets up to this much, which the fixed allowance covers.
const SMALL_PART: usize = 16 << 20;

impl MemoryBudget {
    pub fn new(limit: u64) -> Self {
        let limit = usize::try_from(limit).unwrap_or(usize::MAX);
        let at_least = |share: usize| share.min(SMALL_PART);
        Self {
            worker: (limit / 4).max(at_least(limit / 2)),
            panes: (limit / 8).max(at_least(limit / 4)),
            sketch: (limit / 8).max(at_least(limit / 2)),
        }
    }
}

/// The size and accuracy of some sketches of one query.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub counters: usize,
    pub bytes: usize,
    /// The largest share of a sketch's weight by which a primary's count may be off.
    pub error_ratio: f64,
}

impl Usage {
    pub fn of<'a>(sketches: impl Iterator<Item = &'a Sketch>) -> Self {
        let of_one = |sketch: &Sketch| Self {
            counters: sketch.counters(),
            bytes: sketch.memory_bytes(),
            error_ratio: sketch.primary_error() as f64 / sketch.total().max(1) as f64,
        };
        sketches.map(of_one).fold(Self::default(), Self::plus)
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            counters: self.counters + other.counters,
            bytes: self.bytes + other.bytes,
            error_ratio: self.error_ratio.max(other.error_ratio),
        }
    }
}
