//! Looks at and clears a group's stored state, for `chh state`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::{Result, bail};

use super::cluster::{Cluster, Committed, Offsets, persist};
use super::pointer::Pointer;
use super::state_log::StateReader;
use super::transaction::Transactions;
use super::{Stop, reporter};
use crate::config::ClusterSettings;
use crate::engine::checkpoint::{Catalog, Name, Snapshot, Source, StateError, Write, encode};

/// Small enough for any topic that the service accepts.
const BATCH_BYTES: usize = 4096;

pub struct StoredState<'a> {
    settings: &'a ClusterSettings,
    cluster: Cluster,
    catalog: Catalog,
    /// By partition and key, each record that compaction would leave, and its size.
    records: BTreeMap<(i32, String), (Name, usize)>,
    committed: Committed,
}

impl<'a> StoredState<'a> {
    pub fn read(settings: &'a ClusterSettings) -> Result<Self> {
        let cluster = Cluster::connect(&settings.kafka, Offsets::Latest, &Stop::default())?;
        let mut state = Self {
            settings,
            cluster,
            catalog: Catalog::default(),
            records: BTreeMap::new(),
            committed: Committed::new(),
        };
        state.refresh()?;
        Ok(state)
    }

    fn refresh(&mut self) -> Result<()> {
        let (kafka, stop) = (&self.settings.kafka, &Stop::default());
        let mut log = StateReader::new(kafka, &self.settings.state.topic, stop);
        let (mut catalog, mut records) = (Catalog::default(), BTreeMap::new());
        // The first end may lie inside a transaction; the second lies beyond it.
        for _ in 0..2 {
            let ends = persist(kafka.connect_timeout, stop, || log.ends(&self.cluster))?;
            log.catch_up(&ends, &mut |entry| {
                catalog.push(entry, |_| true);
                if let Some((name, chunk)) = Name::parse(entry.key) {
                    let place = (entry.partition, name.key(chunk));
                    match entry.value {
                        Some(value) => records.insert(place, (name, value.len())),
                        None => records.remove(&place),
                    };
                }
            })?;
        }
        // The state may be gone and the offsets not, so only the cluster knows their topics.
        self.committed = persist(kafka.connect_timeout, stop, || {
            self.cluster.committed(&self.cluster.all_sources()?)
        })?;
        (self.catalog, self.records) = (catalog, records);
        Ok(())
    }

    pub fn snapshots(&self) -> impl Iterator<Item = &Snapshot> {
        self.catalog.snapshots()
    }

    /// Empty while the group runs, since a transaction may be half read.
    pub fn problems(&self) -> Result<Vec<StateError>> {
        if self.cluster.group_is_running()? {
            return Ok(Vec::new());
        }
        Ok(self
            .catalog
            .troubles()
            .map(|trouble| trouble.error)
            .collect())
    }

    pub fn group_offset(&self, source: &Source) -> Option<i64> {
        self.committed.get(source).map(|(offset, _)| *offset)
    }

    /// The name and size of each record.
    pub fn records(&self) -> impl Iterator<Item = &(Name, usize)> {
        self.records.values()
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty() && self.committed.is_empty()
    }

    /// The names of the queries that have any state.
    pub fn queries(&self) -> BTreeSet<&str> {
        let listed = self.snapshots().flat_map(|snapshot| &snapshot.head.queries);
        let keyed = self.records().filter_map(|(name, _)| name.query_name());
        listed
            .map(|query| query.name.as_str())
            .chain(keyed)
            .collect()
    }

    pub fn refuse_if_running(&self) -> Result<()> {
        if self.cluster.group_is_running()? {
            bail!(
                "the group {} is running; stop all its replicas first. One that was killed, or has \
                 a kafka.instance_id, stays a member for session.timeout.ms",
                self.settings.kafka.group
            );
        }
        Ok(())
    }

    /// Deletes everything. The next start is that of a new group, or at the group's offsets.
    pub fn reset(mut self, keep_offsets: bool) -> Result<()> {
        let transactions = self.take_over()?;
        let writes = self.tombstones(|_| true);
        let mut offsets: BTreeMap<Source, i64> = BTreeMap::new();
        for snapshot in self.snapshots() {
            let source = &snapshot.source;
            if self.cluster.partitions(&source.topic)? > Some(source.partition) {
                offsets.insert(source.clone(), snapshot.head.next_offset);
            }
        }
        offsets.extend((self.committed.iter()).map(|(source, (at, _))| (source.clone(), *at)));
        let offsets = offsets.iter().map(|(source, offset)| {
            let before = self
                .committed
                .get(source)
                .and_then(|(_, text)| Pointer::parse(text));
            match keep_offsets && before != Some(Pointer::Reset) {
                true => (source, *offset, Some(Pointer::ResetHere)),
                false => (source, 0, Some(Pointer::Reset)),
            }
        });
        self.commit(transactions, &writes, offsets.collect())
    }

    /// Deletes one query's state, so that it starts again from where the others are.
    pub fn reset_query(mut self, query: &str) -> Result<()> {
        let transactions = self.take_over()?;
        let mut writes = self.tombstones(|name| name.query_name() == Some(query));
        let mut offsets = Vec::new();
        for snapshot in self.snapshots() {
            let mut head = snapshot.head.clone();
            head.queries.retain(|stored| stored.name != query);
            let (source, location) = (&snapshot.source, snapshot.head_location);
            let place = (&Name::Head(source.clone()), location.span.partition);
            encode(&head).write(place, location.chunks, BATCH_BYTES, &mut writes);
            // Without a pointer, the next restore looks for the newest head.
            offsets.extend(
                self.group_offset(source)
                    .map(|offset| (source, offset, None)),
            );
        }
        self.commit(transactions, &writes, offsets)
    }

    /// Fences any reporter, and reads the state again: time may have passed at a prompt.
    fn take_over(&mut self) -> Result<Transactions> {
        let kafka = &self.settings.kafka;
        self.refuse_if_running()?;
        let mut transactions = Transactions::new(kafka, reporter::identity(kafka), BATCH_BYTES);
        persist(kafka.connect_timeout, &Stop::default(), || {
            transactions.open()
        })?;
        self.refresh()?;
        self.refuse_if_running()?;
        Ok(transactions)
    }

    fn tombstones(&self, is_doomed: impl Fn(&Name) -> bool) -> Vec<Write> {
        let doomed = self.records.iter().filter(|(_, (name, _))| is_doomed(name));
        let tombstone = |((partition, key), _): (&(i32, String), _)| Write {
            partition: *partition,
            key: key.clone(),
            value: None,
        };
        doomed.map(tombstone).collect()
    }

    fn commit(
        &self,
        mut transactions: Transactions,
        writes: &[Write],
        offsets: Vec<(&Source, i64, Option<Pointer>)>,
    ) -> Result<()> {
        let outsider = Arc::new(self.cluster.outsider()?);
        let outcome = transactions.run(|transaction| {
            transaction.write_state(&self.settings.state.topic, writes)?;
            transaction.commit_offsets(offsets, &outsider)
        });
        outcome.map_err(|failure| failure.error)
    }
}
