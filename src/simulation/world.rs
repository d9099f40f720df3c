//! An input topic, its workers and the reporter, each of which moves only when told to.

use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::log::{Log, PARTITIONS};
use crate::config::{self, Settings};
use crate::decode::{Decoder, Message, Reason, Record};
use crate::engine::checkpoint::{Catalog, Checkpoint, Ledger, Source, Span, StateLog};
use crate::engine::{Origin, Partition, Plan, Reporter, Survey};
use crate::report::Report;

pub const TOPIC: &str = "input";
/// 2026-01-05T12:00:00Z
pub const START: i64 = 1_767_614_400_000;

/// A record. Without `d` it is skipped, and without `w` it is invalid where that is the weight.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Flow {
    pub t: i64,
    pub d: Option<String>,
    pub s: Option<String>,
    pub w: Option<u64>,
}

pub struct World {
    pub settings: Settings,
    pub plan: Arc<Plan>,
    pub now: i64,
    pub chunk_bytes: usize,
    /// By partition; a record's place is its offset.
    pub input: Vec<Vec<Flow>>,
    pub log: Log,
    /// The committed pointers.
    pub pointers: Vec<Option<Span>>,
    pub owners: Vec<Option<Owner>>,
    pub reporter: Option<Leader>,
    /// The committed ones.
    pub reports: Vec<Report>,
    /// How often a reporter went back to the log for sealed sketches.
    pub rereads: usize,
    decoder: Decoder,
}

pub struct Owner {
    pub partition: Partition,
    ledger: Ledger,
    aborted: Option<Checkpoint>,
}

pub struct Leader {
    reporter: Reporter,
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
        }
    }
}

impl World {
    pub fn new(toml: &str, partitions: usize) -> Self {
        let mut settings = config::from_toml(toml).unwrap();
        settings.input.topics = vec![TOPIC.to_owned()];
        let input = &settings.input;
        Self {
            decoder: Decoder::new(&input.format, input.timestamp.as_ref(), &settings.fields()),
            plan: Arc::new(Plan::new(&settings)),
            settings,
            now: START,
            chunk_bytes: 700,
            input: vec![Vec::new(); partitions],
            log: Log::default(),
            pointers: vec![None; partitions],
            owners: (0..partitions).map(|_| None).collect(),
            reporter: None,
            reports: Vec::new(),
            rereads: 0,
        }
    }

    /// Restarts every process with other settings.
    pub fn reconfigured(self, toml: &str) -> Self {
        let fresh = Self::new(toml, self.input.len());
        Self {
            settings: fresh.settings,
            plan: fresh.plan,
            decoder: fresh.decoder,
            owners: fresh.owners,
            reporter: None,
            ..self
        }
    }

    pub fn add_partition(&mut self) {
        self.input.push(Vec::new());
        self.pointers.push(None);
        self.owners.push(None);
    }

    /// Restores the partition if nobody has it: by its pointer, or else from the whole log.
    pub fn owner(&mut self, index: usize) -> Result<&mut Owner> {
        if self.owners[index].is_none() {
            let source = Source::new(TOPIC, index as i32);
            let spans = self.pointers[index].map_or(self.log.whole(), |span| vec![span]);
            let mut catalog = Catalog::default();
            self.log.read(&spans, &mut |entry| {
                catalog.push(entry, |name| name.resumes() == Some(&source));
            })?;
            if let (None, Some(trouble)) = (self.pointers[index], catalog.troubles().next()) {
                return Err(trouble.error.into());
            }
            let (partition, ledger) = match catalog.snapshot(&source) {
                Some(snapshot) => (
                    Partition::resume(self.plan.clone(), snapshot, self.now)?,
                    Ledger::of(snapshot),
                ),
                None => {
                    assert_eq!(
                        self.pointers[index], None,
                        "the pointer leads to no checkpoint"
                    );
                    let origin = Origin {
                        offset: 0,
                        skips_records: false,
                        first_partitions: 1,
                    };
                    let ledger = Ledger::new(&source, PARTITIONS);
                    (
                        Partition::begin(self.plan.clone(), source, origin, self.now),
                        ledger,
                    )
                }
            };
            self.owners[index] = Some(Owner {
                partition,
                ledger,
                aborted: None,
            });
        }
        Ok(self.owners[index].as_mut().unwrap())
    }

    /// Counts up to `most` records.
    pub fn read(&mut self, index: usize, most: usize) -> Result<()> {
        self.owner(index)?;
        let (partition, now) = (
            &mut self.owners[index].as_mut().unwrap().partition,
            self.now,
        );
        let unread = self.input[index].iter().zip(0..);
        for (flow, offset) in unread.skip(partition.next_offset() as usize).take(most) {
            let json = serde_json::to_vec(flow)?;
            let count =
                |record: Result<&Record, Reason>| _ = partition.record(record, Some(now), now);
            assert!(self.decoder.decode(&Message::of(&json), count).is_ok());
            partition.finish_message(offset, now);
        }
        if partition.next_offset() as usize == self.input[index].len() {
            partition.reach_end(partition.next_offset(), now);
        }
        partition.tick(now);
        Ok(())
    }

    /// Tries one transaction: the aborted draft again if there is one, or else a new one.
    pub fn checkpoint(&mut self, index: usize, commit: bool) {
        let Some(owner) = &mut self.owners[index] else {
            return;
        };
        let checkpoint = owner.aborted.take().or_else(|| {
            let draft = owner.partition.draft()?;
            Some(Checkpoint::new(draft, &owner.ledger, self.chunk_bytes))
        });
        let Some(checkpoint) = checkpoint else { return };
        let writes = checkpoint
            .sketch_writes()
            .iter()
            .chain(checkpoint.head_writes());
        let offsets = self.log.transact(writes, commit);
        if commit {
            owner.ledger = checkpoint.ledger(&offsets);
            self.pointers[index] = Some(owner.ledger.span());
        } else {
            owner.aborted = Some(checkpoint);
        }
    }

    /// One round of the reporter, which stops `short` offsets before the end of the log, as when
    /// it has read into a transaction. As on Kafka, its next round then reads all of that.
    pub fn report(&mut self, short: i64, commit: bool) -> Result<bool> {
        let leader = self.reporter.get_or_insert_with(|| Leader {
            reporter: Reporter::new(self.plan.clone(), self.chunk_bytes),
            positions: Default::default(),
            may_stop_short: false,
        });
        let short = if leader.may_stop_short { short } else { 0 };
        leader.may_stop_short = short == 0;
        let reporter = &mut leader.reporter;
        for (partition, position) in (0..).zip(&mut leader.positions) {
            let span = Span {
                partition,
                first: *position,
                last: self.log.ends[partition as usize] - short - 1,
            };
            self.log.read(&[span], &mut |entry| reporter.apply(entry))?;
            *position = span.first.max(span.last + 1);
        }
        reporter.audit()?;
        let ends = self.input.iter().map(|records| records.len() as i64);
        let survey = Survey::from([(TOPIC.to_owned(), ends.collect())]);
        let reads = self.log.reads;
        let output = reporter.step(&survey, &mut self.log, self.now)?;
        self.rereads += self.log.reads - reads;
        self.log.transact(&output.writes, commit);
        if commit {
            self.reports.extend(output.reports);
        } else {
            self.reporter = None;
        }
        Ok(output.more)
    }

    /// These partitions' owners catch up and checkpoint, and the reporter does all it can.
    pub fn work(&mut self, partitions: impl IntoIterator<Item = usize>) -> Result<()> {
        for index in partitions {
            self.read(index, usize::MAX)?;
            self.checkpoint(index, true);
            self.checkpoint(index, true);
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

    pub fn of_query<'a>(&'a self, query: &'a str) -> impl DoubleEndedIterator<Item = &'a Report> {
        self.reports
            .iter()
            .filter(move |report| report.query == query)
    }

    /// The start, after [`START`], and the number of records of each final report.
    pub fn finals(&self, query: &str) -> Vec<(i64, u64)> {
        let finals = self.of_query(query).filter(|report| report.is_final);
        finals
            .map(|r| (r.window.unwrap().start.as_millisecond() - START, r.records))
            .collect()
    }
}
