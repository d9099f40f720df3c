//! `chh healthcheck`

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::config;

const EXAMPLES: &str = "Examples:
  chh healthcheck
  chh healthcheck --ready --listen 127.0.0.1:9465";

const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The configuration of that process
    #[arg(long, short, value_name = "FILE", env = "CHH_CONFIG")]
    config: Option<PathBuf>,
    /// Where that process listens [default: http.listen]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    /// Ask /readyz in place of /healthz
    #[arg(long)]
    ready: bool,
}

pub fn run(args: Args) -> Result<()> {
    let mut address = match args.listen {
        Some(address) => address,
        None => config::load_listen_address(args.config.as_deref())?,
    };
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    let route = if args.ready { "readyz" } else { "healthz" };
    let url = format!("http://{address}/{route}");
    ureq::get(&url)
        .config()
        .proxy(None)
        .max_redirects(0)
        .timeout_global(Some(TIMEOUT))
        .build()
        .call()
        .with_context(|| format!("{url} gave no healthy answer"))?;
    Ok(())
}
