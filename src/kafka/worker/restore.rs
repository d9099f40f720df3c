//! Loads newly assigned partitions from their checkpoints, on a thread of its own.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};

use crate::config::Start;
use crate::engine::checkpoint::{Catalog, Head, Ledger, Snapshot, Source, Span, StateLog};
use crate::engine::{Cause, Origin, Partition};
use crate::kafka::cluster::{Cluster, Committed, Offsets, persist};
use crate::kafka::error::{of_state, transient};
use crate::kafka::pointer::Pointer;
use crate::kafka::state_log::StateReader;
use crate::kafka::{Service, Stop, fault};
use crate::metrics::Metrics;

pub struct Restore {
    /// Those that haven't been revoked since it began.
    wanted: Vec<Source>,
    started: Instant,
    cancel: Stop,
    thread: Option<JoinHandle<Result<Vec<Restored>>>>,
}

pub struct Restored {
    pub partition: Partition,
    pub ledger: Ledger,
    /// As committed, but with the topic's present id.
    pub head: Head,
    pub end: i64,
}

impl Restore {
    pub fn start(service: &Arc<Service>, wanted: Vec<Source>) -> Result<Self> {
        let cancel = Stop::default();
        let (service, sources, stop) = (service.clone(), wanted.clone(), cancel.clone());
        let thread = (thread::Builder::new().name("restore".into()))
            .spawn(move || restore(&service, &sources, &stop))
            .context("cannot start a thread")?;
        Ok(Self {
            wanted,
            started: Instant::now(),
            cancel,
            thread: Some(thread),
        })
    }

    /// Gives these up, and says whether any are left.
    pub fn cancel(&mut self, sources: &[Source]) -> bool {
        self.wanted.retain(|source| !sources.contains(source));
        !self.wanted.is_empty()
    }

    pub fn is_finished(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub fn finish(mut self, metrics: &Metrics) -> Result<Vec<Restored>> {
        let outcome = self.thread.take().and_then(|thread| thread.join().ok());
        let mut restored = outcome.ok_or_else(|| anyhow!("a restore has crashed"))??;
        restored.retain(|one| self.wanted.contains(one.partition.source()));
        if !restored.is_empty() {
            let seconds = self.started.elapsed().as_secs_f64();
            metrics.restores.inc_by(restored.len() as u64);
            metrics.restore_duration_seconds.observe(seconds);
            tracing::info!(partitions = restored.len(), seconds, "partitions restored");
        }
        Ok(restored)
    }
}

impl Drop for Restore {
    /// The thread only reads, so nobody needs to wait for it.
    fn drop(&mut self) {
        self.cancel.request();
    }
}

/// What Kafka has for the partitions being restored.
struct Stored<'a> {
    service: &'a Service,
    committed: Committed,
    /// What the pointers lead to.
    pointed: Catalog,
    /// The whole state topic, if some partition has no good pointer.
    scanned: Catalog,
    state_partitions: i32,
}

fn restore(service: &Service, sources: &[Source], stop: &Stop) -> Result<Vec<Restored>> {
    fault::point("restore.begun");
    let sources = &existing(&service.cluster, sources)?;
    if sources.is_empty() {
        return Ok(Vec::new());
    }
    // This waits for a transaction in which the last owner has already sent its offsets.
    let stable = Cluster::open(&service.settings.kafka, Offsets::Stable)?;
    let offsets = || persist(Duration::from_secs(30), stop, || stable.committed(sources));
    let committed = offsets()?;
    fault::point("restore.offsets_read");
    let stored = Stored::read(service, sources, committed, stop)?;
    let outcome = load(&stored, sources);
    // State that another owner has written since would look like a disagreement.
    if outcome.is_err() && offsets()? != stored.committed {
        return Err(transient("a partition moved on while it was restored"));
    }
    outcome
}

/// When a topic is made again with fewer partitions, the group goes on assigning the old ones.
fn existing(cluster: &Cluster, sources: &[Source]) -> Result<Vec<Source>> {
    let mut existing = Vec::new();
    for of_topic in sources.chunk_by(|a, b| a.topic == b.topic) {
        let count = cluster.partitions(&of_topic[0].topic)?.unwrap_or(0);
        existing.extend(of_topic.iter().filter(|s| s.partition < count).cloned());
    }
    Ok(existing)
}

fn load(stored: &Stored<'_>, sources: &[Source]) -> Result<Vec<Restored>> {
    let cluster = &stored.service.cluster;
    let mut restored = Vec::new();
    for of_topic in sources.chunk_by(|a, b| a.topic == b.topic) {
        let topic = &of_topic[0].topic;
        let id = stored.service.topic_id(topic)?;
        let partitions = cluster.partitions(topic)?.unwrap_or(0);
        let bounds = cluster
            .beginnings(of_topic)?
            .into_iter()
            .zip(cluster.ends(of_topic)?);
        for (source, bounds) in of_topic.iter().zip(bounds) {
            let mut one = match stored.snapshot(source)? {
                Some(snapshot) => stored.resume(snapshot, bounds.1)?,
                None => stored.begin(source, partitions, bounds),
            };
            let offset = one.partition.next_offset();
            let gap = one
                .partition
                .reconcile(id.as_deref(), bounds, crate::now_ms());
            log_gap(gap, offset, &one.partition);
            one.head.topic_id = id.clone();
            restored.push(one);
        }
    }
    Ok(restored)
}

impl<'a> Stored<'a> {
    fn read(
        service: &'a Service,
        sources: &[Source],
        committed: Committed,
        stop: &Stop,
    ) -> Result<Self> {
        let (kafka, topic) = (&service.settings.kafka, &service.settings.state.topic);
        let mut log = StateReader::new(kafka, topic, stop);
        let ends = log.ends(&service.cluster)?;
        if ends.is_empty() {
            return Err(transient(format!(
                "the state topic {topic} has been deleted"
            )));
        }
        let mut stored = Self {
            service,
            committed,
            pointed: Catalog::default(),
            scanned: Catalog::default(),
            state_partitions: ends.len() as i32,
        };
        let exists = |span: &Span| {
            ends.get(span.partition as usize)
                .is_some_and(|end| span.last < *end)
        };
        let spans: Vec<Span> = sources
            .iter()
            .filter_map(|s| stored.span(s))
            .filter(exists)
            .collect();
        log.read(&Span::coalesce(&spans), &mut |entry| {
            (stored.pointed).push(entry, |name| {
                name.resumes().is_some_and(|s| sources.contains(s))
            });
        })?;
        if (sources.iter()).any(|s| stored.by_pointer(s).is_none() && !stored.was_reset(s)) {
            StateReader::new(kafka, topic, stop).catch_up(&ends, &mut |entry| {
                stored.scanned.push(entry, |name| name.resumes().is_some());
            })?;
        }
        Ok(stored)
    }

    fn pointer(&self, source: &Source) -> Option<Pointer> {
        Pointer::parse(&self.committed.get(source)?.1)
    }

    fn span(&self, source: &Source) -> Option<Span> {
        match self.pointer(source)? {
            Pointer::To(span) => Some(span),
            Pointer::Reset | Pointer::ResetHere => None,
        }
    }

    fn was_reset(&self, source: &Source) -> bool {
        matches!(
            self.pointer(source),
            Some(Pointer::Reset | Pointer::ResetHere)
        )
    }

    fn offset(&self, source: &Source) -> Option<i64> {
        self.committed.get(source).map(|(offset, _)| *offset)
    }

    fn by_pointer(&self, source: &Source) -> Option<&Snapshot> {
        self.pointed.snapshot(source).filter(|snapshot| {
            self.span(source).map(|span| span.last) == Some(snapshot.head_location.span.last)
                && self.offset(source) == Some(snapshot.head.next_offset)
        })
    }

    /// `None` only for a partition that is rightly new.
    fn snapshot(&self, source: &Source) -> Result<Option<&Snapshot>> {
        if self.was_reset(source) || self.by_pointer(source).is_some() {
            return Ok(self.by_pointer(source));
        }
        if let Some(trouble) = self
            .scanned
            .troubles()
            .find(|t| t.name.resumes() == Some(source))
        {
            return Err(trouble.error.into());
        }
        let (group, topic) = (
            &self.service.settings.kafka.group,
            &self.service.settings.state.topic,
        );
        match (self.scanned.snapshot(source), self.offset(source)) {
            (Some(snapshot), Some(offset)) if offset != snapshot.head.next_offset => bail!(
                "the checkpoint of {source} ends at offset {}, but the group {group} is at {offset}. \
                 Move the group's offset back to the checkpoint's, or run `chh state reset \
                 --keep-offsets` to count afresh from the group's",
                snapshot.head.next_offset
            ),
            (None, Some(offset)) => bail!(
                "the group {group} is at offset {offset} of {source}, but the topic {topic} has no \
                 checkpoint for it. Correct state.topic or kafka.group, or run `chh state reset` \
                 to count afresh (with --keep-offsets, from these offsets)"
            ),
            (snapshot, _) => Ok(snapshot),
        }
    }

    fn resume(&self, snapshot: &Snapshot, end: i64) -> Result<Restored> {
        let (plan, now) = (self.service.plan.clone(), crate::now_ms());
        let mut partition = Partition::resume(plan, snapshot, now).map_err(of_state)?;
        if self.by_pointer(&snapshot.source).is_none() {
            // So that the offset and its pointer are committed again.
            partition.mark_changed(now);
        }
        Ok(Restored {
            partition,
            ledger: Ledger::of(snapshot),
            head: snapshot.head.clone(),
            end,
        })
    }

    fn begin(&self, source: &Source, partitions: i32, (low, high): (i64, i64)) -> Restored {
        let siblings = self
            .scanned
            .snapshots()
            .filter(|s| s.source.topic == source.topic);
        let first_partitions = siblings
            .map(|s| s.head.first_partitions)
            .min()
            .unwrap_or(partitions);
        let was_added = source.partition >= first_partitions;
        let offset = match (self.pointer(source), self.offset(source)) {
            (Some(Pointer::ResetHere), Some(offset)) => offset.clamp(low, high.max(low)),
            _ if self.service.settings.input.start == Start::Latest && !was_added => high,
            _ => low,
        };
        let origin = Origin {
            offset,
            skips_records: offset > low,
            first_partitions,
        };
        let plan = self.service.plan.clone();
        Restored {
            partition: Partition::begin(plan, source.clone(), origin, crate::now_ms()),
            ledger: Ledger::new(source, self.state_partitions),
            head: Head::default(),
            end: high,
        }
    }
}

/// `offset` is where the partition was before it had to move.
pub fn log_gap(gap: Option<Cause>, offset: i64, partition: &Partition) {
    let what = match gap {
        None => return,
        Some(Cause::Remade) => "its topic was deleted and made again",
        Some(_) => "Kafka no longer has that offset",
    };
    let (source, next) = (partition.source(), partition.next_offset());
    tracing::warn!(
        "{source} was at offset {offset}, but {what}; going on at {next}, with the reports that \
         this touches marked incomplete"
    );
}
