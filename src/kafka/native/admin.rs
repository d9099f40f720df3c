//! Requests of the admin API. The crate lacks some, and drops the broker's reasons from the rest.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_char};
use std::slice;
use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::bindings as sys;
use rdkafka::client::Client;
use rdkafka::error::RDKafkaErrorCode as Code;

use crate::engine::TopicPartition;

/// Why a request failed, in the broker's own words where it gave any.
pub struct Refusal {
    pub code: Code,
    pub reason: String,
}

pub struct Member {
    pub instance_id: Option<String>,
    pub partitions: Vec<TopicPartition>,
}

/// librdkafka aborts the process if a request about a group times out and its coordinator is found
/// afterwards. So requests get the longest life that it allows, and only the wait for them ends.
const LONGEST_REQUEST_MS: i32 = 3_600_000;

/// Makes requests through one client. Each waits for `timeout` at most.
pub struct AdminRequests<'a, C: ClientContext> {
    pub client: &'a Client<C>,
    pub timeout: Duration,
}

/// The result of a request. All that is read from it lives as long as it does.
struct Event(*mut sys::rd_kafka_event_t);

impl<C: ClientContext> AdminRequests<'_, C> {
    /// The only sure sign that a topic was deleted and recreated; `None` if topics have no ids.
    pub fn topic_id(&self, topic: &str) -> Result<Option<String>, Refusal> {
        let name = c_name(topic)?;
        // SAFETY: the request copies the collection, which is then destroyed. The pointers in the
        // result belong to the event, and those that may be null are checked.
        unsafe {
            let event = self.send(|kafka, options, queue| {
                let topics =
                    sys::rd_kafka_TopicCollection_of_topic_names([name.as_ptr()].as_mut_ptr(), 1);
                sys::rd_kafka_DescribeTopics(kafka, topics, options, queue);
                sys::rd_kafka_TopicCollection_destroy(topics);
            })?;
            let result = sys::rd_kafka_event_DescribeTopics_result(event.0);
            let topic = only(|count| sys::rd_kafka_DescribeTopics_result_topics(result, count))?;
            check_error(sys::rd_kafka_TopicDescription_error(topic))?;
            let id = sys::rd_kafka_TopicDescription_topic_id(topic);
            if id.is_null() {
                return Ok(None);
            }
            let high = sys::rd_kafka_Uuid_most_significant_bits(id);
            let low = sys::rd_kafka_Uuid_least_significant_bits(id);
            Ok(((high, low) != (0, 0)).then(|| format!("{high:016x}{low:016x}")))
        }
    }

    /// Without `replicas`, the broker's default holds.
    pub fn create_topic(
        &self,
        topic: &str,
        partitions: i32,
        replicas: Option<i32>,
        settings: &[(&CStr, &CStr)],
    ) -> Result<(), Refusal> {
        let (name, mut problem) = (c_name(topic)?, [0; 256]);
        // SAFETY: the request copies the new topic, which is then destroyed. The pointers in the
        // result belong to the event.
        unsafe {
            let replicas = replicas.unwrap_or(-1);
            let new = sys::rd_kafka_NewTopic_new(
                name.as_ptr(),
                partitions,
                replicas,
                problem.as_mut_ptr(),
                256,
            );
            if new.is_null() {
                return check(Code::InvalidReplicationFactor, problem.as_ptr());
            }
            for (key, value) in settings {
                sys::rd_kafka_NewTopic_set_config(new, key.as_ptr(), value.as_ptr());
            }
            let event = self.send(|kafka, options, queue| {
                sys::rd_kafka_CreateTopics(kafka, [new].as_mut_ptr(), 1, options, queue);
                sys::rd_kafka_NewTopic_destroy(new);
            })?;
            let result = sys::rd_kafka_event_CreateTopics_result(event.0);
            let topic = only(|count| sys::rd_kafka_CreateTopics_result_topics(result, count))?;
            let code = sys::rd_kafka_topic_result_error(topic).into();
            check(code, sys::rd_kafka_topic_result_error_string(topic))
        }
    }

    pub fn topic_settings(&self, topic: &str) -> Result<BTreeMap<String, String>, Refusal> {
        let name = c_name(topic)?;
        // SAFETY: the name is not empty, so the resource is made. The request copies it, and it is
        // then destroyed. The pointers in the result belong to the event.
        unsafe {
            let event = self.send(|kafka, options, queue| {
                let kind = sys::rd_kafka_ResourceType_t::RD_KAFKA_RESOURCE_TOPIC;
                let resource = sys::rd_kafka_ConfigResource_new(kind, name.as_ptr());
                sys::rd_kafka_DescribeConfigs(kafka, [resource].as_mut_ptr(), 1, options, queue);
                sys::rd_kafka_ConfigResource_destroy(resource);
            })?;
            let result = sys::rd_kafka_event_DescribeConfigs_result(event.0);
            let topic =
                only(|count| sys::rd_kafka_DescribeConfigs_result_resources(result, count))?;
            let code = sys::rd_kafka_ConfigResource_error(topic).into();
            check(code, sys::rd_kafka_ConfigResource_error_string(topic))?;
            let entries = list(|count| sys::rd_kafka_ConfigResource_configs(topic, count));
            let pair = |entry| {
                text(sys::rd_kafka_ConfigEntry_name(entry))
                    .zip(text(sys::rd_kafka_ConfigEntry_value(entry)))
            };
            Ok(entries.into_iter().filter_map(pair).collect())
        }
    }

    /// `None` unless the group is stable, because assignments mean nothing during a rebalance.
    pub fn members(&self, group: &str) -> Result<Option<Vec<Member>>, Refusal> {
        let name = c_name(group)?;
        // SAFETY: the request copies the name. The pointers in the result belong to the event.
        unsafe {
            let event = self.send(|kafka, options, queue| {
                sys::rd_kafka_DescribeConsumerGroups(
                    kafka,
                    [name.as_ptr()].as_mut_ptr(),
                    1,
                    options,
                    queue,
                );
            })?;
            let result = sys::rd_kafka_event_DescribeConsumerGroups_result(event.0);
            let group =
                only(|count| sys::rd_kafka_DescribeConsumerGroups_result_groups(result, count))?;
            check_error(sys::rd_kafka_ConsumerGroupDescription_error(group))?;
            let stable = sys::rd_kafka_consumer_group_state_t::RD_KAFKA_CONSUMER_GROUP_STATE_STABLE;
            let members = (0..sys::rd_kafka_ConsumerGroupDescription_member_count(group))
                .map(|index| member(sys::rd_kafka_ConsumerGroupDescription_member(group, index)));
            Ok(
                (sys::rd_kafka_ConsumerGroupDescription_state(group) == stable)
                    .then(|| members.collect()),
            )
        }
    }

    /// `request` gets the client, the options and the queue for the result.
    fn send(
        &self,
        request: impl FnOnce(
            *mut sys::rd_kafka_t,
            *const sys::rd_kafka_AdminOptions_t,
            *mut sys::rd_kafka_queue_t,
        ),
    ) -> Result<Event, Refusal> {
        let (kafka, millis) = (self.client.native_ptr(), self.timeout.as_millis() as i32);
        // SAFETY: the client outlives the calls. A request copies the options, and holds its own
        // reference to the queue. Each object is destroyed once.
        unsafe {
            let options = sys::rd_kafka_AdminOptions_new(
                kafka,
                sys::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_ANY,
            );
            sys::rd_kafka_AdminOptions_set_request_timeout(
                options,
                LONGEST_REQUEST_MS,
                [0; 128].as_mut_ptr(),
                128,
            );
            let queue = sys::rd_kafka_queue_new(kafka);
            request(kafka, options, queue);
            sys::rd_kafka_AdminOptions_destroy(options);
            let event = sys::rd_kafka_queue_poll(queue, millis);
            sys::rd_kafka_queue_destroy(queue);
            if event.is_null() {
                return Err(Code::OperationTimedOut.into());
            }
            let event = Event(event);
            check(
                sys::rd_kafka_event_error(event.0).into(),
                sys::rd_kafka_event_error_string(event.0),
            )?;
            Ok(event)
        }
    }
}

impl Drop for Event {
    fn drop(&mut self) {
        // SAFETY: the event is ours, and is not used again.
        unsafe { sys::rd_kafka_event_destroy(self.0) }
    }
}

impl From<Code> for Refusal {
    fn from(code: Code) -> Self {
        let reason = code.to_string();
        Self { code, reason }
    }
}

fn c_name(name: &str) -> Result<CString, Refusal> {
    let name = CString::new(name).ok().filter(|name| !name.is_empty());
    name.ok_or_else(|| Code::InvalidTopic.into())
}

/// # Safety
///
/// `pointer` must be null or point to a C string.
unsafe fn text(pointer: *const c_char) -> Option<String> {
    (!pointer.is_null()).then(|| {
        // SAFETY: as the caller promises.
        unsafe { CStr::from_ptr(pointer) }
            .to_string_lossy()
            .into_owned()
    })
}

/// # Safety
///
/// `reason` must be null or point to a C string.
unsafe fn check(code: Code, reason: *const c_char) -> Result<(), Refusal> {
    // SAFETY: as the caller promises.
    match (code, unsafe { text(reason) }) {
        (Code::NoError, _) => Ok(()),
        (code, Some(reason)) if !reason.is_empty() => Err(Refusal { code, reason }),
        (code, _) => Err(code.into()),
    }
}

/// # Safety
///
/// `error` must be null or alive.
unsafe fn check_error(error: *const sys::rd_kafka_error_t) -> Result<(), Refusal> {
    if error.is_null() {
        return Ok(());
    }
    // SAFETY: as the caller promises.
    unsafe {
        check(
            sys::rd_kafka_error_code(error).into(),
            sys::rd_kafka_error_string(error),
        )
    }
}

/// # Safety
///
/// `get` must return an array of as many pointers as it sets its argument to.
unsafe fn list<T>(get: impl FnOnce(&mut usize) -> *mut *const T) -> Vec<*const T> {
    let mut count = 0;
    let array = get(&mut count);
    // SAFETY: as the caller promises; an empty array may be null, and is not read.
    (0..count)
        .map(|index| unsafe { *array.add(index) })
        .collect()
}

/// The result for the one resource of a request.
///
/// # Safety
///
/// As for [`list`].
unsafe fn only<T>(get: impl FnOnce(&mut usize) -> *mut *const T) -> Result<*const T, Refusal> {
    // SAFETY: as the caller promises.
    unsafe { list(get) }
        .pop()
        .ok_or_else(|| Code::BadMessage.into())
}

/// # Safety
///
/// `description` must be alive.
unsafe fn member(description: *const sys::rd_kafka_MemberDescription_t) -> Member {
    // SAFETY: these pointers belong to the description, and the list has `cnt` elements.
    unsafe {
        let assignment = sys::rd_kafka_MemberDescription_assignment(description);
        let elements = match sys::rd_kafka_MemberAssignment_partitions(assignment).as_ref() {
            Some(list) if list.cnt > 0 => slice::from_raw_parts(list.elems, list.cnt as usize),
            _ => &[],
        };
        let partitions = (elements.iter()).filter_map(|element| {
            Some(TopicPartition::new(
                &text(element.topic)?,
                element.partition,
            ))
        });
        Member {
            instance_id: text(sys::rd_kafka_MemberDescription_group_instance_id(
                description,
            )),
            partitions: partitions.collect(),
        }
    }
}
