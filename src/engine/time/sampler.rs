//! A worker's summary of the event times that it reads from one partition.

use fastrand::Rng;
use serde::{Deserialize, Serialize};

use super::{RECENT, quartile};

/// How many of the last times decide the middle.
const LAST: usize = 1000;
/// How many times are drawn at random from the whole delta.
const RESERVOIR: usize = 255;

/// The valid event times of one partition in one delta.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeSample {
    /// How many records had a valid time. It is at least 1.
    pub records: u64,
    /// A time that wrong clocks on under half of the records can't move. See [`TimeSampler::middle`].
    pub middle: i64,
    /// The last few times in order of offset, each as its distance from `middle`.
    pub last: Vec<i64>,
    /// The median of the first few times, which is where a gap before them ends.
    pub first: i64,
    /// The smallest and the largest time.
    pub span: (i64, i64),
    /// How long before the delta was taken its first and its last record were read. These are
    /// durations so that the clocks of the worker and the reporter need not agree.
    pub ages: (i64, i64),
    /// Whether many records of the partition were still unread.
    pub has_backlog: bool,
}

/// Collects a [`TimeSample`] in constant memory. [`TimeSampler::take`] starts the next one.
pub struct TimeSampler {
    /// A ring of the last times. It outlives `take`, so that `current` always has an answer.
    last: Vec<i64>,
    next_slot: usize,
    /// The fields below are about the records since the last `take`.
    records: u64,
    reservoir: Vec<i64>,
    first: Vec<i64>,
    span: (i64, i64),
    first_read_at: i64,
    last_read_at: i64,
    rng: Rng,
}

impl Default for TimeSampler {
    fn default() -> Self {
        Self {
            last: Vec::new(),
            next_slot: 0,
            records: 0,
            reservoir: Vec::new(),
            first: Vec::new(),
            span: (i64::MAX, i64::MIN),
            first_read_at: 0,
            last_read_at: 0,
            // A fixed seed makes the same records give the same reports.
            rng: Rng::with_seed(0),
        }
    }
}

impl TimeSampler {
    /// Notes a record's event time. Nothing happens after it is written or read, so for the
    /// purpose of ending windows a time counts as no later than `ceiling`.
    #[inline]
    pub fn observe(&mut self, time: i64, ceiling: i64, now: i64) {
        self.span = (self.span.0.min(time), self.span.1.max(time));
        let time = time.min(ceiling);
        match self.last.get_mut(self.next_slot) {
            Some(slot) => *slot = time,
            None => self.last.push(time),
        }
        self.next_slot += 1;
        if self.next_slot == LAST {
            self.next_slot = 0;
        }
        self.records += 1;
        self.last_read_at = now;
        if self.reservoir.len() < RESERVOIR {
            self.observe_early(time, now);
        } else if let Some(slot) = self
            .reservoir
            .get_mut(self.rng.u64(..self.records) as usize)
        {
            *slot = time;
        }
    }

    #[cold]
    fn observe_early(&mut self, time: i64, now: i64) {
        self.reservoir.push(time);
        if self.first.is_empty() {
            self.first_read_at = now;
        }
        if self.first.len() < RECENT {
            self.first.push(time);
        }
    }

    /// How many times have been observed since the last `take`.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// The median of the last few times, and the wall time at which the last was read.
    pub fn current(&self) -> Option<(i64, i64)> {
        let mut recent = self.newest(RECENT);
        (!recent.is_empty()).then(|| (quartile(&mut recent, 2), self.last_read_at))
    }

    /// A robust middle of the times since the last `take`, of which there must be some.
    ///
    /// Producers write in batches, so the last thousand records may all be from one wrong clock.
    /// A sample of the whole delta is the second opinion. Under a backlog a fast clock would cost
    /// records, so the earlier opinion wins. At the end of the partition the wall clock already
    /// caps a fast clock, while a slow one would hold reports back, so the later opinion wins.
    pub fn middle(&self, has_backlog: bool) -> i64 {
        let mut last = self.newest(LAST.min(self.records as usize));
        let median = quartile(&mut last, 2);
        let overall = quartile(&mut self.reservoir.clone(), 2);
        if has_backlog {
            return median.min(overall);
        }
        // The median is 500 records old. If the times are in order, the newest is twice as far
        // above it as the lower quartile is below, and the very last records are believed that far.
        let newest_plausible = median + 2 * (median - quartile(&mut last, 1));
        let recent = quartile(&mut self.newest(RECENT.min(last.len())), 2);
        median.max(overall).max(recent.min(newest_plausible))
    }

    /// `None` if no record had a valid time since the last call.
    pub fn take(&mut self, has_backlog: bool, now: i64) -> Option<TimeSample> {
        if self.records == 0 {
            return None;
        }
        let middle = self.middle(has_backlog);
        let last = self.newest(RECENT.min(self.records as usize));
        let age = |read_at: i64| (now - read_at).max(0);
        let sample = TimeSample {
            records: std::mem::take(&mut self.records),
            middle,
            last: last.iter().map(|time| time - middle).collect(),
            first: quartile(&mut self.first, 2),
            span: std::mem::replace(&mut self.span, (i64::MAX, i64::MIN)),
            ages: (age(self.first_read_at), age(self.last_read_at)),
            has_backlog,
        };
        self.reservoir.clear();
        self.first.clear();
        Some(sample)
    }

    /// Up to `count` of the last times, oldest first.
    fn newest(&self, count: usize) -> Vec<i64> {
        let (newer, older) = self.last.split_at(self.next_slot);
        let skipped = self.last.len().saturating_sub(count);
        older.iter().chain(newer).skip(skipped).copied().collect()
    }
}
