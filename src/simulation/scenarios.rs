//! Situations in which stream processors are known to lose records or hold reports back.

use anyhow::Result;

use super::exact::verify;
use super::world::{Flow, START, TOPIC, World};
use crate::engine::checkpoint::StateError;
use crate::engine::{Cause, fit};

const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const DAY: i64 = 1440 * MINUTE;

const INPUT: &str = "input = { timestamp = 't', grace = '10s', idle_timeout = '30s' }\n";
const MINUTES: &str = "queries.minutes = { primary = 'd', secondary = 's', window = '1m' }\n";
const ALL: &str = "queries.all = { primary = 'd', secondary = 's', weight = 'w' }\n";

/// A year after its data, as in a replay.
fn world(queries: &str, partitions: usize) -> World {
    let mut world = World::new(&format!("{INPUT}{queries}"), partitions);
    world.now += 365 * DAY;
    world
}

/// One record for each of these seconds after [`START`].
fn send(world: &mut World, partition: usize, seconds: impl IntoIterator<Item = i64>) {
    let flow = |second| Flow::new(START + second * SECOND, "a", "b", 1);
    world.input[partition].extend(seconds.into_iter().map(flow));
}

#[test]
fn an_unwritten_partition_holds_windows_back_only_for_the_idle_timeout() -> Result<()> {
    let mut world = world(MINUTES, 2);
    send(&mut world, 0, 0..100);
    world.wait(29 * SECOND)?;
    assert_eq!(world.finals("minutes"), []);
    send(&mut world, 0, 100..101);
    world.wait(SECOND)?;
    assert_eq!(world.finals("minutes"), [(0, 60)]);

    let mut world = world.reconfigured(&format!("{INPUT}{MINUTES}"));
    send(&mut world, 0, 101..131);
    world.wait(0)?;
    assert_eq!(world.finals("minutes"), [(0, 60), (MINUTE, 60)]);
    Ok(())
}

#[test]
fn after_a_burst_time_runs_on_at_the_pace_of_the_wall_clock() -> Result<()> {
    let mut world = world(MINUTES, 1);
    send(&mut world, 0, 0..=5);
    world.wait(64 * SECOND)?;
    assert_eq!(world.finals("minutes"), []);
    world.wait(SECOND)?;
    world.wait(DAY)?;
    assert_eq!(world.finals("minutes"), [(0, 6)]);

    // It stopped at the end of that window, so the next one is still open a day later.
    send(&mut world, 0, 60..70);
    world.wait(2 * MINUTE)?;
    verify(&world, false);
    Ok(())
}

#[test]
fn a_pane_sealed_by_many_partitions_is_read_once() -> Result<()> {
    let hopping = "queries.q = { primary = 'd', secondary = 's', window = '3m', hop = '1m' }";
    let mut world = world(hopping, 30);
    world.wait(0)?;
    // Far more than the cache holds, and partition 0 keeps the pane from becoming final.
    send(&mut world, 0, [0]);
    for index in 1..30 {
        let flow = |second| Flow::new(START + second * SECOND, &format!("{second:040}"), "b", 1);
        world.input[index].extend((0..75).map(flow));
    }
    world.wait(10 * SECOND)?;
    assert_eq!(world.reports.last().map(|r| r.records), Some(1 + 29 * 75));
    world.wait(DAY)?;
    world.wait(DAY)?;
    assert_eq!(world.finals("q")[0], (-2 * MINUTE, 1 + 29 * 60));
    assert_eq!(world.rereads, 0);
    verify(&world, false);
    Ok(())
}

#[test]
fn the_order_in_which_partitions_fall_idle_changes_nothing() -> Result<()> {
    for order in [[0, 1, 2], [2, 1, 0], [1, 2, 0]] {
        let mut world = world(MINUTES, 3);
        (0..3).for_each(|index| send(&mut world, index, 0..100 * (index as i64 + 1)));
        world.wait(0)?;
        for index in order {
            world.now += MINUTE;
            world.work([index])?;
        }
        verify(&world, false);
    }
    Ok(())
}

#[test]
fn a_backlog_is_waited_for_even_if_its_owner_last_said_it_was_idle() -> Result<()> {
    let mut world = world(MINUTES, 2);
    world.wait(MINUTE)?;
    (0..2).for_each(|index| send(&mut world, index, 0..300));
    for _ in 0..3 {
        world.work([0])?;
        world.now += DAY;
    }
    assert_eq!(world.finals("minutes"), []);
    world.wait(MINUTE)?;
    verify(&world, false);
    Ok(())
}

#[test]
fn a_replay_that_reaches_one_partition_first_makes_nothing_late() -> Result<()> {
    let mut world = world(MINUTES, 2);
    world.wait(MINUTE)?;
    send(&mut world, 0, 0..600);
    world.wait(20 * SECOND)?;
    send(&mut world, 1, 0..600);
    world.wait(MINUTE)?;
    verify(&world, false);
    Ok(())
}

#[test]
fn an_idle_partition_that_wakes_with_old_records_has_them_counted_late() -> Result<()> {
    let mut world = world(MINUTES, 2);
    send(&mut world, 0, 0..50);
    world.wait(MINUTE)?;
    send(&mut world, 1, [10, 11, 12, 61]);
    world.wait(2 * MINUTE)?;
    assert_eq!(world.finals("minutes"), [(0, 50), (MINUTE, 1)]);
    assert_eq!(world.reports.last().unwrap().ignored.late, 3);
    Ok(())
}

#[test]
fn the_grace_that_a_warning_names_would_have_kept_the_late_records() -> Result<()> {
    let run = |grace: &str| -> Result<World> {
        let mut world = world(MINUTES, 1).reconfigured(&(INPUT.replace("10s", grace) + MINUTES));
        send(&mut world, 0, (0..=100).chain([59]));
        world.wait(2 * MINUTE)?;
        Ok(world)
    };
    let first = run("10s")?;
    assert_eq!(first.finals("minutes"), [(0, 60), (MINUTE, 41)]);
    assert!(first.reports[0].warnings[0].contains("grace = \"42s\""));
    assert_eq!(run("42s")?.finals("minutes"), [(0, 61), (MINUTE, 41)]);
    Ok(())
}

#[test]
fn a_wild_timestamp_changes_nothing_for_the_other_records() -> Result<()> {
    let now = world(MINUTES, 1).now;
    for (time, invalid, late) in [
        (now + 120 * MINUTE, 1, 0),
        (i64::MAX, 1, 0),
        // The year 9999 in milliseconds, which is taken for 1978 in microseconds.
        (253_402_300_799_000, 0, 1),
        (0, 1, 0),
        (-5, 1, 0),
        (START - 20 * DAY, 0, 1),
        (START + 30 * MINUTE, 0, 0),
    ] {
        let mut world = world(MINUTES, 1);
        send(&mut world, 0, 0..30);
        world.input[0].push(Flow::new(time, "wild", "x", 1));
        world.wait(0)?;
        world.owners[0] = None;
        send(&mut world, 0, 30..120);
        world.wait(MINUTE)?;
        assert_eq!(world.finals("minutes"), [(0, 60), (MINUTE, 60)], "{time}");
        let ignored = world.reports.last().unwrap().ignored;
        assert_eq!((ignored.invalid, ignored.late), (invalid, late), "{time}");
    }
    Ok(())
}

#[test]
fn a_partition_far_ahead_holds_two_panes_and_its_history_leaves_the_log() -> Result<()> {
    let mut world = world(MINUTES, 2);
    let minutes = 0..2 * 1440;
    send(&mut world, 0, minutes.clone().map(|minute| minute * 60));
    send(&mut world, 1, minutes.clone().map(|minute| minute * 60 + 1));
    for _ in minutes.clone().step_by(100) {
        world.read(0, 100)?;
        world.checkpoint(0, true);
        // One primary and one pair in each.
        assert!(world.owner(0)?.partition.usage()[0].counters <= 4);
    }
    world.work([])?;
    assert_eq!(world.finals("minutes"), []);
    world.wait(2 * MINUTE)?;
    assert_eq!(
        world.finals("minutes"),
        minutes.map(|m| (m * MINUTE, 2)).collect::<Vec<_>>()
    );
    assert!(
        world
            .log
            .live_keys()
            .iter()
            .all(|key| key.starts_with("head/") || key.starts_with("progress/"))
    );
    Ok(())
}

#[test]
fn a_quiet_partition_writes_nothing_and_a_slow_one_little() -> Result<()> {
    let mut world = world(ALL, 1);
    let flow = |n: i64| Flow::new(START, &format!("d{}", n % 1000), &format!("s{n}"), 1);
    world.input[0].extend((0..2000).map(flow));
    world.wait(0)?;
    let whole = world.log.bytes();
    world.wait(DAY)?;
    assert_eq!(world.log.bytes(), whole);
    for n in 0..26 {
        world.input[0].push(flow(n));
        world.wait(10 * SECOND)?;
    }
    assert!(
        world.log.bytes() < 6 * whole,
        "{} after {whole}",
        world.log.bytes()
    );
    world.owners[0] = None;
    world.input[0].push(flow(0));
    world.wait(MINUTE)?;
    verify(&world, false);
    Ok(())
}

#[test]
fn open_panes_beyond_the_memory_limit_are_sealed_and_lose_nothing() -> Result<()> {
    let mut world = world(MINUTES, 1).reconfigured(&(INPUT.replace("10s", "1d") + MINUTES));
    for _ in 0..3 {
        send(&mut world, 0, (0..3600).step_by(20));
        world.read(0, usize::MAX)?;
        let partition = &mut world.owner(0)?.partition;
        let limit = partition.usage()[0].bytes / 10;
        assert_eq!(fit(&mut [partition], limit, 0), [0; 0]);
        assert!(partition.usage()[0].bytes <= limit);
    }
    world.wait(2 * DAY)?;
    verify(&world, false);
    Ok(())
}

#[test]
fn weights_that_overflow_are_never_wrapped() -> Result<()> {
    let mut world = world(ALL, 2);
    let heavy = Flow::new(START, "a", "b", u64::MAX / 2 + 1);
    world.input[0].extend([heavy.clone(), heavy.clone()]);
    world.wait(MINUTE)?;
    let report = world.reports.last().unwrap();
    assert_eq!(
        (report.total, report.ignored.invalid),
        (u64::MAX / 2 + 1, 1)
    );

    world.input[1].push(heavy);
    world.wait(MINUTE)?;
    let report = world.reports.last().unwrap();
    assert!(
        !report.complete && report.warnings[0].contains("64 bits"),
        "{report:?}"
    );
    Ok(())
}

#[test]
fn lost_records_mark_just_the_reports_that_they_touch() -> Result<()> {
    let mut world = world(&format!("{ALL}{MINUTES}"), 1);
    send(&mut world, 0, 0..90);
    world.wait(0)?;
    send(&mut world, 0, 90..300);
    let now = world.now;
    let cause = world.owner(0)?.partition.reconcile(None, (150, 300), now);
    assert_eq!(cause, Some(Cause::Deleted));
    world.wait(MINUTE)?;
    let finals = world.of_query("minutes").filter(|report| report.is_final);
    let complete: Vec<bool> = finals.map(|report| report.complete).collect();
    assert_eq!(complete, [true, false, false, true, true]);
    assert!(!world.of_query("all").next_back().unwrap().complete);
    Ok(())
}

#[test]
fn queries_come_and_go_but_never_change_their_meaning() -> Result<()> {
    let mut world = world(MINUTES, 1);
    send(&mut world, 0, 0..100);
    world.wait(0)?;

    let mut changed = world.reconfigured(&format!("{INPUT}{}", MINUTES.replace("'d'", "'w'")));
    for error in [changed.owner(0).err(), changed.report(0, true).err()] {
        assert!(matches!(
            error.unwrap().downcast(),
            Ok(StateError::Redefined { .. })
        ));
    }

    let mut world = changed.reconfigured(&format!("{INPUT}{ALL}"));
    send(&mut world, 0, 100..107);
    world.wait(MINUTE)?;
    let report = world.reports.last().unwrap();
    assert_eq!((report.records, report.complete), (7, true));
    assert_eq!(report.start_offsets.as_ref().unwrap()[TOPIC], [100]);
    assert!(
        !world
            .log
            .live_keys()
            .iter()
            .any(|key| key.contains("minutes"))
    );
    Ok(())
}
