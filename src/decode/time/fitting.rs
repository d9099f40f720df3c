//! What a sample of records tells about their times.

use super::calendar::{DateOrder, Reading};
use super::{Spelling, TimeField, epoch, read_pattern};
use crate::decode::record::Each;
use crate::decode::{Decoder, Format, Outcome, QueryFields, QueryText};

const SETTING: &str = "timestamp_format (--timestamp-format)";

impl TimeField {
    /// Settles from the first records of a file whether `03/04/2024` is in March or in April, and
    /// refuses a file whose times can't be read at all. A doubtful guess comes with a warning.
    pub fn fitted_to(
        &self,
        format: &Format,
        decode_first: impl FnOnce(&mut Decoder, &mut Each),
    ) -> Result<(Self, Option<String>), String> {
        self.fit(&self.samples(format, decode_first)?)
    }

    /// What makes these records' times doubtful for the service, which never guesses.
    pub fn doubt_about(
        &self,
        format: &Format,
        decode: impl FnOnce(&mut Decoder, &mut Each),
    ) -> Option<String> {
        let samples = self.samples(format, decode).ok()?;
        // Times that can't be read make their records invalid, which has a warning of its own.
        let example = (samples.iter()).find(|text| self.read(&self.spelling, text).is_some())?;
        match self.fit(&samples) {
            Ok((fitted, _)) if fitted.spelling != self.spelling => Some(format!(
                "times like {example:?} seem to be {0}: set {SETTING} to {0}",
                fitted.spelling.name()
            )),
            Ok((_, warning)) => warning,
            Err(problem) => Some(problem),
        }
    }

    fn samples(
        &self,
        format: &Format,
        decode: impl FnOnce(&mut Decoder, &mut Each),
    ) -> Result<Vec<String>, String> {
        let query = QueryFields::new(&QueryText {
            primary: self.text.clone(),
            secondary: self.text.clone(),
            ..QueryText::default()
        })?;
        let (mut decoder, mut samples) = (Decoder::new(format, None, &[query]), Vec::new());
        decode(&mut decoder, &mut |_, record| {
            if let Ok(Outcome::Count { primary, .. }) = record.map(|record| record.outcome(0)) {
                samples.push(primary.to_owned());
            }
        });
        samples.dedup();
        Ok(samples)
    }

    fn fit(&self, samples: &[String]) -> Result<(Self, Option<String>), String> {
        let (mut fitted, mut warning) = (self.clone(), None);
        let Some(first) = samples.first() else {
            return Ok((fitted, None));
        };
        if self.spelling == Spelling::Auto(None) {
            if let Some(other) = self.other_reading_of_numbers(samples) {
                return Err(format!(
                    "the time {first:?} may count from 1970 or be a date; set {SETTING} to its \
                     unit, s, ms, us or ns, or to {other}"
                ));
            }
            (fitted.spelling, warning) = self.choose_order(samples)?;
            warning = warning.or_else(|| doubt_about_digits(samples));
        }
        if fitted.readings(&fitted.spelling, samples).is_empty() {
            return Err(format!(
                "the field {:?} holds {first:?}, which is not a time in the format {:?}. {}",
                self.text,
                self.spelling.name(),
                self.advice(first)
            ));
        }
        let warnings: Vec<_> = warning
            .as_deref()
            .into_iter()
            .chain(self.zone_warning())
            .collect();
        Ok((
            fitted,
            (!warnings.is_empty()).then(|| warnings.join(". Also, ")),
        ))
    }

    fn readings(&self, spelling: &Spelling, samples: &[String]) -> Vec<i64> {
        let readings = samples.iter().filter_map(|text| self.read(spelling, text));
        (readings.map(|(Reading::Absolute(time) | Reading::Local(time))| time)).collect()
    }

    fn choose_order(&self, samples: &[String]) -> Result<(Spelling, Option<String>), String> {
        let [day_first, month_first, year_first] =
            DateOrder::ALL.map(|order| Spelling::Auto(Some(order)));
        let count = |spelling: &Spelling| self.readings(spelling, samples).len();
        let (by_day, by_month) = (count(&day_first), count(&month_first));
        let needs_order = |text: &&String| {
            let ordered = self
                .read(&day_first, text)
                .or(self.read(&month_first, text));
            ordered.is_some() && self.read(&self.spelling, text).is_none()
        };
        let year_last = match samples.iter().find(needs_order) {
            None => self.spelling.clone(),
            Some(example) if by_day == by_month => {
                let has_short_year = self.read(&year_first, example).is_some();
                let or_year = if has_short_year {
                    ", or year-first"
                } else {
                    ""
                };
                return Err(format!(
                    "the time {example:?} may begin with the day or with the month; set \
                     {SETTING} to day-first or month-first{or_year}"
                ));
            }
            Some(_) if by_day > by_month => day_first,
            Some(_) => month_first,
        };

        let differs = |text: &&String| {
            let other = self.read(&year_first, text);
            other.is_some() && other != self.read(&year_last, text)
        };
        let (last, first) = (count(&year_last), count(&year_first));
        let Some(example) = samples.iter().find(differs).filter(|_| first >= last) else {
            return Ok((year_last, None));
        };
        // Records that follow each other are days apart rather than years.
        let span = |spelling: &Spelling| {
            let times = self.readings(spelling, samples);
            times.iter().max().unwrap_or(&0) - times.iter().min().unwrap_or(&0)
        };
        let (last_span, first_span) = (span(&year_last), span(&year_first));
        let warning = |place: &str| {
            Some(format!(
                "times like {example:?} were read with the year {place}; set {SETTING} to \
                 year-first, day-first or month-first to be sure"
            ))
        };
        Ok(if first > last || first_span < last_span / 4 {
            (year_first, warning("first"))
        } else if last_span < first_span / 4 {
            (year_last, None)
        } else {
            (year_last, warning("last"))
        })
    }

    /// The format in which the numbers are likelier meant than as times since 1970.
    fn other_reading_of_numbers(&self, samples: &[String]) -> Option<&'static str> {
        let other = |text: &String| {
            let number: f64 = text.replace(',', ".").parse().ok()?;
            // These are the days from 1982 to 2064.
            let is_serial = (30_000.0..60_000.0).contains(&number);
            (is_serial.then_some("spreadsheet"))
                .or_else(|| epoch::other_format(text.trim_ascii().parse().ok()?))
        };
        let is_plain_time =
            |x: &String| other(x).is_none() && self.read(&self.spelling, x).is_some();
        (samples.iter().find_map(other)).filter(|_| !samples.iter().any(is_plain_time))
    }

    /// How to have `text` read as a time.
    pub(super) fn advice(&self, text: &str) -> String {
        let reads = |spelling: &Spelling| self.read(spelling, text).is_some();
        let orders = DateOrder::ALL.map(|order| Spelling::Auto(Some(order)));
        let orders: Vec<_> = (orders.iter().filter(|x| reads(x)).map(Spelling::name)).collect();
        let choice = match text.trim_ascii().parse().ok().and_then(epoch::other_format) {
            Some(other) => format!("{other}, or to its unit if it counts from 1970"),
            None if self.spelling != Spelling::Auto(None) && reads(&Spelling::Auto(None)) => {
                "auto".to_owned()
            }
            None if !orders.is_empty() => orders.join(" or "),
            None if matches!(self.spelling, Spelling::Pattern(_)) => {
                "a pattern that matches all of it".to_owned()
            }
            None => {
                "a pattern with a year, a month and a day, such as \"%Y%m%d %H%M%S\"".to_owned()
            }
        };
        format!("Set {SETTING} to {choice}")
    }
}

/// These are too easily a count by chance to be refused, so they bring only a warning.
fn doubt_about_digits(samples: &[String]) -> Option<String> {
    const PATTERNS: [(usize, &str); 6] = [
        (6, "%y%m%d"),
        (8, "%d%m%Y"),
        (8, "%m%d%Y"),
        (12, "%y%m%d%H%M%S"),
        (12, "%d%m%Y%H%M"),
        (12, "%m%d%Y%H%M"),
    ];
    let (_, pattern) = PATTERNS.into_iter().find(|&(length, pattern)| {
        // From the year 2000 to 2100.
        let is_date = |text: &String| {
            let reading = read_pattern(pattern, text).filter(|_| text.len() == length);
            matches!(
                reading,
                Some(Reading::Local(946_684_800_000..4_102_444_800_000))
            )
        };
        samples.iter().all(is_date)
    })?;
    Some(format!(
        "times like {:?} count from 1970 here, but may be dates; set {SETTING} to their unit, s \
         or ms, or to {pattern}",
        samples.first()?
    ))
}
