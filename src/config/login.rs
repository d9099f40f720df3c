//! The table `kafka.login`: where the tokens for SASL OAUTHBEARER come from.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::layers::Layers;
use super::{ConfigError, Secret, values};

#[derive(Clone, Debug, PartialEq)]
pub struct LoginSettings {
    pub source: TokenSource,
    /// SASL extensions, which Confluent Cloud uses to name the cluster and the identity pool.
    pub extensions: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TokenSource {
    OAuth(OAuthClient),
    /// A file that something else keeps fresh.
    File(PathBuf),
    AwsMskIam {
        region: Option<String>,
    },
    Google {
        principal: Option<String>,
    },
}

/// A client of OAuth's client credentials grant.
#[derive(Clone, Debug, PartialEq)]
pub struct OAuthClient {
    pub token_url: String,
    pub id: String,
    pub secret: Secret,
    /// If the secret is from a file, that is read again for each token.
    pub secret_file: Option<PathBuf>,
    pub scope: Option<String>,
    pub audience: Option<String>,
    pub ca_file: Option<PathBuf>,
}

type Properties = BTreeMap<String, Secret>;

/// The methods, each with the keys that it takes besides `extensions`.
const METHODS: [(&str, &[&str]); 4] = [
    (
        "oauth",
        &[
            "token_url",
            "client_id",
            "client_secret",
            "client_secret_file",
            "scope",
            "audience",
            "ca_file",
        ],
    ),
    ("token-file", &["token_file"]),
    ("aws-msk-iam", &["region"]),
    ("google", &["principal"]),
];

/// Also completes `properties` for the login, and takes out of them those that chh acts on itself.
pub fn read(
    layers: &Layers,
    brokers: &str,
    properties: &mut Properties,
) -> Result<Option<LoginSettings>, ConfigError> {
    let names = METHODS.map(|method| (method.0, method));
    let method = layers.get("kafka.login.method", values::choice(&names))?;
    let is_oidc =
        take(properties, "method").is_some_and(|m| m.expose().eq_ignore_ascii_case("oidc"));
    let Some((method, own_keys)) = method.or(is_oidc.then_some(METHODS[0])) else {
        return match layers.keys_under("kafka.login.").next() {
            Some(key) => Err(layers.error(key, "needs kafka.login.method")),
            None => check_without_login(properties).map(|()| None),
        };
    };
    for key in layers.keys_under("kafka.login.") {
        let name = key.trim_start_matches("kafka.login.");
        if !own_keys.contains(&name) && !["method", "extensions"].contains(&name) {
            return Err(layers.error(key, format!("is not for the method {method}")));
        }
    }
    let source = match method {
        "oauth" => TokenSource::OAuth(oauth_client(layers, properties)?),
        "token-file" => {
            let path = layers.string("kafka.login.token_file")?;
            TokenSource::File(path.ok_or_else(|| required(layers, "token_file"))?.into())
        }
        "aws-msk-iam" => TokenSource::AwsMskIam {
            region: (layers.string("kafka.login.region")?).or_else(|| region_of(brokers)),
        },
        _ => TokenSource::Google {
            principal: layers.string("kafka.login.principal")?,
        },
    };
    let mut pairs = layers.list("kafka.login.extensions");
    if let Some(text) = take(properties, "extensions") {
        pairs.extend(text.expose().split(',').map(str::to_owned));
    }
    let extensions = (pairs.iter().map(|pair| extension(pair)))
        .collect::<Result<_, _>>()
        .map_err(|problem| layers.error("kafka.login.extensions", problem))?;
    select_oauthbearer(properties)?;
    Ok(Some(LoginSettings { source, extensions }))
}

/// Vendors' instructions give an OAuth client as librdkafka's properties, so those work too.
fn take(properties: &mut Properties, name: &str) -> Option<Secret> {
    properties.remove(&format!("sasl.oauthbearer.{name}"))
}

fn required(layers: &Layers, name: &str) -> ConfigError {
    layers.error(&format!("kafka.login.{name}"), "this login method needs it")
}

fn oauth_client(layers: &Layers, properties: &mut Properties) -> Result<OAuthClient, ConfigError> {
    let own = |name: &str| layers.string(&format!("kafka.login.{name}"));
    let mut either = |name: &str, property: &str| {
        let property = take(properties, property).map(|value| value.expose().to_owned());
        own(name).map(|value| value.or(property))
    };
    let token_url = either("token_url", "token.endpoint.url")?;
    let token_url = token_url.ok_or_else(|| required(layers, "token_url"))?;
    let id = either("client_id", "client.id")?.ok_or_else(|| required(layers, "client_id"))?;
    let scope = either("scope", "scope")?;
    let is_http = token_url.starts_with("https://") || token_url.starts_with("http://");
    if !is_http || token_url.contains('@') {
        let problem = "must be like https://HOST/oauth2/token, without credentials";
        return Err(layers.error("kafka.login.token_url", problem));
    }
    let secret =
        (layers.secret("kafka.login.client_secret")?).or(take(properties, "client.secret"));
    Ok(OAuthClient {
        token_url,
        id,
        secret: secret.ok_or_else(|| required(layers, "client_secret"))?,
        secret_file: own("client_secret_file")?.map(PathBuf::from),
        scope,
        audience: own("audience")?,
        ca_file: own("ca_file")?.map(PathBuf::from),
    })
}

/// MSK's brokers have names like `b-1.main.abc123.c2.kafka.eu-west-1.amazonaws.com`.
fn region_of(brokers: &str) -> Option<String> {
    let (before, _) = brokers.split_once(".amazonaws.com")?;
    let (service, region) = before.rsplit_once('.')?;
    (service.ends_with(".kafka") || service.ends_with(".kafka-serverless")).then(|| region.into())
}

/// RFC 7628 has the rules for names and values.
fn extension(pair: &str) -> Result<(String, String), &'static str> {
    let (name, value) = pair.trim().split_once('=').unwrap_or_default();
    let is_name =
        !name.is_empty() && name != "auth" && name.bytes().all(|b| b.is_ascii_alphabetic());
    match is_name && value.bytes().all(|b| (b' '..=b'~').contains(&b)) {
        true => Ok((name.to_owned(), value.to_owned())),
        false => Err("each must be like logicalCluster=lkc-123, with only letters in its name"),
    }
}

fn mechanism(properties: &Properties) -> Option<&str> {
    let value = (properties.get("sasl.mechanism")).or(properties.get("sasl.mechanisms"));
    value.map(Secret::expose)
}

fn select_oauthbearer(properties: &mut Properties) -> Result<(), ConfigError> {
    if mechanism(properties).is_some_and(|name| name != "OAUTHBEARER") {
        return Err(ConfigError::new(
            "kafka.login uses the mechanism OAUTHBEARER; remove sasl.mechanism from kafka.properties",
        ));
    }
    properties.insert("sasl.mechanism".into(), Secret::new("OAUTHBEARER"));
    let protocol = properties.entry("security.protocol".into());
    let protocol = protocol.or_insert_with(|| Secret::new("SASL_SSL")).expose();
    match protocol.to_ascii_uppercase().starts_with("SASL") {
        true => Ok(()),
        false => Err(ConfigError::new(
            "kafka.login needs SASL; remove security.protocol from kafka.properties, or make it SASL_SSL",
        )),
    }
}

fn check_without_login(properties: &Properties) -> Result<(), ConfigError> {
    let uses_sasl = (properties.get("security.protocol"))
        .is_some_and(|protocol| protocol.expose().to_ascii_uppercase().starts_with("SASL"));
    let makes_own_tokens = properties.contains_key("enable.sasl.oauthbearer.unsecure.jwt");
    let problem = match mechanism(properties).filter(|_| uses_sasl) {
        Some("OAUTHBEARER") if !makes_own_tokens => {
            "OAUTHBEARER needs a source of tokens; set kafka.login.method"
        }
        Some("AWS_MSK_IAM") => "remove it, and set kafka.login.method to aws-msk-iam",
        _ => return Ok(()),
    };
    Err(ConfigError::new(format!(
        "kafka.properties: sasl.mechanism: {problem}"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{KafkaSettings, from_toml};

    fn kafka(text: &str) -> Result<KafkaSettings, String> {
        let text = format!("queries.q = {{ primary = 'a', secondary = 'b' }}\n[kafka]\n{text}");
        from_toml(&text).map(|s| s.kafka).map_err(|e| e.to_string())
    }

    #[test]
    fn librdkafkas_oidc_properties_are_the_same_login() {
        let own = kafka(
            "login = { method = 'oauth', token_url = 'https://issuer.example/t', client_id = 'chh', \
             client_secret = 'hush', extensions = ['logicalCluster=lkc-1', 'identityPoolId=p'] }",
        );
        let theirs = kafka(
            "[kafka.properties]
            'sasl.oauthbearer.method' = 'oidc'
            'sasl.oauthbearer.token.endpoint.url' = 'https://issuer.example/t'
            'sasl.oauthbearer.client.id' = 'chh'
            'sasl.oauthbearer.client.secret' = 'hush'
            'sasl.oauthbearer.extensions' = 'logicalCluster=lkc-1,identityPoolId=p'",
        );
        let (own, theirs) = (own.unwrap(), theirs.unwrap());
        assert_eq!(
            (&own.login, &own.properties),
            (&theirs.login, &theirs.properties)
        );
        assert_eq!(own.properties["security.protocol"].expose(), "SASL_SSL");
        let login = own.login.unwrap();
        assert_eq!(
            login.extensions[0],
            ("logicalCluster".into(), "lkc-1".into())
        );
        assert!(!format!("{login:?}").contains("hush"));
    }

    #[test]
    fn the_region_is_in_the_brokers_names() {
        let provisioned = "b-1.main.abc.c2.kafka.eu-west-1.amazonaws.com:9098,b-2";
        let serverless = "boot-abc.c1.kafka-serverless.us-east-2.amazonaws.com:9098";
        assert_eq!(region_of(provisioned).unwrap(), "eu-west-1");
        assert_eq!(region_of(serverless).unwrap(), "us-east-2");
        assert_eq!(region_of("proxy.elb.amazonaws.com:9098"), None);
    }

    #[test]
    fn a_login_that_cannot_work_is_refused_with_the_way_out() {
        for (text, words) in [
            ("login.region = 'x'", "needs kafka.login.method"),
            (
                "login = { method = 'google', region = 'x' }",
                "not for the method google",
            ),
            ("login.method = 'oauth'", "kafka.login.token_url"),
            (
                "login = { method = 'google', extensions = ['a-b=c'] }",
                "only letters",
            ),
            (
                "login.method = 'google'\nproperties.'security.protocol' = 'SSL'",
                "needs SASL",
            ),
            (
                "login.method = 'google'\nproperties.'sasl.mechanism' = 'PLAIN'",
                "remove sasl.mechanism",
            ),
            (
                "properties = { 'security.protocol' = 'sasl_ssl', 'sasl.mechanism' = 'OAUTHBEARER' }",
                "set kafka.login.method",
            ),
        ] {
            let error = kafka(text).err().unwrap();
            assert!(error.contains(words), "{error}");
        }
    }
}
