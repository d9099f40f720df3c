//! One pass over the files on several threads.

use std::num::NonZeroUsize;
use std::sync::mpsc::{self, Receiver, Sender};
use std::{panic, thread};

use anyhow::{Context, Result};

use super::reader::{Portion, Reader};
use super::{Block, Files};

/// One thread's place in a ring of threads that hand a value round, so that each has it in turn.
/// Dropping it tells the next thread that the value will not come again.
pub struct Ring<T> {
    from_previous: Receiver<T>,
    to_next: Sender<T>,
}

impl<T> Ring<T> {
    /// The places of `threads` threads, of which the first has the first turn.
    pub fn new(threads: usize, value: T) -> Vec<Self> {
        let (mut senders, receivers): (Vec<_>, Vec<_>) =
            (0..threads).map(|_| mpsc::channel()).unzip();
        if let Some(first) = senders.first() {
            _ = first.send(value);
            senders.rotate_left(1);
        }
        let place = |(from_previous, to_next)| Self {
            from_previous,
            to_next,
        };
        receivers.into_iter().zip(senders).map(place).collect()
    }

    /// Waits for this thread's turn. `None` if the previous thread has ended.
    pub fn take(&self) -> Option<T> {
        self.from_previous.recv().ok()
    }

    pub fn pass_on(&self, value: T) {
        _ = self.to_next.send(value);
    }
}

pub fn thread_count(files: &Files) -> usize {
    let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
    files.settings.input.threads.unwrap_or(cores)
}

/// [`for_each_portion`], for work that takes one block at a time.
pub fn for_each_block<State: Send>(
    files: &Files,
    states: Vec<State>,
    work: impl Fn(&mut State, &Block) -> Result<()> + Sync,
) -> Result<Vec<State>> {
    for_each_portion(files, states, |state, portion| {
        portion.for_each_block(|block| work(state, block).map(|()| true))
    })
}

/// Runs a thread for each of `states`, and gives them the portions in turn. `work` returns the
/// portion's buffer.
///
/// The threads hand the reader round. So each gets the same portions on every run, and a block is
/// decoded on the core that has just read it into its cache.
pub fn for_each_portion<State: Send>(
    files: &Files,
    states: Vec<State>,
    work: impl Fn(&mut State, Portion) -> Result<Vec<u8>> + Sync,
) -> Result<Vec<State>> {
    let _bar = files.show_progress();
    let readers = Ring::new(states.len(), Reader::new(files));
    let mut ends = thread::scope(|scope| {
        let mut threads = Vec::new();
        for (state, reader) in states.into_iter().zip(readers) {
            let work = &work;
            let thread = thread::Builder::new()
                .spawn_scoped(scope, move || take_turns(state, reader, work))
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
    ends.sort_by_key(|end| end.as_ref().err().map(|(portion, _)| *portion));
    ends.into_iter()
        .map(|end| end.map_err(|(_, error)| error))
        .collect()
}

/// A thread that returns drops its place in the ring, so the next one returns too.
fn take_turns<State>(
    mut state: State,
    ring: Ring<Reader<'_>>,
    work: impl Fn(&mut State, Portion) -> Result<Vec<u8>>,
) -> Result<State, (u64, anyhow::Error)> {
    let mut buffer = Vec::new();
    while let Some(mut reader) = ring.take() {
        let Some(portion) = reader.next(buffer).map_err(|error| (u64::MAX, error))? else {
            break;
        };
        ring.pass_on(reader);
        let number = portion.number();
        buffer = work(&mut state, portion).map_err(|error| (number, error))?;
    }
    Ok(state)
}
