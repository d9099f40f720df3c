//! Short-lived tokens for Kafka and the Schema Registry. Start with [`TokenSupplier`]; each other
//! file is one source of tokens.

mod aws;
mod google;
mod http;
mod oauth;

use std::sync::{Arc, Mutex};

use crate::config::{LoginSettings, Secret, TokenSource};
use crate::sync::lock;

/// The least and the most milliseconds between two requests for a token.
const SOONEST_RENEWAL: i64 = 1000;
const LATEST_RETRY: i64 = 10_000;
/// A lasting failure is logged this often.
const REPEAT_WARNING: i64 = 30_000;

#[derive(Debug, PartialEq)]
pub struct Token {
    /// What a broker takes.
    pub sasl: Secret,
    /// What an HTTP service takes as a bearer token.
    pub bearer: Secret,
    pub expires_at: i64,
}

/// Its text holds no secret.
#[derive(Clone, Debug, thiserror::Error)]
pub enum LoginError {
    /// Asking again is of no use until someone changes something.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unavailable(String),
}

/// Gets tokens and caches the newest, for all clients of the process.
///
/// A token is renewed when half of its life has passed. If that fails, the old one is given out for
/// as long as it is valid, so a short outage of the issuer goes unnoticed by the brokers.
pub struct TokenSupplier {
    settings: LoginSettings,
    /// Held during a request, so that only one thread asks.
    renewal: Mutex<Renewal>,
    current: Mutex<Option<Arc<Token>>>,
}

#[derive(Default)]
struct Renewal {
    due_at: i64,
    /// The last failure and when it was last logged, while the failures go on.
    failure: Option<(LoginError, i64)>,
    retry_after: i64,
}

impl TokenSupplier {
    /// The process's one supplier for these settings.
    pub fn shared(settings: &LoginSettings) -> Arc<Self> {
        static ALL: Mutex<Vec<Arc<TokenSupplier>>> = Mutex::new(Vec::new());
        let mut all = lock(&ALL);
        if let Some(known) = all.iter().find(|known| known.settings == *settings) {
            return known.clone();
        }
        let new = Arc::new(Self {
            settings: settings.clone(),
            renewal: Mutex::default(),
            current: Mutex::default(),
        });
        all.push(new.clone());
        new
    }

    pub fn extensions(&self) -> &[(String, String)] {
        &self.settings.extensions
    }

    /// The newest token, which may have expired. It never blocks.
    pub fn cached(&self) -> Option<Arc<Token>> {
        lock(&self.current).clone()
    }

    /// A valid token. It blocks for some seconds at most, when a renewal is due.
    pub fn token(&self) -> Result<Arc<Token>, LoginError> {
        self.token_at(crate::now_ms(), |now| fetch(&self.settings.source, now))
    }

    fn token_at(
        &self,
        now: i64,
        fetch: impl FnOnce(i64) -> Result<Token, LoginError>,
    ) -> Result<Arc<Token>, LoginError> {
        let mut renewal = lock(&self.renewal);
        if now >= renewal.due_at {
            let fetched = fetch(now).and_then(|token| token.check(now));
            match fetched {
                Ok(token) => self.accept(token, &mut renewal, now),
                Err(error) => renewal.fail(error, self.cached().is_some(), now),
            }
        }
        match (self.cached(), &renewal.failure) {
            (Some(token), _) if token.expires_at > now => Ok(token),
            (_, Some((error, _))) => Err(error.clone()),
            _ => Err(LoginError::Unavailable("the token has expired".into())),
        }
    }

    fn accept(&self, token: Token, renewal: &mut Renewal, now: i64) {
        if renewal.failure.is_some() && self.cached().is_some() {
            tracing::info!("the login is renewed");
        }
        let wait = match self.settings.source {
            // The file may be replaced at any time, and reading it costs nothing.
            TokenSource::File(_) => 0,
            _ => (token.expires_at - now) / 2,
        };
        *renewal = Renewal {
            due_at: now + wait.max(SOONEST_RENEWAL),
            ..Renewal::default()
        };
        let mut current = lock(&self.current);
        if current.as_deref() != Some(&token) {
            *current = Some(Arc::new(token));
        }
    }
}

impl Renewal {
    /// The failure to get a first token is not logged here, because the command reports it.
    fn fail(&mut self, error: LoginError, had_token: bool, now: i64) {
        let mut logged_at = self.failure.as_ref().map_or(0, |(_, at)| *at);
        if had_token && now - logged_at >= REPEAT_WARNING {
            tracing::warn!("cannot renew the login: {error}");
            logged_at = now;
        }
        self.retry_after = (self.retry_after * 3 / 2).clamp(SOONEST_RENEWAL, LATEST_RETRY);
        (self.due_at, self.failure) = (now + self.retry_after, Some((error, logged_at)));
    }
}

impl Token {
    fn new(text: &str, expires_at: i64) -> Self {
        Self {
            sasl: Secret::new(text),
            bearer: Secret::new(text),
            expires_at,
        }
    }

    /// librdkafka would refuse such tokens, with a message that quotes part of them.
    fn check(self, now: i64) -> Result<Self, LoginError> {
        let is_legal = |b: u8| b.is_ascii_alphanumeric() || b"-._~+/".contains(&b);
        let text = self.sasl.expose().trim_end_matches('=');
        if text.is_empty() || !text.bytes().all(is_legal) {
            let problem = "the token is empty, or has characters that no bearer token has";
            return Err(LoginError::Refused(problem.into()));
        }
        if self.expires_at <= now {
            let seconds = (now - self.expires_at) / 1000;
            return Err(LoginError::Unavailable(format!(
                "the token expired {seconds} s ago; check what renews it, and this machine's clock"
            )));
        }
        Ok(self)
    }
}

fn fetch(source: &TokenSource, now: i64) -> Result<Token, LoginError> {
    let environment = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    match source {
        TokenSource::OAuth(client) => oauth::request_token(client, now),
        TokenSource::File(path) => oauth::read_token(path, now),
        TokenSource::AwsMskIam { region } => aws::token(region.as_deref(), &environment, now),
        TokenSource::Google { principal } => google::token(principal.as_deref(), &environment, now),
    }
}

/// Gives the value of an environment variable.
type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// `what` names the setting or variable that has the path.
fn read_secret(path: &std::path::Path, what: &str) -> Result<Secret, LoginError> {
    match std::fs::read_to_string(path) {
        Ok(text) => Ok(Secret::new(text.trim())),
        Err(error) => Err(LoginError::Refused(format!(
            "cannot read {}: {error}; check {what}",
            path.display()
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_renewed_at_half_its_life_and_outlives_a_failed_renewal() {
        let supplier = TokenSupplier::shared(&LoginSettings {
            source: TokenSource::Google { principal: None },
            extensions: Vec::new(),
        });
        let ask = |now, issued: Option<&str>| {
            let issue = |now| {
                let token = issued.map(|text| Token::new(text, now + 60_000));
                token.ok_or(LoginError::Unavailable("down".into()))
            };
            let token = supplier.token_at(now, issue).map_err(|e| e.to_string());
            token.map_or_else(|error| error, |token| token.sasl.expose().to_owned())
        };
        assert_eq!(ask(0, Some("first")), "first");
        assert_eq!(ask(29_999, Some("early")), "first");
        assert_eq!(ask(30_000, Some("second")), "second");
        assert_eq!(ask(89_999, None), "second");
        assert_eq!(ask(90_000, Some("too-soon")), "down");
        assert!(ask(91_000, Some("not a token")).contains("characters"));
        assert_eq!(ask(95_000, Some("third")), "third");
    }
}
