//! Follows the report topic and the alerts topic together, for `chh watch`.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::Stop;
use super::cluster::{Cluster, Offsets};
use super::follow::{Follower, From};
use crate::config::ClusterSettings;
use crate::failure::Failure;

const LOOK_FOR_ALERTS: Duration = Duration::from_secs(10);
const LONGEST_CATCH_UP: Duration = Duration::from_secs(5);

pub enum Watched<'a> {
    Report(&'a [u8]),
    /// An event that was on the alerts topic at the start.
    EarlierAlert(&'a [u8]),
    /// There are no more of those.
    CaughtUp,
    Alert(&'a [u8]),
}

/// Passes on each message until `each` breaks or `stop` is requested. Reports are read only with
/// `reports_from`. The alerts topic is read whole, and left alone while it is missing or forbidden,
/// unless it is all that is asked for.
pub fn watch(
    settings: &ClusterSettings,
    reports_from: Option<From>,
    stop: &Stop,
    mut each: impl FnMut(Watched<'_>) -> ControlFlow<()>,
) -> Result<(), Failure> {
    let (kafka, output) = (&settings.kafka, &settings.output);
    let cluster = match Cluster::connect(kafka, Offsets::Unused, stop) {
        Err(_) if stop.requested() => return Ok(()),
        cluster => cluster?,
    };
    let follow = |topic, from| Follower::new(&cluster, kafka, topic, from);
    let has_alerts = || matches!(cluster.partition_count(&output.alerts_topic), Ok(Some(_)));
    let mut pass_on = |watched: Watched<'_>| {
        if !stop.requested() && each(watched).is_break() {
            stop.request();
        }
    };
    let mut reports = reports_from
        .map(|from| follow(&output.topic, from))
        .transpose()?;
    let (mut alerts, began) = (None, Instant::now());
    if has_alerts() {
        let earlier = alerts.insert(follow(&output.alerts_topic, From::Beginning)?);
        while !earlier.has_caught_up() && began.elapsed() < LONGEST_CATCH_UP && !stop.requested() {
            earlier.poll(|_, _, event| pass_on(Watched::EarlierAlert(event)))?;
        }
    }
    pass_on(Watched::CaughtUp);
    let mut looked_at = Instant::now();
    while !stop.requested() {
        let is_look_due = looked_at.elapsed() >= LOOK_FOR_ALERTS;
        if alerts.is_none() && (reports.is_none() || is_look_due && has_alerts()) {
            alerts = Some(follow(&output.alerts_topic, From::Beginning)?);
        }
        if is_look_due {
            looked_at = Instant::now();
        }
        let mut is_busy = false;
        if let Some(reports) = &mut reports {
            reports.poll(|_, _, message| {
                is_busy = true;
                pass_on(Watched::Report(message));
            })?;
        }
        // A poll of the quiet alerts topic would slow a replay of reports down.
        if let Some(alerts) = alerts.as_mut().filter(|_| !is_busy || is_look_due) {
            alerts.poll(|_, _, event| pass_on(Watched::Alert(event)))?;
        }
    }
    Ok(())
}
