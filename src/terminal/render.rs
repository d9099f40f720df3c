//! What a report says, in words and table rows.

use super::style::Ink;
use super::table::{self, Entry, Line, paragraph};
use super::tree::{self, Branch};
use super::units::{Unit, exact_percent, grouped, percent};
use super::{Style, escape, escape_key};
use crate::report::{Correlated, Distinct, Ignored, Remainder, Report, Stats, Trend, Window};

/// The report as lines of text, each with its line end.
pub fn render(report: &Report, style: &Style) -> String {
    let mut out = String::new();
    paragraph("", &title(report), Ink::Bold, style, &mut out);
    paragraph("", &summary(report), Ink::Plain, style, &mut out);
    if !report.complete {
        let text = "incomplete: the guarantees do not hold for this report";
        paragraph("", text, Ink::Alarm, style, &mut out);
    }
    for warning in &report.warnings {
        paragraph(
            "",
            &format!("warning: {}", escape(warning)),
            Ink::Warning,
            style,
            &mut out,
        );
    }
    out.push('\n');
    if report.heavy_hitters.is_empty() {
        let text = format!("No {} is that heavy.", escape(&report.primary));
        paragraph("", &text, Ink::Plain, style, &mut out);
    } else {
        table::lay_out(&lines(report), style, &mut out);
    }
    for note in footnotes(report) {
        paragraph("", &note, Ink::Faint, style, &mut out);
    }
    out
}

fn title(report: &Report) -> String {
    let span = report
        .window
        .map_or_else(|| "whole stream".to_owned(), span);
    let state = match (report.is_final, report.window) {
        (true, _) => "final".to_owned(),
        (false, Some(_)) => "interim".to_owned(),
        (false, None) => format!("as of {} UTC", report.emitted_at.strftime("%F %T")),
    };
    format!("{}: {span}, {state}", escape(&report.query))
}

fn span(Window { start, end }: Window) -> String {
    let same_day = start.strftime("%F").to_string() == end.strftime("%F").to_string();
    let end = end.strftime(if same_day { "%T%.f" } else { "%F %T%.f" });
    format!("{} to {end} UTC", start.strftime("%F %T%.f"))
}

fn summary(report: &Report) -> String {
    let unit = Unit::of_weights(report);
    let plural = if report.records == 1 { "" } else { "s" };
    let total = match (&report.weight, unit) {
        (None, _) => String::new(),
        (Some(_), Unit::Bytes) => format!(", {}", unit.amount(report.total)),
        (Some(field), _) => format!(", {} {}", unit.amount(report.total), escape(field)),
    };
    let floor = report
        .min_weight
        .map(|weight| format!(" (at least {})", unit.amount(weight)));
    let top = |top: Option<u64>| top.map_or(String::new(), |top| format!(" or in the top {top}"));
    format!(
        "{} record{plural}{total}; {} above {}{}{}, and its {} above {}{}",
        grouped(report.records),
        escape(&report.primary),
        exact_percent(report.primary_threshold),
        top(report.top),
        floor.unwrap_or_default(),
        escape(&report.secondary),
        exact_percent(report.secondary_threshold),
        top(report.secondary_top),
    )
}

fn lines(report: &Report) -> Vec<Line> {
    let unit = Unit::of_weights(report);
    let weight = escape(report.weight.as_deref().unwrap_or("records"));
    // A field can be a long path, and the summary names it anyway.
    let weight = if weight.len() > 12 { "weight" } else { &weight };
    let mut lines = vec![Line::Entry(Entry {
        branch: String::new(),
        label: format!(
            "{} / {}",
            escape(&report.primary),
            escape(&report.secondary)
        ),
        ink: Ink::Faint,
        figures: [weight, "error", "share", "own", "change"]
            .map(|name| (name.to_owned(), Ink::Faint)),
        share: 0.0,
    })];
    let hitters = report.heavy_hitters.iter();
    for branch in tree::of(hitters.map(|x| (x.key.as_str(), x.parent.as_deref()))) {
        add_hitter(&branch, 0, report, &mut lines);
    }
    lines.extend(remainder("(all others)", &report.remainder, unit).map(Line::Entry));
    lines
}

/// A primary, its secondaries, and then the primaries that lie in it.
fn add_hitter(branch: &Branch, depth: usize, report: &Report, lines: &mut Vec<Line>) {
    let (hitter, unit) = (&report.heavy_hitters[branch.at], Unit::of_weights(report));
    let indent = "  ".repeat(depth);
    let mut top = entry(
        &hitter.key,
        (hitter.count, hitter.max_count),
        hitter.share,
        mark(hitter.certain, hitter.below_threshold),
        unit,
        Ink::Bold,
    );
    if depth > 0 {
        top.branch = "  ".repeat(depth - 1) + "↳ ";
    }
    top.figures[3] = own(hitter.own, branch);
    if let Some(trend) = hitter.trend {
        top.figures[4] = change(trend);
    }
    lines.push(Line::Entry(top));
    let is_top_unproven = hitter.top_certain == Some(false);
    let notes = [
        (hitter.distinct).map(|found| distinct(found, &report.secondary)),
        hitter.stats.as_ref().map(stats),
        (hitter.correlated_partial).then(|| "too light to know all that stands out".into()),
        is_top_unproven.then(|| "an unlisted one may outweigh one of these".into()),
    ];
    let notes = notes.into_iter().flatten();
    lines.extend(notes.map(|note| Line::Note(format!("{indent}│ "), note)));

    let label = match hitter.correlated.is_empty() && !hitter.correlated_partial {
        true => "(none stands out)",
        false => "(others)",
    };
    let rest = remainder(label, &hitter.remainder, unit);
    let pairs = hitter.correlated.iter();
    let branches = tree::of(pairs.map(|x| (x.key.as_str(), x.parent.as_deref())));
    let position = (indent.as_str(), rest.is_some());
    add_pairs(&branches, &hitter.correlated, position, unit, lines);
    lines.extend(rest.map(|rest| {
        let branch = format!("{indent}└ ");
        Line::Entry(Entry { branch, ..rest })
    }));
    for child in &branch.children {
        add_hitter(child, depth + 1, report, lines);
    }
}

/// `is_followed` says that another line at this `indent` comes after these.
fn add_pairs(
    branches: &[Branch],
    pairs: &[Correlated],
    (indent, is_followed): (&str, bool),
    unit: Unit,
    lines: &mut Vec<Line>,
) {
    for (place, branch) in (1..).zip(branches) {
        let pair = &pairs[branch.at];
        let (fork, stem) = match place == branches.len() && !is_followed {
            true => ("└ ", "  "),
            false => ("├ ", "│ "),
        };
        let mut line = entry(
            &pair.key,
            (pair.count, pair.max_count),
            pair.share,
            mark(pair.certain, pair.below_threshold),
            unit,
            Ink::Plain,
        );
        (line.branch, line.figures[3]) = (format!("{indent}{fork}"), own(pair.own, branch));
        lines.push(Line::Entry(line));
        let indent = format!("{indent}{stem}");
        add_pairs(&branch.children, pairs, (&indent, false), unit, lines);
    }
}

/// What goes before a share that is not sure to be above its threshold.
fn mark(certain: bool, below_threshold: bool) -> &'static str {
    match (certain, below_threshold) {
        (_, true) => "*",
        (false, false) => "?",
        (true, false) => "",
    }
}

/// Shown only where it differs from the share.
fn own(own: Option<Remainder>, branch: &Branch) -> (String, Ink) {
    let own = own.filter(|_| !branch.children.is_empty());
    let text = own.map(|own| percent(own.share));
    (text.unwrap_or_default(), Ink::Plain)
}

fn entry(
    key: &str,
    (count, max_count): (u64, u64),
    share: f64,
    mark: &str,
    unit: Unit,
    ink: Ink,
) -> Entry {
    let error = match max_count.saturating_sub(count) {
        0 => String::new(),
        error => format!("+{}", unit.amount(error)),
    };
    Entry {
        branch: String::new(),
        label: escape_key(key),
        ink,
        figures: [
            (unit.amount(count), ink),
            (error, Ink::Faint),
            (format!("{mark}{}", percent(share)), ink),
            (String::new(), ink),
            (String::new(), ink),
        ],
        share,
    }
}

fn remainder(label: &str, rest: &Remainder, unit: Unit) -> Option<Entry> {
    let bounds = (rest.count, rest.max_count);
    (rest.max_count > 0).then(|| entry(label, bounds, rest.share, "", unit, Ink::Faint))
}

/// In percentage points.
fn change(trend: Trend) -> (String, Ink) {
    match trend.share_change.map(|change| change * 100.0) {
        None => ("new".to_owned(), Ink::Alarm),
        Some(points) if points.abs() < 0.05 => ("steady".to_owned(), Ink::Faint),
        Some(points) => (format!("{points:+.1} pt"), Ink::Plain),
    }
}

fn distinct(found: Distinct, field: &str) -> String {
    let (estimate, field) = (grouped(found.estimate), escape(field));
    let (lower, upper) = (grouped(found.lower), grouped(found.upper));
    if found.partial {
        let coverage = coverage(found.coverage);
        format!("at least {lower} distinct {field}, and at most {upper}{coverage}")
    } else if found.lower == found.upper {
        format!("{estimate} distinct {field}")
    } else {
        format!("about {estimate} distinct {field} ({lower} to {upper})")
    }
}

/// For figures that may lack some of their key's records. It is rounded down, as a bound must be.
fn coverage(share: Option<f64>) -> String {
    match share.map(|share| (share * 1000.0).floor() / 10.0) {
        Some(percent) if percent < 100.0 => format!("; seen in {percent}% of its weight or more"),
        _ => "; may miss some of its records".to_owned(),
    }
}

fn stats(found: &Stats) -> String {
    let unit = Unit::of(Some(&found.field));
    let figures = [
        ("mean", found.mean),
        ("sd", found.variance.sqrt()),
        ("min", found.min),
        ("p50", found.p50),
        ("p90", found.p90),
        ("p99", found.p99),
        ("max", found.max),
    ];
    let figures = figures.map(|(name, value)| format!("{name} {}", unit.measure(value)));
    let partial = found.partial.then(|| coverage(found.coverage));
    let partial = partial.unwrap_or_default();
    format!("{}: {}{partial}", escape(&found.field), figures.join(", "))
}

fn footnotes(report: &Report) -> Vec<String> {
    let mut entries = Vec::new();
    for hitter in &report.heavy_hitters {
        entries.push((mark(hitter.certain, hitter.below_threshold), &hitter.parent));
        let pairs = hitter.correlated.iter();
        entries.extend(pairs.map(|x| (mark(x.certain, x.below_threshold), &x.parent)));
    }
    let is_marked = |wanted| entries.iter().any(|(mark, _)| *mark == wanted);
    let notes = [
        (is_marked("?"), "? may be just below its threshold"),
        (
            is_marked("*"),
            "* is below its threshold, and fills the top list",
        ),
        (
            entries.iter().any(|(_, parent)| parent.is_some()),
            "own is the share less that of the listed keys within it",
        ),
        (
            report.top_certain == Some(false),
            "The top list is not proven: an unlisted key may outweigh a listed one",
        ),
    ];
    let notes = notes.into_iter().filter(|(applies, _)| *applies);
    let mut notes: Vec<_> = notes.map(|(_, note)| note.to_owned()).collect();
    let Ignored {
        skipped,
        invalid,
        late,
    } = report.ignored;
    let ignored: Vec<_> = [(skipped, "skipped"), (invalid, "invalid"), (late, "late")]
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, why)| format!("{} {why}", grouped(*count)))
        .collect();
    if !ignored.is_empty() {
        notes.push(format!(
            "Records not counted since the query began: {}",
            ignored.join(", ")
        ));
    }
    notes
}

#[cfg(test)]
mod tests {
    use unicode_width::UnicodeWidthStr;

    use super::*;
    use crate::report::fixtures::{detailed_hitter, hitter, report};

    #[test]
    fn a_report_reads_as_a_table() {
        let mut newcomer = hitter("192.0.2.1", 9_500, &[]);
        (newcomer.max_count, newcomer.certain) = (10_200, false);
        newcomer.trend = Some(Trend {
            new: true,
            previous_share: None,
            share_change: None,
        });
        let mut report = report(vec![detailed_hitter(), newcomer]);
        report.ignored.late = 1200;
        let expected = "\
targets: 2026-01-05 12:00:00 to 12:01:00 UTC, final
20,000 records, 1.0 MB; dst_addr above 1%, and its src_addr above 5%

dst_addr / src_addr     bytes   error   share    change
203.0.113.7          400.0 kB           40.0%  +15.0 pt  ████████
│ about 1,200 distinct src_addr (1,150 to 1,260)
│ bytes: mean 800 B, sd 50 B, min 40 B, p50 790 B, p90 900 B, p99 1.4 kB, max 1.5 kB; seen in 75% of its weight or more
├ 198.51.100.9       300.0 kB           75.0%            ███████████████
└ (others)           100.0 kB           25.0%            █████
192.0.2.1              9.5 kB  +700 B  ?0.95%       new  ▎
└ (none stands out)    9.5 kB          100.0%            ████████████████████
(all others)         590.5 kB           59.1%            ███████████▊
? may be just below its threshold
Records not counted since the query began: 1,200 late
";
        let text = render(&report, &Style::default());
        assert!(text == expected, "{text}");
    }

    #[test]
    fn an_empty_incomplete_report_says_both() {
        let mut report = report(Vec::new());
        (report.complete, report.warnings) = (false, vec!["partition 3 is missing".into()]);
        let text = render(&report, &Style::default());
        for part in [
            "incomplete",
            "warning: partition 3 is missing",
            "No dst_addr is that heavy",
        ] {
            assert!(text.contains(part), "{text}");
        }
    }

    #[test]
    fn lines_fit_the_width_and_long_keys_stay_whole() {
        let (wide, long) = ("東".repeat(70), "Z".repeat(300));
        let report = report(vec![
            detailed_hitter(),
            hitter(&wide, 5000, &[(&long, 4000)]),
        ]);
        for width in 0..130 {
            let text = render(
                &report,
                &Style {
                    width: Some(width),
                    color: false,
                },
            );
            assert!(
                width < 30 || text.lines().all(|line| line.width() <= width),
                "{width}: {text}"
            );
            assert_eq!(
                (text.matches('東').count(), text.matches('Z').count()),
                (70, 300)
            );
        }
    }

    #[test]
    fn no_text_of_a_report_reaches_the_terminal_raw() {
        let hostile = "\x1b]0;x\x07\r\u{9b}\u{202e}";
        let mut top = detailed_hitter();
        top.key = hostile.into();
        top.correlated[0].key = hostile.into();
        top.stats.as_mut().unwrap().field = hostile.into();
        let mut report = report(vec![top]);
        for text in [
            &mut report.query,
            &mut report.primary,
            &mut report.secondary,
        ] {
            *text = hostile.into();
        }
        (report.weight, report.warnings) = (Some(hostile.into()), vec![hostile.into()]);
        let text = render(&report, &Style::default());
        assert!(
            !text.contains(['\x1b', '\x07', '\r', '\u{9b}', '\u{202e}']),
            "{text:?}"
        );
    }

    #[test]
    fn colour_changes_nothing_else() {
        let report = report(vec![detailed_hitter()]);
        let mut text = render(
            &report,
            &Style {
                width: None,
                color: true,
            },
        );
        assert!(text.contains("\x1b[1m203.0.113.7\x1b[0m"));
        for code in ["0", "1", "2", "36"] {
            text = text.replace(&format!("\x1b[{code}m"), "");
        }
        assert_eq!(text, render(&report, &Style::default()));
    }
}
