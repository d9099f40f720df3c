//! Tokens for Google's managed Kafka, made from the access token of the workload's service account.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::json;

use super::{Environment, LoginError, Token, http};
use crate::config::Secret;

pub fn token(
    principal: Option<&str>,
    environment: Environment<'_>,
    now: i64,
) -> Result<Token, LoginError> {
    let host = environment("GCE_METADATA_HOST").unwrap_or("metadata.google.internal".into());
    let (agent, service) = (
        http::local()?,
        format!("Google's metadata service at {host}"),
    );
    let ask = |what: &str| {
        let url =
            format!("http://{host}/computeMetadata/v1/instance/service-accounts/default/{what}");
        let answer = agent.get(url).header("Metadata-Flavor", "Google").call();
        http::body(answer, &service, "give the workload a service account", &[])
    };
    let (access, expires_at) = http::access_token(&ask("token")?, &service, now)?;
    let expires_at = expires_at.unwrap_or(now + 300_000);
    let principal = match principal {
        Some(principal) => principal.to_owned(),
        None => ask("email")?.trim().to_owned(),
    };
    let parts = [
        json!({"typ": "JWT", "alg": "GOOG_OAUTH2_TOKEN"}).to_string(),
        json!({"exp": expires_at / 1000, "iat": now / 1000, "scope": "kafka", "sub": principal})
            .to_string(),
        access.expose().to_owned(),
    ];
    Ok(Token {
        sasl: Secret::new(
            parts
                .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part))
                .join("."),
        ),
        bearer: access,
        expires_at,
    })
}
