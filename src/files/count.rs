//! The queries over files, with sketches on all cores.

use std::num::NonZeroUsize;

use anyhow::Result;

use super::spill::{Merged, Spill};
use super::{BlockDecoder, Clues, Files};
use crate::config::{Settings, TYPICAL_KEY_BYTES};
use crate::engine::{Local, RecordCounts};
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
        for query in 0..queries.len() {
            clues.locate_invalid(query, local.counts_mut(query));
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
