//! The spelling that would work, for a field that no record has.

use super::names::HINT;
use super::path::{ITEM, KEY, Path, Source, Step};
use super::query::Expression;

/// How alike two names must be for one to pass for a misspelling of the other, from 0 to 1.
const LIKENESS: f64 = 0.7;

/// How a listed field fits the missing one. The best comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    SameNames,
    SameEnd,
    /// The missing field holds it.
    Within,
    /// With the difference in thousandths.
    Misspelt(u32),
}

/// `missing` is a field or several fallbacks, and `fields` are those that the records do have.
pub fn suggest(missing: &str, fields: &[String]) -> Option<String> {
    missing.split(" ?? ").find_map(|missing| {
        let wanted = path_of(missing)?;
        if wanted.after(KEY).is_some() {
            return Some("a path goes on into the Kafka key only if that holds JSON".to_owned());
        }
        if let Some(name) = missing.strip_prefix("NOT ") {
            return Some(format!("write `not` in lower case, as in `not {name}`"));
        }
        let candidates = fields.iter().filter_map(|listed| {
            let (name, hint) = listed.split_once(HINT).unwrap_or((listed, ""));
            let path = path_of(name).filter(|path| *path != wanted || !hint.is_empty())?;
            Some((fit(&wanted, &path)?, path, name, hint))
        });
        match candidates.min_by_key(|(fit, path, ..)| (*fit, path.0.len())) {
            Some((_, path, name, hint)) => Some(advice(&path, name, hint)),
            None => (wanted.after(ITEM)).map(|_| "$item is an element of --unnest".to_owned()),
        }
    })
}

fn path_of(text: &str) -> Option<Path> {
    match Expression::parse("", text).ok()? {
        Expression::Field(Source::Value(path), _) => Some(path),
        _ => None,
    }
}

fn fit(wanted: &Path, listed: &Path) -> Option<Fit> {
    let lower = |path: &Path| Vec::from_iter(path.names().map(str::to_lowercase));
    let (ours, theirs) = (lower(wanted), lower(listed));
    let selected = |path: &Path| {
        path.0.iter().rev().find_map(|step| match step {
            Step::Where(_, value) => Some(value.to_lowercase()),
            _ => None,
        })
    };
    let (our_text, their_text) = (ours.join("."), theirs.join("."));
    match (selected(wanted), selected(listed)) {
        (Some(ours), Some(theirs)) if ours == theirs => return Some(Fit::SameNames),
        (Some(_), Some(_)) => return None,
        (None, Some(name)) if format!(".{our_text}").ends_with(&format!(".{name}")) => {
            return Some(Fit::SameEnd);
        }
        _ => {}
    }
    let likeness = strsim::normalized_damerau_levenshtein(&our_text, &their_text);
    match ours.last()? {
        _ if ours == theirs => Some(Fit::SameNames),
        _ if theirs.ends_with(&ours) => Some(Fit::SameEnd),
        _ if theirs.starts_with(&ours) => Some(Fit::Within),
        _ if likeness >= LIKENESS => Some(Fit::Misspelt(((1.0 - likeness) * 1000.0) as u32)),
        last => (theirs.last() == Some(last)).then_some(Fit::Misspelt(1000)),
    }
}

fn advice(path: &Path, name: &str, hint: &str) -> String {
    let setting = hint.strip_suffix(')').map(|flag| format!(" with {flag}"));
    let setting = setting.unwrap_or_default();
    let Some((array, inside)) = name.rsplit_once("[*]") else {
        return format!("try {name}{setting}");
    };
    let inside = match inside.strip_prefix('.') {
        Some(inside) => inside.to_owned(),
        None => format!("{ITEM}{inside}"),
    };
    let array = array.replace("[*].", ".");
    let array = match array.ends_with("[*]") {
        true => array + "[*]",
        false => array,
    };
    let as_records = format!("--unnest {array} with {inside} to count each element as a record");
    match path.0.iter().filter(|step| **step == Step::Each).count() {
        1 => format!("try {as_records}, or {name} for the set of its values{setting}"),
        _ => format!("try {as_records}{setting}"),
    }
}
