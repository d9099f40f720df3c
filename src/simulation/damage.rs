//! Damaged state gives an error or the right answer: never a panic, and never a wrong count.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;

use super::exact::verify;
use super::fixtures::version_1;
use super::world::World;
use crate::engine::checkpoint::{Blob, Entry, Event, Joiner, Name, StateError, StateLog};

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.usize(..bytes.len());
    match rng.u32(..5) {
        0 => bytes[at] ^= 1 << rng.u32(..8),
        1 => bytes[at] = rng.u8(..),
        2 => bytes.truncate(at.max(1)),
        // The start of a huge array, map, text or binary.
        3 => {
            _ = bytes.splice(
                at..=at,
                [[0xdd, 0xdf, 0xdb, 0xc6][rng.usize(..4)], 255, 255, 255, 255],
            )
        }
        _ => _ = bytes.splice(at..=at, [0xcf, 127, 255, 255, 255, 255, 255, 255, 255]),
    }
}

fn finish(world: &mut World) -> Result<(), StateError> {
    // As in the service, the reporter looks before it writes, whatever the workers do.
    let outcome = world.work([]).and_then(|()| world.wait(60_000));
    outcome.map_err(|error| error.downcast().unwrap())
}

#[test]
fn a_damaged_record_is_refused_and_names_the_way_out() {
    let mut refused = 0;
    for seed in 0..300 {
        let (mut world, rng) = (version_1().unwrap(), &mut Rng::with_seed(seed));
        let mut values: Vec<_> = world
            .log
            .records
            .values_mut()
            .flat_map(|w| &mut w.value)
            .collect();
        let chosen = rng.usize(..values.len());
        mutate(values[chosen], rng);
        match finish(&mut world) {
            Ok(()) => verify(&world, false),
            Err(error) => {
                assert!(error.to_string().contains("chh state reset"), "seed {seed}");
                refused += 1;
            }
        }
    }
    assert!(refused > 280, "only {refused} were refused");
}

#[test]
fn a_missing_record_of_a_partitions_checkpoint_is_refused() {
    let records = version_1().unwrap().log.records;
    for (place, write) in records.iter().filter(|(_, write)| write.value.is_some()) {
        if write.key.starts_with("head/") || write.key.starts_with("open/") {
            let mut world = version_1().unwrap();
            world.log.records.remove(place);
            assert!(finish(&mut world).is_err(), "{} went unnoticed", write.key);
        }
    }
}

#[test]
fn a_newer_version_is_named() {
    let mut world = version_1().unwrap();
    let head = world
        .log
        .records
        .values_mut()
        .rfind(|w| w.key == "head/input/0");
    head.unwrap().value = Some(rmp_serde::to_vec(&(2, "laid out in some new way")).unwrap());
    assert!(matches!(
        finish(&mut world),
        Err(StateError::Newer { version: 2, .. })
    ));
}

/// With the checksum made to fit, the damage reaches the readers behind it.
#[test]
fn nonsense_under_a_good_checksum_causes_no_panic() {
    let (mut world, mut joiner) = (version_1().unwrap(), Joiner::default());
    let mut blobs = Vec::new();
    let whole = world.log.whole();
    let mut collect = |entry: Entry<'_>| {
        // A layer's checksum is in its head too, and the sketch's own tests mutate those.
        if let Some(Event::Stored(name, at, blob)) =
            joiner.push(entry, |n| !matches!(n, Name::Open { .. }))
        {
            blobs.push((name, at, blob));
        }
    };
    world.log.read(&whole, &mut collect).unwrap();
    let mut refused = 0;
    for seed in 0..600 {
        let (mut world, rng) = (version_1().unwrap(), &mut Rng::with_seed(seed));
        let (name, location, blob) = &blobs[rng.usize(..blobs.len())];
        let (mut bytes, mut writes) = (blob.bytes.clone(), Vec::new());
        mutate(&mut bytes, rng);
        Blob::new(bytes).write(
            (name, location.span.partition),
            location.chunks,
            700,
            &mut writes,
        );
        world.log.transact(&writes, true);
        let outcome = catch_unwind(AssertUnwindSafe(|| finish(&mut world)));
        refused += outcome.unwrap_or_else(|_| panic!("seed {seed}")).is_err() as u32;
    }
    assert!(refused > 100, "only {refused} were refused");
}
