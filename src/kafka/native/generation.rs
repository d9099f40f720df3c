//! Who a consumer is to its group. The crate's `ConsumerGroupMetadata` hides this.

use std::ffi::CStr;

use rdkafka::ClientContext;
use rdkafka::bindings as sys;
use rdkafka::client::Client;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Generation {
    pub member: String,
    number: i32,
}

/// `None` unless the consumer is a member of its group.
pub fn generation<C: ClientContext>(client: &Client<C>) -> Option<Generation> {
    // SAFETY: the client is alive. The metadata is our own copy, and is read before it is freed.
    let generation = unsafe {
        let metadata = sys::rd_kafka_consumer_group_metadata(client.native_ptr());
        if metadata.is_null() {
            return None;
        }
        let member = sys::rd_kafka_consumer_group_metadata_member_id(metadata);
        let generation = (!member.is_null()).then(|| Generation {
            member: CStr::from_ptr(member).to_string_lossy().into_owned(),
            number: sys::rd_kafka_consumer_group_metadata_generation_id(metadata),
        });
        sys::rd_kafka_consumer_group_metadata_destroy(metadata);
        generation
    };
    generation.filter(|generation| generation.number >= 0 && !generation.member.is_empty())
}
