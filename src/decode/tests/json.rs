use fastrand::Rng;
use serde::de::IgnoredAny;
use serde_json::Value;
use serde_json::value::RawValue;

use super::*;
use crate::decode::MAX_RECORD_BYTES;

fn probe() -> Probe {
    Probe::new(&format("json"), &["a"])
}

#[test]
fn two_spellings_of_a_value_are_one_key() {
    for (record, expected) in [
        (r#"{"a":443}"#, "443"),
        (r#"{"\u0061":"443"}"#, "443"),
        (r#"{"a":"\u00e9\/\ud83d\ude00\n"}"#, "é/😀\n"),
        (r#"{"a":"cut \ud83d!"}"#, "cut \u{fffd}!"),
        ("\u{feff} {\"a\" : true }\r\n", "true"),
        ("\0\0\0\0\x07{\"a\":1}", "1"),
        ("\x010123456789abcdef{\"a\":1}", "1"),
    ] {
        assert_eq!(probe().value(record), [expected], "{record}");
    }
}

#[test]
fn a_message_may_hold_several_records() {
    for (message, expected) in [
        ("{\"a\":1}\n{\"a\":2}\n", &["1", "2"][..]),
        (r#"{"a":1}{"a":2} {}"#, &["1", "2", "-"]),
        (r#"[{"a":1}, 7, {"a":2}]"#, &["1", "!undecodable", "2"]),
        (r#"[{"a":1}, {"a":2"#, &["1", "!truncated"]),
        (r#"[{"a":1},"#, &["1", "!truncated"]),
        (
            "{\"a\":1}\n{\"a\":x}\n{\"a\":3}",
            &["1", "!undecodable", "3"],
        ),
        (
            "{\n \"b\": x,\n \"c\": [\n  {\"a\": 1}\n ]\n}",
            &["!undecodable"],
        ),
        ("some\nlines\nof text", &["!undecodable"]),
        (r#"{"a":1}}"#, &["!undecodable"]),
        (r#"{"a":1},"b":2}"#, &["!undecodable"]),
        ("42", &["!undecodable"]),
        ("[]", &["!empty"]),
        (" \n", &["!empty"]),
    ] {
        assert_eq!(probe().value(message), expected, "{message}");
    }
}

#[test]
fn a_bad_line_of_a_file_spoils_no_other() {
    let cut = [
        &br#"{"a":"#[..],
        br#"{"a":"x"#,
        br#"{"a":1"#,
        br#"{"a":1,"b":["#,
        b"{",
    ];
    let garbled = [
        &b"text"[..],
        b"{\"a\":\"\xff\"}",
        b"[WARN] x",
        b"{\"a\":1} x",
        b"}",
    ];
    let cases = cut.map(|x| (x, "!truncated")).into_iter();
    for (line, reason) in cases.chain(garbled.map(|x| (x, "!undecodable"))) {
        for end in [&b"\n"[..], b"\r\n"] {
            let block = [br#"{"a":1}"#, line, br#"{"a":2}"#, br#"{"a":3}"#, b""].join(end);
            let expected = ["1", reason, "2", "3"];
            assert_eq!(probe().block(&block), expected, "{}", block.escape_ascii());
        }
    }
}

#[test]
fn a_block_may_come_from_inside_an_array() {
    let block = "  {\n    \"a\": 1\n  },\n  {\n    \"a\": x\n  },\n  {\"a\": 3},";
    assert_eq!(probe().block(block), ["1", "!undecodable", "3"]);
}

#[test]
fn every_cut_is_noticed_even_in_a_familiar_shape() {
    let record =
        r#"{"a":"é\u00e9😀","b":{"c":[1.5e+3,true,null]},"a long name, longer than a step":-10}"#;
    let mut probe = probe();
    for length in 1..record.len() {
        assert_eq!(probe.value(record), ["éé😀"]);
        assert_eq!(
            probe.value(&record.as_bytes()[..length]),
            ["!truncated"],
            "{length}"
        );
    }
}

#[test]
fn limits() {
    let nested = |depth| {
        format!(
            r#"{{"a":1,"b":{}{}}}"#,
            "[".repeat(depth),
            "]".repeat(depth)
        )
    };
    let mut probe = probe();
    assert_eq!(probe.value(nested(127)), ["1"]);
    assert_eq!(probe.value(nested(128)), ["!too_deep"]);
    assert_eq!(probe.value("[".repeat(100_000)), ["!too_deep"]);
    assert_eq!(
        probe.value(vec![b' '; MAX_RECORD_BYTES + 1]),
        ["!too_large"]
    );
}

#[test]
fn field_names_are_those_of_the_first_record() {
    let batch = r#"[{"schema": {"x": 1}, "payload": {"b": [{"c": 1}, {"d": 1}], "e": null}}, {"#;
    assert_eq!(
        probe().names(batch),
        ["payload.b[*].c", "payload.b[*].d", "payload.e"]
    );
    assert_eq!(probe().names("title\n{\"a\": 1}"), ["a"]);
}

const FIELDS: [&str; 6] = ["a", "b", "c.a", "c.b.a", "b[1]", "c[0].a"];

/// The shape depends on `shape` alone, so that many records share one and take the fast path.
fn random_value(shape: &mut Rng, random: &mut Rng, depth: usize) -> String {
    let space = |shape: &mut Rng| [" ", "", "", "", "\t"][shape.usize(..5)];
    match if depth == 0 {
        0
    } else {
        shape.usize(..depth * 2 + 2)
    } {
        0 => {
            let mut names = [
                "a",
                "b",
                "c",
                "é",
                "",
                "a name that is longer than two vectors",
            ];
            shape.shuffle(&mut names);
            let members: Vec<_> = (names[..shape.usize(..=6)].iter())
                .map(|name| {
                    let [one, two, three] = [(); 3].map(|()| space(shape));
                    let value = random_value(shape, random, depth + 1);
                    format!("{one}\"{name}\":{two}{value}{three}")
                })
                .collect();
            format!("{{{}}}", members.join(","))
        }
        _ if depth < 4 && random.u8(..8) == 0 => {
            let element = |_| random_value(&mut random.fork(), random, depth / 2 * 3 + 1);
            format!("[{}]", (0..3).map(element).collect::<Vec<_>>().join(","))
        }
        _ => random_scalar(random),
    }
}

fn random_scalar(random: &mut Rng) -> String {
    const PIECES: [&str; 9] = [
        "x",
        "0123456789",
        "é",
        "😀",
        "\\\"",
        "\\\\",
        "\\u0041",
        "},",
        " ",
    ];
    const OTHERS: [&str; 9] = [
        "null", "true", "false", "0", "-0", "-7", "0.5", "1E+2", "{}",
    ];
    match random.u8(..3) {
        0 => (random.u64(..) >> random.u8(..64)).to_string(),
        1 => OTHERS[random.usize(..OTHERS.len())].to_owned(),
        _ => {
            let pieces = (0..random.usize(..8)).map(|_| PIECES[random.usize(..PIECES.len())]);
            format!("\"{}\"", pieces.collect::<String>())
        }
    }
}

/// What serde_json finds at `field`.
fn expected_key(record: &str, field: &str) -> String {
    type Object<'a> = std::collections::HashMap<String, &'a RawValue>;
    let mut steps = field.split(['.', '[', ']']).filter(|step| !step.is_empty());
    let found = steps.try_fold(record, |text, step| {
        let child = match step.parse::<usize>() {
            Ok(index) => *serde_json::from_str::<Vec<&RawValue>>(text)
                .ok()?
                .get(index)?,
            Err(_) => *serde_json::from_str::<Object>(text).ok()?.get(step)?,
        };
        Some(child.get())
    });
    match found.map(|text| (text, serde_json::from_str(text))) {
        Some((_, Ok(Value::String(text)))) if !text.is_empty() => text,
        Some((text, Ok(Value::Number(_) | Value::Bool(_)))) => text.to_owned(),
        _ => "-".into(),
    }
}

#[test]
fn values_agree_with_serde_json() {
    let mut random = Rng::with_seed(1);
    let mut probe = Probe::new(&format("json"), &FIELDS);
    for round in 0..6000 {
        // A few shapes at first, then more than the decoder can remember.
        let shape = random.u64(..if round < 4000 { 10 } else { u64::MAX });
        let record = random_value(&mut Rng::with_seed(shape), &mut random, 0);
        let expected = FIELDS.map(|field| expected_key(&record, field)).join(",");
        assert_eq!(probe.value(&record), [expected], "{record}");
    }
}

#[test]
fn validity_agrees_with_serde_json_whatever_has_been_learnt() {
    let mut random = Rng::with_seed(2);
    let (format, mut valid) = (format("json"), 0);
    let new_probe = || Probe::new(&format, &FIELDS[..4]);
    for _ in 0..600 {
        let record = random_value(&mut random.fork(), &mut random, 0);
        let mut trained = new_probe();
        trained.value(&record);
        for round in 0..40 {
            let damaged = mutate(&mut random, record.as_bytes());
            let (shown, context) = (trained.value(&damaged), damaged.escape_ascii());
            if round % 4 == 0 {
                assert_eq!(shown, new_probe().value(&damaged), "{context}");
            }
            // Other first bytes begin arrays of records, or a registry's framing.
            if damaged.starts_with(b"{") {
                let is_valid = str::from_utf8(&damaged)
                    .is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok());
                let is_counted = matches!(&shown[..], [only] if !is_reason(only));
                let is_followed_by_nothing = damaged.trim_ascii_end().ends_with(b"[]");
                assert!(
                    is_counted == is_valid || is_followed_by_nothing,
                    "{context}: {shown:?}"
                );
                valid += usize::from(is_valid);
            }
        }
    }
    assert!(valid > 500, "{valid}");
}

fn is_reason(shown: &str) -> bool {
    (Reason::ALL.iter()).any(|reason| shown.strip_prefix('!') == Some(reason.label()))
}
