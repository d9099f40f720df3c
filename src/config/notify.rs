//! The tables under `notify`: who is told about alerts.

use std::path::PathBuf;
use std::time::Duration;

use ureq::http::Uri;

use super::layers::Layers;
use super::{AlertRule, ConfigError, Secret, values};

#[derive(Clone, Debug)]
pub struct Receiver {
    pub name: String,
    pub format: NotificationFormat,
    /// A webhook's URL is often its password.
    pub url: StoredSecret,
    pub token: Option<StoredSecret>,
    /// A user's name and password.
    pub basic: Option<(String, StoredSecret)>,
    pub ca_file: Option<PathBuf>,
    /// The files of a client certificate and of its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub timeout: Duration,
    /// The rules whose events it gets. If there are none, it gets all.
    pub alerts: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NotificationFormat {
    Alertmanager,
    Json,
    Slack,
}

/// A secret, and the file that it came from if there is one.
#[derive(Clone, Debug)]
pub struct StoredSecret(Secret, Option<String>);

impl StoredSecret {
    /// It follows the file, and falls back on what that held at the start.
    pub fn current(&self) -> Secret {
        let contents = self.1.as_ref().and_then(|x| values::file_contents(x).ok());
        contents.map_or_else(|| self.0.clone(), Secret::new)
    }
}

pub fn read(layers: &Layers, rules: &[AlertRule]) -> Result<Vec<Receiver>, ConfigError> {
    let names = layers.names_in("notify").into_iter();
    names.map(|name| receiver(layers, name, rules)).collect()
}

fn receiver(layers: &Layers, name: String, rules: &[AlertRule]) -> Result<Receiver, ConfigError> {
    let key = |setting: &str| format!("notify.{name}.{setting}");
    let refuse = |problem: &str| ConfigError::new(format!("notify.{name}: {problem}"));
    let path = |setting| layers.text(&key(setting)).map(|x| x.map(PathBuf::from));
    let secret = |setting: &str| {
        let file = layers.string(&key(&format!("{setting}_file")))?;
        Ok((layers.secret(&key(setting))?).map(|secret| StoredSecret(secret, file)))
    };
    let formats = [
        ("json", NotificationFormat::Json),
        ("slack", NotificationFormat::Slack),
    ];
    let format = layers.get(&key("format"), values::choice(&formats))?;
    let (format, url) = match (
        layers.text(&key("alertmanager"))?,
        secret("webhook")?,
        format,
    ) {
        (Some(url), None, None) => {
            let base = url.trim_end_matches('/').trim_end_matches("/api/v2/alerts");
            let url = StoredSecret(Secret::new(format!("{base}/api/v2/alerts")), None);
            (NotificationFormat::Alertmanager, url)
        }
        (None, Some(url), format) => (format.unwrap_or(NotificationFormat::Json), url),
        _ => {
            return Err(refuse(
                "set either alertmanager, or webhook and perhaps its format",
            ));
        }
    };
    // The message must not repeat the URL.
    let is_usable = url.0.expose().parse().is_ok_and(|uri: Uri| {
        let has_plain_host = uri
            .authority()
            .is_some_and(|x| !x.as_str().contains(['@', ',']));
        matches!(uri.scheme_str(), Some("http" | "https")) && has_plain_host
    });
    if !is_usable {
        return Err(refuse(
            "takes one URL like https://HOST/PATH; credentials go in username and password, and \
             another address in a table of its own",
        ));
    }
    let token = secret("token")?;
    let basic = match (layers.string(&key("username"))?, secret("password")?) {
        (None, None) => None,
        (Some(name), Some(password)) if token.is_none() => Some((name, password)),
        _ => {
            return Err(refuse(
                "set both username and password, or else only a token",
            ));
        }
    };
    let identity = match (path("certificate_file")?, path("key_file")?) {
        (None, None) => None,
        (Some(certificate), Some(key)) => Some((certificate, key)),
        _ => return Err(refuse("set both certificate_file and key_file, or neither")),
    };
    let alerts = layers.list(&key("alerts"));
    if let Some(unknown) = alerts
        .iter()
        .find(|x| rules.iter().all(|rule| rule.name != **x))
    {
        return Err(layers.error(&key("alerts"), format!("there is no rule {unknown}")));
    }
    let receiver = Receiver {
        name: name.clone(),
        format,
        url,
        token,
        basic,
        ca_file: path("ca_file")?,
        identity,
        timeout: (layers.get(&key("timeout"), values::positive_duration)?)
            .unwrap_or(Duration::from_secs(10)),
        alerts,
    };
    crate::http_client::config(receiver.ca_file.as_deref(), receiver.identity())
        .map_err(|problem| refuse(&problem))?;
    Ok(receiver)
}

impl Receiver {
    pub fn identity(&self) -> Option<(&std::path::Path, &std::path::Path)> {
        (self.identity.as_ref()).map(|(certificate, key)| (&**certificate, &**key))
    }

    pub fn wants(&self, rule: &str) -> bool {
        self.alerts.is_empty() || self.alerts.iter().any(|wanted| wanted == rule)
    }
}

#[cfg(test)]
mod tests {
    use crate::config::from_toml;

    #[test]
    fn mistakes_are_named_without_showing_a_secret() {
        for (table, words) in [
            ("format = 'slack'", "either alertmanager, or webhook"),
            ("alertmanager = 'http://a', format = 'json'", "either"),
            ("webhook = 'hooks.example/hush'", "one URL like"),
            (
                "webhook = 'https://me:hush@hooks.example'",
                "credentials go in",
            ),
            (
                "alertmanager = 'http://a:1,http://b:1'",
                "a table of its own",
            ),
            (
                "webhook = 'http://a', password = 'hush'",
                "both username and",
            ),
            ("webhook = 'http://a', alerts = ['flod']", "no rule flod"),
        ] {
            let query = "queries.q = { primary = 'a', secondary = 'b' }";
            let error = from_toml(&format!("notify.n = {{ {table} }}\n{query}"));
            let error = error.err().expect(table).to_string();
            assert!(error.contains(words) && !error.contains("hush"), "{error}");
        }
    }
}
