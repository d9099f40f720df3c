//! Regular expressions in fields and filters. They match in linear time, and have a size limit.

use regex::{Regex, RegexBuilder};

use crate::decode::MAX_RECORD_BYTES;

/// The most memory that a compiled pattern may take.
const MAX_PATTERN_BYTES: usize = 4 << 20;

pub fn compile(pattern: &str) -> Result<Regex, String> {
    let built = (RegexBuilder::new(pattern).size_limit(MAX_PATTERN_BYTES)).build();
    built.map_err(|error| match error {
        regex::Error::CompiledTooBig(_) => format!(
            "the regular expression takes over {} MiB when compiled; use smaller repetitions",
            MAX_PATTERN_BYTES >> 20
        ),
        // The lines before the last draw the place within the pattern.
        other => {
            let text = other.to_string();
            let reason = text.lines().last().unwrap_or_default();
            let reason = reason.trim_start_matches("error: ");
            format!("this is not a regular expression: {reason}")
        }
    })
}

/// The first group that took part in the first match, or all of the match if there are no groups.
pub fn extract<'a>(regex: &Regex, text: &'a str) -> Option<&'a str> {
    let found = match regex.captures_len() {
        1 => regex.find(text),
        _ => regex.captures(text)?.iter().skip(1).flatten().next(),
    };
    found.map(|found| found.as_str())
}

/// Refuses a `$name` that is no group, which would silently stand for nothing.
pub fn check_replacement(regex: &Regex, replacement: &str) -> Result<(), String> {
    for after in replacement.replace("$$", "").split('$').skip(1) {
        let mut words =
            (after.trim_start_matches('{')).split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let name = words.next().unwrap_or_default();
        let is_group = match name.parse::<usize>() {
            Ok(number) => number < regex.captures_len(),
            Err(_) => regex.capture_names().any(|known| known == Some(name)),
        };
        if !is_group && !name.is_empty() {
            return Err(format!(
                "the regular expression has no group {name:?}; write ${{1}} for a group that \
                 letters follow, and $$ for a dollar sign"
            ));
        }
    }
    Ok(())
}

/// Appends `text` with every match replaced. Gives `None` if that would outgrow a record.
pub fn replace(regex: &Regex, text: &str, replacement: &str, out: &mut String) -> Option<()> {
    let (mut copied, limit) = (0, out.len() + MAX_RECORD_BYTES);
    let mut copy_up_to = |found: regex::Match, out: &mut String| {
        out.push_str(&text[std::mem::replace(&mut copied, found.end())..found.start()]);
        (out.len() <= limit).then_some(())
    };
    if replacement.contains('$') {
        for groups in regex.captures_iter(text) {
            copy_up_to(groups.get(0)?, out)?;
            groups.expand(replacement, out);
        }
    } else {
        for found in regex.find_iter(text) {
            copy_up_to(found, out)?;
            out.push_str(replacement);
        }
    }
    out.push_str(&text[copied..]);
    Some(())
}
