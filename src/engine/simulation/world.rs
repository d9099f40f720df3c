//! An input topic, its workers and the reporter, each of which moves only when told to.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::log::{Log, PARTITIONS};
use crate::config::{self, Settings};
use crate::decode::{Decoder, Message, Reason, Record};
use crate::engine::delta::{PartitionReader, Position};
use crate::engine::state::{Document, Head, StateIndex, StateKey, StateWrite};
use crate::engine::{DeltaBuilder, EndOffsets, Plan, Reporter, TopicPartition};
use crate::report::Report;

pub const TOPIC: &str = "input";
/// 2026-01-05T12:00:00Z
pub const START: i64 = 1_767_614_400_000;
pub const SECOND: i64 = 1000;
pub const MINUTE: i64 = 60 * SECOND;
pub const DAY: i64 = 1440 * MINUTE;

/// A record. Without `d` it is skipped, and without `w` it is invalid where that is the weight.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Flow {
    pub t: i64,
    pub d: Option<String>,
    pub s: Option<String>,
    pub w: Option<u64>,
    /// The broker's time of arrival. Without it, the Kafka timestamp is the producer's `t`.
    #[serde(skip)]
    pub appended_at: Option<i64>,
}

pub struct World {
    /// The configuration of the reporter, and of the workers that start from now on.
    pub settings: Settings,
    pub now: i64,
    /// How far the reporter's wall clock is ahead of the workers'.
    pub reporter_skew: i64,
    pub chunk_bytes: usize,
    /// By partition; a record's place is its offset.
    pub input: Vec<Vec<Flow>>,
    /// By partition, the number of the worker that it is assigned to.
    pub owners: Vec<usize>,
    /// By partition, the group's offset.
    pub committed: Vec<Option<i64>>,
    pub log: Log,
    pub workers: BTreeMap<usize, Worker>,
    pub reporter: Option<Leader>,
    /// The committed ones.
    pub reports: Vec<Report>,
    /// By partition, the offset below which format 1 decided what was late.
    pub legacy_offsets: Vec<i64>,
    deltas: u64,
}

pub struct Worker {
    plan: Arc<Plan>,
    decoder: Decoder,
    pub builder: DeltaBuilder,
    pub readers: BTreeMap<usize, PartitionReader>,
    heads: Vec<StateWrite>,
    aborted: Option<(Vec<StateWrite>, BTreeMap<TopicPartition, i64>)>,
}

pub struct Leader {
    pub reporter: Reporter,
    positions: [i64; PARTITIONS as usize],
    may_stop_short: bool,
}

impl Flow {
    pub fn new(t: i64, d: &str, s: &str, w: u64) -> Self {
        Self {
            t,
            d: Some(d.to_owned()),
            s: Some(s.to_owned()),
            w: Some(w),
            appended_at: None,
        }
    }
}

pub fn settings(toml: &str) -> Settings {
    let mut settings = config::from_toml(toml).unwrap();
    settings.input.topics = vec![TOPIC.to_owned()];
    settings
}

impl Worker {
    pub fn new(settings: &Settings) -> Self {
        let (input, plan) = (&settings.input, Arc::new(Plan::new(settings)));
        Self {
            decoder: Decoder::new(&input.format, input.timestamp.as_ref(), &settings.fields()),
            builder: DeltaBuilder::new(plan.clone()),
            plan,
            readers: BTreeMap::new(),
            heads: Vec::new(),
            aborted: None,
        }
    }
}

impl World {
    /// Each partition has a worker of its own, with the same number.
    pub fn new(toml: &str, partitions: usize) -> Self {
        Self {
            settings: settings(toml),
            now: START,
            reporter_skew: 0,
            chunk_bytes: 700,
            input: vec![Vec::new(); partitions],
            owners: (0..partitions).collect(),
            committed: vec![None; partitions],
            log: Log::default(),
            workers: BTreeMap::new(),
            reporter: None,
            reports: Vec::new(),
            legacy_offsets: Vec::new(),
            deltas: 0,
        }
    }

    /// Kills every process, and starts them again with other settings.
    pub fn reconfigure(&mut self, toml: &str) {
        self.settings = settings(toml);
        self.crash();
    }

    pub fn crash(&mut self) {
        self.workers.clear();
        self.reporter = None;
    }

    pub fn add_partition(&mut self, owner: usize) {
        self.input.push(Vec::new());
        self.owners.push(owner);
        self.committed.push(None);
    }

    /// Moves a partition. Its old owner either commits first or rewinds all its partitions.
    pub fn reassign(&mut self, partition: usize, owner: usize, commit: bool) {
        let old = std::mem::replace(&mut self.owners[partition], owner);
        if commit {
            (0..2).for_each(|_| self.commit(old, true));
            if let Some(worker) = self.workers.get_mut(&old) {
                worker.readers.remove(&partition);
            }
        } else {
            self.workers.remove(&old);
        }
    }

    /// Resumes the partition if its owner hasn't yet, as the service does from the state topic.
    pub fn reader(&mut self, index: usize) -> Result<&mut PartitionReader> {
        let worker =
            (self.workers.entry(self.owners[index])).or_insert_with(|| Worker::new(&self.settings));
        if !worker.readers.contains_key(&index) {
            let partition = TopicPartition::new(TOPIC, index as i32);
            let mut state = StateIndex::default();
            self.log.read_all(&mut |entry| state.push(entry, |_| true));
            if let Some((_, error)) = state.damage().next() {
                return Err(error.into());
            }
            let group = state.group_view(self.now)?;
            (group.active_queries(&partition))
                .try_for_each(|q| worker.plan.check_not_redefined(q))?;
            let stored = group.partitions.get(&partition).map(|p| p.next_offset);
            assert!(self.committed[index].is_none_or(|offset| stored == Some(offset)));
            if stored.is_none() {
                let (key, head) = (StateKey::Head(partition.clone()), Head::new(0, None, 1));
                head.check_layers(&partition, &state)?;
                (worker.heads).push(StateWrite::put(key, Document::encode(&head), None));
            }
            worker.heads.extend(state.upgraded_head(&partition));
            let position = Position {
                partition,
                next_offset: stored.unwrap_or(0),
                topic_id: None,
            };
            let mut reader = PartitionReader::new(&worker.plan, position);
            reader.mark_changed(self.now);
            worker.readers.insert(index, reader);
        }
        Ok(worker.readers.get_mut(&index).unwrap())
    }

    /// Has a partition's owner count up to `most` of its records.
    pub fn read(&mut self, index: usize, most: usize) -> Result<()> {
        self.reader(index)?;
        let (worker, now) = (self.workers.get_mut(&self.owners[index]).unwrap(), self.now);
        let reader = worker.readers.get_mut(&index).unwrap();
        reader.end = self.input[index].len() as i64;
        let unread = self.input[index].iter().zip(0..);
        for (flow, offset) in unread.skip(reader.next_offset() as usize).take(most) {
            let (json, stamp) = (serde_json::to_vec(flow)?, flow.appended_at.or(Some(flow.t)));
            let count = |record: Result<&Record, Reason>| {
                _ = worker.builder.record(reader, record, stamp, now)
            };
            assert!(worker.decoder.decode(&Message::of(&json), count).is_ok());
            reader.finish_message(offset, now);
        }
        Ok(())
    }

    /// Tries one transaction: the worker's aborted delta again if it has one, or else a new one.
    pub fn commit(&mut self, worker: usize, commit: bool) {
        let Some(worker) = self.workers.get_mut(&worker) else {
            return;
        };
        let pending = worker.aborted.take().or_else(|| {
            let delta = worker.builder.take(worker.readers.values_mut(), self.now);
            let offsets = Some(delta.next_offsets()).filter(|offsets| !offsets.is_empty())?;
            self.deltas += 1;
            let id = format!("{}-{}", self.log.ends[0], self.deltas);
            let [sketches, manifest] = delta.encode(&id, &worker.plan);
            let heads = std::mem::take(&mut worker.heads);
            Some((
                [sketches]
                    .into_iter()
                    .chain(heads)
                    .chain([manifest])
                    .collect(),
                offsets,
            ))
        });
        let Some((writes, offsets)) = pending else {
            return;
        };
        self.log.transact(&writes, self.chunk_bytes, commit);
        if !commit {
            worker.aborted = Some((writes, offsets));
            return;
        }
        for (partition, offset) in offsets {
            self.committed[partition.partition as usize] = Some(offset);
        }
    }

    /// One round of the reporter, which stops `short` offsets before the end of the log, as when
    /// it has read into a transaction. As on Kafka, its next round then reads all of that.
    /// Returns whether it has more to do.
    pub fn report(&mut self, short: i64, commit: bool) -> Result<bool> {
        let leader = self.reporter.get_or_insert_with(|| Leader {
            reporter: Reporter::new(Arc::new(Plan::new(&self.settings))),
            positions: Default::default(),
            may_stop_short: false,
        });
        let short = if leader.may_stop_short { short } else { 0 };
        leader.may_stop_short = short == 0;
        let reporter = &mut leader.reporter;
        for (partition, position) in (0..).zip(&mut leader.positions) {
            let end = self.log.ends[partition as usize] - short;
            (self.log).read_span(partition, *position, end, &mut |entry| {
                reporter.apply(entry)
            });
            *position = end.max(*position);
        }
        reporter.audit()?;
        let end = |(index, flows): (i32, &Vec<Flow>)| {
            (TopicPartition::new(TOPIC, index), Some(flows.len() as i64))
        };
        let ends: EndOffsets = (0..).zip(&self.input).map(end).collect();
        let output = reporter.step(&ends, &mut self.log, self.now + self.reporter_skew)?;
        let locations = self.log.transact(&output.writes, self.chunk_bytes, commit);
        if commit {
            reporter.committed(&output, &locations);
            self.reports.extend(output.reports);
        } else {
            self.reporter = None;
        }
        Ok(output.more)
    }

    /// These partitions' owners catch up and commit, and the reporter does all that it can.
    pub fn work(&mut self, partitions: impl IntoIterator<Item = usize>) -> Result<()> {
        let partitions = Vec::from_iter(partitions);
        for index in &partitions {
            self.read(*index, usize::MAX)?;
        }
        for index in partitions {
            (0..2).for_each(|_| self.commit(self.owners[index], true));
        }
        while self.report(0, true)? {}
        Ok(())
    }

    /// Everybody works, then `pause` passes, and everybody works again.
    pub fn wait(&mut self, pause: i64) -> Result<()> {
        self.work(0..self.input.len())?;
        self.now += pause;
        self.work(0..self.input.len())
    }

    /// For each of so many seconds, `produce` adds records, and then everybody works.
    pub fn run(&mut self, seconds: i64, mut produce: impl FnMut(&mut Self, i64)) -> Result<()> {
        for second in 0..seconds {
            self.now += SECOND;
            produce(self, second);
            self.work(0..self.input.len())?;
        }
        Ok(())
    }

    pub fn of_query<'a>(&'a self, query: &'a str) -> impl DoubleEndedIterator<Item = &'a Report> {
        (self.reports.iter()).filter(move |report| report.query == query)
    }

    /// The start, after [`START`], and the number of records of each final report.
    pub fn finals(&self, query: &str) -> Vec<(i64, u64)> {
        let finals = self.of_query(query).filter(|report| report.is_final);
        finals
            .map(|r| (r.window.unwrap().start.as_millisecond() - START, r.records))
            .collect()
    }

    /// The warnings of all reports that contain `words`, oldest first.
    pub fn warnings(&self, words: &str) -> Vec<&str> {
        let all = self.reports.iter().flat_map(|report| &report.warnings);
        all.filter(|w| w.contains(words))
            .map(String::as_str)
            .collect()
    }

    /// The records that the final reports call late.
    pub fn late(&self) -> u64 {
        let finals = self.reports.iter().filter(|report| report.is_final);
        finals.filter_map(|report| Some(report.late?.records)).sum()
    }
}
