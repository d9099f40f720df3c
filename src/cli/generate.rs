//! `chh generate`

use std::io::{self, Write};
use std::num::NonZeroU32;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use jiff::Timestamp;

use super::{logging, signals};
use crate::config::{self, ClusterArgs, ConfigError};
use crate::generate::{Encoding, Generator, Kind};
use crate::kafka::{Feed, Stop};

const EXAMPLES: &str = "Examples:
  chh generate flows --count 1000000 --flood-after 500000 > flows.jsonl
  chh generate clicks --count 10 --format csv
  chh generate orders --count 100000 | chh scan - --primary 'items[*].sku' --secondary 'items[*].sku'
  chh generate flows --brokers localhost:9092 --topic flows --partitions 4 --rate 2000";

/// Short flows fill most of a pipe's 64 KiB with this many.
const RECORDS_PER_WRITE: u64 = 400;
const PACING_STEP: Duration = Duration::from_millis(5);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to make
    #[arg(default_value = "flows")]
    kind: Kind,
    /// Stop after this many records [default: never]
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Records per second, stamped with the time of day [default: full speed, simulated time]
    #[arg(long, value_name = "N")]
    rate: Option<NonZeroU32>,
    /// The same seed gives the same records
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// After this many records, send a quarter of them to 203.0.113.7 or /login, or for gift cards
    #[arg(long, value_name = "N")]
    flood_after: Option<u64>,
    /// Spread the flood of flows over 203.0.113.0/24, from 198.18.0.0/16
    #[arg(long, requires = "flood_after")]
    spread: bool,
    /// Repeat no address, page, referrer, user or product: the worst case for a sketch
    #[arg(long, conflicts_with = "flood_after")]
    all_distinct: bool,
    /// How to write the records
    #[arg(long, default_value = "json")]
    format: Encoding,
    /// When simulated time begins
    #[arg(long, value_name = "TIME", default_value = "2025-01-01T00:00:00Z")]
    #[arg(conflicts_with = "rate")]
    start: Timestamp,
    /// Records per second of simulated time
    #[arg(
        long,
        value_name = "N",
        default_value = "10000",
        conflicts_with = "rate"
    )]
    density: NonZeroU32,
    /// Write to this topic [default: standard output]
    #[arg(long, value_name = "NAME")]
    topic: Option<String>,
    /// Create the topic with this many partitions, if it is missing
    #[arg(long, value_name = "N", default_value_t = 4, requires = "topic")]
    #[arg(value_parser = clap::value_parser!(i32).range(1..))]
    partitions: i32,
    /// Key each message by its destination address, its page or its customer
    #[arg(long, requires = "topic")]
    keyed: bool,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn run(args: Args) -> Result<()> {
    match (args.kind, args.format) {
        (Kind::Flows, _) | (_, Encoding::Json) | (Kind::Clicks, Encoding::Csv) => {}
        (Kind::Clicks, _) => bail!(ConfigError::new("clicks come only as --format json or csv")),
        (Kind::Orders, _) => bail!(ConfigError::new("orders come only as --format json")),
    }
    if args.spread && args.kind != Kind::Flows {
        bail!(ConfigError::new("--spread is only for flows"));
    }
    let mut generator = Generator::new(args.kind, args.seed).with_encoding(args.format);
    if args.all_distinct {
        generator.start_distinct();
    }
    match &args.topic {
        Some(topic) => to_topic(&args, topic, generator),
        None => to_standard_output(&args, generator),
    }
}

fn to_standard_output(args: &Args, mut generator: Generator) -> Result<()> {
    let mut out = io::stdout().lock();
    if let (Encoding::Csv, Some(header)) = (args.format, generator.csv_header()) {
        writeln!(out, "{header}")?;
    }
    let mut buffer = Vec::new();
    args.pace(&Stop::default(), |indexes| {
        buffer.clear();
        for index in indexes {
            let time = args.prepare(index, &mut generator);
            generator.next(time, &mut buffer);
            // goflow2 too ends its Protobuf messages with one, when it writes a file.
            buffer.push(b'\n');
        }
        Ok(out.write_all(&buffer)?)
    })
}

fn to_topic(args: &Args, topic: &str, mut generator: Generator) -> Result<()> {
    if args.count.is_none() && args.rate.is_none() {
        let message = "--topic needs --count or --rate, or it would fill the brokers' disks";
        return Err(ConfigError::new(message).into());
    }
    let settings = config::load_cluster(&args.cluster)?;
    logging::init(&settings.log);
    let partitions = settings.kafka.create_topics.then_some(args.partitions);
    let feed = Feed::open(&settings.kafka, topic, partitions)?;
    let (mut key, mut value) = (Vec::new(), Vec::new());
    args.pace(&signals::stop_on_signal()?, |indexes| {
        for index in indexes {
            key.clear();
            value.clear();
            let time = args.prepare(index, &mut generator);
            generator.next_with_key(time, &mut key, &mut value);
            feed.send(args.keyed.then_some(&key), &value)?;
        }
        Ok(())
    })?;
    Ok(feed.flush()?)
}

impl Args {
    /// Calls `emit` with the indexes of the records that are due, until the count or the stop.
    fn pace(&self, stop: &Stop, mut emit: impl FnMut(Range<u64>) -> Result<()>) -> Result<()> {
        let (began, count) = (Instant::now(), self.count.unwrap_or(u64::MAX));
        let mut done = 0;
        while done < count && !stop.requested() {
            let due = self.rate.map_or(count, |rate| {
                1 + (began.elapsed().as_secs_f64() * f64::from(rate.get())) as u64
            });
            let end = due.min(count).min(done + RECORDS_PER_WRITE);
            emit(done..end)?;
            done = end;
            if done == due && done < count {
                stop.wait(PACING_STEP);
            }
        }
        Ok(())
    }

    /// Starts the flood when its turn has come, and gives the record's time.
    fn prepare(&self, index: u64, generator: &mut Generator) -> i64 {
        if self.flood_after == Some(index) {
            match self.spread {
                true => generator.start_spread_flood(),
                false => generator.start_flood(),
            }
        }
        match self.rate {
            Some(_) => crate::now_ms(),
            None => {
                let elapsed_ms = index * 1000 / u64::from(self.density.get());
                self.start.as_millisecond() + elapsed_ms as i64
            }
        }
    }
}
