//! The queries over files, with sketches on all cores.

use std::num::NonZeroUsize;

use anyhow::Result;

use super::spill::{Merged, Spill};
use super::{Block, BlockDecoder, Files};
use crate::config::{Query, Settings, TYPICAL_KEY_BYTES};
use crate::decode::{Outcome, Reason, Record};
use crate::engine::{Local, RecordCounts, assign_pane, event_time};
use crate::report::Report;

/// What one thread's panes may take before they go to disk, unless its sketches are larger.
const PANE_BYTES: u64 = 16 << 20;
/// Weighing the panes visits each of them.
const BLOCKS_PER_WEIGHING: u64 = 8;

pub struct Counted {
    /// By query.
    pub counts: Vec<RecordCounts>,
    pub clues: Clues,
    pub reports: Box<dyn Iterator<Item = Result<Report>>>,
}

/// What helps to explain a disappointing result.
#[derive(Default)]
pub struct Clues {
    /// Those of the first record.
    pub fields: Vec<String>,
    pub first_invalid: Option<Invalid>,
}

/// Ordered by place in the input.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Invalid {
    block: u64,
    pub reason: Reason,
    /// The file and the line.
    pub place: String,
    pub excerpt: String,
}

impl Clues {
    /// Looks again at a block that has been counted, which keeps this work out of the hot loop.
    pub(super) fn gather<'a>(
        &mut self,
        block: &Block,
        decoder: &mut BlockDecoder,
        mut counts: impl Iterator<Item = &'a RecordCounts>,
        queries: &[Query],
        now: i64,
    ) -> Result<()> {
        if self.fields.is_empty() {
            self.fields = decoder.field_names(block);
        }
        if self.first_invalid.is_some() || counts.all(|counts| counts.invalid.is_empty()) {
            return Ok(());
        }
        decoder.decode(block, |offset, record| {
            if self.first_invalid.is_none()
                && let Some(reason) = fault(record, queries, now)
            {
                self.first_invalid = Some(Invalid {
                    block: block.number,
                    reason,
                    place: block.locate(offset),
                    excerpt: block.excerpt(offset),
                });
            }
        })
    }

    fn merge(&mut self, other: Self) {
        if self.fields.is_empty() {
            self.fields = other.fields;
        }
        let both = self
            .first_invalid
            .take()
            .into_iter()
            .chain(other.first_invalid);
        self.first_invalid = both.min();
    }
}

/// Why some query finds the record invalid.
fn fault(record: Result<&Record, Reason>, queries: &[Query], now: i64) -> Option<Reason> {
    let Ok(record) = record else {
        return record.err();
    };
    let time = event_time(record, None, now);
    queries.iter().enumerate().find_map(|(index, query)| {
        match assign_pane(query, index, record, time).0 {
            Outcome::Invalid(reason) => Some(reason),
            _ => None,
        }
    })
}

struct ScanThread {
    decoder: BlockDecoder,
    local: Local,
    clues: Clues,
    blocks: u64,
    spill: Spill,
}

impl Files<'_> {
    pub fn count(&self, now: i64) -> Result<Counted> {
        let (input, queries) = (&self.settings.input, &self.settings.queries);
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let threads = match input.grace {
            // What is late depends on the order of all records.
            Some(_) => 1,
            None => input.threads.unwrap_or(cores),
        };
        let new_thread = |_| ScanThread {
            decoder: BlockDecoder::new(self.settings),
            local: Local::new(queries, input.grace, now),
            clues: Clues::default(),
            blocks: 0,
            spill: Spill::default(),
        };
        let budget = pane_budget(self.settings, threads);
        let finished =
            self.deal_blocks((0..threads).map(new_thread).collect(), |thread, block| {
                let local = &mut thread.local;
                thread
                    .decoder
                    .decode(block, |_, record| local.record(record))?;
                thread.blocks += 1;
                if thread.blocks % BLOCKS_PER_WEIGHING == 0 && local.pane_bytes() as u64 > budget {
                    thread.spill.write_run(local.take_panes())?;
                }
                let counts = (0..queries.len()).map(|query| local.counts(query));
                thread
                    .clues
                    .gather(block, &mut thread.decoder, counts, queries, now)
            })?;

        let (mut local, mut clues) = (Local::new(queries, input.grace, now), Clues::default());
        let mut spills = Vec::new();
        for thread in finished {
            local.merge(thread.local)?;
            clues.merge(thread.clues);
            spills.push(thread.spill);
        }
        local.note_fields(clues.fields.clone());
        Ok(Counted {
            counts: (0..queries.len())
                .map(|query| local.counts(query).clone())
                .collect(),
            clues,
            reports: Box::new(local.reports(Merged::new(spills)?, now)),
        })
    }
}

/// Leaves room for two full panes of each query, so that sorted input spills each pane about once.
fn pane_budget(settings: &Settings, threads: usize) -> u64 {
    let windowed = settings
        .queries
        .iter()
        .filter(|query| query.windowing.is_some());
    let sizes = windowed.map(|query| query.shape.max_bytes(TYPICAL_KEY_BYTES));
    let two_panes = sizes.fold(0, u64::saturating_add).saturating_mul(2);
    two_panes
        .max(PANE_BYTES)
        .min(settings.memory_limit / threads as u64)
}
