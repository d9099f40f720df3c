//! `chh run`

mod lookups;

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::task::JoinSet;

use super::{logging, signals};
use crate::config::{self, ConfigArgs, Purpose, Settings};
use crate::http::{self, Board, Health};
use crate::kafka::{Broker, Observer, Service, Stop};
use crate::metrics::Metrics;
use crate::report::{AlertEvent, Report};

const EXAMPLES: &str = "Examples:
  chh run --brokers localhost:9092 --topic flows --primary dst_addr --secondary src_addr
  chh run --topic clicks --primary page --secondary referrer --window 5m --hop 1m
  chh run --config chh.toml";

/// How long a last checkpoint and leaving the groups may take. Kubernetes allows 30 s.
const SHUTDOWN_LIMIT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
}

pub fn run(args: Args) -> Result<()> {
    let settings = config::load(&args.config, Purpose::Service)?;
    logging::init(&settings.log);
    for query in settings.queries.iter().filter(|q| q.windowing.is_none()) {
        tracing::info!(
            query = query.name,
            "this query reports on the whole stream since counting began, so a new flood shows \
             late and no report is final; set window (--window 1m) to see what is heavy now"
        );
    }
    for query in &settings.queries {
        for mistake in query.fields.mistakes() {
            tracing::warn!(query = query.name, "{}", crate::terminal::escape(&mistake));
        }
    }
    for warning in settings.alert_warnings() {
        tracing::warn!("{}", crate::terminal::escape(&warning));
    }
    if let Some(warning) = (settings.input.timestamp.as_ref()).and_then(|x| x.zone_warning()) {
        tracing::warn!("{warning}");
    }
    let stop = signals::stop_on_signal()?;
    let address = settings.http.listen;
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; change http.listen (--listen)"))?;
    serve(settings, Broker::Real, listener, stop, None)
}

/// What a replica reads back from the group's topics.
pub(super) enum Published {
    Report(Box<Report>),
    Alert(Box<AlertEvent>),
}

/// Runs the service and its HTTP server until `stop` is requested or either fails.
pub(super) fn serve(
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
    let front = Arc::new(Front {
        board: Arc::new(Board::new(&settings)),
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
            front.board.clone(),
            front.health.clone(),
            metrics.clone(),
            settings.http.token.clone(),
        );
        tokio::select! {
            outcome = server => outcome.context("the HTTP server has failed"),
            outcome = supervise(settings, broker, metrics, front.clone(), &stop) => outcome,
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
    front: Arc<Front>,
    stop: &Stop,
) -> Result<()> {
    let (observer, stopper) = (front.clone(), stop.clone());
    let mut connecting = tokio::task::spawn_blocking(move || {
        Service::connect(settings, broker, metrics, observer, stopper)
    });
    let service = loop {
        // Waiting for Kafka is no reason for a restart.
        front.beat();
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
        tasks.spawn_blocking(move || task(&service));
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

/// Passes what the service hears on to the HTTP server.
struct Front {
    board: Arc<Board>,
    health: Arc<Health>,
    subscriber: Option<Sender<Published>>,
}

impl Observer for Front {
    fn beat(&self) {
        self.health.beat();
    }

    fn set_ready(&self, ready: bool) {
        self.health.set_ready(ready);
    }

    fn publish(&self, report: Report) {
        if let Some(subscriber) = &self.subscriber {
            _ = subscriber.send(Published::Report(report.clone().into()));
        }
        self.board.publish(report);
    }

    fn publish_earlier(&self, report: Report) -> bool {
        self.board.publish_earlier(report)
    }

    fn publish_alert(&self, event: AlertEvent) {
        if let Some(subscriber) = &self.subscriber {
            _ = subscriber.send(Published::Alert(event.clone().into()));
        }
        self.board.publish_alert(event);
    }

    fn set_lag(&self, records: u64) {
        self.board.set_lag(records);
    }
}
