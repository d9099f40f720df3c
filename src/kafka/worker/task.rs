//! One partition in a consumer thread: from Kafka's messages to the engine's records.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::dead_letter::DeadLetter;
use super::scheduler::FetchShare;
use crate::config::Settings;
use crate::decode::{Decoder, Message, Reason};
use crate::engine::delta::PartitionReader;
use crate::engine::state::Cause;
use crate::engine::{DeltaBuilder, TopicPartition};
use crate::failure::Failure;
use crate::kafka::error::{explain_code, tolerate};
use crate::kafka::native::{Fetched, Item};
use crate::kafka::throttle::Throttle;
use crate::kafka::{Service, damaged};
use crate::registry::Registry;

const REGISTRY_RETRY: Duration = Duration::from_secs(1);

/// An assigned partition. Its messages are counted only while it is running, and strictly in order.
pub struct PartitionTask {
    pub reader: PartitionReader,
    pub state: FetchState,
    pub share: FetchShare,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FetchState {
    Running,
    /// It is to be fetched again from its next offset, but not before this.
    Paused(Instant),
    /// It has had its turn, and waits for the other partitions to have theirs.
    Yielded,
    /// Since this moment it waits for the other partitions to reach its pane.
    Ahead(Instant),
    /// Kafka doesn't have its next offset.
    OutOfRange,
}

/// What the tasks of one thread share.
pub struct TaskContext {
    pub service: Arc<Service>,
    /// The decoder of `topic`. With a registry each topic has its own, because topics in different
    /// schema contexts may use one id for different schemas.
    pub decoder: Decoder,
    pub topic: Arc<str>,
    pub other_decoders: BTreeMap<Arc<str>, Decoder>,
    pub builder: DeltaBuilder,
    pub registry: Option<Arc<Registry>>,
    pub letters: Vec<DeadLetter>,
    pub letter_bytes: usize,
    /// How many more messages to try for a sample of the records' field names.
    pub samples_left: u32,
}

pub struct PartitionStatus {
    pub name: TopicPartition,
    pub lag: i64,
    /// The event time of the last few records, and the wall time at which the last was read.
    pub time: Option<(i64, i64)>,
    pub changed_at: Option<i64>,
    pub is_out_of_range: bool,
}

pub fn new_decoder(settings: &Settings) -> Decoder {
    let input = &settings.input;
    Decoder::new(&input.format, input.timestamp.as_ref(), &settings.fields())
}

impl PartitionTask {
    pub fn new(reader: PartitionReader) -> Self {
        Self {
            reader,
            state: FetchState::Paused(Instant::now()),
            share: FetchShare::default(),
        }
    }

    pub fn process(&mut self, items: &[Item], context: &mut TaskContext) -> Result<(), Failure> {
        let now = crate::now_ms();
        let mut is_blocked = false;
        context.select_decoder(&self.reader.partition().topic);
        for item in items {
            if self.state != FetchState::Running {
                break;
            }
            match item.kind() {
                Fetched::Record if item.offset() < self.reader.next_offset() => {}
                Fetched::Record => self.count(item, context, now),
                Fetched::End => {
                    self.reader.reach_end(item.offset(), now);
                    is_blocked = true;
                }
                Fetched::OutOfRange => self.state = FetchState::OutOfRange,
                Fetched::Damaged => self.skip_damaged(item, &context.service, now)?,
                Fetched::Error(code) => {
                    let action = format!("read the topic {}", self.reader.partition().topic);
                    tolerate::<()>(Err(explain_code(code, item.reason(), action)))?;
                }
            }
        }
        let time = self.reader.current_time().map(|(time, _)| time);
        self.share.note_served(items.len(), time, is_blocked);
        Ok(())
    }

    #[cold]
    fn skip_damaged(&mut self, item: &Item, service: &Service, now: i64) -> Result<(), Failure> {
        let (partition, from) = (self.reader.partition(), self.reader.next_offset());
        let next = damaged::offset_after(&service.settings.kafka, partition, from, item.offset());
        if let Some(next) = tolerate(next)?.filter(|next| *next > from) {
            tracing::warn!(
                "{partition} has a damaged batch ({}); skipping the offsets from {from} to {}, with \
                 the reports that this touches marked incomplete",
                item.reason(),
                next - 1
            );
            self.reader.skip_to(next, Cause::Unreadable, now);
        }
        self.state = FetchState::Paused(Instant::now());
        Ok(())
    }

    #[inline]
    fn count(&mut self, item: &Item, context: &mut TaskContext, now: i64) {
        let message = Message {
            value: item.value(),
            key: item.key(),
            headers: item,
        };
        let (stamp, builder, reader) = (item.timestamp(), &mut context.builder, &mut self.reader);
        let mut invalid = None;
        while let Err(need) = context.decoder.decode(&message, |record| {
            let reason = builder.record(reader, record, stamp, now);
            invalid = invalid.or(reason);
        }) {
            let Some(registry) = &context.registry else {
                invalid = builder.record(reader, Err(Reason::Schema), stamp, now);
                break;
            };
            if let Err(error) = registry.supply(&mut context.decoder, &need, &context.topic) {
                static THROTTLE: Throttle = Throttle::every(10);
                context.service.metrics.registry_errors.inc();
                if THROTTLE.allows() {
                    tracing::warn!("{error}; reading pauses until the registry answers");
                }
                self.state = FetchState::Paused(Instant::now() + REGISTRY_RETRY);
                return;
            }
        }
        reader.finish_message(item.offset(), now);
        if context.samples_left > 0 {
            context.sample_fields(&message);
        }
        if let Some(reason) = invalid {
            self.reader.locate_invalid(item.offset());
            context.reject(self.reader.partition(), item, reason);
        }
    }

    pub fn status(&self) -> PartitionStatus {
        PartitionStatus {
            name: self.reader.partition().clone(),
            lag: self.reader.lag(),
            time: self.reader.current_time(),
            changed_at: self.reader.changed_at(),
            is_out_of_range: self.state == FetchState::OutOfRange,
        }
    }
}

impl TaskContext {
    fn select_decoder(&mut self, topic: &Arc<str>) {
        if self.registry.is_some() && self.topic != *topic {
            let selected = self.other_decoders.remove(topic);
            let selected = selected.unwrap_or_else(|| new_decoder(&self.service.settings));
            self.other_decoders.insert(
                std::mem::replace(&mut self.topic, topic.clone()),
                std::mem::replace(&mut self.decoder, selected),
            );
        }
    }

    #[cold]
    fn sample_fields(&mut self, message: &Message<'_>) {
        self.samples_left -= 1;
        let fields = self.decoder.field_names(message);
        if !fields.is_empty() {
            let shorten = |name: String| name.chars().take(200).collect();
            (self.builder).note_fields(fields.into_iter().map(shorten).collect());
            self.samples_left = 0;
        }
    }

    #[cold]
    fn reject(&mut self, from: &TopicPartition, item: &Item, reason: Reason) {
        static THROTTLE: Throttle = Throttle::every(5);
        if THROTTLE.allows() {
            let (topic, partition, offset) = (&*from.topic, from.partition, item.offset());
            let reason = reason.label();
            tracing::warn!(
                topic,
                partition,
                offset,
                reason,
                "invalid record; not each is logged"
            );
        }
        if self.service.settings.output.dead_letter_topic.is_some() {
            let letter = DeadLetter::new(from, item, reason, self.service.limits.output_bytes);
            self.letter_bytes += letter.bytes();
            self.letters.push(letter);
        }
    }
}
