//! The reporter's sketches: one for each query and pane, in memory or in the state topic.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::index::Stored;
use super::key::PanePart;
use super::{Document, Location, StateError, StateIndex, StateKey, StateLog, StateWrite, decode};
use crate::engine::{MemoryBudget, Usage};
use crate::failure::Failure;
use crate::sketch::{MergeError, Shape, Sketch};

/// A pane that has this many parts in the state topic is read back and stored as one.
const MOST_PARTS: usize = 4;
/// About the most that a sketch takes in memory for each byte that it takes when stored.
const EXPANSION: usize = 4;
/// What a pane takes in memory besides its sketch.
const PANE_OVERHEAD: usize = 256;

/// A query's id and the start of a pane.
type PaneId = (Arc<str>, i64);

/// Holds any number of panes in bounded memory.
///
/// A pane is its sketch in `resident`, if it has one, plus all its parts in `stored`. A resident
/// pane that has changed stays in memory until [`PaneStore::save`] writes it. After a `save`, call
/// [`PaneStore::committed`] before anything else, or drop the store.
pub struct PaneStore {
    budget: MemoryBudget,
    resident: BTreeMap<PaneId, Resident>,
    resident_bytes: usize,
    stored: BTreeMap<PaneId, Vec<Part>>,
    /// The panes that have [`MOST_PARTS`] or more.
    fragmented: BTreeSet<PaneId>,
    /// Tombstones for the next `save`.
    deletions: Vec<StateWrite>,
    /// Counts the uses of panes, so that the least recently used can be evicted first.
    uses: u64,
    /// The number of the next part.
    pub next_part: u64,
    /// A sum over all stored parts, by which a checkpoint shows that none is missing.
    pub digest: u64,
}

struct Resident {
    sketch: Sketch,
    /// The stored parts that the sketch includes.
    parts: Vec<Part>,
    /// Whether the sketch is anything else than its one stored part.
    is_dirty: bool,
    last_use: u64,
}

#[derive(Clone)]
struct Part {
    name: PanePart,
    location: Location,
    checksum: u64,
    size: usize,
}

/// The merged sketch of some panes.
pub struct Sum {
    pub sketch: Sketch,
    /// Whether a part was left out because the total weight would not fit 64 bits.
    pub overflowed: bool,
}

impl Part {
    fn key(&self, (query, pane): &PaneId) -> StateKey {
        StateKey::Pane {
            query: query.clone(),
            pane: *pane,
            part: self.name.clone(),
        }
    }
}

fn digest_of(key: &StateKey, checksum: u64) -> u64 {
    xxh3_64_with_seed(key.to_string().as_bytes(), checksum)
}

impl Resident {
    fn bytes(&self) -> usize {
        self.sketch.memory_bytes() + PANE_OVERHEAD
    }
}

impl PaneStore {
    pub fn new(budget: MemoryBudget) -> Self {
        Self {
            budget,
            resident: BTreeMap::new(),
            resident_bytes: 0,
            stored: BTreeMap::new(),
            fragmented: BTreeSet::new(),
            deletions: Vec::new(),
            uses: 0,
            next_part: 0,
            digest: 0,
        }
    }

    /// Makes a document that is already in the state topic a part of its pane.
    pub fn adopt(&mut self, key: StateKey, stored: &Stored) {
        self.digest = self.digest.wrapping_add(digest_of(&key, stored.checksum));
        if let StateKey::Pane { query, pane, part } = key {
            let parts = self.stored.entry((query, pane)).or_default();
            parts.reserve_exact(1);
            parts.push(Part {
                name: part,
                location: stored.location,
                checksum: stored.checksum,
                size: stored.size,
            });
        }
    }

    /// Merges a sketch into a pane. The pane's tables grow to the sketch's, and never shrink.
    pub fn add(&mut self, query: &Arc<str>, pane: i64, sketch: Sketch) -> Result<(), MergeError> {
        self.add_part((query.clone(), pane), sketch, None)
    }

    fn add_part(
        &mut self,
        id: PaneId,
        sketch: Sketch,
        part: Option<Part>,
    ) -> Result<(), MergeError> {
        self.uses += 1;
        let resident = match self.resident.get_mut(&id) {
            Some(resident) => {
                let before = resident.bytes();
                resident.sketch.merge_growing(&sketch)?;
                drop(sketch);
                self.resident_bytes -= before;
                resident.is_dirty = true;
                resident
            }
            None => self.resident.entry(id).or_insert(Resident {
                sketch,
                parts: Vec::new(),
                is_dirty: part.is_none(),
                last_use: 0,
            }),
        };
        if resident.sketch.memory_bytes() > self.budget.sketch {
            resident.sketch.compact(self.budget.sketch);
        }
        resident.parts.extend(part);
        resident.last_use = self.uses;
        self.resident_bytes += resident.bytes();
        Ok(())
    }

    /// The first of a query's panes that starts in the range.
    pub fn first(&self, query: &Arc<str>, starts: Range<i64>) -> Option<i64> {
        let ids = ids(query, starts);
        let resident = self.resident.range(ids.clone()).next().map(|(id, _)| id.1);
        let stored = self.stored.range(ids).next().map(|(id, _)| id.1);
        resident.into_iter().chain(stored).min()
    }

    /// The last of a query's panes that starts in the range.
    pub fn last(&self, query: &Arc<str>, starts: Range<i64>) -> Option<i64> {
        let ids = ids(query, starts);
        let resident = self.resident.range(ids.clone()).next_back();
        let stored = self.stored.range(ids).next_back();
        resident.map(|(id, _)| id.1).max(stored.map(|(id, _)| id.1))
    }

    /// Merges the panes that start in the range, into tables no smaller than those of `shape`.
    pub fn sum(
        &mut self,
        query: &Arc<str>,
        starts: Range<i64>,
        shape: Shape,
        log: &mut dyn StateLog,
    ) -> Result<Sum, Failure> {
        let needed = ids(query, starts.clone());
        if self.stored.range(needed.clone()).next().is_some() {
            // Final reports go through the panes in order, so the later ones are read ahead.
            self.evict_down_to(self.budget.panes / 2, |id| !needed.contains(id));
            let room = self.budget.panes.saturating_sub(self.resident_bytes) / EXPANSION;
            let ahead = self.parts_within(ids(query, starts.start..i64::MAX), room);
            self.load(ahead, log)?;
        }
        let mut sum = Sum {
            sketch: Sketch::new(shape),
            overflowed: false,
        };
        let limit = self.budget.sketch;
        let mut add = |id: &PaneId, sketch: &Sketch| {
            match sum.sketch.merge_growing(sketch) {
                Err(MergeError::Overflow(_)) => sum.overflowed = true,
                merged => {
                    merged.map_err(|why| StateError::corrupt(format!("pane/{}", id.0), why))?
                }
            }
            if sum.sketch.memory_bytes() > limit {
                sum.sketch.compact(limit);
            }
            Ok(())
        };
        for (id, resident) in self.resident.range_mut(needed.clone()) {
            self.uses += 1;
            resident.last_use = self.uses;
            add(id, &resident.sketch)?;
        }
        // What found no room in memory passes through it.
        let rest = self.parts_within(needed, usize::MAX);
        read_parts(rest, limit, log, |id, _, sketch| add(&id, &sketch))?;
        Ok(sum)
    }

    /// Reads one fragmented pane back, so that the next save stores it as one part. Returns false
    /// if there is none.
    pub fn defragment_one(&mut self, log: &mut dyn StateLog) -> Result<bool, Failure> {
        let Some((query, pane)) = self.fragmented.pop_first() else {
            return Ok(false);
        };
        self.load(
            self.parts_within(ids(&query, pane..pane + 1), usize::MAX),
            log,
        )?;
        Ok(true)
    }

    /// The first stored parts of these panes whose sizes add up to no more than `bytes`.
    fn parts_within(&self, panes: Range<PaneId>, mut bytes: usize) -> Vec<(PaneId, Part)> {
        let parts =
            (self.stored.range(panes)).flat_map(|(id, parts)| parts.iter().map(move |p| (id, p)));
        let fitting = parts.map_while(|(id, part)| {
            bytes = bytes.checked_sub(part.size + PANE_OVERHEAD)?;
            Some((id.clone(), part.clone()))
        });
        fitting.collect()
    }

    fn load(&mut self, parts: Vec<(PaneId, Part)>, log: &mut dyn StateLog) -> Result<(), Failure> {
        read_parts(parts, self.budget.sketch, log, |id, part, sketch| {
            let (key, name) = (part.key(&id), part.name.clone());
            match self.add_part(id.clone(), sketch, Some(part)) {
                // The part stays where it is, and each sum finds the overflow again.
                Err(MergeError::Overflow(_)) => return Ok(()),
                added => added.map_err(|why| StateError::corrupt(key, why))?,
            }
            let others = self.stored.remove(&id).unwrap_or_default().into_iter();
            let others: Vec<Part> = others.filter(|part| part.name != name).collect();
            if !others.is_empty() {
                self.stored.insert(id, others);
            }
            Ok(())
        })
    }

    /// Deletes a query's panes that start before `end`.
    pub fn delete_before(&mut self, query: &Arc<str>, end: i64) {
        let ids = ids(query, i64::MIN..end);
        let mut deleted: Vec<_> = self.stored.extract_if(ids.clone(), |_, _| true).collect();
        for (id, resident) in self.resident.extract_if(ids, |_, _| true) {
            self.resident_bytes -= resident.bytes();
            deleted.push((id, resident.parts));
        }
        (deleted.into_iter()).for_each(|(id, parts)| self.delete_parts(&id, parts));
    }

    fn delete_parts(&mut self, id: &PaneId, parts: Vec<Part>) {
        for part in parts {
            let key = part.key(id);
            self.digest = self.digest.wrapping_sub(digest_of(&key, part.checksum));
            self.deletions.push(StateWrite::delete(key, part.location));
        }
    }

    /// Evicts saved panes as needed, and says whether the unsaved ones alone are over the budget.
    pub fn needs_saving(&mut self) -> bool {
        self.evict_down_to(self.budget.panes, |_| true);
        self.resident_bytes > self.budget.panes && self.resident.len() > 1
    }

    /// Evicts saved panes that `may_go`, least recently used first. One pane always stays.
    fn evict_down_to(&mut self, bytes: usize, may_go: impl Fn(&PaneId) -> bool) {
        if self.resident_bytes <= bytes {
            return;
        }
        for id in self.by_last_use(|id, resident| !resident.is_dirty && may_go(id)) {
            if self.resident_bytes > bytes && self.resident.len() > 1 {
                self.evict(id);
            }
        }
    }

    fn evict(&mut self, id: PaneId) {
        if let Some(resident) = self.resident.remove(&id) {
            self.resident_bytes -= resident.bytes();
            if !resident.parts.is_empty() {
                self.stored.entry(id).or_default().extend(resident.parts);
            }
        }
    }

    fn by_last_use(&self, wanted: impl Fn(&PaneId, &Resident) -> bool) -> Vec<PaneId> {
        let chosen = self.resident.iter().filter(|(id, pane)| wanted(id, pane));
        let mut chosen: Vec<_> = chosen.map(|(id, pane)| (pane.last_use, id)).collect();
        chosen.sort_unstable();
        chosen.into_iter().map(|(_, id)| id.clone()).collect()
    }

    /// Writes each pane that has changed, and tombstones for the parts that are no longer needed.
    pub fn save(&mut self, writes: &mut Vec<StateWrite>) {
        let was_over_budget = self.resident_bytes > self.budget.panes;
        for id in self.by_last_use(|_, resident| resident.is_dirty) {
            let Some(resident) = self.resident.get_mut(&id) else {
                continue;
            };
            self.resident_bytes -= resident.bytes();
            resident.sketch.compact(self.budget.sketch);
            self.resident_bytes += resident.bytes();
            resident.is_dirty = false;
            let document = Document::encode(&resident.sketch);
            let replaced = std::mem::take(&mut resident.parts);
            self.delete_parts(&id, replaced);
            let key = StateKey::Pane {
                query: id.0.clone(),
                pane: id.1,
                part: PanePart::Numbered(self.next_part),
            };
            self.next_part = self.next_part.wrapping_add(1);
            self.digest = self.digest.wrapping_add(digest_of(&key, document.checksum));
            writes.push(StateWrite::put(key, document, None));
            // A pane goes as soon as it is encoded, so that both forms of all are never held.
            if was_over_budget
                && self.resident_bytes > self.budget.panes / 2
                && self.resident.len() > 1
            {
                self.evict(id);
            }
        }
        writes.append(&mut self.deletions);
    }

    /// Notes where a write of the last `save` ended up.
    pub fn committed(&mut self, write: &StateWrite, location: Location) {
        let (StateKey::Pane { query, pane, part }, Some(document)) = (&write.key, &write.document)
        else {
            return;
        };
        let id = (query.clone(), *pane);
        let part = Part {
            name: part.clone(),
            location,
            checksum: document.checksum,
            size: document.bytes.len(),
        };
        match self.resident.get_mut(&id) {
            Some(resident) => resident.parts.push(part),
            None => self.stored.entry(id.clone()).or_default().push(part),
        }
        if self
            .stored
            .get(&id)
            .is_some_and(|parts| parts.len() >= MOST_PARTS)
        {
            self.fragmented.insert(id);
        }
    }

    /// The size of a query's panes in memory.
    pub fn usage(&self, query: &Arc<str>) -> Usage {
        let resident = self.resident.range(ids(query, i64::MIN..i64::MAX));
        Usage::of(resident.map(|(_, pane)| &pane.sketch))
    }
}

fn ids(query: &Arc<str>, starts: Range<i64>) -> Range<PaneId> {
    (query.clone(), starts.start)..(query.clone(), starts.end.max(starts.start))
}

/// Reads parts from the log in batches of about `batch_bytes`, and decodes them one at a time.
fn read_parts(
    parts: Vec<(PaneId, Part)>,
    batch_bytes: usize,
    log: &mut dyn StateLog,
    mut each: impl FnMut(PaneId, Part, Sketch) -> Result<(), StateError>,
) -> Result<(), Failure> {
    let mut parts = parts.into_iter().peekable();
    while let Some(first) = parts.next() {
        let mut bytes = first.1.size;
        let mut batch = vec![first];
        while let Some(next) = parts.next_if(|(_, part)| bytes + part.size <= batch_bytes) {
            bytes += next.1.size;
            batch.push(next);
        }
        let located = batch.iter().map(|(id, part)| (part.key(id), part.location));
        let mut documents = StateIndex::read_again(located, log)?;
        for (id, part) in batch {
            let key = part.key(&id);
            let sketch = decode(&key, &documents.take_bytes(&key)?)?;
            each(id, part, sketch)?;
        }
    }
    Ok(())
}
