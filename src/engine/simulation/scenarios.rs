//! Mistaken deployments, lost records, extreme weights and shortages of memory.

use anyhow::Result;
use fastrand::Rng;

use super::exact::verify;
use super::windows::{INPUT, MINUTES, replay, send};
use super::world::{DAY, Flow, MINUTE, SECOND, START, TOPIC, Worker, World, settings};
use crate::engine::MemoryBudget;
use crate::engine::state::{Cause, StateError};
use crate::report::Report;

const ALL: &str = "queries.all = { primary = 'd', secondary = 's', weight = 'w' }\n";

fn last<'a>(world: &'a World, query: &'a str) -> &'a Report {
    world.of_query(query).next_back().unwrap()
}

fn completeness(world: &World, query: &str) -> Vec<bool> {
    let finals = world.of_query(query).filter(|report| report.is_final);
    finals.map(|report| report.complete).collect()
}

#[test]
fn a_misspelt_name_loses_only_the_records_read_meanwhile_and_says_which() -> Result<()> {
    let config = format!("{INPUT}{ALL}{MINUTES}");
    let misspelt = settings(
        &config
            .replace(".all", ".al")
            .replace(".minutes", ".minuets"),
    );
    for lost in [0, 20] {
        let mut world = replay(&format!("{ALL}{MINUTES}"), 2);
        (0..2).for_each(|index| send(&mut world, index, 0..140));
        world.wait(0)?;
        world.workers.insert(1, Worker::new(&misspelt));
        send(&mut world, 1, 140..140 + lost);
        world.wait(5 * SECOND)?;
        world.crash();
        send(&mut world, 0, 140..300);
        send(&mut world, 1, 140 + lost..300);
        world.wait(MINUTE)?;
        let report = last(&world, "all");
        assert_eq!(
            (report.records, report.complete),
            (600 - lost as u64, lost == 0)
        );
        let gaps: Vec<_> = (report.gaps.iter())
            .map(|gap| (gap.partition, gap.from, gap.to))
            .collect();
        assert_eq!(gaps, Vec::from_iter((lost > 0).then_some((1, 140, 160))));
        assert_eq!(
            completeness(&world, "minutes"),
            [true, true, lost == 0, true, true]
        );
        verify(&world);
    }
    Ok(())
}

#[test]
fn a_raised_threshold_and_its_rollback_leave_the_counts_as_good_as_before() -> Result<()> {
    let with = |threshold| {
        format!("{INPUT}{ALL}").replace("'w'", &format!("'w', primary_threshold = {threshold}"))
    };
    let (mut world, mut rng) = (World::new(&with(0.005), 1), Rng::with_seed(1));
    for (threshold, records) in [(0.005, 40_000), (0.3, 50), (0.005, 50)] {
        world.reconfigure(&with(threshold));
        world.input[0].extend((0..records).map(|_| {
            let key = if rng.u32(..10) < 7 {
                rng.u32(..100)
            } else {
                rng.u32(100..)
            };
            Flow::new(START, &key.to_string(), &rng.u32(..8).to_string(), 1)
        }));
        world.wait(2 * MINUTE)?;
    }
    assert!(last(&world, "all").complete && last(&world, "all").heavy_hitters.len() == 100);
    verify(&world);
    Ok(())
}

#[test]
fn queries_come_and_go_but_never_change_their_meaning() -> Result<()> {
    let mut world = replay(MINUTES, 1);
    send(&mut world, 0, 0..100);
    world.wait(0)?;

    world.reconfigure(&format!("{INPUT}{}", MINUTES.replace("'d'", "'w'")));
    for error in [world.reader(0).err(), world.report(0, true).err()] {
        assert!(matches!(
            error.unwrap().downcast(),
            Ok(StateError::Redefined { .. })
        ));
    }

    world.reconfigure(&format!("{INPUT}{ALL}"));
    send(&mut world, 0, 100..107);
    world.wait(MINUTE)?;
    let report = last(&world, "all");
    assert_eq!((report.records, report.complete), (7, true));
    assert_eq!(report.start_offsets.as_ref().unwrap()[TOPIC], [100]);

    let is_kept = |world: &World| world.log.live_keys().concat().contains("minutes");
    world.wait(6 * DAY)?;
    world.crash();
    assert!(is_kept(&world));
    world.wait(DAY)?;
    assert!(!is_kept(&world));
    Ok(())
}

#[test]
fn a_delta_that_does_not_follow_the_last_one_stops_the_reporter() -> Result<()> {
    let mut world = replay(ALL, 1);
    world.wait(0)?;
    // A second worker reads the same records, as if Kafka had failed to fence it.
    let zombie = world.workers.remove(&0).unwrap();
    send(&mut world, 0, 0..10);
    world.wait(0)?;
    world.workers.insert(0, zombie);
    let error = world.wait(0).unwrap_err().downcast();
    assert!(matches!(
        error,
        Ok(StateError::Discontinuous {
            expected: 10,
            found: 0,
            ..
        })
    ));
    Ok(())
}

#[test]
fn lost_records_mark_just_the_reports_that_they_touch() -> Result<()> {
    let mut world = replay(&format!("{ALL}{MINUTES}"), 1);
    send(&mut world, 0, 0..90);
    world.read(0, usize::MAX)?;
    send(&mut world, 0, 90..300);
    let now = world.now;
    assert_eq!(
        world.reader(0)?.reconcile(None, (150, 300), now),
        Some(Cause::Deleted)
    );
    world.wait(MINUTE)?;
    assert_eq!(
        completeness(&world, "minutes"),
        [true, false, false, true, true]
    );
    let report = last(&world, "all");
    assert_eq!(
        (report.complete, report.gaps[0].from, report.gaps[0].to),
        (false, 90, 150)
    );
    Ok(())
}

#[test]
fn weights_that_overflow_are_never_wrapped_and_never_go_unmentioned() -> Result<()> {
    // The records meet in one worker, in the reporter, or only in the sum of a window.
    let hopping =
        "queries.all = { primary = 'd', secondary = 's', weight = 'w', window = '2m', hop = '1m' }";
    for (query, partition, time, invalid) in
        [(ALL, 0, 0, 3), (ALL, 1, 0, 3), (hopping, 1, MINUTE, 0)]
    {
        let mut world = replay(query, 2);
        world.input[0].push(Flow::new(START, "wrapped", "b", u64::MAX - 1000));
        world.input[partition].extend(vec![Flow::new(START + time, "a", "b", 1500); 3]);
        world.wait(10 * SECOND)?;
        let report = last(&world, "all");
        assert_eq!(
            (report.total, report.ignored.invalid),
            (u64::MAX - 1000, invalid)
        );
        assert!(
            !report.complete && report.warnings.concat().contains("64 bits"),
            "{report:?}"
        );
    }
    Ok(())
}

#[test]
fn the_distinct_count_of_a_key_that_was_evicted_allows_for_what_it_missed() -> Result<()> {
    for probe_weight in [60, 0] {
        let query = ALL.replace("'w'", "'w', distinct = true, primary_threshold = 0.2");
        let mut world = replay(&query, 1);
        for n in 0..20_000 {
            world.input[0].push(Flow::new(
                START,
                &format!("k{n}"),
                "s",
                1 + probe_weight * 25,
            ));
            if n % 100 == 0 {
                world.input[0].push(Flow::new(START, "host", &format!("probe{n}"), probe_weight));
            }
        }
        world.input[0].push(Flow::new(START, "host", "big", 100_000_000));
        world.wait(0)?;
        let distinct = last(&world, "all").heavy_hitters[0].distinct.unwrap();
        assert!(distinct.partial && distinct.estimate < 100, "{distinct:?}");
        assert!((distinct.lower..=distinct.upper).contains(&201) && distinct.coverage < Some(1.0));
    }
    Ok(())
}

#[test]
fn panes_beyond_the_memory_limit_wait_in_the_log_and_then_leave_it() -> Result<()> {
    let mut world = replay(&format!("{ALL}{MINUTES}"), 2);
    world.settings.memory_limit = 100_000;
    let (minutes, budget) = (0..1440, MemoryBudget::new(100_000));
    send(&mut world, 0, minutes.clone().map(|minute| minute * 60));
    send(&mut world, 1, minutes.clone().map(|minute| minute * 60 + 1));
    for _ in minutes.clone().step_by(100) {
        world.read(0, 100)?;
        world.commit(0, true);
        world.work([])?;
        let usage = world.reporter.as_ref().unwrap().reporter.usage();
        assert!(usage[0].bytes + usage[1].bytes <= budget.panes);
    }
    assert_eq!(world.finals("minutes"), []);
    world.wait(2 * MINUTE)?;
    assert_eq!(
        world.finals("minutes"),
        Vec::from_iter(minutes.map(|m| (m * MINUTE, 2)))
    );
    assert!(
        (1..1440 / 4).contains(&world.log.rereads),
        "{} reads",
        world.log.rereads
    );
    assert!(!world.log.live_keys().concat().contains("minutes"));
    Ok(())
}

#[test]
fn a_sketch_of_long_keys_sheds_its_lightest_keys_to_fit() -> Result<()> {
    let (mut world, mut rng) = (replay(ALL, 1), Rng::with_seed(1));
    world.settings.memory_limit = 2 << 20;
    for _ in 0..3 {
        for _ in 0..1000 {
            let key = format!("{:01000}", rng.u64(..));
            world.input[0].extend([
                Flow::new(START, &key, &key, 1),
                Flow::new(START, "a", "b", 1),
            ]);
        }
        world.wait(10 * SECOND)?;
        let usage = world.reporter.as_ref().unwrap().reporter.usage()[0];
        assert!(usage.bytes <= MemoryBudget::new(2 << 20).sketch);
    }
    let report = last(&world, "all");
    let [only] = &report.heavy_hitters[..] else {
        panic!("the pairs should have given way, and not the primaries");
    };
    assert_eq!(only.key, "a");
    let tolerance = report.primary_tolerance * report.total as f64;
    assert!((only.max_count - only.count) as f64 <= tolerance);
    verify(&world);
    Ok(())
}

#[test]
fn stray_times_open_a_bounded_number_of_panes_in_a_worker() -> Result<()> {
    let mut world = replay(MINUTES, 1);
    send(&mut world, 0, (0..20_000).map(|minute| minute * 60));
    world.read(0, 16_000)?;
    assert!(!world.workers[&0].builder.has_too_many_panes());
    world.read(0, 1000)?;
    assert!(world.workers[&0].builder.has_too_many_panes());
    Ok(())
}

#[test]
fn the_state_written_follows_the_records_and_not_the_partitions() -> Result<()> {
    let written = |partitions: usize| -> Result<usize> {
        let mut world = replay(ALL, partitions);
        world.owners.fill(0);
        world.wait(2 * MINUTE)?;
        let before = world.log.bytes();
        for n in 0..100_000 {
            let flow = Flow::new(START, &format!("d{}", n % 997), &format!("s{}", n % 13), 1);
            world.input[n % partitions].push(flow);
        }
        world.wait(2 * MINUTE)?;
        let after = world.log.bytes();
        world.wait(DAY)?;
        assert_eq!(world.log.bytes(), after, "a quiet topic writes nothing");
        Ok(after - before)
    };
    assert!(written(128)? < written(6)? * 13 / 10);
    Ok(())
}
