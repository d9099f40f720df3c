//! The queries over files, counted exactly in several passes.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};

use super::{BlockDecoder, Clues, Counted, Files, ring};
use crate::config::Query;
use crate::decode::{Reason, Record};
use crate::engine::{Added, Composer, Lateness, RecordCounts, Subject, event_time};
use crate::report::Report;
use crate::sketch::Overflow;
use crate::sketch::exact::Exact;

const CHANGED: &str = "the input changed between the passes of --exact; scan a copy of it";

/// One query. In each pass every thread counts into a clone, and the clones are then merged.
#[derive(Clone)]
struct Counter {
    query: Query,
    index: usize,
    /// The windows that refused a record because their total would overflow.
    overflowed: BTreeSet<Option<i64>>,
    /// By start; `None` is the whole stream. Each window has its own candidates, so there are no panes.
    windows: BTreeMap<Option<i64>, Exact>,
    counts: RecordCounts,
}

/// The files must be [rereadable](Files::rereadable).
pub fn count_exactly(files: &Files, now: i64) -> Result<Counted> {
    match count_on(ring::thread_count(files), files, now) {
        // Which records a full total refuses depends on the order of all of them.
        Err(error) if error.is::<Overflow>() => count_on(1, files, now),
        outcome => outcome,
    }
}

fn count_on(threads: usize, files: &Files, now: i64) -> Result<Counted> {
    let queries = files.settings.queries.iter().enumerate();
    let mut counters: Vec<_> = queries.map(Counter::new).collect();
    let mut first = None;
    loop {
        let clues;
        (counters, clues) = run_pass(files, vec![counters; threads], now)?;
        let take_counts = |counter: &mut Counter| std::mem::take(&mut counter.counts);
        let counts: Vec<_> = counters.iter_mut().map(take_counts).collect();
        ensure!(
            *first.get_or_insert_with(|| counts.clone()) == counts,
            CHANGED
        );

        let windows = (counters.iter_mut()).flat_map(|counter| counter.windows.values_mut());
        let unfinished = windows.map(Exact::next_pass).filter(|more| *more).count();
        if unfinished == 0 {
            return Ok(finish(counters, counts, clues, now));
        }
    }
}

/// Runs a thread for each of `clones`, and returns their sum.
fn run_pass(files: &Files, clones: Vec<Vec<Counter>>, now: i64) -> Result<(Vec<Counter>, Clues)> {
    let settings = files.settings;
    let states =
        (clones.into_iter()).map(|own| (own, BlockDecoder::new(settings), Clues::default()));
    let finished = ring::for_each_block(files, states.collect(), |state, block| {
        let (counters, decoder, clues) = state;
        decoder.decode(block, |_, record| {
            (counters.iter_mut()).for_each(|counter| counter.record(record, now));
        })?;
        let counts = counters.iter().map(|counter| &counter.counts);
        clues.gather(block, decoder, counts, &settings.queries, now)
    })?;
    let mut finished = finished.into_iter().map(|(own, _, clues)| (own, clues));
    let (mut counters, mut clues) = finished.next().unwrap_or_default();
    for (more, more_clues) in finished {
        (counters.iter_mut().zip(more)).try_for_each(|(ours, theirs)| ours.merge(theirs))?;
        clues.merge(more_clues);
    }
    Ok((counters, clues))
}

fn finish(
    counters: Vec<Counter>,
    mut counts: Vec<RecordCounts>,
    clues: Clues,
    now: i64,
) -> Counted {
    for (query, counts) in counts.iter_mut().enumerate() {
        clues.locate_invalid(query, counts);
    }
    let with_counts = counters.into_iter().zip(counts.clone());
    let reports = with_counts.flat_map(move |(counter, counts)| counter.reports(counts, now));
    Counted {
        counts,
        clues,
        reports: Box::new(reports),
    }
}

impl Counter {
    fn new((index, query): (usize, &Query)) -> Self {
        let whole_stream = query
            .windowing
            .is_none()
            .then(|| (None, Exact::new(query.listing(), query.shape.hierarchies())));
        Self {
            query: query.clone(),
            index,
            overflowed: BTreeSet::new(),
            windows: whole_stream.into_iter().collect(),
            counts: RecordCounts::default(),
        }
    }

    fn merge(&mut self, mut other: Self) -> Result<(), Overflow> {
        self.counts.add(&other.counts);
        self.overflowed.append(&mut other.overflowed);
        for (start, theirs) in other.windows {
            match self.windows.entry(start) {
                Entry::Vacant(entry) => _ = entry.insert(theirs),
                Entry::Occupied(ours) => ours.into_mut().merge(&theirs, self.query.shape.sets())?,
            }
        }
        Ok(())
    }

    fn record(&mut self, record: Result<&Record, Reason>, now: i64) {
        let time = record.and_then(|record| event_time(record, None, now));
        let query = &self.query;
        self.counts
            .count((self.index, query), record, time, |update| {
                let mut add = |start| {
                    let exact = (self.windows.entry(start))
                        .or_insert_with(|| Exact::new(query.listing(), query.shape.hierarchies()));
                    let is_added = match update.sets {
                        None => exact.update(update.primary, update.secondary, update.weight),
                        Some(keys) => exact.update_sets(keys, query.shape.sets(), update.weight),
                    }
                    .is_ok();
                    self.overflowed.extend((!is_added).then_some(start));
                    is_added
                };
                let refusals = match query.windowing {
                    Some(windowing) => windowing
                        .windows_of(update.pane)
                        .filter(|start| !add(Some(*start)))
                        .count(),
                    None => usize::from(!add(None)),
                };
                if refusals == 0 {
                    Added::Counted
                } else {
                    Added::Overflow
                }
            });
    }

    fn reports(self, counts: RecordCounts, now: i64) -> impl Iterator<Item = Result<Report>> {
        let mut composer = Composer::new(&self.query);
        self.windows.into_iter().map(move |(start, exact)| {
            let answer = exact.answer();
            ensure!(answer.complete, CHANGED);
            let subject = Subject {
                start,
                is_final: true,
                counts: &counts,
                lateness: &Lateness::default(),
                overflowed: self.overflowed.contains(&start),
            };
            Ok(composer.compose(answer, &subject, now))
        })
    }
}
