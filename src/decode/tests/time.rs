use super::*;
use crate::decode::TimeField;

fn read_all(time: &TimeField, texts: &[&str]) -> Vec<Option<String>> {
    let mut decoder = Decoder::new(&format("json"), Some(time), &[]);
    let mut times = Vec::new();
    decoder.decode_block(lines(texts).as_bytes(), |_, record| {
        let time = record.unwrap().time().unwrap().ok();
        times.push(time.map(|time| jiff::Timestamp::from_millisecond(time).unwrap().to_string()));
    });
    times
}

fn lines(texts: &[&str]) -> String {
    let line = |text| serde_json::json!({"t": text}).to_string() + "\n";
    texts.iter().map(line).collect()
}

fn read(text: &str, format: &str, zone: &str) -> Option<String> {
    let time = TimeField::new("t", Some(format), Some(zone)).unwrap();
    read_all(&time, &[text]).remove(0)
}

fn fitted(texts: &[&str]) -> Result<(TimeField, Option<String>), String> {
    let auto = TimeField::new("t", None, None).unwrap();
    auto.fitted_to(&format("json"), |decoder, each| {
        decoder.decode_block(lines(texts).as_bytes(), each);
    })
}

#[track_caller]
fn assert_all_mean(expected: &str, format: &str, texts: &[&str]) {
    for text in texts {
        assert_eq!(
            read(text, format, "UTC").as_deref(),
            Some(expected),
            "{text}"
        );
    }
}

#[test]
fn epoch_times_in_any_unit() {
    let texts = [
        "1313488906.972",
        "1313488906.9729999",
        "1.313488906972e9",
        "1313488906972",
        "1313488906972.9",
        " 1313488906972999 ",
        "1313488906972999999",
        "1.313488906972101E+18",
    ];
    assert_all_mean("2011-08-16T10:01:46.972Z", "auto", &texts);
    for (unit, text) in [
        ("s", "60"),
        ("ms", "60000"),
        ("us", "6e7"),
        ("ns", "60000000000"),
    ] {
        assert_all_mean("1970-01-01T00:01:00Z", unit, &[text]);
    }
}

#[test]
fn spellings_of_a_time() {
    let texts = ["45730.4166666666", "45730,4166666667"];
    assert_all_mean("2025-03-14T10:00:00Z", "spreadsheet", &texts);
    let texts = [
        "2011-08-16T10:01:46.972Z",
        "2011-08-16t10:01:46.972999999z",
        "2011-08-16T12:01:46,972+02:00",
        "2011-08-16T12:01:46.972+02:00[Europe/Prague]",
        "2011-08-16 04:31:46.972-0530",
        "2011-08-16 12:01:46.972+02",
        "2011-08-16 12:01:46.972 +0200 CEST",
        "2011-08-16 10:01:46.972 UTC",
        "2011/08/16 10:01:46.972101",
        "2011.8.16 10:01:46.972",
        "20110816T100146.972Z",
        "16.08.2011 10:01:46,972",
        "16. 8. 2011 10:01:46.972",
        "16-AUG-11 10:01:46.972",
    ];
    assert_all_mean("2011-08-16T10:01:46.972Z", "auto", &texts);
    let texts = [
        "2011-08-16T22:01",
        "2011-08-16|22:01:00",
        "20110816|220100",
        "2011|8|16|22|1",
        "[16/Aug/2011:23:01:00|+0100]",
        "2011/08/16-22:01:00.000123",
        "Tue Aug 16 22:01:00 UTC 2011",
        "Wed Aug 17 00:01:00 CEST 2011",
        "Tue Aug 16 17:01:00 -0500 2011",
        "Tue Aug 16 23:01:00 GMT+01:00 2011",
        "Aug 16, 2011 @ 22:01:00.000",
        "August 16th 2011 at 10:01 PM",
        "/Date(1313532060000+0200)/",
        "16/Aug/2011:22:01:00 +0000",
        "Tue, 16 Aug 2011 22:01:00 GMT",
        "Tue Aug 16 22:01:00 2011",
        "Wed Aug 17 2011 00:01:00 GMT+0200 (Central European Summer Time)",
        "Tuesday, August 16, 2011 10:01 PM",
        "Aug 16, 2011, 10:01:00\u{202f}pm",
    ];
    assert_all_mean("2011-08-16T22:01:00Z", "auto", &texts);
    let texts = ["2012-02-29", "29 Feb 2012", "2012-02-29 12:00 AM"];
    assert_all_mean("2012-02-29T00:00:00Z", "auto", &texts);
    assert_all_mean("2016-12-31T23:59:59Z", "auto", &["2016-12-31T23:59:60Z"]);
    assert_all_mean(
        "2024-04-03T05:06:00Z",
        "day-first",
        &["3/4/24 5:06", "03-04-2024 05:06"],
    );
    assert_all_mean("2024-03-04T05:06:00Z", "month-first", &["3/4/2024 5:06 AM"]);
    assert_all_mean("2024-03-04T05:06:00Z", "year-first", &["24/03/04 05:06"]);
    assert_all_mean("2024-03-04T05:00:00Z", "auto", &["2024-03-04-05:00"]);
    for (format, text) in [
        ("%Y%m%d%H%M%S", "20240304050607"),
        ("%Y%m%d%H%M%S%3f", "20240304050607000"),
        ("%Y%m%d%H%M%S", "20240304|050607"),
        ("%Y%m%d %H%M%S", "20240304|050607"),
        ("ticks", "638451255670000000"),
        ("filetime", "133540023670000000"),
    ] {
        assert_all_mean("2024-03-04T05:06:07Z", format, &[text]);
    }
    assert_all_mean(
        "2024-03-04T04:06:00Z",
        "%d|%m|%y %Hh%M %z",
        &["04|03|24 05h06 +0100"],
    );
}

#[test]
fn what_is_not_a_time_is_invalid() {
    for text in [
        "",
        "0",
        "-1",
        "soon",
        "1e30",
        "0000-00-00 00:00:00",
        "1969-12-31T23:59:59Z",
        "2011-02-29 10:00:00",
        "2011-08-16 24:00:00",
        "2011-08-16 13:00 PM",
        "2011-08-16 10:01:46 CST",
        "2011-08-16T10:01:46+25:00",
        "2011-08-16T10:01:46Z and more",
        "2011-08-16T10:",
        "03/04/2024 05:06",
        "16/08/2011 05:06",
        "10:01:46",
        "Tue Aug 16 22:01:00 CST 2011",
        "20250314",
        "202503141030",
        "638451255670000000",
        "133540023670000000",
    ] {
        assert_eq!(read(text, "auto", "UTC"), None, "{text}");
    }
    assert_eq!(read("1313488906972", "s", "UTC"), None);
}

#[test]
fn the_zone_applies_only_to_times_without_one() {
    let prague = TimeField::new("t", None, Some("Europe/Prague")).unwrap();
    let (texts, expected): (Vec<_>, Vec<_>) = [
        ("2024-03-31 01:59:59", "2024-03-31T00:59:59Z"),
        ("2024-03-31 03:00:00", "2024-03-31T01:00:00Z"),
        ("2024-03-31 03:00:30", "2024-03-31T01:00:30Z"),
        ("2024-10-27 02:30:00", "2024-10-27T00:30:00Z"),
        ("2024-10-27 03:00:00", "2024-10-27T02:00:00Z"),
        ("2024-10-27T03:00:00Z", "2024-10-27T03:00:00Z"),
        ("1700000000", "2023-11-14T22:13:20Z"),
    ]
    .map(|(text, utc)| (text, Some(utc.to_owned())))
    .into_iter()
    .unzip();
    assert_eq!(read_all(&prague, &texts), expected);
    assert_eq!(
        read("20240304", "%Y%m%d", "-03:30").unwrap(),
        "2024-03-04T03:30:00Z"
    );
}

#[test]
fn a_file_settles_the_order_of_day_and_month() {
    let fit = |texts: &[&str]| {
        let (fitted, _) = fitted(texts)?;
        Ok::<_, String>(read_all(&fitted, texts).remove(0).unwrap())
    };
    assert_eq!(
        fit(&["3/4/2024", "13/4/2024"]).unwrap(),
        "2024-04-03T00:00:00Z"
    );
    assert_eq!(
        fit(&["3/4/2024", "3/13/2024"]).unwrap(),
        "2024-03-04T00:00:00Z"
    );
    assert_eq!(
        fit(&["3.4.2024", "5.4.2024"]).unwrap(),
        "2024-04-03T00:00:00Z"
    );
    assert_eq!(
        fit(&["2024-03-04", "junk"]).unwrap(),
        "2024-03-04T00:00:00Z"
    );
    assert!(
        fit(&["3/4/2024", "3/5/2024"])
            .unwrap_err()
            .contains("day-first or month-first")
    );
    assert!(
        fit(&["4/4/2024"])
            .unwrap_err()
            .contains("day-first or month-first")
    );
    for serial in ["45730.4167", "45730,4167"] {
        assert!(
            fit(&[serial, "total"])
                .unwrap_err()
                .ends_with("to spreadsheet")
        );
    }
    assert!(fit(&["20250314"]).unwrap_err().ends_with("to %Y%m%d"));
    assert!(
        fit(&["20250314100000"])
            .unwrap_err()
            .ends_with("to %Y%m%d%H%M%S")
    );
    assert_eq!(fit(&["60", "45730"]).unwrap(), "1970-01-01T00:01:00Z");
    assert!(fit(&["01:46.9"]).unwrap_err().contains("\"01:46.9\""));
}

#[test]
fn a_year_of_two_digits_is_where_the_dates_are_closest() {
    for (texts, day, is_doubtful) in [
        (&["25/03/14", "25/03/15"][..], "2025-03-14", true),
        (&["25.03.14", "25.03.15"], "2025-03-14", true),
        (&["25-Mar-14", "25-Mar-15"], "2025-03-14", true),
        (&["14/03/25", "15/03/25"], "2025-03-14", false),
        (&["03/14/25"], "2025-03-14", false),
        (&["14/03/99"], "1999-03-14", false),
        (&["14/03/25"], "2025-03-14", true),
    ] {
        let (fitted, warning) = fitted(texts).unwrap();
        let first = read_all(&fitted, texts).remove(0).unwrap();
        assert_eq!((&first[..10], warning.is_some()), (day, is_doubtful));
    }
}

#[test]
fn the_sign_of_an_offset_means_what_people_mean() {
    for (zone, utc) in [
        ("UTC+1", "09:00"),
        ("utc +01:00", "09:00"),
        ("GMT+0530", "04:30"),
        ("UTC-5", "15:00"),
        ("+1", "09:00"),
        ("CET+1", "09:00"),
        // These follow POSIX, and can mean nothing else.
        ("CET-1", "09:00"),
        ("EST5", "15:00"),
        ("Etc/GMT+1", "11:00"),
    ] {
        let found = read("2025-01-14 10:00", "auto", zone).unwrap();
        assert_eq!(found, format!("2025-01-14T{utc}:00Z"), "{zone}");
    }
}

#[test]
fn a_reading_that_may_not_be_meant_brings_a_warning() {
    for (zone, is_doubtful) in [
        ("IST+5:30", true),
        ("CST-6", true),
        ("UTC+1", false),
        ("JST-9", false),
        ("-03:00", false),
        ("Etc/GMT+1", false),
        ("America/Port-au-Prince", false),
        ("WET0WEST,M3.5.0/1,M10.5.0", false),
    ] {
        let time = TimeField::new("t", None, Some(zone)).unwrap();
        assert_eq!(time.zone_warning().is_some(), is_doubtful, "{zone}");
    }
    for (texts, pattern) in [
        (["250314103005", "250314103006"], Some("%y%m%d%H%M%S")),
        (["14032025", "15032025"], Some("%d%m%Y")),
        (["250314", "250399"], None),
    ] {
        let (_, warning) = fitted(&texts).unwrap();
        assert_eq!(warning.as_ref().and_then(|x| x.rsplit(' ').next()), pattern);
    }
}

#[test]
fn an_invalid_time_is_explained() {
    let time = TimeField::new("t", None, None).unwrap();
    for (text, advice) in [
        ("202503141030", "to %Y%m%d%H%M, or to its unit"),
        ("638451255670000000", "to ticks"),
        ("03/14/2025-10:30:05", "to month-first"),
        ("03/04/2025", "to day-first or month-first"),
        ("Mar 14 10:30:05", "a pattern with a year"),
        ("0", "after the start of 1970"),
    ] {
        let mut explanation = None;
        let mut decoder = Decoder::new(&format("json"), Some(&time), &[]);
        decoder.decode_block(lines(&[text]).as_bytes(), |_, record| {
            explanation = record.unwrap().explain(0, Reason::Timestamp);
        });
        let explanation = explanation.unwrap();
        let is_right = explanation.contains(text) && explanation.contains(advice);
        assert!(is_right, "{explanation}");
    }
}

#[test]
fn settings_are_checked_and_their_definition_is_fixed() {
    for (format, zone) in [
        ("yyyy-MM-dd", "UTC"),
        ("%H:%M", "UTC"),
        ("%F %Z", "UTC"),
        ("s", "Oz"),
    ] {
        assert!(
            TimeField::new("t", Some(format), Some(zone)).is_err(),
            "{format} {zone}"
        );
    }
    let definition = |format, zone| TimeField::new("a??b", format, zone).unwrap().definition();
    assert_eq!(
        definition(None, Some("utc")),
        "timestamp: a ?? b; format: auto; zone: UTC"
    );
    assert_eq!(
        definition(Some("%F"), Some("europe/prague")),
        "timestamp: a ?? b; format: %F; zone: Europe/Prague"
    );
    assert_eq!(
        definition(Some("ms"), Some("+0530")),
        "timestamp: a ?? b; format: ms; zone: +05:30"
    );
}
