//! The keys of the state topic.

use std::fmt;
use std::sync::Arc;

/// An input partition.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Source {
    pub topic: Arc<str>,
    pub partition: i32,
}

/// What a blob is. `query` is a query's id, and `pane` the start of a pane.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    Head(Source),
    /// A layer of a pane that its worker is still adding to.
    Open {
        source: Source,
        query: Arc<str>,
        pane: i64,
        layer: u32,
    },
    /// A sketch that a worker has handed over. It never changes, and the reporter deletes it.
    Sealed {
        source: Source,
        query: Arc<str>,
        pane: i64,
        sequence: u64,
    },
    /// A pane of all partitions, kept by the reporter for the hopping windows that still need it.
    Frozen {
        query: Arc<str>,
        pane: i64,
    },
    Progress {
        query: Arc<str>,
    },
}

impl Source {
    pub fn new(topic: &str, partition: i32) -> Self {
        Self {
            topic: topic.into(),
            partition,
        }
    }
}

impl Name {
    pub fn open(source: &Source, query: &Arc<str>, pane: i64, layer: u32) -> Self {
        Self::Open {
            source: source.clone(),
            query: query.clone(),
            pane,
            layer,
        }
    }

    pub fn sealed(source: &Source, query: &Arc<str>, pane: i64, sequence: u64) -> Self {
        Self::Sealed {
            source: source.clone(),
            query: query.clone(),
            pane,
            sequence,
        }
    }

    /// The name and the chunk's number, or `None` for a key that isn't ours.
    pub fn parse(key: &[u8]) -> Option<(Self, u32)> {
        let key = std::str::from_utf8(key).ok()?;
        let (name, chunk) = match key.split_once('#') {
            Some((name, chunk)) => (name, chunk.parse().ok()?),
            None => (key, 0),
        };
        let source = |topic, partition: &str| {
            let partition = partition.parse().ok().filter(|number| *number >= 0)?;
            Some(Source::new(topic, partition))
        };
        // Far enough from the ends of i64 that adding a window's length is safe.
        let time = |text: &str| {
            text.parse::<i64>()
                .ok()
                .filter(|t| t.unsigned_abs() < 1 << 60)
        };
        let name = match *name.splitn(7, '/').collect::<Vec<_>>() {
            ["head", topic, partition] => Self::Head(source(topic, partition)?),
            ["open", topic, partition, query, pane, layer] => Self::open(
                &source(topic, partition)?,
                &query.into(),
                time(pane)?,
                layer.parse().ok()?,
            ),
            ["sealed", topic, partition, query, pane, sequence] => Self::sealed(
                &source(topic, partition)?,
                &query.into(),
                time(pane)?,
                sequence.parse().ok()?,
            ),
            ["frozen", query, pane] => Self::Frozen {
                query: query.into(),
                pane: time(pane)?,
            },
            ["progress", query] => Self::Progress {
                query: query.into(),
            },
            _ => return None,
        };
        Some((name, chunk))
    }

    pub fn key(&self, chunk: u32) -> String {
        match chunk {
            0 => self.to_string(),
            _ => format!("{self}#{chunk}"),
        }
    }

    /// The partition whose worker needs this blob to resume.
    pub fn resumes(&self) -> Option<&Source> {
        match self {
            Self::Head(source) | Self::Open { source, .. } => Some(source),
            _ => None,
        }
    }

    pub fn query_name(&self) -> Option<&str> {
        Some(self.query()?.rsplit_once('.')?.0)
    }

    /// The query's id.
    pub fn query(&self) -> Option<&Arc<str>> {
        match self {
            Self::Head(_) => None,
            Self::Open { query, .. }
            | Self::Sealed { query, .. }
            | Self::Frozen { query, .. }
            | Self::Progress { query } => Some(query),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.topic, self.partition)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Head(source) => write!(f, "head/{source}"),
            Self::Open {
                source,
                query,
                pane,
                layer,
            } => write!(f, "open/{source}/{query}/{pane}/{layer}"),
            Self::Sealed {
                source,
                query,
                pane,
                sequence,
            } => write!(f, "sealed/{source}/{query}/{pane}/{sequence}"),
            Self::Frozen { query, pane } => write!(f, "frozen/{query}/{pane}"),
            Self::Progress { query } => write!(f, "progress/{query}"),
        }
    }
}
