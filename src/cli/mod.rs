//! The command line. Start with [`main`]; each command has a module of its name, and `supervisor`
//! runs the threads of the service.

mod check;
mod completions;
mod demo;
mod eval;
mod generate;
mod healthcheck;
mod logging;
mod run;
mod scan;
mod signals;
mod state;
mod summary;
mod supervisor;
mod watch;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::config::ConfigError;
use crate::engine::state::StateError;
use crate::terminal::escape;

const EXAMPLES: &str = "Examples:
  chh demo
  chh scan flows.csv.gz --primary dst_addr --secondary src_addr --weight bytes
  chh run --brokers localhost:9092 --topic flows --primary dst_addr --secondary src_addr";

/// Finds the keys that carry a large share of a stream, and what each of them is made of
#[derive(Parser)]
#[command(name = "chh", version, after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch a flood being found, on an embedded broker with generated traffic
    Demo(demo::Args),
    /// Count Kafka topics and write reports: the service
    Run(run::Args),
    /// Follow the report topic
    Watch(watch::Args),
    /// Inspect or clear the checkpoints
    State(state::Args),
    /// Run the queries over files, with no Kafka
    Scan(scan::Args),
    /// Validate the configuration, and try the cluster and sample records
    Check(check::Args),
    /// Write seeded flows, clicks or orders to standard output or a topic
    Generate(generate::Args),
    /// Measure accuracy, space and time on files, as the paper does
    Eval(eval::Args),
    /// Ask a running `chh run` whether it is alive, for images that have no curl
    Healthcheck(healthcheck::Args),
    /// Print a completion script for a shell
    Completions(completions::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Watch(args) => watch::run(args),
        Command::State(args) => state::run(args),
        Command::Scan(args) => scan::run(args),
        Command::Check(args) => check::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Eval(args) => eval::run(args),
        Command::Healthcheck(args) => healthcheck::run(args),
        Command::Completions(args) => completions::run(args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let message = format!("{error:#}");
            let lines: Vec<_> = message.lines().map(escape).collect();
            let _ = writeln!(io::stderr(), "error: {}", lines.join("\n"));
            ExitCode::from(if is_misconfigured(&error) { 2 } else { 1 })
        }
    }
}

/// A query that no longer fits its checkpoint is the configuration's fault too.
fn is_misconfigured(error: &anyhow::Error) -> bool {
    error.is::<ConfigError>()
        || error.chain().any(|cause| cause.is::<ConfigError>())
        || matches!(error.downcast_ref(), Some(StateError::Redefined { .. }))
}

/// The reader of standard output, such as `head`, has seen enough. A failure elsewhere has context.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let outermost = error.chain().next();
    outermost
        .and_then(|cause| cause.downcast_ref::<io::Error>())
        .is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}
