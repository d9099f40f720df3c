//! The settings that every Kafka client starts from, and where its errors and log lines go.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext};

use super::native::{HasHandle, LoggedIn};
use super::throttle::Throttle;
use crate::config::{ConfigError, KafkaSettings};
use crate::failure::Failure;
use crate::login::TokenSupplier;
use crate::sync::lock;

const SESSION_TIMEOUT_MS: u64 = 30_000;

/// `defaults` give way to the user's properties; what the caller sets afterwards doesn't.
pub fn configure(kafka: &KafkaSettings, defaults: &[(&str, &str)]) -> ClientConfig {
    let mut config = ClientConfig::new();
    let common = [
        ("client.id", "chh"),
        ("reconnect.backoff.max.ms", "2000"),
        ("socket.keepalive.enable", "true"),
        ("socket.nagle.disable", "true"),
    ];
    for (key, value) in common.iter().chain(defaults) {
        config.set(*key, *value);
    }
    for (key, value) in &kafka.properties {
        config.set(key, value.expose());
    }
    if !kafka.brokers.is_empty() {
        config.set("bootstrap.servers", &kafka.brokers);
    }
    config.set("allow.auto.create.topics", "false");
    config.set_log_level(RDKafkaLogLevel::Info);
    config
}

pub fn create<Context, Client>(
    kafka: &KafkaSettings,
    config: &ClientConfig,
    context: Context,
) -> Result<LoggedIn<Client>, Failure>
where
    Context: ClientContext,
    Client: FromClientConfigAndContext<Context> + HasHandle,
{
    // Left to librdkafka, OpenSSL would free its tables at exit, under threads that still use them.
    openssl::init();
    let client = config.create_with_context(context).map_err(refusal)?;
    Ok(LoggedIn::new(
        client,
        kafka.login.as_ref().map(TokenSupplier::shared),
    ))
}

pub fn refusal(error: KafkaError) -> Failure {
    let text = match error {
        // The error's own text would show the value, which may be a password.
        KafkaError::ClientConfig(_, why, key, value) if !value.is_empty() => {
            format!(
                "{key}: {}",
                why.replace(&format!("\"{value}\""), "[hidden]")
            )
        }
        KafkaError::ClientConfig(_, why, key, _) => format!("{key}: {why}"),
        KafkaError::ClientCreation(why) => why,
        _ => "a value holds a NUL byte".to_owned(),
    };
    let advice = if text.contains("GSSAPI") || text.contains("sasl.kerberos") {
        "; set sasl.mechanism, or for Kerberos build chh with `--features kerberos`"
    } else if text.contains("transaction.timeout.ms") {
        "; chh sets transaction.timeout.ms to 20 s or less, unless you set it too"
    } else {
        ""
    };
    Failure::Fatal(ConfigError::new(format!("kafka.properties: {text}{advice}")).into())
}

fn number(kafka: &KafkaSettings, key: &str) -> Option<u64> {
    kafka.properties.get(key)?.expose().parse().ok()
}

pub fn session_timeout_ms(kafka: &KafkaSettings) -> u64 {
    number(kafka, "session.timeout.ms").unwrap_or(SESSION_TIMEOUT_MS)
}

/// A dead worker's open transaction blocks the next owner, so by default it expires before the session.
pub fn transaction_timeout_ms(kafka: &KafkaSettings) -> u64 {
    let default = (session_timeout_ms(kafka) / 3 * 2).clamp(2000, 20_000);
    number(kafka, "transaction.timeout.ms").unwrap_or(default)
}

/// The callbacks of every client: they log its errors, and remember the last.
#[derive(Default)]
pub struct LogContext {
    /// While a first connection is tried, the last error is kept for one message at the end.
    quiet: AtomicBool,
    last: Mutex<Option<(RDKafkaErrorCode, String)>>,
}

impl LogContext {
    pub fn set_quiet(&self, quiet: bool) {
        self.quiet.store(quiet, Ordering::Relaxed);
    }

    pub fn last(&self) -> Option<(RDKafkaErrorCode, String)> {
        lock(&self.last).clone()
    }
}

impl ClientContext for LogContext {
    fn log(&self, _level: RDKafkaLogLevel, facility: &str, message: &str) {
        // A Kerberos login that fails before it reaches the broker shows only in the log.
        if message.contains("Failed to initialize SASL authentication") {
            let failure = (RDKafkaErrorCode::Authentication, message.to_owned());
            *lock(&self.last) = Some(failure);
        }
        if facility != "CONFWARN" {
            tracing::debug!(facility, "{message}");
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // All clients of a process meet the same outage.
        static THROTTLE: Throttle = Throttle::every(10);
        let code = error.rdkafka_error_code();
        let Some(code) = code.filter(|code| *code != RDKafkaErrorCode::AllBrokersDown) else {
            return;
        };
        // librdkafka calls it a failed login when it drops a connection in the middle of one.
        if code == RDKafkaErrorCode::Authentication && reason.contains("in state DOWN") {
            return tracing::debug!("Kafka: {reason}");
        }
        *lock(&self.last) = Some((code, reason.to_owned()));
        if !self.quiet.load(Ordering::Relaxed) && THROTTLE.allows() {
            tracing::warn!("Kafka: {reason}");
        }
    }
}

impl ConsumerContext for LogContext {}
