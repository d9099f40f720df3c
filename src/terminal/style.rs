//! How wide the output may be, and whether it has colour.

use std::env;
use std::io::{self, IsTerminal};

/// The default suits a file or a pipe: no colour, and no line is wrapped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Style {
    pub width: Option<usize>,
    pub color: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Ink {
    Plain,
    Bold,
    Faint,
    Bar,
    Warning,
    Alarm,
}

impl Style {
    /// The style for standard output as it is now.
    pub fn detect() -> Self {
        if !io::stdout().is_terminal() {
            return Self::default();
        }
        let columns = comfy_table::Table::new().width();
        Self::for_terminal(columns, |name| env::var(name).ok())
    }

    fn for_terminal(columns: Option<u16>, variable: impl Fn(&str) -> Option<String>) -> Self {
        Self {
            // A terminal that was never given a size says 0.
            width: columns.filter(|&columns| columns > 0).map(usize::from),
            color: variable("NO_COLOR").is_none_or(|value| value.is_empty())
                && variable("TERM").is_none_or(|value| value != "dumb"),
        }
    }

    pub(super) fn paint(&self, ink: Ink, text: &str) -> String {
        let code = match ink {
            _ if !self.color || text.is_empty() => return text.to_owned(),
            Ink::Plain => return text.to_owned(),
            Ink::Bold => "1",
            Ink::Faint => "2",
            Ink::Bar => "36",
            Ink::Warning => "33",
            Ink::Alarm => "1;31",
        };
        format!("\x1b[{code}m{text}\x1b[0m")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_environment_can_turn_colour_off() {
        let color = |name: &str, value: &str| {
            Style::for_terminal(Some(80), |asked| (asked == name).then(|| value.to_owned())).color
        };
        assert!(color("TERM", "xterm") && color("NO_COLOR", ""));
        assert!(!color("TERM", "dumb") && !color("NO_COLOR", "1"));
    }
}
