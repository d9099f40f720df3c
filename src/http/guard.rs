//! Who may read the reports.

use std::net::{IpAddr, SocketAddr};

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::api::Refusal;
use crate::config::Secret;

#[derive(Clone)]
pub enum Access {
    Token(Secret),
    /// Any web site can point its own name at 127.0.0.1 and have the visitor's browser read from
    /// there (DNS rebinding). Only the `Host` header gives that away.
    LocalNames,
    Open,
}

impl Access {
    pub fn new(token: Option<Secret>, listening_on: SocketAddr) -> Self {
        match token {
            Some(token) => Self::Token(token),
            None if listening_on.ip().is_loopback() => Self::LocalNames,
            None => Self::Open,
        }
    }
}

pub async fn check(State(access): State<Access>, request: Request, next: Next) -> Response {
    match access {
        Access::Token(token) if !bears(request.headers(), &token) => {
            let text = "send the value of http.token in the header `Authorization: Bearer TOKEN`";
            let refusal = Refusal(StatusCode::UNAUTHORIZED, text.to_owned());
            ([(header::WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
        }
        Access::LocalNames if !names_this_machine(request.headers()) => {
            let text =
                "use localhost or an IP address, or set http.token to serve other host names";
            Refusal(StatusCode::FORBIDDEN, text.to_owned()).into_response()
        }
        _ => next.run(request).await,
    }
}

fn bears(headers: &HeaderMap, token: &Secret) -> bool {
    let header = headers.get(header::AUTHORIZATION);
    let parts = header.and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()));
    parts.is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case(b"Bearer ")
            && given.trim_ascii().ct_eq(token.expose().as_bytes()).into()
    })
}

fn names_this_machine(headers: &HeaderMap) -> bool {
    // A browser always sends the header.
    headers.get(header::HOST).is_none_or(|value| {
        Authority::try_from(value.as_bytes()).is_ok_and(|authority| {
            let host = authority.host().to_ascii_lowercase();
            host == "localhost"
                || host.ends_with(".localhost")
                || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        })
    })
}
