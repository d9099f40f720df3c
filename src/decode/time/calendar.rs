//! Dates and times of day, as programs and people spell them.

use jiff::civil::Date;

use super::zone;
use crate::decode::number::digits;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// How to read a date like `03/04/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Dmy,
    Mdy,
    /// Only for a year of two digits. One of four is always told.
    Ymd,
}

impl DateOrder {
    pub const ALL: [Self; 3] = [Self::Dmy, Self::Mdy, Self::Ymd];
}

/// Milliseconds since the start of 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    Absolute(i64),
    /// On the clocks of a zone that the text doesn't name.
    Local(i64),
}

/// The fast path: `2024-03-04T05:06:07` and its like, with any fraction and zone.
#[inline]
pub fn read_usual(text: &[u8]) -> Option<Reading> {
    let (head, rest) = text.split_first_chunk::<19>()?;
    let separators = [head[4], head[7], head[10], head[13], head[16]];
    let ([b'-', b'-', b'T' | b' ', b':', b':'] | [b'/', b'/', b' ', b':', b':']) = separators
    else {
        return None;
    };
    let pair = |at: usize| digits(&head[at..at + 2]);
    let date = midnight(digits(&head[..4])?, pair(5)?, pair(8)?)?;
    let mut cursor = Cursor(rest);
    let time = date + time_of_day(pair(11)?, pair(14)?, pair(17)?)? + cursor.fraction();
    match cursor.0 {
        b"" => Some(Reading::Local(time)),
        b"Z" => Some(Reading::Absolute(time)),
        _ => cursor.finish(time),
    }
}

/// Without an `order`, a date that could begin with either day or month is refused, even if one
/// reading is impossible: the rest of its month would be read wrongly.
pub fn read_any(text: &[u8], order: Option<DateOrder>) -> Option<Reading> {
    let mut cursor = Cursor(match text.trim_ascii() {
        [b'[', inside @ .., b']'] => inside,
        text => text,
    });
    cursor.name(&WEEKDAYS);
    cursor.skip(b", ");
    let first = cursor.date_part()?;
    if let Part::Number(date, 8) = first {
        return cursor.rest_of_compact(date);
    }
    let is_dotted = cursor.0.starts_with(b".");
    cursor.skip(b"-/. ");
    let second = cursor.date_part()?;
    cursor.skip(b"-/., ");
    // As C's ctime() and Java's Date have it, the year may follow the time and its zone.
    let early_time = cursor.attempt(Cursor::clock);
    cursor.skip(b" ");
    let early_zone = early_time.and_then(|_| cursor.attempt(Cursor::zone));
    cursor.skip(b" ");
    let third = cursor.date_part()?;
    let order = order.or(is_dotted.then_some(DateOrder::Dmy));
    let date = date([first, second, third], order)?;
    let time = early_time.or_else(|| cursor.attempt(Cursor::clock_after_date));
    let local = date + time.unwrap_or(0);
    match early_zone {
        Some(ahead) => (cursor.0.is_empty()).then_some(Reading::Absolute(local - ahead)),
        None => cursor.finish(local),
    }
}

/// The year, the month and the day, and then as many as are given of the hour, the minute, the
/// second and the nanosecond.
pub fn from_parts(parts: &[u64]) -> Option<Reading> {
    let ([year @ 1000..=9999, month, day], rest @ ([] | [_, _, ..])) = parts.split_first_chunk()?
    else {
        return None;
    };
    let part = |at: usize| rest.get(at).copied().unwrap_or(0);
    let time = midnight(*year, *month, *day)? + time_of_day(part(0), part(1), part(2))?;
    (rest.len() <= 4 && part(3) < 1_000_000_000)
        .then(|| Reading::Local(time + (part(3) / 1_000_000) as i64))
}

#[derive(Clone, Copy)]
enum Part {
    /// With its count of digits.
    Number(u64, usize),
    Month(u64),
}

fn date(parts: [Part; 3], order: Option<DateOrder>) -> Option<i64> {
    use Part::{Month, Number};
    let (year, month, day) = match parts {
        [
            year @ Number(_, 2),
            Number(month, _) | Month(month),
            Number(day, ..=2),
        ] if order == Some(DateOrder::Ymd) => (year, month, day),
        [
            year @ Number(_, 4),
            Number(month, _) | Month(month),
            Number(day, _),
        ]
        | [Number(day, _), Month(month), year]
        | [Month(month), Number(day, _), year] => (year, month, day),
        [Number(first, _), Number(second, _), year] => match order? {
            DateOrder::Dmy => (year, second, first),
            DateOrder::Mdy => (year, first, second),
            DateOrder::Ymd => return None,
        },
        _ => return None,
    };
    match year {
        Number(year, 4) => midnight(year, month, day),
        Number(year @ 70.., 2) => midnight(1900 + year, month, day),
        Number(year, 2) => midnight(2000 + year, month, day),
        _ => None,
    }
}

#[inline]
fn midnight(year: u64, month: u64, day: u64) -> Option<i64> {
    let (month, day) = (month.try_into().ok()?, day.try_into().ok()?);
    let date = Date::new(year.try_into().ok()?, month, day).ok()?;
    Some(date.duration_since(super::CIVIL_EPOCH.date()).as_secs() * 1000)
}

/// A leap second counts as the one before it.
#[inline]
fn time_of_day(hour: u64, minute: u64, second: u64) -> Option<i64> {
    (hour < 24 && minute < 60 && second <= 60)
        .then(|| (((hour * 60 + minute) * 60 + second.min(59)) * 1000) as i64)
}

#[derive(Clone, Copy)]
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    /// Moves on only if `read` succeeds.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        let found = read(&mut ahead)?;
        *self = ahead;
        Some(found)
    }

    #[inline]
    fn take(&mut self, is_wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let length = self.0.iter().take_while(|byte| is_wanted(byte)).count();
        let (taken, rest) = self.0.split_at(length);
        self.0 = rest;
        taken
    }

    fn skip(&mut self, any_of: &[u8]) {
        self.take(|byte| any_of.contains(byte));
    }

    fn eat(&mut self, token: &str) -> bool {
        match self.0.split_at_checked(token.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(token.as_bytes()) => self.0 = rest,
            _ => return false,
        }
        true
    }

    fn number(&mut self) -> Option<u64> {
        digits(self.take(u8::is_ascii_digit))
    }

    /// The position, from 1, of the name of which three letters or more come next.
    fn name(&mut self, names: &[&str]) -> Option<u64> {
        self.attempt(|cursor| {
            let word = cursor.take(u8::is_ascii_alphabetic);
            let is_meant = |name: &&str| {
                let start = name.as_bytes().get(..word.len().max(3));
                start.is_some_and(|start| start.eq_ignore_ascii_case(word))
            };
            Some(names.iter().position(is_meant)? as u64 + 1)
        })
    }

    fn date_part(&mut self) -> Option<Part> {
        self.name(&MONTHS).map(Part::Month).or_else(|| {
            let text = self.take(u8::is_ascii_digit);
            let _ = ["st", "nd", "rd", "th"].iter().any(|end| self.eat(end));
            Some(Part::Number(digits(text)?, text.len()))
        })
    }

    /// What follows the date in `20240304T050607Z`.
    fn rest_of_compact(mut self, date: u64) -> Option<Reading> {
        self.skip(b"Tt_- ");
        let time = self.attempt(Self::clock).or_else(|| {
            let Part::Number(time, 6) = self.date_part()? else {
                return None;
            };
            Some(time_of_day(time / 10_000, time / 100 % 100, time % 100)? + self.fraction())
        })?;
        self.finish(midnight(date / 10_000, date / 100 % 100, date % 100)? + time)
    }

    fn clock_after_date(&mut self) -> Option<i64> {
        // Without seconds, what follows a dash is the offset of a bare date.
        if matches!(self.0, [b'-', _, _, b':', _, _, b':', ..]) {
            self.eat("-");
        }
        self.skip(b"Tt_:,@ ");
        let _ = self.eat("at ") || self.eat("- ");
        self.clock()
    }

    fn clock(&mut self) -> Option<i64> {
        let mut hour = self.number()?;
        let minute = self.eat(":").then(|| self.number())??;
        let (second, fraction) = match self.eat(":") {
            true => (self.number()?, self.fraction()),
            false => (0, 0),
        };
        // Newer locale data puts a narrow no-break space before AM and PM.
        let _ = self.eat(" ") || self.eat("\u{202f}") || self.eat("\u{a0}");
        for (suffix, start) in [("am", 0), ("pm", 12)] {
            if self.eat(suffix) {
                hour = (1..=12).contains(&hour).then_some(hour % 12 + start)?;
            }
        }
        Some(time_of_day(hour, minute, second)? + fraction)
    }

    /// In milliseconds, rounded down.
    #[inline]
    fn fraction(&mut self) -> i64 {
        let [b'.' | b',', b'0'..=b'9', ..] = self.0 else {
            return 0;
        };
        self.0 = &self.0[1..];
        let places = self.take(u8::is_ascii_digit).iter().zip([100, 10, 1]);
        places
            .map(|(digit, worth)| i64::from(digit - b'0') * worth)
            .sum()
    }

    /// Reads the zone, if any, which must be the last thing.
    fn finish(mut self, local: i64) -> Option<Reading> {
        self.skip(b" ");
        if self.0.is_empty() {
            return Some(Reading::Local(local));
        }
        let ahead = self.zone()?;
        // After an offset, the zone's name adds nothing.
        self.skip(b" ");
        let is_name = matches!(self.0, [b'[', .., b']'] | [b'(', .., b')'])
            || self.0.iter().all(u8::is_ascii_uppercase);
        is_name.then_some(Reading::Absolute(local - ahead))
    }

    /// How far the zone is ahead of UTC, in milliseconds.
    fn zone(&mut self) -> Option<i64> {
        let name = self.take(u8::is_ascii_alphabetic);
        let named = zone::abbreviation(name);
        let is_utc = name.is_empty() || named == Some(0);
        if is_utc && self.eat("+") {
            self.offset()
        } else if is_utc && self.eat("-") {
            Some(-self.offset()?)
        } else {
            named
        }
    }

    fn offset(&mut self) -> Option<i64> {
        match self.date_part()? {
            Part::Number(both, 4) => time_of_day(both / 100, both % 100, 0),
            Part::Number(hours, 1 | 2) if self.eat(":") => time_of_day(hours, self.number()?, 0),
            Part::Number(hours, 1 | 2) => time_of_day(hours, 0, 0),
            _ => None,
        }
    }
}
