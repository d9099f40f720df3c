//! How far event time has come in one partition.

use serde::{Deserialize, Serialize};

/// How much further than the wall clock a single record may move event time.
const LONGEST_STEP: i64 = 60_000;

/// The largest event time so far, except that a leap counts only once the next record has leapt
/// too. One wrong timestamp would otherwise make all the records after it late.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clock {
    time: Option<i64>,
    /// The last record's time, if it was a leap.
    leap: Option<i64>,
}

impl Clock {
    /// Takes a record that came `silence` after the one before, and says whether time moved.
    #[inline]
    pub fn observe(&mut self, time: i64, silence: i64) -> bool {
        let previous_leap = self.leap.take();
        let reached = match self.time {
            Some(current) if time <= current => return false,
            Some(current) if time - current <= LONGEST_STEP + silence => Some(time),
            _ if previous_leap.is_some_and(|leap| time - leap <= LONGEST_STEP + silence) => {
                Some(time)
            }
            _ => {
                self.leap = Some(time);
                previous_leap
            }
        };
        self.time = reached.or(self.time);
        reached.is_some()
    }

    pub fn time(self) -> Option<i64> {
        self.time
    }

    /// Includes a leap that no record has confirmed or contradicted.
    pub fn latest(self) -> Option<i64> {
        self.time.max(self.leap)
    }
}

#[cfg(test)]
mod tests {
    use super::Clock;

    const HOUR: i64 = 3_600_000;

    fn after(times: &[i64]) -> Option<i64> {
        let mut clock = Clock::default();
        for time in times {
            clock.observe(*time, 0);
        }
        clock.time()
    }

    #[test]
    fn it_follows_the_largest_time() {
        assert_eq!(after(&[1000, 2000, 9000, 4000]), Some(9000));
    }

    #[test]
    fn a_lone_leap_moves_nothing_even_as_the_first_record() {
        assert_eq!(after(&[1000, 2000, HOUR, 3000]), Some(3000));
        assert_eq!(after(&[1000, 2000, HOUR, 3000, HOUR]), Some(3000));
        assert_eq!(after(&[HOUR, 1000, 2000]), Some(2000));
    }

    #[test]
    fn two_leaps_in_a_row_reach_as_far_as_they_agree() {
        assert_eq!(after(&[1000, 2000, 9 * HOUR, HOUR]), Some(HOUR));
        assert_eq!(after(&[1000, 2000, HOUR, 9 * HOUR]), Some(HOUR));
        assert_eq!(after(&[1000, 2000, HOUR, HOUR + 5]), Some(HOUR + 5));
    }

    #[test]
    fn a_step_as_long_as_the_silence_before_it_is_no_leap() {
        let mut clock = Clock::default();
        clock.observe(1000, 0);
        clock.observe(1000, 0);
        assert!(clock.observe(HOUR, HOUR));
        assert_eq!(clock.time(), Some(HOUR));
    }
}
