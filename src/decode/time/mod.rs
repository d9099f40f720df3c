//! A record's own time.

mod calendar;
mod epoch;
mod fitting;

use jiff::fmt::strtime;
use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};

use super::query::Expression;
use super::selection::Selection;
use super::values::{Cell, Values};
use calendar::{DateOrder, Reading};
use epoch::Unit;

/// The end of the year 9999, less what no time zone can add.
const LATEST_MS: i64 = 253_402_207_200_000;

#[derive(Clone, Debug)]
pub struct TimeField {
    text: String,
    field: Expression,
    spelling: Spelling,
    /// For times that name no zone; `None` for UTC.
    zone: Option<TimeZone>,
}

#[derive(Clone, Debug, PartialEq)]
enum Spelling {
    Auto(Option<DateOrder>),
    Epoch(Unit),
    /// Days and fractions of a day, as spreadsheets count them.
    Spreadsheet,
    Pattern(String),
}

const NAMED_SPELLINGS: [(&str, Spelling); 8] = [
    ("auto", Spelling::Auto(None)),
    ("s", Spelling::Epoch(Unit::Seconds)),
    ("ms", Spelling::Epoch(Unit::Milliseconds)),
    ("us", Spelling::Epoch(Unit::Microseconds)),
    ("ns", Spelling::Epoch(Unit::Nanoseconds)),
    ("spreadsheet", Spelling::Spreadsheet),
    ("day-first", Spelling::Auto(Some(DateOrder::DayFirst))),
    ("month-first", Spelling::Auto(Some(DateOrder::MonthFirst))),
];

impl Spelling {
    fn parse(text: &str) -> Result<Self, String> {
        if let Some((_, spelling)) = NAMED_SPELLINGS.iter().find(|(name, _)| *name == text) {
            return Ok(spelling.clone());
        }
        if !text.contains('%') {
            return Err(format!(
                "timestamp_format {text:?} is not auto, s, ms, us, ns, spreadsheet, day-first, \
                 month-first or a pattern such as \"%Y%m%d %H%M%S\""
            ));
        }
        let example = Timestamp::constant(1_700_000_000, 0).to_zoned_datetime(TimeZone::UTC);
        let written = strtime::format(text, &example)
            .map_err(|error| format!("timestamp_format {text:?}: {error}"))?;
        match read_pattern(text, &written) {
            Some(_) => Ok(Self::Pattern(text.to_owned())),
            None => Err(format!(
                "timestamp_format {text:?} can't be read back as a time: it needs a year, a month \
                 and a day, and %z in place of %Z"
            )),
        }
    }

    fn name(&self) -> &str {
        match self {
            Self::Pattern(pattern) => pattern,
            _ => (NAMED_SPELLINGS.iter().find(|(_, known)| known == self))
                .map_or("auto", |(name, _)| name),
        }
    }
}

impl TimeField {
    pub fn new(field: &str, format: Option<&str>, zone: Option<&str>) -> Result<Self, String> {
        Ok(Self {
            text: field.to_owned(),
            field: Expression::parse(field)
                .map_err(|problem| format!("timestamp {field:?}: {problem}"))?,
            spelling: Spelling::parse(format.unwrap_or("auto"))?,
            zone: (zone.filter(|name| !name.eq_ignore_ascii_case("UTC")))
                .map(parse_zone)
                .transpose()?,
        })
    }

    /// All that decides a record's time. Checkpoints hold it, so it must never change.
    pub fn definition(&self) -> String {
        let zone = match &self.zone {
            None => "UTC".to_owned(),
            Some(zone) => (zone.iana_name().map(str::to_owned))
                .unwrap_or_else(|| zone.to_offset(Timestamp::UNIX_EPOCH).to_string()),
        };
        let (field, format) = (&self.field, self.spelling.name());
        format!("timestamp: {field}; format: {format}; zone: {zone}")
    }

    pub(super) fn field(&self) -> &Expression {
        &self.field
    }
}

fn parse_zone(name: &str) -> Result<TimeZone, String> {
    let parser = jiff::fmt::temporal::DateTimeParser::new();
    parser.parse_time_zone(name).map_err(|_| {
        format!("timezone {name:?} is neither a name like Europe/Prague nor an offset like +02:00")
    })
}

#[inline]
fn read(spelling: &Spelling, text: &str) -> Option<Reading> {
    match spelling {
        Spelling::Auto(order) => calendar::read_usual(text.as_bytes())
            .or_else(|| epoch::read(text, None).map(Reading::Absolute))
            .or_else(|| calendar::read_any(text.as_bytes(), *order)),
        Spelling::Epoch(unit) => epoch::read(text, Some(*unit)).map(Reading::Absolute),
        Spelling::Spreadsheet => epoch::read_spreadsheet(text).map(Reading::Local),
        Spelling::Pattern(pattern) => read_pattern(pattern, text),
    }
}

fn read_pattern(pattern: &str, text: &str) -> Option<Reading> {
    let parts = strtime::parse(pattern, text.trim_ascii()).ok()?;
    if parts.timestamp().is_some() || parts.offset().is_some() {
        return Some(Reading::Absolute(
            parts.to_timestamp().ok()?.as_millisecond(),
        ));
    }
    if parts.iana_time_zone().is_some() {
        let time = parts.to_zoned_datetime().ok()?.timestamp();
        return Some(Reading::Absolute(time.as_millisecond()));
    }
    let since_epoch = parts.to_datetime().ok()?.duration_since(CIVIL_EPOCH);
    Some(Reading::Local(since_epoch.as_millis() as i64))
}

const CIVIL_EPOCH: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// A [`TimeField`] that knows its cell.
pub(super) struct TimeReader {
    time: TimeField,
    /// The local minute seen last, and how far it is ahead of UTC in milliseconds.
    recent: Option<(i64, i64)>,
}

impl TimeReader {
    pub fn new(time: &TimeField, selection: &mut Selection) -> Self {
        let mut time = time.clone();
        time.field.bind(selection);
        Self { time, recent: None }
    }

    #[inline(always)]
    pub fn read(&mut self, values: &mut Values, input: &str) -> Option<i64> {
        let cell = self.time.field.evaluate(values, input);
        let time = match (&self.time.spelling, values.plain_number(cell, input)) {
            (Spelling::Auto(_), Some(count)) => epoch::from_integer(count, None),
            (Spelling::Epoch(unit), Some(count)) => epoch::from_integer(count, Some(*unit)),
            _ => self.read_other(cell, values, input),
        };
        time.filter(|time| (1..=LATEST_MS).contains(time))
    }

    fn read_other(&mut self, cell: Cell, values: &mut Values, input: &str) -> Option<i64> {
        if let Cell::Time(time) = cell {
            return Some(time);
        }
        let cell = values.as_text(cell);
        match read(&self.time.spelling, values.text(cell, input))? {
            Reading::Absolute(time) => Some(time),
            Reading::Local(time) => self.local_to_utc(time),
        }
    }

    /// An hour that the clocks repeat is taken as its first occurrence.
    fn local_to_utc(&mut self, local: i64) -> Option<i64> {
        let Some(zone) = &self.time.zone else {
            return Some(local);
        };
        let minute = local - local.rem_euclid(60_000);
        let ahead = match self.recent {
            Some((recent, ahead)) if recent == minute => ahead,
            _ => {
                let since_epoch = jiff::SignedDuration::from_millis(minute);
                let civil = CIVIL_EPOCH.checked_add(since_epoch).ok()?;
                minute - zone.to_timestamp(civil).ok()?.as_millisecond()
            }
        };
        self.recent = Some((minute, ahead));
        Some(local - ahead)
    }
}
