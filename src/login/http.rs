//! Requests to the services that give out tokens and credentials.

use std::path::Path;
use std::time::Duration;

use serde_json::Value;
use ureq::http::Response;
use ureq::{Agent, Body, Proxy};

use super::LoginError;
use crate::config::Secret;

const TIME_LIMIT: Duration = Duration::from_secs(4);
const MAX_RESPONSE_BYTES: u64 = 1 << 20;

/// For a service outside the machine. It goes through the proxy that the environment names.
pub fn remote(ca_file: Option<&Path>) -> Result<Agent, LoginError> {
    agent(ca_file, Proxy::try_from_env())
}

/// For a metadata service, which no proxy can reach.
pub fn local() -> Result<Agent, LoginError> {
    agent(None, None)
}

fn agent(ca_file: Option<&Path>, proxy: Option<Proxy>) -> Result<Agent, LoginError> {
    let config = crate::http_client::config(ca_file, None)
        .map_err(|problem| LoginError::Refused(format!("kafka.login: {problem}")))?;
    let config = config.proxy(proxy).timeout_global(Some(TIME_LIMIT));
    Ok(config.build().into())
}

/// The body of a successful answer. `service` names who was asked, and `advice` says what to check
/// after a refusal. `sent` are the request's secrets, which a service may repeat in its complaint.
pub fn body(
    answer: Result<Response<Body>, ureq::Error>,
    service: &str,
    advice: &str,
    sent: &[&Secret],
) -> Result<String, LoginError> {
    let unavailable = |error| LoginError::Unavailable(format!("cannot reach {service}: {error}"));
    let mut response = answer.map_err(unavailable)?;
    let status = response.status();
    let body = response.body_mut().with_config().limit(MAX_RESPONSE_BYTES);
    let body = body.read_to_string().map_err(unavailable)?;
    if status.is_success() {
        return Ok(body);
    }
    let secrets = sent.iter().map(|secret| secret.expose());
    let reason = (secrets.filter(|secret| !secret.is_empty()))
        .fold(reason(&body), |text, secret| {
            text.replace(secret, "[hidden]")
        });
    let text = format!(
        "{service} answered {status}{:.300}",
        reason.escape_debug().to_string()
    );
    match status.as_u16() {
        408 | 429 | 500.. => Err(LoginError::Unavailable(text)),
        _ => Err(LoginError::Refused(format!("{text}; {advice}"))),
    }
}

/// The explanation in an error of OAuth or of AWS. The rest of a body is not shown.
fn reason(body: &str) -> String {
    let json: Value = serde_json::from_str(body).unwrap_or_default();
    let parts = ["error", "error_description", "Code", "Message", "message"]
        .into_iter()
        .filter_map(|name| json[name].as_str().or_else(|| element(body, name)));
    parts.map(|part| format!(": {part}")).collect()
}

/// The text of the first XML element with this name. STS's values need no unescaping.
pub fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let (_, rest) = xml.split_once(&format!("<{name}>"))?;
    Some(rest.split_once(&format!("</{name}>"))?.0.trim())
}

/// The token and the time at which it expires, if that is given, in an answer of OAuth.
pub fn access_token(
    body: &str,
    service: &str,
    now: i64,
) -> Result<(Secret, Option<i64>), LoginError> {
    let json: Value = serde_json::from_str(body).unwrap_or_default();
    let token = json["access_token"].as_str().ok_or_else(|| {
        LoginError::Refused(format!(
            "the answer of {service} has no access_token; check its address"
        ))
    })?;
    // Some issuers send the number as text.
    let life = &json["expires_in"];
    let seconds = life.as_f64().or_else(|| life.as_str()?.parse().ok());
    let expires_at = seconds.map(|seconds| now.saturating_add((seconds * 1000.0) as i64));
    Ok((Secret::new(token), expires_at))
}
