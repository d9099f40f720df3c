//! The keys of the state topic.

use std::fmt;
use std::sync::Arc;

use crate::engine::TopicPartition;
use crate::engine::time::LARGEST;

/// What a document is. `query` is a query's id, and `pane` the start of a pane.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StateKey {
    /// The manifest of the delta with this id. It is written after the delta's sketches.
    Delta(Arc<str>),
    DeltaSketches(Arc<str>),
    /// Everything that the reporter knows, apart from the sketches.
    Checkpoint,
    /// Part of a pane. The pane is the sum of all its parts.
    Pane {
        query: Arc<str>,
        pane: i64,
        part: PanePart,
    },
    /// Where a partition was when format 2 took it over, or its checkpoint in format 1.
    Head(TopicPartition),
    /// A query's last final report in format 1.
    Progress(Arc<str>),
}

/// Tells the stored parts of one pane apart. All but the first are from format 1.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PanePart {
    Numbered(u64),
    /// A layer that a partition's worker was still adding to.
    Open(Box<TopicPartition>, u64),
    /// A sketch that a partition's worker had handed to the reporter.
    Sealed(Box<TopicPartition>, u64),
    /// A pane of a final window that later hopping windows hold too.
    Frozen,
}

impl StateKey {
    /// The key and the chunk's number, or `None` for a record that isn't ours.
    pub fn parse(key: &[u8]) -> Option<(Self, u32)> {
        let key = std::str::from_utf8(key).ok()?;
        let (name, chunk) = match key.split_once('#') {
            Some((name, chunk)) => (name, chunk.parse().ok()?),
            None => (key, 0),
        };
        let pane = |query: &str, pane: &str, part| {
            let pane = pane
                .parse()
                .ok()
                .filter(|t| (-LARGEST..LARGEST).contains(t))?;
            let query = query.into();
            Some(Self::Pane { query, pane, part })
        };
        let key = match *name.splitn(7, '/').collect::<Vec<_>>() {
            ["delta", id] => Self::Delta(id.into()),
            ["delta", id, "sketches"] => Self::DeltaSketches(id.into()),
            ["checkpoint"] => Self::Checkpoint,
            ["pane", query, start, n] => pane(query, start, PanePart::Numbered(n.parse().ok()?))?,
            ["head", topic, partition] => Self::Head(TopicPartition::parse(topic, partition)?),
            [
                kind @ ("open" | "sealed"),
                topic,
                partition,
                query,
                start,
                n,
            ] => {
                let part = if kind == "open" {
                    PanePart::Open
                } else {
                    PanePart::Sealed
                };
                let partition = Box::new(TopicPartition::parse(topic, partition)?);
                pane(query, start, part(partition, n.parse().ok()?))?
            }
            ["frozen", query, start] => pane(query, start, PanePart::Frozen)?,
            ["progress", query] => Self::Progress(query.into()),
            _ => return None,
        };
        Some((key, chunk))
    }

    /// The key of one record of the document.
    pub fn of_chunk(&self, chunk: u32) -> String {
        match chunk {
            0 => self.to_string(),
            _ => format!("{self}#{chunk}"),
        }
    }

    /// The input partition whose worker wrote this sketch in format 1.
    pub fn written_for(&self) -> Option<&TopicPartition> {
        match self {
            Self::Pane {
                part: PanePart::Open(partition, _) | PanePart::Sealed(partition, _),
                ..
            } => Some(partition),
            _ => None,
        }
    }

    /// Whether the document is made of sketches, and so may be too large to keep in memory.
    pub fn holds_sketches(&self) -> bool {
        matches!(self, Self::DeltaSketches(_) | Self::Pane { .. })
    }
}

impl fmt::Display for StateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Delta(id) => write!(f, "delta/{id}"),
            Self::DeltaSketches(id) => write!(f, "delta/{id}/sketches"),
            Self::Checkpoint => f.write_str("checkpoint"),
            Self::Pane { query, pane, part } => match part {
                PanePart::Numbered(n) => write!(f, "pane/{query}/{pane}/{n}"),
                PanePart::Open(from, n) => write!(f, "open/{from}/{query}/{pane}/{n}"),
                PanePart::Sealed(from, n) => write!(f, "sealed/{from}/{query}/{pane}/{n}"),
                PanePart::Frozen => write!(f, "frozen/{query}/{pane}"),
            },
            Self::Head(partition) => write!(f, "head/{partition}"),
            Self::Progress(query) => write!(f, "progress/{query}"),
        }
    }
}
