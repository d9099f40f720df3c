//! `chh demo`

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::{logging, run, signals};
use crate::config::{self, Settings};
use crate::generate::{FLOOD_TARGET, Generator, Kind};
use crate::kafka::{Broker, EmbeddedCluster, Feed, Stop};
use crate::report::{HeavyHitter, Report};
use crate::terminal::{Style, escape_json, render, units};

const EXAMPLES: &str = "Examples:
  chh demo
  chh demo --keep-running
  chh demo --json > reports.jsonl";

const CONFIG: &str = r#"
input = { topics = ["flows"], timestamp = "time_ns", grace = "500ms" }
output.interval = "500ms"
log.level = "error"

[queries.targets]
primary = "dst_addr"
secondary = "src_addr"
weight = "bytes"
primary_threshold = 0.03
secondary_threshold = 0.06
window = "3s"
distinct = true
"#;

const FLOWS_PER_SECOND: u64 = 3000;
const PARTITIONS: i32 = 4;
/// With --keep-running, floods come and go; each phase lasts this many windows.
const PHASE: u32 = 8;
const GIVE_UP_AFTER: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Go on until Ctrl-C, with floods that come and go, to leave time for the page
    #[arg(long)]
    keep_running: bool,
    /// Print each final report as one line of JSON
    #[arg(long)]
    json: bool,
    /// Where to serve the page [default: a free port on loopback]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
}

pub fn run(args: Args) -> Result<()> {
    let mut settings = config::from_toml(CONFIG)?;
    logging::init(&settings.log);
    let stop = signals::stop_on_signal()?;
    let cluster = EmbeddedCluster::start()?;
    settings.kafka.brokers = cluster.address();
    cluster.create_topic("flows", PARTITIONS)?;
    cluster.create_topic(&settings.state.topic, settings.state.partitions)?;
    cluster.create_topic(&settings.output.topic, 1)?;
    let address = args.listen.unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; change --listen"))?;
    let url = format!("http://{}/", listener.local_addr()?);
    say(&format!(
        "An embedded broker gets {FLOWS_PER_SECOND} generated flows a second, and a worker counts \
         them in 3 s windows:\nwhich addresses receive the most bytes, and from whom?\n\
         The page is at {url}"
    ));

    let (sender, reports) = mpsc::channel();
    thread::scope(|scope| {
        let service = scope.spawn(|| {
            let on_report = move |report: &Report| _ = sender.send(report.clone());
            run::serve(
                settings.clone(),
                Broker::Embedded,
                listener,
                stop.clone(),
                on_report,
            )
        });
        let shown = show(&args, &settings, &reports, &stop);
        stop.request();
        let served = service.join();
        served
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            .and(shown)
    })
}

/// Sends the flows and prints the final reports.
fn show(args: &Args, settings: &Settings, reports: &Receiver<Report>, stop: &Stop) -> Result<()> {
    let feed = Feed::open(&settings.kafka, "flows", None)?;
    let mut generator = Generator::new(Kind::Flows, 1);
    let (started, mut record) = (Instant::now(), Vec::new());
    let (mut sent, mut windows, mut found) = (0, 0, false);
    while !stop.requested() {
        while sent < started.elapsed().as_millis() as u64 * FLOWS_PER_SECOND / 1000 {
            record.clear();
            generator.next(crate::now_ms(), &mut record);
            feed.send(None, &record)?;
            sent += 1;
        }
        if !found && started.elapsed() > GIVE_UP_AFTER {
            bail!("no report showed the flood within two minutes; is the machine overloaded?");
        }
        let report = match reports.recv_timeout(Duration::from_millis(50)) {
            Ok(report) if report.is_final => report,
            Err(RecvTimeoutError::Disconnected) => break,
            _ => continue,
        };
        print(args, &report)?;
        windows += 1;
        if windows % (2 * PHASE) == 1 {
            say(&format!("A flood on {FLOOD_TARGET} begins."));
            generator.start_flood();
        } else if windows % (2 * PHASE) == PHASE + 1 {
            say("The flood ends.");
            generator = Generator::new(Kind::Flows, windows.into());
        }
        let top = report.heavy_hitters.first();
        if let Some(target) = top.filter(|top| !found && top.key == FLOOD_TARGET) {
            found = true;
            say(&verdict(target));
            if !args.keep_running {
                say("`chh demo --keep-running` leaves time for the page.");
                break;
            }
        }
    }
    Ok(())
}

fn verdict(target: &HeavyHitter) -> String {
    let sources = target.distinct.map_or(0, |distinct| distinct.estimate);
    format!(
        "Found: {} takes {} of all bytes, from about {} sources, of which {} are heavy.",
        target.key,
        units::percent(target.share),
        units::grouped(sources),
        target.correlated.len()
    )
}

fn print(args: &Args, report: &Report) -> Result<()> {
    let text = match args.json {
        true => escape_json(&serde_json::to_string(report)?).into_owned(),
        false => render(report, &Style::detect()),
    };
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// The story goes to standard error, so that standard output holds only reports.
fn say(text: &str) {
    let _ = writeln!(io::stderr(), "{text}\n");
}
