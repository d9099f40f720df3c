//! How far event time has come in one partition, as the reporter knows it.

use serde::{Deserialize, Serialize};

use super::{RECENT, TimeSample, quartile};
use crate::engine::plan::TimeLimits;

/// However old they are, this many times are kept, so that it takes three records to outvote them.
const ALWAYS_KEPT: usize = 5;
/// Clocks that differ by no more than this are taken to agree.
pub const CLOCK_TOLERANCE: i64 = 10_000;

/// One partition's progress in event time. It is part of the reporter's checkpoint.
///
/// It is updated with the [`TimeSample`] of each delta, in order. It follows the majority of the
/// recent records, so it can step back. Wall times are on the reporter's clock.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StreamTime {
    /// The stream time itself; `None` until enough records have been seen.
    time: Option<i64>,
    /// The last few event times, each with the wall time at which it was read.
    recent: Vec<(i64, i64)>,
    /// The wall time of the last record with a valid time, or else of the partition's first delta.
    pub heard_at: i64,
    /// The records with a valid time since the last long silence.
    pub records: u64,
    /// The length of the silence that last made the partition idle, until it has caught up again.
    pub last_silence: Option<i64>,
    /// Whether the partition's worker had many unread records at its last delta.
    pub has_backlog: bool,
    /// Set while the partition is far behind the others.
    pub lag: Option<Lag>,
}

/// The wait for a partition that is far behind the others in event time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lag {
    /// The wall time at which the wait began, and the partition's event time then.
    pub since: (i64, i64),
    /// How far behind it was when last compared.
    pub behind: i64,
    /// Whether `input.max_wait` has run out, so that windows end without the partition.
    pub is_abandoned: bool,
}

impl StreamTime {
    /// `time` is what an earlier format knew of the partition, if anything.
    pub fn new(time: Option<i64>, now: i64) -> Self {
        Self {
            time,
            recent: time.map(|time| (time, now)).into_iter().collect(),
            heard_at: now,
            ..Self::default()
        }
    }

    /// Takes in the next delta's sample. Times read over `max_wait` ago are forgotten.
    pub fn observe(&mut self, sample: &TimeSample, limits: TimeLimits, now: i64) {
        let silence = now - sample.ages.0 - self.heard_at;
        if silence >= limits.idle_timeout {
            self.last_silence = Some(silence);
        }
        if silence >= limits.max_wait {
            self.records = 0;
        }
        self.records = self.records.saturating_add(sample.records);
        self.has_backlog = sample.has_backlog;
        self.heard_at = self.heard_at.max(now - sample.ages.1);

        let read_at = self.heard_at;
        let new = sample.last.iter().map(|distance| sample.middle + distance);
        self.recent.extend(new.map(|time| (time, read_at)));
        let expired = (self.recent).partition_point(|(_, then)| read_at - then > limits.max_wait);
        let surplus = |kept: usize| self.recent.len().saturating_sub(kept);
        let dropped = expired.clamp(surplus(RECENT), surplus(ALWAYS_KEPT));
        self.recent.drain(..dropped);

        if sample.records > RECENT as u64 {
            self.time = Some(sample.middle);
        } else if !sample.has_backlog {
            let newest = self.recent.iter().map(|(time, _)| *time).max();
            self.time = self.projected_median().min(newest);
        }
    }

    /// The time up to which this partition lets windows end while it is waited for.
    pub fn time(&self) -> Option<i64> {
        self.time
    }

    /// The largest recent time that the other recent times make plausible. When the partition
    /// falls silent, this is where its records are taken to have ended.
    pub fn latest(&self) -> Option<i64> {
        let mut times: Vec<i64> = self.recent.iter().map(|(time, _)| *time).collect();
        let projected = self.projected_median()?;
        let spread = quartile(&mut times, 2) - quartile(&mut times, 1);
        let limit = projected + 4 * spread + CLOCK_TOLERANCE;
        let plausible = times.into_iter().filter(|time| *time <= limit);
        plausible.max().max(self.time)
    }

    /// Whether it would take several records in a row to make up the partition's recent times.
    pub fn is_corroborated(&self) -> bool {
        self.recent.len() > ALWAYS_KEPT / 2
    }

    /// The median of the recent times, each moved on by the wall time since it was read. That lets
    /// a partition with one record a minute keep up, where a plain median would be minutes old.
    fn projected_median(&self) -> Option<i64> {
        let projected = |(time, read_at): &(i64, i64)| time + (self.heard_at - read_at);
        let mut times: Vec<i64> = self.recent.iter().map(projected).collect();
        // Of two times that disagree, the earlier one can lose no records.
        let middle = times.len().checked_sub(1)? / 2;
        Some(*times.select_nth_unstable(middle).1)
    }

    /// Every stored time, for the check that they are in range.
    pub fn times(&self) -> impl Iterator<Item = i64> {
        let recent = self.recent.iter().flat_map(|&(time, at)| [time, at]);
        let lag = (self.lag.iter()).flat_map(|lag| [lag.since.0, lag.since.1, lag.behind]);
        let single = [self.time, self.last_silence, Some(self.heard_at)];
        recent.chain(lag).chain(single.into_iter().flatten())
    }
}
