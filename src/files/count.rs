//! The queries over files, with sketches on all cores.

use anyhow::Result;

use super::reader::Portion;
use super::ring::{self, Ring};
use super::spill::{Merged, Spill};
use super::{Block, BlockDecoder, Clues, Files};
use crate::config::{Settings, TYPICAL_KEY_BYTES};
use crate::engine::{FileTime, Local, RecordCounts};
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

struct ScanThread<'a> {
    settings: &'a Settings,
    decoder: BlockDecoder,
    local: Local,
    /// Only with a grace.
    time: Option<TimeTurn>,
    clues: Clues,
    blocks: u64,
    spill: Spill,
    pane_budget: u64,
    now: i64,
}

/// What is late depends on the times of all earlier records. So the threads decode and count side
/// by side, and in between they take turns at the stream time, once for each portion.
struct TimeTurn {
    /// It is dropped when an earlier portion has failed, so that the next thread stops waiting too.
    ring: Option<Ring<FileTime>>,
    held: Option<FileTime>,
}

pub fn count(files: &Files, now: i64) -> Result<Counted> {
    let (settings, threads) = (files.settings, ring::thread_count(files));
    let (queries, grace) = (&settings.queries, settings.input.grace);
    let grace = grace.filter(|_| queries.iter().any(|query| query.windowing.is_some()));
    let new_thread = |ring| ScanThread {
        settings,
        decoder: BlockDecoder::new(settings),
        local: Local::new(queries, grace, now),
        time: grace.map(|_| TimeTurn {
            ring: Some(ring),
            held: None,
        }),
        clues: Clues::default(),
        blocks: 0,
        spill: Spill::default(),
        pane_budget: pane_budget(settings, threads),
        now,
    };
    let states = Ring::new(threads, FileTime::new(now))
        .into_iter()
        .map(new_thread);
    let finished = ring::for_each_portion(files, states.collect(), ScanThread::count_portion)?;

    let (mut local, mut clues) = (Local::new(queries, grace, now), Clues::default());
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

impl ScanThread<'_> {
    fn count_portion(&mut self, portion: Portion) -> Result<Vec<u8>> {
        let is_one_block = matches!(portion, Portion::Block(_));
        let buffer =
            portion.for_each_block(|block| self.count_block(block, is_one_block).map(|()| true))?;
        if let Some(time) = self.time.as_mut().filter(|_| !is_one_block) {
            time.pass_on();
        }
        Ok(buffer)
    }

    fn count_block(&mut self, block: &Block, ends_portion: bool) -> Result<()> {
        let (local, queries) = (&mut self.local, &self.settings.queries);
        if let Some(time) = &mut self.time {
            self.decoder.decode(block, |_, record| {
                local.defer(record);
                if local.has_deferred_enough() {
                    time.advance(local);
                    local.count_deferred();
                }
            })?;
            time.advance(local);
            if ends_portion {
                time.pass_on();
            }
            local.count_deferred();
        } else {
            (self.decoder).decode(block, |_, record| local.record(record))?;
        }
        self.blocks += 1;
        if self.blocks.is_multiple_of(BLOCKS_PER_WEIGHING)
            && local.pane_bytes() as u64 > self.pane_budget
        {
            self.spill.write_run(local.take_panes())?;
        }
        let counts = (0..queries.len()).map(|query| local.counts(query));
        (self.clues).gather(block, &mut self.decoder, counts, queries, self.now)
    }
}

impl TimeTurn {
    /// It is `None` only if an earlier portion has failed, and the whole scan with it.
    fn wait(&mut self) -> Option<&mut FileTime> {
        self.held = self.held.take().or_else(|| self.ring.as_ref()?.take());
        self.ring.take_if(|_| self.held.is_none());
        self.held.as_mut()
    }

    fn advance(&mut self, local: &mut Local) {
        if let Some(time) = self.wait() {
            local.advance_time(time);
        }
    }

    fn pass_on(&mut self) {
        self.wait();
        if let Some((time, ring)) = self.held.take().zip(self.ring.as_ref()) {
            ring.pass_on(time);
        }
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
