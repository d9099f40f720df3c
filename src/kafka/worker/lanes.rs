//! The worker's side of its lanes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow};

use super::lane::{Job, Lane};
use super::slot::{Status, Taken};
use crate::engine::Partition;
use crate::engine::checkpoint::Source;
use crate::kafka::Service;
use crate::registry::Registry;

const MOST_BY_DEFAULT: usize = 8;

pub struct Lanes(Vec<Handle>);

struct Handle {
    jobs: Sender<Job>,
    thread: Option<JoinHandle<Result<()>>>,
    sources: BTreeSet<Source>,
}

impl Lanes {
    pub fn start(service: &Arc<Service>) -> Result<Self> {
        let input = &service.settings.input;
        // Each lane's client fetches and unpacks on another thread, which takes about as long.
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let count = input
            .threads
            .unwrap_or((cores / 2).clamp(1, MOST_BY_DEFAULT));
        let registry = input
            .registry
            .as_ref()
            .map(Registry::new)
            .transpose()?
            .map(Arc::new);
        let start = |number| {
            let lane = Lane::new(service.clone(), registry.clone())?;
            let (jobs, inbox) = mpsc::channel();
            let thread = (thread::Builder::new().name(format!("lane-{number}")))
                .spawn(move || lane.run(&inbox))
                .context("cannot start a thread")?;
            Ok(Handle {
                jobs,
                thread: Some(thread),
                sources: BTreeSet::new(),
            })
        };
        (0..count).map(start).collect::<Result<_>>().map(Self)
    }

    pub fn adopt(&mut self, partitions: Vec<(Partition, i64)>) -> Result<()> {
        let mut shares: Vec<Vec<_>> = self.0.iter().map(|_| Vec::new()).collect();
        for partition in partitions {
            let lanes = self.0.iter_mut().zip(&mut shares);
            if let Some((emptiest, share)) = lanes.min_by_key(|(lane, _)| lane.sources.len()) {
                emptiest.sources.insert(partition.0.source().clone());
                share.push(partition);
            }
        }
        let jobs = shares.into_iter();
        self.ask(jobs.map(|share| move |lane: &mut Lane| lane.adopt(share)))
            .map(drop)
    }

    pub fn release(&mut self, sources: &[Source]) -> Result<()> {
        for lane in &mut self.0 {
            lane.sources.retain(|source| !sources.contains(source));
        }
        let sources = sources.to_vec();
        self.ask_all(move |lane| lane.release(&sources)).map(drop)
    }

    pub fn set_memory_per_partition(&mut self, bytes: usize) -> Result<()> {
        self.ask_all(move |lane| lane.memory_per_partition = bytes)
            .map(drop)
    }

    pub fn reconcile(&mut self, source: &Source, bounds: (i64, i64)) -> Result<()> {
        let source = source.clone();
        self.ask_all(move |lane| lane.reconcile(&source, bounds))
            .map(drop)
    }

    pub fn drafts(&mut self) -> Result<Vec<Taken>> {
        Ok(self.ask_all(Lane::drafts)?.into_iter().flatten().collect())
    }

    pub fn statuses(&mut self) -> Result<Vec<Status>> {
        Ok(self
            .ask_all(Lane::statuses)?
            .into_iter()
            .flatten()
            .collect())
    }

    fn ask_all<T: Send + 'static>(
        &mut self,
        job: impl FnOnce(&mut Lane) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>> {
        self.ask(std::iter::repeat(job))
    }

    /// Gives each lane its job, and waits for them all. The error is that which ended a lane.
    fn ask<T: Send + 'static>(
        &mut self,
        jobs: impl Iterator<Item = impl FnOnce(&mut Lane) -> T + Send + 'static>,
    ) -> Result<Vec<T>> {
        let mut answers = Vec::new();
        for (lane, job) in self.0.iter().zip(jobs) {
            let (reply, answer) = mpsc::channel();
            // If the lane has ended, the job is dropped and no answer comes.
            let _ = lane
                .jobs
                .send(Box::new(move |lane| _ = reply.send(job(lane))));
            answers.push(answer);
        }
        let lanes = self.0.iter_mut().zip(answers);
        lanes
            .map(|(lane, answer)| answer.recv().map_err(|_| lane.last_words()))
            .collect()
    }
}

impl Handle {
    fn last_words(&mut self) -> anyhow::Error {
        match self.thread.take().map(JoinHandle::join) {
            // Whatever it was, the lane is gone, so it must not pass for transient.
            Some(Ok(Err(error))) => anyhow!("{error:#}"),
            _ => anyhow!("a counting thread has crashed"),
        }
    }
}

impl Drop for Lanes {
    fn drop(&mut self) {
        let threads: Vec<_> = self.0.drain(..).filter_map(|lane| lane.thread).collect();
        threads.into_iter().for_each(|thread| _ = thread.join());
    }
}
