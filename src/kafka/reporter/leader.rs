//! The loop of the elected reporter, and its transactions.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::delivery::Delivery;
use super::{Election, Role, identity};
use crate::engine::state::{Folded, Location};
use crate::engine::{BEFORE_EXAMPLE, EndOffsets, Output, Reporter, TopicPartition};
use crate::failure::Failure;
use crate::kafka::cluster::Cluster;
use crate::kafka::error::tolerate;
use crate::kafka::receipt::Evidence;
use crate::kafka::state_log::StateReader;
use crate::kafka::throttle::Throttle;
use crate::kafka::transaction::{Outgoing, Transaction, Transactions};
use crate::kafka::{Service, fault, markers};
use crate::report::{AlertEvent, Report};
use crate::terminal::{escape, render_alert};

const REPEAT_WARNINGS: Duration = Duration::from_secs(300);

/// Interim reports are at least this many times as far apart as they take to make. With many
/// queries or long hopping windows, they would otherwise take a core from the worker.
const INTERIM_SPACING: i64 = 8;

/// Reports until another replica is elected, the process stops, or a transaction fails.
pub fn run_as_leader(election: &Election<'_>) -> Result<(), Failure> {
    let service = election.service;
    let (settings, stop) = (&service.settings, &service.stop);
    let mut transactions =
        Transactions::new(&settings.kafka, identity(&settings.kafka), service.limits);
    let outputs = Vec::from_iter(
        [&settings.output.topic]
            .into_iter()
            .chain(&settings.output.rows_topic)
            .chain(settings.alerts_topic()),
    );
    while tolerate(markers::open(&mut transactions, service, &outputs))?.is_none() {
        if election.role() != Role::Leader || stop.wait(Duration::from_millis(100)) {
            return Ok(());
        }
    }
    tracing::info!("this replica is the reporter");
    election.read_position();
    let mut reporter = Reporter::new(service.plan.clone());
    let mut log = StateReader::new(&settings.kafka, &settings.state.topic, stop);
    // The open transaction may be this reporter's own, with a lost marker. A new term ends it.
    log.gives_up = true;
    let mut rereader = StateReader::new(&settings.kafka, &settings.state.topic, stop);
    let (mut delivery, mut warned) = (Delivery::new(service), BTreeMap::new());
    let rest = (settings.output.interval / 4).min(Duration::from_millis(400));
    let mut pause = Duration::ZERO;
    while !stop.wait(std::mem::replace(&mut pause, rest)) && election.role() != Role::Follower {
        transactions.serve_events();
        fault::point("report.reading");
        let Some(ends) = tolerate(log.ends(&service.cluster))?.filter(|ends| !ends.is_empty())
        else {
            continue;
        };
        log.catch_up(&ends, &mut |entry| {
            delivery.restore(&entry);
            reporter.apply(entry);
        })?;
        check_not_superseded(&reporter)?;
        reporter.audit()?;
        let Some(input_ends) = tolerate(input_ends(service))? else {
            continue;
        };
        if election.role() != Role::Leader || tolerate(delivery.start())?.is_none() {
            continue;
        }
        let began = crate::now_ms();
        let output = match reporter.step(&input_ends, &mut rereader, began) {
            Ok(output) => output,
            Err(error) => {
                // A process that was frozen may have missed records that a successor deleted since.
                log.catch_up(&log.ends(&service.cluster)?, &mut |entry| {
                    reporter.apply(entry)
                })?;
                check_not_superseded(&reporter)?;
                return Err(error);
            }
        };
        if output.reports.iter().any(|report| !report.is_final) {
            reporter.postpone_interims(began + INTERIM_SPACING * (crate::now_ms() - began));
        }
        service.set_reporter_usage(reporter.usage());
        note_folded(election, &output.folded);
        let positions = delivery.unsaved();
        if !output.alerts.is_empty() {
            delivery.pause_repeats();
        }
        if !output.reports.is_empty() || !output.writes.is_empty() || !positions.is_empty() {
            let locations = commit(service, &mut transactions, &output, positions)?;
            reporter.committed(&output, &locations);
        }
        if let Some(firing) = reporter.firing() {
            delivery.resume_repeats(firing);
        }
        log_warnings(&output, &mut warned);
        if output.more {
            pause = Duration::ZERO;
        }
    }
    Ok(())
}

fn check_not_superseded(reporter: &Reporter) -> Result<(), Failure> {
    match reporter.is_superseded() {
        true => Err(Failure::transient(
            "another replica has reported in this one's place",
        )),
        false => Ok(()),
    }
}

fn input_ends(service: &Service) -> Result<EndOffsets, Failure> {
    let mut all = EndOffsets::new();
    for topic in &service.plan.topics {
        let partitions = service.cluster.partitions(topic)?;
        let ends = tolerate(service.cluster.ends(&partitions))?.unwrap_or_default();
        let ends = ends.into_iter().map(Some).chain(std::iter::repeat(None));
        all.extend(partitions.into_iter().zip(ends));
    }
    Ok(all)
}

/// Adds to the metrics the deltas that no earlier reporter has, and tells the workers.
fn note_folded(election: &Election<'_>, folded: &[Folded]) {
    let service = election.service;
    let known = service.folded_until();
    for delta in folded.iter().filter(|delta| delta.offset >= known) {
        for (query, counts) in &delta.counts {
            service.metrics.count_records(query, counts.counted, counts);
        }
    }
    if let Some(last) = folded.last().filter(|delta| delta.offset >= known) {
        service.set_folded_until(last.offset + 1);
        (election.membership).commit_in_background(&election.log_partition, last.offset + 1);
    }
}

fn commit(
    service: &Service,
    transactions: &mut Transactions,
    output: &Output,
    positions: Vec<Outgoing<'_>>,
) -> Result<Vec<Option<Location>>, Failure> {
    let started = Instant::now();
    let outcome = transactions.run(|transaction| {
        fault::point("report.begun");
        let report = write_reports(service, transaction, &output.reports)?;
        let target = (
            &*service.settings.output.alerts_topic,
            !service.settings.alerts.is_empty(),
        );
        let alert = write_alerts(&service.cluster, target, transaction, &output.alerts)?;
        let state_topic = &service.settings.state.topic;
        let locations = transaction.write_state(state_topic, &output.writes)?;
        let positions = transaction.send(state_topic, positions)?;
        if !output.writes.is_empty() || !positions.is_empty() {
            let evidence = report.or(alert).unwrap_or(Evidence::None);
            transaction.write_receipt(state_topic, "reporter", evidence)?;
        }
        fault::point("report.written");
        if output.reports.iter().any(|report| report.is_final) {
            fault::point("report.final_written");
        }
        if !output.alerts.is_empty() {
            fault::point("report.alerts_written");
        }
        Ok(locations)
    });
    let metrics = &service.metrics;
    let locations = outcome.map_err(|failure| {
        metrics.count_abort("reporter");
        failure.error
    })?;
    fault::point("report.committed");
    for event in &output.alerts {
        fault::point("report.alerts_committed");
        tracing::info!(query = event.query, "{}", render_alert(event));
    }
    if !output.writes.is_empty() {
        let bytes = output.writes.iter().map(|write| write.bytes()).sum();
        metrics.count_checkpoint(bytes, started.elapsed());
    }
    for report in &output.reports {
        let kind = if report.is_final { "final" } else { "interim" };
        let labels = vec![("query", report.query.clone()), ("kind", kind.to_owned())];
        metrics.reports.get_or_create(&labels).inc();
    }
    Ok(locations)
}

fn write_reports(
    service: &Service,
    transaction: &mut Transaction<'_>,
    reports: &[Report],
) -> Result<Option<Evidence>, Failure> {
    let output = &service.settings.output;
    let keyed = |report: &Report, value| Outgoing {
        key: Some(report.query.as_bytes().to_vec().into()),
        value: Some(Vec::into(value)),
        ..Outgoing::default()
    };
    let messages = reports.iter().flat_map(|report| {
        let parts = report.to_messages(service.limits.output_bytes).into_iter();
        parts.map(move |part| keyed(report, part))
    });
    let last = transaction.write_output(&output.topic, messages)?;
    if let Some(topic) = &output.rows_topic {
        let rows = reports.iter().flat_map(|report| {
            let json = |row| serde_json::to_vec(&row).expect("a row always serialises");
            report
                .rows()
                .into_iter()
                .map(move |row| keyed(report, json(row)))
        });
        transaction.write_output(topic, rows)?;
    }
    Ok(last.map(|place| evidence(&output.topic, place)))
}

/// Without `has_rules`, the topic or the right to it may be gone too. That must not stop the reports,
/// so the events that resolve the last alerts are then dropped.
pub fn write_alerts(
    cluster: &Cluster,
    (topic, has_rules): (&str, bool),
    transaction: &mut Transaction<'_>,
    events: &[AlertEvent],
) -> Result<Option<Evidence>, Failure> {
    let is_gone = || match cluster.partition_count(topic) {
        Ok(partitions) => partitions.is_none(),
        Err(failure) => matches!(failure, Failure::Fatal(_)),
    };
    if !events.is_empty() && !has_rules && is_gone() {
        tracing::warn!(
            "the topic {topic} is gone or forbidden, so its alerts are not resolved there"
        );
        return Ok(None);
    }
    // With one key for a rule, its events stay in order on any number of partitions.
    let messages = events.iter().map(|event| Outgoing {
        key: Some(event.alert.as_bytes().into()),
        value: Some(
            serde_json::to_vec(event)
                .expect("an event always serialises")
                .into(),
        ),
        ..Outgoing::default()
    });
    let last = transaction.write_output(topic, messages)?;
    Ok(last.map(|place| evidence(topic, place)))
}

fn evidence(topic: &str, (partition, offset): (i32, i64)) -> Evidence {
    Evidence::Report(TopicPartition::new(topic, partition), offset)
}

/// `warned` has when each kind of warning was last logged.
fn log_warnings(output: &Output, warned: &mut BTreeMap<(String, String), Instant>) {
    static THROTTLE: Throttle = Throttle::every(30);
    if !output.unmigrated.is_empty() && THROTTLE.allows() {
        let partitions = TopicPartition::list(&output.unmigrated);
        tracing::warn!("reports pause until a replica of this release has taken over {partitions}");
    }
    warned.retain(|_, at| at.elapsed() < REPEAT_WARNINGS);
    for report in &output.reports {
        for warning in &report.warnings {
            let general = warning.split(BEFORE_EXAMPLE).next().unwrap_or(warning);
            let kind = general.replace(|c: char| c.is_ascii_digit(), "");
            (warned.entry((report.query.clone(), kind))).or_insert_with(|| {
                tracing::warn!(query = report.query, "{}", escape(warning));
                Instant::now()
            });
        }
    }
}
