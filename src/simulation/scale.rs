//! For the benchmarks: what a report costs the reporter when there are many partitions.

use std::time::Instant;

use anyhow::Result;

use super::world::{Flow, World};

const PARTITIONS: usize = 1024;

/// Prints one line of JSON for each query, with tables of the default size, all full.
#[test]
#[ignore = "a benchmark"]
fn reporter_at_scale() -> Result<()> {
    for (name, window) in [("whole_stream", "all"), ("window", "1m")] {
        let query = format!(
            "queries.q = {{ primary = 'd', secondary = 's', weight = 'w', window = '{window}' }}"
        );
        let mut world = World::new(&format!("input.timestamp = 't'\n{query}"), PARTITIONS);
        world.chunk_bytes = 512 << 10;
        let rng = &mut fastrand::Rng::with_seed(1);
        // About Zipf(1) over four million addresses.
        let address = |rng: &mut fastrand::Rng| {
            std::net::Ipv4Addr::from(0x0a00_0000 + 4e6_f64.powf(rng.f64()) as u32).to_string()
        };
        for index in 0..PARTITIONS {
            let now = world.now;
            let flow = |_| Flow::new(now, &address(rng), &address(rng), rng.u64(40..1500));
            world.input[index] = (0..20_000).map(flow).collect();
            world.read(index, usize::MAX)?;
            world.checkpoint(index, true);
            (world.input[index], world.owners[index]) = (Vec::new(), None);
        }
        let started = Instant::now();
        world.report(0, true)?;
        let read = started.elapsed();
        world.report(0, true)?;
        assert_eq!(world.reports[0].records, PARTITIONS as u64 * 20_000);
        let result = serde_json::json!({
            "name": name,
            "partitions": PARTITIONS,
            "state_bytes": world.log.bytes(),
            "read_seconds": read.as_secs_f64(),
            "report_seconds": (started.elapsed() - read).as_secs_f64(),
        });
        println!("{result}");
    }
    Ok(())
}
