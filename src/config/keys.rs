//! Every key that the configuration may hold.

/// Each of these holds tables that the user names. `NAME` stands for such a name, `LABEL` for that
/// of an alert's label, and `PROPERTY` for one of librdkafka's.
const NAMED_TABLES: [&str; 4] = ["queries", "tables", "alerts", "notify"];
const PROPERTY_TABLES: [&str; 2] = ["kafka.properties", "kafka.property_files"];

/// A field's name follows this.
pub const PARSE: &str = "input.parse.";

pub const ALL: &[&str] = &[
    "kafka.brokers",
    "kafka.group",
    "kafka.instance_id",
    "kafka.connect_timeout",
    "kafka.create_topics",
    "kafka.replication_factor",
    "kafka.max_message_bytes",
    "kafka.properties.PROPERTY",
    "kafka.property_files.PROPERTY",
    "kafka.login.method",
    "kafka.login.extensions",
    "kafka.login.token_url",
    "kafka.login.client_id",
    "kafka.login.client_secret",
    "kafka.login.client_secret_file",
    "kafka.login.scope",
    "kafka.login.audience",
    "kafka.login.ca_file",
    "kafka.login.token_file",
    "kafka.login.region",
    "kafka.login.principal",
    "state.topic",
    "state.partitions",
    "state.keep_removed",
    "input.topics",
    "input.start",
    "input.threads",
    "input.format",
    "input.delimiter",
    "input.columns",
    "input.pattern",
    "input.unnest",
    "input.parse.FIELD",
    "input.missing",
    "input.schema_file",
    "input.message",
    "input.timestamp",
    "input.timestamp_format",
    "input.timezone",
    "input.grace",
    "input.idle_timeout",
    "input.max_wait",
    "input.registry.url",
    "input.registry.username",
    "input.registry.password",
    "input.registry.password_file",
    "input.registry.token",
    "input.registry.token_file",
    "input.registry.use_kafka_login",
    "input.registry.cluster_id",
    "input.registry.context",
    "input.registry.ca_file",
    "input.registry.certificate_file",
    "input.registry.key_file",
    "output.topic",
    "output.rows_topic",
    "output.dead_letter_topic",
    "output.alerts_topic",
    "output.interval",
    "http.listen",
    "http.token",
    "http.token_file",
    "metrics.top_keys",
    "log.level",
    "log.format",
    "limits.memory",
    "tables.NAME.file",
    "geo.asn",
    "geo.country",
    "queries.NAME.primary",
    "queries.NAME.secondary",
    "queries.NAME.weight",
    "queries.NAME.weight_decimals",
    "queries.NAME.sampling_rate",
    "queries.NAME.filter",
    "queries.NAME.primary_threshold",
    "queries.NAME.secondary_threshold",
    "queries.NAME.primary_tolerance",
    "queries.NAME.secondary_tolerance",
    "queries.NAME.algorithm",
    "queries.NAME.primary_counters",
    "queries.NAME.secondary_counters",
    "queries.NAME.set_size",
    "queries.NAME.window",
    "queries.NAME.hop",
    "queries.NAME.distinct",
    "queries.NAME.stats",
    "queries.NAME.min_weight",
    "queries.NAME.primary_hierarchy",
    "queries.NAME.secondary_hierarchy",
    "queries.NAME.prefix_lengths",
    "queries.NAME.top",
    "queries.NAME.secondary_top",
    "alerts.NAME.query",
    "alerts.NAME.when",
    "alerts.NAME.for",
    "alerts.NAME.keep_firing_for",
    "alerts.NAME.max_alerts",
    "alerts.NAME.labels.LABEL",
    "notify.NAME.alertmanager",
    "notify.NAME.webhook",
    "notify.NAME.webhook_file",
    "notify.NAME.format",
    "notify.NAME.alerts",
    "notify.NAME.timeout",
    "notify.NAME.token",
    "notify.NAME.token_file",
    "notify.NAME.username",
    "notify.NAME.password",
    "notify.NAME.password_file",
    "notify.NAME.ca_file",
    "notify.NAME.certificate_file",
    "notify.NAME.key_file",
];

/// Refuses an unknown key, naming the nearest known one.
pub fn check(key: &str) -> Result<(), String> {
    if split_property(key).is_some() || key.starts_with(PARSE) {
        return Ok(());
    }
    let (name, general) = match split_named(key) {
        Some(("alerts", name, setting)) if setting.starts_with("labels.") => {
            (name, "alerts.NAME.labels.LABEL".to_owned())
        }
        Some((table, name, setting)) => (name, format!("{table}.NAME.{setting}")),
        None => ("NAME", key.to_owned()),
    };
    let is_legal = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '-');
    if !(1..=64).contains(&name.len()) || !name.chars().all(is_legal) {
        return Err("a name takes 1 to 64 letters, digits, '_' and '-'".into());
    }
    if ALL.contains(&general.as_str()) {
        return Ok(());
    }
    let as_table = match key.split_once('.') {
        Some((table, name)) if NAMED_TABLES.contains(&table) && !name.contains('.') => {
            format!("{table}.NAME.")
        }
        _ => format!("{general}."),
    };
    if let Some(example) = ALL.iter().find(|known| known.starts_with(&as_table)) {
        return Err(format!("must be a table, with keys such as {example}"));
    }
    let nearest = nearest(&general).replace("NAME", name);
    Err(format!("unknown key; the nearest known one is {nearest}"))
}

fn nearest(key: &str) -> &'static str {
    let last = |key: &str| key.rsplit('.').next().unwrap_or_default().to_lowercase();
    let likeness = |known: &str| {
        // The right name in the wrong table is likelier than a wrong name in the right one.
        strsim::normalized_damerau_levenshtein(key, known)
            + 1.5 * strsim::jaro_winkler(&last(key), &last(known)).powi(2)
    };
    let closest = ALL
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    closest.copied().unwrap_or_default()
}

/// The kind of table, its name and the rest, for a key such as `queries.targets.window`.
pub fn split_named(key: &str) -> Option<(&str, &str, &str)> {
    let (table, rest) = key.split_once('.')?;
    let (name, setting) = rest.split_once('.')?;
    NAMED_TABLES
        .contains(&table)
        .then_some((table, name, setting))
}

/// The table and the property, for a key that librdkafka defines.
pub fn split_property(key: &str) -> Option<(&'static str, &str)> {
    PROPERTY_TABLES
        .into_iter()
        .find_map(|table| Some((table, key.strip_prefix(table)?.strip_prefix('.')?)))
}

/// The property that the end of a variable's name, in lower case, stands for.
pub fn property_of_variable(name: &str) -> String {
    match name {
        "log_level" => name.to_owned(),
        _ => name.replace('_', "."),
    }
}

/// The other way to give the same secret: in a file, or directly.
pub fn rival(key: &str) -> Option<String> {
    if let Some((table, property)) = split_property(key) {
        let other = PROPERTY_TABLES.into_iter().find(|other| *other != table)?;
        return Some(format!("{other}.{property}"));
    }
    let other = match key.strip_suffix("_file") {
        Some(direct) => direct.to_owned(),
        None => format!("{key}_file"),
    };
    let general = split_named(&other).map(|(table, _, setting)| format!("{table}.NAME.{setting}"));
    ALL.contains(&general.as_deref().unwrap_or(&other))
        .then_some(other)
}
