//! Decides which of a thread's partitions are fetched while they have a backlog.
//!
//! A fetch has room for only a few such partitions, and the client asks for the same ones first
//! each time that its queue has been full. Left alone, the others would wait, and hold every window
//! back, for as long as the overload lasts. So partitions take turns. Those that run ahead in event
//! time also wait for the rest, because each further pane in a delta costs another sketch.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::task::{FetchState, PartitionTask};
use crate::config::{Query, Windowing};
use crate::engine::TopicPartition;

/// Stopping a partition throws away what was fetched ahead, so it must not happen often.
const TURN: Duration = Duration::from_secs(1);
const TURN_CHECK: Duration = Duration::from_millis(250);
/// For the same reason, a partition gets this many records before it is stopped for being ahead.
const FEWEST_RECORDS: u64 = 10_000;
/// A partition that had none of the thread's last this many records is starved. One that has had
/// this many beyond the slowest partition's pane is stopped even if none is starved.
const MANY_RECORDS: u64 = 100_000;
/// A slow clock in one partition must not keep the others from being read for long.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// Running partitions that deliver nothing for this long can't be read, and are not waited for.
const BLOCKED_AFTER: Duration = Duration::from_millis(500);

type Tasks = BTreeMap<TopicPartition, PartitionTask>;

/// Call [`FetchScheduler::schedule`] after each batch. It changes only the tasks' states.
pub struct FetchScheduler {
    /// The windows with the shortest panes, if any query has windows.
    windowing: Option<Windowing>,
    turn_began: Instant,
    turn_checked: Instant,
    /// The records that partitions with a backlog have had, and when the last of them came.
    records: u64,
    served_at: Instant,
}

/// What one partition has been getting.
#[derive(Default)]
pub struct FetchShare {
    /// The records that it got since the scheduler last looked.
    new_records: u64,
    /// The records that it got since it was last stopped, and since it was last not ahead.
    since_start: u64,
    while_ahead: u64,
    /// The scheduler's count of records when this partition last got some.
    served_at: u64,
    was_served_this_round: bool,
    /// The event time of its last records.
    time: Option<i64>,
    /// Whether it has no more to give for now, as behind an open transaction.
    is_blocked: bool,
}

impl FetchShare {
    pub fn note_served(&mut self, records: usize, time: Option<i64>, is_blocked: bool) {
        self.new_records += records as u64;
        (self.was_served_this_round, self.time, self.is_blocked) = (true, time, is_blocked);
    }
}

impl FetchScheduler {
    pub fn new(queries: &[Query], now: Instant) -> Self {
        let windowings = queries.iter().filter_map(|query| query.windowing);
        Self {
            windowing: windowings.min_by_key(|windowing| windowing.pane()),
            turn_began: now,
            turn_checked: now,
            records: 0,
            served_at: now,
        }
    }

    pub fn schedule(&mut self, tasks: &mut Tasks, now: Instant) {
        if let Some(windowing) = self.windowing {
            self.align_panes(tasks, windowing, now);
        }
        if now >= self.turn_checked + TURN_CHECK {
            self.turn_checked = now;
            self.take_turns(tasks, now);
        }
    }

    fn take_turns(&mut self, tasks: &mut Tasks, now: Instant) {
        let is_running = |task: &PartitionTask| task.state == FetchState::Running;
        let has_turn = |task: &PartitionTask| {
            is_running(task) && task.share.was_served_this_round && task.reader.has_backlog()
        };
        let is_waiting = |task: &PartitionTask| {
            is_running(task) && !task.share.was_served_this_round && task.reader.lag() > 0
        };
        let is_taken = tasks.values().any(has_turn);
        if is_taken && now < self.turn_began + TURN {
            return;
        }
        self.turn_began = now;
        // A turn that nobody takes ends the round, so an unreadable partition holds up no other.
        let round_goes_on = is_taken && tasks.values().any(is_waiting);
        for task in tasks.values_mut() {
            if !round_goes_on {
                task.share.was_served_this_round = false;
                if task.state == FetchState::Yielded {
                    task.state = FetchState::Paused(now);
                }
            } else if has_turn(task) {
                task.state = FetchState::Yielded;
            }
        }
    }

    fn align_panes(&mut self, tasks: &mut Tasks, windowing: Windowing, now: Instant) {
        for task in tasks.values_mut() {
            let records = std::mem::take(&mut task.share.new_records);
            if records > 0 && task.reader.has_backlog() {
                (self.records, self.served_at) = (self.records + records, now);
                task.share.served_at = self.records;
                task.share.since_start += records;
                task.share.while_ahead += records;
            }
        }
        if now >= self.served_at + BLOCKED_AFTER {
            self.served_at = now;
            let running = tasks
                .values_mut()
                .filter(|t| t.state == FetchState::Running);
            running.for_each(|task| task.share.is_blocked = true);
        }
        let behind = || {
            let backlogged = tasks.values().filter(|task| task.reader.has_backlog());
            backlogged.map(|task| &task.share).filter(|s| !s.is_blocked)
        };
        let slowest = behind().filter_map(|share| share.time).min();
        let horizon = slowest.map(|time| windowing.pane_of(time) + windowing.pane());
        let is_ahead = |share: &FetchShare| horizon.is_some() && share.time >= horizon;
        let is_any_starved =
            behind().any(|share| !is_ahead(share) && self.records - share.served_at > MANY_RECORDS);
        for task in tasks.values_mut() {
            let share = &mut task.share;
            let is_ahead = is_ahead(share) && task.reader.has_backlog();
            if !is_ahead {
                share.while_ahead = 0;
            }
            let must_stop = share.while_ahead > MANY_RECORDS
                || (is_ahead && is_any_starved && share.since_start > FEWEST_RECORDS);
            match task.state {
                FetchState::Running | FetchState::Yielded if must_stop => {
                    (share.since_start, share.while_ahead) = (0, 0);
                    task.state = FetchState::Ahead(now);
                }
                FetchState::Ahead(since) if !is_ahead || now >= since + LONGEST_WAIT => {
                    task.state = FetchState::Paused(now);
                }
                _ => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config;
    use crate::engine::Plan;
    use crate::engine::delta::{PartitionReader, Position};

    const BACKLOG: i64 = 1_000_000;
    const MINUTE: i64 = 60_000;

    struct Thread {
        scheduler: FetchScheduler,
        tasks: Tasks,
        began: Instant,
    }

    impl Thread {
        /// Running partitions with these lags.
        fn new(window: &str, lags: &[i64]) -> Self {
            let query =
                format!("queries.q = {{ primary = 'a', secondary = 'b', window = '{window}' }}");
            let settings = config::from_toml(&query).unwrap();
            let task = |(number, lag): (i32, &i64)| {
                let partition = TopicPartition::new("t", number);
                let position = Position {
                    partition: partition.clone(),
                    next_offset: 0,
                    topic_id: None,
                };
                let mut task =
                    PartitionTask::new(PartitionReader::new(&Plan::new(&settings), position));
                (task.reader.end, task.state) = (*lag, FetchState::Running);
                (partition, task)
            };
            let began = Instant::now();
            Self {
                scheduler: FetchScheduler::new(&settings.queries, began),
                tasks: (0..).zip(lags).map(task).collect(),
                began,
            }
        }

        fn serve(&mut self, index: usize, records: u64, time: i64) {
            let task = self.tasks.values_mut().nth(index).unwrap();
            task.share.note_served(records as usize, Some(time), false);
        }

        /// Which partitions are to be fetched after this much time.
        fn fetched_after(&mut self, elapsed: Duration) -> Vec<bool> {
            self.scheduler
                .schedule(&mut self.tasks, self.began + elapsed);
            let is_fetched = |state| matches!(state, FetchState::Running | FetchState::Paused(_));
            self.tasks.values().map(|t| is_fetched(t.state)).collect()
        }
    }

    #[test]
    fn a_backlog_gives_way_to_a_partition_that_waits() {
        let mut thread = Thread::new("all", &[BACKLOG, 1]);
        thread.serve(0, 1000, 0);
        assert_eq!(thread.fetched_after(TURN_CHECK), [true, true]);
        assert_eq!(thread.fetched_after(TURN), [false, true]);
        // The second partition can't be read, and loses its turn.
        assert_eq!(thread.fetched_after(TURN + TURN_CHECK), [true, true]);
    }

    #[test]
    fn nobody_yields_without_need() {
        for lags in [[BACKLOG, 0], [10_000, 1]] {
            let mut thread = Thread::new("all", &lags);
            thread.serve(0, 1000, 0);
            assert_eq!(thread.fetched_after(TURN), [true, true]);
        }
    }

    #[test]
    fn a_partition_in_a_later_pane_waits_until_the_others_reach_it() {
        let mut thread = Thread::new("1m", &[BACKLOG, BACKLOG]);
        thread.serve(1, 1000, 10);
        thread.serve(0, 2 * MANY_RECORDS, MINUTE - 1);
        assert_eq!(thread.fetched_after(Duration::ZERO), [true, true]);
        thread.serve(0, 2 * MANY_RECORDS, MINUTE);
        assert_eq!(thread.fetched_after(Duration::ZERO), [false, true]);
        thread.serve(1, 1000, MINUTE);
        assert_eq!(thread.fetched_after(Duration::ZERO), [true, true]);
    }

    #[test]
    fn an_unreadable_partition_keeps_no_other_waiting() {
        let mut thread = Thread::new("1m", &[BACKLOG, BACKLOG]);
        thread.serve(1, 1000, 10);
        thread.serve(0, 2 * MANY_RECORDS, MINUTE);
        assert_eq!(thread.fetched_after(Duration::ZERO), [false, true]);
        assert_eq!(thread.fetched_after(BLOCKED_AFTER), [true, true]);
    }
}
