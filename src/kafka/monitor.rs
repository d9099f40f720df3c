//! What every replica knows of the whole group: its reports, its alerts and its lag.

use std::sync::Arc;
use std::time::Duration;

use super::Service;
use super::backfill::STEP_OFFSETS;
use super::error::tolerate;
use super::follow::{Follower, From};
use super::service::Broker;
use crate::failure::Failure;
use crate::report::Assembler;

pub fn reports(service: &Arc<Service>) -> Result<(), Failure> {
    let (kafka, topic) = (&service.settings.kafka, &service.settings.output.topic);
    let mut assembler = Assembler::new();
    let mut follower = Follower::new(&service.cluster, kafka, topic, From::Back(STEP_OFFSETS))?;
    while !service.stop.requested() {
        follower.poll(|_, _, message| match assembler.push(message) {
            Ok(Some(report)) => service.observer.publish(report),
            Ok(None) => {}
            Err(error) => tracing::debug!("skipping a message of {topic}: {error}"),
        })?;
    }
    Ok(())
}

pub fn alerts(service: &Arc<Service>) -> Result<(), Failure> {
    let (kafka, Some(topic)) = (&service.settings.kafka, service.settings.alerts_topic()) else {
        return Ok(());
    };
    let mut follower = Follower::new(&service.cluster, kafka, topic, From::Beginning)?;
    while !service.stop.requested() {
        follower.poll(|_, _, message| match serde_json::from_slice(message) {
            Ok(event) => service.observer.publish_alert(event),
            Err(error) => tracing::debug!("skipping a message of {topic}: {error}"),
        })?;
    }
    Ok(())
}

pub fn lag(service: &Arc<Service>) -> Result<(), Failure> {
    let pause =
        (service.settings.output.interval).clamp(Duration::from_secs(1), Duration::from_secs(15));
    // The embedded broker keeps no offsets from transactions, so every record would look unread.
    while service.broker == Broker::Real && !service.stop.wait(pause) {
        if let Some(lag) = tolerate(group_lag(service))? {
            service.observer.set_lag(lag);
        }
    }
    Ok(())
}

fn group_lag(service: &Service) -> Result<u64, Failure> {
    let mut lag = 0;
    for topic in &service.settings.input.topics {
        let partitions = service.cluster.partitions(topic)?;
        let committed = service.cluster.committed(&partitions)?;
        let beginnings = service.cluster.beginnings(&partitions)?;
        let bounds = beginnings
            .into_iter()
            .zip(service.cluster.ends(&partitions)?);
        for (partition, (beginning, end)) in partitions.iter().zip(bounds) {
            let done = committed.get(partition).map_or(0, |(offset, _)| *offset);
            lag += (end - done.max(beginning)).max(0);
        }
    }
    Ok(lag as u64)
}
