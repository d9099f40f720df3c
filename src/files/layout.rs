//! Telling from the start of a file how to read it.

use std::io;

use anyhow::{Result, anyhow, bail};
use serde::de::IgnoredAny;

use super::cut::Framing;
use super::messages::Ending;
use super::open::{self, Stream};
use super::reading::ROWS_SEARCHED;
use super::table;
use crate::config::Settings;
use crate::decode::{Format, LineFormat, MAX_RECORD_BYTES, Quoting, TimeField};

const SAMPLE_BYTES: usize = 256 << 10;
/// A title, a header and a row.
const FEWEST_SAMPLE_LINES: usize = 3;

/// The start of a file.
pub struct Sample {
    pub bytes: Vec<u8>,
    /// Whether it is all of the file.
    pub is_whole: bool,
}

#[derive(Clone)]
pub struct Layout {
    pub format: Format,
    pub time: Option<TimeField>,
    pub framing: Framing,
    /// `\r` if the file has no other, and otherwise `\n`.
    pub line_end: u8,
    /// The bytes before the first record: titles and the header.
    pub preamble: usize,
    /// About guesses that are likely right.
    pub notes: Vec<String>,
    /// About guesses that may well be wrong.
    pub warnings: Vec<String>,
}

impl Sample {
    /// Takes more than usual if the first lines are very long, up to the largest record.
    pub fn take(stream: &mut Stream) -> io::Result<Self> {
        let (mut bytes, mut lines) = (Vec::new(), 0);
        loop {
            let more = open::take_head(stream, SAMPLE_BYTES)?;
            let is_whole = more.len() < SAMPLE_BYTES;
            lines += memchr::memchr_iter(line_end(&more), &more).count();
            bytes.extend(more);
            if is_whole
                || lines >= FEWEST_SAMPLE_LINES
                || bytes.len() > MAX_RECORD_BYTES
                || bytes.trim_ascii_start().starts_with(b"[{")
            {
                return Ok(Self { bytes, is_whole });
            }
        }
    }

    /// How its messages end, if the settings are for Protobuf and the file is not text.
    pub fn as_protobuf(&self, format: &Format) -> Option<Ending> {
        // Messages of long texts have few control characters, but tags such as these.
        let is_tag = |byte: &u8| matches!(byte, 0x08 | 0x10 | 0x12 | 0x18 | 0x1a);
        let has_tags = self.bytes.iter().filter(|x| is_tag(x)).count() > 1;
        match format.name() {
            _ if is_json(&self.bytes) => None,
            "goflow2" if is_binary(&self.bytes) => Some(Ending::Goflow2),
            "protobuf" if !format.needs_registry() && (has_tags || is_binary(&self.bytes)) => {
                Some(Ending::Protobuf)
            }
            _ => None,
        }
    }

    fn whole_lines(&self) -> &[u8] {
        match memchr::memrchr(line_end(&self.bytes), &self.bytes) {
            Some(last) if !self.is_whole => &self.bytes[..=last],
            _ => &self.bytes,
        }
    }
}

fn line_end(sample: &[u8]) -> u8 {
    match sample.contains(&b'\n') || !sample.contains(&b'\r') {
        true => b'\n',
        false => b'\r',
    }
}

pub fn detect(sample: &Sample, settings: &Settings) -> Result<Layout> {
    let (configured, bytes) = (&settings.input.format, &sample.bytes[..]);
    let mut layout = Layout::new(configured.clone(), settings);
    layout.line_end = line_end(bytes);
    let may_be_json = configured.dialect().is_none() && !configured.has_lines();
    if may_be_json && is_json(bytes) {
        layout.framing = json_framing(bytes, layout.line_end);
        if configured.name() != "goflow2" {
            layout.format = configured.as_json();
        }
    } else if is_binary(bytes) {
        bail!(
            "it is not text, MessagePack, Avro or Parquet; for Protobuf with lengths, give \
             --schema-file or --format goflow2"
        );
    } else if !configured.has_lines() {
        layout.fit_to_text(sample, settings).map_err(|problem| {
            match line_where_json_begins(bytes, layout.line_end) {
                _ if is_json(bytes) => {
                    anyhow!("the settings are for rows, but it looks like JSON: give --format json")
                }
                Some(line) => anyhow!("its JSON begins only on line {line}: remove the text above"),
                None => problem,
            }
        })?;
    }
    // The service's settings may name a binary format, and the file hold its records as text.
    let (named, found) = (configured.name(), layout.format.name());
    if configured.is_named() && named != found {
        (layout.notes).push(format!("it is text, so it is read as {found}, not {named}"));
    }
    let records = sample.whole_lines().get(layout.preamble..);
    if let Some(time) = &layout.time {
        let fitted = time.fitted_to(&layout.format, |decoder, each| {
            decoder.decode_block(records.unwrap_or_default(), each);
        });
        let (time, warning) = fitted.map_err(|problem| anyhow!(problem))?;
        layout.time = Some(time);
        layout.warnings.extend(warning);
    }
    Ok(layout)
}

impl Layout {
    pub fn new(format: Format, settings: &Settings) -> Self {
        Self {
            format,
            time: settings.input.timestamp.clone(),
            framing: Framing::Lines,
            line_end: b'\n',
            preamble: 0,
            notes: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// For text that isn't JSON: a table, or else lines in a known format.
    fn fit_to_text(&mut self, sample: &Sample, settings: &Settings) -> Result<()> {
        let (configured, lines) = (&settings.input.format, sample.whole_lines());
        if configured.is_named() && configured.name() == "json" {
            bail!("it is not JSON, as the settings say; without a format, it is detected");
        }
        if lines.len() > MAX_RECORD_BYTES && !lines[..MAX_RECORD_BYTES].contains(&self.line_end) {
            bail!("its first line is over 16 MiB, the most for a header or a record");
        }
        let table = table::detect(lines, self.line_end, settings);
        if configured.dialect().is_none()
            && !table.as_ref().is_ok_and(|table| table.fit >= 0.5)
            && let Some(format) = line_format(lines, self.line_end)
        {
            self.format = configured.with_lines(format);
            return Ok(());
        }
        let table = table?;
        (self.format, self.preamble) = (table.format, table.preamble);
        self.warnings = table.warnings;
        if let Some(dialect) = self.format.dialect()
            && dialect.quoting != Quoting::Never
        {
            let delimiter = dialect.delimiter;
            self.framing = Framing::Rows { delimiter };
        }
        Ok(())
    }
}

/// The format of at least a third of the first lines. Logs mix in other messages.
fn line_format(sample: &[u8], line_end: u8) -> Option<LineFormat> {
    let lines = sample.split(|byte| *byte == line_end);
    let lines = lines.filter(|line| !line.trim_ascii().is_empty());
    let formats: Vec<_> = (lines.take(ROWS_SEARCHED))
        .map(|line| LineFormat::detect(&String::from_utf8_lossy(line)))
        .collect();
    let found = || formats.iter().flatten();
    let votes = |format: &&LineFormat| found().filter(|x| x.name() == format.name()).count();
    let commonest = found().max_by_key(votes)?;
    (votes(&commonest) * 3 >= formats.len()).then(|| commonest.clone())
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
    // Some producers encode their JSON a second time, as a string.
    let encoded: [&[u8]; 2] = [br#""{\""#, br#""[{\""#];
    if (encoded.iter()).any(|start| sample.trim_ascii_start().starts_with(start)) {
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
    let mut ends = memchr::memchr_iter(line_end, sample).take(ROWS_SEARCHED);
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
        // An object that fills the whole sample is a line that is too large.
        (Some(Err(error)), None) => error.is_eof() && text.starts_with(b"{"),
        _ => false,
    };
    if is_line {
        Framing::Lines
    } else {
        Framing::Values
    }
}
