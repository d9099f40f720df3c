//! Tries the user's properties on every kind of client that a replica has.

use rdkafka::ClientConfig;
use rdkafka::consumer::BaseConsumer;

use super::client::{self, LogContext};
use super::cluster::{Cluster, Offsets};
use super::native::Reader;
use super::topics::Limits;
use super::transaction::Transactions;
use super::{membership, state_log, worker};
use crate::config::KafkaSettings;
use crate::failure::Failure;

/// Whether librdkafka accepts each property, and all of them together. It opens no connection or
/// file, so it leaves certificates and logins to the first connection.
pub fn check_properties(kafka: &KafkaSettings) -> Result<(), Failure> {
    let whole: ClientConfig = client::configure(kafka, &[]);
    whole.create_native_config().map_err(client::refusal)?;
    let mut kafka = KafkaSettings {
        brokers: String::new(),
        login: None,
        ..kafka.clone()
    };
    let is_security = |key: &str| {
        ["ssl", "sasl", "security"]
            .iter()
            .any(|word| key.contains(word))
    };
    kafka.properties.retain(|key, _| !is_security(key));
    Transactions::new(&kafka, kafka.group.clone(), Limits::configured(&kafka)).create_producer()?;
    let member = membership::configure(&kafka, &kafka.group, worker::STRATEGY);
    client::create::<_, BaseConsumer<_>>(&kafka, &member, LogContext::default())?;
    Reader::open(&kafka, &worker::fetching(&kafka))?;
    Reader::open(&kafka, &state_log::FETCHING)?;
    Cluster::open(&kafka, Offsets::Stable).map(drop)
}

#[cfg(test)]
mod tests {
    use crate::config;

    fn check(property: &str, value: u32) -> Result<(), String> {
        let text = format!(
            "kafka.properties.'{property}' = {value}\nqueries.q = {{ primary = 'a', secondary = 'b' }}"
        );
        let kafka = config::from_toml(&text).unwrap().kafka;
        super::check_properties(&kafka).map_err(|error| error.to_string())
    }

    #[test]
    fn what_only_one_kind_of_client_refuses_is_found() {
        for (property, value) in [
            ("socket.timeout.ms", 60_000),
            ("delivery.timeout.ms", 120_000),
            ("max.in.flight", 10),
            ("retries", 0),
            ("max.poll.interval.ms", 1000),
            ("receive.message.max.bytes", 1_500_000),
        ] {
            let error = check(property, value).unwrap_err();
            // librdkafka calls a property by its first name.
            let name = property.replace("delivery", "message");
            assert!(error.contains(&name), "{error}");
        }
        check("socket.timeout.ms", 10_000).unwrap();
    }
}
