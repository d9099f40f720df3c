//! Logs, on standard error.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

use crate::config::{LogFormat, LogSettings};

/// Only the first call in a process has an effect.
pub fn init(settings: &LogSettings) {
    // The HTTP client's own log has whole requests, with their credentials.
    let filter = EnvFilter::new(format!("{},ureq=off,ureq_proto=off", settings.level));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .log_internal_errors(false)
        .with_writer(io::stderr);
    let color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let _ = match settings.format {
        LogFormat::Json => logger.json().flatten_event(true).try_init(),
        LogFormat::Text => logger.with_ansi(color).with_target(false).try_init(),
    };
}
