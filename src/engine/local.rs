//! Queries over files: one stream, counted and reported in one process.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::iter::Peekable;
use std::time::Duration;

use anyhow::{Context, Result};

use super::clock::Clock;
use super::pane::WHOLE_STREAM;
use super::plan::{expected_bits, millis};
use super::{Composer, Tally, event_time, place};
use crate::config::Query;
use crate::decode::{Outcome, Reason, Record};
use crate::report::Report;
use crate::sketch::{Batched, Sketch};

pub struct Local {
    queries: Vec<Counter>,
    has_windows: bool,
    /// Without it nothing is late.
    grace: Option<i64>,
    clock: Clock,
    now: i64,
    fields: Vec<String>,
}

/// A pane outside its [`Local`], so that it can wait on disk.
pub struct LoosePane {
    pub query: usize,
    pub start: i64,
    pub sketch: Sketch,
}

struct Counter {
    query: Query,
    expected: u32,
    panes: BTreeMap<i64, Batched>,
    tally: Tally,
}

impl Local {
    pub fn new(queries: &[Query], grace: Option<Duration>, now: i64) -> Self {
        let counter = |query: &Query| Counter {
            query: query.clone(),
            expected: expected_bits(query),
            panes: BTreeMap::new(),
            tally: Tally::default(),
        };
        Self {
            queries: queries.iter().map(counter).collect(),
            has_windows: queries.iter().any(|query| query.windowing.is_some()),
            grace: grace.map(millis),
            clock: Clock::default(),
            now,
            fields: Vec::new(),
        }
    }

    #[inline]
    pub fn record(&mut self, record: Result<&Record, Reason>) {
        let record = match record {
            Ok(record) => record,
            Err(reason) => {
                return (self.queries.iter_mut()).for_each(|q| q.tally.note_invalid(reason));
            }
        };
        let time = match self.has_windows {
            true => event_time(record, None, self.now),
            false => Err(Reason::Timestamp),
        };
        let closing = self.clock.time().zip(self.grace);
        for (index, counter) in self.queries.iter_mut().enumerate() {
            counter.record(index, record, time, closing);
        }
        if let Ok(time) = time {
            self.clock.observe(time.min(self.now), 0);
        }
    }

    /// Adds what another thread counted with the same queries.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        for (ours, theirs) in self.queries.iter_mut().zip(other.queries) {
            ours.tally.add(&theirs.tally);
            for (pane, sketch) in theirs.panes {
                ours.add_pane(pane, sketch.into_sketch())?;
            }
        }
        if self.fields.is_empty() {
            self.fields = other.fields;
        }
        Ok(())
    }

    pub fn tally(&self, query: usize) -> &Tally {
        &self.queries[query].tally
    }

    pub fn note_fields(&mut self, fields: Vec<String>) {
        self.fields = fields;
    }

    /// The memory that [`Self::take_panes`] would free.
    pub fn pane_bytes(&self) -> usize {
        let windowed = (self.queries.iter()).filter(|counter| counter.query.windowing.is_some());
        let panes = windowed.flat_map(|counter| counter.panes.values());
        panes.map(|pane| pane.outline().memory_bytes()).sum()
    }

    /// Removes the panes of the queries with windows, by query and start.
    pub fn take_panes(&mut self) -> impl Iterator<Item = LoosePane> {
        let counters = self.queries.iter_mut().enumerate();
        let windowed = counters.filter(|(_, counter)| counter.query.windowing.is_some());
        windowed.flat_map(|(query, counter)| {
            let panes = std::mem::take(&mut counter.panes).into_iter();
            panes.map(move |(start, sketch)| LoosePane {
                query,
                start,
                sketch: sketch.into_sketch(),
            })
        })
    }

    /// The final reports, query by query and in window order. `taken` gives back the panes that
    /// were taken, by query and start, and is read only as far as each window needs.
    pub fn reports(
        self,
        taken: impl Iterator<Item = Result<LoosePane>>,
        now: i64,
    ) -> impl Iterator<Item = Result<Report>> {
        let mut taken = taken.peekable();
        let counters = self.queries.into_iter().enumerate();
        let mut waiting = counters.map(move |(index, mut counter)| {
            let mut composer = Composer::new(&counter.query);
            composer.note_fields(self.fields.clone());
            if counter.query.windowing.is_none() {
                let empty = Sketch::new(counter.query.shape);
                counter.panes.entry(WHOLE_STREAM).or_insert(empty.into());
            }
            (index, counter, composer)
        });
        let mut current = waiting.next();
        std::iter::from_fn(move || {
            loop {
                let (index, counter, composer) = current.as_mut()?;
                if let Err(error) = counter.take_back(*index, &mut taken) {
                    return Some(Err(error));
                }
                if let Some(next) = counter.take_next(composer.previous.start) {
                    return Some(next.map(|(start, sketch)| {
                        let answer = sketch.heavy_hitters(&counter.query.thresholds);
                        composer.compose(answer, start, true, &counter.tally, now)
                    }));
                }
                current = waiting.next();
            }
        })
    }
}

impl Counter {
    /// `closing` is the clock and the grace, if records can be late.
    #[inline]
    fn record(
        &mut self,
        index: usize,
        record: &Record,
        time: Result<i64, Reason>,
        closing: Option<(i64, i64)>,
    ) {
        self.tally.note_fields(record, index, self.expected);
        match place(&self.query, index, record, time) {
            (Outcome::Skipped, _) => self.tally.skipped += 1,
            (Outcome::Invalid(reason), _) => self.tally.note_invalid(reason),
            (
                Outcome::Count {
                    primary,
                    secondary,
                    weight,
                    value,
                },
                pane,
            ) => {
                if let (Some((clock, grace)), Some(pane), Some(windowing), Ok(time)) =
                    (closing, pane, self.query.windowing, time)
                    && pane < windowing.pane_of(clock - grace)
                {
                    return self.tally.note_late(1, clock - time);
                }
                let sketch = (self.panes.entry(pane.unwrap_or(WHOLE_STREAM)))
                    .or_insert_with(|| Sketch::new(self.query.shape).into());
                match sketch.update(primary, secondary, weight, value) {
                    Ok(()) => self.tally.counted += 1,
                    Err(_) => self.tally.note_invalid(Reason::Overflow),
                }
            }
        }
    }

    fn add_pane(&mut self, start: i64, sketch: Sketch) -> Result<()> {
        match self.panes.entry(start) {
            Entry::Vacant(entry) => _ = entry.insert(sketch.into()),
            Entry::Occupied(mut entry) => add(entry.get_mut().sketch(), &sketch, &self.query)?,
        }
        Ok(())
    }

    /// Takes back every pane that can share a window with the earliest one.
    fn take_back(
        &mut self,
        index: usize,
        taken: &mut Peekable<impl Iterator<Item = Result<LoosePane>>>,
    ) -> Result<()> {
        let Some(windowing) = self.query.windowing else {
            return Ok(());
        };
        loop {
            let first = self.panes.keys().next();
            let end = first.map_or(i64::MAX, |first| first + windowing.size());
            let is_needed = |pane: &LoosePane| pane.query == index && pane.start < end;
            match taken
                .next_if(|pane| pane.as_ref().map_or(true, is_needed))
                .transpose()?
            {
                Some(pane) => self.add_pane(pane.start, pane.sketch)?,
                None => return Ok(()),
            }
        }
    }

    /// The start and the sketch of the first window after the one at `previous` that has data.
    fn take_next(&mut self, previous: Option<i64>) -> Option<Result<(Option<i64>, Sketch)>> {
        let (first, pane) = self.panes.pop_first()?;
        let mut sketch = pane.into_sketch();
        let Some(windowing) = self.query.windowing else {
            return Some(Ok((None, sketch)));
        };
        let start = windowing.next_window(previous, first);
        let next = start + windowing.hop();
        let kept = (first >= next).then(|| sketch.clone());
        let merged = (self.panes.range_mut(..start + windowing.size()))
            .try_for_each(|(_, pane)| add(&mut sketch, pane.sketch(), &self.query));
        self.panes.extend(kept.map(|sketch| (first, sketch.into())));
        self.panes = self.panes.split_off(&next);
        Some(merged.map(|()| (Some(start), sketch)))
    }
}

fn add(sum: &mut Sketch, part: &Sketch, query: &Query) -> Result<()> {
    let advice = || format!("query {}: use a weight in a larger unit", query.name);
    sum.merge(part).with_context(advice)
}
