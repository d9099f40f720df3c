//! Formats with one record on each line of text: access logs, `name=value` pairs and patterns.
//!
//! Each splits a line into named [`Piece`]s, and [`LineParser`] keeps those that a query needs.

mod access_log;
mod key_value;

use std::borrow::Cow;
use std::ops::Range;

use regex::{CaptureLocations, Regex, RegexBuilder};

use super::record::Sink;
use super::selection::{Node, Selection};
use super::text::{self, SUBSTITUTE};
use super::values::{Cell, Values};
use super::{MAX_RECORD_BYTES, Reason};

/// The most memory that a compiled pattern may take.
const MAX_PATTERN_BYTES: usize = 4 << 20;

#[derive(Clone, Debug)]
pub enum LineFormat {
    AccessLog,
    KeyValue,
    Regex(Regex),
}

/// A value in a line.
#[derive(Clone)]
enum Piece {
    Plain(Range<usize>),
    /// It holds backslash escapes.
    Escaped(Range<usize>),
    /// A count that the format writes as `-`.
    Zero,
}

impl LineFormat {
    pub fn new(name: &str, pattern: Option<&str>) -> Result<Self, String> {
        match (name, pattern) {
            ("access-log", _) => Ok(Self::AccessLog),
            ("key-value", _) => Ok(Self::KeyValue),
            ("regex", Some(pattern)) => compile(pattern).map(Self::Regex),
            ("regex", None) => Err("the format regex needs input.pattern (--pattern)".into()),
            _ => Err(format!(
                "{name:?} is not one of access-log, key-value, regex"
            )),
        }
    }

    /// The format that `line` is plainly in. One `name=value` can be in any sentence.
    pub fn detect(line: &str) -> Option<Self> {
        let has_fields = |format: &Self| {
            let names = format.field_names(line);
            names.iter().filter(|name| *name != "measurement").count() > 1
        };
        [Self::AccessLog, Self::KeyValue]
            .into_iter()
            .find(has_fields)
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::AccessLog => "access-log",
            Self::KeyValue => "key-value",
            Self::Regex(_) => "regex",
        }
    }

    /// The fields that `line` has; none if it isn't in this format. Slow.
    pub fn field_names(&self, line: &str) -> Vec<String> {
        let (line, mut names) = (without_line_end(line), Vec::new());
        let split = match self {
            Self::AccessLog => access_log::split(line, |field, _| {
                names.push(access_log::NAMES[field as usize].to_owned());
            }),
            Self::KeyValue => key_value::split(line, |name, _| names.push(name.to_owned())),
            Self::Regex(regex) => {
                names.extend(regex.capture_names().flatten().map(str::to_owned));
                Ok(())
            }
        };
        split.map_or_else(|_| Vec::new(), |()| names)
    }
}

fn compile(pattern: &str) -> Result<Regex, String> {
    let regex = (RegexBuilder::new(pattern).size_limit(MAX_PATTERN_BYTES))
        .build()
        .map_err(|error| format!("input.pattern: {error}"))?;
    match regex.capture_names().flatten().next() {
        Some(_) => Ok(regex),
        None => {
            Err(r"input.pattern names no field: write each as a group, like (?<user>\S+)".into())
        }
    }
}

/// Reads lines into the cells of the members of one node.
pub struct LineParser {
    splitter: Splitter,
    /// The wanted pieces of the current line. They are set only once the whole line has passed.
    found: Vec<(Node, Piece)>,
}

enum Splitter {
    /// By [`access_log::Field`].
    AccessLog([Option<Node>; access_log::NAMES.len()]),
    KeyValue(Vec<(String, Node)>),
    /// With the wanted groups' numbers.
    Regex(Regex, CaptureLocations, Vec<(usize, Node)>),
}

impl LineParser {
    pub fn new(format: &LineFormat, selection: &Selection, parent: Node) -> Self {
        let members = selection.members(parent);
        let node_of = |name: &str| Some(members.iter().find(|(known, _)| known == name)?.1);
        let splitter = match format {
            LineFormat::AccessLog => Splitter::AccessLog(access_log::NAMES.map(node_of)),
            LineFormat::KeyValue => Splitter::KeyValue(members.to_vec()),
            LineFormat::Regex(regex) => {
                let groups = regex.capture_names().enumerate();
                let wanted = groups.filter_map(|(group, name)| Some((group, node_of(name?)?)));
                Splitter::Regex(regex.clone(), regex.capture_locations(), wanted.collect())
            }
        };
        Self {
            splitter,
            found: Vec::new(),
        }
    }

    /// Sets the cells that `line` has, or none on an error. `offset` is where the line lies in the
    /// record's input; without it the values are copied.
    #[inline]
    pub fn read(
        &mut self,
        line: &str,
        offset: Option<usize>,
        values: &mut Values,
    ) -> Result<(), Reason> {
        let (line, found) = (without_line_end(line), &mut self.found);
        found.clear();
        match &mut self.splitter {
            Splitter::AccessLog(nodes) => access_log::split(line, |field, piece| {
                found.extend(nodes[field as usize].map(|node| (node, piece)));
            })?,
            Splitter::KeyValue(members) => key_value::split(line, |name, piece| {
                // The first of two values counts: a firewall's line may go on to quote a packet.
                if let Some(&(_, node)) = members.iter().find(|(known, _)| known == name)
                    && found.iter().all(|(known, _)| *known != node)
                {
                    found.push((node, piece));
                }
            })?,
            Splitter::Regex(regex, groups, wanted) => {
                (regex.captures_read(groups, line)).ok_or(Reason::Undecodable)?;
                found.extend(wanted.iter().map(|&(group, node)| {
                    let (start, end) = groups.get(group).unwrap_or_default();
                    (node, Piece::Plain(start..end))
                }));
            }
        }
        for (node, piece) in found.iter() {
            let cell = match (piece.clone(), offset) {
                (Piece::Plain(range), Some(at)) => Cell::borrowed(at + range.start, at + range.end),
                (Piece::Plain(range), None) => values.write_str(&line[range]),
                (Piece::Escaped(range), _) => values.write(|out| unescape(&line[range], out)),
                (Piece::Zero, _) => Cell::Unsigned(0),
            };
            values.set(*node, cell);
        }
        Ok(())
    }

    /// Hands on a record for each line that isn't blank.
    pub(super) fn decode(&mut self, bytes: &[u8], sink: &mut Sink) {
        let text = text::validate(bytes);
        self.decode_text(&text, matches!(text, Cow::Owned(_)), sink);
    }

    /// Damaged text has a [`SUBSTITUTE`] for each byte that wasn't UTF-8.
    pub(super) fn decode_text(&mut self, text: &str, is_damaged: bool, sink: &mut Sink) {
        let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]);
        let mut next = 0;
        for end in ends {
            let start = std::mem::replace(&mut next, end + 1);
            let line = &text[start..end];
            if line.trim_ascii_start().is_empty() {
                continue;
            }
            let (_, values) = sink.begin();
            let is_spoilt = |(_, piece): &(Node, Piece)| match piece.clone() {
                Piece::Plain(range) | Piece::Escaped(range) => line[range].contains(SUBSTITUTE),
                Piece::Zero => false,
            };
            match self.read(line, Some(start), values) {
                _ if line.len() > MAX_RECORD_BYTES => sink.reject(start, Reason::TooLarge),
                Ok(()) if is_damaged && self.found.iter().any(is_spoilt) => {
                    sink.reject(start, Reason::Undecodable);
                }
                Ok(()) => sink.accept(start, text),
                Err(reason) => sink.reject(start, reason),
            }
        }
    }
}

#[inline]
fn without_line_end(mut line: &str) -> &str {
    while let [.., b'\n' | b'\r'] = line.as_bytes() {
        line = &line[..line.len() - 1];
    }
    line
}

/// The text from `start` up to the first `mark` without a backslash, and the position after that.
#[inline]
fn quoted(bytes: &[u8], start: usize, mark: u8) -> Result<(Piece, usize), Reason> {
    let mut at = start;
    loop {
        let rest = bytes.get(at..).unwrap_or_default();
        let found = at + memchr::memchr2(mark, b'\\', rest).ok_or(Reason::Truncated)?;
        match bytes[found] {
            b'\\' => at = found + 2,
            _ if at == start => return Ok((Piece::Plain(start..found), found + 1)),
            _ => return Ok((Piece::Escaped(start..found), found + 1)),
        }
    }
}

/// Drops the backslash before a character that would have ended the value. Others stay, so that
/// `C:\new` keeps its spelling. nginx writes a quote and a backslash in hexadecimal.
fn unescape(mut text: &str, out: &mut String) {
    while let Some((before, rest)) = text.split_once('\\') {
        let (character, length) = match rest.as_bytes() {
            [
                byte @ (b'"' | b'\'' | b'\\' | b'=' | b'|' | b',' | b' '),
                ..,
            ] => (*byte, 1),
            [b'x', b'2', b'2', ..] => (b'"', 3),
            [b'x', b'5', b'C', ..] => (b'\\', 3),
            _ => (b'\\', 0),
        };
        out.push_str(before);
        out.push(character.into());
        text = &rest[length..];
    }
    out.push_str(text);
}
