//! Reads committed records of chosen partitions, in batches and without a group.
//!
//! The crate's `poll` costs an event and an allocation for each record, says neither which topic
//! an error or an end belongs to nor at which offset, and panics on a header name that isn't UTF-8.
//! This uses librdkafka's legacy consumer API, the only one that starts partitions on a shared queue
//! without a group.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString, c_void};
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::Arc;
use std::time::Duration;

use rdkafka::bindings as sys;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;

use super::LoggedIn;
use crate::config::KafkaSettings;
use crate::decode::Headers;
use crate::engine::TopicPartition;
use crate::failure::Failure;
use crate::kafka::client::{self, LogContext};
use crate::kafka::error::{explain, explain_code};

/// In place of an offset: the oldest one.
pub const BEGINNING: i64 = sys::RD_KAFKA_OFFSET_BEGINNING as i64;

/// Freeing a record writes to counters that the fetching thread writes too. In smaller batches the
/// two cores contend for them more than the cache gains.
const BATCH: usize = 1024;

pub struct Reader {
    queue: NonNull<sys::rd_kafka_queue_t>,
    topics: Vec<Topic>,
    started: BTreeSet<TopicPartition>,
    /// Empty between calls.
    batch: Vec<Item>,
    client: LoggedIn<BaseConsumer<LogContext>>,
}

// SAFETY: librdkafka's queues and topics may be used from any thread.
unsafe impl Send for Reader {}

struct Topic {
    name: Arc<str>,
    c_name: CString,
    handle: NonNull<sys::rd_kafka_topic_t>,
}

/// A record, the end of a partition, or an error.
#[repr(transparent)]
pub struct Item(NonNull<sys::rd_kafka_message_t>);

pub enum Fetched {
    Record,
    /// There is nothing more to read below the item's offset, for now.
    End,
    /// The partition has no such offset. It gives nothing more until it is started again.
    OutOfRange,
    /// The batch at the item's offset is unreadable. The client gets no further by itself.
    Damaged,
    Error(Code),
}

#[derive(Clone, Copy)]
pub enum Isolation {
    Committed,
    Uncommitted,
}

impl Reader {
    pub fn open(kafka: &KafkaSettings, defaults: &[(&str, &str)]) -> Result<Self, Failure> {
        Self::open_with(kafka, defaults, Isolation::Committed)
    }

    pub fn open_with(
        kafka: &KafkaSettings,
        defaults: &[(&str, &str)],
        isolation: Isolation,
    ) -> Result<Self, Failure> {
        // By default, fetching rests for a second whenever the queue is full.
        let common = [
            ("fetch.queue.backoff.ms", "2"),
            ("fetch.wait.max.ms", "100"),
            ("fetch.error.backoff.ms", "100"),
            ("queued.max.messages.kbytes", "4096"),
        ];
        let mut config = client::configure(kafka, &[&common, defaults].concat());
        // It is meant for producers, and librdkafka refuses fetches that are smaller.
        config.remove("message.max.bytes");
        let level = match isolation {
            Isolation::Committed => "read_committed",
            Isolation::Uncommitted => "read_uncommitted",
        };
        config.set("isolation.level", level);
        config.set("enable.partition.eof", "true");
        config.set("auto.offset.reset", "error");
        config.set("enable.auto.commit", "false");
        config.set("enable.auto.offset.store", "false");
        let client: LoggedIn<BaseConsumer<_>> =
            client::create(kafka, &config, LogContext::default())?;
        // SAFETY: the client is alive, and `drop` destroys the queue before it.
        let queue = unsafe { sys::rd_kafka_queue_new(client.client().native_ptr()) };
        Ok(Self {
            queue: NonNull::new(queue)
                .ok_or_else(|| Failure::fatal("cannot make a Kafka queue"))?,
            topics: Vec::new(),
            started: BTreeSet::new(),
            batch: Vec::with_capacity(BATCH),
            client,
        })
    }

    /// Learns of a topic's new partitions now, not at the next regular refresh.
    pub fn refresh(&self, topic: &str) -> Result<(), Failure> {
        let answer = (self.client).fetch_metadata(Some(topic), Duration::from_secs(2));
        answer.map_err(|error| explain(&error, format!("describe the topic {topic}")))?;
        Ok(())
    }

    /// Nothing that was fetched before, from another offset, is delivered after this.
    pub fn start(&mut self, partition: &TopicPartition, offset: i64) -> Result<(), Failure> {
        self.stop(partition);
        let topic = self.handle(&partition.topic)?.as_ptr();
        // SAFETY: the topic and the queue live as long as `self`.
        let code: Code = unsafe {
            match sys::rd_kafka_consume_start_queue(
                topic,
                partition.partition,
                offset,
                self.queue.as_ptr(),
            ) {
                0 => Code::NoError,
                _ => sys::rd_kafka_last_error().into(),
            }
        };
        if code != Code::NoError {
            return Err(explain_code(code, code, format!("read {partition}")));
        }
        self.started.insert(partition.clone());
        Ok(())
    }

    pub fn stop(&mut self, partition: &TopicPartition) {
        let (true, Some(topic)) = (self.started.remove(partition), self.topic(&partition.topic))
        else {
            return;
        };
        let kafka = self.client.client().native_ptr();
        // Stopping detaches the partition's own queue from ours. The answer to a fetch that is under
        // way would lie there until the next start, at some MB for each partition. So it is attached
        // again, and librdkafka drops those records as outdated when we next read.
        // SAFETY: the client, the topic and the queue live as long as `self`, and this partition
        // was started. `own` is only a reference, and is given back.
        unsafe {
            sys::rd_kafka_consume_stop(topic.handle.as_ptr(), partition.partition);
            let name = topic.c_name.as_ptr();
            let own = sys::rd_kafka_queue_get_partition(kafka, name, partition.partition);
            if !own.is_null() {
                sys::rd_kafka_queue_forward(own, self.queue.as_ptr());
                sys::rd_kafka_queue_destroy(own);
            }
        }
    }

    /// Waits until a batch is full or `timeout` has passed, and passes it on, a run of one
    /// partition at a time.
    pub fn fetch(&mut self, timeout: Duration, mut each: impl FnMut(TopicPartition, &[Item])) {
        // Errors and log lines have a queue of their own.
        let _ = self.client.poll(Duration::ZERO);
        self.batch.clear();
        // SAFETY: the buffer has room for BATCH pointers. The call fills the first `count` with
        // messages, which become ours; `Item` is such a pointer.
        unsafe {
            let (buffer, millis) = (self.batch.as_mut_ptr().cast(), timeout.as_millis() as i32);
            let count =
                sys::rd_kafka_consume_batch_queue(self.queue.as_ptr(), millis, buffer, BATCH);
            self.batch.set_len(count.max(0) as usize);
        }
        let place = |item: &Item| (item.raw().rkt, item.raw().partition);
        for run in self.batch.chunk_by(|a, b| place(a) == place(b)) {
            let (handle, partition) = place(&run[0]);
            if let Some(topic) = self.topics.iter().find(|t| t.handle.as_ptr() == handle) {
                let topic = topic.name.clone();
                each(TopicPartition { topic, partition }, run);
            }
        }
        self.batch.clear();
    }

    /// The partition's end offset as of the last fetch.
    pub fn known_end(&self, partition: &TopicPartition) -> Option<i64> {
        let name = self.topic(&partition.topic)?.c_name.as_ptr();
        let (kafka, mut low, mut high) = (self.client.client().native_ptr(), -1, -1);
        // SAFETY: the client and the name live as long as `self`.
        unsafe {
            sys::rd_kafka_get_watermark_offsets(
                kafka,
                name,
                partition.partition,
                &mut low,
                &mut high,
            )
        };
        (high >= 0).then_some(high)
    }

    fn topic(&self, name: &str) -> Option<&Topic> {
        self.topics.iter().find(|topic| *topic.name == *name)
    }

    fn handle(&mut self, name: &Arc<str>) -> Result<NonNull<sys::rd_kafka_topic_t>, Failure> {
        if let Some(topic) = self.topic(name) {
            return Ok(topic.handle);
        }
        let invalid = || Failure::fatal(format!("{name:?} is not a topic's name"));
        let c_name = CString::new(&**name).map_err(|_| invalid())?;
        let kafka = self.client.client().native_ptr();
        // SAFETY: the client is alive, and `drop` destroys the topic before it.
        let handle = unsafe { sys::rd_kafka_topic_new(kafka, c_name.as_ptr(), ptr::null_mut()) };
        let handle = NonNull::new(handle).ok_or_else(invalid)?;
        self.topics.push(Topic {
            name: name.clone(),
            c_name,
            handle,
        });
        Ok(handle)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.batch.clear();
        while let Some(partition) = self.started.first().cloned() {
            self.stop(&partition);
        }
        // SAFETY: these are ours and not used again; the client is dropped after this.
        unsafe {
            sys::rd_kafka_queue_destroy(self.queue.as_ptr());
            for topic in &self.topics {
                sys::rd_kafka_topic_destroy(topic.handle.as_ptr());
            }
        }
    }
}

impl Item {
    #[inline]
    fn raw(&self) -> &sys::rd_kafka_message_t {
        // SAFETY: the message is ours until `drop`.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub fn kind(&self) -> Fetched {
        use sys::rd_kafka_resp_err_t::*;
        match self.raw().err {
            RD_KAFKA_RESP_ERR_NO_ERROR => Fetched::Record,
            RD_KAFKA_RESP_ERR__PARTITION_EOF => Fetched::End,
            RD_KAFKA_RESP_ERR__AUTO_OFFSET_RESET
            | RD_KAFKA_RESP_ERR__LOG_TRUNCATION
            | RD_KAFKA_RESP_ERR_OFFSET_OUT_OF_RANGE => Fetched::OutOfRange,
            RD_KAFKA_RESP_ERR__BAD_MSG
            | RD_KAFKA_RESP_ERR__BAD_COMPRESSION
            | RD_KAFKA_RESP_ERR__NOT_IMPLEMENTED
                if self.offset() >= 0 =>
            {
                Fetched::Damaged
            }
            other => Fetched::Error(other.into()),
        }
    }

    /// The text of an error, which takes the place of a value.
    pub fn reason(&self) -> String {
        match self.value() {
            Some(text) => String::from_utf8_lossy(text).into_owned(),
            None => Code::from(self.raw().err).to_string(),
        }
    }

    #[inline]
    pub fn offset(&self) -> i64 {
        self.raw().offset
    }

    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        // SAFETY: the key belongs to the message.
        unsafe { bytes(self.raw().key, self.raw().key_len) }
    }

    #[inline]
    pub fn value(&self) -> Option<&[u8]> {
        // SAFETY: the payload belongs to the message.
        unsafe { bytes(self.raw().payload, self.raw().len) }
    }

    #[inline]
    pub fn timestamp(&self) -> Option<i64> {
        // SAFETY: the message is alive, and the timestamp's type may be left unasked.
        let time = unsafe { sys::rd_kafka_message_timestamp(self.0.as_ptr(), ptr::null_mut()) };
        (time >= 0).then_some(time)
    }

    /// Names and values, in order.
    pub fn headers(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let mut headers = ptr::null_mut();
        // SAFETY: the message is alive. Without headers, the pointer stays null.
        unsafe { sys::rd_kafka_message_headers(self.0.as_ptr(), &mut headers) };
        (0..).map_while(move |index| {
            let (mut name, mut value, mut size) = (ptr::null(), ptr::null(), 0);
            // SAFETY: the headers belong to the message. Past the last one, `name` stays null.
            unsafe {
                if !headers.is_null() {
                    sys::rd_kafka_header_get_all(headers, index, &mut name, &mut value, &mut size);
                }
                (!name.is_null()).then(|| (CStr::from_ptr(name).to_bytes(), bytes(value, size)))
            }
        })
    }
}

impl Headers for Item {
    fn get(&self, name: &[u8]) -> Option<&[u8]> {
        self.headers().filter(|(found, _)| *found == name).last()?.1
    }
}

impl Drop for Item {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the message is ours, and nothing borrows from it any more.
        unsafe { sys::rd_kafka_message_destroy(self.0.as_ptr()) }
    }
}

/// # Safety
///
/// Unless `start` is null, `length` bytes there must stay unchanged for `'a`.
#[inline]
unsafe fn bytes<'a>(start: *const c_void, length: usize) -> Option<&'a [u8]> {
    // SAFETY: as the caller promises.
    (!start.is_null()).then(|| unsafe { slice::from_raw_parts(start.cast(), length) })
}
