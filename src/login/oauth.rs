//! Tokens from an OAuth issuer, by the client credentials grant, and from a file.

use std::path::Path;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use serde_json::Value;

use super::{LoginError, Token, http, read_secret};
use crate::config::{OAuthClient, Secret};

/// The milliseconds for which a token is taken to be valid if nothing says.
const ASSUMED_LIFE: i64 = 300_000;

pub fn request_token(client: &OAuthClient, now: i64) -> Result<Token, LoginError> {
    let secret = match &client.secret_file {
        Some(path) => read_secret(path, "kafka.login.client_secret_file")?,
        None => client.secret.clone(),
    };
    let agent = http::remote(client.ca_file.as_deref())?;
    let service = format!("the issuer {}", client.token_url);
    let advice = "check kafka.login's token_url, client_id, client_secret and scope";
    let optional = [("scope", &client.scope), ("audience", &client.audience)];
    let mut form = vec![("grant_type", "client_credentials")];
    form.extend(
        optional
            .iter()
            .filter_map(|(name, value)| Some((*name, value.as_deref()?))),
    );
    let basic = Secret::new(BASE64_STANDARD.encode(format!("{}:{}", client.id, secret.expose())));
    let ask = |form: Vec<(&str, &str)>, basic: Option<&Secret>| {
        let mut request = agent
            .post(&client.token_url)
            .header("Accept", "application/json");
        if let Some(basic) = basic {
            request = request.header("Authorization", format!("Basic {}", basic.expose()));
        }
        let sent = [&secret, basic.unwrap_or(&secret)];
        http::body(request.send_form(form), &service, advice, &sent)
    };
    // Issuers take the credentials in a header or in the form, and differ on how a header is encoded.
    let body = match ask(form.clone(), Some(&basic)) {
        Err(refusal @ LoginError::Refused(_)) => {
            form.extend([
                ("client_id", client.id.as_str()),
                ("client_secret", secret.expose()),
            ]);
            ask(form, None).map_err(|_| refusal)
        }
        outcome => outcome,
    }?;
    let (token, expires_at) = http::access_token(&body, &service, now)?;
    let expires_at = expires_at.or_else(|| expiry_claim(&token));
    Ok(Token::new(
        token.expose(),
        expires_at.unwrap_or(now + ASSUMED_LIFE),
    ))
}

pub fn read_token(path: &Path, now: i64) -> Result<Token, LoginError> {
    let token = read_secret(path, "kafka.login.token_file")?;
    // It is rounded, so that an unchanged file mostly gives the very same token.
    let assumed = (now / ASSUMED_LIFE + 2) * ASSUMED_LIFE;
    Ok(Token::new(
        token.expose(),
        expiry_claim(&token).unwrap_or(assumed),
    ))
}

/// The `exp` of a JWT. Checking its signature is the broker's job.
fn expiry_claim(token: &Secret) -> Option<i64> {
    let claims = token.expose().split('.').nth(1)?.trim_end_matches('=');
    let claims: Value =
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(claims).ok()?).ok()?;
    Some((claims["exp"].as_f64()? * 1000.0) as i64)
}
