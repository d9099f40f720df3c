//! Runs the threads of one replica, for `chh run` and `chh demo`. Start with [`serve`].

mod lookups;
mod observer;

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::task::JoinSet;

use self::observer::HttpObserver;
pub use self::observer::Published;
use crate::config::Settings;
use crate::http::{self, ReportCache};
use crate::kafka::{Broker, Observer, Service, Stop};
use crate::metrics::Metrics;

/// How long a last checkpoint and leaving the groups may take. Kubernetes allows 30 s.
const SHUTDOWN_LIMIT: Duration = Duration::from_secs(10);

/// Runs the service and its HTTP server until `stop` is requested or either fails.
pub fn serve(
    settings: Settings,
    broker: Broker,
    listener: TcpListener,
    stop: Stop,
    subscriber: Option<Sender<Published>>,
) -> Result<()> {
    let runtime = (tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build())
    .context("cannot start a runtime")?;
    let observer = Arc::new(HttpObserver {
        cache: Arc::new(ReportCache::new(&settings)),
        health: Arc::default(),
        subscriber,
    });
    let metrics = Arc::new(Metrics::new());
    let (files, gauges, stopper) = (settings.lookup_files.clone(), metrics.clone(), stop.clone());
    runtime.spawn_blocking(move || lookups::keep_fresh(files, &gauges, &stopper));
    let outcome = runtime.block_on(async {
        listener.set_nonblocking(true)?;
        tracing::info!(address = %listener.local_addr()?, "listening");
        let server = http::serve(
            tokio::net::TcpListener::from_std(listener)?,
            observer.cache.clone(),
            observer.health.clone(),
            metrics.clone(),
            settings.http.token.clone(),
        );
        tokio::select! {
            outcome = server => outcome.context("the HTTP server has failed"),
            outcome = supervise(settings, broker, metrics, observer.clone(), &stop) => outcome,
        }
    });
    stop.request();
    // A thread that hangs on a broker must not keep the process.
    runtime.shutdown_background();
    outcome
}

/// The first task to fail stops the others, and its error is the outcome.
async fn supervise(
    settings: Settings,
    broker: Broker,
    metrics: Arc<Metrics>,
    observer: Arc<HttpObserver>,
    stop: &Stop,
) -> Result<()> {
    let (shared, stopper) = (observer.clone(), stop.clone());
    let mut connecting = tokio::task::spawn_blocking(move || {
        Service::connect(settings, broker, metrics, shared, stopper)
    });
    let service = loop {
        // Waiting for Kafka is no reason for a restart.
        observer.beat();
        let outcome = tokio::time::timeout(Duration::from_millis(100), &mut connecting).await;
        match outcome {
            _ if stop.requested() => return Ok(()),
            Ok(service) => break service??,
            Err(_) => {}
        }
    };
    let mut tasks = JoinSet::new();
    for task in Service::TASKS {
        let service = service.clone();
        tasks.spawn_blocking(move || anyhow::Ok(task(&service)?));
    }
    drop(service);

    let mut outcome = Ok(());
    let mut overdue = std::pin::pin!(async {
        while !stop.requested() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        tokio::time::sleep(SHUTDOWN_LIMIT).await;
    });
    loop {
        let ended = tokio::select! {
            ended = tasks.join_next() => ended,
            () = &mut overdue => return outcome.and(Err(anyhow!(
                "Kafka did not answer in time for a last checkpoint. Nothing is lost: the next \
                 owner reads those records again"
            ))),
        };
        let Some(ended) = ended else {
            return outcome.inspect(|()| tracing::info!("stopped"));
        };
        outcome = outcome.and(ended.unwrap_or_else(|panic| Err(panic.into())));
        if outcome.is_err() {
            stop.request();
        }
    }
}
