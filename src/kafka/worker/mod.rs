//! The worker: it follows the group's assignments, has the lanes count, and commits checkpoints.

mod checkpoint;
mod dead_letter;
mod gauges;
mod lane;
mod lanes;
mod restore;
mod slot;
mod turns;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use self::checkpoint::Pending;
use self::gauges::Gauges;
use self::lanes::Lanes;
use self::restore::{Restore, Restored};
use super::Service;
use super::error::tolerate;
use super::membership::{Change, Credentials, Membership};
use super::transaction::Transactions;
use crate::engine::checkpoint::{Head, Ledger, Source};

const TURN: Duration = Duration::from_millis(20);
const LOOK_AT_LANES: Duration = Duration::from_millis(200);
const LOOK_FOR_PARTITIONS: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(250);

struct Worker<'a> {
    service: &'a Arc<Service>,
    lanes: Lanes,
    transactions: Transactions,
    /// `None` until the group has first answered.
    assigned: Option<BTreeSet<Source>>,
    /// The assigned partitions that are being counted, with their last committed checkpoints.
    counting: BTreeMap<Source, (Ledger, Head)>,
    restore: Option<Restore>,
    /// Drafts whose transaction has yet to commit, and since when their changes have waited.
    pending: Vec<Pending>,
    pending_since: Option<i64>,
    /// The member id under which the state in memory was restored.
    member: String,
    gauges: Gauges,
    next_checkpoint: Instant,
    next_restore: Instant,
    /// Last, so that the group is left only when all else has ended.
    membership: Membership,
}

pub fn run(service: &Arc<Service>) -> Result<()> {
    let mut worker = Worker::join(service)?;
    let mut next_look = Instant::now();
    while !service.stop.requested() {
        service.observer.beat();
        worker.follow_group()?;
        // A restart with the same instance id ends its predecessor's transaction here, so the
        // restore doesn't wait for that to time out.
        if tolerate(worker.transactions.open())?.is_none() {
            continue;
        }
        worker.transactions.serve_events();
        worker.load_partitions()?;
        if Instant::now() >= next_look {
            worker.look_at_lanes()?;
            next_look = Instant::now() + LOOK_AT_LANES;
        }
        if Instant::now() >= worker.next_checkpoint {
            let started = Instant::now();
            worker.next_checkpoint = match tolerate(worker.checkpoint())? {
                Some(()) => started + service.settings.output.interval,
                None => Instant::now() + RETRY,
            };
        }
    }
    service.observer.set_ready(false);
    worker.finish()
}

impl<'a> Worker<'a> {
    fn join(service: &'a Arc<Service>) -> Result<Self> {
        let (kafka, topics) = (&service.settings.kafka, &service.settings.input.topics);
        let random = || format!("{:016x}", fastrand::u64(..));
        let instance = kafka.instance_id.clone().unwrap_or_else(random);
        let id = format!("{}-worker-{instance}", kafka.group);
        Ok(Self {
            service,
            lanes: Lanes::start(service)?,
            transactions: Transactions::new(kafka, id, service.limits.batch_bytes()),
            assigned: None,
            counting: BTreeMap::new(),
            restore: None,
            pending: Vec::new(),
            pending_since: None,
            member: String::new(),
            gauges: Gauges::new(service),
            next_checkpoint: Instant::now(),
            next_restore: Instant::now(),
            membership: Membership::join(kafka, kafka.group.clone(), "cooperative-sticky", topics)?,
        })
    }

    fn follow_group(&mut self) -> Result<()> {
        let Some(change) = self.membership.poll(TURN)? else {
            return Ok(());
        };
        let outcome = self.apply(&change);
        self.membership.accept(&change);
        outcome
    }

    fn apply(&mut self, change: &Change) -> Result<()> {
        let (sources, verb) = match change {
            Change::Assigned(sources) => (sources, "assigned"),
            Change::Revoked(sources) => (sources, "revoked"),
            Change::Lost(sources) => (sources, "lost"),
        };
        if !sources.is_empty() {
            self.service.metrics.rebalances.inc();
            let names: Vec<String> = sources.iter().map(Source::to_string).collect();
            tracing::info!(partitions = names.join(" "), "partitions {verb}");
        }
        let assigned = self.assigned.get_or_insert_default();
        if let Change::Assigned(_) = change {
            assigned.extend(sources.iter().cloned());
            return Ok(());
        }
        assigned.retain(|source| !sources.contains(source));
        if let Change::Revoked(_) = change {
            // If this fails, the next owner only has more to read again.
            tolerate(self.checkpoint())?;
        }
        // The group's fence doesn't ask who owns a partition, so none of these may stay behind.
        self.counting.retain(|source, _| !sources.contains(source));
        self.pending
            .retain(|pending| !sources.contains(&pending.checkpoint.source));
        if let Some(restore) = &mut self.restore
            && !restore.cancel(sources)
        {
            self.restore = None;
        }
        self.lanes.release(sources)?;
        self.share_memory()
    }

    /// Starts and ends restores. Meanwhile the other partitions are counted as usual.
    fn load_partitions(&mut self) -> Result<()> {
        if let Some(restore) = self.restore.take_if(|restore| restore.is_finished()) {
            match tolerate(restore.finish(&self.service.metrics))? {
                // What is left of the assignment doesn't exist, at least for now.
                Some(restored) if restored.is_empty() => {
                    self.service.observer.set_ready(true);
                    self.next_restore = Instant::now() + LOOK_FOR_PARTITIONS;
                }
                Some(restored) => self.adopt(restored)?,
                None => self.next_restore = Instant::now() + RETRY,
            }
        }
        let (Some(assigned), None) = (&self.assigned, &self.restore) else {
            return Ok(());
        };
        if assigned.len() == self.counting.len() {
            self.service.observer.set_ready(true);
        } else if Instant::now() >= self.next_restore && self.credentials()?.is_some() {
            let assigned = self.assigned.iter().flatten();
            let wanted = assigned.filter(|source| !self.counting.contains_key(source));
            self.restore = Some(Restore::start(self.service, wanted.cloned().collect())?);
        }
        Ok(())
    }

    fn adopt(&mut self, restored: Vec<Restored>) -> Result<()> {
        let mut partitions = Vec::new();
        for Restored {
            partition,
            ledger,
            head,
            end,
        } in restored
        {
            // Until a new partition has a checkpoint, no report is complete.
            if partition.changed_at().is_some() {
                self.next_checkpoint = Instant::now();
            }
            self.counting
                .insert(partition.source().clone(), (ledger, head));
            partitions.push((partition, end));
        }
        self.share_memory()?;
        self.lanes.adopt(partitions)
    }

    fn share_memory(&mut self) -> Result<()> {
        let count = self.counting.len();
        self.service.metrics.assigned_partitions.set(count as i64);
        let limit = usize::try_from(self.service.settings.memory_limit).unwrap_or(usize::MAX);
        self.lanes.set_memory_per_partition(limit / count.max(1))
    }

    /// Under a new member id, another worker may have had the partitions in between.
    fn credentials(&mut self) -> Result<Option<Credentials>> {
        let credentials = self.membership.credentials();
        if let Some(Credentials { member, .. }) = &credentials
            && *member != self.member
        {
            self.member = member.clone();
            self.reload("this replica joined the group anew")?;
        }
        Ok(credentials)
    }

    /// Forgets all state in memory, so that it is restored from Kafka.
    fn reload(&mut self, why: &str) -> Result<()> {
        self.restore = None;
        self.pending.clear();
        if !self.counting.is_empty() {
            tracing::warn!("{why}; going back to the last checkpoint");
            self.counting.clear();
            // New clients, because old ones remember a deleted topic's leaders.
            self.lanes = Lanes::start(self.service)?;
            self.share_memory()?;
        }
        Ok(())
    }

    fn look_at_lanes(&mut self) -> Result<()> {
        let statuses = self.lanes.statuses()?;
        let waiting_since = self.pending_since.filter(|_| !self.pending.is_empty());
        self.gauges.update(self.service, &statuses, waiting_since);
        if self.pending.is_empty() && statuses.iter().any(|status| status.needs_checkpoint) {
            self.next_checkpoint = Instant::now();
        }
        for status in statuses.iter().filter(|status| status.is_out_of_range) {
            tolerate(self.find_position(&status.source))?;
        }
        Ok(())
    }

    /// For a partition that no longer has the offset that was to be read next.
    fn find_position(&mut self, source: &Source) -> Result<()> {
        self.notice_remade_topics()?;
        if self.counting.contains_key(source) {
            let (cluster, one) = (&self.service.cluster, std::slice::from_ref(source));
            let bounds = (cluster.beginnings(one)?[0], cluster.ends(one)?[0]);
            self.lanes.reconcile(source, bounds)?;
        }
        Ok(())
    }

    /// The client would read on in a new topic of the same name, from the old one's offset.
    fn notice_remade_topics(&mut self) -> Result<()> {
        let known: BTreeSet<(Arc<str>, String)> = (self.counting.iter())
            .filter_map(|(source, (_, head))| Some((source.topic.clone(), head.topic_id.clone()?)))
            .collect();
        for (topic, id) in known {
            if self.service.topic_id(&topic)?.is_some_and(|now| now != id) {
                return self.reload(&format!("the topic {topic} was deleted and made again"));
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        // A rebalance may be under way, as when all replicas are stopped together.
        for _ in 0..4 {
            let outcome = self.transactions.open().and_then(|()| self.checkpoint());
            if self.counting.is_empty() || tolerate(outcome)?.is_some() {
                return Ok(());
            }
            for _ in 0..10 {
                self.follow_group()?;
            }
        }
        tracing::warn!(
            "stopping without a last checkpoint; the next owner will read those records again"
        );
        Ok(())
    }
}
