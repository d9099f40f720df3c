//! Panes that wait in a temporary file, so that memory does not grow with the number of windows.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{BufWriter, Seek, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};

use crate::engine::{PaneKey, SpilledPane};

/// The query, the pane's key and the sketch's length, as four numbers of 64 bits.
const HEADER_BYTES: usize = 32;

/// One thread's file: runs of panes, each sorted by query and start.
#[derive(Default)]
pub struct Spill {
    file: Option<File>,
    runs: Vec<Range<u64>>,
}

impl Spill {
    pub fn write_run(&mut self, panes: impl Iterator<Item = SpilledPane>) -> Result<()> {
        self.try_write_run(panes)
            .context("cannot keep windows in a temporary file; TMPDIR sets the folder")
    }

    fn try_write_run(&mut self, panes: impl Iterator<Item = SpilledPane>) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        let mut out = BufWriter::new(file);
        let start = out.stream_position()?;
        for mut pane in panes {
            pane.sketch.trim();
            let bytes = rmp_serde::to_vec(&pane.sketch)?;
            let header = [
                pane.query as i64,
                pane.key.0,
                pane.key.1,
                bytes.len() as i64,
            ];
            out.write_all(header.map(i64::to_le_bytes).as_flattened())?;
            out.write_all(&bytes)?;
        }
        self.runs.push(start..out.stream_position()?);
        Ok(out.flush()?)
    }
}

/// The first pane that is left of a run. The order settles ties, so merges repeat exactly.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    query: usize,
    key: PaneKey,
    file: usize,
    offset: u64,
    length: usize,
    run_end: u64,
}

/// The panes of all runs, by query and start, with one sketch in memory at a time.
pub struct Merged {
    files: Vec<File>,
    heads: BinaryHeap<Reverse<Head>>,
}

impl Merged {
    pub fn new(spills: Vec<Spill>) -> Result<Self> {
        let mut merged = Self {
            files: Vec::new(),
            heads: BinaryHeap::new(),
        };
        for spill in spills {
            merged.files.extend(spill.file);
            for run in spill.runs {
                merged.read_head(merged.files.len() - 1, run)?;
            }
        }
        Ok(merged)
    }

    fn read_head(&mut self, file: usize, run: Range<u64>) -> Result<()> {
        if !run.is_empty() {
            let mut header = [[0; 8]; 4];
            self.files[file].read_exact_at(header.as_flattened_mut(), run.start)?;
            let [query, start, first_window, length] = header.map(i64::from_le_bytes);
            self.heads.push(Reverse(Head {
                query: query as usize,
                key: (start, first_window),
                file,
                offset: run.start + HEADER_BYTES as u64,
                length: length as usize,
                run_end: run.end,
            }));
        }
        Ok(())
    }

    fn read_pane(&mut self, head: Head) -> Result<SpilledPane> {
        let mut bytes = vec![0; head.length];
        self.files[head.file].read_exact_at(&mut bytes, head.offset)?;
        self.read_head(head.file, head.offset + head.length as u64..head.run_end)?;
        Ok(SpilledPane {
            query: head.query,
            key: head.key,
            sketch: rmp_serde::from_slice(&bytes)?,
        })
    }
}

impl Iterator for Merged {
    type Item = Result<SpilledPane>;

    fn next(&mut self) -> Option<Self::Item> {
        let Reverse(head) = self.heads.pop()?;
        Some(
            self.read_pane(head)
                .context("cannot read windows back from a temporary file"),
        )
    }
}
