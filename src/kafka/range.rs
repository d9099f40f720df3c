//! Reads a range of one partition's offsets.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::Stop;
use super::error::explain_code;
use super::native::{Fetched, Isolation, Item, Reader};
use crate::config::KafkaSettings;
use crate::engine::TopicPartition;
use crate::failure::Failure;

const PATIENCE: Duration = Duration::from_secs(10);

pub struct RangeReader<'a> {
    reader: Reader,
    stop: &'a Stop,
}

impl<'a> RangeReader<'a> {
    pub fn open(
        kafka: &KafkaSettings,
        isolation: Isolation,
        stop: &'a Stop,
    ) -> Result<Self, Failure> {
        let fetching = [
            ("fetch.wait.max.ms", "10"),
            ("max.partition.fetch.bytes", "262144"),
        ];
        let reader = Reader::open_with(kafka, &fetching, isolation)?;
        Ok(Self { reader, stop })
    }

    /// Ends early where the partition, or the stable part of it, does.
    pub fn read(
        &mut self,
        partition: &TopicPartition,
        offsets: Range<i64>,
        mut each: impl FnMut(&Item),
    ) -> Result<(), Failure> {
        self.reader.start(partition, offsets.start)?;
        let (mut outcome, mut moved_at) = (offsets.is_empty().then_some(Ok(())), Instant::now());
        while outcome.is_none() && moved_at.elapsed() < PATIENCE && !self.stop.requested() {
            self.reader.fetch(Duration::from_millis(5), |from, items| {
                for item in items.iter().filter(|_| from == *partition) {
                    moved_at = Instant::now();
                    match item.kind() {
                        Fetched::Record if offsets.contains(&item.offset()) => each(item),
                        Fetched::Error(code) => {
                            let action = format!("read {partition}");
                            outcome.get_or_insert(Err(explain_code(code, item.reason(), action)));
                        }
                        _ => _ = outcome.get_or_insert(Ok(())),
                    }
                }
            });
        }
        outcome.unwrap_or_else(|| {
            Err(Failure::transient(format!(
                "cannot read {partition}: no answer"
            )))
        })
    }
}
