use std::time::Duration;

use super::*;

const QUERY: &str = "[queries.q]\nprimary = 'a'\nsecondary = 'b'\n";

fn settings(more: &str) -> Settings {
    from_toml(&format!("{QUERY}{more}")).unwrap()
}

fn refusal(more: &str) -> String {
    let error = from_toml(&format!("{QUERY}{more}")).err();
    error.expect(more).to_string()
}

#[test]
fn the_reference_lists_exactly_the_known_keys() {
    let reference = std::fs::read_to_string("docs/configuration.md").unwrap();
    let (mut table, mut listed) = (None, Vec::new());
    for line in reference.lines() {
        if let Some(heading) = line.strip_prefix("## ") {
            table = heading
                .strip_prefix("`[")
                .and_then(|rest| rest.strip_suffix("]`"));
        } else if let (Some(table), Some(row)) = (table, line.strip_prefix("| `")) {
            listed.push(format!("{table}.{}", row.split('`').next().unwrap()));
        }
    }
    assert_eq!(listed, keys::ALL);

    let flags = <ConfigArgs as clap::Args>::augment_args(clap::Command::new("chh"));
    for flag in flags.get_arguments().filter_map(clap::Arg::get_long) {
        assert!(reference.contains(&format!("`--{flag}`")), "--{flag}");
    }
}

#[test]
fn an_unknown_key_names_the_nearest_known_one() {
    for (text, nearest) in [
        ("primary_treshold = 0.1", "queries.q.primary_threshold"),
        ("filters = ['a == b']", "queries.q.filter"),
        ("grace = '1s'", "input.grace"),
        ("[input]\ntopic = 'flows'", "input.topics"),
        ("[kafak]\nbrokers = 'b'", "kafka.brokers"),
        ("[query.other]\nprimary = 'a'", "queries.NAME.primary"),
        ("[input]\nregistry = 'x'", "input.registry.url"),
    ] {
        let message = refusal(text);
        assert!(message.ends_with(nearest), "{message}");
    }
}

#[test]
fn bad_values_name_their_key_and_the_reason() {
    for (text, words) in [
        ("window = 5", ["queries.q.window", "such as"]),
        ("window = '1 month'", ["queries.q.window", "such as"]),
        ("window = '0s'", ["queries.q.window", "longer"]),
        ("hop = '1m'", ["queries.q.hop", "needs a window"]),
        ("window = '1m'\nhop = '2m'", ["queries.q.hop", "longer"]),
        ("window = '1h'\nhop = '1s'", ["queries.q.hop", "3600"]),
        ("primary_threshold = 5", ["queries.q", "threshold"]),
        ("primary_tolerance = 0.009", ["queries.q", "tolerance"]),
        ("algorithm = 'fast'", ["algorithm", "flat, nested"]),
        ("min_weight = 1.5", ["min_weight", "whole"]),
        ("weight = ['a']", ["weight", "not a list"]),
        ("[log]\nlevel = 'verbose'", ["log.level", "debug"]),
        ("[limits]\nmemory = '1KiB'", ["limits.memory", "is q"]),
        ("[input]\nformat = 'avro'", ["avro", "input.registry.url"]),
        ("[input]\ntopics = 'a b'", ["input.topics", "letters"]),
        (
            "[input]\ntopics = 'chh-reports'",
            ["input.topics", "output"],
        ),
        ("[kafka.properties]\nacks = 1", ["acks", "exactly once"]),
        ("[http]\ntoken = 'a'\ntoken_file = 'b'", ["token", "both"]),
        ("[queries.'a b']\nprimary = 'a'", ["a b", "letters"]),
        ("[queries.r]\nprimary = 'a'", ["r.secondary", "required"]),
    ] {
        let message = refusal(text);
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
    }
}

#[test]
fn values_may_be_spelt_as_helm_and_people_spell_them() {
    let settings = settings(
        "primary_threshold = '0.7%'\nmin_weight = '1e+10'\nwindow = '1d'\nhop = '1h30m'\n\
         distinct = 'true'\n[input]\ntopics = 'b, a,b'\ngrace = 0",
    );
    let query = &settings.queries[0];
    assert_eq!(query.thresholds.primary(), 0.007);
    assert_eq!(query.min_weight, Some(10_000_000_000));
    assert_eq!(query.windowing, Windowing::new(86_400_000, 5_400_000));
    assert!(query.shape.has_distinct());
    assert_eq!(settings.input.topics, ["a", "b"]);
    assert_eq!(settings.input.grace, Some(Duration::ZERO));
}

#[test]
fn properties_keep_their_dots_quoted_or_not_and_may_come_from_files() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, " pass word \r\n").unwrap();
    let settings = settings(&format!(
        "[kafka.properties]\n'sasl.username' = '007'\nsession.timeout.ms = 6000\n\
         [kafka.property_files]\n'sasl.password' = {:?}",
        file.path()
    ));
    let properties = settings.kafka.properties.iter();
    let found: Vec<_> = properties
        .map(|(name, value)| format!("{name}={}", value.expose()))
        .collect();
    assert_eq!(
        found,
        [
            "sasl.password= pass word ",
            "sasl.username=007",
            "session.timeout.ms=6000"
        ]
    );
}

#[test]
fn a_syntax_error_gives_the_line_but_does_not_quote_it() {
    let message = refusal("[http]\ntoken = \"hunter2");
    assert!(
        message.contains("line 5") && !message.contains("hunter2"),
        "{message}"
    );
}

fn from_yaml(more: &str) -> Result<Settings, String> {
    let text = format!("queries: {{q: {{primary: a, secondary: b}}}}\n{more}");
    let mut layers = Layers::default();
    (layers.add_text(&text, document::Syntax::Yaml, "the file"))
        .and_then(|()| validate(&layers, Purpose::Trial))
        .map_err(|error| error.to_string())
}

#[test]
fn yaml_values_keep_their_spelling_and_stored_queries_their_identity() {
    let settings = from_yaml(
        "kafka: {properties: {sasl.password: 0123}}\n\
         input: {columns: [a, b, 01, 1.0, True], missing: [007], timestamp: a, timezone: +0100}",
    );
    let Settings { kafka, input, .. } = settings.unwrap();
    assert_eq!(kafka.properties["sasl.password"].expose(), "0123");
    assert_eq!(input.format.columns()[2..], ["01", "1.0", "True"]);
    assert!(input.timestamp.unwrap().definition().contains("zone: +01"));
    assert_eq!(input.format.definition(), "missing: ['7']");

    let ambiguous = from_yaml("kafka: {group: 007}").err().unwrap();
    assert!(ambiguous.contains("put it in quotes"), "{ambiguous}");
}

#[test]
fn a_file_that_would_exhaust_memory_or_the_stack_is_refused() {
    let level = |n: u32| format!("x{n}: &x{n} [{}]\n", format!("*x{},", n - 1).repeat(9));
    let aliases = format!("x0: &x0 [a]\n{}", String::from_iter((1..12).map(level)));
    assert!(from_yaml(&aliases).err().unwrap().contains("aliases"));

    let (open, close) = ("[".repeat(100_000), "]".repeat(100_000));
    for (syntax, text) in [
        (
            document::Syntax::Yaml,
            format!("x:\n {}a", "- ".repeat(100_000)),
        ),
        (document::Syntax::Yaml, format!("x: {open}{close}")),
        (document::Syntax::Json, format!("{{\"x\": {open}{close}}}")),
        (document::Syntax::Toml, format!("x = {open}{close}")),
        (
            document::Syntax::Toml,
            format!("{}x = 1", "x.".repeat(100_000)),
        ),
    ] {
        let problem = syntax.parse(&text).err().unwrap();
        assert!(problem.contains("nesting"), "{problem}");
    }

    let large = tempfile::NamedTempFile::new().unwrap();
    large.as_file().set_len(1 << 40).unwrap();
    let problem = document::read_file(large.path()).unwrap_err();
    assert!(problem.contains("1 MiB"), "{problem}");
}

#[test]
fn a_broker_that_the_client_would_drop_is_refused_at_once() {
    for (broker, words) in [
        ("kafka://a:9092", "drop kafka:// and write a:9092"),
        ("a:1,SSL://b:2", "security.protocol, now plaintext"),
        ("a:9092/topic", "such as a:9092"),
        ("a:port", "not host:port"),
        ("ann:hunter2@a:9092", "kafka.properties"),
    ] {
        let message = refusal(&format!("[kafka]\nbrokers = '{broker}'"));
        assert!(message.contains(words), "{message}");
        assert!(!message.contains("hunter2"));
    }
    let usable = "PLAINTEXT://a:1,b,[::1]:2";
    let kafka = settings(&format!("[kafka]\nbrokers = '{usable}'")).kafka;
    assert_eq!(kafka.brokers, usable);
}
