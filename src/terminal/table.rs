//! Laying out entries in columns. Notes and long keys span the columns, which the table crate
//! cannot do.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::Style;
use super::style::Ink;
use super::units::bar;

const GAP: usize = 2;
const BAR_CELLS: usize = 20;
const SHORTEST_BAR: usize = 6;
/// A longer key gets a line of its own, so that it does not push every row's figures aside.
const WIDEST_LABEL: usize = 56;

/// All text is already escaped.
pub enum Line {
    Entry(Entry),
    /// Tree lines, and free text under an entry.
    Note(String, String),
}

pub struct Entry {
    /// Tree lines; empty at the top level.
    pub branch: String,
    pub label: String,
    pub ink: Ink,
    /// Right-aligned. A column that only the heading fills is left out.
    pub figures: [(String, Ink); 5],
    pub share: f64,
}

/// `lines` begins with the heading.
pub fn lay_out(lines: &[Line], style: &Style, out: &mut String) {
    let columns = Columns::fit(lines, style.width.unwrap_or(usize::MAX));
    for line in lines {
        match line {
            Line::Entry(entry) => columns.write(entry, style, out),
            Line::Note(branch, text) => paragraph(branch, text, Ink::Faint, style, out),
        }
    }
}

/// Writes `text` wrapped to the width, with `indent` before each line.
pub fn paragraph(indent: &str, text: &str, ink: Ink, style: &Style, out: &mut String) {
    let room = style
        .width
        .unwrap_or(usize::MAX)
        .saturating_sub(indent.width());
    for line in wrap(text, room) {
        *out += &style.paint(Ink::Faint, indent);
        *out += &style.paint(ink, line.trim_end());
        out.push('\n');
    }
}

struct Columns {
    label: usize,
    figures: [usize; 5],
    bar: usize,
}

impl Columns {
    fn fit(lines: &[Line], width: usize) -> Self {
        let entries = lines.iter().filter_map(|line| match line {
            Line::Entry(entry) => Some(entry),
            Line::Note(..) => None,
        });
        let figures: [usize; 5] = std::array::from_fn(|column| {
            let mut widths = entries.clone().map(|entry| entry.figures[column].0.width());
            let heading = widths.next().unwrap_or(0);
            widths
                .max()
                .filter(|&widest| widest > 0)
                .map_or(0, |widest| GAP + widest.max(heading))
        });
        let room = width.saturating_sub(figures.iter().sum());
        let labels = entries.map(|entry| entry.branch.width() + entry.label.width());
        let label = labels
            .filter(|&width| width <= WIDEST_LABEL.min(room))
            .max()
            .unwrap_or(0);
        let bar = (room - label).saturating_sub(GAP).min(BAR_CELLS);
        Self {
            label,
            figures,
            bar: if bar < SHORTEST_BAR { 0 } else { bar },
        }
    }

    fn write(&self, entry: &Entry, style: &Style, out: &mut String) {
        let mut line = String::new();
        let mut used = entry.branch.width() + entry.label.width();
        if used <= self.label {
            line += &style.paint(Ink::Faint, &entry.branch);
            line += &style.paint(entry.ink, &entry.label);
        } else {
            paragraph(&entry.branch, &entry.label, entry.ink, style, out);
            used = 0;
        }
        line += &" ".repeat(self.label - used);
        for ((text, ink), width) in entry.figures.iter().zip(self.figures) {
            if width > 0 {
                line += &" ".repeat(width - text.width());
                line += &style.paint(*ink, text);
            }
        }
        let bar_ink = if matches!(entry.ink, Ink::Bold) {
            Ink::Bar
        } else {
            Ink::Faint
        };
        line += &" ".repeat(GAP);
        line += &style.paint(bar_ink, &bar(entry.share, self.bar));
        *out += line.trim_end();
        out.push('\n');
    }
}

/// Breaks after a space where there is one, and inside a word where there is none.
fn wrap(text: &str, width: usize) -> Vec<&str> {
    let mut lines = Vec::new();
    let (mut start, mut used) = (0, 0);
    for (index, c) in text.char_indices() {
        let cells = c.width().unwrap_or(0);
        while used + cells > width && index > start {
            let end = text[start..index]
                .rfind(' ')
                .map_or(index, |space| start + space + 1);
            lines.push(&text[start..end]);
            (start, used) = (end, text[end..index].width());
        }
        used += cells;
    }
    lines.push(&text[start..]);
    lines
}
