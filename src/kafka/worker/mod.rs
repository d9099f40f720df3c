//! The worker: it follows the group's assignments, has its consumer threads count, and commits
//! their deltas. Start with [`Worker`].

mod commit;
mod consumer;
mod dead_letter;
mod gauges;
mod pool;
mod resume;
mod scheduler;
mod task;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::consumer::fetching;

use self::commit::{CommitTimer, Pending};
use self::gauges::Gauges;
use self::pool::ConsumerPool;
use self::resume::{Resume, Resumed};
use super::error::tolerate;
use super::membership::{Change, GroupMetadata, Membership};
use super::transaction::Transactions;
use super::{Service, markers};
use crate::engine::TopicPartition;
use crate::engine::state::StateWrite;
use crate::failure::Failure;

pub const STRATEGY: &str = "cooperative-sticky";

const POLL_TIMEOUT: Duration = Duration::from_millis(20);
const STATUS_INTERVAL: Duration = Duration::from_millis(200);
const MISSING_PARTITION_RETRY: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(250);

/// The group member of one replica. It lives as long as the process, on one thread.
///
/// A partition is first *assigned* by the group, then *resumed* in the background, which finds its
/// offset, and then *counted* by a consumer thread until it is revoked or lost.
///
/// Everything counted since the last commit is in `pending` or in the consumer threads. The
/// sketches there mix all partitions, so if a partition leaves before its records are committed,
/// or a commit's outcome is unknown, [`Worker::rewind`] drops all of it and resumes every partition
/// from its committed offset.
struct Worker<'a> {
    service: &'a Arc<Service>,
    consumers: ConsumerPool,
    transactions: Transactions,
    /// `None` until the group has first answered.
    assigned: Option<BTreeSet<TopicPartition>>,
    /// The assigned partitions that are being counted, each with its topic's id.
    counting: BTreeMap<TopicPartition, Option<String>>,
    /// The heads that must be committed with their partitions' first deltas.
    heads: BTreeMap<TopicPartition, StateWrite>,
    resume: Option<Resume>,
    /// A delta whose transaction has yet to commit. After an abort it is sent again as it is.
    pending: Option<Pending>,
    /// The member id under which the partitions were resumed.
    member: String,
    gauges: Gauges,
    timer: CommitTimer,
    next_resume: Instant,
    /// It is dropped last, so that the group is left only when all else has ended.
    membership: Membership,
}

pub fn run(service: &Arc<Service>) -> Result<(), Failure> {
    let mut worker = Worker::join(service)?;
    let mut next_status = Instant::now();
    while !service.stop.requested() {
        service.observer.beat();
        worker.follow_group()?;
        // After a restart with the same instance id, this aborts the previous process's open
        // transaction, so that resuming need not wait for it to time out.
        if tolerate(worker.open_transactions())?.is_none() {
            continue;
        }
        worker.transactions.serve_events();
        worker.resume_partitions()?;
        if Instant::now() >= next_status {
            worker.check_consumers()?;
            next_status = Instant::now() + STATUS_INTERVAL;
        }
        let is_urgent = worker.pending.is_some() || worker.consumers.is_full();
        if worker.timer.is_due(is_urgent, service) {
            let started = Instant::now();
            let is_committed = tolerate(worker.commit(&[]))?.is_some();
            worker.timer.attempted(started, is_committed);
        }
    }
    service.observer.set_ready(false);
    worker.finish()
}

impl<'a> Worker<'a> {
    fn join(service: &'a Arc<Service>) -> Result<Self, Failure> {
        let (kafka, topics) = (&service.settings.kafka, &service.settings.input.topics);
        let random = || format!("{:016x}", fastrand::u64(..));
        let instance = kafka.instance_id.clone().unwrap_or_else(random);
        let id = format!("{}-worker-{instance}", kafka.group);
        Ok(Self {
            service,
            consumers: ConsumerPool::start(service)?,
            transactions: Transactions::new(kafka, id, service.limits),
            assigned: None,
            counting: BTreeMap::new(),
            heads: BTreeMap::new(),
            resume: None,
            pending: None,
            member: String::new(),
            gauges: Gauges::new(service),
            timer: CommitTimer::default(),
            next_resume: Instant::now(),
            membership: Membership::join(kafka, kafka.group.clone(), STRATEGY, topics)?,
        })
    }

    fn open_transactions(&mut self) -> Result<(), Failure> {
        let outputs = Vec::from_iter(&self.service.settings.output.dead_letter_topic);
        markers::open(&mut self.transactions, self.service, &outputs)
    }

    fn follow_group(&mut self) -> Result<(), Failure> {
        let Some(change) = self.membership.poll(POLL_TIMEOUT)? else {
            return Ok(());
        };
        let outcome = self.apply(&change);
        self.membership.accept(&change);
        outcome
    }

    fn apply(&mut self, change: &Change) -> Result<(), Failure> {
        let (partitions, verb) = match change {
            Change::Assigned(partitions) => (partitions, "assigned"),
            Change::Revoked(partitions) => (partitions, "revoked"),
            Change::Lost(partitions) => (partitions, "lost"),
        };
        if !partitions.is_empty() {
            self.service.metrics.rebalances.inc();
            let names: Vec<String> = partitions.iter().map(ToString::to_string).collect();
            tracing::info!(partitions = names.join(" "), "partitions {verb}");
        }
        let assigned = self.assigned.get_or_insert_default();
        if let Change::Assigned(_) = change {
            // A static member may be handed an old assignment, with a topic that it no longer reads.
            assigned.extend(
                partitions
                    .iter()
                    .filter(|p| self.service.plan.reads(p))
                    .cloned(),
            );
            return Ok(());
        }
        assigned.retain(|partition| !partitions.contains(partition));
        if (self.resume.as_mut()).is_some_and(|resume| !resume.cancel(partitions)) {
            self.resume = None;
        }
        if !partitions.iter().any(|p| self.counting.contains_key(p)) {
            return Ok(());
        }
        // Kafka fences commits by member, not by partition. A delta that names these partitions
        // must commit now or never, or it could overlap the next owner's.
        let is_revoked = matches!(change, Change::Revoked(_));
        if !is_revoked || tolerate(self.commit(partitions))?.is_none() {
            return self.rewind("partitions left before their records were committed");
        }
        self.counting.retain(|name, _| !partitions.contains(name));
        self.show_partition_count();
        Ok(())
    }

    /// Starts and ends resumes. Meanwhile the other partitions are counted as usual.
    fn resume_partitions(&mut self) -> Result<(), Failure> {
        if let Some(resume) = self.resume.take_if(|resume| resume.is_finished()) {
            match tolerate(resume.finish(&self.service.metrics))? {
                // What is left of the assignment doesn't exist, at least for now.
                Some(resumed) if resumed.is_empty() => {
                    self.service.observer.set_ready(true);
                    self.next_resume = Instant::now() + MISSING_PARTITION_RETRY;
                }
                Some(resumed) => self.start_counting(resumed)?,
                None => self.next_resume = Instant::now() + RETRY,
            }
        }
        let (Some(assigned), None) = (&self.assigned, &self.resume) else {
            return Ok(());
        };
        if assigned.len() == self.counting.len() {
            self.service.observer.set_ready(true);
        } else if Instant::now() >= self.next_resume && self.group_metadata()?.is_some() {
            let assigned = self.assigned.iter().flatten();
            let wanted = assigned.filter(|partition| !self.counting.contains_key(partition));
            self.resume = Some(Resume::start(self.service, wanted.cloned().collect())?);
        }
        Ok(())
    }

    fn start_counting(&mut self, resumed: Vec<Resumed>) -> Result<(), Failure> {
        let mut readers = Vec::new();
        for Resumed { reader, head } in resumed {
            // Until the reporter hears of a new partition or query, no report is complete.
            if reader.changed_at().is_some() {
                self.timer.hurry();
            }
            let name = reader.partition();
            (self.counting).insert(name.clone(), reader.topic_id().map(str::to_owned));
            self.heads.extend(head.map(|head| (name.clone(), head)));
            readers.push(reader);
        }
        self.show_partition_count();
        self.consumers.assign(readers)
    }

    fn show_partition_count(&self) {
        (self.service.metrics.assigned_partitions).set(self.counting.len() as i64);
    }

    /// Rewinds first if the member id has changed, because another worker may then have had the
    /// partitions in between.
    fn group_metadata(&mut self) -> Result<Option<GroupMetadata>, Failure> {
        let metadata = self.membership.group_metadata();
        if let Some(GroupMetadata { member, .. }) = &metadata
            && *member != self.member
        {
            self.member = member.clone();
            self.rewind("this replica joined the group anew")?;
        }
        Ok(metadata)
    }

    /// Forgets all that is not committed, so that every partition is resumed from Kafka.
    fn rewind(&mut self, why: &str) -> Result<(), Failure> {
        (self.resume, self.pending) = (None, None);
        self.heads.clear();
        if !self.counting.is_empty() {
            tracing::warn!("{why}; going back to the last checkpoint");
            self.counting.clear();
            // The clients are replaced too, because old ones remember a deleted topic's leaders.
            self.consumers = ConsumerPool::start(self.service)?;
            self.show_partition_count();
        }
        Ok(())
    }

    fn check_consumers(&mut self) -> Result<(), Failure> {
        let status = self.consumers.status()?;
        let pending_since = self.pending.as_ref().map(|pending| pending.changed_at);
        self.gauges.update(self.service, &status, pending_since);
        for partition in status.partitions.iter().filter(|p| p.is_out_of_range) {
            tolerate(self.find_position(&partition.name))?;
        }
        Ok(())
    }

    /// Moves a partition on that no longer has the offset that was to be read next.
    fn find_position(&mut self, partition: &TopicPartition) -> Result<(), Failure> {
        self.notice_recreated_topics()?;
        if self.counting.contains_key(partition) {
            let (cluster, one) = (&self.service.cluster, std::slice::from_ref(partition));
            let bounds = (cluster.beginnings(one)?[0], cluster.ends(one)?[0]);
            self.consumers.reconcile(partition, bounds)?;
        }
        Ok(())
    }

    /// The client would read on in a new topic of the same name, from the old one's offset.
    fn notice_recreated_topics(&mut self) -> Result<(), Failure> {
        let known: BTreeSet<(Arc<str>, String)> = (self.counting.iter())
            .filter_map(|(partition, id)| Some((partition.topic.clone(), id.clone()?)))
            .collect();
        for (topic, id) in known {
            if self.service.topic_id(&topic)?.is_some_and(|now| now != id) {
                return self.rewind(&format!("the topic {topic} was deleted and recreated"));
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<(), Failure> {
        // A rebalance may be under way, as when all replicas are stopped together.
        for _ in 0..4 {
            let outcome = self.commit(&[]);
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
