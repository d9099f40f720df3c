//! Damaged state gives an error or the right answer: never a panic, and never a wrong count.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;

use super::exact::verify;
use super::fixtures::{VERSIONS, frozen};
use super::world::World;
use crate::engine::state::{Document, StateError, StateIndex, StateWrite};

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
    let outcome = world.work([]).and_then(|()| super::random::finish(world));
    outcome.map_err(|error| error.downcast().unwrap())
}

#[test]
fn a_damaged_record_is_refused_and_names_the_way_out() {
    for version in VERSIONS {
        let mut refused = 0;
        for seed in 0..200 {
            let (mut world, rng) = (frozen(version).unwrap(), &mut Rng::with_seed(seed));
            let mut values: Vec<_> = world
                .log
                .records
                .values_mut()
                .flat_map(|r| &mut r.1)
                .collect();
            let chosen = rng.usize(..values.len());
            mutate(values[chosen], rng);
            match finish(&mut world) {
                Ok(()) => verify(&world),
                Err(error) => {
                    assert!(error.to_string().contains("chh state reset"), "seed {seed}");
                    refused += 1;
                }
            }
        }
        assert!(refused > 185, "only {refused} were refused");
    }
}

#[test]
fn a_missing_record_is_refused() {
    // A head of version 2 is needed only until the reporter's first checkpoint.
    for (version, kinds) in [
        (1, &["head/", "open/"][..]),
        (2, &["checkpoint", "pane/", "delta/"]),
    ] {
        let records = frozen(version).unwrap().log.records;
        let live = records.iter().filter(|(_, (_, value))| value.is_some());
        for (place, (key, _)) in
            live.filter(|(_, (key, _))| kinds.iter().any(|k| key.starts_with(k)))
        {
            let mut world = frozen(version).unwrap();
            world.log.records.remove(place);
            // The service compares a worker's last delta with the group's offset, as this does.
            let outcome = catch_unwind(AssertUnwindSafe(|| finish(&mut world)));
            assert!(!matches!(outcome, Ok(Ok(()))), "{key} went unnoticed");
        }
    }
}

#[test]
fn a_newer_version_is_named() {
    let mut world = frozen(2).unwrap();
    let checkpoint = world
        .log
        .records
        .values_mut()
        .rfind(|r| r.0 == "checkpoint");
    checkpoint.unwrap().1 = Some(rmp_serde::to_vec(&(3, "laid out in some new way")).unwrap());
    assert!(matches!(
        finish(&mut world),
        Err(StateError::Newer { version: 3, .. })
    ));
}

/// With the checksum made to fit, the damage reaches the readers behind it.
#[test]
fn nonsense_under_a_good_checksum_causes_no_panic() {
    for version in VERSIONS {
        let mut index = StateIndex::default();
        (frozen(version).unwrap().log).read_all(&mut |entry| index.push(entry, |_| true));
        // A sketch's checksum is in another document too, and the sketch's own tests mutate those.
        let small: Vec<_> = index
            .iter()
            .filter(|(key, _)| !key.holds_sketches())
            .collect();
        let mut refused = 0;
        for seed in 0..400 {
            let (mut world, rng) = (frozen(version).unwrap(), &mut Rng::with_seed(seed));
            let (key, stored) = small[rng.usize(..small.len())];
            let mut bytes = stored.bytes.clone().unwrap();
            mutate(&mut bytes, rng);
            let write = StateWrite::put(key.clone(), Document::new(bytes), Some(stored.location));
            world.log.transact(&[write], 700, true);
            world.committed.fill(None);
            let outcome = catch_unwind(AssertUnwindSafe(|| finish(&mut world)));
            refused += outcome.unwrap_or_else(|_| panic!("seed {seed}")).is_err() as u32;
        }
        assert!(refused > 100, "only {refused} were refused");
    }
}
