//! The settings after validation: what the rest of the program works with.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use super::{AlertRule, LoginSettings, Receiver, RegistrySettings, Windowing};
use crate::decode::{Format, QueryFields, TimeField};
use crate::lookup_file::LookupFile;
use crate::sketch::{Listing, Shape, Thresholds};

#[derive(Clone)]
pub struct Settings {
    pub kafka: KafkaSettings,
    pub state: StateSettings,
    pub input: InputSettings,
    pub output: OutputSettings,
    pub http: HttpSettings,
    pub log: LogSettings,
    /// Bytes that all sketches of one process may take.
    pub memory_limit: u64,
    pub lookup_files: Vec<LookupFile>,
    /// Sorted by name.
    pub queries: Vec<Query>,
    pub alerts: Vec<AlertRule>,
    pub receivers: Vec<Receiver>,
    /// How many of each query's keys the metrics show.
    pub top_keys: usize,
}

impl Settings {
    /// Signs that the rules and receivers don't do what their author thinks.
    pub fn alert_warnings(&self) -> Vec<String> {
        let of_rule = |rule: &AlertRule| {
            let named = |warning| format!("alerts.{}.when: {warning}", rule.name);
            Vec::from_iter(rule.warnings.iter().map(named))
        };
        let mut warnings: Vec<_> = self.alerts.iter().flat_map(of_rule).collect();
        if self.alerts.is_empty() && !self.receivers.is_empty() {
            warnings.push(
                "notify names a receiver, but there is no rule under alerts (--alert)".into(),
            );
        }
        warnings
    }

    /// `None` without rules, because the topic then need not exist.
    pub fn alerts_topic(&self) -> Option<&String> {
        (!self.alerts.is_empty()).then_some(&self.output.alerts_topic)
    }

    /// What a decoder extracts, in the order of the queries.
    pub fn fields(&self) -> Vec<QueryFields> {
        let queries = self.queries.iter();
        queries.map(|query| query.fields.clone()).collect()
    }
}

/// The part of [`Settings`] for commands that count nothing.
#[derive(Clone)]
pub struct ClusterSettings {
    pub kafka: KafkaSettings,
    pub state: StateSettings,
    pub output: OutputSettings,
    pub log: LogSettings,
}

#[derive(Clone)]
pub struct KafkaSettings {
    pub brokers: String,
    pub group: String,
    pub instance_id: Option<String>,
    pub connect_timeout: Duration,
    pub create_topics: bool,
    pub replication_factor: Option<i32>,
    pub max_message_bytes: usize,
    /// For librdkafka. Any of them may be a password.
    pub properties: BTreeMap<String, Secret>,
    pub login: Option<LoginSettings>,
}

#[derive(Clone)]
pub struct StateSettings {
    pub topic: String,
    pub partitions: i32,
    /// How long the counts of a query outlive its removal from the configuration.
    pub keep_removed: Duration,
}

#[derive(Clone)]
pub struct InputSettings {
    /// Sorted, without repeats.
    pub topics: Vec<String>,
    pub format: Format,
    pub registry: Option<RegistrySettings>,
    pub start: Start,
    pub timestamp: Option<TimeField>,
    /// `None` when not set: the service then takes [`DEFAULT_GRACE`], and in files nothing is late.
    pub grace: Option<Duration>,
    pub idle_timeout: Duration,
    pub max_wait: Duration,
    pub threads: Option<usize>,
}

pub const DEFAULT_GRACE: Duration = Duration::from_secs(10);
pub const DEFAULT_IDLE_TIMEOUT: Duration = Duration::from_secs(30);
pub const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(300);

/// Where a new group begins to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Earliest,
    Latest,
}

#[derive(Clone)]
pub struct OutputSettings {
    pub topic: String,
    pub rows_topic: Option<String>,
    pub dead_letter_topic: Option<String>,
    /// It is made only if there are rules.
    pub alerts_topic: String,
    pub interval: Duration,
}

#[derive(Clone)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    pub token: Option<Secret>,
}

#[derive(Clone)]
pub struct LogSettings {
    /// A level, or a list of filters such as `info,chh::kafka=debug`.
    pub level: String,
    pub format: LogFormat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone)]
pub struct Query {
    pub name: String,
    pub fields: QueryFields,
    pub thresholds: Thresholds,
    pub shape: Shape,
    /// `None` for the whole stream.
    pub windowing: Option<Windowing>,
    pub min_weight: Option<u64>,
    pub top: Option<usize>,
    pub secondary_top: Option<usize>,
}

impl Query {
    pub fn listing(&self) -> Listing {
        Listing {
            thresholds: self.thresholds,
            top: self.top.unwrap_or(0),
            secondary_top: self.secondary_top.unwrap_or(0),
            min_weight: self.min_weight.unwrap_or(0),
        }
    }
}

/// Text that must not reach a log.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("[hidden]")
    }
}
