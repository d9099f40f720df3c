//! When windows end: idle, lagging and unread partitions, on honest clocks.

use anyhow::Result;

use super::exact::verify;
use super::world::{DAY, Flow, MINUTE, SECOND, START, World};

pub const INPUT: &str = "input = { timestamp = 't', grace = '10s', idle_timeout = '30s' }\n";
pub const MINUTES: &str = "queries.minutes = { primary = 'd', secondary = 's', window = '1m' }\n";

/// A year after its data, as in a replay.
pub fn replay(queries: &str, partitions: usize) -> World {
    let mut world = World::new(&format!("{INPUT}{queries}"), partitions);
    world.now += 365 * DAY;
    world
}

/// One record for each of these seconds after [`START`].
pub fn send(world: &mut World, partition: usize, seconds: impl IntoIterator<Item = i64>) {
    let flow = |second| Flow::new(START + second * SECOND, "a", "b", 1);
    world.input[partition].extend(seconds.into_iter().map(flow));
}

#[test]
fn an_unwritten_partition_holds_windows_back_only_for_the_idle_timeout() -> Result<()> {
    let mut world = replay(MINUTES, 2);
    send(&mut world, 0, 0..100);
    world.wait(29 * SECOND)?;
    assert_eq!(world.finals("minutes"), []);
    send(&mut world, 0, 100..101);
    world.wait(SECOND)?;
    assert_eq!(world.finals("minutes"), [(0, 60)]);

    world.crash();
    send(&mut world, 0, 101..150);
    world.wait(0)?;
    assert_eq!(world.finals("minutes"), [(0, 60), (MINUTE, 60)]);
    Ok(())
}

#[test]
fn after_a_burst_time_runs_on_at_the_pace_of_the_wall_clock() -> Result<()> {
    let mut world = replay(MINUTES, 1);
    send(&mut world, 0, 0..=5);
    world.wait(64 * SECOND)?;
    assert_eq!(world.finals("minutes"), []);
    world.wait(SECOND)?;
    world.wait(DAY)?;
    assert_eq!(world.finals("minutes"), [(0, 6)]);

    // Only windows that hold records end, so the next one is still open a day later.
    send(&mut world, 0, 60..70);
    world.wait(2 * MINUTE)?;
    assert_eq!(world.finals("minutes"), [(0, 6), (MINUTE, 10)]);
    verify(&world);
    Ok(())
}

#[test]
fn the_last_windows_of_a_sparse_replay_end_as_soon_as_it_is_idle() -> Result<()> {
    let mut world = replay(MINUTES, 1);
    send(&mut world, 0, (0..2000).map(|minute| minute * 60));
    world.wait(70 * SECOND)?;
    assert_eq!(world.finals("minutes").len(), 2000);
    Ok(())
}

#[test]
fn a_partition_with_one_record_a_minute_keeps_up() -> Result<()> {
    let mut world = World::new(&format!("{}{MINUTES}", INPUT.replace("30s", "1h")), 2);
    world.run(3600, |world, second| {
        let flow = Flow::new(world.now - second % 7 * 100, "a", "b", 1);
        world.input[usize::from(second % 60 == 20)].push(flow);
    })?;
    for report in world
        .reports
        .iter()
        .filter(|report| report.is_final)
        .skip(3)
    {
        let delay = report.emitted_at.duration_since(report.window.unwrap().end);
        assert!(delay.as_secs() <= 30, "{report:?}");
    }
    assert_eq!((world.finals("minutes").len(), world.late()), (59, 0));
    Ok(())
}

#[test]
fn the_order_in_which_partitions_fall_idle_changes_nothing() -> Result<()> {
    for order in [[0, 1, 2], [2, 1, 0], [1, 2, 0]] {
        let mut world = replay(MINUTES, 3);
        for index in order {
            send(&mut world, index, 0..100 * (index as i64 + 1));
            world.wait(10 * SECOND)?;
        }
        world.wait(MINUTE)?;
        assert_eq!(world.late(), 0);
        verify(&world);
    }
    Ok(())
}

#[test]
fn unread_records_are_waited_for_without_limit_and_their_partition_is_named() -> Result<()> {
    let mut world = replay(MINUTES, 2);
    world.wait(MINUTE)?;
    (0..2).for_each(|index| send(&mut world, index, 0..300));
    for _ in 0..3 {
        world.work([0])?;
        world.now += DAY;
    }
    assert_eq!(world.finals("minutes"), []);
    assert!(world.warnings("unread records")[0].contains("input/1 "));
    world.wait(MINUTE)?;
    assert_eq!(
        world.finals("minutes"),
        [0, 1, 2, 3, 4].map(|m| (m * MINUTE, 120))
    );
    verify(&world);
    Ok(())
}

#[test]
fn a_replay_that_reaches_one_partition_first_makes_nothing_late() -> Result<()> {
    let mut world = replay(MINUTES, 2);
    world.wait(MINUTE)?;
    send(&mut world, 0, 0..600);
    world.wait(20 * SECOND)?;
    world.reporter = None;
    world.wait(0)?;
    send(&mut world, 1, 0..600);
    world.wait(MINUTE)?;
    assert_eq!(world.late(), 0);
    verify(&world);
    Ok(())
}

#[test]
fn a_slower_backfill_is_waited_for_beyond_max_wait() -> Result<()> {
    let mut world = replay(MINUTES, 2);
    world.run(900, |world, second| {
        send(world, 0, second * 30..(second + 1) * 30);
        send(world, 1, second * 10..(second + 1) * 10);
    })?;
    assert!(world.finals("minutes").len() > 140);
    assert_eq!(world.late(), 0);
    Ok(())
}

#[test]
fn a_record_counts_in_each_of_its_windows_that_is_still_open() -> Result<()> {
    let hopping = "queries.q = { primary = 'd', secondary = 's', window = '3m', hop = '1m' }";
    let mut world = replay(hopping, 1);
    send(&mut world, 0, 0..100);
    world.wait(0)?;
    send(&mut world, 0, [5]);
    world.wait(5 * MINUTE)?;
    let expected = [(-2, 60), (-1, 101), (0, 101), (1, 40)];
    assert_eq!(
        world.finals("q"),
        expected.map(|(m, records)| (m * MINUTE, records))
    );
    assert_eq!(
        (world.late(), world.reports.last().unwrap().ignored.late),
        (1, 0)
    );
    verify(&world);
    Ok(())
}

#[test]
fn an_idle_partition_that_wakes_with_old_records_has_them_counted_late() -> Result<()> {
    let mut world = replay(MINUTES, 2);
    send(&mut world, 0, 0..50);
    world.wait(MINUTE)?;
    send(&mut world, 1, [10, 11, 12, 61]);
    world.wait(2 * MINUTE)?;
    assert_eq!(world.finals("minutes"), [(0, 50), (MINUTE, 1)]);
    assert_eq!(world.reports.last().unwrap().ignored.late, 3);
    verify(&world);
    Ok(())
}
