//! The geometry of windows. All times are milliseconds since the epoch.

use serde::{Deserialize, Serialize};

/// Windows of one size that start at every multiple of the hop.
/// It is stored as its size and its hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(i64, i64)", into = "(i64, i64)")]
pub struct Windowing {
    size: i64,
    hop: i64,
    pane: i64,
}

impl TryFrom<(i64, i64)> for Windowing {
    type Error = &'static str;

    fn try_from((size, hop): (i64, i64)) -> Result<Self, Self::Error> {
        Self::new(size, hop).ok_or("a window's size or hop is out of range")
    }
}

impl From<Windowing> for (i64, i64) {
    fn from(windowing: Windowing) -> Self {
        (windowing.size, windowing.hop)
    }
}

impl Windowing {
    /// `None` unless 0 < `hop` ≤ `size`, and adding `size` to a time can't overflow.
    pub fn new(size: i64, hop: i64) -> Option<Self> {
        if hop <= 0 || hop > size || size > 1 << 52 {
            return None;
        }
        let (mut pane, mut rest) = (size, hop);
        while rest != 0 {
            (pane, rest) = (rest, pane % rest);
        }
        Some(Self { size, hop, pane })
    }

    pub fn size(self) -> i64 {
        self.size
    }

    pub fn hop(self) -> i64 {
        self.hop
    }

    /// The length of the longest slices of time that no window's edge cuts.
    pub fn pane(self) -> i64 {
        self.pane
    }

    /// The start of the pane that holds `time`.
    pub fn pane_of(self, time: i64) -> i64 {
        time - time.rem_euclid(self.pane)
    }

    /// The start of the earliest window that holds `time`.
    pub fn first_window_of(self, time: i64) -> i64 {
        let outside = time - self.size;
        outside - outside.rem_euclid(self.hop) + self.hop
    }

    /// The start of the first window after the one at `previous` that ends after `time`.
    pub fn next_window(self, previous: Option<i64>, time: i64) -> i64 {
        let after = previous.map_or(i64::MIN, |start| start.saturating_add(self.hop));
        self.first_window_of(time).max(after)
    }

    /// The starts of all windows that hold `time`, in order.
    pub fn windows_of(self, time: i64) -> impl Iterator<Item = i64> {
        std::iter::successors(Some(self.first_window_of(time)), move |start| {
            Some(start + self.hop)
        })
        .take_while(move |start| *start <= time)
    }
}

#[cfg(test)]
mod tests {
    use super::Windowing;

    #[test]
    fn each_time_lands_in_exactly_the_windows_that_span_it() {
        for (size, hop) in [(1, 1), (7, 7), (7, 3), (10, 4), (60, 12), (13, 12)] {
            let windowing = Windowing::new(size, hop).unwrap();
            for time in 0..200 {
                let spanning: Vec<i64> = (-100..=time)
                    .filter(|start| start % hop == 0 && time < start + size)
                    .collect();
                assert_eq!(windowing.windows_of(time).collect::<Vec<_>>(), spanning);
                let pane = windowing.pane_of(time);
                assert_eq!(windowing.windows_of(pane).collect::<Vec<_>>(), spanning);
            }
        }
    }
}
