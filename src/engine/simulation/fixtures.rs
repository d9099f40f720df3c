//! What each released format stored must open, whole, for good. Never change the files in
//! tests/fixtures; a new version gets a folder of its own.

use std::collections::BTreeSet;
use std::fs::{read, read_to_string, write};
use std::path::PathBuf;

use anyhow::Result;
use fastrand::Rng;
use serde_bytes::ByteBuf;

use super::exact::verify;
use super::random::{disturb, finish, flow};
use super::world::{Flow, MINUTE, Worker, World, settings};
use crate::engine::state::StateIndex;
use crate::report::Assembler;

pub const VERSIONS: [u32; 2] = [1, 2];

/// Partition, offset, key and value.
type Stored = Vec<(i32, i64, String, Option<ByteBuf>)>;

fn path(version: u32, file: &str) -> PathBuf {
    let folder = format!("tests/fixtures/v{version}");
    [env!("CARGO_MANIFEST_DIR"), &folder, file].iter().collect()
}

/// A service that was stopped midway, with unread input.
pub fn frozen(version: u32) -> Result<World> {
    let input: Vec<Vec<Flow>> = serde_json::from_slice(&read(path(version, "input.json"))?)?;
    let mut world = World::new(&read_to_string(path(version, "config.toml"))?, input.len());
    world.now = input.iter().flatten().map(|flow| flow.t).max().unwrap();
    world.input = input;
    let stored: Stored = rmp_serde::from_slice(&read(path(version, "state.msgpack"))?)?;
    for (partition, offset, key, value) in stored {
        (world.log.records).insert((partition, offset), (key, value.map(ByteBuf::into_vec)));
        world.log.ends[partition as usize] = offset + 1;
    }
    let mut assembler = Assembler::new();
    for line in read_to_string(path(version, "reports.jsonl"))?.lines() {
        world.reports.extend(assembler.push(line.as_bytes())?);
    }
    let mut index = StateIndex::default();
    world.log.read_all(&mut |entry| index.push(entry, |_| true));
    let group = index.group_view(world.now)?;
    let offsets = group.partitions.values().map(|stored| stored.next_offset);
    world.committed = offsets.map(Some).collect();
    if version == 1 {
        world.legacy_offsets = world.committed.iter().flatten().copied().collect();
    }
    Ok(world)
}

#[test]
fn frozen_state_and_reports_go_on_to_exact_results() -> Result<()> {
    let kinds = [
        &[
            "head/",
            "open/",
            "/0/1 ",
            "sealed/",
            "frozen/",
            "progress/",
            "#1",
        ][..],
        &["head/", "delta/", "/sketches", "checkpoint", "pane/", "#1"],
    ];
    for (version, kinds) in VERSIONS.into_iter().zip(kinds) {
        let mut world = frozen(version)?;
        let keys = world.log.live_keys().join(" ");
        for kind in kinds {
            assert!(keys.contains(kind), "version {version} has no {kind}");
        }
        // Counting from the start again would be exact too, so see that it doesn't.
        assert!(world.reader(0)?.next_offset() > 100);
        world.wait(MINUTE)?;
        verify(&world);

        let report = world.of_query("all").next_back().unwrap();
        let (top, flows) = (&report.heavy_hitters[0], world.input.iter().flatten());
        let of_top: Vec<_> = flows.filter(|f| f.d.as_ref() == Some(&top.key)).collect();
        let weights: Vec<u64> = of_top.iter().filter_map(|flow| flow.w).collect();
        let stats = top.stats.as_ref().unwrap();
        assert_eq!(stats.count, weights.len() as u64);
        assert!(
            (stats.mean * stats.count as f64 - weights.iter().sum::<u64>() as f64).abs() < 1e-6
        );
        let sources: BTreeSet<_> = of_top.iter().filter_map(|f| f.s.as_ref()).collect();
        let distinct = top.distinct.unwrap();
        assert!((distinct.lower..=distinct.upper).contains(&(sources.len() as u64)));
    }
    Ok(())
}

#[test]
fn no_report_is_made_until_every_partition_has_left_format_1() -> Result<()> {
    let mut world = frozen(1)?;
    let before = world.reports.len();
    for _ in 0..3 {
        world.work([0])?;
        world.now += 10 * MINUTE;
    }
    assert_eq!(world.reports.len(), before);
    world.crash();
    world.wait(MINUTE)?;
    verify(&world);
    Ok(())
}

#[test]
fn an_upgrade_through_crashes_loses_nothing_and_leaves_nothing_of_format_1() -> Result<()> {
    for seed in 0..150 {
        let (mut world, rng) = (frozen(1)?, &mut Rng::with_seed(seed));
        world.settings.memory_limit = [1 << 30, 200_000][rng.usize(..2)];
        for _ in 0..60 {
            disturb(&mut world, rng, flow)?;
        }
        finish(&mut world)?;
        verify(&world);
        let is_old = |key: &String| {
            ["open/", "sealed/", "frozen/", "progress/"]
                .iter()
                .any(|k| key.starts_with(k))
        };
        assert_eq!(
            world.log.live_keys().into_iter().find(is_old),
            None,
            "seed {seed}"
        );
    }
    Ok(())
}

#[test]
fn the_counts_of_a_partition_that_vanished_under_format_1_are_kept() -> Result<()> {
    let mut world = frozen(1)?;
    let vanished = world.input.pop().unwrap();
    world.wait(MINUTE)?;
    let read = world.input[0]
        .iter()
        .chain(&vanished[..world.legacy_offsets[1] as usize]);
    let report = world.of_query("all").next_back().unwrap();
    assert_eq!(
        report.records,
        read.filter(|flow| flow.d.is_some()).count() as u64
    );
    Ok(())
}

#[test]
#[ignore = "writes the fixtures of a new format version, given its config.toml"]
fn freeze_fixtures() -> Result<()> {
    let path = |file| path(VERSIONS[VERSIONS.len() - 1], file);
    assert!(!path("state.msgpack").exists(), "this version is frozen");
    let config = read_to_string(path("config.toml"))?;
    let (mut world, rng) = (World::new(&config, 2), &mut Rng::with_seed(1));
    for round in 0..16 {
        world.now += 1500;
        for index in 0..2 {
            let (count, now) = (if round < 9 { 40 } else { 2 }, world.now);
            world.input[index].extend((0..count).map(|_| flow(rng, now)));
        }
        // One worker lacks a query for a while.
        match round {
            3 => {
                _ = (world.workers).insert(
                    1,
                    Worker::new(&settings(&config.replace(".spare]", ".sparse]"))),
                )
            }
            5 => _ = world.workers.remove(&1),
            _ => {}
        }
        // The second partition falls behind, and the last round stays unread.
        world.work((0..2).filter(|index| round < 15 - 3 * index))?;
    }
    world.log.compact(|| true);
    let records = world.log.records.into_iter();
    let stored = records.map(|((partition, offset), (key, value))| {
        (partition, offset, key, value.map(ByteBuf::from))
    });
    write(
        path("state.msgpack"),
        rmp_serde::to_vec(&stored.collect::<Stored>())?,
    )?;
    write(path("input.json"), serde_json::to_vec(&world.input)?)?;
    let messages = world
        .reports
        .iter()
        .flat_map(|report| report.to_messages(1700));
    let lines = messages.flat_map(|message| message.into_iter().chain(*b"\n"));
    write(path("reports.jsonl"), Vec::from_iter(lines))?;
    Ok(())
}
