//! Follows the state topic, merges the partitions, and decides what to report.

mod backlog;
mod book;
mod coverage;
mod subtotals;
mod sum;
mod watermark;
mod windows;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;

use self::book::Book;
use self::coverage::Coverage;
use self::sum::Sum;
use self::watermark::Watermark;
use self::windows::Windows;
use super::checkpoint::{
    Catalog, Entry, Event, Name, Source, StateError, StateLog, Trouble, Write,
};
use super::plan::Planned;
use super::{Composer, Plan, Tally};
use crate::report::Report;

/// At a start, partitions get their first checkpoints one after another, and those are empty.
/// For this long, no interim report is written just to say so.
const PATIENCE: i64 = 10_000;

pub struct Reporter {
    plan: Arc<Plan>,
    chunk_bytes: usize,
    catalog: Catalog,
    /// By query id, also of queries that only other replicas know.
    books: BTreeMap<Arc<str>, Book>,
    /// In the order of the plan's queries.
    watches: Vec<Watch>,
    /// What was wrong at the last audit.
    troubles: Option<Vec<Trouble>>,
    audited_twice: bool,
    /// When it made its first step. From then on its own records in the log are old news.
    leading_since: Option<i64>,
    no_interims_before: i64,
}

/// What Kafka says of the input: by topic, the end offset of each partition.
pub type Survey = BTreeMap<String, Vec<i64>>;

/// To be committed in one transaction. If that fails, the reporter must be made anew.
#[derive(Default)]
pub struct Output {
    pub reports: Vec<Report>,
    pub writes: Vec<Write>,
    /// By query name, records that a worker counted for a window that was already final.
    pub late: Vec<(String, u64)>,
    /// Whether more final reports are due at once.
    pub more: bool,
}

#[derive(Default)]
struct Watch {
    watermark: Watermark,
    /// When the last interim report was made, and of what.
    interim: Option<(i64, Option<i64>, coverage::Fingerprint)>,
}

impl Reporter {
    pub fn new(plan: Arc<Plan>, chunk_bytes: usize) -> Self {
        Self {
            watches: plan.queries.iter().map(|_| Watch::default()).collect(),
            plan,
            chunk_bytes,
            catalog: Catalog::default(),
            books: BTreeMap::new(),
            troubles: None,
            audited_twice: false,
            leading_since: None,
            no_interims_before: i64::MIN,
        }
    }

    /// Takes the state topic's entries, from its beginning.
    pub fn apply(&mut self, entry: Entry<'_>) {
        let is_own = |name: &Name| matches!(name, Name::Frozen { .. } | Name::Progress { .. });
        let wanted = |name: &Name| self.leading_since.is_none() || !is_own(name);
        let Some(event) = self.catalog.push(entry, wanted) else {
            if let Some((Name::Head(source), _)) = Name::parse(entry.key) {
                self.settle(&source);
            }
            return;
        };
        let (Event::Stored(name, ..) | Event::Deleted(name)) = &event;
        let name = name.clone();
        let Some(query) = name.query() else { return };
        // Most of what is read before leading is deleted further on in the log.
        let is_live = self.leading_since.is_some()
            && (self.plan.queries.iter()).any(|planned| planned.id == *query);
        let book = self.books.entry(query.clone()).or_default();
        if let Err(error) = book.apply(event, is_live) {
            self.catalog.reject(name, entry.offset, error);
        }
    }

    fn settle(&mut self, source: &Source) {
        for Planned { id, query, .. } in &self.plan.queries {
            if let Some(book) = self.books.get_mut(id) {
                book.backlog.settle(source, id, query.shape);
            }
        }
    }

    /// Call it each time the log has been read to the end that it had just before. That may be
    /// in the middle of a transaction, so only what is wrong twice in a row is an error.
    pub fn audit(&mut self) -> Result<(), StateError> {
        let troubles: Vec<Trouble> = self.catalog.troubles().collect();
        let before = self.troubles.as_deref().unwrap_or_default();
        if let Some(lasting) = troubles.iter().find(|trouble| before.contains(trouble)) {
            return Err(lasting.error.clone());
        }
        self.audited_twice = self.troubles.replace(troubles).is_some();
        (self.catalog.snapshots())
            .filter(|snapshot| self.plan.reads(&snapshot.source))
            .try_for_each(|snapshot| self.plan.admit(&snapshot.head))
    }

    /// `survey` must be newer than every entry applied.
    pub fn step(&mut self, survey: &Survey, log: &mut dyn StateLog, now: i64) -> Result<Output> {
        let mut output = Output::default();
        if !self.audited_twice {
            output.more = true;
            return Ok(output);
        }
        let is_patient = now - *self.leading_since.get_or_insert(now) < PATIENCE;
        for (planned, watch) in self.plan.queries.iter().zip(&mut self.watches) {
            let coverage = Coverage::new(&self.catalog, &planned.id, survey);
            let book = self.books.entry(planned.id.clone()).or_default();
            let may_report = now >= self.no_interims_before
                && !(is_patient && (coverage.is_partial() || coverage.tally == Tally::default()))
                && (watch.interim.as_ref()).is_none_or(|(at, ..)| now - at >= self.plan.interval);
            let is_news = |start| {
                let last = watch
                    .interim
                    .as_ref()
                    .map(|(_, start, seen)| (*start, seen));
                may_report && last != Some((start, &coverage.fingerprint()))
            };
            let interim = match planned.query.windowing {
                None if is_news(None) => Some((None, whole_stream(planned, &coverage, now)?)),
                None => None,
                Some(windowing) => {
                    let watermark = watch.watermark.of(&coverage, &self.plan, now);
                    let mut windows = Windows::new(planned, windowing, &coverage, book, log);
                    windows.finish(watermark, self.plan.grace, now, &mut output)?;
                    let current = windows.current(now).filter(|_| !output.more);
                    let interim = match current.filter(|start| is_news(Some(*start))) {
                        Some(start) => {
                            Some((Some(start), windows.interim(start, self.plan.grace, now)?))
                        }
                        None => None,
                    };
                    book.save(&planned.id, self.chunk_bytes, &mut output.writes);
                    interim
                }
            };
            if let Some((start, report)) = interim {
                watch.interim = Some((now, start, coverage.fingerprint()));
                output.reports.push(report);
            }
        }
        self.delete_abandoned(&mut output.writes);
        Ok(output)
    }

    /// Final reports still come as soon as they are due.
    pub fn postpone_interims(&mut self, until: i64) {
        self.no_interims_before = until;
    }

    /// Deletes what is left of queries that neither this replica nor any checkpoint has.
    fn delete_abandoned(&mut self, writes: &mut Vec<Write>) {
        let (plan, catalog) = (&self.plan, &self.catalog);
        self.books.retain(|id, book| {
            let is_kept = plan.queries.iter().any(|planned| planned.id == *id)
                || (catalog.snapshots())
                    .any(|s| plan.reads(&s.source) && s.head.query(id).is_some());
            is_kept || !book.delete(id, catalog, writes)
        });
    }
}

fn whole_stream(planned: &Planned, coverage: &Coverage<'_>, now: i64) -> Result<Report> {
    let mut sum = Sum::new(planned.query.shape);
    for part in &coverage.parts {
        sum.add_open(part, ..)?;
    }
    let mut composer = Composer::new(&planned.query);
    composer.note_fields(coverage.fields());
    let answer = sum.sketch.heavy_hitters(&planned.query.thresholds);
    let mut report = composer.compose(answer, None, false, &coverage.tally, now);
    coverage.annotate(&mut report, None, sum.overflowed);
    Ok(report)
}
