//! The flags that stand for keys of the configuration.

use std::path::PathBuf;

use super::ConfigError;
use super::layers::{Layers, Raw};

const QUERY: &str = "Query";
const INPUT: &str = "Input";
const SERVICE: &str = "Kafka and the service";

/// The query that `--primary` and `--secondary` define.
pub const DEFAULT_QUERY: &str = "default";

/// A key, its flag, and the flag's value.
type Flag<'a> = (&'a str, &'a str, &'a Option<String>);

#[derive(Clone, Default, clap::Args)]
pub struct ClusterArgs {
    /// A TOML, YAML or JSON file; the environment overrides it, and flags override both
    #[arg(long, short, value_name = "FILE", env = "CHH_CONFIG")]
    config: Option<PathBuf>,
    /// Bootstrap servers, separated by commas [default: localhost:9092]
    #[arg(long, value_name = "HOST:PORT", help_heading = SERVICE)]
    brokers: Option<String>,
    /// The consumer group, which also names the state topic [default: chh]
    #[arg(long, value_name = "NAME", help_heading = SERVICE)]
    group: Option<String>,
    /// The topic of the reports [default: chh-reports]
    #[arg(long, value_name = "NAME", help_heading = SERVICE)]
    report_topic: Option<String>,
    /// A librdkafka property; may be repeated
    #[arg(long = "property", value_name = "KEY=VALUE", short = 'X', help_heading = SERVICE)]
    properties: Vec<String>,
    /// error, warn, info, debug or trace [default: info]
    #[arg(long, value_name = "LEVEL", help_heading = SERVICE)]
    log_level: Option<String>,
    /// text or json [default: text]
    #[arg(long, value_name = "FORMAT", help_heading = SERVICE)]
    log_format: Option<String>,
}

#[derive(Clone, Default, clap::Args)]
pub struct ConfigArgs {
    /// The key whose heavy values are wanted; the query is named `default`
    #[arg(long, value_name = "FIELD", help_heading = QUERY)]
    primary: Option<String>,
    /// The key to break each heavy primary down by
    #[arg(long, value_name = "FIELD", help_heading = QUERY)]
    secondary: Option<String>,
    /// What a record weighs [default: 1]
    #[arg(long, value_name = "FIELD", help_heading = QUERY)]
    weight: Option<String>,
    /// Count weights exactly to this many decimal places, such as 2 for money [default: 0]
    #[arg(long, value_name = "N", help_heading = QUERY)]
    weight_decimals: Option<String>,
    /// Multiply the weight by this field
    #[arg(long, value_name = "FIELD", help_heading = QUERY)]
    sampling_rate: Option<String>,
    /// Count only records that match, such as 'proto == udp'; may be repeated
    #[arg(long = "filter", value_name = "CONDITION", help_heading = QUERY)]
    filters: Vec<String>,
    /// List primaries above this share of the total [default: 0.01]
    #[arg(long, value_name = "SHARE", help_heading = QUERY)]
    primary_threshold: Option<String>,
    /// List secondaries above this share of their primary [default: 0.05]
    #[arg(long, value_name = "SHARE", help_heading = QUERY)]
    secondary_threshold: Option<String>,
    /// How far below its threshold a listed primary may be [default: a tenth of it]
    #[arg(long, value_name = "SHARE", help_heading = QUERY)]
    primary_tolerance: Option<String>,
    /// How far below its threshold a listed secondary may be [default: a fifth of it]
    #[arg(long, value_name = "SHARE", help_heading = QUERY)]
    secondary_tolerance: Option<String>,
    /// ip, path or domain: also list the networks, folders or zones in which weight gathers
    #[arg(long, value_name = "KIND", help_heading = QUERY)]
    primary_hierarchy: Option<String>,
    /// The same for the secondary
    #[arg(long, value_name = "KIND", help_heading = QUERY)]
    secondary_hierarchy: Option<String>,
    /// The networks of an ip hierarchy; ::/29 is a short one of IPv6 [default: 24,16,8,64,48,32]
    #[arg(long, value_name = "LENGTHS", help_heading = QUERY)]
    prefix_lengths: Option<String>,
    /// List at least this many primaries, even below the threshold
    #[arg(long, value_name = "N", help_heading = QUERY)]
    top: Option<String>,
    /// List at least this many secondaries under each primary
    #[arg(long, value_name = "N", help_heading = QUERY)]
    secondary_top: Option<String>,
    /// flat or nested [default: flat]
    #[arg(long, value_name = "NAME", help_heading = QUERY)]
    algorithm: Option<String>,
    /// The size of the table of primaries [default: from the tolerances]
    #[arg(long, value_name = "N", help_heading = QUERY)]
    primary_counters: Option<String>,
    /// The size of the table of pairs, or of each nested table [default: from the tolerances]
    #[arg(long, value_name = "N", help_heading = QUERY)]
    secondary_counters: Option<String>,
    #[allow(rustdoc::broken_intra_doc_links, reason = "this is the flag's help")]
    /// How many values a record has in a secondary with [*], to size the tables [default: 10]
    #[arg(long, value_name = "N", help_heading = QUERY)]
    set_size: Option<String>,
    /// The length of a window, such as 5m [default: all]
    #[arg(long, value_name = "DURATION", help_heading = QUERY)]
    window: Option<String>,
    /// The time between the starts of windows [default: the window's length]
    #[arg(long, value_name = "DURATION", help_heading = QUERY)]
    hop: Option<String>,
    /// Give the mean, variance and quantiles of this number for each primary
    #[arg(long, value_name = "FIELD", help_heading = QUERY)]
    stats: Option<String>,
    /// List no primary that weighs less
    #[arg(long, value_name = "N", help_heading = QUERY)]
    min_weight: Option<String>,
    /// Estimate how many different secondaries each primary has
    #[arg(long, help_heading = QUERY)]
    distinct: bool,
    /// Fire an alert for each key that meets this, such as 'share > 20%'; the rule is named `default`
    #[arg(long, value_name = "CONDITION", help_heading = QUERY)]
    alert: Option<String>,
    /// A CSV file for lookup(NAME, field) and `in table(NAME)`; may be repeated
    #[arg(long = "table", value_name = "NAME=FILE", help_heading = QUERY)]
    tables: Vec<String>,
    /// json, csv, tsv, delimited, access-log, key-value, regex, msgpack, avro, protobuf or goflow2
    #[arg(long, value_name = "NAME", help_heading = INPUT)]
    format: Option<String>,
    /// Between the cells of a row; also tab, space, comma, semicolon or pipe
    #[arg(long, value_name = "CHARACTER", help_heading = INPUT)]
    delimiter: Option<String>,
    /// The names of the columns, separated by commas, for rows with no header
    #[arg(long, value_name = "NAMES", help_heading = INPUT)]
    columns: Option<String>,
    /// For --format regex: a regular expression whose named groups are the fields
    #[arg(long, value_name = "REGEX", help_heading = INPUT)]
    pattern: Option<String>,
    /// An array whose elements are the records, such as records or resourceLogs.scopeLogs.logRecords
    #[arg(long, value_name = "PATH", help_heading = INPUT)]
    unnest: Option<String>,
    /// Read a field's text as access-log, key-value or regex, such as log=access-log; may be repeated
    #[arg(long, value_name = "FIELD=FORMAT", help_heading = INPUT)]
    parse: Vec<String>,
    /// Values that mean missing, such as -,N/A; may be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = INPUT)]
    missing: Vec<String>,
    /// A .proto or .avsc file
    #[arg(long, value_name = "FILE", help_heading = INPUT)]
    schema_file: Option<String>,
    /// The message type in the .proto file
    #[arg(long, value_name = "NAME", help_heading = INPUT)]
    message: Option<String>,
    /// The event time of a record
    #[arg(long, value_name = "FIELD", help_heading = INPUT)]
    timestamp: Option<String>,
    /// auto, s, ms, us, ns, spreadsheet, ticks, filetime, day-first, month-first, year-first or a pattern such as %d.%m.%Y %H:%M
    #[arg(long, value_name = "FORMAT", help_heading = INPUT)]
    timestamp_format: Option<String>,
    /// The zone of times that name none [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, help_heading = INPUT)]
    timezone: Option<String>,
    /// How far out of order records may be [default: 10s, but any in files]
    #[arg(long, value_name = "DURATION", help_heading = INPUT)]
    grace: Option<String>,
    /// The threads that decode and count [default: half the cores, up to 8; in scan, all]
    #[arg(long, value_name = "N", help_heading = INPUT)]
    threads: Option<String>,
    /// An input topic; may be repeated
    #[arg(long = "topic", value_name = "NAME", value_delimiter = ',', help_heading = SERVICE)]
    topics: Vec<String>,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// A stable name for this replica, for static group membership
    #[arg(long, value_name = "NAME", help_heading = SERVICE)]
    instance_id: Option<String>,
    /// earliest or latest: where a new group begins [default: earliest]
    #[arg(long, value_name = "WHERE", help_heading = SERVICE)]
    start: Option<String>,
    /// How long a silent partition holds windows back [default: 30s]
    #[arg(long, value_name = "DURATION", help_heading = SERVICE)]
    idle_timeout: Option<String>,
    /// How long a partition whose event time is far behind holds windows back [default: 5m]
    #[arg(long, value_name = "DURATION", help_heading = SERVICE)]
    max_wait: Option<String>,
    /// The Schema Registry
    #[arg(long, value_name = "URL", help_heading = SERVICE)]
    registry: Option<String>,
    /// The time between checkpoints, and between interim reports [default: 5s]
    #[arg(long, value_name = "DURATION", help_heading = SERVICE)]
    interval: Option<String>,
    /// Send alerts to this Alertmanager
    #[arg(long, value_name = "URL", help_heading = SERVICE)]
    alertmanager: Option<String>,
    /// Send each alert's events to this URL, as JSON
    #[arg(long, value_name = "URL", help_heading = SERVICE)]
    webhook: Option<String>,
    /// Where to serve the page, probes and metrics [default: 127.0.0.1:9464]
    #[arg(long, value_name = "ADDRESS", help_heading = SERVICE)]
    listen: Option<String>,
    /// What all sketches of a process may take [default: 1GiB]
    #[arg(long, value_name = "SIZE", help_heading = SERVICE)]
    memory_limit: Option<String>,
}

impl ClusterArgs {
    pub(super) fn layers(&self) -> Result<Layers, ConfigError> {
        let mut layers = Layers::below_flags(self.config.as_deref())?;
        set_all(
            &mut layers,
            "",
            &[
                ("kafka.brokers", "--brokers", &self.brokers),
                ("kafka.group", "--group", &self.group),
                ("output.topic", "--report-topic", &self.report_topic),
                ("log.level", "--log-level", &self.log_level),
                ("log.format", "--log-format", &self.log_format),
            ],
        )?;
        for property in &self.properties {
            let (name, value) = property.split_once('=').ok_or_else(|| {
                ConfigError::new("--property takes KEY=VALUE, such as security.protocol=SSL")
            })?;
            let key = format!("kafka.properties.{name}");
            layers.set(key, Raw::One(value.to_owned()), "--property")?;
        }
        Ok(layers)
    }
}

impl ConfigArgs {
    pub(super) fn layers(&self) -> Result<Layers, ConfigError> {
        let mut layers = self.cluster.layers()?;
        set_all(
            &mut layers,
            "",
            &[
                ("input.format", "--format", &self.format),
                ("input.delimiter", "--delimiter", &self.delimiter),
                ("input.columns", "--columns", &self.columns),
                ("input.pattern", "--pattern", &self.pattern),
                ("input.unnest", "--unnest", &self.unnest),
                ("input.schema_file", "--schema-file", &self.schema_file),
                ("input.message", "--message", &self.message),
                ("input.timestamp", "--timestamp", &self.timestamp),
                (
                    "input.timestamp_format",
                    "--timestamp-format",
                    &self.timestamp_format,
                ),
                ("input.timezone", "--timezone", &self.timezone),
                ("input.grace", "--grace", &self.grace),
                ("input.threads", "--threads", &self.threads),
                ("kafka.instance_id", "--instance-id", &self.instance_id),
                ("input.start", "--start", &self.start),
                ("input.idle_timeout", "--idle-timeout", &self.idle_timeout),
                ("input.max_wait", "--max-wait", &self.max_wait),
                ("input.registry.url", "--registry", &self.registry),
                ("output.interval", "--interval", &self.interval),
                ("alerts.default.when", "--alert", &self.alert),
                (
                    "notify.alertmanager.alertmanager",
                    "--alertmanager",
                    &self.alertmanager,
                ),
                ("notify.webhook.webhook", "--webhook", &self.webhook),
                ("http.listen", "--listen", &self.listen),
                ("limits.memory", "--memory-limit", &self.memory_limit),
            ],
        )?;
        set_list(&mut layers, "input.topics".into(), "--topic", &self.topics)?;
        for entry in &self.parse {
            let (field, format) = entry.rsplit_once('=').ok_or_else(|| {
                ConfigError::new("--parse takes FIELD=FORMAT, such as log=access-log")
            })?;
            let key = format!("{}{}", super::keys::PARSE, field.trim());
            layers.set(key, Raw::One(format.trim().to_owned()), "--parse")?;
        }
        for table in &self.tables {
            let (name, file) = table.split_once('=').ok_or_else(|| {
                ConfigError::new("--table takes NAME=FILE, such as customers=customers.csv")
            })?;
            layers.set(
                format!("tables.{name}.file"),
                Raw::One(file.into()),
                "--table",
            )?;
        }
        if !self.missing.is_empty() {
            // The whole text counts too, since a marker may hold a comma.
            let parts = (self.missing.iter()).flat_map(|text| Raw::One(text.clone()).items());
            let markers = Raw::Many(parts.chain(self.missing.clone()).collect());
            let identity = Some(Raw::Many(self.missing.clone()));
            layers.set_with_identity("input.missing".into(), markers, identity, "--missing")?;
        }

        let mut names = layers.names_in("queries");
        if self.primary.is_some() || self.secondary.is_some() {
            names = [DEFAULT_QUERY.to_owned()].into();
        }
        for name in names {
            self.change_query(&mut layers, &format!("queries.{name}."))?;
        }
        Ok(layers)
    }

    pub fn has_alert(&self) -> bool {
        self.alert.is_some()
    }

    pub(super) fn has_grace(&self) -> bool {
        self.grace.is_some()
    }

    fn change_query(&self, layers: &mut Layers, table: &str) -> Result<(), ConfigError> {
        set_all(
            layers,
            table,
            &[
                ("primary", "--primary", &self.primary),
                ("secondary", "--secondary", &self.secondary),
                ("weight", "--weight", &self.weight),
                (
                    "weight_decimals",
                    "--weight-decimals",
                    &self.weight_decimals,
                ),
                ("sampling_rate", "--sampling-rate", &self.sampling_rate),
                (
                    "primary_threshold",
                    "--primary-threshold",
                    &self.primary_threshold,
                ),
                (
                    "secondary_threshold",
                    "--secondary-threshold",
                    &self.secondary_threshold,
                ),
                (
                    "primary_tolerance",
                    "--primary-tolerance",
                    &self.primary_tolerance,
                ),
                (
                    "secondary_tolerance",
                    "--secondary-tolerance",
                    &self.secondary_tolerance,
                ),
                (
                    "primary_hierarchy",
                    "--primary-hierarchy",
                    &self.primary_hierarchy,
                ),
                (
                    "secondary_hierarchy",
                    "--secondary-hierarchy",
                    &self.secondary_hierarchy,
                ),
                ("prefix_lengths", "--prefix-lengths", &self.prefix_lengths),
                ("top", "--top", &self.top),
                ("secondary_top", "--secondary-top", &self.secondary_top),
                ("algorithm", "--algorithm", &self.algorithm),
                (
                    "primary_counters",
                    "--primary-counters",
                    &self.primary_counters,
                ),
                (
                    "secondary_counters",
                    "--secondary-counters",
                    &self.secondary_counters,
                ),
                ("set_size", "--set-size", &self.set_size),
                ("window", "--window", &self.window),
                ("hop", "--hop", &self.hop),
                ("stats", "--stats", &self.stats),
                ("min_weight", "--min-weight", &self.min_weight),
                (
                    "distinct",
                    "--distinct",
                    &self.distinct.then(|| "true".into()),
                ),
            ],
        )?;
        set_list(layers, format!("{table}filter"), "--filter", &self.filters)
    }

    /// Leaves the flags that only the service heeds out of a command's help.
    pub fn hide_service_flags(argument: clap::Arg) -> clap::Arg {
        let hidden = argument.get_help_heading() == Some(SERVICE);
        argument.hide(hidden)
    }
}

fn set_all(layers: &mut Layers, table: &str, flags: &[Flag]) -> Result<(), ConfigError> {
    for (key, flag, value) in flags {
        if let Some(value) = value {
            layers.set(format!("{table}{key}"), Raw::One(value.clone()), flag)?;
        }
    }
    Ok(())
}

fn set_list(
    layers: &mut Layers,
    key: String,
    flag: &str,
    items: &[String],
) -> Result<(), ConfigError> {
    match items {
        [] => Ok(()),
        _ => layers.set(key, Raw::Many(items.to_vec()), flag),
    }
}
