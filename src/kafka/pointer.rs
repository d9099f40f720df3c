//! What a group offset's metadata says about the partition's checkpoint.

use std::fmt;

use crate::engine::checkpoint::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pointer {
    /// The checkpoint is in this part of the state topic.
    To(Span),
    /// The state was reset: begin as a new group would.
    Reset,
    /// The state was reset: begin at this offset.
    ResetHere,
}

impl Pointer {
    /// `None` for metadata that another tool wrote.
    pub fn parse(metadata: &str) -> Option<Self> {
        match *metadata
            .strip_prefix("chh1:")?
            .split(':')
            .collect::<Vec<_>>()
        {
            ["reset"] => Some(Self::Reset),
            ["reset-here"] => Some(Self::ResetHere),
            [partition, first, last] => {
                let span = Span {
                    partition: partition.parse().ok()?,
                    first: first.parse().ok()?,
                    last: last.parse().ok()?,
                };
                let is_sane = span.partition >= 0 && (0..=span.last).contains(&span.first);
                is_sane.then_some(Self::To(span))
            }
            _ => None,
        }
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::To(span) => write!(f, "chh1:{}:{}:{}", span.partition, span.first, span.last),
            Self::Reset => f.write_str("chh1:reset"),
            Self::ResetHere => f.write_str("chh1:reset-here"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_released_spellings_are_read_and_written() {
        let span = Span {
            partition: 3,
            first: 17,
            last: 40,
        };
        for (text, pointer) in [
            ("chh1:3:17:40", Pointer::To(span)),
            ("chh1:reset", Pointer::Reset),
            ("chh1:reset-here", Pointer::ResetHere),
        ] {
            assert_eq!(Pointer::parse(text), Some(pointer));
            assert_eq!(pointer.to_string(), text);
        }
    }

    #[test]
    fn anything_else_is_no_pointer() {
        for text in [
            "",
            "chh2:3:17:40",
            "chh1:3:17",
            "chh1:3:41:40",
            "chh1:-1:0:0",
            "chh1:0:-2:5",
        ] {
            assert_eq!(Pointer::parse(text), None, "{text}");
        }
    }
}
