//! Follows a topic as a `read_committed` reader.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Stop;
use super::cluster::{Cluster, Offsets};
use super::damaged::{self, CHECK_CRCS};
use super::error::{explain_code, tolerate, transient};
use super::native::{BEGINNING, Fetched, Reader};
use crate::config::KafkaSettings;

#[derive(Clone, Copy)]
pub enum From {
    Beginning,
    End,
    /// So many offsets before the end of each partition.
    Back(u32),
}

const LOOK_FOR_PARTITIONS: Duration = Duration::from_secs(30);

/// Passes on each message's value until `each` breaks or `stop` is requested.
pub fn follow(
    kafka: &KafkaSettings,
    topic: &str,
    from: From,
    stop: &Stop,
    each: impl FnMut(&[u8]) -> ControlFlow<()>,
) -> Result<()> {
    match Cluster::connect(kafka, Offsets::Unused, stop) {
        Err(_) if stop.requested() => Ok(()),
        cluster => follow_on(&cluster?, kafka, topic, from, stop, each),
    }
}

pub(super) fn follow_on(
    cluster: &Cluster,
    kafka: &KafkaSettings,
    topic: &str,
    mut from: From,
    stop: &Stop,
    mut each: impl FnMut(&[u8]) -> ControlFlow<()>,
) -> Result<()> {
    let mut reader = Reader::open(kafka, &[CHECK_CRCS, ("fetch.wait.max.ms", "500")])?;
    let (mut started, mut next_look) = (0, Instant::now());
    let mut flow = ControlFlow::Continue(());
    while flow.is_continue() && !stop.requested() {
        if Instant::now() >= next_look {
            let found = tolerate(start_new(
                cluster,
                &mut reader,
                topic,
                &mut from,
                &mut started,
            ))?;
            next_look =
                Instant::now() + found.map_or(Duration::from_secs(1), |()| LOOK_FOR_PARTITIONS);
        }
        let (mut overtaken, mut damaged, mut failure) = (Vec::new(), BTreeMap::new(), Ok(()));
        reader.fetch(Duration::from_millis(100), |partition, items| {
            for item in items {
                match (item.kind(), item.value()) {
                    (Fetched::Record, Some(value)) if flow.is_continue() => flow = each(value),
                    (Fetched::OutOfRange, _) => overtaken.push(partition.clone()),
                    (Fetched::Damaged, _) => _ = damaged.insert(partition.clone(), item.offset()),
                    (Fetched::Error(code), _) => {
                        failure = Err(explain_code(
                            code,
                            item.reason(),
                            format!("read the topic {topic}"),
                        ));
                    }
                    _ => {}
                }
            }
        });
        tolerate(failure)?;
        for partition in overtaken {
            reader.start(&partition, BEGINNING)?;
        }
        for (partition, batch) in damaged {
            if let Some(next) = tolerate(damaged::offset_after(kafka, &partition, batch, batch))? {
                tracing::warn!(
                    "{partition} has a damaged batch at offset {batch}; going on at {next}"
                );
                reader.start(&partition, next)?;
            }
        }
    }
    Ok(())
}

/// Partitions that appear later, as all do if the topic is yet to be made, are read whole.
fn start_new(
    cluster: &Cluster,
    reader: &mut Reader,
    topic: &str,
    from: &mut From,
    started: &mut usize,
) -> Result<()> {
    let partitions = cluster.partitions(topic)?;
    if partitions.is_empty() {
        *from = From::Beginning;
        return Err(transient(format!("the topic {topic} does not exist yet")));
    }
    let new = partitions.get(*started..).unwrap_or_default();
    let bounds = cluster.beginnings(new)?.into_iter().zip(cluster.ends(new)?);
    for (partition, (low, high)) in new.iter().zip(bounds) {
        let offset = match *from {
            From::Beginning => low,
            From::End => high,
            From::Back(offsets) => low.max(high - i64::from(offsets)),
        };
        reader.start(partition, offset)?;
        *started += 1;
    }
    *from = From::Beginning;
    Ok(())
}
