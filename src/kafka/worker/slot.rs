//! One partition in a lane: from Kafka's messages to the engine's records.

use std::mem;
use std::time::{Duration, Instant};

use anyhow::Result;
use rdkafka::error::RDKafkaErrorCode as Code;

use super::dead_letter::DeadLetter;
use super::turns::Player;
use crate::decode::{Decoder, Message, Reason};
use crate::engine::checkpoint::{Draft, Source};
use crate::engine::{Cause, Partition, Usage};
use crate::kafka::Service;
use crate::kafka::error::{explain_code, tolerate};
use crate::kafka::native::{Fetched, Item};
use crate::kafka::throttle::Throttle;
use crate::registry::Registry;

const REGISTRY_RETRY: Duration = Duration::from_secs(1);

pub struct Slot {
    pub partition: Partition,
    pub flow: Flow,
    /// The partition's end offset, as last heard.
    pub end: i64,
    was_served: bool,
    letters: Vec<DeadLetter>,
    letter_bytes: usize,
    /// How many more messages to try for a sample of the records' fields.
    samples_left: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Flow {
    Running,
    /// To be fetched again from the next offset, but not before this.
    Paused(Instant),
    /// It has had its turn, and waits for the next round.
    Resting,
    /// Kafka doesn't have the next offset.
    OutOfRange,
}

/// What a lane lends to each of its slots in turn.
pub struct Tools<'a> {
    pub service: &'a Service,
    pub decoder: &'a mut Decoder,
    pub registry: Option<&'a Registry>,
    pub now: i64,
}

pub struct Status {
    pub source: Source,
    pub lag: i64,
    pub clock: Option<i64>,
    pub changed_at: Option<i64>,
    pub usage: Vec<Usage>,
    pub is_out_of_range: bool,
    pub needs_checkpoint: bool,
}

pub struct Taken {
    pub draft: Draft,
    pub letters: Vec<DeadLetter>,
    pub changed_at: i64,
}

impl Slot {
    pub fn new(partition: Partition, end: i64) -> Self {
        Self {
            partition,
            flow: Flow::Paused(Instant::now()),
            end,
            was_served: false,
            letters: Vec::new(),
            letter_bytes: 0,
            samples_left: 100,
        }
    }

    pub fn take_in(&mut self, items: &[Item], tools: &mut Tools<'_>) -> Result<()> {
        self.was_served = true;
        for item in items {
            if self.flow != Flow::Running {
                break;
            }
            match item.kind() {
                Fetched::Record if item.offset() < self.partition.next_offset() => {}
                Fetched::Record => self.count(item, tools),
                Fetched::End => self.partition.reach_end(item.offset(), tools.now),
                Fetched::OutOfRange => self.halt(Flow::OutOfRange),
                Fetched::Error(code) => {
                    // The client skips such a batch.
                    if matches!(
                        code,
                        Code::BadMessage | Code::BadCompression | Code::NotImplemented
                    ) {
                        self.partition.note_gap(Cause::Unreadable, tools.now);
                    }
                    let action = format!("read the topic {}", self.partition.source().topic);
                    tolerate::<()>(Err(explain_code(code, code, action)))?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn count(&mut self, item: &Item, tools: &mut Tools<'_>) {
        let message = Message {
            value: item.value(),
            key: item.key(),
            headers: item,
        };
        let (stamp, now) = (item.timestamp(), tools.now);
        let mut invalid = None;
        while let Err(need) = tools.decoder.decode(&message, |record| {
            let reason = self.partition.record(record, stamp, now);
            invalid = invalid.or(reason);
        }) {
            let Some(registry) = tools.registry else {
                invalid = self.partition.record(Err(Reason::Schema), stamp, now);
                break;
            };
            if let Err(error) = registry.supply(tools.decoder, &need) {
                static THROTTLE: Throttle = Throttle::every(10);
                tools.service.metrics.registry_errors.inc();
                if THROTTLE.allows() {
                    tracing::warn!("{error}; reading pauses until the registry answers");
                }
                return self.halt(Flow::Paused(Instant::now() + REGISTRY_RETRY));
            }
        }
        self.partition.finish_message(item.offset(), now);
        if self.samples_left > 0 {
            self.sample_fields(&message, tools.decoder);
        }
        if let Some(reason) = invalid {
            self.reject(item, reason, tools.service);
        }
    }

    #[cold]
    fn sample_fields(&mut self, message: &Message<'_>, decoder: &mut Decoder) {
        self.samples_left -= 1;
        let fields = decoder.field_names(message);
        if !fields.is_empty() {
            let shorten = |name: String| name.chars().take(80).collect();
            self.partition
                .note_fields(fields.into_iter().map(shorten).collect());
            self.samples_left = 0;
        }
    }

    #[cold]
    fn reject(&mut self, item: &Item, reason: Reason, service: &Service) {
        static THROTTLE: Throttle = Throttle::every(5);
        if THROTTLE.allows() {
            let Source { topic, partition } = self.partition.source();
            let (topic, offset, reason) = (&**topic, item.offset(), reason.label());
            tracing::warn!(
                topic,
                partition,
                offset,
                reason,
                "invalid record; not each is logged"
            );
        }
        if service.settings.output.dead_letter_topic.is_some() {
            let letter = DeadLetter::new(item, reason, service.limits.output_bytes);
            self.letter_bytes += letter.bytes();
            self.letters.push(letter);
        }
    }

    pub fn player(&self) -> Option<Player> {
        (self.flow == Flow::Running).then(|| Player {
            lag: self.end - self.partition.next_offset(),
            was_served: self.was_served,
        })
    }

    pub fn begin_round(&mut self) {
        self.was_served = false;
        if self.flow == Flow::Resting {
            self.flow = Flow::Paused(Instant::now());
        }
    }

    pub fn halt(&mut self, flow: Flow) {
        self.flow = flow;
        self.partition.fall_behind();
    }

    /// What waits in memory for the next checkpoint.
    pub fn unsent_bytes(&self) -> usize {
        self.letter_bytes + self.partition.sealed_bytes()
    }

    pub fn take_draft(&mut self) -> Option<Taken> {
        let changed_at = self.partition.changed_at()?;
        self.letter_bytes = 0;
        Some(Taken {
            draft: self.partition.draft()?,
            letters: mem::take(&mut self.letters),
            changed_at,
        })
    }

    pub fn status(&self, needs_checkpoint: bool) -> Status {
        Status {
            source: self.partition.source().clone(),
            lag: (self.end - self.partition.next_offset()).max(0),
            clock: self.partition.busy_clock(),
            changed_at: self.partition.changed_at(),
            usage: self.partition.usage(),
            is_out_of_range: self.flow == Flow::OutOfRange,
            needs_checkpoint,
        }
    }
}
