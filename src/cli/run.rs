//! `chh run`: loads the settings, warns of likely mistakes, and starts the supervisor.

use std::net::TcpListener;

use anyhow::{Context, Result};

use super::supervisor::serve;
use super::{logging, signals};
use crate::config::{self, ConfigArgs, Purpose};
use crate::kafka::Broker;
use crate::terminal::escape;

const EXAMPLES: &str = "Examples:
  chh run --brokers localhost:9092 --topic flows --primary dst_addr --secondary src_addr
  chh run --topic clicks --primary page --secondary referrer --window 5m --hop 1m
  chh run --config chh.toml";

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
            tracing::warn!(query = query.name, "{}", escape(&mistake));
        }
    }
    for warning in settings.alert_warnings() {
        tracing::warn!("{}", escape(&warning));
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
