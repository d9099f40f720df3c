//! A first query for some records, chosen by the names and the values of their fields.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::survey::{Field, Survey};

/// Words in the names of fields that suit each part of a query, the best first.
const PRIMARY_WORDS: [&str; 16] = [
    "dst",
    "dest",
    "destination",
    "resp",
    "url",
    "uri",
    "path",
    "page",
    "sku",
    "product",
    "query",
    "event",
    "host",
    "service",
    "title",
    "name",
];
const SECONDARY_WORDS: [&str; 9] = [
    "src", "source", "orig", "client", "user", "customer", "remote", "ip", "referrer",
];
const WEIGHT_WORDS: [&str; 2] = ["bytes", "octets"];
const TIME_WORDS: [&str; 5] = ["time", "timestamp", "ts", "date", "at"];

/// The flags of the query; none if no field has a value.
pub fn flags(survey: &Survey) -> Vec<String> {
    let array = array_of_records(&survey.fields);
    // An array that lies beside the records would be repeated in each of them.
    let fields = (survey.fields.iter())
        .filter(|field| field.records() > 0)
        .filter(|field| array.is_empty() || !within(&field.name, &array).contains("[*]"));
    let best = |words: &[&str], other_than: Option<&Field>| {
        let others = fields
            .clone()
            .filter(|x| other_than.is_none_or(|y| x.name != y.name));
        others.min_by_key(|field| rank(field, within(&field.name, &array), words, survey.records))
    };
    let Some(primary) = best(&PRIMARY_WORDS, None) else {
        return Vec::new();
    };
    let secondary = best(&SECONDARY_WORDS, Some(primary)).unwrap_or(primary);
    let weight = fields.clone().find(|field| {
        let name = within(&field.name, &array);
        first_word(name, &WEIGHT_WORDS).is_some()
            && !name.contains("[*]")
            && field.records() == survey.records
            && is_numeric(field)
    });

    let spelled = |field: &Field| {
        let name = within(&field.name, &array);
        let has_query = |value: &String| value.starts_with('/') && value.contains('?');
        match field.values.keys().any(has_query) {
            true => format!("path({name})"),
            false => name.to_owned(),
        }
    };
    let unnest = Some(array.replace("[*]", "")).filter(|path| !path.is_empty());
    let (name, parse) = (&primary.name, format!("{}=access-log", primary.name));
    let flags = match array.is_empty() && survey.hints.contains(&format!("--parse {parse}")) {
        true => [
            ("--parse", Some(parse)),
            ("--primary", Some(format!("path({name}.url)"))),
            ("--secondary", Some(format!("{name}.client"))),
            ("--weight", None),
        ],
        false => [
            ("--unnest", unnest),
            ("--primary", Some(spelled(primary))),
            ("--secondary", Some(spelled(secondary))),
            ("--weight", weight.map(spelled)),
        ],
    };
    let pairs = flags.into_iter();
    (pairs.filter_map(|(flag, value)| Some([flag.to_owned(), value?])))
        .flatten()
        .collect()
}

/// Lower is better: no time, in most records, varied, not a number, well named, and repeating.
fn rank(field: &Field, name: &str, words: &[&str], records: u64) -> impl Ord + use<> {
    let (has, values) = (field.records(), field.values.len() as u64);
    (
        first_word(name, &TIME_WORDS).is_some(),
        has * 2 < records,
        values == 1 && has > 1,
        is_numeric(field),
        first_word(name, words).unwrap_or(usize::MAX),
        Reverse(values.min(has - values)),
    )
}

fn is_numeric(field: &Field) -> bool {
    (field.values.keys()).all(|value| value.bytes().all(|byte| byte.is_ascii_digit()))
}

/// The position of the first of `words` that is a word in `name`, as `src` is in `srcPort`.
fn first_word(name: &str, words: &[&str]) -> Option<usize> {
    let (mut spaced, mut previous) = (String::new(), ' ');
    for character in name.chars() {
        spaced.extend((character.is_uppercase() && previous.is_lowercase()).then_some(' '));
        spaced.extend(character.to_lowercase());
        previous = character;
    }
    let has = |word: &&str| {
        let mut parts = spaced.split(|c: char| !c.is_alphanumeric());
        parts.any(|part| matches!(part.strip_prefix(word), Some("" | "ip" | "addr" | "id")))
    };
    words.iter().position(has)
}

/// The path down to the elements that seem to be the real records, as in `a[*].b[*]`, or nothing.
/// It goes into an array of objects as long as that has more fields than lie beside it.
fn array_of_records(fields: &[Field]) -> String {
    let mut path = String::new();
    loop {
        let (mut beside, mut arrays) = (0, BTreeMap::<_, usize>::new());
        for rest in fields.iter().filter_map(|x| x.name.strip_prefix(&path)) {
            match rest.split_once("[*].") {
                Some((array, _)) if !array.contains('[') => *arrays.entry(array).or_default() += 1,
                // A list of names and values describes its owner, however long it is.
                _ => beside += usize::from(!rest.contains('=')),
            }
        }
        match arrays.into_iter().max_by_key(|(_, inside)| *inside) {
            Some((array, inside)) if inside > beside => path += &format!("{array}[*]"),
            _ => return path,
        }
    }
}

/// The name of a field once the elements of `array` are the records.
fn within<'a>(name: &'a str, array: &str) -> &'a str {
    let mut levels = array.rmatch_indices("[*]").map(|(at, _)| &array[..at + 3]);
    let inner = levels.find_map(|level| name.strip_prefix(level)?.strip_prefix('.'));
    inner.unwrap_or(name)
}

/// The command line of this check with `command` in its place and `flags` added, for a shell.
pub fn command_line(arguments: Vec<String>, command: &str, flags: &[String]) -> String {
    let mut words = vec!["chh".to_owned(), command.to_owned()];
    let mut arguments = arguments.into_iter().skip(2);
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--samples" => drop(arguments.next()),
            "--offline" => {}
            _ if argument.starts_with("--samples=") => {}
            // A property's value may be a password.
            "--property" | "-X" => {
                let property = arguments.next().unwrap_or_default();
                words.extend([argument, without_value(&property)]);
            }
            _ if argument.starts_with("--property=") || argument.starts_with("-X") => {
                let property = argument
                    .trim_start_matches("--property")
                    .trim_start_matches("-X");
                words.extend(["-X".into(), without_value(property.trim_start_matches('='))]);
            }
            _ => words.push(argument),
        }
    }
    words.extend_from_slice(flags);
    let quoted: Vec<_> = words.iter().map(|word| quote(word)).collect();
    quoted.join(" ")
}

fn without_value(property: &str) -> String {
    format!("{}=...", property.split('=').next().unwrap_or_default())
}

fn quote(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-./:=,@+".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_keeps_the_options_but_no_password() {
        let line = "./chh check --samples 0 -X a=s3 -Xb=s3 --property=c=s3=x --topic t --samples=1";
        let flags = ["--primary".into(), "it's[*]".into()];
        assert_eq!(
            command_line(line.split(' ').map(String::from).collect(), "run", &flags),
            r"chh run -X a=... -X b=... -X c=... --topic t --primary 'it'\''s[*]'"
        );
    }
}
