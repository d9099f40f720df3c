//! Tokens for AWS MSK IAM. A token is a request to connect, presigned with Signature Version 4.

use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jiff::Timestamp;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sha::sha256;
use openssl::sign::Signer;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::{Environment, LoginError, Token, http, read_secret};
use crate::config::Secret;

const LIFE_SECONDS: i64 = 900;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

struct Credentials {
    key_id: String,
    secret_key: Secret,
    session_token: Option<Secret>,
    expires_at: Option<i64>,
}

pub fn token(
    region: Option<&str>,
    environment: Environment<'_>,
    now: i64,
) -> Result<Token, LoginError> {
    let region = (region.map(str::to_owned))
        .or_else(|| environment("AWS_REGION"))
        .or_else(|| environment("AWS_DEFAULT_REGION"))
        .ok_or_else(|| {
            LoginError::Refused("the AWS region is unknown; set kafka.login.region".into())
        })?;
    let credentials = credentials(&region, environment)?;
    let url = presign(&credentials, &region, now)
        .map_err(|error| LoginError::Refused(format!("cannot sign the AWS request: {error}")))?;
    // MSK wants this parameter, outside the signature.
    let url = format!("{url}&User-Agent=chh%2F{}", env!("CARGO_PKG_VERSION"));
    let expires_at = (credentials.expires_at.unwrap_or(i64::MAX)).min(now + LIFE_SECONDS * 1000);
    Ok(Token::new(&BASE64_URL_SAFE_NO_PAD.encode(url), expires_at))
}

/// From the first source that the environment names, in the order of AWS's own clients.
fn credentials(region: &str, environment: Environment<'_>) -> Result<Credentials, LoginError> {
    let both = |first, second| environment(first).zip(environment(second));
    if let Some((key_id, secret_key)) = both("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY") {
        return Ok(Credentials {
            key_id,
            secret_key: Secret::new(secret_key),
            session_token: environment("AWS_SESSION_TOKEN").map(Secret::new),
            expires_at: None,
        });
    }
    if let Some((file, role)) = both("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN") {
        return assume_role(Path::new(&file), &role, region, environment);
    }
    let of_ecs = environment("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    let of_ecs = of_ecs.map(|path| format!("http://169.254.170.2{path}"));
    match of_ecs.or_else(|| environment("AWS_CONTAINER_CREDENTIALS_FULL_URI")) {
        Some(url) => of_container(&url, environment),
        None => Err(LoginError::Refused(
            "there are no AWS credentials; give the pod or task an IAM role, or set \
             AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
                .into(),
        )),
    }
}

fn assume_role(
    token_file: &Path,
    role: &str,
    region: &str,
    environment: Environment<'_>,
) -> Result<Credentials, LoginError> {
    let identity = read_secret(token_file, "AWS_WEB_IDENTITY_TOKEN_FILE")?;
    let suffix = if region.starts_with("cn-") { ".cn" } else { "" };
    let url = (environment("AWS_ENDPOINT_URL_STS").or_else(|| environment("AWS_ENDPOINT_URL")))
        .unwrap_or_else(|| format!("https://sts.{region}.amazonaws.com{suffix}/"));
    // The name is part of the principal, and MSK ends a connection whose principal changes.
    let session = environment("AWS_ROLE_SESSION_NAME").unwrap_or("chh".into());
    let answer = http::remote(None)?.post(&url).send_form([
        ("Action", "AssumeRoleWithWebIdentity"),
        ("Version", "2011-06-15"),
        ("RoleArn", role),
        ("RoleSessionName", &session),
        ("WebIdentityToken", identity.expose()),
    ]);
    let service = format!("AWS STS at {url}");
    let advice = "check AWS_ROLE_ARN and the role's trust policy";
    let body = http::body(answer, &service, advice, &[&identity])?;
    Credentials::read(&service, "SessionToken", |name| http::element(&body, name))
}

fn of_container(url: &str, environment: Environment<'_>) -> Result<Credentials, LoginError> {
    const FILE: &str = "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE";
    let authorization = match environment(FILE) {
        Some(path) => Some(read_secret(Path::new(&path), FILE)?),
        None => environment("AWS_CONTAINER_AUTHORIZATION_TOKEN").map(Secret::new),
    };
    let mut request = http::local()?.get(url);
    if let Some(authorization) = &authorization {
        request = request.header("Authorization", authorization.expose());
    }
    let (service, advice) = (
        "the container's credentials endpoint",
        "check the pod's or task's IAM role",
    );
    let body = http::body(
        request.call(),
        service,
        advice,
        &Vec::from_iter(&authorization),
    )?;
    let json: Value = serde_json::from_str(&body).unwrap_or_default();
    Credentials::read(service, "Token", |name| json[name].as_str())
}

impl Credentials {
    fn read<'a>(
        service: &str,
        token_field: &str,
        field: impl Fn(&str) -> Option<&'a str>,
    ) -> Result<Self, LoginError> {
        let (key_id, secret_key) = (field("AccessKeyId").zip(field("SecretAccessKey")))
            .ok_or_else(|| {
                LoginError::Refused(format!("the answer of {service} has no credentials"))
            })?;
        let expiration = field("Expiration").and_then(|text| text.parse::<Timestamp>().ok());
        Ok(Self {
            key_id: key_id.to_owned(),
            secret_key: Secret::new(secret_key),
            session_token: field(token_field).map(Secret::new),
            expires_at: expiration.map(Timestamp::as_millisecond),
        })
    }
}

fn presign(credentials: &Credentials, region: &str, now: i64) -> Result<String, ErrorStack> {
    let time = Timestamp::from_millisecond(now).unwrap_or_default();
    let (day, moment) = (
        time.strftime("%Y%m%d"),
        time.strftime("%Y%m%dT%H%M%SZ").to_string(),
    );
    let host = format!("kafka.{region}.amazonaws.com");
    let scope = format!("{day}/{region}/kafka-cluster/aws4_request");
    let (credential, life) = (
        format!("{}/{scope}", credentials.key_id),
        LIFE_SECONDS.to_string(),
    );
    // The signature needs these in the order of their names.
    let parameters = [
        ("Action", Some("kafka-cluster:Connect")),
        ("X-Amz-Algorithm", Some("AWS4-HMAC-SHA256")),
        ("X-Amz-Credential", Some(&credential)),
        ("X-Amz-Date", Some(&moment)),
        ("X-Amz-Expires", Some(&life)),
        (
            "X-Amz-Security-Token",
            credentials.session_token.as_ref().map(Secret::expose),
        ),
        ("X-Amz-SignedHeaders", Some("host")),
    ];
    let encode = |(name, value): (&str, Option<&str>)| {
        Some(format!("{name}={}", utf8_percent_encode(value?, RESERVED)))
    };
    let query = Vec::from_iter(parameters.into_iter().filter_map(encode)).join("&");
    let request = format!(
        "GET\n/\n{query}\nhost:{host}\n\nhost\n{}",
        hex(&sha256(b""))
    );
    let signed = format!(
        "AWS4-HMAC-SHA256\n{moment}\n{scope}\n{}",
        hex(&sha256(request.as_bytes()))
    );
    // Each part of the scope derives a key from the one before, and the last key signs.
    let mut key = format!("AWS4{}", credentials.secret_key.expose()).into_bytes();
    for text in scope.split('/').chain([signed.as_str()]) {
        let secret = PKey::hmac(&key)?;
        key =
            Signer::new(MessageDigest::sha256(), &secret)?.sign_oneshot_to_vec(text.as_bytes())?;
    }
    Ok(format!(
        "https://{host}/?{query}&X-Amz-Signature={}",
        hex(&key)
    ))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_signature_is_that_of_botocore() {
        let environment = |name: &str| match name {
            "AWS_ACCESS_KEY_ID" => Some("AKIDMADEUP".to_owned()),
            "AWS_SECRET_ACCESS_KEY" => Some("made/up+secret".to_owned()),
            "AWS_SESSION_TOKEN" => Some("made+up/session==".to_owned()),
            _ => None,
        };
        let token = token(Some("eu-west-1"), &environment, 1_800_000_000_000).unwrap();
        let url = BASE64_URL_SAFE_NO_PAD.decode(token.sasl.expose()).unwrap();
        let url = String::from_utf8(url).unwrap();
        let signature = "c3d40e987ddb46db3f19d4f9d83d836260da8553bfc19f43535ab1b49e4e8933";
        assert!(
            url.contains(&format!("&X-Amz-Signature={signature}&User-Agent=")),
            "{url}"
        );
        assert_eq!(token.expires_at, 1_800_000_900_000);
    }

    #[test]
    fn what_is_missing_is_named() {
        let problem = |region| token(region, &|_| None, 0).unwrap_err().to_string();
        assert!(problem(None).contains("kafka.login.region"));
        assert!(problem(Some("eu-west-1")).contains("no AWS credentials"));
    }
}
