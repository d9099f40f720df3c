//! The yardstick for `chh run`: a plain rdkafka `poll` loop that drops every record, with the
//! system's allocator. Prints how many it has read, about ten times a second, until it is killed.
//!
//!     cargo bench --bench poll -- BROKERS TOPIC

use std::hint::black_box;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{ClientConfig, Message};

const PAUSE: Duration = Duration::from_millis(100);

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().filter(|word| word != "--bench").collect();
    let [_, brokers, topic] = &arguments[..] else {
        // A bare `cargo bench` runs this too.
        eprintln!("skipped: this needs BROKERS TOPIC, which `scripts/bench run` gives it");
        return Ok(());
    };
    let consumer: BaseConsumer = ClientConfig::new()
        .set("bootstrap.servers", brokers)
        .set("group.id", format!("poll-{}", std::process::id()))
        .set("auto.offset.reset", "earliest")
        .set("fetch.queue.backoff.ms", "10")
        .create()?;
    consumer.subscribe(&[topic])?;
    let (mut read, mut printed) = (0u64, Instant::now());
    loop {
        let message = consumer.poll(PAUSE).transpose()?;
        if let Some(message) = &message {
            black_box(message.payload());
            read += 1;
        }
        if message.is_none() || read % 4096 == 0 && printed.elapsed() >= PAUSE {
            writeln!(io::stdout(), "{read}")?;
            printed = Instant::now();
        }
    }
}
