//! Reads the report topic backwards at a start, until each query has a history to show.

use std::collections::BTreeSet;
use std::sync::Arc;

use memchr::memmem;

use super::Service;
use super::cluster::persist;
use super::native::Isolation;
use super::range::RangeReader;
use crate::engine::TopicPartition;
use crate::failure::Failure;
use crate::report::Assembler;

/// The follower of the topic begins this far back, and each step goes as far again.
pub const STEP_OFFSETS: u32 = 1000;
/// Steps overlap by this much, so that a report in several parts is whole in one of them.
const OVERLAP_OFFSETS: i64 = 100;

/// A failure only costs history, so it doesn't end the service.
pub fn run(service: &Arc<Service>) -> Result<(), Failure> {
    let (patience, stop) = (service.settings.kafka.connect_timeout, &service.stop);
    let outcome = persist(patience, stop, || {
        let partitions = service.cluster.partitions(&service.settings.output.topic)?;
        (partitions.iter()).try_for_each(|partition| read_backwards(service, partition))
    });
    if let Some(error) = outcome.err().filter(|_| !stop.requested()) {
        tracing::warn!("the page lacks older reports: {error:#}");
    }
    Ok(())
}

fn read_backwards(service: &Service, partition: &TopicPartition) -> Result<(), Failure> {
    let one = std::slice::from_ref(partition);
    let (beginning, step) = (service.cluster.beginnings(one)?[0], i64::from(STEP_OFFSETS));
    let mut end = service.cluster.ends(one)?[0];
    if end - beginning <= step - OVERLAP_OFFSETS {
        return Ok(());
    }
    let mut reader =
        RangeReader::open(&service.settings.kafka, Isolation::Committed, &service.stop)?;
    let names = service.settings.queries.iter().map(|x| x.name.as_bytes());
    // Of a query's interim reports on windows, only the newest is kept. So once a step has had
    // any, the others need not be parsed.
    let (mut wanted, mut met): (BTreeSet<_>, _) = (names.collect(), BTreeSet::new());
    while end > beginning && !wanted.is_empty() && !service.stop.requested() {
        let start = beginning.max(end - step);
        let (mut assembler, mut full, met_before) = (Assembler::new(), Vec::new(), met.clone());
        reader.read(partition, start..end + OVERLAP_OFFSETS, |item| {
            let query = item.key().and_then(|key| wanted.get(key).copied());
            let Some((query, message)) = query.zip(item.value()) else {
                return;
            };
            met.insert(query);
            if !(met_before.contains(query) && is_interim_of_window(message))
                && let Ok(Some(report)) = assembler.push(message)
                && !service.observer.publish_earlier(report)
            {
                full.push(query);
            }
        })?;
        wanted.retain(|query| !full.contains(query));
        end = start;
    }
    Ok(())
}

/// Both fields come before any text from the data.
fn is_interim_of_window(message: &[u8]) -> bool {
    memmem::find(&message[..message.len().min(400)], br#"},"final":false"#).is_some()
}
