//! Accepting connections, and the routes that need no token.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::serve::Listener;
use axum::{Router, middleware};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use jiff::Timestamp;
use tokio::net::TcpListener;

use super::api::{self, Refusal};
use super::guard::{self, Access};
use super::health::PATIENCE;
use super::{Health, ReportCache, gauges, page};
use crate::config::Secret;
use crate::metrics::Metrics;

/// Without it, as under `axum::serve`, silent clients would use up the file descriptors that
/// the Kafka clients need too.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// The page may load only its own files, and the browser refuses to parse any string as HTML.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

/// Serves until it is dropped.
pub async fn serve(
    mut listener: TcpListener,
    cache: Arc<ReportCache>,
    health: Arc<Health>,
    metrics: Arc<Metrics>,
    token: Option<Secret>,
) -> io::Result<()> {
    let access = Access::new(token, listener.local_addr()?);
    let service = TowerToHyperService::new(routes(cache, health, metrics, access));
    let mut connections = http1::Builder::new();
    connections
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT);
    loop {
        // This `accept` waits out errors.
        let (stream, _) = Listener::accept(&mut listener).await;
        tokio::spawn(connections.serve_connection(TokioIo::new(stream), service.clone()));
    }
}

fn routes(
    cache: Arc<ReportCache>,
    health: Arc<Health>,
    metrics: Arc<Metrics>,
    access: Access,
) -> Router {
    let guarded = api::routes(Arc::clone(&cache))
        .route_layer(middleware::from_fn_with_state(access, guard::check));
    let readiness = Arc::clone(&health);
    Router::new()
        .route("/healthz", get(async move || alive(&health)))
        .route("/readyz", get(async move || ready(&readiness)))
        .route("/metrics", get(async move || scrape(&cache, &metrics)))
        .merge(page::routes())
        .merge(guarded)
        .fallback(async || {
            let text = "no such path; the page is at /, and the API starts at /api/v1/status";
            Refusal(StatusCode::NOT_FOUND, text.to_owned())
        })
        .layer(middleware::map_response(add_safety_headers))
}

fn alive(health: &Health) -> Response {
    if health.is_alive(Instant::now()) {
        return "ok\n".into_response();
    }
    let text = format!("the worker has stood still for over {PATIENCE:?}\n");
    (StatusCode::SERVICE_UNAVAILABLE, text).into_response()
}

fn ready(health: &Health) -> Response {
    if health.is_ready(Instant::now()) {
        return "ok\n".into_response();
    }
    (StatusCode::SERVICE_UNAVAILABLE, "not ready\n").into_response()
}

fn scrape(cache: &ReportCache, metrics: &Metrics) -> Response {
    gauges::update(cache, metrics, Timestamp::now());
    let content_type = [(header::CONTENT_TYPE, Metrics::CONTENT_TYPE)];
    (content_type, metrics.encode()).into_response()
}

async fn add_safety_headers(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        (response.headers_mut()).insert(name, HeaderValue::from_static(value));
    }
    response
}
