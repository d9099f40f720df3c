//! For the benchmarks: what a report costs the reporter in a large group.

use std::time::Instant;

use anyhow::Result;

use super::world::{Flow, MINUTE, World};

const PARTITIONS: usize = 1024;
const WORKERS: usize = 32;
const RECORDS_PER_PARTITION: usize = 2500;

/// Prints one line of JSON for each query. Every worker's delta has full tables of the default size.
#[test]
#[ignore = "a benchmark"]
fn reporter_at_scale() -> Result<()> {
    for (name, window) in [("whole_stream", "all"), ("window", "1h")] {
        let query = format!(
            "queries.q = {{ primary = 'd', secondary = 's', weight = 'w', window = '{window}' }}"
        );
        let mut world = World::new(&format!("input.timestamp = 't'\n{query}"), PARTITIONS);
        world.owners = (0..PARTITIONS).map(|index| index % WORKERS).collect();
        world.chunk_bytes = 512 << 10;
        (0..PARTITIONS).try_for_each(|index| world.reader(index).map(drop))?;
        let rng = &mut fastrand::Rng::with_seed(1);
        // About Zipf(1) over four million addresses.
        let address = |rng: &mut fastrand::Rng| {
            std::net::Ipv4Addr::from(0x0a00_0000 + 4e6_f64.powf(rng.f64()) as u32).to_string()
        };
        let mut measured = Default::default();
        // The first round takes the partitions over, and the second is the steady state.
        for round in 1..=2 {
            world.now += MINUTE;
            let (now, before) = (world.now, world.log.bytes());
            for index in 0..PARTITIONS {
                let flow = |_| Flow::new(now, &address(rng), &address(rng), rng.u64(40..1500));
                world.input[index].extend((0..RECORDS_PER_PARTITION).map(flow));
                world.read(index, usize::MAX)?;
                world.input[index].fill(Flow::default());
            }
            (0..WORKERS).for_each(|worker| world.commit(worker, true));
            let (delta_bytes, started) = (world.log.bytes() - before, Instant::now());
            while world.report(0, true)? {}
            measured = (delta_bytes, started.elapsed());
            let records = round * PARTITIONS * RECORDS_PER_PARTITION;
            assert_eq!(world.reports.last().unwrap().records, records as u64);
        }
        let usage = world.reporter.unwrap().reporter.usage()[0];
        let result = serde_json::json!({
            "name": name,
            "workers": WORKERS,
            "partitions": PARTITIONS,
            "delta_bytes": measured.0,
            "pane_bytes": usage.bytes,
            "report_seconds": measured.1.as_secs_f64(),
        });
        println!("{result}");
    }
    Ok(())
}
