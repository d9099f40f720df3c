//! The worker's side of its consumer threads.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use super::consumer::{Command, ConsumerThread, SharedMemory, Status, Taken};
use crate::engine::delta::PartitionReader;
use crate::engine::{TopicPartition, Usage};
use crate::failure::Failure;
use crate::kafka::Service;
use crate::kafka::error::no_thread;
use crate::registry::Registry;

const MOST_BY_DEFAULT: usize = 8;

/// Each method sends a command to every thread and waits for all the answers. Dropping the pool
/// ends the threads and loses what they have counted.
pub struct ConsumerPool {
    threads: Vec<Handle>,
    memory: Arc<SharedMemory>,
}

struct Handle {
    commands: Sender<Command>,
    thread: Option<JoinHandle<Result<(), Failure>>>,
    partitions: BTreeSet<TopicPartition>,
}

impl ConsumerPool {
    pub fn start(service: &Arc<Service>) -> Result<Self, Failure> {
        let input = &service.settings.input;
        // Each thread's client fetches and decompresses on another thread, which is about as busy.
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let count = (input.threads).unwrap_or((cores / 2).clamp(1, MOST_BY_DEFAULT));
        let registry = input.registry.as_ref().map(Registry::new).transpose();
        let registry = registry.map_err(Failure::Fatal)?;
        let (registry, memory) = (registry.map(Arc::new), Arc::<SharedMemory>::default());
        let start = |number| {
            let consumer = ConsumerThread::new(service.clone(), registry.clone(), memory.clone())?;
            let (commands, inbox) = mpsc::channel();
            let thread = (thread::Builder::new().name(format!("consumer-{number}")))
                .spawn(move || consumer.run(&inbox))
                .map_err(no_thread)?;
            Ok(Handle {
                commands,
                thread: Some(thread),
                partitions: BTreeSet::new(),
            })
        };
        let threads = (0..count).map(start).collect::<Result<_, Failure>>()?;
        Ok(Self { threads, memory })
    }

    /// Gives each partition to the thread that has the fewest.
    pub fn assign(&mut self, readers: Vec<PartitionReader>) -> Result<(), Failure> {
        let mut shares: Vec<Vec<_>> = self.threads.iter().map(|_| Vec::new()).collect();
        for reader in readers {
            let threads = self.threads.iter_mut().zip(&mut shares);
            if let Some((emptiest, share)) = threads.min_by_key(|(t, _)| t.partitions.len()) {
                emptiest.partitions.insert(reader.partition().clone());
                share.push(reader);
            }
        }
        self.share_memory();
        let shares = shares.into_iter();
        let commands = shares.map(|share| move |thread: &mut ConsumerThread| thread.assign(share));
        self.ask(commands).map(drop)
    }

    /// Takes what all threads have counted, and has them give up `released` at the same moment.
    pub fn take(&mut self, released: &[TopicPartition]) -> Result<Taken, Failure> {
        for thread in &mut self.threads {
            thread.partitions.retain(|name| !released.contains(name));
        }
        self.share_memory();
        let released = released.to_vec();
        let parts = self.ask_all(move |thread| thread.take(&released))?;
        self.memory.is_full.store(false, Ordering::Relaxed);
        let mut whole = Taken::default();
        for mut part in parts {
            whole.delta.append(part.delta);
            whole.letters.append(&mut part.letters);
            whole.changed_at = whole.changed_at.into_iter().chain(part.changed_at).min();
        }
        Ok(whole)
    }

    /// Whether a thread has stopped reading until its delta is taken.
    pub fn is_full(&self) -> bool {
        self.memory.is_full.load(Ordering::Relaxed)
    }

    /// Sets how much of the worker's memory the delta being committed takes.
    pub fn set_in_flight(&self, bytes: usize) {
        self.memory.in_flight.store(bytes, Ordering::Relaxed);
    }

    pub fn reconcile(
        &mut self,
        partition: &TopicPartition,
        bounds: (i64, i64),
    ) -> Result<(), Failure> {
        let partition = partition.clone();
        (self.ask_all(move |thread| thread.reconcile(&partition, bounds))).map(drop)
    }

    pub fn status(&mut self) -> Result<Status, Failure> {
        let join = |mut all: Status, mut more: Status| {
            all.partitions.append(&mut more.partitions);
            let usages = all.usage.iter().zip(more.usage);
            all.usage = usages
                .map(|(ours, theirs)| Usage::plus(*ours, theirs))
                .collect();
            all
        };
        let statuses = self.ask_all(ConsumerThread::status)?;
        Ok(statuses.into_iter().reduce(join).unwrap_or_default())
    }

    fn share_memory(&self) {
        let busy = self.threads.iter().filter(|t| !t.partitions.is_empty());
        (self.memory.busy_threads).store(busy.count(), Ordering::Relaxed);
    }

    fn ask_all<T: Send + 'static>(
        &mut self,
        command: impl FnOnce(&mut ConsumerThread) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Failure> {
        self.ask(std::iter::repeat(command))
    }

    /// Gives each thread its command. If a thread has ended, this returns the error that ended it.
    fn ask<T: Send + 'static>(
        &mut self,
        commands: impl Iterator<Item = impl FnOnce(&mut ConsumerThread) -> T + Send + 'static>,
    ) -> Result<Vec<T>, Failure> {
        let mut answers = Vec::new();
        for (handle, command) in self.threads.iter().zip(commands) {
            let (reply, answer) = mpsc::channel();
            // If the thread has ended, the command is dropped and no answer comes.
            _ = (handle.commands).send(Box::new(move |thread| _ = reply.send(command(thread))));
            answers.push(answer);
        }
        let threads = self.threads.iter_mut().zip(answers);
        threads
            .map(|(handle, answer)| answer.recv().map_err(|_| handle.failure()))
            .collect()
    }
}

impl Handle {
    fn failure(&mut self) -> Failure {
        match self.thread.take().map(JoinHandle::join) {
            // The thread is gone, so whatever ended it must not be taken for a transient error.
            Some(Ok(Err(error))) => Failure::Fatal(error.into()),
            _ => Failure::fatal("a counting thread has crashed"),
        }
    }
}

impl Drop for ConsumerPool {
    fn drop(&mut self) {
        let threads: Vec<_> = self.threads.drain(..).filter_map(|h| h.thread).collect();
        threads.into_iter().for_each(|thread| _ = thread.join());
    }
}
