//! Looks at and clears a group's stored state, for `chh state`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::cluster::{Cluster, Committed, Offsets, persist};
use super::offset_metadata::OffsetMetadata;
use super::receipt::Receipt;
use super::state_log::StateReader;
use super::topics::Limits;
use super::transaction::{Outgoing, Transaction, Transactions};
use super::{Stop, reporter};
use crate::config::ClusterSettings;
use crate::engine::state::{GroupState, StateError, StateIndex, StateKey, StateStore};
use crate::engine::{MemoryBudget, TimeLimits, TopicPartition};
use crate::failure::Failure;

/// Small enough for any topic that the service accepts.
const LIMITS: Limits = Limits {
    state_bytes: 4096,
    output_bytes: 4096,
};
const MEMORY_LIMIT: u64 = 512 << 20;

/// The state topic and the group's offsets, as of when they were read.
pub struct StoredState<'a> {
    settings: &'a ClusterSettings,
    cluster: Cluster,
    pub index: StateIndex,
    /// It is empty if damage keeps it from being put together.
    pub group: GroupState,
    pub problems: Vec<StateError>,
    /// By partition and key, the size of each record that compaction would leave.
    records: BTreeMap<(i32, Vec<u8>), usize>,
    committed: Committed,
}

impl<'a> StoredState<'a> {
    pub fn read(settings: &'a ClusterSettings) -> Result<Self, Failure> {
        let cluster = Cluster::connect(&settings.kafka, Offsets::Latest, &Stop::default())?;
        Self::read_on(settings, cluster)
    }

    fn read_on(settings: &'a ClusterSettings, cluster: Cluster) -> Result<Self, Failure> {
        let (kafka, stop) = (&settings.kafka, &Stop::default());
        let mut log = StateReader::new(kafka, &settings.state.topic, stop);
        let (mut index, mut records) = (StateIndex::default(), BTreeMap::new());
        let mut problems = persist(kafka.connect_timeout, stop, || {
            log.read_settled(&cluster, &mut index, |entry| {
                let place = (entry.partition, entry.key.to_vec());
                let is_own = StateKey::parse(entry.key).is_some()
                    || entry.key.starts_with(Receipt::KEY_PREFIX.as_bytes());
                match entry.value.filter(|_| is_own) {
                    Some(value) => records.insert(place, value.len()),
                    None => records.remove(&place),
                };
            })
        })?;
        let group = index.group_view(crate::now_ms()).unwrap_or_else(|error| {
            problems.push(error);
            GroupState::default()
        });
        // The state may be gone and the offsets not, so only the cluster knows their topics.
        let committed = persist(kafka.connect_timeout, stop, || {
            cluster.committed(&cluster.all_partitions()?)
        })?;
        Ok(Self {
            settings,
            cluster,
            index,
            group,
            problems,
            records,
            committed,
        })
    }

    pub fn group_offset(&self, partition: &TopicPartition) -> Option<i64> {
        self.committed.get(partition).map(|(offset, _)| *offset)
    }

    /// The size of all records that compaction would leave, before compression.
    pub fn bytes(&self) -> usize {
        self.records.values().sum()
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty() && self.committed.is_empty()
    }

    /// The names of the queries that have any state.
    pub fn queries(&self) -> BTreeSet<&str> {
        (self
            .group
            .queries
            .values()
            .map(|q| q.identity.name.as_str()))
        .collect()
    }

    pub fn refuse_if_running(&self) -> Result<(), Failure> {
        if self.cluster.group_is_running()? {
            return Err(Failure::fatal(format!(
                "the group {} is running; stop all its replicas first. One that was killed, or has \
                 a kafka.instance_id, stays a member for session.timeout.ms",
                self.settings.kafka.group
            )));
        }
        Ok(())
    }

    /// Deletes everything. The next start is that of a new group, or at the group's offsets.
    pub fn reset(self, keep_offsets: bool) -> Result<(), Failure> {
        let (state, mut transactions) = self.take_over()?;
        let mut offsets = BTreeMap::new();
        for (name, stored) in &state.group.partitions {
            if state.cluster.partition_count(&name.topic)? > Some(name.partition) {
                offsets.insert(name, stored.next_offset);
            }
        }
        offsets.extend(state.committed.iter().map(|(name, (at, _))| (name, *at)));
        let offsets = offsets.into_iter().map(|(name, offset)| {
            let before =
                (state.committed.get(name)).and_then(|(_, text)| OffsetMetadata::parse(text));
            match keep_offsets && before != Some(OffsetMetadata::Reset) {
                true => (name, offset, Some(OffsetMetadata::ResetHere)),
                false => (name, 0, Some(OffsetMetadata::Reset)),
            }
        });
        let tombstones = state.records.keys().map(|(partition, key)| Outgoing {
            partition: Some(*partition),
            key: Some(key.into()),
            ..Outgoing::default()
        });
        let outsider = Arc::new(state.cluster.outsider()?);
        let resolutions = state.group.alerts.resolutions(crate::now_ms());
        run(&mut transactions, |transaction| {
            let target = (&*state.settings.output.alerts_topic, false);
            reporter::write_alerts(&state.cluster, target, transaction, &resolutions)?;
            transaction.send(&state.settings.state.topic, tombstones)?;
            transaction.commit_offsets(offsets, &outsider)
        })
    }

    /// Deletes one query's state, so that it starts again from where the others are. Deltas mix
    /// all queries, so this first does the reporter's work of folding them.
    pub fn reset_query(self, name: &str) -> Result<(), Failure> {
        let (state, mut transactions) = self.take_over()?;
        let (kafka, topic, stop) = (
            &state.settings.kafka,
            &state.settings.state.topic,
            &Stop::default(),
        );
        let mut store = StateStore::new(MemoryBudget::new(MEMORY_LIMIT));
        let (mut log, mut rereader) = (
            StateReader::new(kafka, topic, stop),
            StateReader::new(kafka, topic, stop),
        );
        let mut save = |store: &mut StateStore| {
            let writes = store.save();
            let locations = run(&mut transactions, |t| t.write_state(topic, &writes))?;
            store.committed(&writes, &locations);
            Ok::<_, Failure>(())
        };
        while !store.is_restored() || store.newest_delta().is_some() {
            log.catch_up(&log.ends(&state.cluster)?, &mut |entry| store.push(entry))?;
            store.audit()?;
            if store.is_restored() {
                store.fold(&mut rereader, TimeLimits::default(), crate::now_ms())?;
            }
            if store.panes.needs_saving() {
                save(&mut store)?;
            }
        }
        let unadopted: Vec<_> = store.unadopted().map(|(name, _)| name.clone()).collect();
        for partition in &unadopted {
            let exists =
                state.cluster.partition_count(&partition.topic)? > Some(partition.partition);
            store.adopt_unowned(partition, exists, &mut rereader, crate::now_ms())?;
        }
        let queries = store.group.queries.values().map(|query| &query.identity);
        let ids: Vec<_> = queries
            .filter(|q| q.name == name)
            .map(|q| q.id.clone())
            .collect();
        ids.iter().for_each(|id| store.delete_query(id));
        // Without their metadata, the next owners look at the state and announce their queries.
        let offsets = state
            .committed
            .iter()
            .map(|(name, (at, _))| (name, *at, None));
        let offsets = offsets.filter(|(name, ..)| store.group.partitions.contains_key(name));
        let (offsets, outsider) = (Vec::from_iter(offsets), Arc::new(state.cluster.outsider()?));
        let writes = store.save();
        run(&mut transactions, |transaction| {
            transaction.write_state(topic, &writes)?;
            transaction.commit_offsets(offsets, &outsider)
        })
    }

    /// Fences any reporter, and reads the state again, because time may have passed at a prompt.
    fn take_over(self) -> Result<(Self, Transactions), Failure> {
        let kafka = &self.settings.kafka;
        self.refuse_if_running()?;
        let mut transactions = Transactions::new(kafka, reporter::identity(kafka), LIMITS);
        persist(kafka.connect_timeout, &Stop::default(), || {
            transactions.open()
        })?;
        let state = Self::read_on(self.settings, self.cluster)?;
        state.refuse_if_running()?;
        Ok((state, transactions))
    }
}

fn run<T>(
    transactions: &mut Transactions,
    body: impl FnOnce(&mut Transaction<'_>) -> Result<T, Failure>,
) -> Result<T, Failure> {
    transactions.run(body).map_err(|failure| failure.error)
}
