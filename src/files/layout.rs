//! Telling from the start of a file how to read it.

use anyhow::{Result, anyhow, bail};
use serde::de::IgnoredAny;

use super::cut::Framing;
use super::table;
use crate::config::{ConfigError, Settings};
use crate::decode::{Format, FormatOptions, TimeField};

pub const SAMPLE_BYTES: usize = 256 << 10;

pub struct Layout {
    pub format: Format,
    pub time: Option<TimeField>,
    pub framing: Framing,
    /// `\r` if the file has no other, and otherwise `\n`.
    pub line_end: u8,
    /// The bytes before the first record: titles and the header.
    pub preamble: usize,
}

pub fn detect(sample: &[u8], settings: &Settings) -> Result<Layout> {
    let configured = &settings.input.format;
    let mut layout = Layout {
        format: configured.clone(),
        time: settings.input.timestamp.clone(),
        framing: Framing::Prefixed,
        line_end: if sample.contains(&b'\n') {
            b'\n'
        } else {
            b'\r'
        },
        preamble: 0,
    };
    let whole_lines = match memchr::memrchr(layout.line_end, sample) {
        Some(last) if sample.len() == SAMPLE_BYTES => &sample[..=last],
        _ => sample,
    };
    if configured.delimiter().is_none() && is_json(sample) {
        layout.framing = json_framing(sample, layout.line_end);
        if !matches!(configured.name(), "json" | "goflow2") {
            layout.format = Format::new(&FormatOptions::default()).map_err(ConfigError::new)?;
        }
    } else if is_binary(sample) {
        if configured.name() != "goflow2" {
            bail!(
                "it is not text: give JSON, CSV or TSV, or --format goflow2 for goflow2's Protobuf"
            );
        }
        return Ok(layout);
    } else {
        let table = table::detect(whole_lines, layout.line_end, settings).map_err(|problem| {
            match line_where_json_begins(sample, layout.line_end) {
                Some(line) if !is_json(sample) => {
                    anyhow!("its JSON begins only on line {line}: remove the text above")
                }
                _ => problem,
            }
        })?;
        (layout.format, layout.preamble) = (table.format, table.preamble);
        layout.framing = Framing::Rows {
            delimiter: table.delimiter,
        };
    }
    let records = whole_lines.get(layout.preamble..).unwrap_or_default();
    let fitted = layout
        .time
        .map(|time| time.fitted_to(&layout.format, records));
    layout.time = fitted.transpose().map_err(|problem| anyhow!(problem))?;
    Ok(layout)
}

fn is_binary(sample: &[u8]) -> bool {
    let is_control = |byte: &&u8| matches!(byte, 0x00 | 0x02..=0x08 | 0x0e..=0x1a);
    sample.iter().filter(is_control).count() * 50 > sample.len()
}

fn is_json(sample: &[u8]) -> bool {
    let mut visible = sample.iter().filter(|byte| !byte.is_ascii_whitespace());
    if matches!(
        (visible.next(), visible.next()),
        (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b'[' | b']'))
    ) {
        return true;
    }
    // A log may begin with a banner, or in the middle of a line.
    let lines = sample.split(|byte| matches!(byte, b'\n' | b'\r'));
    let lines: Vec<_> = lines
        .map(<[u8]>::trim_ascii)
        .filter(|line| !line.is_empty())
        .take(50)
        .collect();
    let is_object = |line: &&&[u8]| line.starts_with(b"{\"") && line.ends_with(b"}");
    lines.iter().filter(is_object).count() * 2 >= lines.len()
}

/// Of a file that is all JSON but for a title. The title is not skipped, as it may be a damaged record.
fn line_where_json_begins(sample: &[u8], line_end: u8) -> Option<usize> {
    let is_all_json = |rest: &[u8]| {
        let mut values = serde_json::Deserializer::from_slice(rest).into_iter::<IgnoredAny>();
        matches!(rest.trim_ascii_start().first(), Some(b'{' | b'['))
            && values.find_map(Result::err).is_none_or(|end| end.is_eof())
    };
    let mut ends = memchr::memchr_iter(line_end, sample).take(table::ROWS_SEARCHED);
    let title = ends.find(|&end| is_all_json(&sample[end..]))?;
    let first = sample.len() - sample[title..].trim_ascii_start().len();
    Some(1 + memchr::memchr_iter(line_end, &sample[..first]).count())
}

/// Lines are faster, and a damaged one harms no other, so take them unless the first value objects.
fn json_framing(sample: &[u8], line_end: u8) -> Framing {
    let text = sample.trim_ascii_start();
    let mut values = serde_json::Deserializer::from_slice(text).into_iter::<IgnoredAny>();
    let is_line = match (values.next(), memchr::memchr(line_end, text)) {
        (Some(Ok(_)), Some(first_line)) => values.byte_offset() <= first_line,
        (Some(Err(error)), Some(_)) => !error.is_eof() && !text.starts_with(b"["),
        _ => false,
    };
    if is_line {
        Framing::Lines
    } else {
        Framing::Values
    }
}
