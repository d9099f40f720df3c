//! Event time: how far each partition has come, and which windows may therefore end.
//!
//! A worker's [`TimeSampler`] sums up the times in each delta. The reporter folds those samples
//! into a [`StreamTime`] for each partition, and [`Watermark`] combines the partitions.
//! [`Lateness`] describes the records that still came too late. docs/windows.md has the rules.

mod lateness;
mod sampler;
mod stream_time;
mod watermark;

pub use lateness::{Lateness, Remedy};
pub use sampler::{TimeSample, TimeSampler};
pub use stream_time::StreamTime;
pub use watermark::{EndOffsets, Progress, Watermark};

use jiff::SignedDuration;

/// How many of a partition's last times are kept one by one.
const RECENT: usize = 31;

/// No real time or offset is this far from zero, and sums of a few such values can't overflow.
pub const LARGEST: i64 = 1 << 58;

/// The value at `quarters` / 4 of the way through the sorted values, which must not be empty.
fn quartile(values: &mut [i64], quarters: usize) -> i64 {
    *values.select_nth_unstable(values.len() * quarters / 4).1
}

/// A duration for people, rounded up to seconds, and spelt as the configuration accepts it.
pub fn spell(millis: i64) -> String {
    let seconds = (millis.max(0) + 999) / 1000;
    match seconds {
        ..600 => format!("{seconds}s"),
        600..172_800 => {
            let minutes = SignedDuration::from_mins((seconds + 59) / 60);
            format!("{minutes:#}").replace(' ', "")
        }
        _ => format!("{}d", (seconds + 86_399) / 86_400),
    }
}
