//! The final and interim reports of one windowed query.

use std::ops::Range;

use anyhow::Result;

use super::Output;
use super::backlog::Key;
use super::book::{Book, frozen_name};
use super::coverage::{Coverage, Part};
use super::sum::Sum;
use crate::config::Windowing;
use crate::engine::checkpoint::{StateLog, encode_sketch};
use crate::engine::plan::Planned;
use crate::engine::{Composer, Tally};
use crate::report::Report;

/// Keeps a transaction small while a backlog is worked off.
const FINALS_AT_ONCE: usize = if cfg!(test) { 5 } else { 250 };

pub struct Windows<'a> {
    planned: &'a Planned,
    windowing: Windowing,
    coverage: &'a Coverage<'a>,
    book: &'a mut Book,
    log: &'a mut dyn StateLog,
    composer: Composer,
}

/// Whose open panes count.
#[derive(Clone, Copy, PartialEq)]
enum Open {
    /// Of partitions that no longer exist, since no worker will ever seal them.
    Orphaned,
    All,
}

impl<'a> Windows<'a> {
    pub fn new(
        planned: &'a Planned,
        windowing: Windowing,
        coverage: &'a Coverage<'a>,
        book: &'a mut Book,
        log: &'a mut dyn StateLog,
    ) -> Self {
        let mut composer = Composer::new(&planned.query);
        composer.note_fields(coverage.fields());
        composer.previous = book.progress.previous.clone();
        Self {
            planned,
            windowing,
            coverage,
            book,
            log,
            composer,
        }
    }

    /// Makes the final reports of the windows that hold data and end by `watermark`.
    pub fn finish(&mut self, watermark: i64, grace: i64, now: i64, out: &mut Output) -> Result<()> {
        self.discard_late(out)?;
        for _ in 0..FINALS_AT_ONCE {
            let Some(start) = self.next().filter(|start| self.end_of(*start) <= watermark) else {
                return Ok(());
            };
            let mut sum = self.frozen_sum(start)?;
            let next_start = start + self.windowing.hop();
            let mut panes = self.closed_before()..self.end_of(start);
            while let Some(pane) = self.first_pane(panes.clone(), Open::Orphaned) {
                panes.start = pane + 1;
                let of_pane = self.unfrozen_sum(pane..pane + 1, Open::Orphaned)?;
                for key in self.sealed(pane..pane + 1).cloned().collect::<Vec<_>>() {
                    (self.book.backlog).delete(&self.planned.id, &key, &mut out.writes);
                }
                if of_pane.overflowed {
                    self.book.progress.overflowed = Some(pane);
                }
                if pane >= next_start {
                    self.book
                        .frozen
                        .insert(pane, encode_sketch(&of_pane.sketch));
                }
                sum.add(&frozen_name(&self.planned.id, pane), &of_pane.sketch)?;
            }
            self.book.frozen = self.book.frozen.split_off(&next_start);
            out.reports.push(self.report(&sum, start, true, grace, now));
            self.book.progress.previous = self.composer.previous.clone();
        }
        out.more = true;
        Ok(())
    }

    /// The window to make an interim report of: the longest-running one with the newest data.
    pub fn current(&self, now: i64) -> Option<i64> {
        let parts = self.coverage.parts.iter();
        let clock = parts.filter_map(|part| part.head().clock.time()).max();
        // Panes beyond the clock come from stray timestamps.
        let panes = self.closed_before()..clock.map_or(i64::MAX, |clock| clock.saturating_add(1));
        let sealed = self.sealed(panes.clone()).next_back().map(|key| key.pane);
        let newest = self.open_panes(panes, Open::All).max().max(sealed);
        let time = newest.or_else(|| {
            // An empty report is the only place to say why nothing is counted.
            let tally = &self.coverage.tally;
            let is_amiss = tally.counted == 0 && !self.composer.input_warnings(tally).is_empty();
            is_amiss.then_some(now)
        })?;
        Some(self.windowing.next_window(self.previous_start(), time))
    }

    pub fn interim(&mut self, start: i64, grace: i64, now: i64) -> Result<Report> {
        let panes = start.max(self.closed_before())..self.end_of(start);
        let mut sum = self.unfrozen_sum(panes, Open::All)?;
        self.add_frozen(&mut sum, start)?;
        Ok(self.report(&sum, start, false, grace, now))
    }

    /// A partition that was idle can still count records for windows that ended meanwhile.
    fn discard_late(&mut self, out: &mut Output) -> Result<()> {
        let closed_before = self.closed_before();
        let (id, before) = (&self.planned.id, self.book.progress.late);
        for key in self
            .sealed(i64::MIN..closed_before)
            .cloned()
            .collect::<Vec<_>>()
        {
            let progress = &mut self.book.progress;
            progress.late += self.book.backlog.sketch(id, &key, self.log)?.records();
            progress.lateness = progress.lateness.max(closed_before - key.pane);
            self.book.backlog.delete(id, &key, &mut out.writes);
        }
        if self.book.progress.late > before {
            let name = self.planned.query.name.clone();
            out.late.push((name, self.book.progress.late - before));
        }
        Ok(())
    }

    fn report(&mut self, sum: &Sum, start: i64, is_final: bool, grace: i64, now: i64) -> Report {
        let progress = &self.book.progress;
        let mut tally: Tally = self.coverage.tally.clone();
        if progress.late > 0 {
            tally.note_late(progress.late, progress.lateness + grace);
        }
        let answer = sum.sketch.heavy_hitters(&self.planned.query.thresholds);
        let mut report = (self.composer).compose(answer, Some(start), is_final, &tally, now);
        let overflowed = sum.overflowed || progress.overflowed.is_some_and(|pane| pane >= start);
        let window = (start, self.end_of(start), grace);
        self.coverage
            .annotate(&mut report, Some(window), overflowed);
        report
    }

    /// The start of the first window that holds data and isn't final.
    fn next(&self) -> Option<i64> {
        let frozen = self.book.frozen.keys().next().copied();
        let pane =
            frozen.or_else(|| self.first_pane(self.closed_before()..i64::MAX, Open::Orphaned));
        Some(self.windowing.next_window(self.previous_start(), pane?))
    }

    fn frozen_sum(&self, start: i64) -> Result<Sum> {
        let mut sum = Sum::new(self.planned.query.shape);
        self.add_frozen(&mut sum, start)?;
        Ok(sum)
    }

    fn add_frozen(&self, sum: &mut Sum, start: i64) -> Result<()> {
        for (&pane, blob) in self.book.frozen.range(start..) {
            sum.add_stored(&frozen_name(&self.planned.id, pane), &blob.bytes)?;
        }
        Ok(())
    }

    fn unfrozen_sum(&mut self, panes: Range<i64>, open: Open) -> Result<Sum> {
        let id = &self.planned.id;
        let mut sum = Sum::new(self.planned.query.shape);
        let keys: Vec<Key> = self.sealed(panes.clone()).cloned().collect();
        self.book.backlog.add_up(id, &keys, &mut sum, self.log)?;
        for part in self.parts(open) {
            sum.add_open(part, panes.clone())?;
        }
        Ok(sum)
    }

    fn first_pane(&self, panes: Range<i64>, open: Open) -> Option<i64> {
        let sealed = self.sealed(panes.clone()).next().map(|key| key.pane);
        self.open_panes(panes, open).chain(sealed).min()
    }

    /// A sealed sketch counts once its head has come; until then it is also an open pane.
    fn sealed(&self, panes: Range<i64>) -> impl DoubleEndedIterator<Item = &Key> {
        self.book.backlog.keys(panes).filter(|key| {
            (self.coverage.part(&key.source)).is_some_and(|part| key.sequence < part.head().sealed)
        })
    }

    fn open_panes(&self, panes: Range<i64>, open: Open) -> impl Iterator<Item = i64> {
        let all = self.parts(open).flat_map(|part| &part.query.open);
        all.map(|pane| pane.start)
            .filter(move |start| panes.contains(start))
    }

    fn parts(&self, open: Open) -> impl Iterator<Item = &'a Part<'a>> + use<'a> {
        (self.coverage.parts.iter()).filter(move |part| open == Open::All || part.end.is_none())
    }

    fn previous_start(&self) -> Option<i64> {
        self.book.progress.previous.start
    }

    /// The end of the last final window.
    fn closed_before(&self) -> i64 {
        self.previous_start()
            .map_or(i64::MIN, |start| self.end_of(start))
    }

    fn end_of(&self, start: i64) -> i64 {
        start.saturating_add(self.windowing.size())
    }
}
