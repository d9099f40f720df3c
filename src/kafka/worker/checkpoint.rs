//! Commits sketches, offsets and dead letters in one transaction.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use rdkafka::consumer::ConsumerGroupMetadata;

use super::Worker;
use super::dead_letter::DeadLetter;
use super::gauges::count_records;
use crate::engine::checkpoint::{Checkpoint, Ledger};
use crate::kafka::error::transient;
use crate::kafka::pointer::Pointer;
use crate::kafka::transaction::Transaction;
use crate::kafka::{Service, fault};

pub struct Pending {
    pub checkpoint: Checkpoint,
    letters: Vec<DeadLetter>,
}

impl Worker<'_> {
    /// Commits all that has been counted so far.
    pub(super) fn checkpoint(&mut self) -> Result<()> {
        // A draft builds on the one before, so an aborted one goes first.
        if !self.pending.is_empty() {
            self.commit_pending()?;
        }
        let chunk_bytes = self.service.limits.state_bytes;
        self.pending_since = None;
        for taken in self.lanes.drafts()? {
            if let Some((ledger, _)) = self.counting.get(&taken.draft.source) {
                let since = self.pending_since.get_or_insert(taken.changed_at);
                *since = taken.changed_at.min(*since);
                self.pending.push(Pending {
                    checkpoint: Checkpoint::new(taken.draft, ledger, chunk_bytes),
                    letters: taken.letters,
                });
            }
        }
        self.commit_pending()
    }

    fn commit_pending(&mut self) -> Result<()> {
        let started = Instant::now();
        // Either of these may find that the drafts must be dropped.
        self.notice_remade_topics()?;
        let credentials = self.credentials()?;
        if self.pending.is_empty() {
            return Ok(());
        }
        let credentials =
            credentials.ok_or_else(|| transient("this replica is not in its group"))?;
        let (service, pending) = (self.service, &self.pending);
        let metrics = &service.metrics;
        let outcome = (self.transactions)
            .run(|transaction| write(service, transaction, pending, &credentials.metadata));
        let ledgers = match outcome {
            Ok(ledgers) => ledgers,
            Err(failure) => {
                let labels = vec![("role", "worker".to_owned())];
                metrics.aborted_transactions.get_or_create(&labels).inc();
                if failure.may_have_committed {
                    self.reload("a checkpoint's fate is unknown")?;
                }
                return Err(failure.error);
            }
        };
        fault::point("checkpoint.committed");
        let mut bytes = 0;
        for (
            Pending {
                checkpoint,
                letters,
            },
            ledger,
        ) in self.pending.drain(..).zip(ledgers)
        {
            bytes += checkpoint.bytes() as u64;
            metrics.dead_letters.inc_by(letters.len() as u64);
            if let Some(committed) = self.counting.get_mut(&checkpoint.source) {
                count_records(metrics, &committed.1, &checkpoint.head);
                *committed = (ledger, checkpoint.head);
            }
        }
        let seconds = started.elapsed().as_secs_f64();
        metrics.checkpoints.inc();
        metrics.checkpoint_bytes.inc_by(bytes);
        metrics.checkpoint_duration_seconds.observe(seconds);
        tracing::debug!(bytes, seconds, "checkpoint committed");
        Ok(())
    }
}

/// Gives each partition's new ledger.
fn write(
    service: &Service,
    transaction: &mut Transaction<'_>,
    pending: &[Pending],
    member: &Arc<ConsumerGroupMetadata>,
) -> Result<Vec<Ledger>> {
    let state_topic = &service.settings.state.topic;
    let checkpoints = || pending.iter().map(|pending| &pending.checkpoint);
    fault::point("checkpoint.begun");
    let sketches = checkpoints().flat_map(Checkpoint::sketch_writes);
    let mut sketch_offsets = transaction.write_state(state_topic, sketches)?.into_iter();
    fault::point("checkpoint.sketches_written");
    let heads = checkpoints().flat_map(Checkpoint::head_writes);
    let mut head_offsets = transaction.write_state(state_topic, heads)?.into_iter();
    fault::point("checkpoint.heads_written");
    if let Some(topic) = &service.settings.output.dead_letter_topic {
        let letters = pending.iter().flat_map(|pending| {
            let source = &pending.checkpoint.source;
            pending.letters.iter().map(|letter| letter.message(source))
        });
        transaction.send(topic, letters)?;
    }

    let ledger = |checkpoint: &Checkpoint| {
        let sketches = sketch_offsets
            .by_ref()
            .take(checkpoint.sketch_writes().len());
        let heads = head_offsets.by_ref().take(checkpoint.head_writes().len());
        checkpoint.ledger(&sketches.chain(heads).collect::<Vec<_>>())
    };
    let ledgers: Vec<Ledger> = checkpoints().map(ledger).collect();
    let offsets = checkpoints().zip(&ledgers).map(|(checkpoint, ledger)| {
        let pointer = Pointer::To(ledger.span());
        (
            &checkpoint.source,
            checkpoint.head.next_offset,
            Some(pointer),
        )
    });
    transaction.commit_offsets(offsets, member)?;
    fault::point("checkpoint.offsets_sent");
    Ok(ledgers)
}
