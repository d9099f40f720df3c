//! A thread that fetches, decodes and counts some of the worker's partitions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::restore::log_gap;
use super::slot::{Flow, Slot, Status, Taken, Tools};
use super::turns::{Move, Turns};
use crate::decode::Decoder;
use crate::engine::checkpoint::Source;
use crate::engine::{Partition, fit};
use crate::kafka::Service;
use crate::kafka::error::tolerate;
use crate::kafka::native::Reader;
use crate::kafka::throttle::Throttle;
use crate::registry::Registry;

/// The longest that a job waits for a lane that has no records.
const FETCH_WAIT: Duration = Duration::from_millis(20);

/// At half of this a checkpoint is brought forward, and at all of it the lane waits for one.
const UNSENT_BYTES: usize = 16 << 20;

/// Small fetches keep the memory low and the records in the processor's cache.
const FETCHING: [(&str, &str); 4] = [
    ("fetch.max.bytes", "2097152"),
    ("max.partition.fetch.bytes", "262144"),
    ("queued.min.messages", "20000"),
    ("fetch.wait.max.ms", "200"),
];

/// Runs between two batches, so it never meets records of a position that it has changed.
pub type Job = Box<dyn FnOnce(&mut Lane) + Send>;

pub struct Lane {
    service: Arc<Service>,
    reader: Reader,
    decoder: Decoder,
    registry: Option<Arc<Registry>>,
    slots: BTreeMap<Source, Slot>,
    turns: Turns,
    pub memory_per_partition: usize,
}

impl Lane {
    pub fn new(service: Arc<Service>, registry: Option<Arc<Registry>>) -> Result<Self> {
        let (settings, input) = (&service.settings, &service.settings.input);
        Ok(Self {
            reader: Reader::open(&settings.kafka, &FETCHING)?,
            decoder: Decoder::new(&input.format, input.timestamp.as_ref(), &settings.fields()),
            registry,
            slots: BTreeMap::new(),
            turns: Turns::new(Instant::now()),
            memory_per_partition: usize::MAX,
            service,
        })
    }

    /// Until the sender is dropped.
    pub fn run(mut self, jobs: &Receiver<Job>) -> Result<()> {
        loop {
            let may_fetch = !self.slots.is_empty() && self.unsent_bytes() < UNSENT_BYTES;
            match jobs.recv_timeout(if may_fetch {
                Duration::ZERO
            } else {
                FETCH_WAIT
            }) {
                Ok(job) => job(&mut self),
                Err(RecvTimeoutError::Timeout) if may_fetch => self.count_a_batch()?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
        }
    }

    fn count_a_batch(&mut self) -> Result<()> {
        for (source, slot) in &mut self.slots {
            if matches!(slot.flow, Flow::Paused(until) if until <= Instant::now()) {
                self.reader.start(source, slot.partition.next_offset())?;
                slot.flow = Flow::Running;
            }
        }
        let mut tools = Tools {
            service: &self.service,
            decoder: &mut self.decoder,
            registry: self.registry.as_deref(),
            now: 0,
        };
        let (mut outcome, mut halted, mut was_empty) = (Ok(()), Vec::new(), true);
        self.reader.fetch(FETCH_WAIT, |source, items| {
            if let (Some(slot), Ok(())) = (self.slots.get_mut(&source), &outcome) {
                (tools.now, was_empty) = (crate::now_ms(), false);
                outcome = slot.take_in(items, &mut tools);
                halted.extend((slot.flow != Flow::Running).then_some(source));
            }
        });
        halted.iter().for_each(|source| self.reader.stop(source));
        self.take_turns();
        let now = crate::now_ms();
        self.slots
            .values_mut()
            .for_each(|slot| slot.partition.tick(now));
        if !was_empty {
            self.fit_memory(now);
        }
        outcome
    }

    fn take_turns(&mut self) {
        let players = self.slots.values().filter_map(Slot::player);
        match self.turns.decide(players, Instant::now()) {
            Move::GoOn => {}
            Move::NextTurn => {
                for (source, slot) in &mut self.slots {
                    if slot.player().is_some_and(|player| player.has_turn()) {
                        slot.halt(Flow::Resting);
                        self.reader.stop(source);
                    }
                }
            }
            Move::NextRound => self.slots.values_mut().for_each(Slot::begin_round),
        }
    }

    fn fit_memory(&mut self, now: i64) {
        static THROTTLE: Throttle = Throttle::every(300);
        let limit = self.memory_per_partition.saturating_mul(self.slots.len());
        let mut partitions: Vec<_> = self.slots.values_mut().map(|s| &mut s.partition).collect();
        if let Some(&query) = fit(&mut partitions, limit, now).first()
            && THROTTLE.allows()
        {
            tracing::warn!(
                query = self.service.settings.queries[query].name,
                "tables were made smaller to fit limits.memory, which widens the bounds; raise it, \
                 or add replicas"
            );
        }
    }

    fn unsent_bytes(&self) -> usize {
        self.slots.values().map(Slot::unsent_bytes).sum()
    }

    /// Each partition comes with its end offset.
    pub fn adopt(&mut self, partitions: Vec<(Partition, i64)>) {
        let topics: BTreeSet<_> = partitions
            .iter()
            .map(|(p, _)| p.source().topic.clone())
            .collect();
        for topic in topics {
            // A lasting error comes again when the topic is read.
            let _ = tolerate(self.reader.refresh(&topic));
        }
        for (partition, end) in partitions {
            self.slots
                .insert(partition.source().clone(), Slot::new(partition, end));
        }
        self.fit_memory(crate::now_ms());
    }

    pub fn release(&mut self, sources: &[Source]) {
        for source in sources {
            self.reader.stop(source);
            self.slots.remove(source);
        }
    }

    pub fn reconcile(&mut self, source: &Source, bounds: (i64, i64)) {
        if let Some(slot) = self.slots.get_mut(source) {
            let (offset, id) = (slot.partition.next_offset(), slot.partition.topic_id());
            let id = id.map(str::to_owned);
            let gap = slot
                .partition
                .reconcile(id.as_deref(), bounds, crate::now_ms());
            log_gap(gap, offset, &slot.partition);
            (slot.flow, slot.end) = (Flow::Paused(Instant::now()), bounds.1);
        }
    }

    pub fn drafts(&mut self) -> Vec<Taken> {
        self.slots
            .values_mut()
            .filter_map(Slot::take_draft)
            .collect()
    }

    pub fn statuses(&mut self) -> Vec<Status> {
        let needs_checkpoint = self.unsent_bytes() > UNSENT_BYTES / 2;
        let status = |(source, slot): (&Source, &mut Slot)| {
            slot.end = self.reader.known_end(source).unwrap_or(0).max(slot.end);
            slot.status(needs_checkpoint)
        };
        self.slots.iter_mut().map(status).collect()
    }
}
