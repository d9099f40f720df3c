//! Delivers the events of the alerts topic to each receiver, at least once and in order.
//!
//! Each receiver has a thread of its own during the reporter's term, so none holds up a report or
//! another receiver. How far each has come is kept in the state topic.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::config::Receiver;
use crate::engine::state::{Entry, LOG_PARTITION};
use crate::failure::Failure;
use crate::kafka::error::no_thread;
use crate::kafka::follow::{Follower, From};
use crate::kafka::throttle::Throttle;
use crate::kafka::transaction::Outgoing;
use crate::kafka::{Service, Stop};
use crate::notify::{Notifier, NotifyError};
use crate::report::AlertEvent;
use crate::sync::lock;

/// `chh state reset` leaves these records, so that each receiver still gets the last resolutions.
const KEY_PREFIX: &str = "notified/";

const REPEAT_FIRING: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(10);
/// An event that a receiver refuses this often is skipped, or it would hold up all later ones.
const MAX_REFUSALS: u32 = 5;

/// A receiver's record in the state topic, in MessagePack.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Position {
    topic: String,
    /// By partition, the next offset to deliver.
    offsets: BTreeMap<i32, i64>,
}

/// The deliveries of one term.
///
/// [`restore`](Self::restore) it from the state topic and [`start`](Self::start) it before the
/// term's first transaction. Each transaction then takes the [`unsaved`](Self::unsaved) positions.
/// Dropping it tells the threads to end, and doesn't wait for them.
pub struct Delivery {
    shared: Arc<Shared>,
    /// By receiver.
    saved: BTreeMap<String, Position>,
    is_started: bool,
}

struct Shared {
    service: Arc<Service>,
    stop: Stop,
    positions: Mutex<BTreeMap<String, Position>>,
    /// `None` while a transaction may be changing them. A repeat must not follow a resolution.
    firing: Mutex<Option<Arc<[AlertEvent]>>>,
}

impl Delivery {
    pub fn new(service: &Arc<Service>) -> Self {
        Self {
            shared: Arc::new(Shared {
                service: service.clone(),
                stop: Stop::default(),
                positions: Mutex::default(),
                firing: Mutex::default(),
            }),
            saved: BTreeMap::new(),
            is_started: false,
        }
    }

    pub fn restore(&mut self, entry: &Entry<'_>) {
        let name = entry.key.strip_prefix(KEY_PREFIX.as_bytes());
        if let Some(name) = name.filter(|_| !self.is_started) {
            let name = String::from_utf8_lossy(name).into_owned();
            match entry
                .value
                .and_then(|value| rmp_serde::from_slice(value).ok())
            {
                Some(position) => self.saved.insert(name, position),
                None => self.saved.remove(&name),
            };
        }
    }

    /// Does nothing after it has succeeded once. A new receiver gets the events from now on.
    pub fn start(&mut self) -> Result<(), Failure> {
        if self.is_started {
            return Ok(());
        }
        let Service {
            settings, cluster, ..
        } = &*self.shared.service;
        let topic = &settings.output.alerts_topic;
        let is_usable = || matches!(cluster.partition_count(topic), Ok(Some(_)));
        if settings.alerts.is_empty() && (settings.receivers.is_empty() || !is_usable()) {
            self.is_started = true;
            return Ok(());
        }
        for receiver in &settings.receivers {
            self.shared.service.metrics.add_receiver(&receiver.name);
            let position = match self.saved.get(&receiver.name).filter(|x| x.topic == *topic) {
                Some(saved) => saved.clone(),
                None => Position {
                    topic: topic.clone(),
                    offsets: (0..)
                        .zip(cluster.ends(&cluster.partitions(topic)?)?)
                        .collect(),
                },
            };
            lock(&self.shared.positions).insert(receiver.name.clone(), position);
        }
        for receiver in &settings.receivers {
            let (shared, receiver) = (self.shared.clone(), receiver.clone());
            let thread = std::thread::Builder::new().name("notify".into());
            (thread.spawn(move || shared.keep_delivering(&receiver))).map_err(no_thread)?;
        }
        self.is_started = true;
        Ok(())
    }

    /// The records of the positions that have changed. If their transaction fails, the term ends.
    pub fn unsaved(&mut self) -> Vec<Outgoing<'static>> {
        let mut records = Vec::new();
        for (name, position) in lock(&self.shared.positions).iter() {
            if self.saved.insert(name.clone(), position.clone()).as_ref() != Some(position) {
                let value =
                    rmp_serde::to_vec_named(position).expect("a position always serialises");
                records.push(Outgoing {
                    partition: Some(LOG_PARTITION),
                    key: Some(format!("{KEY_PREFIX}{name}").into_bytes().into()),
                    value: Some(value.into()),
                    headers: None,
                });
            }
        }
        records
    }

    /// Call it before a transaction that has events.
    pub fn pause_repeats(&self) {
        *lock(&self.shared.firing) = None;
    }

    /// Call it with the alerts that are firing in the committed state.
    pub fn resume_repeats<'a>(&self, firing: impl Iterator<Item = &'a AlertEvent>) {
        lock(&self.shared.firing).get_or_insert_with(|| firing.cloned().collect());
    }
}

impl Drop for Delivery {
    fn drop(&mut self) {
        self.shared.stop.request();
    }
}

impl Shared {
    fn keep_delivering(&self, receiver: &Receiver) {
        while let Err(error) = self.deliver(receiver) {
            tracing::warn!("cannot notify {}: {error:#}; trying again", receiver.name);
            if self.stop.wait(REPEAT_FIRING) {
                break;
            }
        }
        self.service
            .metrics
            .set_notification_delay(&receiver.name, Duration::ZERO);
    }

    fn deliver(&self, receiver: &Receiver) -> Result<(), Failure> {
        let Service {
            settings, cluster, ..
        } = &*self.service;
        let notifier = Notifier::new(receiver).map_err(Failure::fatal)?;
        let Position { topic, mut offsets } = lock(&self.positions)[&receiver.name].clone();
        let from = From::Offsets(offsets.clone());
        let mut follower = Follower::new(cluster, &settings.kafka, &topic, from)?;
        let (mut repeat_at, warnings) = (Instant::now(), Throttle::every(60));
        while !self.stop.requested() {
            let mut batch = Vec::new();
            follower.poll(|partition, offset, value| {
                batch.push((
                    partition,
                    offset,
                    serde_json::from_slice::<AlertEvent>(value).ok(),
                ));
            })?;
            for (partition, offset, event) in &batch {
                let event = event.as_ref().filter(|event| receiver.wants(&event.alert));
                if event.is_some_and(|event| !self.send(&notifier, receiver, event, &warnings)) {
                    return Ok(());
                }
                offsets.insert(*partition, offset + 1);
                let (topic, offsets) = (topic.clone(), offsets.clone());
                lock(&self.positions).insert(receiver.name.clone(), Position { topic, offsets });
            }
            let firing = lock(&self.firing).clone();
            if let Some(firing) = firing.filter(|_| batch.is_empty() && Instant::now() >= repeat_at)
            {
                let outcome = notifier.repeat(&firing, crate::now_ms());
                let outcome =
                    outcome.map_err(|error| self.note_failure(receiver, &error, &warnings));
                repeat_at = Instant::now() + outcome.map_or(LONGEST_RETRY, |()| REPEAT_FIRING);
            }
        }
        Ok(())
    }

    /// Tries until the event is delivered or skipped. Returns false if the term ends first.
    fn send(
        &self,
        notifier: &Notifier,
        receiver: &Receiver,
        event: &AlertEvent,
        warnings: &Throttle,
    ) -> bool {
        let (metrics, name) = (&self.service.metrics, &receiver.name);
        let (mut pause, mut refusals) = (FIRST_RETRY, 0);
        while !self.stop.requested() {
            let now = crate::now_ms();
            let outcome = match notifier.send(event, now) {
                Ok(()) => "delivered",
                Err(error) if error.is_refusal && refusals + 1 == MAX_REFUSALS => {
                    tracing::error!(
                        "{name} refuses the event {}, so it is skipped: {}",
                        event.id,
                        error.text
                    );
                    "skipped"
                }
                Err(error) => {
                    refusals += u32::from(error.is_refusal);
                    self.note_failure(receiver, &error, warnings);
                    let age = (now - event.emitted_at.as_millisecond()).max(0) as u64;
                    metrics.set_notification_delay(name, Duration::from_millis(age));
                    self.stop.wait(pause);
                    pause = LONGEST_RETRY.min(pause * 2);
                    continue;
                }
            };
            metrics.count_notification(name, outcome);
            metrics.set_notification_delay(name, Duration::ZERO);
            return true;
        }
        false
    }

    fn note_failure(&self, receiver: &Receiver, error: &NotifyError, warnings: &Throttle) {
        self.service
            .metrics
            .count_notification(&receiver.name, "failed");
        if warnings.allows() {
            tracing::warn!(
                "cannot notify {}: {}; trying again",
                receiver.name,
                error.text
            );
        }
    }
}
