//! A topic's id, which is the only sure sign that it was deleted and recreated.

use std::ffi::CString;
use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::bindings as sys;
use rdkafka::client::Client;
use rdkafka::error::RDKafkaErrorCode as Code;

/// `None` if the broker gives topics no ids.
pub fn topic_id<C: ClientContext>(
    client: &Client<C>,
    topic: &str,
    timeout: Duration,
) -> Result<Option<String>, Code> {
    let name = CString::new(topic).map_err(|_| Code::InvalidTopic)?;
    let millis = timeout.as_millis() as i32;
    // SAFETY: the client and `name` outlive the calls. The request copies the collection and the
    // options, and holds its own reference to the queue. Each object is destroyed once.
    unsafe {
        let kafka = client.native_ptr();
        let topics = sys::rd_kafka_TopicCollection_of_topic_names([name.as_ptr()].as_mut_ptr(), 1);
        let operation = sys::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS;
        let options = sys::rd_kafka_AdminOptions_new(kafka, operation);
        let mut unused = [0; 128];
        sys::rd_kafka_AdminOptions_set_request_timeout(options, millis, unused.as_mut_ptr(), 128);
        let queue = sys::rd_kafka_queue_new(kafka);
        sys::rd_kafka_DescribeTopics(kafka, topics, options, queue);
        sys::rd_kafka_AdminOptions_destroy(options);
        sys::rd_kafka_TopicCollection_destroy(topics);

        let event = sys::rd_kafka_queue_poll(queue, millis + 1000);
        let mut id = Err(Code::OperationTimedOut);
        if !event.is_null() {
            id = read(event);
            sys::rd_kafka_event_destroy(event);
        }
        sys::rd_kafka_queue_destroy(queue);
        id
    }
}

/// # Safety
///
/// `event` must be alive.
unsafe fn read(event: *mut sys::rd_kafka_event_t) -> Result<Option<String>, Code> {
    // SAFETY: all these pointers belong to the event, and each is checked before it is used.
    unsafe {
        let (code, result) = (
            sys::rd_kafka_event_error(event).into(),
            sys::rd_kafka_event_DescribeTopics_result(event),
        );
        if code != Code::NoError || result.is_null() {
            return Err(code);
        }
        let mut count = 0;
        let topics = sys::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        if count == 0 {
            return Err(Code::UnknownTopicOrPartition);
        }
        let error = sys::rd_kafka_TopicDescription_error(*topics);
        if !error.is_null() {
            return Err(sys::rd_kafka_error_code(error).into());
        }
        let id = sys::rd_kafka_TopicDescription_topic_id(*topics);
        if id.is_null() {
            return Ok(None);
        }
        let high = sys::rd_kafka_Uuid_most_significant_bits(id);
        let low = sys::rd_kafka_Uuid_least_significant_bits(id);
        Ok(((high, low) != (0, 0)).then(|| format!("{high:016x}{low:016x}")))
    }
}
