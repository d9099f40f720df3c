//! Joining the messages of the report topic into whole reports.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{Report, VERSION};

/// Turns the messages of the report topic into whole reports.
///
/// Messages of different queries may be mixed, but those of one query must come in order, as
/// they do from Kafka. A report that lacks a part, as when reading starts in its middle, is
/// dropped.
///
/// ```
/// use chh::report::{Assembler, ReadError};
///
/// fn print_keys(messages: &[Vec<u8>]) -> Result<(), ReadError> {
///     let mut assembler = Assembler::new();
///     for message in messages {
///         let Some(report) = assembler.push(message)? else { continue };
///         for hitter in &report.heavy_hitters {
///             println!("{:?} has {:.1}%", hitter.key, 100.0 * hitter.share);
///         }
///     }
///     Ok(())
/// }
/// ```
#[derive(Debug, Default)]
pub struct Assembler {
    /// By query, the parts so far; `part` is the number of the last.
    unfinished: BTreeMap<String, Report>,
}

/// Why a message could not be read. The [`Assembler`] can go on with the next.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The message is something else; the topic may be the wrong one.
    #[error("not a chh report: {0}")]
    NotAReport(String),
    /// A later release wrote the message.
    #[error(
        "the report has format version {0}, and this release reads up to {VERSION}; upgrade chh"
    )]
    NewerVersion(u32),
}

impl Assembler {
    /// An assembler that has seen no message.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the next message, and returns the report that it completes, as part 1 of 1.
    pub fn push(&mut self, message: &[u8]) -> Result<Option<Report>, ReadError> {
        let part = parse(message)?;
        let report = match self.unfinished.remove(&part.query) {
            _ if part.part == 1 => part,
            Some(earlier) if follows(&earlier, &part) => append(earlier, part),
            _ => return Ok(None),
        };
        if report.part < report.parts {
            self.unfinished.insert(report.query.clone(), report);
            return Ok(None);
        }
        Ok(Some(Report {
            part: 1,
            parts: 1,
            ..report
        }))
    }
}

fn parse(message: &[u8]) -> Result<Report, ReadError> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }

    match serde_json::from_slice::<Report>(message) {
        Ok(report) if report.version > VERSION => Err(ReadError::NewerVersion(report.version)),
        Ok(report) if !(1..=report.parts).contains(&report.part) => Err(ReadError::NotAReport(
            format!("it claims to be part {} of {}", report.part, report.parts),
        )),
        Ok(report) => Ok(report),
        Err(error) => Err(match serde_json::from_slice(message) {
            Ok(Versioned { version }) if version > VERSION => ReadError::NewerVersion(version),
            _ => ReadError::NotAReport(error.to_string()),
        }),
    }
}

fn follows(earlier: &Report, part: &Report) -> bool {
    let identity = |r: &Report| (r.emitted_at, r.window, r.is_final, r.records, r.parts);
    part.part == earlier.part + 1 && identity(earlier) == identity(part)
}

fn append(mut report: Report, part: Report) -> Report {
    report.part = part.part;
    for hitter in part.heavy_hitters {
        match report.heavy_hitters.last_mut() {
            Some(last) if hitter.continued => last.correlated.extend(hitter.correlated),
            _ => report.heavy_hitters.push(hitter),
        }
    }
    report
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::fixtures::{report, wide_hitter, window};

    fn in_three_parts(query: &str, minute: i64) -> (Report, Vec<Vec<u8>>) {
        let mut report = report(["a", "b", "c"].map(|key| wide_hitter(key, 10)).into());
        (report.query, report.window) = (query.into(), Some(window(minute)));
        let messages = report.to_messages(2000);
        assert_eq!(messages.len(), 3);
        (report, messages)
    }

    fn read<'a>(messages: impl IntoIterator<Item = &'a Vec<u8>>) -> Vec<Report> {
        let mut assembler = Assembler::new();
        messages
            .into_iter()
            .filter_map(|message| assembler.push(message).unwrap())
            .collect()
    }

    #[test]
    fn queries_may_interleave() {
        let ((first, a), (second, b)) = (in_three_parts("x", 0), in_three_parts("y", 0));
        assert_eq!(
            read([&a[0], &b[0], &b[1], &a[1], &a[2], &b[2]]),
            [first, second]
        );
    }

    #[test]
    fn a_report_with_a_missing_part_is_dropped() {
        let ((_, a), (next, b)) = (in_three_parts("x", 0), in_three_parts("x", 1));
        for broken in [[&a[1], &a[2]], [&a[0], &a[2]], [&a[0], &a[1]]] {
            assert_eq!(
                read(broken.into_iter().chain(&b)),
                std::slice::from_ref(&next)
            );
        }
        assert_eq!(read([&a[0], &b[1], &b[2]]), []);
    }

    #[test]
    fn added_fields_are_ignored_and_other_messages_explained() {
        let text = serde_json::to_string(&report(Vec::new())).unwrap();
        let push = |text: &str| Assembler::new().push(text.as_bytes());
        assert_eq!(
            push(&text.replacen('{', r#"{"added":1,"#, 1)).unwrap(),
            Some(report(Vec::new()))
        );
        for newer in [
            &text.replace(r#""version":1"#, r#""version":2"#),
            r#"{"version":2}"#,
        ] {
            assert!(matches!(push(newer), Err(ReadError::NewerVersion(2))));
        }
        for other in ["", "{}", "[1]", &text.replace(r#""part":1"#, r#""part":0"#)] {
            assert!(
                matches!(push(other), Err(ReadError::NotAReport(_))),
                "{other}"
            );
        }
    }
}
