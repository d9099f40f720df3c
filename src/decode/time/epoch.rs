//! Times that count from 1970.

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

/// Milliseconds, rounded down.
#[inline]
pub fn from_integer(count: u64, unit: Option<Unit>) -> Option<i64> {
    let milliseconds = match unit.unwrap_or_else(|| Unit::of(count)) {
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
    match unit.unwrap_or_else(|| Unit::of(count)) {
        Unit::Seconds => thousandths.try_into().ok(),
        finer => from_integer(count, Some(finer)),
    }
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
