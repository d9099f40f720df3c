use super::*;

#[test]
fn weights_are_exact_or_invalid() {
    let text = QueryText {
        weight: Some("w".into()),
        sampling_rate: Some("r".into()),
        ..query_text("k")
    };
    for (members, expected) in [
        (r#""w": 1234567890123456789"#, Ok(1_234_567_890_123_456_789)),
        (r#""w": 18446744073709551615"#, Ok(u64::MAX)),
        (r#""w": " 12 ", "r": 0"#, Ok(12)),
        (r#""w": 1.50e3, "r": "100""#, Ok(150_000)),
        (r#""w": 1200e-2, "r": null"#, Ok(12)),
        (r#""w": 0"#, Ok(0)),
        (r#""w": 18446744073709551616"#, Err(Reason::Overflow)),
        (r#""w": 1e400"#, Err(Reason::Overflow)),
        (r#""w": 4294967296, "r": 4294967296"#, Err(Reason::Overflow)),
        (r#""w": 1.5"#, Err(Reason::Weight)),
        (r#""w": -1"#, Err(Reason::Weight)),
        (r#""w": "1234567:""#, Err(Reason::Weight)),
        (r#""w": true"#, Err(Reason::Weight)),
        (r#""w": [1]"#, Err(Reason::Weight)),
        (r#""w": 1, "r": "often""#, Err(Reason::Weight)),
        (r#""r": 1"#, Err(Reason::Weight)),
    ] {
        let weight = judge(&text, &format!(r#"{{"k": 1, {members}}}"#), |x| {
            match x.outcome(0) {
                Outcome::Count { weight, .. } => Ok(weight),
                Outcome::Invalid(reason) => Err(reason),
                Outcome::Skipped => panic!("skipped"),
            }
        });
        assert_eq!(weight, expected, "{members}");
    }
    assert!(judge(&text, "{}", |x| x.outcome(0) == Outcome::Skipped));
}

fn weighed_by(weight: &str, weight_decimals: u8) -> QueryText {
    QueryText {
        weight: Some(weight.into()),
        weight_decimals,
        ..query_text("k")
    }
}

fn weight_or_explanation(record: &Record) -> Result<u64, String> {
    match record.outcome(0) {
        Outcome::Count { weight, .. } => Ok(weight),
        Outcome::Invalid(reason) => Err(record.explain(0, reason).unwrap_or_default()),
        Outcome::Skipped => panic!("skipped"),
    }
}

#[track_caller]
fn assert_fits(found: Result<u64, String>, expected: Result<u64, &str>) {
    match (&found, expected) {
        (Err(explanation), Err(part)) => assert!(explanation.contains(part), "{explanation}"),
        _ => assert_eq!(found, expected.map_err(str::to_owned)),
    }
}

#[test]
fn fractions_are_counted_exactly_or_explained() {
    for (weight, decimals, value, expected) in [
        ("w", 2, "899.99", Ok(89_999)),
        ("w", 2, "8", Ok(800)),
        ("w", 2, r#""4.5""#, Ok(450)),
        ("w", 2, "1.25e1", Ok(1250)),
        ("w", 2, "0.30000000000000004", Ok(30)),
        ("w", 2, "59.96999999999999", Ok(5997)),
        ("product(w, 3)", 2, "19.99", Ok(5997)),
        ("product(w, 2)", 0, "0.5", Ok(1)),
        ("w", 0, "4.5", Err("(--weight-decimals) to 2")),
        ("w", 2, "0.125", Err("(--weight-decimals) to 3")),
        ("w", 9, "0.1234567891", Err("at most 9")),
        ("w", 2, "-4.5", Err("w >= 0")),
        ("w", 0, r#""1,500""#, Err("replace(w, ',', '')")),
        ("w", 0, "null", Err("w ?? '0'")),
        ("w", 2, "18446744073709551615", Err("")),
    ] {
        let record = format!(r#"{{"k": 1, "w": {value}}}"#);
        let found = judge(
            &weighed_by(weight, decimals),
            &record,
            weight_or_explanation,
        );
        assert_fits(found, expected);
    }
}

fn in_row<T>(text: &QueryText, delimiter: &str, cell: &str, look: impl Fn(&Record) -> T) -> T {
    let options = FormatOptions {
        delimiter: Some(delimiter.into()),
        columns: vec!["k".into(), "w".into()],
        ..FormatOptions::default()
    };
    let queries = [QueryFields::new(text).unwrap()];
    let mut decoder = Decoder::new(&Format::new(&options).unwrap(), None, &queries);
    let (row, mut seen) = (format!("1{delimiter}\"{cell}\""), None);
    decoder.decode_block(row.as_bytes(), |_, x| seen = Some(look(x.unwrap())));
    seen.unwrap()
}

#[test]
fn a_decimal_comma_is_read_where_it_can_be_nothing_else() {
    let text = QueryText {
        stats: Some("w".into()),
        ..query_text("k")
    };
    for (delimiter, cell, expected) in [
        (";", "12,5", Some(12.5)),
        (";", "-0,125", Some(-0.125)),
        ("tab", "1500,750", Some(1500.75)),
        (";", "1,500", None),
        (";", "1.500,75", None),
        (";", "1,2,3", None),
        (",", "12,5", None),
    ] {
        let delimiter = delimiter.replace("tab", "\t");
        let found = in_row(&text, &delimiter, cell, |record| match record.outcome(0) {
            Outcome::Count { value, .. } => (value, record.has_misfits(0)),
            other => panic!("{other:?}"),
        });
        assert_eq!(found, (expected, expected.is_none()), "{cell}");
    }
    for (weight, decimals, cell, expected) in [
        ("w", 2, "12,5", Ok(1250)),
        ("sum(w, w)", 0, "12,5", Ok(25)),
        ("w", 3, "1.500", Ok(1500)),
        ("w", 0, "12,5", Err("(--weight-decimals) to 2")),
        ("w", 2, "1.500", Err("separates thousands")),
        ("w", 0, "20.000", Err("separates thousands")),
    ] {
        let found = in_row(
            &weighed_by(weight, decimals),
            ";",
            cell,
            weight_or_explanation,
        );
        assert_fits(found, expected);
    }
}

#[test]
fn the_unit_of_weights_is_part_of_the_definition() {
    let definition =
        |decimals| QueryFields::new(&weighed_by("w", decimals)).map(|x| x.definition());
    let whole = "primary: k; secondary: k; weight: w";
    assert_eq!(definition(0).unwrap(), whole);
    assert_eq!(
        definition(2).unwrap(),
        format!("{whole}; weight_decimals: 2")
    );
    let error = QueryFields::new(&weighed_by("a + b", 0)).unwrap_err();
    assert!(error.ends_with("write sum(a, b)"), "{error}");
}
