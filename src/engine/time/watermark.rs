//! The event time up to which windows may end, from the stream times of all partitions.

use std::collections::BTreeMap;

use super::stream_time::{CLOCK_TOLERANCE, Lag};
use super::{StreamTime, spell};
use crate::engine::TopicPartition;
use crate::engine::plan::TimeLimits;
use crate::engine::state::GroupState;

/// The end offset of every input partition, open transactions included. It is `None` for a
/// partition whose leader didn't answer.
pub type EndOffsets = BTreeMap<TopicPartition, Option<i64>>;

/// A partition with this many records is believed, however many the others have.
const ENOUGH_RECORDS: u64 = 1000;
/// Otherwise it needs one record for this many of the busiest partition's.
const MINOR_SHARE: u64 = 20;

/// Decides how far event time has come in the whole stream.
///
/// Call [`Watermark::advance`] after folding deltas, with end offsets that were fetched after
/// those deltas were read. It keeps only short-lived observations, so a new reporter starts with
/// an empty one and at worst waits one more round.
#[derive(Default)]
pub struct Watermark {
    /// A time that becomes safe once the skipped partitions are read up to these end offsets.
    /// A partition that gets a steady trickle of records without times is never at its very end.
    proposal: Option<(i64, EndOffsets)>,
    /// For each partition with unread records: its offset, and the wall time since when it's there.
    unread: BTreeMap<TopicPartition, (i64, i64)>,
}

/// How far the stream has come.
#[derive(Default)]
pub struct Progress {
    /// Windows that ended at least the grace before this are final. `None` holds them all open.
    pub time: Option<i64>,
    /// The newest event time that can be believed.
    pub newest: Option<i64>,
    /// Sentences that name the partitions whose unread records no worker is getting through.
    pub stalled: Vec<String>,
    /// Sentences that name the partitions whose times hold windows back, or are ignored.
    pub waiting: Vec<String>,
}

/// One partition during one call.
struct Partition<'a> {
    name: &'a TopicPartition,
    clock: &'a mut StreamTime,
    latest: Option<i64>,
    next_offset: i64,
    /// `None` if the end is unknown, or is below the offset because the topic was recreated.
    end: Option<i64>,
    is_idle: bool,
    /// Whether it has enough records for its times to move the stream's.
    is_believed: bool,
}

impl Partition<'_> {
    fn is_abandoned(&self) -> bool {
        self.clock.lag.is_some_and(|lag| lag.is_abandoned)
    }

    fn is_at_end(&self) -> bool {
        self.end == Some(self.next_offset)
    }
}

impl Watermark {
    pub fn advance(
        &mut self,
        state: &mut GroupState,
        ends: &EndOffsets,
        limits: TimeLimits,
        now: i64,
    ) -> Progress {
        let is_waking = state
            .resumed_at
            .is_some_and(|at| now - at < limits.idle_timeout);
        let mut partitions: Vec<Partition<'_>> = (state.partitions.iter_mut())
            .filter_map(|(name, stored)| {
                Some(Partition {
                    name,
                    end: ends.get(name)?.filter(|end| *end >= stored.next_offset),
                    next_offset: stored.next_offset,
                    latest: stored.time.latest(),
                    is_idle: now - stored.time.heard_at >= limits.idle_timeout,
                    is_believed: true,
                    clock: &mut stored.time,
                })
            })
            .collect();
        let mut progress = Progress {
            stalled: self.find_stalled(&partitions, limits, now),
            ..Progress::default()
        };
        doubt_minor_partitions(&mut partitions, limits, now);
        let Some((newest, heard_at)) = frontier(&partitions) else {
            return progress;
        };
        track_lag(&mut partitions, newest, limits, now);
        progress.newest = Some(newest);
        progress.waiting = describe_waits(&partitions, newest + (now - heard_at), limits);
        if partitions.len() < ends.len() {
            // No worker has said where some partition begins.
            return progress;
        }

        // After a silence of the whole stream, records reach one partition first. The others are
        // waited for again, so that they have time to follow.
        let is_skipped = |p: &&Partition<'_>| p.is_abandoned() || (p.is_idle && !is_waking);
        let (skipped, awaited): (Vec<_>, Vec<_>) = partitions.iter().partition(is_skipped);
        // When nothing is waited for, time runs on from the newest event at the wall clock's pace.
        let running_on = Some(newest + (now - heard_at).max(0));
        let candidate = (awaited.iter().map(|p| p.clock.time())).fold(running_on, Option::min);
        progress.time = self.confirm(candidate, &skipped, ends);
        progress
    }

    /// Returns the part of `candidate` that no unread record of a skipped partition can be behind.
    fn confirm(
        &mut self,
        candidate: Option<i64>,
        skipped: &[&Partition<'_>],
        ends: &EndOffsets,
    ) -> Option<i64> {
        let unread = skipped.iter().filter(|partition| !partition.is_at_end());
        let mut safe = unread.map(|p| p.clock.time()).fold(candidate, Option::min);
        if let Some((proposed, then)) = self.proposal.take() {
            let end_then = |p: &Partition<'_>| then.get(p.name).copied().flatten();
            let is_read = |p: &&Partition<'_>| end_then(p).is_some_and(|end| p.next_offset >= end);
            let can_be_read =
                |p: &&Partition<'_>| end_then(p).is_some_and(|end| p.end >= Some(end));
            if skipped.iter().all(|p| is_read(p) && p.end.is_some()) {
                safe = safe.max(candidate.min(Some(proposed)));
            } else if skipped.iter().all(can_be_read) {
                self.proposal = Some((proposed, then));
            }
        }
        if self.proposal.is_none() && safe < candidate {
            self.proposal = candidate.map(|time| (time, ends.clone()));
        }
        safe
    }

    fn find_stalled(
        &mut self,
        partitions: &[Partition<'_>],
        limits: TimeLimits,
        now: i64,
    ) -> Vec<String> {
        let before = std::mem::take(&mut self.unread);
        for partition in partitions
            .iter()
            .filter(|p| p.end.is_some() && !p.is_at_end())
        {
            let unmoved =
                (before.get(partition.name)).filter(|(at, _)| *at == partition.next_offset);
            let entry = unmoved.copied().unwrap_or((partition.next_offset, now));
            self.unread.insert(partition.name.clone(), entry);
        }
        let patience = limits.idle_timeout + 2 * limits.interval;
        let stalled = (self.unread.iter()).filter(|(_, (_, since))| now - since > patience);
        let text = |names| {
            format!(
                "the unread records of {names} are not being counted: a producer's transaction is \
                 still open there, or its worker is down or overloaded"
            )
        };
        sentence(stalled.map(|(name, _)| name), text)
    }
}

/// A few stray records in an otherwise unused partition must not move the time of the others.
/// They are believed only when there are several, and the busy partitions have long been silent.
fn doubt_minor_partitions(partitions: &mut [Partition<'_>], limits: TimeLimits, now: i64) {
    let busiest = partitions.iter().map(|p| p.clock.records).max();
    let needed = (busiest.unwrap_or(0) / MINOR_SHARE).min(ENOUGH_RECORDS);
    let is_major = |p: &Partition<'_>| p.clock.records > needed || busiest == Some(p.clock.records);
    let major = || partitions.iter().filter(|p| is_major(p));
    let are_gone = major().all(|p| now - p.clock.heard_at >= limits.max_wait);
    // Where the major partitions' time would be by the given wall time.
    let projection = frontier_of(major()).map(|(newest, heard_at)| newest - heard_at);
    for partition in partitions {
        let expected = projection.map(|offset| offset + now + CLOCK_TOLERANCE);
        partition.is_believed = is_major(partition)
            || expected.is_none_or(|expected| partition.latest <= Some(expected))
            || (are_gone && partition.clock.is_corroborated());
    }
}

/// The newest believable event time, and the wall time since which the stream has been silent.
fn frontier(partitions: &[Partition<'_>]) -> Option<(i64, i64)> {
    frontier_of(partitions.iter().filter(|p| p.is_believed))
}

fn frontier_of<'a>(partitions: impl Iterator<Item = &'a Partition<'a>>) -> Option<(i64, i64)> {
    let timed = partitions.filter(|partition| !partition.is_abandoned());
    timed
        .filter_map(|partition| Some((partition.latest?, partition.clock.heard_at)))
        .reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))
}

/// Starts, ends and gives up the wait for each partition that is far behind `newest`.
fn track_lag(partitions: &mut [Partition<'_>], newest: i64, limits: TimeLimits, now: i64) {
    // A healthy partition can be this far behind just before it turns idle.
    let ordinary = (limits.grace + limits.idle_timeout + 2 * limits.interval).min(limits.max_wait);
    for index in 0..partitions.len() {
        let partition = &partitions[index];
        let Some(time) = partition.latest.filter(|time| newest - time > ordinary) else {
            partitions[index].clock.lag = None;
            continue;
        };
        if partition.is_idle && !partition.is_abandoned() {
            partitions[index].clock.lag = None;
            continue;
        }
        let mut lag = partition.clock.lag.unwrap_or(Lag {
            since: (now, time),
            behind: 0,
            is_abandoned: false,
        });
        lag.behind = newest - time;
        let (waited, gained) = (now - lag.since.0, time - lag.since.1);
        if lag.behind <= limits.max_wait {
            // No window has to wait for longer than `max_wait` to get this partition's records.
            lag.is_abandoned = false;
        } else if waited >= limits.max_wait && !lag.is_abandoned {
            // A backlog, or a backfill at over twice the wall clock's pace, catches up by itself.
            match partition.clock.has_backlog || gained > 2 * waited {
                true => lag.since = (now, time),
                false => lag.is_abandoned = is_outvoted(partitions, time + limits.max_wait),
            }
        }
        partitions[index].clock.lag = Some(lag);
    }
}

/// Whether the partitions beyond `time` carry at least a fifth of the records. If they don't, it
/// is more likely their clock that is wrong.
fn is_outvoted(partitions: &[Partition<'_>], time: i64) -> bool {
    let (mut ahead, mut behind) = (0u128, 0u128);
    for partition in partitions {
        if partition.latest > Some(time) {
            ahead += u128::from(partition.clock.records);
        } else if !partition.is_idle {
            behind += u128::from(partition.clock.records);
        }
    }
    4 * ahead >= behind
}

/// `present` is the stream's event time now.
fn describe_waits(partitions: &[Partition<'_>], present: i64, limits: TimeLimits) -> Vec<String> {
    let mut sentences = Vec::new();
    for is_abandoned in [false, true] {
        let lag = |p: &Partition<'_>| p.clock.lag.filter(|lag| lag.is_abandoned == is_abandoned);
        let lagging = || partitions.iter().filter(|p| !p.is_idle && lag(p).is_some());
        let behind = lagging().filter_map(lag).map(|lag| lag.behind).max();
        let (behind, max_wait) = (spell(behind.unwrap_or(0)), spell(limits.max_wait));
        sentences.extend(sentence(lagging().map(|p| p.name), |names| match is_abandoned {
            false => format!(
                "final reports wait for {names}, up to {behind} behind the other partitions in \
                 event time; once read to its end, a partition is waited for up to \
                 input.max_wait ({max_wait})"
            ),
            true => format!(
                "windows end without {names}, up to {behind} behind the other partitions in event \
                 time for longer than input.max_wait; check its producers' clocks"
            ),
        }));
    }
    let doubted = partitions
        .iter()
        .filter(|p| !p.is_believed && p.latest > Some(present));
    sentences.extend(sentence(doubted.map(|p| p.name), |names| {
        format!(
            "the few records of {names} are far ahead of the other partitions in event time, so \
             they end no window until more records confirm their time"
        )
    }));
    sentences
}

/// One sentence about these partitions, or none if there are none.
fn sentence<'a>(
    partitions: impl Iterator<Item = &'a TopicPartition>,
    text: impl FnOnce(String) -> String,
) -> Vec<String> {
    let names = TopicPartition::list(partitions);
    Vec::from_iter((!names.is_empty()).then(|| text(names)))
}
