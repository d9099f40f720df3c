//! Queries over files: one stream, counted and reported in one process.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::iter::Peekable;
use std::time::Duration;

use anyhow::{Context, Result};

use super::deferred::{Deferred, FileTime};
use super::plan::millis;
use super::record_counts::Update;
use super::time::Remedy;
use super::{Added, Composer, Lateness, RecordCounts, Subject, WHOLE_STREAM, event_time};
use crate::config::{Query, Windowing};
use crate::decode::{Reason, Record};
use crate::report::Report;
use crate::sketch::{Batched, Sketch};

/// What one thread of `chh scan` has counted.
///
/// Feed it with [`Local::record`], [`merge`](Local::merge) the threads, and then take the
/// [`reports`](Local::reports). Panes may be [taken out](Local::take_panes) meanwhile, to wait on
/// disk.
///
/// With a grace, the files are treated as one partition of the service. Then [`defer`](Local::defer)
/// some records, [`advance_time`](Local::advance_time) in the order of the files, and
/// [`count_deferred`](Local::count_deferred).
pub struct Local {
    queries: Vec<Counter>,
    has_windows: bool,
    /// Without it nothing is late.
    grace: Option<i64>,
    deferred: Deferred,
    now: i64,
    fields: Vec<String>,
}

/// A pane outside its [`Local`].
pub struct SpilledPane {
    pub query: usize,
    pub key: PaneKey,
    pub sketch: Sketch,
}

/// A pane's start, and the start of the first window that its records came in time for. The latter
/// is `i64::MIN` unless they missed some of their hopping windows.
pub type PaneKey = (i64, i64);

struct Counter {
    query: Query,
    counts: RecordCounts,
    panes: Panes,
}

#[derive(Default)]
struct Panes {
    sketches: BTreeMap<PaneKey, Batched>,
    overflowed: BTreeSet<i64>,
    /// By the start of the first window that was still open when the late records came.
    lateness: BTreeMap<i64, Lateness>,
}

impl Local {
    pub fn new(queries: &[Query], grace: Option<Duration>, now: i64) -> Self {
        let counter = |query: &Query| Counter {
            query: query.clone(),
            counts: RecordCounts::default(),
            panes: Panes::default(),
        };
        Self {
            queries: queries.iter().map(counter).collect(),
            has_windows: queries.iter().any(|query| query.windowing.is_some()),
            grace: grace.map(millis),
            deferred: Deferred::default(),
            now,
            fields: Vec::new(),
        }
    }

    #[inline(always)]
    fn time_of(&self, record: Result<&Record, Reason>) -> Result<i64, Reason> {
        match record {
            Ok(record) if self.has_windows => event_time(record, None, self.now),
            _ => Err(Reason::Timestamp),
        }
    }

    /// Counts a record that can't be late.
    #[inline]
    pub fn record(&mut self, record: Result<&Record, Reason>) {
        let time = self.time_of(record);
        for (index, counter) in self.queries.iter_mut().enumerate() {
            let query = &counter.query;
            (counter.counts).count((index, query), record, time, |update| {
                counter.panes.add(query, &update, i64::MIN)
            });
        }
    }

    pub fn defer(&mut self, record: Result<&Record, Reason>) {
        let time = self.time_of(record);
        for (index, counter) in self.queries.iter_mut().enumerate() {
            (counter.counts).count((index, &counter.query), record, time, |update| {
                self.deferred.push(index, &update);
                Added::Deferred
            });
        }
        self.deferred.end_record(time.ok());
    }

    #[inline]
    pub fn has_deferred_enough(&self) -> bool {
        self.deferred.is_full()
    }

    pub fn advance_time(&mut self, time: &mut FileTime) {
        self.deferred.advance(time);
    }

    pub fn count_deferred(&mut self) {
        self.deferred.drain(|index, update, time| {
            let Counter {
                query,
                counts,
                panes,
            } = &mut self.queries[index];
            let first_window = match time.zip(self.grace).zip(query.windowing) {
                Some((closing, windowing)) => panes.first_open_window(update, windowing, closing),
                None => i64::MIN,
            };
            counts.note_added(panes.add(query, update, first_window), update.weight);
        });
    }

    /// Adds what another thread counted with the same queries.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        for (ours, mut theirs) in self.queries.iter_mut().zip(other.queries) {
            ours.counts.add(&theirs.counts);
            ours.panes.overflowed.append(&mut theirs.panes.overflowed);
            for (start, late) in &theirs.panes.lateness {
                ours.panes.lateness.entry(*start).or_default().add(late);
            }
            for (key, sketch) in theirs.panes.sketches {
                ours.add_pane(key, sketch.into_sketch())?;
            }
        }
        Ok(())
    }

    pub fn counts(&self, query: usize) -> &RecordCounts {
        &self.queries[query].counts
    }

    pub fn counts_mut(&mut self, query: usize) -> &mut RecordCounts {
        &mut self.queries[query].counts
    }

    pub fn note_fields(&mut self, fields: Vec<String>) {
        self.fields = fields;
    }

    /// The memory that [`Self::take_panes`] would free.
    pub fn pane_bytes(&self) -> usize {
        let windowed = (self.queries.iter()).filter(|counter| counter.query.windowing.is_some());
        let panes = windowed.flat_map(|counter| counter.panes.sketches.values());
        panes.map(|pane| pane.outline().memory_bytes()).sum()
    }

    /// Removes the panes of the queries with windows, in the order of query and key.
    pub fn take_panes(&mut self) -> impl Iterator<Item = SpilledPane> {
        let counters = self.queries.iter_mut().enumerate();
        let windowed = counters.filter(|(_, counter)| counter.query.windowing.is_some());
        windowed.flat_map(|(query, counter)| {
            let panes = std::mem::take(&mut counter.panes.sketches).into_iter();
            panes.map(move |(key, sketch)| SpilledPane {
                query,
                key,
                sketch: sketch.into_sketch(),
            })
        })
    }

    /// The final reports, query by query and in window order. `spilled` gives back the panes that
    /// were taken, in the order of query and key, and is read only as far as each window needs.
    pub fn reports(
        self,
        spilled: impl Iterator<Item = Result<SpilledPane>>,
        now: i64,
    ) -> impl Iterator<Item = Result<Report>> {
        let mut spilled = spilled.peekable();
        let counters = self.queries.into_iter().enumerate();
        let mut waiting = counters.map(move |(index, mut counter)| {
            let mut composer = Composer::new(&counter.query);
            composer.note_fields(self.fields.clone());
            if counter.query.windowing.is_none() {
                let empty = Sketch::new(counter.query.shape).into();
                (counter.panes.sketches.entry((WHOLE_STREAM, i64::MIN))).or_insert(empty);
            }
            (index, counter, composer)
        });
        let mut current = waiting.next();
        std::iter::from_fn(move || {
            loop {
                let (index, counter, composer) = current.as_mut()?;
                let report = counter.next_report(*index, composer, &mut spilled, now);
                match report.transpose() {
                    None => current = waiting.next(),
                    report => return report,
                }
            }
        })
    }
}

impl Panes {
    /// Returns `i64::MIN` if the record is in time for all its windows, and otherwise notes it.
    fn first_open_window(
        &mut self,
        update: &Update<'_>,
        windowing: Windowing,
        (time, grace): (i64, i64),
    ) -> i64 {
        let end = windowing.first_window_of(update.pane) + windowing.size();
        if end + grace > time {
            return i64::MIN;
        }
        let first_open = windowing.first_window_of(time - grace);
        let remedy = Remedy::Grace(time - end + 1);
        (self.lateness.entry(first_open).or_default()).note(1, update.total(), remedy);
        first_open
    }

    #[inline(always)]
    fn add(&mut self, query: &Query, update: &Update<'_>, first_window: i64) -> Added {
        if update.pane < first_window {
            return Added::Late;
        }
        let sketch = (self.sketches.entry((update.pane, first_window)))
            .or_insert_with(|| Sketch::new(query.shape).into());
        if update.apply(sketch).is_ok() {
            return Added::Counted;
        }
        self.overflowed.insert(update.pane);
        Added::Overflow
    }
}

impl Counter {
    fn add_pane(&mut self, key: PaneKey, sketch: Sketch) -> Result<()> {
        match self.panes.sketches.entry(key) {
            Entry::Vacant(entry) => _ = entry.insert(sketch.into()),
            Entry::Occupied(mut entry) => add(entry.get_mut().sketch(), &sketch, &self.query)?,
        }
        Ok(())
    }

    /// Takes back every spilled pane that can share a window with the earliest one.
    fn take_back(
        &mut self,
        index: usize,
        spilled: &mut Peekable<impl Iterator<Item = Result<SpilledPane>>>,
    ) -> Result<()> {
        let size = self.query.windowing.map_or(0, Windowing::size);
        loop {
            let first = self.panes.sketches.keys().next();
            let end = first.map_or(i64::MAX, |(first, _)| first + size);
            let is_needed = |pane: &SpilledPane| pane.query == index && pane.key.0 < end;
            match (spilled.next_if(|pane| pane.as_ref().map_or(true, is_needed))).transpose()? {
                Some(pane) => self.add_pane(pane.key, pane.sketch)?,
                None => return Ok(()),
            }
        }
    }

    /// The report of the next window that has records, or of the whole stream.
    fn next_report(
        &mut self,
        index: usize,
        composer: &mut Composer,
        spilled: &mut Peekable<impl Iterator<Item = Result<SpilledPane>>>,
        now: i64,
    ) -> Result<Option<Report>> {
        self.take_back(index, spilled)?;
        let Some(&(first, _)) = self.panes.sketches.keys().next() else {
            return Ok(None);
        };
        let (start, size, hop) = match self.query.windowing {
            None => (WHOLE_STREAM, 1, 1),
            Some(windowing) => {
                let near = (self
                    .panes
                    .sketches
                    .range(..(first + windowing.size(), i64::MIN)))
                .map(|(key, _)| key);
                let next = |(pane, first_window): &PaneKey| {
                    (windowing.next_window(composer.last_final.start, *pane)).max(*first_window)
                };
                (
                    near.map(next).min().unwrap_or(first),
                    windowing.size(),
                    windowing.hop(),
                )
            }
        };
        let mut sum = Sketch::new(self.query.shape);
        for ((_, first_window), pane) in self.panes.sketches.range_mut(..(start + size, i64::MIN)) {
            if *first_window <= start {
                add(&mut sum, pane.sketch(), &self.query)?;
            }
        }
        self.panes.sketches = self.panes.sketches.split_off(&(start + hop, i64::MIN));
        self.take_back(index, spilled)?;

        // The last report also takes the late records that no later report is left to show.
        let shown_until = if self.panes.sketches.is_empty() {
            i64::MAX
        } else {
            start + 1
        };
        let mut lateness = Lateness::default();
        (self.panes.lateness.extract_if(..shown_until, |_, _| true))
            .for_each(|(_, late)| lateness.add(&late));
        let subject = Subject {
            start: self.query.windowing.map(|_| start),
            is_final: true,
            counts: &self.counts,
            lateness: &lateness,
            overflowed: self
                .panes
                .overflowed
                .range(start..start + size)
                .next()
                .is_some(),
        };
        let answer = sum.answer(&self.query.listing());
        Ok(Some(composer.compose(answer, &subject, now)))
    }
}

fn add(sum: &mut Sketch, part: &Sketch, query: &Query) -> Result<()> {
    let advice = || format!("query {}: use a weight in a larger unit", query.name);
    sum.merge(part).with_context(advice)
}
