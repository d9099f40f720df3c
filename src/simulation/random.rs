//! Seeded runs through crashes, rebalances, aborts, compaction, idleness and reordering.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::Result;
use fastrand::Rng;

use super::exact::{TARDY, verify};
use super::world::{Flow, World};
use crate::engine::fit;

const SEEDS: u64 = 1000;
const GRACE: i64 = 1500;
const IDLE: i64 = 4000;

/// `CHH_TEST_SEED` runs one seed alone.
fn run_seeds(part: u64) {
    let only = std::env::var("CHH_TEST_SEED")
        .ok()
        .map(|seed| seed.parse().unwrap());
    for seed in only
        .map_or(0..SEEDS, |seed| seed..seed + 1)
        .filter(|seed| seed % 2 == part)
    {
        let outcome = catch_unwind(AssertUnwindSafe(|| run(seed).unwrap()));
        assert!(
            outcome.is_ok(),
            "failed; repeat it with CHH_TEST_SEED={seed}"
        );
    }
}

#[test]
fn even_seeds_match_exact_counts() {
    run_seeds(0);
}

#[test]
fn odd_seeds_match_exact_counts() {
    run_seeds(1);
}

/// Wide tolerances, so that tables are small and evict.
fn config(rng: &mut Rng) -> String {
    let mut query = |name: &str, window: &str| {
        format!(
            "[queries.{name}]\nprimary = 'd'\nsecondary = 's'\n{window}\n{}\nalgorithm = '{}'\n\
             primary_threshold = 0.2\nprimary_tolerance = 0.1\n\
             secondary_threshold = 0.5\nsecondary_tolerance = 0.45\n",
            ["", "weight = 'w'"][rng.usize(..2)],
            ["flat", "nested"][rng.usize(..2)],
        )
    };
    let queries = [
        query("all", ""),
        query("tumbling", "window = '7s'"),
        query("hopping", "window = '10s'\nhop = '4s'"),
    ];
    format!(
        "input = {{ timestamp = 't', grace = '{GRACE}ms', idle_timeout = '{IDLE}ms' }}\n\
         output.interval = '3s'\n{}",
        queries.concat()
    )
}

/// Out of order, but within the grace, so only those named [`TARDY`] can be late.
pub fn flow(rng: &mut Rng, now: i64) -> Flow {
    let mut key = |prefix: &str| match rng.u32(..10) {
        0..3 => format!("{prefix}0"),
        3..5 => format!("{prefix}1"),
        _ => format!("{prefix}{}", rng.u32(..300)),
    };
    let (primary, secondary) = (key("d"), key("s"));
    let mut flow = Flow::new(
        now - rng.i64(0..=GRACE),
        &primary,
        &secondary,
        rng.u64(0..20),
    );
    match rng.u32(..40) {
        0 => flow.d = None,
        1 => flow.s = None,
        2 => flow.w = None,
        3 | 4 => {
            flow = Flow::new(now - rng.i64(0..30_000), TARDY, "", 1);
            flow.s = None;
        }
        _ => {}
    }
    flow
}

fn run(seed: u64) -> Result<()> {
    let rng = &mut Rng::with_seed(seed);
    let mut world = World::new(&config(rng), rng.usize(1..5));
    world.chunk_bytes = rng.usize(200..3000);
    let mut shrunk = false;
    for _ in 0..130 {
        let index = rng.usize(..world.input.len());
        match rng.u32(..100) {
            0..22 => {
                // The last partitions are the quietest.
                let (index, now) = (rng.usize(..=index), world.now);
                let count = [1, 2, 5, 30][rng.usize(..4)];
                world.input[index].extend((0..count).map(|_| flow(rng, now)));
            }
            22..42 => world.read(index, [3, 20, 500][rng.usize(..3)])?,
            42..60 => world.checkpoint(index, rng.u32(..5) > 0),
            60..72 => _ = world.report([0, 0, 2, 5][rng.usize(..4)], rng.u32(..8) > 0)?,
            72..82 => world.now += rng.i64(0..1500),
            82..85 => world.now += rng.i64(IDLE..3 * IDLE),
            85..88 => world.work((0..world.input.len()).filter(|_| rng.u32(..4) > 0))?,
            // A crash or a rebalance: the next owner has only what was committed.
            88..92 => world.owners[index] = None,
            92..94 => world.reporter = None,
            94..96 => world.log.compact(|| rng.u32(..4) > 0),
            // The group's offsets expire.
            96 => world.pointers[index] = None,
            97 if world.input.len() < 5 => world.add_partition(),
            _ => {
                let now = world.now;
                let partition = &mut world.owner(index)?.partition;
                let bytes: usize = partition.usage().iter().map(|usage| usage.bytes).sum();
                shrunk |= !fit(&mut [partition], bytes * rng.usize(5..10) / 10, now).is_empty();
            }
        }
    }
    // The last window's report is then the last word on the ignored records.
    world.wait(60_000)?;
    world.input[0].push(Flow::new(world.now, "d0", "s0", 1));
    world.wait(60_000)?;
    verify(&world, shrunk);
    let leftovers = world.log.live_keys();
    let is_closed_pane = |key: &&String| key.contains("ing.") && !key.starts_with("progress/");
    assert_eq!(leftovers.iter().find(is_closed_pane), None);
    Ok(())
}
