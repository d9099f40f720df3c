//! Wrong clocks and late producers: what is still counted, and what the reports say of the rest.

use anyhow::Result;
use fastrand::Rng;

use super::exact::verify;
use super::windows::{INPUT, MINUTES, replay, send};
use super::world::{DAY, Flow, MINUTE, SECOND, START, World};

const TEN_SECONDS: &str = "queries.q = { primary = 'd', secondary = 's', window = '10s' }\n";

fn flow(time: i64) -> Flow {
    Flow::new(time, "a", "b", 1)
}

/// The value that the last warning about late records gives for this setting.
fn advice(world: &World, setting: &str) -> Option<String> {
    let warning = *world.warnings("late records missed").last()?;
    let (_, rest) = warning.split_once(&format!("input.{setting} = \""))?;
    Some(rest.split_once('"')?.0.to_owned())
}

#[test]
fn fast_clocks_cost_nothing_after_a_crash() -> Result<()> {
    for percent in [1, 10, 30] {
        let (mut world, mut rng) = (
            World::new(&format!("{INPUT}{TEN_SECONDS}"), 3),
            Rng::with_seed(1),
        );
        let mut produce = |world: &mut World, _| {
            for _ in 0..200 {
                let skew = if rng.u32(..100) < percent {
                    5 * MINUTE
                } else {
                    0
                };
                world.input[rng.usize(..3)].push(flow(world.now + skew));
            }
        };
        world.run(30, &mut produce)?;
        world.crash();
        for second in 0..60 {
            world.now += SECOND;
            produce(&mut world, second);
        }
        // The backlog is committed and folded in small steps, each of which could end windows.
        for _ in 0..40 {
            for index in 0..3 {
                world.read(index, 100)?;
                world.commit(index, true);
            }
            world.work([])?;
        }
        world.run(30, &mut produce)?;
        world.wait(10 * MINUTE)?;
        assert_eq!(world.late(), 0, "{percent}%");
        verify(&world);
    }
    Ok(())
}

#[test]
fn bursts_from_a_fast_clock_cost_nothing_in_a_replay() -> Result<()> {
    // The longest burst is most of the last thousand records when a delta ends with it.
    for (partitions, burst) in [(3, 2), (1, 2), (1, 300), (1, 900)] {
        let mut world = replay(MINUTES, partitions);
        for n in 0..90_000 {
            world.input[n % partitions].push(flow(START + n as i64 * 10));
            if n % 5000 == 4999 && n < 75_000 {
                let fast = flow(START + n as i64 * 10 + 5 * MINUTE);
                world.input[n / 5000 % partitions].extend(vec![fast; burst]);
            }
        }
        for _ in 0..18 {
            for index in 0..partitions {
                world.read(index, 5000 / partitions + burst)?;
                world.commit(index, true);
            }
            world.work([])?;
        }
        assert!(world.finals("minutes").len() >= 13);
        world.wait(10 * MINUTE)?;
        assert_eq!(world.late(), 0, "bursts of {burst}");
        verify(&world);
    }
    Ok(())
}

/// One of two routers exports 75 s late, and all its traffic is a flood.
fn late_router(percent: u32, grace: &str) -> Result<World> {
    let query = "queries.q = { primary = 'd', secondary = 's', window = '5m', hop = '1m' }\n\
                 output.interval = '1m'";
    let (mut world, mut rng) = (
        World::new(&(INPUT.replace("10s", grace) + query), 1),
        Rng::with_seed(1),
    );
    for _ in 0..60 {
        world.now += 10 * SECOND;
        let now = world.now;
        world.input[0].extend((0..600).map(|_| match rng.u32(..100) < percent {
            true => Flow::new(now - 75 * SECOND, "victim", "b", 1),
            false => flow(now),
        }));
        world.work([0])?;
    }
    world.wait(10 * MINUTE)?;
    verify(&world);
    Ok(world)
}

#[test]
fn a_late_router_with_most_of_the_records_is_waited_for() -> Result<()> {
    let world = late_router(60, "10s")?;
    assert_eq!(world.late(), 0);
    Ok(())
}

#[test]
fn a_late_minority_makes_reports_incomplete_and_the_advised_grace_keeps_it() -> Result<()> {
    let world = late_router(30, "10s")?;
    let finals: Vec<_> = world.reports.iter().filter(|r| r.is_final).collect();
    for report in &finals[3..10] {
        assert!(!report.complete && report.heavy_hitters.iter().any(|h| h.key == "victim"));
    }
    assert_eq!(
        late_router(30, &advice(&world, "grace").unwrap())?.late(),
        0
    );
    Ok(())
}

/// Two healthy partitions, and one device that sends a record a second to the third.
fn with_device(seconds: i64, device: impl Fn(i64) -> Flow) -> Result<World> {
    let mut world = World::new(&format!("{INPUT}{TEN_SECONDS}"), 3);
    world.run(seconds, |world, _| {
        for index in 0..2 {
            world.input[index].extend(vec![flow(world.now); 20]);
        }
        world.work(0..3).unwrap();
        // It writes between the worker's commit and the reporter's look at the end offsets.
        world.input[2].push(device(world.now));
        world.work([]).unwrap();
    })?;
    Ok(world)
}

fn healthy_finals(world: &World) -> usize {
    world
        .finals("q")
        .iter()
        .filter(|(start, _)| *start >= 0)
        .count()
}

#[test]
fn records_without_a_valid_time_leave_their_partition_idle() -> Result<()> {
    for time in [|_| 0, |now| now + 120 * MINUTE] {
        assert!(healthy_finals(&with_device(100, |now| flow(time(now)))?) >= 8);
    }
    Ok(())
}

#[test]
fn a_partition_far_behind_is_named_and_waited_for_up_to_max_wait() -> Result<()> {
    for time in [|now| now - DAY, |_| START - DAY] {
        let world = with_device(290, |now| flow(time(now)))?;
        assert_eq!(healthy_finals(&world), 0);
        let interim = world
            .reports
            .iter()
            .rfind(|report| !report.is_final)
            .unwrap();
        assert!(
            interim.warnings[0].starts_with("final reports wait for input/2,"),
            "{interim:?}"
        );

        let world = with_device(340, |now| flow(time(now)))?;
        assert!(healthy_finals(&world) >= 32);
        assert!(world.warnings("windows end without input/2,").len() > 1 && world.late() > 30);
    }
    Ok(())
}

#[test]
fn a_partition_less_than_max_wait_behind_is_always_waited_for() -> Result<()> {
    let world = with_device(900, |now| flow(now - 4 * MINUTE))?;
    assert_eq!(world.late(), 0);
    assert!(healthy_finals(&world) >= 60);
    Ok(())
}

#[test]
fn one_punctual_device_does_not_make_a_delayed_stream_late() -> Result<()> {
    let mut world = World::new(&format!("{INPUT}{TEN_SECONDS}"), 2);
    world.run(1500, |world, _| {
        world.input[0].extend(vec![flow(world.now - 60 * MINUTE); 20]);
        world.input[1].push(flow(world.now));
    })?;
    assert_eq!((world.finals("q").len(), world.late()), (149, 0));
    Ok(())
}

#[test]
fn a_backfill_behind_a_final_window_gets_a_report_of_its_own() -> Result<()> {
    let mut world = World::new(&format!("{INPUT}{MINUTES}"), 3);
    world.input[0].push(flow(world.now));
    world.wait(2 * MINUTE)?;
    (0..3).for_each(|index| send(&mut world, index, -86_400..-86_000));
    world.wait(10 * SECOND)?;
    let report = world.reports.last().unwrap();
    assert_eq!(
        (report.late.unwrap().records, report.ignored.late),
        (1200, 1200)
    );
    assert!(!report.complete && report.warnings[0].contains("1200 late records"));
    verify(&world);
    Ok(())
}

#[test]
fn after_a_pause_the_advised_idle_timeout_keeps_the_buffered_records() -> Result<()> {
    let run = |idle_timeout: &str| -> Result<World> {
        let mut world = World::new(&(INPUT.replace("30s", idle_timeout) + TEN_SECONDS), 2);
        let mut buffer = Vec::new();
        world.run(200, |world, second| {
            buffer.extend(vec![flow(world.now); 10]);
            if !(25..115).contains(&second) {
                world
                    .input
                    .iter_mut()
                    .for_each(|flows| flows.extend(buffer.clone()));
                buffer.clear();
            }
        })?;
        Ok(world)
    };
    let first = run("30s")?;
    assert!(first.late() > 0 && advice(&first, "grace").is_none());
    assert_eq!(run(&advice(&first, "idle_timeout").unwrap())?.late(), 0);
    Ok(())
}

#[test]
fn strays_from_long_ago_do_not_decide_the_advised_grace() -> Result<()> {
    for stray_age in [9000 * DAY, 5 * 60 * MINUTE] {
        let run = |grace: &str| -> Result<World> {
            let mut world = World::new(&(INPUT.replace("10s", grace) + TEN_SECONDS), 1);
            world.run(100, |world, second| {
                let now = world.now;
                world.input[0].extend(
                    [flow(now - 15 * SECOND)]
                        .into_iter()
                        .chain(vec![flow(now); 9]),
                );
                world.input[0].extend((second % 10 == 5).then(|| flow(now - stray_age)));
            })?;
            Ok(world)
        };
        let grace = advice(&run("10s")?, "grace").unwrap();
        assert!(
            (15..30).contains(&grace.trim_end_matches('s').parse::<u32>()?),
            "{grace}"
        );
        assert!(run(&grace)?.late() <= 10);
    }
    Ok(())
}

#[test]
fn a_stray_present_time_anywhere_in_a_backfill_costs_nothing() -> Result<()> {
    for (stage, partition) in (0..4).flat_map(|stage| [(stage, 2), (stage, 0)]) {
        let mut world = replay(MINUTES, 3);
        for current in 0..4 {
            if current == stage {
                world.input[partition].push(flow(world.now));
                world.wait(if stage == 0 { SECOND } else { 60 * MINUTE })?;
            }
            (0..2).for_each(|index| send(&mut world, index, current * 600..(current + 1) * 600));
            world.wait(60 * MINUTE)?;
        }
        assert_eq!(
            world.finals("minutes"),
            Vec::from_iter((0..40).map(|m| (m * MINUTE, 120)))
        );
        assert_eq!(world.warnings("far ahead").is_empty(), partition == 0);
    }
    Ok(())
}

#[test]
fn live_traffic_after_a_backfill_is_believed() -> Result<()> {
    for (partition, seconds_apart) in [(0, 1), (1, 1), (0, 60), (1, 60)] {
        let mut world = replay(MINUTES, 2);
        send(&mut world, 0, 0..30_000);
        world.run(600, |world, second| {
            world.input[partition].extend((second % seconds_apart == 0).then(|| flow(world.now)));
        })?;
        let (last, _) = *world.finals("minutes").last().unwrap();
        assert!(
            world.now - (START + last) <= 3 * MINUTE,
            "{partition}, {seconds_apart}"
        );
    }
    Ok(())
}

#[test]
fn a_wild_timestamp_changes_nothing_for_the_other_records() -> Result<()> {
    let now = replay(MINUTES, 1).now;
    for (time, invalid) in [
        (now + 120 * MINUTE, 1),
        (i64::MAX, 1),
        // The year 9999 in milliseconds, which is taken for 1978 in microseconds.
        (253_402_300_799_000, 0),
        (0, 1),
        (-5, 1),
        (START - 20 * DAY, 0),
        (START + 30 * MINUTE, 0),
    ] {
        let mut world = replay(MINUTES, 1);
        send(&mut world, 0, 0..30);
        world.input[0].push(Flow::new(time, "wild", "x", 1));
        world.wait(0)?;
        world.crash();
        send(&mut world, 0, 30..120);
        world.wait(MINUTE)?;
        assert!(
            world.finals("minutes").ends_with(&[(0, 60), (MINUTE, 60)]),
            "{time}"
        );
        assert_eq!(
            world.reports.last().unwrap().ignored.invalid,
            invalid,
            "{time}"
        );
    }
    Ok(())
}
