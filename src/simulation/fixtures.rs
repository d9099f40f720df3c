//! What format version 1 stored must open, whole, for good. Never change the files in
//! tests/fixtures; a new version gets a folder of its own.

use std::collections::BTreeSet;
use std::fs::{read, read_to_string, write};
use std::path::PathBuf;

use anyhow::Result;
use serde_bytes::ByteBuf;

use super::exact::verify;
use super::random::flow;
use super::world::{Flow, World};
use crate::engine::checkpoint::Write;
use crate::report::Assembler;

/// Partition, offset, key and value.
type Stored = Vec<(i32, i64, String, Option<ByteBuf>)>;

fn path(file: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/fixtures/v1", file]
        .iter()
        .collect()
}

/// A service that was stopped midway, with unread input.
pub fn version_1() -> Result<World> {
    let input: Vec<Vec<Flow>> = serde_json::from_slice(&read(path("input.json"))?)?;
    let mut world = World::new(&read_to_string(path("config.toml"))?, input.len());
    world.now = input.iter().flatten().map(|flow| flow.t).max().unwrap();
    world.input = input;
    for (partition, offset, key, value) in
        rmp_serde::from_slice::<Stored>(&read(path("state.msgpack"))?)?
    {
        let value = value.map(ByteBuf::into_vec);
        world.log.records.insert(
            (partition, offset),
            Write {
                partition,
                key,
                value,
            },
        );
        world.log.ends[partition as usize] = offset + 1;
    }
    let mut assembler = Assembler::new();
    for line in read_to_string(path("reports.jsonl"))?.lines() {
        world.reports.extend(assembler.push(line.as_bytes())?);
    }
    Ok(world)
}

#[test]
fn version_1_state_and_reports_go_on_to_exact_results() -> Result<()> {
    let mut world = version_1()?;
    let keys = world.log.live_keys().join(" ");
    for kind in [
        "head/",
        "open/",
        "/0/1 ",
        "sealed/",
        "frozen/",
        "progress/",
        "#1",
    ] {
        assert!(keys.contains(kind), "the fixture has no {kind}");
    }
    // Counting from the start again would be exact too, so see that it doesn't.
    assert!(world.owner(0)?.partition.next_offset() > 100);
    world.wait(60_000)?;
    verify(&world, false);

    let report = world.of_query("all").next_back().unwrap();
    let (top, flows) = (&report.heavy_hitters[0], world.input.iter().flatten());
    let of_top: Vec<_> = flows
        .filter(|flow| flow.d.as_ref() == Some(&top.key))
        .collect();
    let weights: Vec<u64> = of_top.iter().filter_map(|flow| flow.w).collect();
    let stats = top.stats.as_ref().unwrap();
    assert_eq!(stats.count, weights.len() as u64);
    assert!((stats.mean * stats.count as f64 - weights.iter().sum::<u64>() as f64).abs() < 1e-6);
    let sources: BTreeSet<_> = of_top.iter().filter_map(|f| f.s.as_ref()).collect();
    let distinct = top.distinct.unwrap();
    assert!((distinct.lower..=distinct.upper).contains(&(sources.len() as u64)));
    Ok(())
}

#[test]
#[ignore = "writes the fixtures of a new format version, given its config.toml"]
fn freeze_fixtures() -> Result<()> {
    assert!(!path("state.msgpack").exists(), "this version is frozen");
    let mut world = World::new(&read_to_string(path("config.toml"))?, 2);
    let rng = &mut fastrand::Rng::with_seed(1);
    for round in 0..16 {
        world.now += 1500;
        for index in 0..2 {
            let (count, now) = (if round < 9 { 25 } else { 2 }, world.now);
            world.input[index].extend((0..count).map(|_| flow(rng, now)));
        }
        // The second partition falls behind, and the last round stays unread.
        world.work((0..2).filter(|index| round < 15 - 3 * index))?;
    }
    world.log.compact(|| true);
    let stored = world
        .log
        .records
        .into_iter()
        .map(|((partition, offset), write)| {
            (partition, offset, write.key, write.value.map(ByteBuf::from))
        });
    write(
        path("state.msgpack"),
        rmp_serde::to_vec(&stored.collect::<Stored>())?,
    )?;
    write(path("input.json"), serde_json::to_vec(&world.input)?)?;
    let messages = world
        .reports
        .iter()
        .flat_map(|report| report.to_messages(1300));
    write(
        path("reports.jsonl"),
        messages
            .flat_map(|m| m.into_iter().chain(*b"\n"))
            .collect::<Vec<_>>(),
    )?;
    Ok(())
}
