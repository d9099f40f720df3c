//! The names of time zones.

use jiff::Timestamp;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{Offset, TimeZone};

/// Abbreviations with one meaning in common use, and their hours ahead of UTC. `CST`, `IST` and
/// `BST` have several.
#[rustfmt::skip]
const ABBREVIATIONS: [(&str, i8); 26] = [
    ("Z", 0), ("UT", 0), ("UTC", 0), ("GMT", 0), ("WET", 0), ("WEST", 1), ("CET", 1), ("CEST", 2),
    ("EET", 2), ("EEST", 3), ("MSK", 3), ("HKT", 8), ("SGT", 8), ("JST", 9), ("KST", 9),
    ("AEST", 10), ("AEDT", 11), ("NZST", 12), ("NZDT", 13), ("EDT", -4), ("EST", -5), ("MDT", -6),
    ("MST", -7), ("PDT", -7), ("PST", -8), ("HST", -10),
];

/// How far the zone with this abbreviation is ahead of UTC, in milliseconds.
pub fn abbreviation(name: &[u8]) -> Option<i64> {
    let is_it = |(known, _): &&(&str, i8)| known.as_bytes().eq_ignore_ascii_case(name);
    let (_, hours) = ABBREVIATIONS.iter().find(is_it)?;
    Some(i64::from(*hours) * 3_600_000)
}

/// The setting `input.timezone`.
#[derive(Clone, Debug)]
pub struct Zone {
    pub rules: TimeZone,
    /// How a query's identity spells it. `UTC+1` has `-01` there, as version 0.1 misread it, so
    /// that the query keeps its state.
    pub identity: String,
    /// For a name like `IST+5:30`, whose sign may have been meant the other way.
    pub warning: Option<String>,
}

impl Zone {
    pub fn parse(name: &str) -> Result<Self, String> {
        let standard = DateTimeParser::new().parse_time_zone(name).ok();
        let rules = (with_plain_sign(name).or_else(|| standard.clone())).ok_or_else(|| {
            format!(
                "timezone {name:?} is neither a name like Europe/Prague nor an offset like +02:00"
            )
        })?;
        let named = standard.as_ref().unwrap_or(&rules);
        let identity = (named.iana_name().map(str::to_owned))
            .unwrap_or_else(|| named.to_offset(Timestamp::UNIX_EPOCH).to_string());
        let is_doubtful = |(start, _): (&str, &str)| {
            start.bytes().all(|byte| byte.is_ascii_alphabetic())
                && !start.is_empty()
                && abbreviation(start.as_bytes()).is_none()
        };
        let is_posix = rules.iana_name().is_none() && !name.contains(',');
        let warning = (is_posix && name.split_once(['+', '-']).is_some_and(is_doubtful)).then(|| {
            format!(
                "timezone {name:?} is read as POSIX does, with the sign reversed, as {identity}; \
                 write an offset like +02:00 or a name like Europe/Prague to be sure"
            )
        });
        Ok(Self {
            rules,
            identity,
            warning,
        })
    }
}

/// `UTC+1`, `+5:30` or `CET+1`. People mean a zone ahead of UTC by these, and POSIX one behind it.
fn with_plain_sign(text: &str) -> Option<TimeZone> {
    let (name, offset) = text.split_at(text.find(['+', '-'])?);
    let (sign, size) = (
        if offset.starts_with('-') { -1 } else { 1 },
        offset[1..].trim(),
    );
    let (hours, minutes) = match size.split_once(':') {
        Some(both) => both,
        None if size.len() > 2 => size.split_at_checked(size.len() - 2)?,
        None => (size, "0"),
    };
    let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
    let seconds = sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60);
    let is_meant = match name.trim() {
        "" => true,
        name => {
            let ahead = abbreviation(name.as_bytes())?;
            ahead == 0 || ahead.signum() == i64::from(sign)
        }
    };
    let offset = Offset::from_seconds(seconds).ok()?;
    (is_meant && minutes < 60).then(|| TimeZone::fixed(offset))
}
