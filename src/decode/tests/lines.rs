use super::*;

const TIME: &str = "[02/Jan/2024:03:04:05 +0100]";

#[test]
fn access_logs_as_servers_write_them() {
    let fields = "client user method url protocol status bytes referrer user_agent forwarded_for";
    let mut probe = Probe::new(&format("access-log"), &Vec::from_iter(fields.split(' ')));
    for (head, tail, expected) in [
        (
            "10.0.0.1 - ann",
            r#""GET /a?b=1 HTTP/1.1" 200 17"#,
            "10.0.0.1,ann,GET,/a?b=1,HTTP/1.1,200,17,-,-,-",
        ),
        (
            "::1 - -",
            r#""POST /a b HTTP/2.0" 304 - "http://x/" "A \"7\" B\x22" "10.0.0.9" rt=0.1"#,
            r#"::1,-,POST,/a b,HTTP/2.0,304,0,http://x/,A "7" B",10.0.0.9"#,
        ),
        (
            "shop.example:443 10.0.0.2 - Ann Lee",
            r#""\x16\x03\x01" 400 9 "-" "-""#,
            "10.0.0.2,Ann Lee,-,-,-,400,9,-,-,-",
        ),
        (
            "Jan  2 03:04:05 web nginx[7]: 10.0.0.3, 10.9.9.9 - -",
            r#""GET /" 200 1"#,
            "10.0.0.3,-,GET,/,-,200,1,-,-,-",
        ),
        (
            "a.example - -",
            r#""-" 408 0"#,
            "a.example,-,-,-,-,408,0,-,-,-",
        ),
        ("10.0.0.1 - -", r#""GET / HTTP/1.1" 200"#, "!truncated"),
        ("10.0.0.1 - -", r#""GET /" 200 1 "-" "Mozi"#, "!truncated"),
        ("10.0.0.1 - -", r#""GET /" OK 1"#, "!undecodable"),
        ("", "[error] upstream timed out", "!undecodable"),
    ] {
        assert_eq!(probe.value(format!("{head} {TIME} {tail}\r\n")), [expected]);
    }
}

#[test]
fn pairs_in_each_dialect() {
    let mut probe = Probe::new(&format("key-value"), &["a", "b.c", "n"]);
    for (line, expected) in [
        (r#"<13>a=x b.c="y \"z\" n=1" n=2"#, r#"x,y "z" n=1,2"#),
        (
            "Jan 2 kernel: a= DF b.c=/p?q=1&n=3 n=4 [n=5]",
            "-,/p?q=1&n=3,4",
        ),
        ("a=1,2, b.c='y z';n=3", "1,2,y z,3"),
        (r#"GET /?n=1 [id a="x" b.c="C:\new"]"#, r"x,C:\new,-"),
        (
            r"h CEF:0|V|P|1|7|x\|y|3|a=two words b.c=x\=y n=5",
            "two words,x=y,5",
        ),
        ("LEEF:1.0|V|P|1|7|a=two words\tn=5", "two words,-,5"),
        (r#"m,a=x\ y b.c="p, q=1",n=-5i 1700000000"#, "x y,p, q=1,-5"),
        ("a=5i n=7u", "5i,-,7u"),
        ("a=\"cut", "!truncated"),
        ("no pairs here", "!undecodable"),
    ] {
        assert_eq!(probe.value(line), [expected], "{line}");
    }
}

#[test]
fn a_pattern_names_the_fields_and_a_bad_line_spoils_no_other() {
    let with = |pattern: &str| {
        Format::new(&FormatOptions {
            pattern: Some(pattern.into()),
            ..FormatOptions::default()
        })
    };
    let format = with(r"for (?<user>\S+)( from (?<ip>\S+))?").unwrap();
    let lines = b"Failed for root from ::1\n\nother\nfor \xff\n\xff for ann";
    assert_eq!(
        Probe::new(&format, &["user", "ip"]).block(lines),
        ["root,::1", "!undecodable", "!undecodable", "ann,-"]
    );
    for (pattern, words) in [
        ("(a)", "names no field"),
        ("(?<a>", "unclosed"),
        (r"(?<a>\w{999}{999})", "size limit"),
    ] {
        assert!(with(pattern).err().unwrap().contains(words), "{pattern}");
    }
}
