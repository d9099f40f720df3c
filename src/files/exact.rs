//! The queries over files, counted exactly in several passes.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};

use super::{BlockDecoder, Clues, Counted, Files};
use crate::config::Query;
use crate::decode::{Reason, Record};
use crate::engine::{Added, Composer, Lateness, RecordCounts, Subject, event_time};
use crate::report::Report;
use crate::sketch::exact::Exact;

struct Counter {
    query: Query,
    index: usize,
    /// The windows that refused a record because their total would overflow.
    overflowed: BTreeSet<Option<i64>>,
    /// By start; `None` is the whole stream. Exact counts do not merge, so there are no panes.
    windows: BTreeMap<Option<i64>, Exact>,
    counts: RecordCounts,
}

impl Files<'_> {
    /// The files must be [rereadable](Self::rereadable).
    pub fn count_exactly(&self, now: i64) -> Result<Counted> {
        let queries = &self.settings.queries;
        let mut counters: Vec<_> = queries.iter().enumerate().map(Counter::new).collect();
        let (mut decoder, mut clues) = (BlockDecoder::new(self.settings), Clues::default());
        let mut first_counts = None;
        loop {
            self.for_each_block(|block| {
                decoder.decode(block, |_, record| {
                    counters
                        .iter_mut()
                        .for_each(|counter| counter.record(record, now));
                })?;
                let counts = counters.iter().map(|counter| &counter.counts);
                clues.gather(block, &mut decoder, counts, queries, now)
            })?;
            let mut counts: Vec<_> = counters
                .iter_mut()
                .map(|counter| std::mem::take(&mut counter.counts))
                .collect();
            let first = first_counts.get_or_insert_with(|| counts.clone());
            ensure!(*first == counts, CHANGED);

            let windows = counters
                .iter_mut()
                .flat_map(|counter| counter.windows.values_mut());
            let unfinished = windows.map(Exact::next_pass).filter(|more| *more).count();
            if unfinished == 0 {
                for (query, counts) in counts.iter_mut().enumerate() {
                    clues.locate_invalid(query, counts);
                }
                let tallied = counters.into_iter().zip(counts.clone());
                let reports =
                    tallied.flat_map(move |(counter, counts)| counter.reports(counts, now));
                return Ok(Counted {
                    counts,
                    clues,
                    reports: Box::new(reports),
                });
            }
        }
    }
}

const CHANGED: &str = "the input changed between the passes of --exact; scan a copy of it";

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
