//! The text that is committed with each of the group's offsets.

use std::fmt;

use xxhash_rust::xxh3::xxh3_64;

use crate::engine::Plan;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OffsetMetadata {
    /// A delta ended at `offset`. A worker that computes the same `digest` has the same queries
    /// and topics as the one that wrote it, and so can go on without reading the state topic.
    Delta { offset: i64, digest: u64 },
    /// The state was reset: begin as a new group would.
    Reset,
    /// The state was reset: begin at this offset.
    ResetHere,
}

impl OffsetMetadata {
    /// For a delta that ends at `offset` of the input topic with the id `topic_id`.
    pub fn of_delta(plan: &Plan, state_id: &str, topic_id: Option<&str>, offset: i64) -> Self {
        let queries = plan.identities().map(|query| &*query.id);
        let parts: Vec<&str> = queries.chain([state_id, topic_id.unwrap_or("")]).collect();
        let digest = xxh3_64(parts.join(" ").as_bytes());
        Self::Delta { offset, digest }
    }

    /// `None` for anything else, such as what format 1 or another tool wrote.
    pub fn parse(text: &str) -> Option<Self> {
        match *text.split(':').collect::<Vec<_>>() {
            ["chh1", "reset"] => Some(Self::Reset),
            ["chh1", "reset-here"] => Some(Self::ResetHere),
            ["chh2", offset, digest] => Some(Self::Delta {
                offset: offset.parse().ok()?,
                digest: u64::from_str_radix(digest, 16).ok()?,
            }),
            _ => None,
        }
    }
}

impl fmt::Display for OffsetMetadata {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Delta { offset, digest } => write!(f, "chh2:{offset}:{digest:016x}"),
            Self::Reset => f.write_str("chh1:reset"),
            Self::ResetHere => f.write_str("chh1:reset-here"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::OffsetMetadata;

    #[test]
    fn the_released_spellings_are_read_and_written() {
        let (offset, digest) = (17, 0xab);
        for (text, metadata) in [
            (
                "chh2:17:00000000000000ab",
                OffsetMetadata::Delta { offset, digest },
            ),
            ("chh1:reset", OffsetMetadata::Reset),
            ("chh1:reset-here", OffsetMetadata::ResetHere),
        ] {
            assert_eq!(OffsetMetadata::parse(text), Some(metadata));
            assert_eq!(metadata.to_string(), text);
        }
    }

    #[test]
    fn anything_else_is_foreign() {
        for text in ["", "chh1:3:17:40", "chh2:3", "chh2:3:xyz", "chh3:17:ab"] {
            assert_eq!(OffsetMetadata::parse(text), None, "{text}");
        }
    }
}
