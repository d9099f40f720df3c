//! The queries of a service, each with the identity that its stored state carries.

use std::sync::Arc;
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64;

use super::checkpoint::{Head, Source, StateError};
use crate::config::{DEFAULT_GRACE, Query, Settings};

pub struct Plan {
    pub queries: Vec<Planned>,
    pub topics: Vec<String>,
    pub grace: i64,
    pub idle_timeout: i64,
    pub interval: i64,
    pub has_windows: bool,
}

pub struct Planned {
    pub query: Query,
    /// The name and a hash of `definition`. Only sketches with the same id are ever merged.
    pub id: Arc<str>,
    /// All that decides what is counted; thresholds and table sizes don't.
    pub definition: String,
    /// The bits of the fields that records should have.
    pub expected: u32,
}

impl Plan {
    pub fn new(settings: &Settings) -> Self {
        let input = &settings.input;
        let time = input.timestamp.as_ref().map(|field| field.definition());
        let format = input.format.definition();
        let plan = |query| Planned::new(query, &format, time.as_deref().unwrap_or("kafka"));
        Self {
            queries: settings.queries.iter().map(plan).collect(),
            topics: input.topics.clone(),
            grace: millis(input.grace.unwrap_or(DEFAULT_GRACE)),
            idle_timeout: millis(input.idle_timeout),
            interval: millis(settings.output.interval),
            has_windows: settings.queries.iter().any(|q| q.windowing.is_some()),
        }
    }

    pub fn reads(&self, source: &Source) -> bool {
        self.topics.iter().any(|topic| **topic == *source.topic)
    }

    /// Refuses a checkpoint in which one of these queries' names stands for something else.
    pub fn admit(&self, head: &Head) -> Result<(), StateError> {
        for stored in &head.queries {
            let redefined =
                |ours: &&Planned| ours.query.name == stored.name && ours.id != stored.id;
            if let Some(ours) = self.queries.iter().find(redefined) {
                return Err(StateError::Redefined {
                    query: stored.name.clone(),
                    stored: stored.definition.clone(),
                    configured: ours.definition.clone(),
                });
            }
        }
        Ok(())
    }
}

impl Planned {
    /// Stored state is found by this text's hash, so its spelling must never change.
    fn new(query: &Query, format: &str, time: &str) -> Self {
        let mut definition = format!(
            "{}; {format}; algorithm: {}; distinct: {}",
            query.fields.definition(),
            query.shape.algorithm(),
            query.shape.has_distinct()
        );
        if let Some(windowing) = query.windowing {
            let (size, hop) = (windowing.size(), windowing.hop());
            definition += &format!("; window: {size}ms; hop: {hop}ms; time: {time}");
        }
        Self {
            id: format!("{}.{:016x}", query.name, xxh3_64(definition.as_bytes())).into(),
            definition,
            expected: expected_bits(query),
            query: query.clone(),
        }
    }
}

pub fn expected_bits(query: &Query) -> u32 {
    let expected = query.fields.expected();
    expected.iter().fold(0, |bits, (bit, _)| bits | bit)
}

/// Capped, so that adding it to a time can't overflow.
pub fn millis(duration: Duration) -> i64 {
    duration.as_millis().min(1 << 52) as i64
}
