//! JSON: one object, several in a row, or arrays of them.

mod parser;
mod scan;
mod shapes;

use serde_json::Value;

use super::record::Sink;
use super::selection::ROOT;
use super::text::{self, Recovery, Unit};
use super::{MAX_FIELD_NAMES, MAX_RECORD_BYTES, Reason, path};
use parser::{Hole, Parser};
use scan::{Fault, skip_space};
use shapes::{PADDING, Shapes};

/// Larger inputs aren't copied, and their last record takes the slow path.
const MAX_PADDED_BYTES: usize = 32 << 10;

#[derive(Default)]
pub struct Json {
    reader: Reader,
    padded: Vec<u8>,
}

impl Json {
    pub fn decode(&mut self, bytes: &[u8], unit: Unit, sink: &mut Sink) {
        self.decode_text(&text::validate(bytes), unit, sink);
    }

    pub fn decode_text(&mut self, text: &str, unit: Unit, sink: &mut Sink) {
        let mut padded = text.as_bytes();
        if text.len() <= MAX_PADDED_BYTES {
            self.padded.clear();
            self.padded.extend_from_slice(padded);
            self.padded.extend_from_slice(&[0; PADDING]);
            padded = &self.padded;
        }
        let input = Input { text, padded };
        self.reader.decode(&input, unit, sink);
    }
}

struct Input<'a> {
    text: &'a str,
    /// The same, followed by any number of zeros.
    padded: &'a [u8],
}

#[derive(Default)]
struct Reader {
    shapes: Shapes,
    holes: Vec<Hole>,
}

impl Reader {
    #[inline]
    fn decode(&mut self, input: &Input, unit: Unit, sink: &mut Sink) {
        let bytes = input.text.as_bytes();
        let mut recovery = Recovery::new(input.text);
        let mut at = skip_space(bytes, 0);
        while at < bytes.len() {
            let mut start = at;
            let read = if bytes[at] == b'[' && !sink.selection().is_positional() {
                self.batch(input, &mut start, sink)
            } else {
                self.single(input, at, unit, sink)
            };
            at = read.unwrap_or_else(|fault| {
                let next_line = recovery.next_line(bytes, start, fault.at);
                sink.reject(start, reason_for_line(bytes, start, next_line, fault));
                resume(bytes, start, next_line, unit)
            });
            at = skip_space(bytes, at);
        }
    }

    /// A record outside an array. What follows it on its line can show it to be malformed.
    #[inline(always)]
    fn single(
        &mut self,
        input: &Input,
        start: usize,
        unit: Unit,
        sink: &mut Sink,
    ) -> Result<usize, Fault> {
        let bytes = input.text.as_bytes();
        let end = self.record(input, start, sink)?;
        let next = match bytes.get(end) {
            None | Some(b'\n') => end,
            Some(_) => next_record(bytes, end, unit)?,
        };
        sink.accept(start, input.text);
        Ok(next)
    }

    /// An array of records. `start` follows the element being read.
    fn batch(&mut self, input: &Input, start: &mut usize, sink: &mut Sink) -> Result<usize, Fault> {
        let bytes = input.text.as_bytes();
        let mut at = skip_space(bytes, *start + 1);
        if bytes.get(at) == Some(&b']') {
            return Ok(at + 1);
        }
        loop {
            *start = at.min(bytes.len() - 1);
            let is_record = bytes.get(at) == Some(&b'{');
            at = skip_space(bytes, self.any_value(input, at, sink)?);
            let Some(separator @ (b',' | b']')) = bytes.get(at) else {
                return Err(Fault::at(bytes, at));
            };
            if is_record {
                sink.accept(*start, input.text);
            } else {
                sink.reject(*start, Reason::Undecodable);
            }
            if *separator == b']' {
                return Ok(at + 1);
            }
            at = skip_space(bytes, at + 1);
        }
    }

    #[inline(always)]
    fn record(&mut self, input: &Input, start: usize, sink: &mut Sink) -> Result<usize, Fault> {
        match input.text.as_bytes()[start] {
            b'{' | b'[' => self.any_value(input, start, sink),
            _ => Err(Fault {
                at: start,
                reason: Reason::Undecodable,
            }),
        }
    }

    #[inline(always)]
    fn any_value(&mut self, input: &Input, start: usize, sink: &mut Sink) -> Result<usize, Fault> {
        let (selection, values) = sink.begin();
        let mut parser = Parser {
            text: input.text,
            selection,
            values,
            holes: None,
        };
        let end = match self.shapes.read(&mut parser, input.padded, start) {
            Some(end) => end,
            None => self.unfamiliar(input, start, sink)?,
        };
        if end - start > MAX_RECORD_BYTES {
            let reason = Reason::TooLarge;
            return Err(Fault { at: end, reason });
        }
        Ok(end)
    }

    #[inline(never)]
    fn unfamiliar(&mut self, input: &Input, start: usize, sink: &mut Sink) -> Result<usize, Fault> {
        let learns =
            input.text.as_bytes().get(start) == Some(&b'{') && self.shapes.wants_to_learn();
        self.holes.clear();
        let (selection, values) = sink.begin();
        let mut parser = Parser {
            text: input.text,
            selection,
            values,
            holes: learns.then_some(&mut self.holes),
        };
        let end = parser.value(start, ROOT, 0)?;
        if learns {
            (self.shapes).learn(&input.text.as_bytes()[..end], start, &self.holes);
        }
        Ok(end)
    }
}

/// Where the next record may begin. A block may be a stretch from the inside of a large array.
fn next_record(bytes: &[u8], end: usize, unit: Unit) -> Result<usize, Fault> {
    let mut after = end;
    let mut next = skip_space(bytes, after);
    if unit == Unit::Block && bytes.get(next) == Some(&b',') {
        after = next + 1;
        next = skip_space(bytes, after);
    }
    let is_on_new_line = || {
        bytes[after..next]
            .iter()
            .any(|x| matches!(x, b'\n' | b'\r'))
    };
    if matches!(bytes.get(next), None | Some(b'{' | b'[')) || is_on_new_line() {
        Ok(next)
    } else {
        let reason = Reason::Undecodable;
        Err(Fault { at: next, reason })
    }
}

/// A cut-off line that runs into the next record is truncated, though the fault shows only there.
fn reason_for_line(bytes: &[u8], start: usize, next_line: usize, fault: Fault) -> Reason {
    let ran_on =
        fault.at >= next_line && bytes[start] == b'{' && bytes.get(next_line) == Some(&b'{');
    match fault.reason {
        Reason::Undecodable if ran_on => Reason::Truncated,
        reason => reason,
    }
}

/// Passes over what is left of the bad record that began at `start`, so that it counts once.
fn resume(bytes: &[u8], start: usize, mut line: usize, unit: Unit) -> usize {
    let is_object = bytes[start] == b'{';
    if unit == Unit::Message && !is_object {
        return bytes.len();
    }
    let is_pretty = is_object && bytes[start + 1..line].trim_ascii().is_empty();
    if unit == Unit::Block && !is_pretty {
        return line;
    }
    // The next record is indented no further than this one.
    let indent = bytes[..start]
        .iter()
        .rev()
        .take_while(|x| matches!(x, b' ' | b'\t'));
    let indent = indent.count();
    while line < bytes.len() {
        let text = skip_space(bytes, line);
        let own_indent = bytes[line..text]
            .iter()
            .rev()
            .take_while(|x| matches!(x, b' ' | b'\t'));
        if bytes.get(text) == Some(&b'{') && own_indent.count() <= indent {
            return text;
        }
        line = text::line_after(bytes, text);
    }
    line
}

/// The paths in the first record.
pub fn field_names(bytes: &[u8]) -> Vec<String> {
    let mut names = Vec::new();
    // Reading from the first brace spares parsing the whole of a large array.
    let lines = bytes.split_inclusive(|&byte| byte == b'\n').take(100);
    let mut line_start = 0;
    for line in lines {
        let start = line_start + memchr::memchr(b'{', line).unwrap_or(0);
        let mut values = serde_json::Deserializer::from_slice(&bytes[start..]).into_iter();
        if let Some(Ok(record @ (Value::Object(_) | Value::Array(_)))) = values.next() {
            collect_names(&record, "", &mut names);
            break;
        }
        line_start += line.len();
    }
    names
}

fn collect_names(value: &Value, path: &str, names: &mut Vec<String>) {
    match value {
        _ if names.len() >= MAX_FIELD_NAMES || path.len() > path::MAX_LISTED_BYTES => {}
        Value::Object(members) => {
            // Kafka Connect's description of the payload would crowd out the payload.
            let is_envelope = path.is_empty() && members.contains_key("payload");
            for (name, member) in members.iter().filter(|x| !(is_envelope && x.0 == "schema")) {
                collect_names(member, &path::join(path, name), names);
            }
        }
        Value::Array(elements) => {
            let shown = if path.is_empty() { elements.len() } else { 1 };
            for (index, element) in elements.iter().enumerate().take(shown) {
                collect_names(element, &format!("{path}[{index}]"), names);
            }
        }
        _ => names.push(path.to_owned()),
    }
}
