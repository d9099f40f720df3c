//! Prints an alert for each key that is heavy in a window and was not in the one before.
//!
//!     cargo run --example alert -- localhost:9092 chh-reports my-alerts

use std::io::{self, Write};

use anyhow::bail;
use chh::report::{Assembler, Report};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{ClientConfig, Message};

fn main() -> anyhow::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [brokers, topic, group] = arguments.as_slice() else {
        bail!("usage: alert BROKERS REPORT_TOPIC GROUP");
    };
    let consumer: BaseConsumer = ClientConfig::new()
        .set("bootstrap.servers", brokers)
        .set("group.id", group)
        .set("auto.offset.reset", "earliest")
        // Otherwise the reports of aborted transactions would alert too.
        .set("isolation.level", "read_committed")
        .set("enable.auto.offset.store", "false")
        .create()?;
    consumer.subscribe(&[topic])?;

    let mut assembler = Assembler::new();
    for message in consumer.iter() {
        // The client reconnects by itself.
        let Ok(message) = message.inspect_err(|error| eprintln!("{error}")) else {
            continue;
        };
        match assembler.push(message.payload().unwrap_or_default()) {
            Ok(Some(report)) => {
                alert(&report)?;
                // Only after a whole report, so that a restart does not begin amid its parts.
                if let Err(error) = consumer.store_offset_from_message(&message) {
                    eprintln!("{error}");
                }
            }
            Ok(None) => {}
            Err(error) => eprintln!("{error}"),
        }
    }
    Ok(())
}

fn alert(report: &Report) -> io::Result<()> {
    // Interim reports would repeat the alert until the window closes.
    let Some(window) = report.window.filter(|_| report.is_final) else {
        return Ok(());
    };
    for hitter in &report.heavy_hitters {
        if hitter.trend.is_some_and(|trend| trend.new) {
            // Keys come from the data, and `{:?}` escapes their control characters.
            let (query, key, percent) = (&report.query, &hitter.key, 100.0 * hitter.share);
            let start = window.start;
            writeln!(
                io::stdout(),
                "ALERT {query} {start}: {key:?} is new, with {percent:.1}%"
            )?;
        }
    }
    Ok(())
}
