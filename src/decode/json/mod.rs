//! JSON: one object, several in a row, or arrays of them. Start with [`Json`]. A record takes the
//! fast path in `shapes` if its keys are familiar, and otherwise goes to `parser`.

mod elements;
mod parser;
mod scan;
mod shapes;

use serde_json::Value;

use super::passage::{MAX_ENCODINGS, may_be_json};
use super::record::Sink;
use super::selection::{Node, ROOT, Selection};
use super::text::{self, Recovery, Unit};
use super::values::{Cell, Values};
use super::{MAX_RECORD_BYTES, Reason, names};
use elements::ArrayState;
use parser::{Hole, Parser};
use scan::{Fault, skip_space, string_end, unescape};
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
        self.reader.arrays.allowance = text.len().saturating_mul(4);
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
    arrays: ArrayState,
    /// How many strings enclose the text being read.
    encodings: usize,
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
            } else if bytes[at] == b'"' {
                self.encoded(input, at, unit, sink)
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

    /// Records that their producer has encoded once more, as a string.
    #[inline(never)]
    fn encoded(
        &mut self,
        input: &Input,
        start: usize,
        unit: Unit,
        sink: &mut Sink,
    ) -> Result<usize, Fault> {
        let (bytes, mut text) = (input.text.as_bytes(), String::new());
        let refusal = |reason| Fault { at: start, reason };
        let (end, _) = string_end(bytes, start + 1).map_err(|fault| match fault {
            _ if may_be_json(&input.text[start + 1..]) => fault,
            _ => refusal(Reason::Undecodable),
        })?;
        if end - start > MAX_RECORD_BYTES {
            return Err(refusal(Reason::TooLarge));
        }
        unescape(&input.text[start + 1..end], &mut text);
        if !may_be_json(&text) || self.encodings == MAX_ENCODINGS {
            return Err(refusal(Reason::Undecodable));
        }
        let next = next_record(bytes, end + 1, unit)?;
        let length = text.len();
        text.extend(['\0'; PADDING]);
        let (padded, text) = (text.as_bytes(), &text[..length]);
        self.encodings += 1;
        sink.within(start, |sink| {
            self.decode(&Input { text, padded }, Unit::Message, sink);
        });
        self.encodings -= 1;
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
            arrays: Some((&mut self.arrays, input.padded)),
            copy_at: None,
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
        let learns = input.text.as_bytes().get(start) == Some(&b'{')
            && sink.selection().array(ROOT).is_none()
            && self.shapes.wants_to_learn();
        self.holes.clear();
        let (selection, values) = sink.begin();
        let mut parser = Parser {
            text: input.text,
            selection,
            values,
            holes: learns.then_some(&mut self.holes),
            arrays: Some((&mut self.arrays, input.padded)),
            copy_at: None,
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

/// Skips what is left of the bad record that began at `start`, so that it counts once.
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

/// Reads the text in the cell of `node` as that node's value.
pub fn read_embedded(
    node: Node,
    selection: &Selection,
    values: &mut Values,
    input: &str,
) -> Result<(), Reason> {
    let read = |text: &str, start, copy_at, values: &mut Values| {
        let mut parser = Parser {
            text,
            selection,
            values,
            holes: None,
            arrays: None,
            copy_at,
        };
        let bytes = text.as_bytes();
        match parser.value(skip_space(bytes, start), node, 0) {
            Ok(end) if skip_space(bytes, end) == bytes.len() => Ok(()),
            Ok(_) => Err(Reason::Undecodable),
            Err(fault) => Err(fault.reason),
        }
    };
    match values.get(node) {
        Cell::Borrowed(span) => read(&input[..span.range().end], span.range().start, None, values),
        cell @ Cell::Written(span) => values.with_copy(cell, |text, values| {
            read(text, 0, Some(span.range().start), values)
        }),
        _ => Err(Reason::Undecodable),
    }
}

/// The paths in the first record.
pub fn field_names(bytes: &[u8]) -> Vec<String> {
    let lines = || bytes.split_inclusive(|&byte| byte == b'\n').take(100);
    let mut line_start = 0;
    for line in lines() {
        // Reading from the first brace spares parsing the whole of a large array.
        let brace = memchr::memchr(b'{', line).filter(|_| !line.starts_with(b"\""));
        let start = line_start + brace.unwrap_or(0);
        let mut values = serde_json::Deserializer::from_slice(&bytes[start..]).into_iter();
        let record = match values.next() {
            Some(Ok(Value::String(text))) => names::embedded(&text),
            Some(Ok(record @ (Value::Object(_) | Value::Array(_)))) => Some(record),
            _ => None,
        };
        if let Some(record) = record {
            return names::of(&record);
        }
        line_start += line.len();
    }
    (lines().next()).map_or_else(Vec::new, |line| names::of_line(&text::validate(line)))
}
