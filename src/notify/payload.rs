//! The bodies of requests to Alertmanager and Slack. Whoever writes the input chooses the keys, so
//! none may become a mention or a link.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::report::{AlertEvent, AlertStatus};
use crate::terminal::{describe_alert, escape_key};

/// Alertmanager keeps a firing alert this long, so a few of the repeats may fail.
const VALID_FOR: SignedDuration = SignedDuration::from_mins(5);
/// Slack refuses a longer text in a block.
const MAX_BLOCK_CHARACTERS: usize = 3000;
const MAX_KEY_CHARACTERS: usize = 200;

pub fn alertmanager<'a>(events: impl IntoIterator<Item = &'a AlertEvent>, now: i64) -> Value {
    let now = Timestamp::from_millisecond(now).unwrap_or_default();
    let alert = |event: &AlertEvent| {
        let mut labels = event.labels.clone();
        labels.insert("alertname".into(), event.alert.clone());
        labels.insert("query".into(), event.query.clone());
        match event.suppressed {
            Some(_) => labels.insert("capped".into(), "true".into()),
            None => labels.insert("key".into(), label(&event.key)),
        };
        let ends_at = match event.status {
            AlertStatus::Firing => now + VALID_FOR,
            AlertStatus::Resolved => event.emitted_at.min(now),
        };
        json!({
            "labels": labels,
            "annotations": {
                "summary": describe_alert(event, &inert),
                "when": event.when,
                "id": event.id,
            },
            // An earlier reporter's clock may have been ahead, and an alert can't end before it starts.
            "startsAt": event.fired_at.min(ends_at).min(now),
            "endsAt": ends_at,
        })
    };
    events.into_iter().map(alert).collect()
}

pub fn slack(event: &AlertEvent) -> Value {
    let text = describe_alert(event, &inert);
    let text: String = text.chars().take(MAX_BLOCK_CHARACTERS).collect();
    json!({
        // This is for notifications, and for services that copy Slack's format without its blocks.
        "text": text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;"),
        "mrkdwn": false,
        "unfurl_links": false,
        "unfurl_media": false,
        "blocks": [{"type": "section", "text": {"type": "plain_text", "text": text, "emoji": false}}],
    })
}

/// Alertmanager's templates put labels into Slack's markup as they are. An ordinary key stays the
/// same, so that routes and silences can match it, and no two keys become one.
fn label(key: &str) -> String {
    let mut text = String::new();
    for c in escape_key(key).replace("://", r"\u{3a}//").chars() {
        // An @ within a word is part of an address, and mentions nobody.
        let begins_word = !text.ends_with(char::is_alphanumeric);
        match c {
            '<' | '>' => text.extend(c.escape_unicode()),
            '@' if begins_word => text.extend(c.escape_unicode()),
            _ => text.push(c),
        }
    }
    text
}

/// Spells a key so that no chat or mail program makes anything of it.
fn inert(key: &str) -> String {
    let mut text = String::new();
    let escaped = escape_key(key);
    let mut characters = escaped.chars().peekable();
    for _ in 0..MAX_KEY_CHARACTERS {
        let Some(c) = characters.next() else {
            return text;
        };
        let next = characters.peek().copied().unwrap_or(' ');
        match c {
            '<' | '>' | '`' | '[' | ']' | '(' => text.extend(c.escape_unicode()),
            '@' => text.push_str("[at]"),
            '.' if next.is_alphabetic() => text.push_str("[.]"),
            ':' if next == '/' => text.push_str("[:]"),
            _ => text.push(c),
        }
    }
    text + characters.next().map_or("", |_| "…")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_keys_are_unchanged() {
        for key in [
            "203.0.113.0/24",
            "2001:db8::a",
            "/api/orders/*",
            "shop 7|eu",
        ] {
            assert_eq!((label(key), inert(key)), (key.to_owned(), key.to_owned()));
        }
        assert_eq!(label("*.victim.example"), "*.victim.example");
    }

    #[test]
    fn no_key_is_a_mention_or_a_link() {
        for key in [
            "<!channel>",
            "<@U123> @here",
            "<https://evil.example|click>",
            "[click](https://evil.example)",
            "www.evil.example",
        ] {
            for (text, forbidden) in [
                (label(key), &["<", "://", " @"][..]),
                (inert(key), &["<", "://", "@", "](", ".e"][..]),
            ] {
                assert!(!forbidden.iter().any(|part| text.contains(part)), "{text}");
            }
        }
        assert_ne!(label("<"), label(r"\u{3c}"));
    }
}
