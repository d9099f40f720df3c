//! What the first records of a file tell about its times.

use super::calendar::DateOrder;
use super::{Spelling, TimeField, read, read_pattern};
use crate::decode::record::Each;
use crate::decode::{Decoder, Format, Outcome, QueryFields, QueryText};

impl TimeField {
    /// Settles from the first records of a file whether `03/04/2024` is in March or in April, and
    /// refuses a file whose times can't be read at all.
    pub fn fitted_to(
        &self,
        format: &Format,
        decode_first: impl FnOnce(&mut Decoder, &mut Each),
    ) -> Result<Self, String> {
        let samples = self.samples(format, decode_first)?;
        let readable = |spelling: &Spelling| {
            let is_readable = |text: &&String| read(spelling, text).is_some();
            samples.iter().filter(is_readable).count()
        };
        let Some(first) = samples.first() else {
            return Ok(self.clone());
        };
        if self.spelling == Spelling::Auto(None) {
            if let Some(other) = other_reading_of_numbers(&samples) {
                return Err(format!(
                    "the time {first:?} may count from 1970 or be a date; set timestamp_format \
                     (--timestamp-format) to its unit, s or ms, or to {other}"
                ));
            }
            let day_first = Spelling::Auto(Some(DateOrder::DayFirst));
            let month_first = Spelling::Auto(Some(DateOrder::MonthFirst));
            let (by_day, by_month) = (readable(&day_first), readable(&month_first));
            let needs_order = |text: &&String| {
                let ordered = read(&day_first, text).or(read(&month_first, text));
                ordered.is_some() && read(&self.spelling, text).is_none()
            };
            match samples.iter().find(needs_order) {
                Some(example) if by_day == by_month => {
                    return Err(format!(
                        "the time {example:?} may begin with the day or with the month; set \
                         timestamp_format (--timestamp-format) to day-first or month-first"
                    ));
                }
                Some(_) => {
                    let mut fitted = self.clone();
                    fitted.spelling = if by_day > by_month {
                        day_first
                    } else {
                        month_first
                    };
                    return Ok(fitted);
                }
                None => {}
            }
        }
        if readable(&self.spelling) == 0 {
            return Err(format!(
                "the field {:?} holds {first:?}, which is not a time in the format {:?}; set \
                 timestamp_format (--timestamp-format) to a pattern such as \"%Y%m%d %H%M%S\"",
                self.text,
                self.spelling.name()
            ));
        }
        Ok(self.clone())
    }

    fn samples(
        &self,
        format: &Format,
        decode_first: impl FnOnce(&mut Decoder, &mut Each),
    ) -> Result<Vec<String>, String> {
        let query = QueryFields::new(&QueryText {
            primary: self.text.clone(),
            secondary: self.text.clone(),
            ..QueryText::default()
        })?;
        let mut samples = Vec::new();
        decode_first(
            &mut Decoder::new(format, None, &[query]),
            &mut |_, record| {
                if let Ok(Outcome::Count { primary, .. }) = record.map(|record| record.outcome(0)) {
                    samples.push(primary.to_owned());
                }
            },
        );
        samples.dedup();
        Ok(samples)
    }
}

/// The format in which the numbers are likelier meant, if `auto` would put them in the wrong era.
fn other_reading_of_numbers(samples: &[String]) -> Option<&'static str> {
    let numbers = || {
        samples
            .iter()
            .filter(|text| read(&Spelling::Auto(None), text).is_some())
    };
    // From 1982 to 2064.
    let is_serial = |text: &String| {
        let days = text.replace(',', ".").parse();
        days.is_ok_and(|days: f64| (30_000.0..60_000.0).contains(&days))
    };
    if samples.iter().any(is_serial) && numbers().all(is_serial) {
        return Some("spreadsheet");
    }
    let patterns = [(8, "%Y%m%d"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")];
    let (_, pattern) = patterns.into_iter().find(|&(length, pattern)| {
        let is_date = |text: &String| {
            text.len() == length && text.starts_with("20") && read_pattern(pattern, text).is_some()
        };
        samples.iter().any(is_date) && numbers().all(is_date)
    })?;
    Some(pattern)
}
