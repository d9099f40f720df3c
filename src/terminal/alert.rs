//! An alert's event in one sentence.

use super::units::{self, Unit};
use super::{escape, escape_key};
use crate::report::{AlertEvent, AlertStatus, HeavyHitter};

const PAIRS_SHOWN: usize = 3;

/// For a terminal.
pub fn render_alert(event: &AlertEvent) -> String {
    escape(&describe_alert(event, &escape_key)).into_owned()
}

/// `spell` makes a key safe for wherever the sentence goes.
pub fn describe_alert(event: &AlertEvent, spell: &dyn Fn(&str) -> String) -> String {
    let subject = format!("{} {}", event.primary, spell(&event.key));
    let what = match (event.status, event.suppressed, &event.hitter) {
        (AlertStatus::Firing, Some(keys), _) => {
            format!("the rule is at its cap, and {keys} more keys that meet it have no alert")
        }
        (AlertStatus::Resolved, Some(_), _) => "the rule is below its cap again".to_owned(),
        (_, None, Some(hitter)) => format!("{subject} has {}", weight(event, hitter)),
        (_, None, None) if event.window.is_none() => subject,
        (_, None, None) => format!("{subject} is not listed"),
    };
    let status = event.status.name().to_uppercase();
    let mut text = format!("{status} {}: {what}", event.alert);
    if let Some(window) = event.window {
        let (start, end) = (window.start.strftime("%F %T"), window.end.strftime("%T"));
        text += &format!(" in {start} to {end} UTC");
    }
    if !event.complete {
        text += ", in an incomplete report";
    }
    if let (AlertStatus::Firing, Some(hitter)) = (event.status, &event.hitter) {
        let pairs: Vec<_> = (hitter
            .correlated_by_own_weight()
            .into_iter()
            .take(PAIRS_SHOWN))
        .map(|pair| format!("{} ({})", spell(&pair.key), units::percent(pair.share)))
        .collect();
        text += &match pairs.is_empty() {
            true => format!(". No {} stands out", event.secondary),
            false => format!(". Top {}: {}", event.secondary, pairs.join(", ")),
        };
    }
    text + "."
}

fn weight(event: &AlertEvent, hitter: &HeavyHitter) -> String {
    let unit =
        (event.weight_decimals).map_or_else(|| Unit::of(event.weight.as_deref()), Unit::Decimal);
    let mut amount = unit.amount(hitter.count);
    if unit != Unit::Bytes {
        amount += &format!(" {}", event.weight.as_deref().unwrap_or("records"));
    }
    let so_far = if event.is_final || event.window.is_none() {
        ""
    } else {
        " so far"
    };
    format!(
        "{amount}{so_far}, {} of the total",
        units::percent(hitter.share)
    )
}
