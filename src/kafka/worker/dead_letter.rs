//! A copy of a message that held an invalid record.

use rdkafka::message::{Header, OwnedHeaders};

use crate::decode::Reason;
use crate::engine::TopicPartition;
use crate::kafka::native::Item;
use crate::kafka::transaction::Outgoing;

pub struct DeadLetter {
    partition: TopicPartition,
    offset: i64,
    reason: Reason,
    key: Option<Vec<u8>>,
    value: Option<Vec<u8>>,
    /// The size of the key and the value, if they had to be cut.
    truncated_from: Option<usize>,
}

impl DeadLetter {
    /// Cut to `room`, since a letter that Kafka refuses would block every checkpoint.
    pub fn new(partition: &TopicPartition, item: &Item, reason: Reason, room: usize) -> Self {
        let size = |bytes: Option<&[u8]>| bytes.map_or(0, <[u8]>::len);
        let cut =
            |bytes: Option<&[u8]>, room: usize| bytes.map(|b| b[..b.len().min(room)].to_vec());
        let whole = size(item.key()) + size(item.value());
        let key = cut(item.key(), if whole > room { room / 2 } else { room });
        Self {
            partition: partition.clone(),
            offset: item.offset(),
            reason,
            value: cut(item.value(), room - size(key.as_deref())),
            key,
            truncated_from: (whole > room).then_some(whole),
        }
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + [&self.key, &self.value]
                .into_iter()
                .flatten()
                .map(Vec::len)
                .sum::<usize>()
    }

    pub fn message(&self) -> Outgoing<'_> {
        let mut headers = OwnedHeaders::new();
        for (key, value) in [
            ("chh.reason", Some(self.reason.label().to_owned())),
            ("chh.topic", Some(self.partition.topic.to_string())),
            ("chh.partition", Some(self.partition.partition.to_string())),
            ("chh.offset", Some(self.offset.to_string())),
            (
                "chh.truncated_from",
                self.truncated_from.map(|size| size.to_string()),
            ),
        ] {
            if value.is_some() {
                let value = value.as_ref();
                headers = headers.insert(Header { key, value });
            }
        }
        Outgoing {
            partition: None,
            key: self.key.as_deref().map(Into::into),
            value: self.value.as_deref().map(Into::into),
            headers: Some(headers),
        }
    }
}
