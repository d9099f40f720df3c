//! The routes under `/api/v1`. docs/reports.md describes them.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::ReportCache;
use super::cache::Rule;
use super::history::{History, Standing, Summary};
use crate::engine::AlertLog;

pub fn routes(cache: Arc<ReportCache>) -> Router {
    Router::new()
        .route("/api/v1/status", get(status))
        .route("/api/v1/queries/{name}/report", get(report))
        .route("/api/v1/queries/{name}/history", get(history))
        .route("/api/v1/alerts", get(alerts))
        .with_state(cache)
}

/// An error, sent as `{"error": "..."}`.
pub struct Refusal(pub StatusCode, pub String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(serde_json::json!({ "error": self.1 }))).into_response()
    }
}

impl From<PathRejection> for Refusal {
    fn from(rejection: PathRejection) -> Self {
        Self(rejection.status(), rejection.body_text())
    }
}

impl From<QueryRejection> for Refusal {
    fn from(rejection: QueryRejection) -> Self {
        Self(rejection.status(), rejection.body_text())
    }
}

#[derive(Serialize)]
struct Status {
    version: &'static str,
    interval_seconds: f64,
    lag_records: Option<u64>,
    alert_rules: usize,
    queries: Vec<QueryStatus>,
}

#[derive(Serialize)]
struct QueryStatus {
    name: String,
    age_seconds: Option<f64>,
    latest: Option<Summary>,
}

async fn status(State(cache): State<Arc<ReportCache>>) -> Json<Status> {
    let now = Timestamp::now();
    let queries = cache.histories().map(|(name, history)| {
        let latest = history.latest().map(|entry| entry.summary);
        QueryStatus {
            name: name.to_owned(),
            age_seconds: latest.map(|latest| latest.age_seconds(now)),
            latest,
        }
    });
    Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        interval_seconds: cache.interval().as_secs_f64(),
        lag_records: cache.lag(Instant::now()),
        alert_rules: cache.rules.len(),
        queries: queries.collect(),
    })
}

#[derive(Serialize)]
struct Alerts<'a> {
    rules: &'a [Rule],
    #[serde(flatten)]
    log: &'a AlertLog,
}

async fn alerts(State(cache): State<Arc<ReportCache>>) -> Response {
    let (rules, log) = (&cache.rules, &cache.alerts());
    Json(Alerts { rules, log }).into_response()
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WhichReport {
    at: Option<Timestamp>,
    #[serde(rename = "final", default)]
    only_final: bool,
}

async fn report(
    State(cache): State<Arc<ReportCache>>,
    name: Result<Path<String>, PathRejection>,
    which: Result<Query<WhichReport>, QueryRejection>,
) -> Result<Response, Refusal> {
    let history = history_of(&cache, &name?)?;
    let WhichReport { at, only_final } = which?.0;
    let (found, why_not) = if at.is_none() && !only_final {
        (history.latest(), "the query has no report yet")
    } else {
        let found = history.entries().rfind(|entry| {
            let summary = entry.summary;
            at.is_none_or(|at| at == summary.at) && (summary.is_final || !only_final)
        });
        let why_not = "this replica holds no such report; the query's history lists those it has";
        (found, why_not)
    };
    let entry = found.ok_or_else(|| Refusal(StatusCode::NOT_FOUND, why_not.to_owned()))?;
    let content_type = [(header::CONTENT_TYPE, "application/json")];
    Ok((content_type, entry.json.clone()).into_response())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WhichKey {
    key: Option<String>,
}

#[derive(Serialize)]
struct Timeline {
    reports: Vec<Point>,
}

#[derive(Serialize)]
struct Point {
    #[serde(flatten)]
    summary: Summary,
    /// Absent if no key was asked for; null if the report does not list it.
    #[serde(skip_serializing_if = "Option::is_none")]
    hitter: Option<Option<Standing>>,
}

async fn history(
    State(cache): State<Arc<ReportCache>>,
    name: Result<Path<String>, PathRejection>,
    which: Result<Query<WhichKey>, QueryRejection>,
) -> Result<Json<Timeline>, Refusal> {
    let history = history_of(&cache, &name?)?;
    let key = which?.0.key;
    let points = history.entries().map(|entry| Point {
        summary: entry.summary,
        hitter: key.as_deref().map(|key| entry.standing(key)),
    });
    Ok(Json(Timeline {
        reports: points.collect(),
    }))
}

fn history_of(cache: &ReportCache, name: &str) -> Result<History, Refusal> {
    cache.history(name).ok_or_else(|| {
        let names: Vec<_> = cache.histories().map(|(name, _)| name).collect();
        let text = format!("no query has that name; there are: {}", names.join(", "));
        Refusal(StatusCode::NOT_FOUND, text)
    })
}
