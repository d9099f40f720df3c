//! Seeded runs through crashes, rebalances, aborts, compaction, idleness, wrong clocks, mistaken
//! deployments, reporter downtime and a shortage of memory.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::Result;
use fastrand::Rng;

use super::exact::{TARDY, verify};
use super::world::{DAY, Flow, MINUTE, Worker, World, settings};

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
        "input = {{ timestamp = 't', grace = '{GRACE}ms', idle_timeout = '{IDLE}ms', max_wait = '20s' }}\n\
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

/// Adds the wrong clocks. `has_broker_time` makes Kafka's timestamp the time of arrival.
fn dirty_flow(rng: &mut Rng, now: i64, has_broker_time: bool) -> Flow {
    let mut flow = flow(rng, now);
    match rng.u32(..60) {
        0 | 1 => flow.t = now + rng.i64(0..5 * MINUTE),
        2 => {
            flow = Flow {
                s: None,
                ..Flow::new(now - rng.i64(0..9000 * DAY), TARDY, "", 1)
            }
        }
        3 => flow.t = 0,
        _ => {}
    }
    flow.appended_at = has_broker_time.then_some(now);
    flow
}

/// One random event that needs no change of configuration.
pub fn disturb(
    world: &mut World,
    rng: &mut Rng,
    flow: impl Fn(&mut Rng, i64) -> Flow,
) -> Result<()> {
    let (index, worker) = (rng.usize(..world.input.len()), rng.usize(..3));
    match rng.u32(..100) {
        0..22 => {
            // The last partitions are the quietest.
            let (index, now) = (rng.usize(..=index), world.now);
            let count = [1, 2, 5, 40][rng.usize(..4)];
            world.input[index].extend((0..count).map(|_| flow(rng, now)));
        }
        22..42 => world.read(index, [3, 20, 500][rng.usize(..3)])?,
        42..58 => world.commit(worker, rng.u32(..5) > 0),
        58..70 => _ = world.report([0, 0, 2, 5][rng.usize(..4)], rng.u32(..8) > 0)?,
        70..80 => world.now += rng.i64(0..1500),
        80..83 => world.now += rng.i64(IDLE..3 * IDLE),
        83..87 => world.work((0..world.input.len()).filter(|_| rng.u32(..4) > 0))?,
        87..90 => _ = world.workers.remove(&worker),
        90..93 => world.reassign(index, worker, rng.bool()),
        93..95 => world.reporter = None,
        95..97 => world.log.compact(|| rng.u32(..4) > 0),
        // The group's offsets expire.
        97 => world.committed[index] = None,
        98 if world.input.len() < 5 => world.add_partition(worker),
        // The reporter is down while the workers go on.
        _ => {
            world.reporter = None;
            for _ in 0..4 {
                world.now += 2 * IDLE;
                world.input[index].push(flow(rng, world.now));
                world.read(index, usize::MAX)?;
                world.commit(world.owners[index], true);
            }
        }
    }
    Ok(())
}

/// Sends punctual records until every window has ended.
pub fn finish(world: &mut World) -> Result<()> {
    world.wait(6 * MINUTE)?;
    for flows in &mut world.input {
        flows.extend(vec![Flow::new(world.now, "d0", "s0", 1); 5]);
    }
    world.wait(MINUTE)
}

fn run(seed: u64) -> Result<()> {
    let rng = &mut Rng::with_seed(seed);
    let config = config(rng);
    let mut world = World::new(&config, rng.usize(1..5));
    world
        .owners
        .iter_mut()
        .for_each(|owner| *owner = rng.usize(..3));
    world.chunk_bytes = rng.usize(200..3000);
    world.reporter_skew = [0, 0, -3 * MINUTE, 3 * MINUTE][rng.usize(..4)];
    // Room for only a few panes, but for any one sketch.
    world.settings.memory_limit = [1 << 30, 40_000][rng.usize(..2)];
    let (has_broker_time, mut mistakes) = (rng.bool(), rng.usize(..4).saturating_sub(1));
    let is_misconfigured = mistakes > 0;
    for _ in 0..130 {
        disturb(&mut world, rng, |rng, now| {
            dirty_flow(rng, now, has_broker_time)
        })?;
        if mistakes > 0 && rng.u32(..40) == 0 {
            mistakes -= 1;
            let mistaken = match rng.u32(..3) {
                0 => config.replace("queries.all", "queries.al"),
                1 => config.replace("queries.hopping", "queries.hoping"),
                _ => config.replace("primary_tolerance = 0.1", "primary_tolerance = 0.01"),
            };
            (world.workers).insert(rng.usize(..3), Worker::new(&settings(&mistaken)));
        }
    }
    world.workers.clear();
    finish(&mut world)?;
    verify(&world);
    if has_broker_time && !is_misconfigured {
        assert_only_tardy_records_were_late(&world);
    }
    let is_leftover = |key: &String| {
        key.starts_with("delta/")
            || key.starts_with("pane/tumbling")
            || key.starts_with("pane/hopping")
    };
    assert_eq!(world.log.live_keys().into_iter().find(is_leftover), None);
    Ok(())
}

/// With the broker's time as a ceiling, no mix of wrong clocks may cost a punctual record.
fn assert_only_tardy_records_were_late(world: &World) {
    for report in world.reports.iter().filter(|report| report.is_final) {
        let end = report.window.unwrap().end.as_millisecond();
        let offsets = report
            .offsets
            .iter()
            .flat_map(|offsets| offsets.values())
            .flatten();
        for (flows, offset) in world.input.iter().zip(offsets) {
            let mut unread = flows[*offset as usize..].iter().filter(|flow| flow.t > 0);
            let missed = unread.find(|flow| flow.t < end && flow.d.as_deref() != Some(TARDY));
            assert!(missed.is_none(), "{missed:?} missed {report:?}");
        }
    }
}
