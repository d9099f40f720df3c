//! The reporter's election, its loop and its transactions.
//!
//! The election only picks who tries. What makes a second reporter harmless is that all use one
//! transactional id, and that each reads the state only after it has taken that id over.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::error::{of_state, tolerate};
use super::membership::{Change, Membership};
use super::state_log::StateReader;
use super::transaction::{Outgoing, Transaction, Transactions};
use super::{Service, fault};
use crate::config::KafkaSettings;
use crate::engine::{Output, Reporter, Survey};
use crate::report::Report;
use crate::terminal::escape;

const REPEAT_WARNINGS: Duration = Duration::from_secs(300);

/// Interim reports are at least this many times as far apart as they take to make. With many
/// partitions or a backlog, they would otherwise take a core from the workers.
const INTERIM_SPACING: i64 = 8;

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Elected,
    /// The group is rebalancing. Most often the same replica wins, so it keeps what it has read.
    Pending,
    Defeated,
}

struct Office<'a> {
    service: &'a Service,
    standing: Mutex<Standing>,
}

/// The name of the election's group, and the transactional id.
pub fn identity(kafka: &KafkaSettings) -> String {
    format!("{}-reporter", kafka.group)
}

pub fn run(service: &Arc<Service>) -> Result<()> {
    let kafka = &service.settings.kafka;
    let topics = std::slice::from_ref(&service.settings.state.topic);
    let membership = Membership::join(kafka, identity(kafka), "range", topics)?;
    let office = Office {
        service,
        standing: Mutex::new(Standing::Defeated),
    };
    std::thread::scope(|scope| {
        let holder = scope.spawn(|| office.hold());
        let election = office.stand(&membership, || holder.is_finished());
        service.stop.request();
        let held = holder.join();
        election.and(held.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

impl Office<'_> {
    /// Whoever is assigned the state topic's first partition reports.
    fn stand(&self, membership: &Membership, is_over: impl Fn() -> bool) -> Result<()> {
        while !is_over() {
            let Some(change) = membership.poll(Duration::from_millis(50))? else {
                continue;
            };
            let standing = match &change {
                Change::Assigned(won) if won.iter().any(|s| s.partition == 0) => Standing::Elected,
                Change::Revoked(_) => Standing::Pending,
                Change::Assigned(_) | Change::Lost(_) => Standing::Defeated,
            };
            *self.standing.lock().unwrap_or_else(PoisonError::into_inner) = standing;
            (self.service.metrics.reporter).set((standing == Standing::Elected).into());
            membership.accept(&change);
        }
        Ok(())
    }

    fn standing(&self) -> Standing {
        *self.standing.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn hold(&self) -> Result<()> {
        let stop = &self.service.stop;
        while !stop.wait(Duration::from_millis(50)) {
            if self.standing() != Standing::Elected {
                continue;
            }
            match self.serve_a_term() {
                Err(_) if stop.requested() => {}
                outcome => {
                    _ = tolerate(outcome)?.is_some() || stop.wait(Duration::from_millis(500))
                }
            }
        }
        Ok(())
    }

    /// Reports until defeated, stopped, or in doubt about a transaction.
    fn serve_a_term(&self) -> Result<()> {
        let Service {
            settings,
            cluster,
            limits,
            stop,
            ..
        } = self.service;
        let kafka = &settings.kafka;
        let mut transactions = Transactions::new(kafka, identity(kafka), limits.batch_bytes());
        while tolerate(transactions.open())?.is_none() {
            if self.standing() != Standing::Elected || stop.wait(Duration::from_millis(100)) {
                return Ok(());
            }
        }
        tracing::info!("this replica is the reporter");
        let mut reporter = Reporter::new(self.service.plan.clone(), limits.state_bytes);
        let mut log = StateReader::new(kafka, &settings.state.topic, stop);
        let mut backlog = StateReader::new(kafka, &settings.state.topic, stop);
        let mut warned = BTreeMap::new();
        let rest = (settings.output.interval / 2).min(Duration::from_millis(400));
        let mut pause = Duration::ZERO;
        while !stop.wait(std::mem::replace(&mut pause, rest))
            && self.standing() != Standing::Defeated
        {
            transactions.serve_events();
            let Some(ends) = tolerate(log.ends(cluster))?.filter(|ends| !ends.is_empty()) else {
                continue;
            };
            log.catch_up(&ends, &mut |entry| reporter.apply(entry))?;
            reporter.audit().map_err(of_state)?;
            let Some(survey) = tolerate(self.survey())? else {
                continue;
            };
            if self.standing() != Standing::Elected {
                continue;
            }
            let began = crate::now_ms();
            let output = reporter.step(&survey, &mut backlog, began)?;
            if output.reports.iter().any(|report| !report.is_final) {
                reporter.postpone_interims(began + INTERIM_SPACING * (crate::now_ms() - began));
            }
            if !output.reports.is_empty() || !output.writes.is_empty() {
                self.commit(&mut transactions, &output)?;
                log_warnings(&output.reports, &mut warned);
            }
            if output.more {
                pause = Duration::ZERO;
            }
        }
        Ok(())
    }

    fn survey(&self) -> Result<Survey> {
        let Service { cluster, plan, .. } = self.service;
        let mut survey = Survey::new();
        for topic in &plan.topics {
            let sources = cluster.sources(topic)?;
            // Ends only serve to tell idleness, and a partition whose end is unknown isn't idle.
            let ends = match plan.has_windows {
                true => tolerate(cluster.ends(&sources))?,
                false => None,
            };
            survey.insert(
                topic.clone(),
                ends.unwrap_or_else(|| vec![-1; sources.len()]),
            );
        }
        Ok(survey)
    }

    fn commit(&self, transactions: &mut Transactions, output: &Output) -> Result<()> {
        let metrics = &self.service.metrics;
        let outcome = transactions.run(|transaction| {
            fault::point("report.begun");
            self.write_reports(transaction, &output.reports)?;
            transaction.write_state(&self.service.settings.state.topic, &output.writes)?;
            fault::point("report.written");
            Ok(())
        });
        if let Err(failure) = outcome {
            let labels = vec![("role", "reporter".to_owned())];
            metrics.aborted_transactions.get_or_create(&labels).inc();
            return Err(failure.error);
        }
        fault::point("report.committed");
        for report in &output.reports {
            let kind = if report.is_final { "final" } else { "interim" };
            let labels = vec![("query", report.query.clone()), ("kind", kind.to_owned())];
            metrics.reports.get_or_create(&labels).inc();
        }
        for (query, records) in &output.late {
            let labels = vec![("query", query.clone()), ("outcome", "late".to_owned())];
            metrics.records.get_or_create(&labels).inc_by(*records);
        }
        Ok(())
    }

    fn write_reports(&self, transaction: &mut Transaction<'_>, reports: &[Report]) -> Result<()> {
        let output = &self.service.settings.output;
        let mut send = |topic: &str, encode: &dyn Fn(&Report) -> Result<Vec<Vec<u8>>>| {
            let encoded = reports.iter().map(encode).collect::<Result<Vec<_>>>()?;
            let messages = reports.iter().zip(&encoded).flat_map(|(report, values)| {
                values.iter().map(|value| Outgoing {
                    key: Some(report.query.as_bytes()),
                    value: Some(value),
                    ..Outgoing::default()
                })
            });
            transaction.send(topic, messages)
        };
        let room = self.service.limits.output_bytes;
        send(&output.topic, &|report| Ok(report.to_messages(room)))?;
        if let Some(topic) = &output.rows_topic {
            send(topic, &|report| {
                (report.rows().iter())
                    .map(|row| Ok(serde_json::to_vec(row)?))
                    .collect()
            })?;
        }
        Ok(())
    }
}

/// `warned` has when each kind of warning was last logged.
fn log_warnings(reports: &[Report], warned: &mut BTreeMap<(String, String), Instant>) {
    warned.retain(|_, at| at.elapsed() < REPEAT_WARNINGS);
    for report in reports {
        for warning in &report.warnings {
            let kind = warning.replace(|c: char| c.is_ascii_digit(), "");
            (warned.entry((report.query.clone(), kind))).or_insert_with(|| {
                tracing::warn!(query = report.query, "{}", escape(warning));
                Instant::now()
            });
        }
    }
}
