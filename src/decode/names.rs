//! The fields that a record has, spelled as a query would name them.

use serde_json::Value;

use super::MAX_GATHERED_NAMES;
use super::lines::LineFormat;
use super::nesting::Nesting;
use super::passage::{MAX_ENCODINGS, may_be_json};
use super::path::{self, ITEM, quote};

/// What follows a name that works only with another setting, before that setting's flag.
pub const HINT: &str = " (with ";
/// How many elements of an array are looked at.
pub const ELEMENTS_SEEN: usize = 64;
/// The usual members of a pair in a list of names and values.
const PAIRS: [(&str, &str); 4] = [("key", "value"), ("name", "value"), ("k", "v"), ("i", "v")];

pub fn of(record: &Value) -> Vec<String> {
    let mut names = Vec::new();
    collect(record, "", &mut names);
    names
}

/// For text that was expected to be JSON.
pub fn of_line(line: &str) -> Vec<String> {
    let Some(format) = LineFormat::detect(line) else {
        return Vec::new();
    };
    let hinted = |name| format!("{name}{HINT}--format {})", format.name());
    format.field_names(line).into_iter().map(hinted).collect()
}

/// The object or array that `text` holds as JSON.
pub fn embedded(text: &str) -> Option<Value> {
    let mut value = Value::from(text);
    for _ in 0..MAX_ENCODINGS {
        value = serde_json::from_str(value.as_str().filter(|x| may_be_json(x))?).ok()?;
        if !value.is_string() {
            return Some(value);
        }
    }
    None
}

fn collect(value: &Value, path: &str, names: &mut Vec<String>) {
    match value {
        _ if names.len() >= MAX_GATHERED_NAMES || path.len() > path::MAX_LISTED_BYTES => {}
        Value::Object(members) => {
            // Kafka Connect's description of the payload would crowd out the payload.
            let is_envelope = path.is_empty() && members.contains_key("payload");
            for (name, member) in members.iter().filter(|x| !(is_envelope && x.0 == "schema")) {
                collect(member, &path::join_field(path, name), names);
            }
        }
        Value::Array(elements) => {
            for (index, element) in elements.iter().enumerate().take(ELEMENTS_SEEN) {
                match as_pair(element) {
                    Some((selector, value)) => collect(value, &format!("{path}{selector}"), names),
                    None if path.is_empty() => collect(element, &format!("[{index}]"), names),
                    None => collect(element, &format!("{path}[*]"), names),
                }
            }
        }
        Value::String(text) => match embedded(text) {
            Some(inner) => collect(&inner, path, names),
            None if add(names, path) => {
                let Some(format) = LineFormat::detect(text) else {
                    return;
                };
                for name in format.field_names(text) {
                    let name = path::join_field(path, &name);
                    names.push(format!("{name}{HINT}--parse {path}={})", format.name()));
                }
            }
            None => {}
        },
        _ => _ = add(names, path),
    }
}

fn add(names: &mut Vec<String>, name: &str) -> bool {
    let is_new = !names.iter().any(|known| known == name);
    names.extend(is_new.then(|| name.to_owned()));
    is_new
}

/// `[key=a].value` and the value, for an element like `{"key": "a", "value": 1}`.
fn as_pair(element: &Value) -> Option<(String, &Value)> {
    let members = element.as_object().filter(|members| members.len() == 2)?;
    let member = |name: &str| members.iter().find(|x| x.0.eq_ignore_ascii_case(name));
    let mut pairs = PAIRS.iter();
    let (key, value) = pairs.find_map(|(key, value)| member(key).zip(member(value)))?;
    let is_plain = |c: char| c.is_alphanumeric() || "._-:/@".contains(c);
    let name = match key.1 {
        Value::String(name) if !name.is_empty() && name.chars().all(is_plain) => name.clone(),
        Value::String(name) => quote(name, '\''),
        Value::Number(number) => number.to_string(),
        _ => return None,
    };
    Some((format!("[{}={name}].{}", key.0, value.0), value.1))
}

/// Respells the names for the settings in force. If they are over `limit`, those stay that end
/// like one of `wanted`.
pub fn for_settings(
    names: Vec<String>,
    nesting: &Nesting,
    wanted: &[String],
    limit: usize,
) -> Vec<String> {
    let mut respelled = Vec::new();
    for name in &names {
        let name = match name.split_once(HINT) {
            Some((field, hint)) if is_in_force(hint, nesting) => field,
            _ => name,
        };
        add(&mut respelled, &unnested(name, nesting));
    }
    let is_wanted = |name: &String| {
        let name = name.split(HINT).next().unwrap_or_default().to_lowercase();
        let is_like = |last: &String| name.ends_with(last) || name.contains(&format!("{last}]"));
        wanted.iter().any(is_like)
    };
    let mut room = limit.saturating_sub(respelled.iter().filter(|x| is_wanted(x)).count());
    respelled
        .retain(|name| is_wanted(name) || room.checked_sub(1).inspect(|x| room = *x).is_some());
    respelled.truncate(limit);
    respelled
}

fn is_in_force(hint: &str, nesting: &Nesting) -> bool {
    let field = hint
        .strip_prefix("--parse ")
        .and_then(|x| x.rsplit_once('='));
    let last = field.and_then(|(field, _)| field.rsplit('.').next());
    last.is_some_and(|last| match last.strip_suffix("[*]") {
        Some(array) => nesting.is_parsed(array) || nesting.is_parsed(ITEM),
        None => nesting.is_parsed(last),
    })
}

/// `records[*].uri` is `uri` once `records` is unnested. A name with a further array stays whole,
/// as `records.tags[*]`, so that a suggestion to unnest that too has the full path.
fn unnested(name: &str, nesting: &Nesting) -> String {
    let (mut rest, mut passed) = (name, String::new());
    let mut levels = nesting.levels().iter().peekable();
    while let Some(level) = levels.peek() {
        let step = path::Path(Vec::from_iter((*level).clone())).plain();
        let Some(after) = rest.trim_start_matches('.').strip_prefix(&step) else {
            break;
        };
        rest = match after.strip_prefix("[*]") {
            Some(after) => after,
            None if after.starts_with(['.', '[']) => after,
            None => break,
        };
        passed = path::join(&passed, &step);
        levels.next();
    }
    match rest.strip_prefix('.') {
        _ if rest.len() == name.len() => name.to_owned(),
        Some(rest) if rest.contains("[*]") => path::join(&passed, rest),
        Some(rest) => rest.to_owned(),
        None if levels.peek().is_none() => format!("{ITEM}{rest}"),
        None => name.to_owned(),
    }
}
