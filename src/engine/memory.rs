//! Keeps the sketches of several partitions within a number of bytes, whatever the data.

use super::Partition;
use super::pane::Pane;

/// The size of one query's sketches in one partition.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub counters: usize,
    pub bytes: usize,
    /// The largest share of a pane's weight by which a primary's count may be off.
    pub error_ratio: f64,
}

impl Usage {
    pub fn plus(self, other: Self) -> Self {
        Self {
            counters: self.counters + other.counters,
            bytes: self.bytes + other.bytes,
            error_ratio: self.error_ratio.max(other.error_ratio),
        }
    }

    fn of(pane: &Pane) -> Self {
        let (error, total) = pane.error_and_total();
        Self {
            counters: pane.counters(),
            bytes: pane.memory_bytes(),
            error_ratio: error as f64 / total.max(1) as f64,
        }
    }
}

impl Partition {
    /// In the order of the plan's queries.
    pub fn usage(&self) -> Vec<Usage> {
        let panes = self
            .queries
            .iter()
            .map(|query| query.panes.values().map(Usage::of));
        panes
            .map(|of_query| of_query.fold(Usage::default(), Usage::plus))
            .collect()
    }
}

struct Held {
    bytes: usize,
    windowed: bool,
    partition: usize,
    query: usize,
    start: i64,
}

/// Seals panes early, which costs no accuracy. Only whole-stream sketches that crowd out the
/// windows get smaller tables; their queries' indices are returned.
pub fn fit(partitions: &mut [&mut Partition], limit: usize, now: i64) -> Vec<usize> {
    let mut shrunk = Vec::new();
    if held(partitions).map(|pane| pane.bytes).sum::<usize>() <= limit {
        return shrunk;
    }
    // Well below the limit, or the next record would be over it again.
    let target = limit / 4 * 3;
    let (mut windowed, mut whole): (Vec<Held>, Vec<Held>) =
        held(partitions).partition(|pane| pane.windowed);
    let sum = |panes: &[Held]| panes.iter().map(|pane| pane.bytes).sum::<usize>();

    let room_for_whole = if windowed.is_empty() { limit } else { target };
    while sum(&whole) > room_for_whole
        && let Some(index) = (0..whole.len()).max_by_key(|index| whole[*index].bytes)
    {
        let largest = &mut whole[index];
        let partition = &mut partitions[largest.partition];
        partition.mark_changed(now);
        let pane = partition.queries[largest.query]
            .panes
            .get_mut(&largest.start);
        match pane.and_then(|pane| pane.shrink().then(|| pane.memory_bytes())) {
            Some(bytes) => {
                largest.bytes = bytes;
                shrunk.push(largest.query);
            }
            None => _ = whole.swap_remove(index),
        }
    }

    // The oldest panes are the least likely to get more records.
    windowed.sort_by_key(|pane| pane.start);
    let mut bytes = sum(&whole) + sum(&windowed);
    for pane in windowed {
        if bytes <= target {
            break;
        }
        bytes -= pane.bytes;
        partitions[pane.partition].mark_changed(now);
        partitions[pane.partition].queries[pane.query].seal(pane.start);
    }
    shrunk
}

fn held<'a>(partitions: &'a [&mut Partition]) -> impl Iterator<Item = Held> + 'a {
    partitions
        .iter()
        .enumerate()
        .flat_map(|(partition, state)| {
            let queries = state.queries.iter().zip(&state.plan.queries).enumerate();
            queries.flat_map(move |(query, (counted, planned))| {
                counted.panes.iter().map(move |(&start, pane)| Held {
                    bytes: pane.memory_bytes(),
                    windowed: planned.query.windowing.is_some(),
                    partition,
                    query,
                    start,
                })
            })
        })
}
