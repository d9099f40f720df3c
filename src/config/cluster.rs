//! The tables `kafka`, `state`, `output` and `log`.

use std::collections::BTreeMap;
use std::time::Duration;

use tracing::level_filters::LevelFilter;

use super::layers::Layers;
use super::{
    ClusterSettings, ConfigError, KafkaSettings, LogFormat, LogSettings, OutputSettings, Secret,
    Settings, StateSettings, keys, login, values,
};

/// Under a broker's default limit of 1 MiB, with room for the key and the batch's header.
const MAX_MESSAGE_BYTES: u64 = 900 << 10;
const MIN_MESSAGE_BYTES: u64 = 16 << 10;

const EXACTLY_ONCE: &str = "chh sets this itself, to count each record exactly once";
const RESERVED_PROPERTIES: [(&str, &str); 17] = [
    ("bootstrap.servers", "set kafka.brokers instead"),
    ("metadata.broker.list", "set kafka.brokers instead"),
    ("group.id", "set kafka.group instead"),
    ("group.instance.id", "set kafka.instance_id instead"),
    ("auto.offset.reset", "set input.start instead"),
    (
        "allow.auto.create.topics",
        "set kafka.create_topics instead",
    ),
    ("group.protocol", EXACTLY_ONCE),
    ("partition.assignment.strategy", EXACTLY_ONCE),
    ("transactional.id", EXACTLY_ONCE),
    ("enable.idempotence", EXACTLY_ONCE),
    ("acks", EXACTLY_ONCE),
    ("request.required.acks", EXACTLY_ONCE),
    ("isolation.level", EXACTLY_ONCE),
    ("enable.auto.commit", EXACTLY_ONCE),
    ("auto.commit.enable", EXACTLY_ONCE),
    ("enable.auto.offset.store", EXACTLY_ONCE),
    ("enable.partition.eof", EXACTLY_ONCE),
];

pub fn read(layers: &Layers) -> Result<ClusterSettings, ConfigError> {
    let kafka = kafka(layers)?;
    Ok(ClusterSettings {
        state: state(layers, &kafka.group)?,
        output: output(layers, &kafka.group)?,
        kafka,
        log: log(layers)?,
    })
}

fn kafka(layers: &Layers) -> Result<KafkaSettings, ConfigError> {
    let brokers = match layers.list("kafka.brokers").as_slice() {
        [] => "localhost:9092".into(),
        listed => listed.join(","),
    };
    let mut properties = properties(layers)?;
    let login = login::read(layers, &brokers, &mut properties)?;
    let protocol = (properties.get("security.protocol")).map_or("plaintext", Secret::expose);
    for broker in brokers.split([',', ' ']) {
        values::broker(broker, protocol)
            .map_err(|problem| layers.error("kafka.brokers", problem))?;
    }
    Ok(KafkaSettings {
        login,
        brokers,
        group: layers.string("kafka.group")?.unwrap_or("chh".into()),
        instance_id: layers.get("kafka.instance_id", instance_id)?,
        connect_timeout: layers
            .get("kafka.connect_timeout", values::positive_duration)?
            .unwrap_or(Duration::from_secs(30)),
        create_topics: layers
            .get("kafka.create_topics", values::boolean)?
            .unwrap_or(true),
        replication_factor: layers.get("kafka.replication_factor", values::whole(1..=32_767))?,
        max_message_bytes: layers
            .get("kafka.max_message_bytes", message_size)?
            .unwrap_or(MAX_MESSAGE_BYTES) as usize,
        properties,
    })
}

/// Brokers hold these to the rules for topics.
fn instance_id(text: &str) -> Result<String, &'static str> {
    values::topic(text).map_err(|_| "takes up to 249 letters, digits, '.', '_' and '-'")
}

fn message_size(text: &str) -> Result<u64, String> {
    match values::size(text)? {
        size @ MIN_MESSAGE_BYTES..=MAX_MESSAGE_BYTES => Ok(size),
        _ => Err("must be from 16KiB to 900KiB".into()),
    }
}

fn properties(layers: &Layers) -> Result<BTreeMap<String, Secret>, ConfigError> {
    let mut properties = BTreeMap::new();
    for key in layers.keys_under("kafka.") {
        let Some((_, name)) = keys::split_property(key) else {
            continue;
        };
        // librdkafka also takes a topic's properties with this prefix.
        let bare = name.strip_prefix("topic.").unwrap_or(name);
        if let Some((_, reason)) = RESERVED_PROPERTIES.iter().find(|(own, _)| *own == bare) {
            return Err(layers.error(key, reason));
        }
        if let Some(value) = layers.secret(&format!("kafka.properties.{name}"))? {
            properties.insert(name.to_owned(), value);
        }
    }
    Ok(properties)
}

fn state(layers: &Layers, group: &str) -> Result<StateSettings, ConfigError> {
    let topic = match layers.get("state.topic", values::topic)? {
        Some(topic) => topic,
        None => values::topic(&format!("{group}-state"))
            .map_err(|problem| layers.error("kafka.group", problem + "; set state.topic"))?,
    };
    let partitions = layers.get("state.partitions", values::whole(1..=10_000))?;
    Ok(StateSettings {
        topic,
        partitions: partitions.unwrap_or(4),
        keep_removed: (layers.get("state.keep_removed", values::duration)?)
            .unwrap_or(Duration::from_secs(7 * 24 * 3600)),
    })
}

fn output(layers: &Layers, group: &str) -> Result<OutputSettings, ConfigError> {
    Ok(OutputSettings {
        topic: layers
            .get("output.topic", values::topic)?
            .unwrap_or("chh-reports".into()),
        rows_topic: layers.get("output.rows_topic", values::topic)?,
        dead_letter_topic: layers.get("output.dead_letter_topic", values::topic)?,
        alerts_topic: (layers.get("output.alerts_topic", values::topic)?)
            .unwrap_or(format!("{group}-alerts")),
        interval: layers
            .get("output.interval", values::positive_duration)?
            .unwrap_or(Duration::from_secs(5)),
    })
}

fn log(layers: &Layers) -> Result<LogSettings, ConfigError> {
    let formats = [("text", LogFormat::Text), ("json", LogFormat::Json)];
    Ok(LogSettings {
        level: layers.get("log.level", level)?.unwrap_or("info".into()),
        format: layers
            .get("log.format", values::choice(&formats))?
            .unwrap_or(LogFormat::Text),
    })
}

/// `EnvFilter` would take a misspelt level for the name of a module, and log nothing.
fn level(text: &str) -> Result<String, String> {
    for directive in text.split(',') {
        let level = directive.rsplit('=').next().unwrap_or_default();
        if level.parse::<LevelFilter>().is_err() {
            return Err(format!(
                "{level:?} is not one of off, error, warn, info, debug, trace"
            ));
        }
    }
    Ok(text.to_owned())
}

pub fn check_topics_differ(settings: &Settings) -> Result<(), ConfigError> {
    let output = &settings.output;
    let written = [
        ("state.topic", Some(&settings.state.topic)),
        ("output.topic", Some(&output.topic)),
        ("output.rows_topic", output.rows_topic.as_ref()),
        (
            "output.dead_letter_topic",
            output.dead_letter_topic.as_ref(),
        ),
        (
            "output.alerts_topic",
            Some(&output.alerts_topic).filter(|_| !settings.alerts.is_empty()),
        ),
    ];
    let read = settings.input.topics.iter();
    let mut roles: BTreeMap<_, _> = read.map(|topic| (topic, "input.topics")).collect();
    for (key, topic) in written {
        if let Some(topic) = topic
            && let Some(other) = roles.insert(topic, key)
        {
            return Err(ConfigError::new(format!(
                "{key} and {other} both name the topic {topic}; give each its own"
            )));
        }
    }
    Ok(())
}
