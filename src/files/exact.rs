//! The queries over files, counted exactly in several passes.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use super::count::{Clues, Counted};
use super::{BlockDecoder, Files};
use crate::config::Query;
use crate::decode::{Outcome, Reason, Record};
use crate::engine::{Composer, Tally, event_time, place};
use crate::report::Report;
use crate::sketch::exact::Exact;

struct Counter {
    query: Query,
    index: usize,
    expected: u32,
    /// By start; `None` is the whole stream. Exact counts do not merge, so there are no panes.
    windows: BTreeMap<Option<i64>, Exact>,
    tally: Tally,
}

impl Files<'_> {
    /// The files must be [rereadable](Self::rereadable).
    pub fn count_exactly(&self, now: i64) -> Result<Counted> {
        let queries = &self.settings.queries;
        let mut counters: Vec<_> = queries.iter().enumerate().map(Counter::new).collect();
        let (mut decoder, mut clues) = (BlockDecoder::new(self.settings), Clues::default());
        let mut first_tallies = None;
        loop {
            self.for_each_block(|block| {
                decoder.decode(block, |_, record| {
                    counters
                        .iter_mut()
                        .for_each(|counter| counter.record(record, now));
                })?;
                let tallies = counters.iter().map(|counter| &counter.tally);
                clues.gather(block, &mut decoder, tallies, queries, now)
            })?;
            let tallies: Vec<_> = counters
                .iter_mut()
                .map(|counter| std::mem::take(&mut counter.tally))
                .collect();
            let first = first_tallies.get_or_insert_with(|| tallies.clone());
            ensure!(*first == tallies, CHANGED);

            let windows = counters
                .iter_mut()
                .flat_map(|counter| counter.windows.values_mut());
            let unfinished = windows.map(Exact::next_pass).filter(|more| *more).count();
            if unfinished == 0 {
                let tallied = counters.into_iter().zip(tallies.clone());
                let reports = tallied.flat_map(move |(counter, tally)| counter.reports(tally, now));
                return Ok(Counted {
                    tallies,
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
            .then(|| (None, Exact::new(&query.thresholds)));
        Self {
            query: query.clone(),
            index,
            expected: query
                .fields
                .expected()
                .iter()
                .fold(0, |all, (bit, _)| all | bit),
            windows: whole_stream.into_iter().collect(),
            tally: Tally::default(),
        }
    }

    fn record(&mut self, record: Result<&Record, Reason>, now: i64) {
        let record = match record {
            Ok(record) => record,
            Err(reason) => return self.tally.note_invalid(reason),
        };
        self.tally.note_fields(record, self.index, self.expected);
        match place(
            &self.query,
            self.index,
            record,
            event_time(record, None, now),
        ) {
            (Outcome::Skipped, _) => self.tally.skipped += 1,
            (Outcome::Invalid(reason), _) => self.tally.note_invalid(reason),
            (
                Outcome::Count {
                    primary,
                    secondary,
                    weight,
                    ..
                },
                pane,
            ) => {
                let mut update = |start| {
                    let window = self.windows.entry(start);
                    let exact = window.or_insert_with(|| Exact::new(&self.query.thresholds));
                    exact.update(primary, secondary, weight)
                };
                let updated = match self.query.windowing.zip(pane) {
                    Some((windowing, pane)) => {
                        windowing.windows_of(pane).map(Some).try_for_each(update)
                    }
                    None => update(None),
                };
                match updated {
                    Ok(()) => self.tally.counted += 1,
                    Err(_) => self.tally.note_invalid(Reason::Overflow),
                }
            }
        }
    }

    fn reports(self, tally: Tally, now: i64) -> impl Iterator<Item = Result<Report>> {
        let mut composer = Composer::new(&self.query);
        self.windows.into_iter().map(move |(start, exact)| {
            let answer = exact.answer();
            ensure!(answer.complete, CHANGED);
            Ok(composer.compose(answer, start, true, &tally, now))
        })
    }
}
