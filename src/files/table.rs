//! Finding the delimiter and the header of a table.

use std::cmp::Reverse;

use anyhow::{Result, anyhow, bail};

use super::cut::{Cutter, Framing};
use crate::config::Settings;
use crate::decode::{self, Format};

const DELIMITERS: [u8; 5] = [b',', b'\t', b';', b'|', b' '];
/// The header must be among this many rows.
pub const ROWS_SEARCHED: usize = 100;

pub struct Table {
    pub format: Format,
    pub delimiter: u8,
    pub preamble: usize,
}

struct Row {
    cells: Vec<String>,
    end: usize,
}

/// The first rows, as one delimiter splits them.
struct Reading {
    delimiter: u8,
    rows: Vec<Row>,
    /// The commonest number of cells above one, and how many rows have it.
    width: usize,
    agreeing: usize,
}

pub fn detect(sample: &[u8], line_end: u8, settings: &Settings) -> Result<Table> {
    let configured = &settings.input.format;
    let mut readings: Vec<_> = (configured.delimiter().into_iter().chain(DELIMITERS))
        .map(|delimiter| Reading::new(sample, delimiter, line_end))
        .collect();
    readings.sort_by_key(|reading| {
        let is_configured = configured.delimiter() == Some(reading.delimiter);
        // Spaces inside cells, as in dates, can be as regular as the true delimiter.
        let is_likely = reading.delimiter != b' ' && reading.agreeing * 2 > reading.rows.len();
        Reverse((is_configured, is_likely, reading.agreeing, reading.width))
    });

    let fields = settings.fields();
    let table = |delimiter, header: Option<&Row>| {
        let format = configured.with_header(delimiter, header.map_or(&[], |row| &row.cells));
        format.check(settings.input.timestamp.as_ref(), &fields)?;
        let preamble = header.map_or(0, |row| row.end);
        Ok::<_, String>(Table {
            format,
            delimiter,
            preamble,
        })
    };

    // Given columns, and fields that go by position, need no header.
    let likeliest = &readings[0];
    match table(likeliest.delimiter, None) {
        Ok(table) => return Ok(table),
        Err(problem) if !configured.columns().is_empty() => bail!(problem),
        Err(_) => {}
    }
    for reading in &readings {
        let mut rows = reading.rows.iter();
        if let Some(table) = rows.find_map(|row| table(reading.delimiter, Some(row)).ok()) {
            return Ok(table);
        }
    }

    // No row has every name: say what the likeliest header lacks.
    let header = readings
        .iter()
        .find_map(|reading| Some((reading.delimiter, reading.header()?)));
    let Some((delimiter, header)) = header else {
        bail!(
            "it is neither JSON nor a table with a known delimiter; if it is a table, give --delimiter"
        );
    };
    table(delimiter, Some(header))
        .map_err(|problem| anyhow!("{problem}. If the file has no header, give --columns"))
}

impl Reading {
    fn new(sample: &[u8], delimiter: u8, line_end: u8) -> Self {
        let mut sample = sample.to_vec();
        let mut cutter = Cutter::new(Framing::Rows { delimiter }, line_end);
        let (mut rows, mut start) = (Vec::new(), 0);
        while start < sample.len() && rows.len() < ROWS_SEARCHED {
            cutter.begin_block();
            let window = sample.len().min(start + (32 << 10));
            cutter.advance(&mut sample[start..window], 1);
            let end = if cutter.records == 1 {
                start + cutter.end
            } else {
                window
            };
            let mut line = &sample[start..end];
            while let [rest @ .., b'\r' | b'\n'] = line {
                line = rest;
            }
            let cells = decode::split_row(line, delimiter);
            if cells.iter().any(|cell| !cell.is_empty()) {
                rows.push(Row { cells, end });
            }
            start = end;
        }
        let widths = || {
            rows.iter()
                .map(|row| row.cells.len())
                .filter(|width| *width > 1)
        };
        let agreement = |width| (widths().filter(|other| *other == width).count(), width);
        let (agreeing, width) = widths().map(agreement).max().unwrap_or_default();
        Self {
            delimiter,
            rows,
            width,
            agreeing,
        }
    }

    /// The first row that fills most of the table's width, which a title does not.
    fn header(&self) -> Option<&Row> {
        self.rows.iter().find(|row| {
            let named = row.cells.iter().filter(|cell| !cell.is_empty()).count();
            self.width > 1 && named * 2 > self.width
        })
    }
}
