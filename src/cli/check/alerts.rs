//! What the alert rules and their receivers will do. Nothing is sent to a receiver.

use super::findings::Level;
use crate::config::{AlertRule, Settings};

pub fn findings(settings: &Settings) -> Vec<(Level, String)> {
    let describe = |rule: &AlertRule| {
        let receivers = settings.receivers.iter().filter(|x| x.wants(&rule.name));
        let receivers: String = receivers.map(|x| format!(" and {}", x.name)).collect();
        let text = format!(
            "{} fires when {} in the query {}, and tells the topic {}{receivers}",
            rule.name,
            rule.when.text(),
            rule.query,
            settings.output.alerts_topic
        );
        // A value that looks like a mistake fails the check, as it does in a filter.
        let is_sound = rule.when.mistakes().is_empty();
        (if is_sound { Level::Ok } else { Level::Problem }, text)
    };
    let warnings = settings.alert_warnings().into_iter();
    let warnings = warnings.map(|text| (Level::Warning, text));
    settings
        .alerts
        .iter()
        .map(describe)
        .chain(warnings)
        .collect()
}
