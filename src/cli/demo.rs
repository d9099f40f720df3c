//! `chh demo`

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::supervisor::{self, Published};
use super::{logging, signals};
use crate::config::{self, Settings};
use crate::generate::{FLOODED_NETWORK, FLOODING_NETWORK, Generator, Kind};
use crate::kafka::{Broker, EmbeddedCluster, Feed, Stop};
use crate::report::{AlertStatus, Report};
use crate::terminal::{Style, escape_json, render, render_alert};

const EXAMPLES: &str = "Examples:
  chh demo
  chh demo --keep-running
  chh demo --json > reports.jsonl";

const CONFIG: &str = r#"
input = { topics = ["flows"], timestamp = "time_ns", grace = "500ms" }
output.interval = "1s"
log.level = "error"

[queries.targets]
primary = "dst_addr"
secondary = "src_addr"
weight = "bytes"
primary_hierarchy = "ip"
secondary_hierarchy = "ip"
primary_threshold = 0.06
secondary_threshold = 0.2
window = "3s"
distinct = true

[alerts.flood]
when = "own.share > 25% and key != '10.0.0.0/8'"
"#;

const FLOWS_PER_SECOND: u64 = 500;
const PARTITIONS: i32 = 4;
/// With --keep-running, floods come and go, and each phase lasts this many windows.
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
    cluster.create_topic(&settings.output.alerts_topic, 1)?;
    let address = args.listen.unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {address}; change --listen"))?;
    let url = format!("http://{}/", listener.local_addr()?);
    say(&format!(
        "An embedded broker gets {FLOWS_PER_SECOND} generated flows a second, and a worker counts \
         them in 3 s windows:\nwhich addresses or networks receive the most bytes, and from where? An \
         alert fires for one with a share of its own over 25%, except 10.0.0.0/8, where the usual \
         traffic goes.\n\
         The page is at {url}"
    ));

    let (sender, reports) = mpsc::channel();
    thread::scope(|scope| {
        let service = scope.spawn(|| {
            supervisor::serve(
                settings.clone(),
                Broker::Embedded,
                listener,
                stop.clone(),
                Some(sender),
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

/// Sends the flows, and prints the final reports and the alerts. A flood begins after a calm window,
/// and ends once its alert has fired.
fn show(
    args: &Args,
    settings: &Settings,
    published: &Receiver<Published>,
    stop: &Stop,
) -> Result<()> {
    let feed = Feed::open(&settings.kafka, "flows", None)?;
    let mut generator = Generator::new(Kind::Flows, 1);
    let (started, mut record) = (Instant::now(), Vec::new());
    let (mut sent, mut is_flooding, mut is_firing, mut has_resolved) = (0, false, false, false);
    // How many windows are still to end before the traffic changes.
    let mut windows_left = 1_u32;
    let pause = if args.keep_running { PHASE } else { 0 };
    while !stop.requested() {
        while sent < started.elapsed().as_millis() as u64 * FLOWS_PER_SECOND / 1000 {
            record.clear();
            generator.next(crate::now_ms(), &mut record);
            feed.send(None, &record)?;
            sent += 1;
        }
        if !has_resolved && started.elapsed() > GIVE_UP_AFTER {
            bail!("the flood did not come and go within two minutes; is the machine overloaded?");
        }
        match published.recv_timeout(Duration::from_millis(50)) {
            Ok(Published::Report(report)) if report.is_final => {
                print(args, &report)?;
                windows_left = windows_left.saturating_sub(1);
            }
            Ok(Published::Alert(event)) => {
                say(&render_alert(&event));
                is_firing = event.status == AlertStatus::Firing;
                has_resolved |= !is_firing;
                windows_left = pause;
            }
            Err(RecvTimeoutError::Disconnected) => break,
            _ => {}
        }
        if has_resolved && !args.keep_running {
            say("`chh demo --keep-running` leaves time for the page.");
            break;
        }
        if windows_left == 0 && is_flooding == is_firing {
            is_flooding = !is_flooding;
            generator = Generator::new(Kind::Flows, sent);
            if is_flooding {
                say(&format!(
                    "A flood begins. It is spread over {FLOODED_NETWORK} and comes from all over \
                     {FLOODING_NETWORK}, so no address stands out."
                ));
                generator.start_spread_flood();
            } else {
                say("The flood ends.");
            }
        }
    }
    Ok(())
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
