//! The table `input.registry`: how to reach a Schema Registry.

use std::path::{Path, PathBuf};

use ureq::http::Uri;

use super::layers::Layers;
use super::{ConfigError, LoginSettings, Secret, TokenSource, values};

#[derive(Clone, Debug, Default)]
pub struct RegistrySettings {
    /// Without a final slash. Each stands in for the others.
    pub urls: Vec<String>,
    pub credentials: RegistryCredentials,
    /// The schema context in which ids are looked up, such as `.linked`.
    pub context: Option<String>,
    /// Confluent Cloud's id of the registry, which it needs beside an OAuth token.
    pub cluster_id: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub certificate_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

#[derive(Clone, Debug, Default)]
pub enum RegistryCredentials {
    #[default]
    None,
    Basic(String, Secret),
    Token(Secret),
    /// It is read again for each request.
    TokenFile(PathBuf),
    /// The tokens of Kafka's login.
    Login(LoginSettings),
}

impl RegistrySettings {
    pub fn identity(&self) -> Option<(&Path, &Path)> {
        (self.certificate_file.as_deref()).zip(self.key_file.as_deref())
    }
}

/// Reads the files that it names, but makes no connection.
pub fn read(
    layers: &Layers,
    kafka_login: Option<&LoginSettings>,
) -> Result<Option<RegistrySettings>, ConfigError> {
    let urls = layers.list("input.registry.url").join(",");
    if urls.is_empty() {
        return match layers.keys_under("input.registry.").next() {
            None | Some("input.registry.url") => Ok(None),
            Some(key) => Err(layers.error(key, "needs input.registry.url")),
        };
    }
    let refuse = |problem: String| ConfigError::new(format!("input.registry: {problem}"));
    let path = |key| layers.text(key).map(|text| text.map(PathBuf::from));
    let context = layers.string("input.registry.context")?;
    let settings = RegistrySettings {
        urls: split_urls(&urls).map_err(refuse)?,
        credentials: credentials(layers, kafka_login)?.map_err(|text| refuse(text.into()))?,
        context: context.map(|name| format!(".{}", name.trim_matches(':').trim_start_matches('.'))),
        cluster_id: layers.string("input.registry.cluster_id")?,
        ca_file: path("input.registry.ca_file")?,
        certificate_file: path("input.registry.certificate_file")?,
        key_file: path("input.registry.key_file")?,
    };
    if settings.certificate_file.is_some() != settings.key_file.is_some() {
        return Err(refuse(
            "set both certificate_file and key_file, or neither".into(),
        ));
    }
    crate::http_client::config(settings.ca_file.as_deref(), settings.identity()).map_err(refuse)?;
    Ok(Some(settings))
}

fn split_urls(list: &str) -> Result<Vec<String>, String> {
    // This comes first, because every other message repeats the URL.
    if list.contains('@') {
        return Err("url must not hold credentials; set username and password".into());
    }
    let check = |url: &str| {
        let url = url.trim().trim_end_matches('/');
        let is_usable = url.parse().is_ok_and(|uri: Uri| {
            matches!(uri.scheme_str(), Some("http" | "https")) && uri.query().is_none()
        });
        (is_usable.then(|| url.to_owned()))
            .ok_or_else(|| format!("url {url:?} is not like http://localhost:8081"))
    };
    list.split(',').map(check).collect()
}

/// The inner error is about the table as a whole.
fn credentials(
    layers: &Layers,
    kafka_login: Option<&LoginSettings>,
) -> Result<Result<RegistryCredentials, &'static str>, ConfigError> {
    let username = layers.string("input.registry.username")?;
    let password = layers.secret("input.registry.password")?;
    let token = layers.secret("input.registry.token")?;
    let token_file = layers.string("input.registry.token_file")?;
    let shares_login = layers.get("input.registry.use_kafka_login", values::boolean)?;
    Ok(
        match (username, password, token, shares_login.unwrap_or(false)) {
            (None, None, None, false) => Ok(RegistryCredentials::None),
            (Some(name), Some(password), None, false) => {
                Ok(RegistryCredentials::Basic(name, password))
            }
            (None, None, Some(token), false) => match token_file {
                Some(path) => Ok(RegistryCredentials::TokenFile(path.into())),
                None if token.expose().trim().contains(char::is_control) => {
                    Err("token has a control character")
                }
                None => Ok(RegistryCredentials::Token(token)),
            },
            (None, None, None, true) => kafka_login
                .filter(|login| !matches!(login.source, TokenSource::AwsMskIam { .. }))
                .map(|login| RegistryCredentials::Login(login.clone()))
                .ok_or("use_kafka_login needs a kafka.login.method of oauth, token-file or google"),
            _ => Err("set both username and password, or else only a token or use_kafka_login"),
        },
    )
}

#[cfg(test)]
mod tests {
    use crate::config::from_toml;

    #[test]
    fn mistakes_are_named_without_showing_a_secret() {
        for (table, words) in [
            (
                "url = 'http://chh:hush@registry'",
                "url must not hold credentials",
            ),
            ("url = 'registry:8081'", "is not like http://"),
            (
                "url = 'http://registry', password = 'hush'",
                "both username and password",
            ),
            (
                "url = 'http://registry', use_kafka_login = true",
                "needs a kafka.login.method",
            ),
        ] {
            let query = "queries.q = { primary = 'a', secondary = 'b' }";
            let error = from_toml(&format!("input.registry = {{ {table} }}\n{query}"));
            let error = error.err().unwrap().to_string();
            assert!(error.contains(words) && !error.contains("hush"), "{error}");
        }
    }
}
