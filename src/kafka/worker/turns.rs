//! Lets the partitions of a lane take turns while they have a backlog.
//!
//! A fetch has room for only a few such partitions, and the client asks for the same ones first
//! each time its queue has been full. The others would wait, and hold every window back, for as
//! long as the overload lasts.

use std::time::{Duration, Instant};

/// Ending a turn throws away what was fetched ahead, so it must not happen often.
const TURN: Duration = Duration::from_secs(1);
const LOOK: Duration = Duration::from_millis(250);
/// About two fetches. With less, a partition is merely busy.
const BACKLOG: i64 = 10_000;

pub struct Turns {
    began: Instant,
    looked: Instant,
}

/// A partition that is being fetched.
pub struct Player {
    pub lag: i64,
    /// Whether it has had anything in this round.
    pub was_served: bool,
}

#[derive(Debug, PartialEq)]
pub enum Move {
    GoOn,
    /// Those that have had their turn rest until the next round.
    NextTurn,
    NextRound,
}

impl Player {
    pub fn has_turn(&self) -> bool {
        self.was_served && self.lag > BACKLOG
    }
}

impl Turns {
    pub fn new(now: Instant) -> Self {
        Self {
            began: now,
            looked: now,
        }
    }

    pub fn decide(&mut self, players: impl Iterator<Item = Player>, now: Instant) -> Move {
        if now < self.looked + LOOK {
            return Move::GoOn;
        }
        self.looked = now;
        let (mut is_taken, mut is_wanted) = (false, false);
        for player in players {
            is_taken |= player.has_turn();
            is_wanted |= !player.was_served && player.lag > 0;
        }
        if is_taken && now < self.began + TURN {
            return Move::GoOn;
        }
        self.began = now;
        // A turn that nobody takes ends the round, so an unreadable partition holds up no other.
        match is_taken && is_wanted {
            true => Move::NextTurn,
            false => Move::NextRound,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(wait: Duration, players: &[(i64, bool)]) -> Move {
        let (start, players) = (Instant::now(), players.iter());
        let players = players.map(|&(lag, was_served)| Player { lag, was_served });
        Turns::new(start).decide(players, start + wait)
    }

    #[test]
    fn a_backlog_gives_way_to_a_partition_that_waits() {
        let players = [(BACKLOG + 1, true), (1, false)];
        assert_eq!(after(LOOK, &players), Move::GoOn);
        assert_eq!(after(TURN, &players), Move::NextTurn);
    }

    #[test]
    fn nobody_rests_without_need() {
        let all_served_or_quiet = [(BACKLOG + 1, true), (BACKLOG + 1, true), (0, false)];
        assert_eq!(after(TURN, &all_served_or_quiet), Move::NextRound);
        assert_eq!(after(TURN, &[(BACKLOG, true), (1, false)]), Move::NextRound);
    }

    #[test]
    fn an_unreadable_partition_loses_its_turn() {
        assert_eq!(after(LOOK, &[(BACKLOG + 1, false)]), Move::NextRound);
    }
}
