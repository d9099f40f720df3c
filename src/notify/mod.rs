//! Sends alerts' events to Alertmanager and to webhooks. Start with [`Notifier`].

mod payload;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;
use ureq::{Agent, Proxy};

use crate::config::{NotificationFormat, Receiver, Secret};
use crate::report::AlertEvent;

/// Makes single requests to one receiver. Retries are the caller's.
pub struct Notifier {
    receiver: Receiver,
    agent: Agent,
}

/// Its text holds no secret.
pub struct NotifyError {
    pub text: String,
    /// The receiver works, but objects to this very event.
    pub is_refusal: bool,
}

impl Notifier {
    pub fn new(receiver: &Receiver) -> Result<Self, String> {
        let config = crate::http_client::config(receiver.ca_file.as_deref(), receiver.identity())?;
        // A receiver without TLS is in the same network, where a proxy would not reach it.
        let is_tls = receiver.url.current().expose().starts_with("https:");
        let config = config.proxy(Proxy::try_from_env().filter(|_| is_tls));
        Ok(Self {
            agent: config.timeout_global(Some(receiver.timeout)).build().into(),
            receiver: receiver.clone(),
        })
    }

    pub fn send(&self, event: &AlertEvent, now: i64) -> Result<(), NotifyError> {
        let body = match self.receiver.format {
            NotificationFormat::Alertmanager => payload::alertmanager([event], now),
            NotificationFormat::Json => serde_json::json!(event),
            NotificationFormat::Slack => payload::slack(event),
        };
        self.post(&body, Some(format!("{}-{}", event.id, event.status.name())))
    }

    /// Alertmanager forgets an alert that is not sent again. Other receivers get nothing.
    pub fn repeat(&self, firing: &[AlertEvent], now: i64) -> Result<(), NotifyError> {
        let wanted: Vec<_> = firing
            .iter()
            .filter(|x| self.receiver.wants(&x.alert))
            .collect();
        match self.receiver.format == NotificationFormat::Alertmanager && !wanted.is_empty() {
            true => self.post(&payload::alertmanager(wanted, now), None),
            false => Ok(()),
        }
    }

    fn post(&self, body: &Value, idempotency_key: Option<String>) -> Result<(), NotifyError> {
        let url = self.receiver.url.current();
        let (authorization, credential) = self.authorization().unzip();
        let mut request = self
            .agent
            .post(url.expose())
            .content_type("application/json");
        if let Some(authorization) = &authorization {
            request = request.header("Authorization", authorization.expose());
        }
        if let Some(key) = idempotency_key {
            request = request.header("Idempotency-Key", key);
        }
        // An error may repeat the URL, or the credentials that it was sent.
        let path = url.expose().splitn(4, '/').nth(3);
        let encoded = authorization
            .as_ref()
            .and_then(|x| x.expose().split(' ').nth(1));
        let secrets = [
            Some(url.expose()),
            path,
            encoded,
            credential.as_ref().map(Secret::expose),
        ];
        let failure = |text: String, is_refusal| {
            let secrets = secrets.iter().flatten().filter(|secret| !secret.is_empty());
            let text = secrets.fold(text, |text, secret| text.replace(secret, "[hidden]"));
            let text = format!("{:.300}", text.escape_debug().to_string());
            NotifyError { text, is_refusal }
        };
        let mut response =
            (request.send(body.to_string())).map_err(|error| failure(error.to_string(), false))?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        let reason = response
            .body_mut()
            .with_config()
            .limit(64 << 10)
            .read_to_string();
        Err(failure(
            format!("it answered {status} {}", reason.unwrap_or_default().trim()),
            matches!(status.as_u16(), 400 | 413 | 422),
        ))
    }

    /// The header's value, and the secret in it.
    fn authorization(&self) -> Option<(Secret, Secret)> {
        if let Some(token) = self.receiver.token.as_ref().map(|token| token.current()) {
            return Some((Secret::new(format!("Bearer {}", token.expose())), token));
        }
        let (name, password) = self.receiver.basic.as_ref()?;
        let password = password.current();
        let both = BASE64_STANDARD.encode(format!("{name}:{}", password.expose()));
        Some((Secret::new(format!("Basic {both}")), password))
    }
}
