//! What one replica is configured to count, in the form that the engine uses.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::state::StateError;
use super::{MemoryBudget, TopicPartition};
use crate::config::{
    AlertRule, DEFAULT_GRACE, DEFAULT_IDLE_TIMEOUT, DEFAULT_MAX_WAIT, Query, Settings, Windowing,
};

/// The queries and time limits of one replica. It never changes while the process runs, but
/// during a rolling update the replicas of one group have different plans.
pub struct Plan {
    pub queries: Vec<PlannedQuery>,
    pub topics: Vec<String>,
    pub limits: TimeLimits,
    pub keep_removed: i64,
    pub memory: MemoryBudget,
    pub has_windows: bool,
}

/// The settings of the same names, in milliseconds.
#[derive(Clone, Copy)]
pub struct TimeLimits {
    pub grace: i64,
    pub idle_timeout: i64,
    pub max_wait: i64,
    pub interval: i64,
}

/// For commands that read the state without the service's configuration.
impl Default for TimeLimits {
    fn default() -> Self {
        Self {
            grace: millis(DEFAULT_GRACE),
            idle_timeout: millis(DEFAULT_IDLE_TIMEOUT),
            max_wait: millis(DEFAULT_MAX_WAIT),
            interval: 0,
        }
    }
}

pub struct PlannedQuery {
    pub query: Query,
    pub identity: QueryIdentity,
    pub rules: Vec<AlertRule>,
}

/// What stored state says about the query that it belongs to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct QueryIdentity {
    pub name: String,
    /// The name and a hash of `definition`. Only sketches with the same id are ever merged.
    pub id: Arc<str>,
    /// Everything that decides what is counted. Thresholds and table sizes are not part of it.
    pub definition: String,
    /// `None` for a query over the whole stream.
    pub windowing: Option<Windowing>,
}

impl Plan {
    pub fn new(settings: &Settings) -> Self {
        let input = &settings.input;
        let time = input.timestamp.as_ref().map(|field| field.definition());
        let format = input.format.definition();
        let plan = |query: &Query| {
            let time_field = input
                .timestamp
                .as_ref()
                .filter(|_| query.windowing.is_some());
            let format =
                format.clone() + &input.format.nesting_definition(&query.fields, time_field);
            let rules = settings.alerts.iter().filter(|x| x.query == query.name);
            PlannedQuery {
                identity: QueryIdentity::new(query, &format, time.as_deref().unwrap_or("kafka")),
                query: query.clone(),
                rules: rules.cloned().collect(),
            }
        };
        Self {
            queries: settings.queries.iter().map(plan).collect(),
            topics: input.topics.clone(),
            limits: TimeLimits {
                grace: millis(input.grace.unwrap_or(DEFAULT_GRACE)),
                idle_timeout: millis(input.idle_timeout),
                max_wait: millis(input.max_wait),
                interval: millis(settings.output.interval),
            },
            keep_removed: millis(settings.state.keep_removed),
            memory: MemoryBudget::new(settings.memory_limit),
            has_windows: settings.queries.iter().any(|q| q.windowing.is_some()),
        }
    }

    pub fn reads(&self, partition: &TopicPartition) -> bool {
        self.topics.iter().any(|topic| **topic == *partition.topic)
    }

    pub fn identities(&self) -> impl Iterator<Item = &QueryIdentity> {
        self.queries.iter().map(|planned| &planned.identity)
    }

    /// Fails if one of this plan's queries has the name of `stored` but counts something else.
    pub fn check_not_redefined(&self, stored: &QueryIdentity) -> Result<(), StateError> {
        let is_redefined = |ours: &&QueryIdentity| ours.name == stored.name && ours.id != stored.id;
        match self.identities().find(is_redefined) {
            None => Ok(()),
            Some(ours) => Err(StateError::Redefined {
                query: stored.name.clone(),
                stored: stored.definition.clone(),
                configured: ours.definition.clone(),
            }),
        }
    }
}

impl QueryIdentity {
    /// Stored state is found by the hash of the definition, so its spelling must never change.
    fn new(query: &Query, format: &str, time: &str) -> Self {
        let mut definition = format!(
            "{}; {format}; algorithm: {}; distinct: {}",
            query.fields.definition(),
            query.shape.algorithm(),
            query.shape.has_distinct()
        );
        let hierarchies = query.shape.hierarchies();
        if hierarchies.is_some() {
            let (primary, secondary) = (hierarchies.primary, hierarchies.secondary);
            definition +=
                &format!("; primary_hierarchy: {primary}; secondary_hierarchy: {secondary}");
        }
        if let Some(windowing) = query.windowing {
            let (size, hop) = (windowing.size(), windowing.hop());
            definition += &format!("; window: {size}ms; hop: {hop}ms; time: {time}");
        }
        Self {
            name: query.name.clone(),
            id: format!("{}.{:016x}", query.name, xxh3_64(definition.as_bytes())).into(),
            definition,
            windowing: query.windowing,
        }
    }

    /// Reads the windows back from a definition, which is the only place where format 1 has them.
    pub fn windowing_in(definition: &str) -> Option<Windowing> {
        let (_, tail) = definition.rsplit_once("; distinct: ")?;
        let (_, tail) = tail.split_once("; window: ")?;
        let (size, tail) = tail.split_once("ms; hop: ")?;
        Windowing::new(size.parse().ok()?, tail.split_once("ms")?.0.parse().ok()?)
    }
}

/// A duration in milliseconds, capped so that adding it to a time can't overflow.
pub fn millis(duration: Duration) -> i64 {
    duration.as_millis().min(1 << 52) as i64
}
