//! One pass on several threads.

use std::sync::mpsc::{self, Receiver, Sender};
use std::{panic, thread};

use anyhow::{Context, Result};

use super::{Block, Files, Reader};

impl Files<'_> {
    /// Deals the blocks out in turn, one thread to each of `lanes`.
    ///
    /// The threads hand the reader round in a ring. So each lane gets the same blocks on every
    /// run, and a block is decoded on the core that has just read it into its cache.
    pub fn deal_blocks<Lane: Send>(
        &self,
        lanes: Vec<Lane>,
        work: impl Fn(&mut Lane, &Block) -> Result<()> + Sync,
    ) -> Result<Vec<Lane>> {
        let _bar = self.show_progress();
        let (mut senders, receivers): (Vec<_>, Vec<_>) =
            lanes.iter().map(|_| mpsc::channel()).unzip();
        if let Some(first) = senders.first() {
            let _ = first.send(Reader::new(self));
            senders.rotate_left(1);
        }
        let mut ends = thread::scope(|scope| {
            let mut threads = Vec::new();
            for ((lane, turns), next) in lanes.into_iter().zip(receivers).zip(senders) {
                let work = &work;
                let thread = thread::Builder::new()
                    .spawn_scoped(scope, move || take_turns(lane, turns, next, work))
                    .context("cannot start a thread; give fewer with --threads")?;
                threads.push(thread);
            }
            let join = |thread: thread::ScopedJoinHandle<_>| {
                thread
                    .join()
                    .unwrap_or_else(|cause| panic::resume_unwind(cause))
            };
            anyhow::Ok(threads.into_iter().map(join).collect::<Vec<_>>())
        })?;
        // Of several errors, give the one that a single thread would have met. The sort is stable.
        ends.sort_by_key(|end| end.as_ref().err().map(|(block, _)| *block));
        ends.into_iter()
            .map(|end| end.map_err(|(_, error)| error))
            .collect()
    }
}

/// Leaving closes the channel to the next thread, which then leaves too.
fn take_turns<'a, Lane>(
    mut lane: Lane,
    turns: Receiver<Reader<'a>>,
    next: Sender<Reader<'a>>,
    work: impl Fn(&mut Lane, &Block) -> Result<()>,
) -> Result<Lane, (u64, anyhow::Error)> {
    let mut buffer = Vec::new();
    while let Ok(mut reader) = turns.recv() {
        let Some(portion) = reader.next(buffer).map_err(|error| (u64::MAX, error))? else {
            break;
        };
        let _ = next.send(reader);
        let number = portion.number();
        buffer = (portion.for_each_block(|block| work(&mut lane, block).map(|()| true)))
            .map_err(|error| (number, error))?;
    }
    Ok(lane)
}
