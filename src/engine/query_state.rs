//! What one query has counted in one partition.

use std::collections::BTreeMap;

use super::checkpoint::{
    Blob, Name, OpenPane, QueryHead, Snapshot, Source, StateError, decode_sketch, encode_sketch,
};
use super::gap::{Cause, Gap};
use super::pane::{Pane, WHOLE_STREAM};
use super::plan::Planned;
use super::{Tally, place};
use crate::decode::{Outcome, Reason, Record};
use crate::sketch::Sketch;

pub struct QueryState {
    pub panes: BTreeMap<i64, Pane>,
    pub tally: Tally,
    /// Records for panes that start before this are late.
    closed_before: i64,
    start_offset: i64,
    gaps: Vec<Gap>,
    /// Panes handed over to the reporter with the next checkpoint, by start.
    sealed: Vec<(i64, Blob)>,
    sealed_bytes: usize,
}

impl QueryState {
    pub fn new(start_offset: i64) -> Self {
        Self {
            panes: BTreeMap::new(),
            tally: Tally::default(),
            closed_before: i64::MIN,
            start_offset,
            gaps: Vec::new(),
            sealed: Vec::new(),
            sealed_bytes: 0,
        }
    }

    pub fn restore(
        planned: &Planned,
        stored: &QueryHead,
        snapshot: &Snapshot,
    ) -> Result<Self, StateError> {
        let shape = planned.query.shape;
        let mut panes = BTreeMap::new();
        for open in &stored.open {
            let mut sum: Option<Sketch> = None;
            let mut layers = open.layers.clone();
            for (name, blob) in snapshot.layers(&stored.id, open) {
                let layer = decode_sketch(name, &blob.bytes)?;
                if layer.shape() != shape {
                    layers.clear();
                }
                // Merging into an empty sketch gives it the configured size.
                (sum.get_or_insert_with(|| Sketch::new(shape)).merge(&layer))
                    .map_err(|error| StateError::corrupt(name, error))?;
            }
            panes.extend(sum.map(|sum| (open.start, Pane::restored(sum, layers))));
        }
        Ok(Self {
            panes,
            tally: stored.tally.clone(),
            closed_before: stored.closed_before.unwrap_or(i64::MIN),
            gaps: stored.gaps.clone(),
            ..Self::new(stored.start_offset)
        })
    }

    /// Gives the reason if the record is invalid for this query.
    #[inline]
    pub fn record(
        &mut self,
        (index, planned): (usize, &Planned),
        record: &Record,
        time: Result<i64, Reason>,
        clock: Option<i64>,
    ) -> Option<Reason> {
        self.tally.note_fields(record, index, planned.expected);
        let reason = match place(&planned.query, index, record, time) {
            (Outcome::Skipped, _) => {
                self.tally.skipped += 1;
                return None;
            }
            (Outcome::Count { .. }, Some(pane)) if pane < self.closed_before => {
                let behind = clock.unwrap_or(self.closed_before) - time.unwrap_or(pane);
                self.tally.note_late(1, behind);
                return None;
            }
            (
                Outcome::Count {
                    primary,
                    secondary,
                    weight,
                    value,
                },
                pane,
            ) => {
                let pane = (self.panes.entry(pane.unwrap_or(WHOLE_STREAM)))
                    .or_insert_with(|| Pane::new(planned.query.shape));
                if pane.update(primary, secondary, weight, value).is_ok() {
                    self.tally.counted += 1;
                    return None;
                }
                Reason::Overflow
            }
            (Outcome::Invalid(reason), _) => reason,
        };
        self.tally.note_invalid(reason);
        Some(reason)
    }

    /// Closes the panes that ended at least `grace` before `clock`.
    #[inline]
    pub fn advance(&mut self, planned: &Planned, clock: i64, grace: i64) {
        let Some(windowing) = planned.query.windowing else {
            return;
        };
        self.gaps.iter_mut().for_each(|gap| gap.close_at(clock));
        if clock - grace >= self.closed_before.saturating_add(windowing.pane()) {
            self.closed_before = windowing.pane_of(clock - grace);
            self.seal_before(self.closed_before);
        }
    }

    /// Sealing a pane doesn't close it: later records start another sketch of it.
    pub fn seal_before(&mut self, end: i64) {
        while let Some((&start, _)) = self.panes.first_key_value()
            && start < end
        {
            self.seal(start);
        }
    }

    pub fn seal(&mut self, start: i64) {
        if let Some(pane) = self.panes.remove(&start) {
            let blob = encode_sketch(&pane.into_sketch());
            self.sealed_bytes += blob.bytes.len();
            self.sealed.push((start, blob));
        }
    }

    pub fn sealed_bytes(&self) -> usize {
        self.sealed_bytes
    }

    /// Gaps with one cause are joined, so that the list stays short.
    pub fn note_gap(&mut self, mut gap: Gap) {
        if let Some(index) = self.gaps.iter().position(|old| old.cause == gap.cause) {
            gap.from = gap.from.min(self.gaps.remove(index).from);
        }
        if gap.cause == Cause::Remade {
            self.start_offset = 0;
        }
        self.gaps.push(gap);
    }

    /// Adds what changed to `blobs`, numbering sealed panes from `sequence`.
    pub fn save(
        &mut self,
        planned: &Planned,
        source: &Source,
        sequence: &mut u64,
        blobs: &mut Vec<(Name, Blob)>,
    ) -> QueryHead {
        self.sealed_bytes = 0;
        for (start, blob) in self.sealed.drain(..) {
            blobs.push((Name::sealed(source, &planned.id, start, *sequence), blob));
            *sequence += 1;
        }
        let mut open = Vec::new();
        for (&start, pane) in &mut self.panes {
            if let Some((layer, blob)) = pane.save() {
                blobs.push((Name::open(source, &planned.id, start, layer), blob));
            }
            let layers = pane.layers().to_vec();
            open.push(OpenPane { start, layers });
        }
        QueryHead {
            name: planned.query.name.clone(),
            id: planned.id.clone(),
            definition: planned.definition.clone(),
            start_offset: self.start_offset,
            closed_before: Some(self.closed_before).filter(|time| *time != i64::MIN),
            tally: self.tally.clone(),
            gaps: self.gaps.clone(),
            open,
        }
    }
}
