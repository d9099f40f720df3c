//! Times that count from 1970.

use super::calendar;
use crate::decode::number;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Seconds,
    Milliseconds,
    Microseconds,
    Nanoseconds,
}

impl Unit {
    /// Right for every time from March 1973 to the year 5138.
    #[inline]
    fn of(count: u64) -> Self {
        match count {
            ..100_000_000_000 => Self::Seconds,
            100_000_000_000..100_000_000_000_000 => Self::Milliseconds,
            100_000_000_000_000..100_000_000_000_000_000 => Self::Microseconds,
            _ => Self::Nanoseconds,
        }
    }
}

/// The `timestamp_format` of a number that is likelier a date, or a count from another era, than a
/// time in the last century.
pub fn other_format(count: u64) -> Option<&'static str> {
    let is_date = |clock_digits: u32| {
        let date = count / 10_u64.pow(clock_digits);
        let hour = count / 10_u64.pow(clock_digits.saturating_sub(2)) % 100;
        (1970..2100).contains(&(date / 10_000))
            && (clock_digits == 0 || hour < 24)
            && calendar::from_parts(&[date / 10_000, date / 100 % 100, date % 100]).is_some()
    };
    match count.checked_ilog10()? + 1 {
        8 if is_date(0) => Some("%Y%m%d"),
        12 if is_date(4) => Some("%Y%m%d%H%M"),
        14 if is_date(6) => Some("%Y%m%d%H%M%S"),
        17 if is_date(9) => Some("%Y%m%d%H%M%S%3f"),
        // Both are from the year 2000 to 2100.
        18 if (1259..1575).contains(&(count / 10_u64.pow(14))) => Some("filetime"),
        18 if (6308..6624).contains(&(count / 10_u64.pow(14))) => Some("ticks"),
        _ => None,
    }
}

/// The unit of a number that is taken for a time since 1970.
#[inline]
fn guess_unit(count: u64) -> Option<Unit> {
    match count {
        1_000_000_000..10_000_000_000 => Some(Unit::Seconds),
        1_000_000_000_000..10_000_000_000_000 => Some(Unit::Milliseconds),
        1_000_000_000_000_000..10_000_000_000_000_000 => Some(Unit::Microseconds),
        1_000_000_000_000_000_000.. => Some(Unit::Nanoseconds),
        _ => other_format(count).is_none().then(|| Unit::of(count)),
    }
}

/// Milliseconds, rounded down.
#[inline]
pub fn from_integer(count: u64, unit: Option<Unit>) -> Option<i64> {
    let milliseconds = match unit.or_else(|| guess_unit(count))? {
        Unit::Seconds => count.checked_mul(1000)?,
        Unit::Milliseconds => count,
        Unit::Microseconds => count / 1000,
        Unit::Nanoseconds => count / 1_000_000,
    };
    milliseconds.try_into().ok()
}

#[inline]
pub fn read(text: &str, unit: Option<Unit>) -> Option<i64> {
    match number::digits(text.as_bytes()) {
        Some(count) => from_integer(count, unit),
        None => read_decimal(text, unit),
    }
}

fn read_decimal(text: &str, unit: Option<Unit>) -> Option<i64> {
    let thousandths = number::scaled(text, 3)?.whole;
    let count = u64::try_from(thousandths / 1000).ok()?;
    match unit.or_else(|| guess_unit(count))? {
        Unit::Seconds => thousandths.try_into().ok(),
        finer => from_integer(count, Some(finer)),
    }
}

/// Tenths of a microsecond since a moment that lies `days` before 1970.
pub fn read_ticks(text: &str, days: i64) -> Option<i64> {
    let ticks = number::digits(text.trim_ascii().as_bytes())?;
    Some((ticks / 10_000).cast_signed() - days * 86_400_000)
}

/// .NET's `/Date(1741948205000+0100)/`, where the offset changes nothing.
pub fn read_wrapped(text: &str) -> Option<i64> {
    let inside = text.strip_prefix("/Date(")?.strip_suffix(")/")?;
    read(inside.split(['+', '-']).next()?, Some(Unit::Milliseconds))
}

/// Rounds to the nearest millisecond, since 10:00 has no exact fraction of a day.
pub fn read_spreadsheet(text: &str) -> Option<i64> {
    const DAYS_BEFORE_1970: u128 = 25_569;
    const PLACES: u32 = 12;
    let with_point = text.contains(',').then(|| text.replace(',', "."));
    let days = number::scaled(with_point.as_deref().unwrap_or(text), PLACES.cast_signed())?.whole;
    let one = 10_u128.pow(PLACES);
    let scaled = (days.checked_sub(DAYS_BEFORE_1970 * one)?).checked_mul(86_400_000)?;
    (scaled.checked_add(one / 2)? / one).try_into().ok()
}
