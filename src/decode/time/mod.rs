//! A record's own time. Start with [`TimeField`], which is the setting. `epoch` reads numbers,
//! `calendar` reads dates, and `fitting` picks the spelling that fits a file's first records.

mod calendar;
mod epoch;
mod fitting;
mod zone;

use jiff::fmt::strtime;
use jiff::tz::TimeZone;
use jiff::{Timestamp, civil};

use super::arrays::List;
use super::query::{Expression, ONLY_KEYS_ARE_SETS};
use super::selection::Selection;
use super::values::{Cell, Values};
use calendar::{DateOrder, Reading};
use epoch::Unit;
use zone::Zone;

/// The end of the year 9999, less what no time zone can add.
const LATEST_MS: i64 = 253_402_207_200_000;

#[derive(Clone, Debug)]
pub struct TimeField {
    text: String,
    field: Expression,
    spelling: Spelling,
    /// For times that name no zone; `None` for UTC.
    zone: Option<Zone>,
}

#[derive(Clone, Debug, PartialEq)]
enum Spelling {
    Auto(Option<DateOrder>),
    Epoch(Unit),
    /// Days and fractions of a day, as spreadsheets count them.
    Spreadsheet,
    /// .NET's `DateTime.Ticks`, from the year 1 in no particular zone.
    Ticks,
    /// Windows' `FILETIME`, from 1601 in UTC.
    FileTime,
    Pattern(String),
}

const NAMED_SPELLINGS: [(&str, Spelling); 11] = [
    ("auto", Spelling::Auto(None)),
    ("s", Spelling::Epoch(Unit::Seconds)),
    ("ms", Spelling::Epoch(Unit::Milliseconds)),
    ("us", Spelling::Epoch(Unit::Microseconds)),
    ("ns", Spelling::Epoch(Unit::Nanoseconds)),
    ("spreadsheet", Spelling::Spreadsheet),
    ("day-first", Spelling::Auto(Some(DateOrder::Dmy))),
    ("month-first", Spelling::Auto(Some(DateOrder::Mdy))),
    ("year-first", Spelling::Auto(Some(DateOrder::Ymd))),
    ("ticks", Spelling::Ticks),
    ("filetime", Spelling::FileTime),
];

impl Spelling {
    fn parse(text: &str) -> Result<Self, String> {
        if let Some((_, spelling)) = NAMED_SPELLINGS.iter().find(|(name, _)| *name == text) {
            return Ok(spelling.clone());
        }
        if !text.contains('%') {
            return Err(format!(
                "timestamp_format {text:?} is not auto, s, ms, us, ns, spreadsheet, ticks, \
                 filetime, day-first, month-first, year-first or a pattern such as \"%Y%m%d %H%M%S\""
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
        let mut expression = Expression::parse("timestamp", field)?;
        if expression.has_set() {
            return Err(format!("timestamp: {ONLY_KEYS_ARE_SETS}"));
        }
        (expression.attach(&super::Lookups::default()))
            .map_err(|_| "timestamp: the event time can't come from a look-up")?;
        Ok(Self {
            text: field.to_owned(),
            field: expression,
            spelling: Spelling::parse(format.unwrap_or("auto"))?,
            zone: (zone.filter(|name| !name.eq_ignore_ascii_case("UTC")))
                .map(Zone::parse)
                .transpose()?,
        })
    }

    /// All that decides a record's time. Checkpoints hold it, so it must never change.
    pub fn definition(&self) -> String {
        let zone = self.zone.as_ref().map_or("UTC", |zone| &zone.identity);
        let (field, format) = (&self.field, self.spelling.name());
        format!("timestamp: {field}; format: {format}; zone: {zone}")
    }

    pub fn zone_warning(&self) -> Option<&str> {
        self.zone.as_ref()?.warning.as_deref()
    }

    pub(super) fn field(&self) -> &Expression {
        &self.field
    }

    /// A join of fields has bars between its parts, for which a space or nothing may stand.
    #[inline]
    fn read(&self, spelling: &Spelling, text: &str) -> Option<Reading> {
        read(spelling, text).or_else(|| {
            let is_joined = text.contains('|');
            let joined_by = |mark| read(spelling, &text.replace('|', mark));
            let parts = || Option::<Vec<u64>>::from_iter(text.split('|').map(|x| x.parse().ok()));
            match spelling {
                _ if !is_joined => None,
                Spelling::Auto(_) => joined_by(" ").or_else(|| calendar::from_parts(&parts()?)),
                Spelling::Pattern(_) => joined_by(" ").or_else(|| joined_by("")),
                _ => None,
            }
        })
    }
}

#[inline]
fn read(spelling: &Spelling, text: &str) -> Option<Reading> {
    match spelling {
        Spelling::Auto(order) => calendar::read_usual(text.as_bytes())
            .or_else(|| epoch::read(text, None).map(Reading::Absolute))
            .or_else(|| calendar::read_any(text.as_bytes(), *order))
            .or_else(|| epoch::read_wrapped(text).map(Reading::Absolute)),
        Spelling::Epoch(unit) => epoch::read(text, Some(*unit)).map(Reading::Absolute),
        Spelling::Spreadsheet => epoch::read_spreadsheet(text).map(Reading::Local),
        Spelling::Ticks => epoch::read_ticks(text, 719_162).map(Reading::Local),
        Spelling::FileTime => epoch::read_ticks(text, 134_774).map(Reading::Absolute),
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
    /// The value that was read last.
    cell: Cell,
    /// Where the numbers of a time like `[2025, 3, 14, 10, 30]` are.
    parts: Vec<List>,
}

impl TimeReader {
    pub fn new(time: &TimeField, selection: &mut Selection) -> Self {
        let mut time = time.clone();
        time.field.bind(selection);
        let places = time
            .field
            .sources()
            .into_iter()
            .flat_map(|x| selection.add(x));
        let nodes = Vec::from_iter(places.map(|place| place.node));
        Self {
            parts: nodes.iter().map(|x| selection.add_parts(*x)).collect(),
            time,
            recent: None,
            cell: Cell::Absent,
        }
    }

    #[inline(always)]
    pub fn read(&mut self, values: &mut Values, input: &str) -> Option<i64> {
        let cell = self.time.field.evaluate(values, input);
        self.cell = cell;
        let time = match (&self.time.spelling, values.plain_number(cell, input)) {
            (Spelling::Auto(_), Some(count)) => epoch::from_integer(count, None),
            (Spelling::Epoch(unit), Some(count)) => epoch::from_integer(count, Some(*unit)),
            _ => self.read_other(cell, values, input),
        };
        time.filter(|time| (1..=LATEST_MS).contains(time))
    }

    fn read_other(&mut self, cell: Cell, values: &mut Values, input: &str) -> Option<i64> {
        let reading = match cell {
            Cell::Time(time) => Reading::Absolute(time),
            Cell::LocalTime(time) => Reading::Local(time.clamp(0, LATEST_MS + 1)),
            Cell::Container => self.read_parts(values, input)?,
            _ => {
                let cell = values.as_text(cell);
                (self.time).read(&self.time.spelling, values.text(cell, input))?
            }
        };
        match reading {
            Reading::Absolute(time) => Some(time),
            Reading::Local(time) => self.local_to_utc(time),
        }
    }

    /// As Jackson writes Java's `LocalDateTime`.
    fn read_parts(&self, values: &mut Values, input: &str) -> Option<Reading> {
        let (list, rows) = (self.parts.iter()).find_map(|x| Some((x, x.range(values)?)))?;
        let part = |row| {
            list.load(row, values).ok()?;
            let cell = values.as_text(values.get(list.element));
            values.text(cell, input).parse().ok()
        };
        calendar::from_parts(&rows.map(part).collect::<Option<Vec<u64>>>()?)
    }

    /// Why the last record's time is invalid. If it was read as `time`, it lies in the future.
    #[cold]
    pub fn explain(&self, time: Option<i64>, values: &Values, input: &str) -> String {
        let (field, shown) = (&self.time.text, values.describe(self.cell, input));
        let text = match self.cell {
            Cell::Unsigned(number) => &number.to_string(),
            cell => values.text(cell, input),
        };
        let advice = match time.and_then(|time| Timestamp::from_millisecond(time).ok()) {
            Some(time) => format!(
                "That reads as {time}, over an hour ahead of the clock: check input.timezone and \
                 input.timestamp_format"
            ),
            None if text.is_empty() => "Name the field with the time in input.timestamp".into(),
            None if self.time.read(&self.time.spelling, text).is_some() => {
                "A time must be after the start of 1970: check input.timestamp_format".into()
            }
            None => self.time.advice(text),
        };
        format!("the time {field} is {shown}. {advice}")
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
                minute - zone.rules.to_timestamp(civil).ok()?.as_millisecond()
            }
        };
        self.recent = Some((minute, ahead));
        Some(local - ahead)
    }
}
