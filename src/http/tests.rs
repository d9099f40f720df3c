//! The server, over a real socket.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Health, ReportCache, serve};
use crate::config::Secret;
use crate::report::Report;
use crate::report::fixtures::{hitter, report, window};

struct Server {
    address: SocketAddr,
    cache: Arc<ReportCache>,
    health: Arc<Health>,
}

struct Answer {
    status: u16,
    head: String,
    body: String,
}

impl Server {
    fn start(token: Option<&str>) -> Self {
        let query = "{ primary = 'a', secondary = 'b' }";
        let queries = format!("queries = {{ targets = {query}, quiet = {query} }}");
        let cache = Arc::new(ReportCache::new(
            &crate::config::from_toml(&queries).unwrap(),
        ));
        let health = Arc::<Health>::default();
        let runtime = (tokio::runtime::Builder::new_current_thread().enable_all())
            .build()
            .unwrap();
        let listener = (runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))).unwrap();
        let address = listener.local_addr().unwrap();
        let token = token.map(Secret::new);
        let serving = serve(
            listener,
            cache.clone(),
            health.clone(),
            Arc::default(),
            token,
        );
        thread::spawn(move || runtime.block_on(serving));
        Self {
            address,
            cache,
            health,
        }
    }

    fn get(&self, path: &str, header: &str) -> Answer {
        let mut stream = TcpStream::connect(self.address).unwrap();
        let request = format!("GET {path} HTTP/1.0\r\n{header}\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Answer {
            status: head.split(' ').nth(1).unwrap().parse().unwrap(),
            head: head.to_owned(),
            body: body.to_owned(),
        }
    }

    fn status(&self, path: &str, header: &str) -> u16 {
        self.get(path, header).status
    }

    fn json(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(path, LOCAL).body).unwrap()
    }
}

const LOCAL: &str = "Host: localhost";
const REPORT: &str = "/api/v1/queries/targets/report";
const HISTORY: &str = "/api/v1/queries/targets/history";

fn two_windows() -> [Report; 2] {
    let interim = Report {
        window: Some(window(1)),
        is_final: false,
        complete: false,
        ..report(vec![hitter("b", 500, &[])])
    };
    [report(vec![hitter("a/b&c é", 250_000, &[])]), interim]
}

#[test]
fn a_replica_is_alive_before_it_is_ready() {
    let server = Server::start(None);
    let probes = || ["/healthz", "/readyz"].map(|path| server.status(path, LOCAL));
    assert_eq!(probes(), [200, 503]);
    server.health.set_ready(true);
    assert_eq!(probes(), [200, 200]);
}

#[test]
fn reports_are_served_as_they_were_published() {
    let server = Server::start(None);
    let [closed, open] = two_windows().map(|report| {
        server.cache.publish(report.clone());
        serde_json::to_value(report).unwrap()
    });
    let get = |parameters: &str| server.json(&format!("{REPORT}{parameters}"));
    assert_eq!(get(""), open);
    assert_eq!(get("?final=true"), closed);
    assert_eq!(get("?at=2026-01-05T12:00:00Z"), closed);
    assert_eq!(get("?at=2026-01-05T12:01:00Z"), open);
}

#[test]
fn a_key_is_followed_through_the_history() {
    let server = Server::start(None);
    (two_windows().into_iter()).for_each(|report| server.cache.publish(report));
    let points = &server.json(&format!("{HISTORY}?key=a%2Fb%26c+%C3%A9"))["reports"];
    assert_eq!(
        points[0],
        json!({
            "at": "2026-01-05T12:00:00Z", "emitted_at": "2026-01-05T12:01:11Z",
            "window": {"start": "2026-01-05T12:00:00Z", "end": "2026-01-05T12:01:00Z"},
            "final": true, "complete": true, "records": 20_000, "total": 1_000_000,
            "hitter": {"count": 250_000, "max_count": 250_000, "share": 0.25, "certain": true},
        })
    );
    assert_eq!(points[1].get("hitter"), Some(&Value::Null));
    assert_eq!(server.json(HISTORY)["reports"][0].get("hitter"), None);
}

#[test]
fn status_and_metrics_describe_the_latest_report_of_own_queries() {
    let server = Server::start(None);
    let [mut foreign, mut own] = two_windows();
    foreign.query = "foreign".into();
    own.emitted_at = jiff::Timestamp::now() - Duration::from_secs(3600);
    server.cache.publish(foreign);
    server.cache.publish(own);
    server.cache.set_lag(12);

    let status = server.json("/api/v1/status");
    assert_eq!(status["lag_records"], 12);
    let [quiet, targets] = status["queries"].as_array().unwrap().as_slice() else {
        panic!("{status}");
    };
    assert_eq!(
        *quiet,
        json!({"name": "quiet", "age_seconds": null, "latest": null})
    );
    assert!(targets["age_seconds"].as_f64().unwrap() >= 3600.0);

    let metrics = server.get("/metrics", LOCAL).body;
    assert!(metrics.contains("chh_report_complete{query=\"targets\"} 0\n"));
    assert!(metrics.contains("chh_report_age_seconds{query=\"targets\"} 3"));
    assert!(!metrics.contains("quiet") && !metrics.contains("foreign"));
}

#[test]
fn mistakes_are_explained_in_json() {
    let server = Server::start(None);
    for (path, status, hint) in [
        ("/api/v1/queries/other/report", 404, "quiet, targets"),
        ("/api/v1/queries/%FF/report", 400, "UTF-8"),
        (REPORT, 404, "no report yet"),
        (&format!("{REPORT}?final=true"), 404, "history"),
        (&format!("{REPORT}?at=noon"), 400, "at: "),
        (&format!("{HISTORY}?keys=a"), 400, "`key`"),
        ("/api/v2", 404, "/api/v1/status"),
    ] {
        assert_eq!(server.status(path, LOCAL), status, "{path}");
        let error = &server.json(path)["error"];
        assert!(error.as_str().unwrap().contains(hint), "{path}: {error}");
    }
}

#[test]
fn the_token_guards_the_data_and_nothing_else() {
    let server = Server::start(Some("sesame"));
    server.cache.publish(report(Vec::new()));
    server.health.set_ready(true);
    for path in ["/api/v1/status", REPORT, HISTORY] {
        let status = |value: &str| server.status(path, &format!("Authorization: {value}"));
        let wrong = [
            "",
            "Bearer ",
            "Bearer sesam",
            "Bearer sesame2",
            "Bearer SESAME",
            "Digest sesame",
        ];
        assert_eq!(wrong.map(status), [401; 6]);
        assert_eq!(["Bearer sesame", "bearer  sesame"].map(status), [200; 2]);
        let refusal = server.get(path, LOCAL);
        assert!(refusal.status == 401 && refusal.head.contains("www-authenticate: Bearer"));
    }
    for path in ["/", "/page/app.js", "/healthz", "/readyz", "/metrics"] {
        assert_eq!(server.status(path, LOCAL), 200, "{path}");
    }
}

#[test]
fn without_a_token_loopback_answers_only_to_local_names() {
    let server = Server::start(None);
    let status = |host: &str| server.status("/api/v1/status", &format!("Host: {host}"));
    let local = [
        "LOCALHOST:1",
        "chh.localhost",
        "127.0.0.1:9464",
        "[::1]:9464",
    ];
    assert_eq!(local.map(status), [200; 4]);
    let other = [
        "site.example",
        "localhost.example:9464",
        "127.0.0.1.example",
        "",
    ];
    assert_eq!(other.map(status), [403; 4]);
    assert_eq!(server.status("/metrics", "Host: site.example"), 200);

    let proxied = "Host: site.example\r\nAuthorization: Bearer sesame";
    assert_eq!(
        Server::start(Some("sesame")).status("/api/v1/status", proxied),
        200
    );
}

#[test]
fn every_answer_carries_the_safety_headers() {
    let server = Server::start(Some("sesame"));
    for path in ["/", "/api/v1/status", "/missing"] {
        let head = server.get(path, LOCAL).head;
        for part in [
            "content-security-policy: default-src 'none'",
            "nosniff",
            "no-store",
        ] {
            assert!(head.contains(part), "{head}");
        }
    }
}
