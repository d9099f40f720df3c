//! A transactional producer that is replaced whenever it breaks.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::OwnedHeaders;
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, Message, Offset, TopicPartitionList};

use super::client::{self, LogContext};
use super::error::{explain, no_thread};
use super::native::LoggedIn;
use super::offset_metadata::OffsetMetadata;
use super::receipt::{Evidence, OutputOffsets, Receipt};
use super::topics::Limits;
use crate::config::KafkaSettings;
use crate::engine::TopicPartition;
use crate::engine::state::{LOG_PARTITION, Location, StateWrite};
use crate::failure::Failure;
use crate::sync::lock;

/// No call blocks for longer, so that the loop around it keeps turning.
const LONGEST_CALL: Duration = Duration::from_secs(20);
const LONGEST_OFFSET_COMMIT: Duration = Duration::from_secs(5);

type Client = LoggedIn<BaseProducer<Deliveries>>;

/// The holder of one transactional id. Call [`Transactions::open`] until it succeeds, then
/// [`Transactions::run`] for each transaction. A failure that breaks the producer closes it again.
pub struct Transactions {
    chunk_bytes: usize,
    kafka: KafkaSettings,
    config: ClientConfig,
    id: String,
    timeout: Duration,
    producer: Option<Arc<Client>>,
    is_open: bool,
    /// Set at the start and by each failure, for the `markers` module to act on.
    pub may_have_lost_markers: bool,
    committed_outputs: OutputOffsets,
}

/// An open transaction. Each method returns only when the brokers have answered.
pub struct Transaction<'a> {
    chunk_bytes: usize,
    producer: &'a Arc<Client>,
    writer: &'a str,
    /// The committed outputs, and those of this transaction.
    outputs: OutputOffsets,
    patience: Duration,
    group: &'a str,
    topics: BTreeSet<String>,
}

pub struct FailedTransaction {
    pub error: Failure,
    /// The commit was sent, and nothing proves that it failed.
    pub may_have_committed: bool,
}

/// A message for any topic. Without a partition, its key picks one.
#[derive(Default)]
pub struct Outgoing<'a> {
    pub partition: Option<i32>,
    pub key: Option<Cow<'a, [u8]>>,
    pub value: Option<Cow<'a, [u8]>>,
    pub headers: Option<OwnedHeaders>,
}

#[derive(Default)]
struct Deliveries {
    log: LogContext,
    reports: Mutex<DeliveryReports>,
}

#[derive(Default)]
struct DeliveryReports {
    places: Vec<(i32, i64)>,
    delivered: usize,
    error: Option<KafkaError>,
}

impl Transactions {
    pub fn new(kafka: &KafkaSettings, id: String, limits: Limits) -> Self {
        let timeout = client::transaction_timeout_ms(kafka);
        let defaults = [
            ("compression.type", "zstd"),
            ("compression.level", "1"),
            ("linger.ms", "2"),
            ("partitioner", "murmur2_random"),
            ("queue.buffering.max.kbytes", "8192"),
        ];
        let mut config = client::configure(kafka, &defaults);
        config.set("transactional.id", &id);
        config.set("transaction.timeout.ms", timeout.to_string());
        // The brokers' size limit holds for a whole batch.
        config.set("batch.size", limits.batch_bytes().to_string());
        let largest = (kafka.max_message_bytes + 4096).max(1_000_000);
        config.set("message.max.bytes", largest.to_string());
        Self {
            chunk_bytes: limits.state_bytes,
            config,
            id,
            kafka: kafka.clone(),
            timeout: Duration::from_millis(timeout),
            producer: None,
            is_open: false,
            may_have_lost_markers: true,
            committed_outputs: OutputOffsets::new(),
        }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn committed_outputs(&self) -> &OutputOffsets {
        &self.committed_outputs
    }

    /// Takes over what an earlier producer with this id has committed.
    pub fn note_committed(&mut self, outputs: OutputOffsets) {
        self.committed_outputs = outputs;
    }

    /// Makes a client that is not yet initialised, which fences nobody.
    pub fn create_producer(&mut self) -> Result<(), Failure> {
        if self.producer.is_none() {
            let client = client::create(&self.kafka, &self.config, Deliveries::default())?;
            self.producer = Some(Arc::new(client));
        }
        Ok(())
    }

    /// Fences every earlier producer with this id, and settles its transaction. After a failure
    /// that broke the producer, that includes our own.
    pub fn open(&mut self) -> Result<(), Failure> {
        if self.is_open {
            return Ok(());
        }
        self.create_producer()?;
        let producer = self
            .producer
            .as_ref()
            .ok_or_else(|| Failure::fatal("there is no producer"))?;
        producer.poll(Duration::ZERO);
        match producer.init_transactions(Duration::from_secs(3)) {
            Ok(()) => {
                self.is_open = true;
                Ok(())
            }
            Err(error) => {
                if !matches!(&error, KafkaError::Transaction(cause) if cause.is_retriable()) {
                    self.producer = None;
                }
                Err(explain(
                    &error,
                    format!("use the transactional id {}", self.id),
                ))
            }
        }
    }

    /// Between transactions, errors and log lines would pile up without this.
    pub fn serve_events(&self) {
        if let Some(producer) = &self.producer {
            producer.poll(Duration::ZERO);
        }
    }

    /// Commits all that `body` writes, or nothing.
    pub fn run<T>(
        &mut self,
        body: impl FnOnce(&mut Transaction<'_>) -> Result<T, Failure>,
    ) -> Result<T, FailedTransaction> {
        let undone = |error| FailedTransaction {
            error,
            may_have_committed: false,
        };
        let Some(producer) = self.producer.as_ref().filter(|_| self.is_open) else {
            return Err(undone(Failure::transient("the producer is not ready")));
        };
        let (started, patience) = (Instant::now(), self.timeout.min(LONGEST_CALL));
        let mut transaction = Transaction {
            chunk_bytes: self.chunk_bytes,
            producer,
            patience,
            writer: &self.id,
            outputs: self.committed_outputs.clone(),
            group: &self.kafka.group,
            topics: BTreeSet::new(),
        };
        let written = (producer.begin_transaction())
            .map_err(|error| explain(&error, "begin a transaction"))
            .and_then(|()| body(&mut transaction));
        let (mut failure, is_aborted) = match written {
            Err(error) => (undone(error), abort(producer)),
            Ok(value) => match producer.commit_transaction(patience) {
                Ok(()) => {
                    self.committed_outputs = transaction.outputs;
                    return Ok(value);
                }
                Err(error) => {
                    // The error may answer a repeat of a commit that went through. Only an abort
                    // that the broker accepts rules that out.
                    let is_aborted = is_abortable(&error) && abort(producer);
                    let failure = FailedTransaction {
                        may_have_committed: !is_aborted,
                        error: explain(&error, transaction.writing()),
                    };
                    (failure, is_aborted)
                }
            },
        };
        self.may_have_lost_markers = true;
        if !is_aborted {
            (self.producer, self.is_open) = (None, false);
        }
        // The client reports a timeout as fencing by a rival.
        if started.elapsed() > self.timeout {
            failure.error = failure.error.context(format!(
                "a transaction outlasted transaction.timeout.ms ({})",
                self.timeout.as_millis()
            ));
        }
        Err(failure)
    }

    /// Aborts all that `body` writes.
    pub fn run_and_abort(
        &mut self,
        body: impl FnOnce(&mut Transaction<'_>) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let mut written = Err(Failure::transient("cannot begin a transaction"));
        _ = self.run(|transaction| {
            written = body(transaction);
            Err::<(), _>(Failure::transient("it is to be aborted"))
        });
        // If the abort failed, the next producer's initialisation repeats it.
        written.and_then(|()| self.open())
    }
}

fn is_abortable(error: &KafkaError) -> bool {
    matches!(error, KafkaError::Transaction(cause) if cause.txn_requires_abort())
}

/// Says whether the producer is still of use.
fn abort(producer: &BaseProducer<Deliveries>) -> bool {
    // An abort waits for delivery reports, but doesn't poll for them.
    for _ in 0..30 {
        producer.poll(Duration::from_millis(5));
        match producer.abort_transaction(Duration::from_millis(100)) {
            Ok(()) => {
                *producer.context().reports() = DeliveryReports::default();
                return true;
            }
            Err(KafkaError::Transaction(cause)) if cause.is_retriable() => {}
            Err(_) => break,
        }
    }
    false
}

impl Transaction<'_> {
    /// Returns where each write's document is; `None` for a deletion.
    pub fn write_state(
        &mut self,
        topic: &str,
        writes: &[StateWrite],
    ) -> Result<Vec<Option<Location>>, Failure> {
        let (chunk_bytes, mut counts) = (self.chunk_bytes, vec![0; writes.len()]);
        let records = writes.iter().zip(&mut counts).flat_map(|(write, count)| {
            write.records(chunk_bytes).map(move |(key, value)| {
                *count += 1;
                Outgoing {
                    partition: Some(write.partition()),
                    key: Some(key.into_bytes().into()),
                    value: value.map(Cow::Owned),
                    headers: None,
                }
            })
        });
        let delivered = self.send(topic, records)?;
        let mut offsets = delivered.into_iter().map(|(_, offset)| offset);
        let locate = |(write, count): (&StateWrite, usize)| {
            write.location(&Vec::from_iter(offsets.by_ref().take(count)), chunk_bytes)
        };
        Ok(writes.iter().zip(counts).map(locate).collect())
    }

    /// Sends to a topic that others read. Returns the place of the last message.
    pub fn write_output<'m>(
        &mut self,
        topic: &str,
        messages: impl IntoIterator<Item = Outgoing<'m>>,
    ) -> Result<Option<(i32, i64)>, Failure> {
        let places = self.send(topic, messages)?;
        if !places.is_empty() {
            (self.outputs.entry(topic.to_owned()).or_default()).extend(places.iter().copied());
        }
        Ok(places.last().copied())
    }

    /// Call it after all other writes. `name` is the end of the record's key.
    pub fn write_receipt(
        &mut self,
        state_topic: &str,
        name: &str,
        evidence: Evidence,
    ) -> Result<(), Failure> {
        let receipt = Receipt {
            writer: self.writer.to_owned(),
            evidence,
            outputs: self.outputs.clone(),
        };
        let record = Outgoing {
            partition: Some(LOG_PARTITION),
            key: Some(format!("{}{name}", Receipt::KEY_PREFIX).into_bytes().into()),
            value: Some(receipt.encode().into()),
            headers: None,
        };
        self.send(state_topic, [record]).map(drop)
    }

    /// Waits until the brokers have them all, and gives their partitions and offsets.
    pub fn send<'m>(
        &mut self,
        topic: &str,
        messages: impl IntoIterator<Item = Outgoing<'m>>,
    ) -> Result<Vec<(i32, i64)>, Failure> {
        let deliveries = self.producer.context();
        let mut sent = 0;
        for message in messages {
            if sent == 0 {
                self.topics.insert(topic.to_owned());
            }
            let mut record = BaseRecord {
                topic,
                partition: message.partition,
                payload: message.value.as_deref(),
                key: message.key.as_deref(),
                timestamp: None,
                headers: message.headers,
                delivery_opaque: sent,
            };
            deliveries.reports().places.push((-1, -1));
            while let Err((error, returned)) = self.producer.send(record) {
                if error.rdkafka_error_code() != Some(Code::QueueFull) {
                    return Err(self.cause(&error));
                }
                self.await_deliveries(sent)?;
                record = returned;
            }
            sent += 1;
        }
        self.await_deliveries(sent)?;
        Ok(std::mem::take(&mut *deliveries.reports()).places)
    }

    /// The broker refuses this from a member that the group has left behind.
    pub fn commit_offsets<'s>(
        &mut self,
        offsets: impl IntoIterator<Item = (&'s TopicPartition, i64, Option<OffsetMetadata>)>,
        member: &Arc<ConsumerGroupMetadata>,
    ) -> Result<(), Failure> {
        let action = format!("commit offsets in the group {}", self.group);
        let fail = |error| explain(&error, &action);
        let mut list = TopicPartitionList::new();
        for (partition, offset, metadata) in offsets {
            let mut element = list.add_partition(&partition.topic, partition.partition);
            element.set_offset(Offset::Offset(offset)).map_err(fail)?;
            if let Some(metadata) = metadata {
                element.set_metadata(metadata.to_string());
            }
        }
        // librdkafka 2.16 ignores the timeout while it waits for a group coordinator that it has
        // since dropped, as it does in an outage. The call then ends only when some connection
        // changes, so it is left behind with its producer, which the next one fences.
        let (producer, member) = (self.producer.clone(), member.clone());
        let timeout = self.patience.min(LONGEST_OFFSET_COMMIT);
        let (reply, answer) = mpsc::channel();
        let call =
            move || _ = reply.send(producer.send_offsets_to_transaction(&list, &member, timeout));
        (thread::Builder::new().name("offsets".into()).spawn(call)).map_err(no_thread)?;
        match answer.recv_timeout(timeout + Duration::from_millis(500)) {
            Ok(outcome) => outcome.map_err(fail),
            Err(_) => Err(Failure::transient(format!("cannot {action}: no answer"))),
        }
    }

    /// In short polls, because the crate's own flush takes 100 ms at a time.
    fn await_deliveries(&self, sent: usize) -> Result<(), Failure> {
        let mut progress = (0, Instant::now());
        loop {
            let (delivered, error) = {
                let mut reports = self.producer.context().reports();
                (reports.delivered, reports.error.take())
            };
            if let Some(error) = error {
                return Err(self.cause(&error));
            }
            if delivered >= sent {
                return Ok(());
            }
            if delivered > progress.0 {
                progress = (delivered, Instant::now());
            } else if progress.1.elapsed() > self.patience {
                return Err(Failure::transient(format!(
                    "cannot {}: no answer",
                    self.writing()
                )));
            }
            self.producer.poll(Duration::from_millis(1));
        }
    }

    /// A message is often refused only because its transaction has failed; asking to begin
    /// another one tells why.
    fn cause(&self, error: &KafkaError) -> Failure {
        match self.producer.begin_transaction() {
            Err(cause) if is_abortable(&cause) => explain(&cause, self.writing()),
            _ => explain(error, self.writing()),
        }
    }

    fn writing(&self) -> String {
        let topics: Vec<&str> = self.topics.iter().map(String::as_str).collect();
        format!("write to {}", topics.join(" and "))
    }
}

impl Deliveries {
    fn reports(&self) -> MutexGuard<'_, DeliveryReports> {
        lock(&self.reports)
    }
}

impl ClientContext for Deliveries {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.log.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.log.error(error, reason);
    }
}

impl ProducerContext for Deliveries {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, index: usize) {
        let mut reports = self.reports();
        reports.delivered += 1;
        match (result, reports.places.get_mut(index)) {
            (Ok(message), Some(place)) => *place = (message.partition(), message.offset()),
            (Ok(_), None) => {}
            (Err((error, _)), _) => _ = reports.error.get_or_insert_with(|| error.clone()),
        }
    }
}
