//! The events on the alerts topic.

use std::collections::BTreeMap;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{HeavyHitter, Window};

/// The version of the event format. Fields may be added without changing it.
pub const ALERT_VERSION: u32 = 1;

/// An alert has begun to fire, or is resolved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AlertEvent {
    /// The version of the event format.
    pub version: u32,
    /// The same in an alert's two events, and new each time that it fires.
    pub id: String,
    /// The name of the rule.
    pub alert: String,
    /// The name of the rule's query.
    pub query: String,
    /// The primary, as it came in the data. Treat it as untrusted text. Empty with `suppressed`.
    pub key: String,
    /// What has happened.
    pub status: AlertStatus,
    /// The window that decided it; null for the whole stream, and when the rule was removed.
    pub window: Option<Window>,
    /// The rule's labels at the time that the alert fired.
    pub labels: BTreeMap<String, String>,
    /// The rule's condition.
    pub when: String,
    /// When the alert fired, by the wall clock.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub fired_at: Timestamp,
    /// When this event was made.
    #[schemars(with = "String", extend("format" = "date-time"))]
    pub emitted_at: Timestamp,
    /// The field that `key` is a value of.
    pub primary: String,
    /// The field of the hitter's `correlated` keys.
    pub secondary: String,
    /// The field that weighs a record; null when each weighs 1.
    pub weight: Option<String>,
    /// The hitter's weights are in units of ten to the minus this. Absent when they are whole.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weight_decimals: Option<u8>,
    /// Whether the report that decided it was final. If not, the key's weight may still grow.
    #[serde(rename = "final")]
    pub is_final: bool,
    /// Whether that report's guarantees held.
    pub complete: bool,
    /// Only on the one alert that says that the rule has reached `max_alerts`: how many more keys
    /// met the condition then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub suppressed: Option<u64>,
    /// The key's entry in that report, with its ten heaviest secondaries at most. Null if the
    /// report doesn't list it.
    pub hitter: Option<HeavyHitter>,
}

/// Whether an alert's condition holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum AlertStatus {
    /// It has held for the rule's `for`.
    Firing,
    /// It has not held for the rule's `keep_firing_for`, or the rule was removed.
    Resolved,
}

impl AlertStatus {
    /// As it is spelled in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Firing => "firing",
            Self::Resolved => "resolved",
        }
    }
}
