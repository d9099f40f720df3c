//! A thread that fetches, decodes and counts some of the worker's partitions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::dead_letter::DeadLetter;
use super::resume::reconcile;
use super::scheduler::FetchScheduler;
use super::task::{FetchState, PartitionStatus, PartitionTask, TaskContext, new_decoder};
use crate::config::KafkaSettings;
use crate::engine::delta::{Delta, PartitionReader};
use crate::engine::{DeltaBuilder, TopicPartition, Usage};
use crate::failure::Failure;
use crate::kafka::Service;
use crate::kafka::damaged::CHECK_CRCS;
use crate::kafka::error::tolerate;
use crate::kafka::native::Reader;
use crate::registry::Registry;

/// The longest that a command waits for a thread that has no records.
const FETCH_WAIT: Duration = Duration::from_millis(20);

/// At this many bytes of dead letters, the delta is committed early.
const DEAD_LETTER_BYTES: usize = 8 << 20;

/// The properties of a consumer thread's client.
pub fn fetching(kafka: &KafkaSettings) -> Vec<(&'static str, &'static str)> {
    // Small fetches keep the memory low and the records in the processor's cache. Six partitions
    // fill one, so more of them take no more memory.
    let sizes = [
        ("fetch.max.bytes", "1572864"),
        ("max.partition.fetch.bytes", "262144"),
    ];
    let mut properties = vec![CHECK_CRCS, ("queued.min.messages", "20000")];
    // Each fetch costs time for every partition, so the broker gathers records first. With smaller
    // sizes from the user, a backlog might never reach this minimum, and each fetch would wait.
    let is_size = |key: &String| key.contains("fetch") && key.ends_with(".bytes");
    if !kafka.properties.keys().any(is_size) {
        properties.push(("fetch.min.bytes", "131072"));
    }
    properties.extend(sizes);
    properties
}

/// Commands run between batches, so no record fetched before a seek is counted after it.
pub type Command = Box<dyn FnOnce(&mut ConsumerThread) + Send>;

/// It has its own Kafka client and its own sketches, so counting takes no locks. When its share of
/// the worker's memory is used up, it stops fetching until its delta has been taken.
pub struct ConsumerThread {
    context: TaskContext,
    reader: Reader,
    tasks: BTreeMap<TopicPartition, PartitionTask>,
    scheduler: FetchScheduler,
    memory: Arc<SharedMemory>,
}

/// How the threads of a worker share its memory budget.
#[derive(Default)]
pub struct SharedMemory {
    /// The threads that have partitions. Each gets an equal share.
    pub busy_threads: AtomicUsize,
    /// The bytes of the delta that has been taken but not yet committed.
    pub in_flight: AtomicUsize,
    /// Set by a thread that needs its delta to be taken.
    pub is_full: AtomicBool,
}

#[derive(Default)]
pub struct Taken {
    pub delta: Delta,
    pub letters: Vec<DeadLetter>,
    /// The wall time of the oldest change; `None` if there is nothing to commit.
    pub changed_at: Option<i64>,
}

#[derive(Default)]
pub struct Status {
    pub partitions: Vec<PartitionStatus>,
    /// For each query.
    pub usage: Vec<Usage>,
}

impl ConsumerThread {
    pub fn new(
        service: Arc<Service>,
        registry: Option<Arc<Registry>>,
        memory: Arc<SharedMemory>,
    ) -> Result<Self, Failure> {
        let settings = &service.settings;
        Ok(Self {
            reader: Reader::open(&settings.kafka, &fetching(&settings.kafka))?,
            tasks: BTreeMap::new(),
            scheduler: FetchScheduler::new(&settings.queries, Instant::now()),
            memory,
            context: TaskContext {
                decoder: new_decoder(settings),
                topic: Arc::default(),
                other_decoders: BTreeMap::new(),
                builder: DeltaBuilder::new(service.plan.clone()),
                registry,
                letters: Vec::new(),
                letter_bytes: 0,
                samples_left: 100,
                service,
            },
        })
    }

    /// Runs until the sender of the commands is dropped.
    pub fn run(mut self, commands: &Receiver<Command>) -> Result<(), Failure> {
        loop {
            let may_fetch = !self.tasks.is_empty() && self.has_room();
            let wait = if may_fetch {
                Duration::ZERO
            } else {
                FETCH_WAIT
            };
            match commands.recv_timeout(wait) {
                Ok(command) => command(&mut self),
                Err(RecvTimeoutError::Timeout) if may_fetch => self.count_a_batch()?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
        }
    }

    fn has_room(&self) -> bool {
        let (context, memory) = (&self.context, &self.memory);
        let threads = memory.busy_threads.load(Ordering::Relaxed).max(1);
        let (budget, used) = (
            context.service.plan.memory.worker,
            context.builder.memory_bytes(),
        );
        if used >= budget / threads
            || context.letter_bytes >= DEAD_LETTER_BYTES
            || context.builder.has_too_many_panes()
        {
            memory.is_full.store(true, Ordering::Relaxed);
            return false;
        }
        used < budget.saturating_sub(memory.in_flight.load(Ordering::Relaxed)) / threads
    }

    fn count_a_batch(&mut self) -> Result<(), Failure> {
        let began = Instant::now();
        for (name, task) in &mut self.tasks {
            if matches!(task.state, FetchState::Paused(until) if until <= began) {
                self.reader.start(name, task.reader.next_offset())?;
                task.state = FetchState::Running;
            }
        }
        let mut outcome = Ok(());
        self.reader.fetch(FETCH_WAIT, |name, items| {
            if let (Some(task), Ok(())) = (self.tasks.get_mut(&name), &outcome) {
                outcome = task.process(items, &mut self.context);
            }
        });
        self.scheduler.schedule(&mut self.tasks, Instant::now());
        for (name, task) in &self.tasks {
            if task.state != FetchState::Running {
                self.reader.stop(name);
            }
        }
        outcome
    }

    pub fn assign(&mut self, readers: Vec<PartitionReader>) {
        let topics: BTreeSet<_> = readers
            .iter()
            .map(|r| r.partition().topic.clone())
            .collect();
        for topic in topics {
            // A lasting error comes again when the topic is read.
            let _ = tolerate(self.reader.refresh(&topic));
        }
        for reader in readers {
            (self.tasks).insert(reader.partition().clone(), PartitionTask::new(reader));
        }
    }

    /// Takes all that has been counted, and then gives up `released`.
    pub fn take(&mut self, released: &[TopicPartition]) -> Taken {
        self.update_ends();
        let changed_at = self
            .tasks
            .values()
            .filter_map(|t| t.reader.changed_at())
            .min();
        let readers = self.tasks.values_mut().map(|task| &mut task.reader);
        let delta = self.context.builder.take(readers, crate::now_ms());
        (self.memory.in_flight).fetch_add(delta.memory_bytes(), Ordering::Relaxed);
        for name in released {
            self.reader.stop(name);
            self.tasks.remove(name);
        }
        self.context.letter_bytes = 0;
        Taken {
            delta,
            letters: std::mem::take(&mut self.context.letters),
            changed_at,
        }
    }

    pub fn reconcile(&mut self, name: &TopicPartition, bounds: (i64, i64)) {
        if let Some(task) = self.tasks.get_mut(name) {
            let topic_id = task.reader.topic_id().map(str::to_owned);
            reconcile(&mut task.reader, topic_id.as_deref(), bounds);
            task.state = FetchState::Paused(Instant::now());
        }
    }

    pub fn status(&mut self) -> Status {
        self.update_ends();
        Status {
            partitions: self.tasks.values().map(PartitionTask::status).collect(),
            usage: self.context.builder.usage(),
        }
    }

    fn update_ends(&mut self) {
        for (name, task) in &mut self.tasks {
            task.reader.end = self
                .reader
                .known_end(name)
                .unwrap_or(0)
                .max(task.reader.end);
        }
    }
}
