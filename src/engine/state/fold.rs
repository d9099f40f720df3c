//! Adds deltas, and what format 1 left behind, to the reporter's state.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::index::Stored;
use super::key::PanePart;
use super::{
    Document, Head, Location, StateError, StateIndex, StateKey, StateLog, StateStore, StateWrite,
    decode,
};
use crate::decode::Reason;
use crate::engine::delta::Manifest;
use crate::engine::time::{Remedy, TimeSample};
use crate::engine::{RecordCounts, TimeLimits, TopicPartition};
use crate::failure::Failure;
use crate::sketch::{MergeError, Sketch};

/// Keeps a round of the reporter short while it works through a pile of deltas.
const DELTAS_AT_ONCE: usize = 512;
/// Advice on a timeout or a grace leaves this much room, and one interval, for the next time.
const ADVICE_MARGIN: i64 = 1000;

/// What became of one delta.
pub struct Folded {
    /// The offset of its manifest in the state topic.
    pub offset: i64,
    /// By query name, the outcomes that only the reporter can tell: those of windowed queries.
    pub counts: BTreeMap<String, RecordCounts>,
}

/// A partition of the delta being folded, for telling why records are late.
struct Sender<'a> {
    partition: &'a TopicPartition,
    sample: &'a TimeSample,
    /// Its stream time before this delta.
    time_before: Option<i64>,
}

impl StateStore {
    /// Folds the waiting deltas in order, and stops early if the panes need saving first.
    pub fn fold(
        &mut self,
        log: &mut dyn StateLog,
        limits: TimeLimits,
        now: i64,
    ) -> Result<Vec<Folded>, Failure> {
        while !self.panes.needs_saving() && self.panes.defragment_one(log)? {
            self.is_changed = true;
        }
        let mut deltas = self.index.deltas();
        deltas.truncate(DELTAS_AT_ONCE);
        let (mut folded, mut read_ahead) = (Vec::new(), StateIndex::default());
        for (position, (key, location)) in deltas.iter().enumerate() {
            if self.panes.needs_saving() {
                break;
            }
            let manifest = self.index.manifest(key)?;
            if !self.adopt_partitions_of(&manifest, *location, log, now)? {
                break;
            }
            let sketches_key = sketches_of(key);
            let stored = (self.index.get(&sketches_key))
                .filter(|stored| stored.checksum == manifest.sketches)
                .ok_or_else(|| StateError::corrupt(&sketches_key, "it is missing"))?;
            if stored.bytes.is_none() && read_ahead.get(&sketches_key).is_none() {
                read_ahead = self.read_sketches(&deltas[position..], log)?;
            }
            let bytes = match self.delete(&sketches_key).and_then(|stored| stored.bytes) {
                Some(bytes) => bytes,
                None => read_ahead.take_bytes(&sketches_key)?,
            };
            folded.push(Folded {
                offset: location.span.last,
                counts: self.fold_delta(&manifest, (&sketches_key, &bytes), limits, now)?,
            });
            self.delete(key);
            if let StateKey::Delta(id) = key {
                self.last_delta = Some(id.clone());
            }
        }
        Ok(folded)
    }

    /// Reads again the sketches of the first of these deltas, and of as many more as fit.
    fn read_sketches(
        &self,
        deltas: &[(StateKey, Location)],
        log: &mut dyn StateLog,
    ) -> Result<StateIndex, Failure> {
        let mut bytes = 0;
        let keys = deltas.iter().map(|(key, _)| sketches_of(key));
        let uncached = keys.filter_map(|key| {
            let stored = self.index.get(&key).filter(|s| s.bytes.is_none())?;
            Some((key, stored))
        });
        let fitting = uncached.take_while(|(_, stored)| {
            bytes += stored.size;
            bytes == stored.size || bytes <= self.budget.panes / 2
        });
        StateIndex::read_again(fitting.map(|(key, stored)| (key, stored.location)), log)
    }

    fn fold_delta(
        &mut self,
        manifest: &Manifest,
        sketches: (&StateKey, &[u8]),
        limits: TimeLimits,
        now: i64,
    ) -> Result<BTreeMap<String, RecordCounts>, StateError> {
        let senders: Vec<Sender<'_>> = (manifest.ranges.iter())
            .filter_map(|range| {
                Some(Sender {
                    partition: &range.partition,
                    sample: range.times.as_ref()?,
                    time_before: self.group.partitions.get(&range.partition)?.time.time(),
                })
            })
            .collect();
        let known_queries = self.group.queries.len();
        self.group.apply(manifest, &self.index, limits, now)?;
        if self.group.queries.len() > known_queries {
            self.adopt_query_leftovers();
        }
        for (query, pane) in &manifest.overflowed {
            let identity = manifest.queries.get(*query);
            if let Some(query) = identity.and_then(|q| self.group.queries.get_mut(&q.id)) {
                query.overflowed.insert(*pane);
            }
        }
        let mut counts = BTreeMap::<String, RecordCounts>::new();
        manifest.for_each_sketch(sketches, |query, pane, sketch| {
            let outcome = self.add_sketch(&query.id, pane, sketch, &senders, limits)?;
            if query.windowing.is_some() {
                counts.entry(query.name.clone()).or_default().add(&outcome);
            }
            Ok(())
        })?;
        let finalized_at = self.group.queries.values().map(|q| q.finalized_at).max();
        for sender in &senders {
            if let Some(partition) = self.group.partitions.get_mut(sender.partition)
                && partition.time.time() >= finalized_at.flatten()
            {
                partition.time.last_silence = None;
            }
        }
        Ok(counts)
    }

    /// Adds a sketch to each window of its pane that is not final yet.
    fn add_sketch(
        &mut self,
        id: &Arc<str>,
        pane: i64,
        sketch: Sketch,
        senders: &[Sender<'_>],
        limits: TimeLimits,
    ) -> Result<RecordCounts, MergeError> {
        let remedy = self.remedy(id, pane, senders, limits);
        let mut outcome = RecordCounts::default();
        let Some(query) = self.group.queries.get_mut(id) else {
            return Ok(outcome);
        };
        let records = sketch.records();
        if let Some(remedy) = remedy {
            query.lateness.note(records, sketch.total(), remedy);
        }
        if pane < query.first_open_window() {
            outcome.late = records;
        } else if let Err(error) = self.panes.add(id, pane, sketch) {
            if error == MergeError::Incompatible {
                return Err(error);
            }
            query.overflowed.insert(pane);
            outcome.note_invalid(Reason::Overflow, records);
        } else {
            outcome.counted = records;
            return Ok(outcome);
        }
        query.rejected.add(&outcome);
        Ok(outcome)
    }

    /// The setting that would have kept this pane's records, or `None` if they are not late.
    fn remedy(
        &self,
        id: &str,
        pane: i64,
        senders: &[Sender<'_>],
        limits: TimeLimits,
    ) -> Option<Remedy> {
        let query = (self.group.queries.get(id)).filter(|query| pane < query.final_until())?;
        let windowing = query.identity.windowing?;
        let end = windowing.first_window_of(pane) + windowing.size();
        let margin = limits.interval + ADVICE_MARGIN;
        // If the sender had not yet passed the window's end, the window ended without waiting for it.
        let skipped = senders.iter().filter(|sender| {
            sender.sample.span.0 < end && sender.time_before < Some(end + limits.grace)
        });
        let timeouts = skipped.filter_map(|sender| {
            let time = &self.group.partitions.get(sender.partition)?.time;
            match time.lag.filter(|lag| lag.is_abandoned) {
                Some(lag) => Some((true, lag.behind)),
                None => Some((false, time.last_silence?)),
            }
        });
        Some(match timeouts.max() {
            Some((true, lag)) => Remedy::MaxWait(lag + margin),
            Some((false, silence)) => Remedy::IdleTimeout(silence + margin),
            None => {
                let reached = self.group.time.max(query.finalized_at).unwrap_or(end);
                Remedy::Grace((reached - end).max(limits.grace) + margin)
            }
        })
    }

    /// Returns false if the head of one of the delta's partitions has not been read yet.
    fn adopt_partitions_of(
        &mut self,
        manifest: &Manifest,
        location: Location,
        log: &mut dyn StateLog,
        now: i64,
    ) -> Result<bool, Failure> {
        for range in &manifest.ranges {
            if self.group.partitions.contains_key(&range.partition) {
                continue;
            }
            let key = StateKey::Head(range.partition.clone());
            if self.index.get(&key).is_none_or(|head| head.version == 1) {
                self.awaited = Some((
                    location.span.last,
                    StateError::corrupt(key, "it is missing"),
                ));
                return Ok(false);
            }
            self.adopt(&range.partition, true, log, now)?;
        }
        Ok(true)
    }

    /// Moves a partition that no worker will read from format 1 to format 2.
    pub fn adopt_unowned(
        &mut self,
        partition: &TopicPartition,
        is_in_topic: bool,
        log: &mut dyn StateLog,
        now: i64,
    ) -> Result<(), Failure> {
        self.writes.extend(self.index.upgraded_head(partition));
        self.adopt(partition, is_in_topic, log, now)
    }

    /// Takes over a partition's head, with the sketches that format 1 stored for it. They stay
    /// where they are, as parts of their panes.
    fn adopt(
        &mut self,
        partition: &TopicPartition,
        is_in_topic: bool,
        log: &mut dyn StateLog,
        now: i64,
    ) -> Result<(), Failure> {
        let head_key = StateKey::Head(partition.clone());
        let head: Option<Head> = self.index.decode(&head_key)?;
        let head = head.ok_or_else(|| StateError::corrupt(&head_key, "it is missing"))?;
        head.check_layers(partition, &self.index)?;
        self.group.adopt(partition, &head, &self.index, now)?;
        self.adopt_query_leftovers();
        self.is_changed = true;
        let is_its_own = |key: &StateKey| key.written_for() == Some(partition);
        for (key, stored) in self.index.take_panes(is_its_own).collect::<Vec<_>>() {
            let StateKey::Pane { query, pane, part } = &key else {
                continue;
            };
            let final_until = self.group.queries.get(query).map(|q| q.final_until());
            if final_until.is_some_and(|end| *pane >= end) {
                self.panes.adopt(key, &stored);
                continue;
            }
            // Format 1 put the open panes of a vanished partition into its final reports itself.
            if final_until.is_some() && (is_in_topic || matches!(part, PanePart::Sealed(..))) {
                let located = [(key.clone(), stored.location)].into_iter();
                let bytes = StateIndex::read_again(located, log)?.take_bytes(&key)?;
                self.add_sketch(
                    query,
                    *pane,
                    decode(&key, &bytes)?,
                    &[],
                    TimeLimits::default(),
                )
                .map_err(|why| StateError::corrupt(&key, why))?;
            }
            self.writes.push(StateWrite::delete(key, stored.location));
        }
        Ok(())
    }

    /// Takes over what the reporter of format 1 stored for the queries that are now known.
    fn adopt_query_leftovers(&mut self) {
        for id in &Vec::from_iter(self.group.queries.keys().cloned()) {
            self.delete(&StateKey::Progress(id.clone()));
            let is_frozen = |key: &StateKey| matches!(key, StateKey::Pane { query, part: PanePart::Frozen, .. } if query == id);
            for (key, stored) in self.index.take_panes(is_frozen) {
                self.panes.adopt(key, &stored);
            }
        }
    }

    /// Removes a document from the index, and from the topic with the next checkpoint.
    fn delete(&mut self, key: &StateKey) -> Option<Stored> {
        let stored = self.index.remove(key)?;
        (self.writes).push(StateWrite::delete(key.clone(), stored.location));
        self.is_changed = true;
        Some(stored)
    }
}

fn sketches_of(manifest: &StateKey) -> StateKey {
    match manifest {
        StateKey::Delta(id) => StateKey::DeltaSketches(id.clone()),
        other => other.clone(),
    }
}

impl StateIndex {
    /// The write that marks a head of format 1 as version 2; `None` for any other head.
    pub fn upgraded_head(&self, partition: &TopicPartition) -> Option<StateWrite> {
        let key = StateKey::Head(partition.clone());
        let stored = self.get(&key).filter(|stored| stored.version == 1)?;
        let document = Document::new(stored.bytes.clone()?);
        Some(StateWrite::put(key, document, Some(stored.location)))
    }
}
