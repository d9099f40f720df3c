//! Finding the delimiter and the header of a table.
//!
//! Each way to read the file is tried on its first rows, and the one that leaves the fewest of them
//! invalid wins. Only what the settings leave open is varied.

use std::cmp::Reverse;

use anyhow::{Result, anyhow, bail};

use super::directives::Directives;
use super::reading::{Reading, Row};
use crate::config::Settings;
use crate::decode::{Decoder, Dialect, Format, QueryFields, Quoting};

const DELIMITERS: [u8; 5] = [b',', b'\t', b';', b'|', b' '];

pub struct Table {
    pub format: Format,
    /// The bytes before the first record: titles and the header.
    pub preamble: usize,
    /// The share of the first rows that are valid when read this way.
    pub fit: f64,
    /// About guesses that may well be wrong.
    pub warnings: Vec<String>,
}

struct Search<'a> {
    sample: &'a [u8],
    settings: &'a Settings,
    fields: Vec<QueryFields>,
}

pub fn detect(sample: &[u8], line_end: u8, settings: &Settings) -> Result<Table> {
    let search = Search {
        sample,
        settings,
        fields: settings.fields(),
    };
    let configured = &settings.input.format;
    let delimiters = (configured.named_delimiter()).map_or(DELIMITERS.to_vec(), |one| vec![one]);
    let readings = search.readings(&delimiters);
    let mut table = match Directives::read(sample, line_end) {
        Some(directives) => search.with_directives(&directives, &readings)?,
        None if search.fields.is_empty() && configured.columns().is_empty() => {
            search.without_query(&readings)?
        }
        // Given columns, and fields that go by position, need no header.
        None => match search.without_header(&readings) {
            Ok(table) => table,
            Err(problem) if !configured.columns().is_empty() => bail!(problem),
            Err(_) => (search.with_header(&readings)).ok_or_else(|| search.refusal(&readings))?,
        },
    };
    let time = settings.input.timestamp.as_ref();
    (table.warnings).extend(table.format.ambiguities(time, &search.fields));
    Ok(table)
}

impl Search<'_> {
    /// The likeliest first.
    fn readings(&self, delimiters: &[u8]) -> Vec<Reading> {
        let configured = &self.settings.input.format;
        let named = configured.dialect().filter(|_| configured.is_named());
        let read = |&delimiter: &u8| {
            let quoting = match named {
                Some(dialect) => dialect.quoting,
                // Spreadsheets quote the cells of a TSV, and most other programs never do.
                None if delimiter == b'\t' => Quoting::WhereItFits,
                None => Quoting::Always,
            };
            Reading::new(self.sample, delimiter, quoting)
        };
        let mut readings: Vec<_> = delimiters.iter().map(read).collect();
        readings.sort_by_key(|x| {
            let is_space = x.delimiter == b' ';
            Reverse((x.is_regular(), !is_space, x.agreeing, x.width))
        });
        readings
    }

    /// The table with these columns, whose rows begin at `preamble`. Fails if it lacks a field.
    fn attempt(
        &self,
        reading: &Reading,
        dialect: Dialect,
        preamble: usize,
    ) -> Result<Table, String> {
        let format = self.settings.input.format.with_dialect(dialect);
        format.check(self.settings.input.timestamp.as_ref(), &self.fields)?;
        let end = reading.rows.last().map_or(0, |row| row.range.end);
        let rows = self.sample.get(preamble..end).unwrap_or_default();
        let (mut valid, mut all) = (0.0, 0.0);
        Decoder::new(&format, None, &self.fields).decode_block(rows, |_, record| {
            valid += f64::from(record.is_ok());
            all += 1.0;
        });
        Ok(Table {
            format,
            preamble,
            // Without rows, nothing speaks for it or against it.
            fit: if all == 0.0 { 0.5 } else { valid / all },
            warnings: Vec::new(),
        })
    }

    fn with_directives(&self, directives: &Directives, readings: &[Reading]) -> Result<Table> {
        let columns = match self.settings.input.format.columns() {
            [] => &directives.columns,
            given => given,
        };
        let mut tables = Vec::new();
        for reading in readings {
            let mut dialect = dialect(reading, columns.to_vec());
            dialect.has_comments = true;
            let is_stated = directives.delimiter == Some(reading.delimiter);
            if is_stated && dialect.quoting == Quoting::WhereItFits {
                dialect.quoting = Quoting::Never;
            }
            let table = self.attempt(reading, dialect, directives.end);
            // A value may hold spaces and commas, but hardly a tab.
            let preference = (is_stated, reading.delimiter == b'\t');
            tables.push((preference, table.map_err(|problem| anyhow!(problem))?));
        }
        let (_, mut table) = take_best(&mut tables, |(preference, table)| (table.fit, *preference))
            .ok_or_else(|| anyhow!("there is no delimiter to try"))?;
        table.format = table.format.with_missing(&directives.missing);
        Ok(table)
    }

    /// With no names to look for, a header is a row that reads like names. Lacking one, or a
    /// plain delimiter, the table has no fit, so that any format of lines comes first.
    fn without_query(&self, readings: &[Reading]) -> Result<Table> {
        let reading = readings.iter().find(|x| x.is_regular());
        let reading = reading.unwrap_or(&readings[0]);
        let header = (reading.likeliest_header()).filter(|row| row.reads_like_names());
        let names = header.and_then(|row| row.as_headers().last());
        let preamble = header.map_or(0, |row| row.range.end);
        let table = self.attempt(
            reading,
            dialect(reading, names.unwrap_or_default()),
            preamble,
        );
        let mut table = table.map_err(|problem| anyhow!(problem))?;
        if header.is_none() || !reading.is_likely() {
            table.fit = 0.0;
        }
        if !reading.is_likely() && readings.len() > 1 && reading.width > 1 {
            (table.warnings).push(doubt_about_delimiter(reading.delimiter, None));
        }
        Ok(table)
    }

    fn without_header(&self, readings: &[Reading]) -> Result<Table, String> {
        let columns = self.settings.input.format.columns();
        let mut tables = Vec::new();
        for reading in readings {
            let table = self.attempt(reading, dialect(reading, columns.to_vec()), 0)?;
            tables.push((reading, table));
        }
        // Any delimiter that isn't in the file gives every row a cell `[0]`.
        let rank = |(reading, table): &(&Reading, Table)| {
            let is_table = table.fit >= 0.5 && reading.is_regular() && columns.len() != 1;
            (is_table && reading.is_likely(), is_table, table.fit)
        };
        let (reading, mut table) =
            take_best(&mut tables, rank).ok_or("there is no delimiter to try")?;
        let rival = (tables.iter()).find(|(other, its)| other.is_likely() && its.fit >= table.fit);
        let is_only_spaces = readings.len() > 1 && reading.delimiter == b' ' && columns.is_empty();
        if rival.is_some() || is_only_spaces {
            let rival = rival.map(|(other, _)| other.delimiter);
            (table.warnings).push(doubt_about_delimiter(reading.delimiter, rival));
        }
        let is_dropped = |row: &Row| {
            let mut pairs = row.cells.iter().zip(columns);
            !columns.is_empty() && pairs.all(|(cell, name)| cell.eq_ignore_ascii_case(name))
        };
        if reading.seems_to_have_header() && !is_dropped(&reading.rows[0]) {
            table.warnings.push(
                "the first row looks like a header but is counted as a record; to leave it out, \
                 use its names in place of positions or --columns"
                    .into(),
            );
        }
        Ok(table)
    }

    fn with_header(&self, readings: &[Reading]) -> Option<Table> {
        let mut tables: Vec<_> = (readings.iter())
            .filter_map(|reading| Some((reading, self.best_header(reading)?)))
            .collect();
        let has_columns = |table: &Table| table.format.columns().len() > 1 && table.fit >= 0.5;
        let (reading, mut table) =
            take_best(&mut tables, |(_, table)| (has_columns(table), table.fit))?;
        if table.format.columns().len() == 1 && readings[0].is_likely() && readings.len() > 1 {
            table.warnings.push(format!(
                "the header has one name, so each line is read as one cell, though most have {}; \
                 --delimiter and --columns split them",
                delimiter_name(readings[0].delimiter).0
            ));
        } else if let Some((rival, _)) =
            (tables.iter()).find(|(_, other)| has_columns(other) && other.fit >= table.fit)
        {
            let doubt = doubt_about_delimiter(reading.delimiter, Some(rival.delimiter));
            table.warnings.push(doubt);
        }
        let is_record = |row: &&Row| {
            row.range.end < table.preamble
                && row.cells.len() == table.format.columns().len()
                && !row.cells[0].starts_with('#')
                && !row.cells.iter().any(String::is_empty)
        };
        let dropped = reading.rows.iter().filter(is_record).count();
        if dropped > 0 {
            let lines = self.sample[..table.preamble].trim_ascii_end();
            table.warnings.push(format!(
                "line {} is taken for the header, so {dropped} rows above it are left out; if they \
                 are records, name the columns with --columns",
                String::from_utf8_lossy(lines).lines().count()
            ));
        }
        Some(table)
    }

    /// The first row with every name in use, unless it fits no row below it and a later one does.
    fn best_header(&self, reading: &Reading) -> Option<Table> {
        let headers = (reading.rows.iter())
            .flat_map(|row| row.as_headers().map(|names| (names, row.range.end)));
        let mut tables = headers
            .filter_map(|(names, end)| self.attempt(reading, dialect(reading, names), end).ok());
        let first = tables.next()?;
        // A row with records of its own below it is a header, and they must not vanish as titles.
        match first.fit > 0.0 {
            true => Some(first),
            false => tables.find(|table| table.fit > 0.5).or(Some(first)),
        }
    }

    /// No row has every name: says what the likeliest header lacks.
    fn refusal(&self, readings: &[Reading]) -> anyhow::Error {
        let is_named = readings.len() == 1;
        let found = (readings.iter().filter(|x| x.width > 1 || is_named))
            .find_map(|reading| Some((reading, reading.likeliest_header()?)));
        let Some((reading, header)) = found else {
            return anyhow!(
                "it is neither JSON nor a table with a known delimiter; if it is a table, give \
                 --delimiter, and for other lines of text give --pattern"
            );
        };
        let attempt = self.attempt(reading, dialect(reading, header.cells.clone()), 0);
        let problem = attempt.err().unwrap_or_default();
        let other = is_named.then(|| self.with_header(&self.readings(&DELIMITERS)));
        let other = other.flatten().filter(|table| table.fit >= 0.5);
        match other.and_then(|table| table.format.delimiter()) {
            Some(other) => {
                let ((ours, _), (theirs, flag)) =
                    (delimiter_name(reading.delimiter), delimiter_name(other));
                anyhow!(
                    "{problem}. The settings say that it is split at {ours}, but {theirs} would \
                     fit: give --delimiter {flag}"
                )
            }
            None => anyhow!(
                "no row has the column names: {problem}. If the file has no header, give --columns"
            ),
        }
    }
}

fn dialect(reading: &Reading, columns: Vec<String>) -> Dialect {
    Dialect {
        delimiter: reading.delimiter,
        quoting: reading.quoting,
        columns,
        has_comments: false,
    }
}

/// Removes the first of those with the highest rank.
fn take_best<T, R: PartialOrd>(all: &mut Vec<T>, rank: impl Fn(&T) -> R) -> Option<T> {
    let better = |best: usize, next: usize| match rank(&all[next]) > rank(&all[best]) {
        true => next,
        false => best,
    };
    let best = (0..all.len()).reduce(better)?;
    Some(all.remove(best))
}

fn doubt_about_delimiter(chosen: u8, rival: Option<u8>) -> String {
    let rival = rival.map(|rival| format!(", though {} fit too", delimiter_name(rival).0));
    format!(
        "the rows are split at {}{}; --delimiter settles it",
        delimiter_name(chosen).0,
        rival.unwrap_or_default()
    )
}

/// As a plural, and as the value of `--delimiter`.
pub fn delimiter_name(delimiter: u8) -> (String, String) {
    let name = match delimiter {
        b',' => "comma",
        b'\t' => "tab",
        b';' => "semicolon",
        b'|' => "pipe",
        b' ' => "space",
        other => {
            let quoted = format!("'{}'", other.escape_ascii());
            return (quoted.clone(), quoted);
        }
    };
    (format!("{name}s"), name.to_owned())
}
