//! Finds the end of a damaged batch of records.
//!
//! librdkafka reports such a batch by its first offset, and then fetches it again for ever. It
//! doesn't tell where the batch ends. But a fetch from any offset in a batch brings that batch, so
//! the end can be found by bisection.

use std::time::{Duration, Instant};

use super::native::{Fetched, Reader};
use crate::config::KafkaSettings;
use crate::engine::TopicPartition;
use crate::failure::Failure;

const PATIENCE: Duration = Duration::from_secs(5);

/// Checksums are worth their cost wherever the records have none of their own.
pub const CHECK_CRCS: (&str, &str) = ("check.crcs", "true");

/// The first offset from `next` on whose fetch doesn't bring the batch that was reported at `batch`.
/// That is `next` itself if the damage was only in transit.
pub fn offset_after(
    kafka: &KafkaSettings,
    partition: &TopicPartition,
    next: i64,
    batch: i64,
) -> Result<i64, Failure> {
    let mut reader = Reader::open(
        kafka,
        &[
            CHECK_CRCS,
            ("fetch.wait.max.ms", "10"),
            ("fetch.error.backoff.ms", "10"),
            ("max.partition.fetch.bytes", "1"),
        ],
    )?;
    let began = Instant::now();
    first_false(next, |offset| {
        reader.start(partition, offset)?;
        let mut is_in_batch = None;
        while is_in_batch.is_none() && began.elapsed() < PATIENCE {
            reader.fetch(Duration::from_millis(2), |_, items| {
                let answer = items
                    .iter()
                    .find(|item| !matches!(item.kind(), Fetched::Error(_)));
                let is_batch = answer
                    .map(|item| matches!(item.kind(), Fetched::Damaged) && item.offset() == batch);
                is_in_batch = is_in_batch.or(is_batch);
            });
        }
        is_in_batch.ok_or_else(|| {
            Failure::transient(format!(
                "cannot find the end of a damaged batch in {partition}"
            ))
        })
    })
}

/// `test` is true from `from` up to some offset, and false from there on.
fn first_false(
    from: i64,
    mut test: impl FnMut(i64) -> Result<bool, Failure>,
) -> Result<i64, Failure> {
    let (mut low, mut high) = (from, from);
    while test(high)? {
        (low, high) = (high + 1, high + (high - from) + 1);
    }
    while low < high {
        let middle = low + (high - low) / 2;
        match test(middle)? {
            true => low = middle + 1,
            false => high = middle,
        }
    }
    Ok(low)
}

#[cfg(test)]
mod tests {
    #[test]
    fn bisection_finds_the_end_of_a_batch_of_any_length() {
        for end in (700..770).chain([1_000_000]) {
            assert_eq!(
                super::first_false(700, |offset| Ok(offset < end)).unwrap(),
                end
            );
        }
    }
}
