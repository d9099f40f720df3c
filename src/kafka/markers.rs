//! Makes up for transaction markers that Kafka has dropped.
//!
//! Kafka 4.4.0 ends a transaction without writing its marker to a partition that has no leader
//! (KAFKA-20734). There the transaction stays open until the same producer's next marker, which
//! then decides it too: a commit publishes aborted records, and an abort hides committed ones.
//!
//! So after a start or an abort, a writer looks for partitions with open transactions before it
//! writes again. It gives each a marker of the kind that its own last transaction should have had,
//! in a transaction of one record. If the open transaction is another's, that changes nothing.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Service;
use super::cluster::{Cluster, Offsets};
use super::native::{Isolation, Item};
use super::range::RangeReader;
use super::receipt::{Evidence, OutputOffsets, Receipt};
use super::service::Broker;
use super::transaction::{Outgoing, Transaction, Transactions};
use crate::engine::TopicPartition;
use crate::engine::state::{Entry, LOG_PARTITION, StateIndex, StateKey};
use crate::failure::Failure;

/// The key of the record that carries a marker. Only in the state topic is one ever committed.
const MARKER_KEY: &[u8] = b"chh.marker";

/// Opens `transactions`, and makes it safe to write to the state topic and to `outputs`.
pub fn open(
    transactions: &mut Transactions,
    service: &Service,
    outputs: &[&String],
) -> Result<(), Failure> {
    transactions.open()?;
    if transactions.may_have_lost_markers && service.broker == Broker::Real {
        let recovery = Recovery {
            service,
            stable: Cluster::open(&service.settings.kafka, Offsets::Stable)?,
            log: TopicPartition::new(&service.settings.state.topic, LOG_PARTITION),
        };
        recovery.end_state_transaction(transactions)?;
        recovery.end_output_transactions(transactions, outputs)?;
    }
    transactions.may_have_lost_markers = false;
    Ok(())
}

struct Recovery<'a> {
    service: &'a Service,
    /// Its end offsets are the last stable ones.
    stable: Cluster,
    log: TopicPartition,
}

/// The records of a partition from its oldest open transaction on.
struct Unstable {
    partition: TopicPartition,
    from: i64,
    end: i64,
}

impl Recovery<'_> {
    fn unstable(&self, partitions: &[TopicPartition]) -> Result<Vec<Unstable>, Failure> {
        let ends = self.service.cluster.ends(partitions)?;
        let bounds = self.stable.ends(partitions)?.into_iter().zip(ends);
        let unstable = (partitions.iter().zip(bounds)).filter(|(_, (from, end))| from < end);
        let unstable = unstable.map(|(partition, (from, end))| Unstable {
            partition: partition.clone(),
            from,
            end,
        });
        Ok(unstable.collect())
    }

    fn end_state_transaction(&self, transactions: &mut Transactions) -> Result<(), Failure> {
        let Some(unstable) = self.unstable(std::slice::from_ref(&self.log))?.pop() else {
            return Ok(());
        };
        let (mut index, mut last) = (StateIndex::default(), None);
        self.read(
            &self.log,
            unstable.from..unstable.end,
            Isolation::Uncommitted,
            |item| {
                let (key, value, offset) =
                    (item.key().unwrap_or_default(), item.value(), item.offset());
                let entry = Entry {
                    partition: LOG_PARTITION,
                    offset,
                    key,
                    value,
                };
                index.push(entry, |key| matches!(key, StateKey::Delta(_)));
                last = (Receipt::decode(key, value)
                    .filter(|found| found.writer == transactions.id()))
                .or(last.take());
            },
        )?;
        // A transaction without a receipt never came as far as its commit.
        let committed = match last {
            Some(receipt) if self.has_committed(&receipt.evidence, &index)? => Some(receipt),
            _ => None,
        };
        let write = |transaction: &mut Transaction<'_>| {
            transaction
                .send(&self.log.topic, [marker_record(&self.log)])
                .map(drop)
        };
        match committed {
            Some(receipt) => {
                transactions.note_committed(receipt.outputs);
                transactions.run(write).map_err(|failure| failure.error)
            }
            None => transactions.run_and_abort(write),
        }
    }

    fn has_committed(&self, evidence: &Evidence, index: &StateIndex) -> Result<bool, Failure> {
        match evidence {
            Evidence::Delta(id) => {
                self.has_delta_committed(&StateKey::Delta(id.as_str().into()), index)
            }
            Evidence::Report(partition, offset) => {
                // If that marker is lost too, nobody has seen the report, and both are aborted.
                let stable_end = self.stable.ends(std::slice::from_ref(partition))?[0];
                let (offsets, mut is_visible) = (*offset..stable_end.min(offset + 1), false);
                self.read(partition, offsets, Isolation::Committed, |_| {
                    is_visible = true
                })?;
                Ok(is_visible)
            }
            Evidence::None => Ok(false),
        }
    }

    /// The offsets may since have been moved on by the partitions' next owner. If the delta was
    /// aborted, that owner's delta begins where this one does.
    fn has_delta_committed(&self, key: &StateKey, index: &StateIndex) -> Result<bool, Failure> {
        let mut deltas = index
            .deltas()
            .into_iter()
            .skip_while(|(other, _)| other != key);
        if deltas.next().is_none() {
            return Ok(false);
        }
        let ranges = index.manifest(key)?.ranges;
        for (later, _) in deltas {
            let is_read_again = index.manifest(&later)?.ranges.iter().any(|again| {
                (ranges.iter()).any(|own| {
                    (&own.partition, own.from) == (&again.partition, again.from)
                        && own.from != own.to
                })
            });
            if is_read_again {
                return Ok(false);
            }
        }
        // Of a partition's ranges, the last one decides its offset.
        let ends: BTreeMap<_, _> = ranges.iter().map(|r| (r.partition.clone(), r.to)).collect();
        let committed = self
            .stable
            .committed(&Vec::from_iter(ends.keys().cloned()))?;
        Ok((ends.iter()).all(|(partition, to)| {
            committed
                .get(partition)
                .is_some_and(|(offset, _)| offset >= to)
        }))
    }

    /// An output whose commit marker is lost is left to the next commit, because its readers must
    /// not get a record that only carries a marker.
    fn end_output_transactions(
        &self,
        transactions: &mut Transactions,
        outputs: &[&String],
    ) -> Result<(), Failure> {
        let mut unstable = Vec::new();
        for topic in outputs {
            unstable.extend(self.unstable(&self.service.cluster.partitions(topic)?)?);
        }
        if unstable.is_empty() {
            return Ok(());
        }
        if transactions.committed_outputs().is_empty() {
            let outputs = self.stored_outputs(transactions.id())?;
            transactions.note_committed(outputs);
        }
        unstable.retain(
            |Unstable {
                 partition,
                 from,
                 end,
             }| {
                let of_topic = transactions.committed_outputs().get(&*partition.topic);
                let last = of_topic.and_then(|offsets| offsets.get(&partition.partition));
                !last.is_some_and(|last| (from..end).contains(&last))
            },
        );
        if unstable.is_empty() {
            return Ok(());
        }
        transactions.run_and_abort(|transaction| {
            for Unstable { partition, .. } in &unstable {
                transaction.send(&partition.topic, [marker_record(partition)])?;
            }
            Ok(())
        })
    }

    fn stored_outputs(&self, writer: &str) -> Result<OutputOffsets, Failure> {
        let log = std::slice::from_ref(&self.log);
        let offsets = self.stable.beginnings(log)?[0]..self.stable.ends(log)?[0];
        let mut outputs = OutputOffsets::new();
        self.read(&self.log, offsets, Isolation::Committed, |item| {
            let receipt = Receipt::decode(item.key().unwrap_or_default(), item.value());
            if let Some(receipt) = receipt.filter(|receipt| receipt.writer == writer) {
                outputs = receipt.outputs;
            }
        })?;
        Ok(outputs)
    }

    fn read(
        &self,
        partition: &TopicPartition,
        offsets: Range<i64>,
        isolation: Isolation,
        each: impl FnMut(&Item),
    ) -> Result<(), Failure> {
        let Service { settings, stop, .. } = self.service;
        RangeReader::open(&settings.kafka, isolation, stop)?.read(partition, offsets, each)
    }
}

fn marker_record(partition: &TopicPartition) -> Outgoing<'static> {
    Outgoing {
        partition: Some(partition.partition),
        key: Some(MARKER_KEY.into()),
        ..Outgoing::default()
    }
}
