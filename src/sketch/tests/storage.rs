//! The serialised form: frozen, and safe to read when damaged.

use fastrand::Rng;
use serde_json::{Value, json};

use super::streams::{Record, key};
use super::{ALGORITHMS, bytes_of, feed, round_trip, sketch_of};
use crate::sketch::{Algorithm, Shape, Sketch, Thresholds};

/// Reaches every form of a distinct count (list, set, registers) and of values (few, many).
fn varied_records() -> Vec<Record> {
    let mut records: Vec<Record> = (10..30).map(|id| (key(id), Some(key(id)), 1)).collect();
    for (primary, count) in [(1, 3), (2, 20), (5, 400)] {
        records.extend((0..count).map(|id| (key(primary), Some(key(id)), id as u64 % 50 + 1)));
    }
    records
}

fn full_shape(algorithm: Algorithm) -> Shape {
    Shape::new(algorithm, 4, 3)
        .unwrap()
        .with_distinct(true)
        .with_stats(true)
}

/// The example in `docs/checkpoint-format.md`.
fn example() -> Value {
    json!([
        1,
        [0, 2, 2, false, false],
        5,
        17,
        true,
        [2, "a", 9, 2, "b", 3, 2, "e", 2, 0],
        [0, "a", "x", 9, 0, "e", "y", 2, 0],
        [],
        []
    ])
}

#[test]
fn the_layout_is_as_documented() {
    let mut sketch = Sketch::new(Shape::new(Algorithm::Flat, 2, 2).unwrap());
    for (primary, secondary, weight) in [
        ("a", Some("x"), 9),
        ("b", None, 3),
        ("c", None, 2),
        ("d", None, 1),
        ("e", Some("y"), 2),
    ] {
        sketch.update(primary, secondary, weight).unwrap();
    }
    assert_eq!(bytes_of(&sketch), rmp_serde::to_vec(&example()).unwrap());
}

/// These files were written by version 1 and must never be regenerated. They also catch a release
/// of `datasketches` that hashes or bins differently, and any dependence on the hash seed.
#[test]
fn version_1_is_still_read_and_written() {
    let frozen: [&[u8]; 2] = [
        include_bytes!("v1-flat.msgpack"),
        include_bytes!("v1-nested.msgpack"),
    ];
    let thresholds = Thresholds::new(0.001, 0.001).unwrap();
    for (algorithm, frozen) in ALGORITHMS.into_iter().zip(frozen) {
        let fresh = sketch_of(full_shape(algorithm), &varied_records());
        let read: Sketch = rmp_serde::from_slice(frozen).unwrap();
        assert_eq!(
            read.heavy_hitters(&thresholds),
            fresh.heavy_hitters(&thresholds)
        );
        assert!(bytes_of(&fresh) == frozen, "{algorithm}");
    }
}

#[test]
fn other_serde_formats_and_readers_work() {
    let sketch = sketch_of(full_shape(Algorithm::Nested), &varied_records());
    let json = serde_json::to_vec(&sketch).unwrap();
    let from_json: Sketch = serde_json::from_reader(json.as_slice()).unwrap();
    let from_reader: Sketch = rmp_serde::from_read(bytes_of(&sketch).as_slice()).unwrap();
    assert!(
        bytes_of(&from_json) == bytes_of(&sketch) && bytes_of(&from_reader) == bytes_of(&sketch)
    );
}

#[test]
fn each_broken_invariant_is_named() {
    for (pointer, value, complaint) in [
        ("/0", json!(3), "version 3"),
        ("/1/0", json!(7), "algorithm 7"),
        ("/1/0", json!(1), "do not match"),
        ("/1/1", json!(0), "primary_counters"),
        ("/1/3", json!(true), "do not match"),
        ("/2", json!(2), "more keys"),
        ("/3", json!(13), "more weight"),
        ("/4", json!(false), "never evicted"),
        ("/5/3", json!(3), "contradicts"),
        ("/5/5", json!(1), "contradicts"),
        ("/5/8", json!(u64::MAX), "contradicts"),
        ("/5/4", json!("a"), "twice"),
        ("/6/0", json!(7), "more weight"),
        ("/6", json!([0, "a", "x", 9]), "cut short"),
    ] {
        let mut stored = example();
        *stored.pointer_mut(pointer).unwrap() = value;
        let error = serde_json::from_value::<Sketch>(stored)
            .unwrap_err()
            .to_string();
        assert!(error.contains(complaint), "{pointer}: {error}");
    }
}

/// Damage may give a different valid sketch, but then everything must work on it.
fn read_and_use(bytes: &[u8], intact: &Sketch) -> bool {
    let Ok(mut sketch) = rmp_serde::from_slice::<Sketch>(bytes) else {
        return false;
    };
    let thresholds = Thresholds::new(0.0001, 0.01).unwrap();
    for hitter in sketch.heavy_hitters(&thresholds).hitters {
        assert!(hitter.count <= hitter.max_count && hitter.max_count <= sketch.total());
        assert!(
            hitter
                .correlated
                .iter()
                .all(|pair| pair.count <= pair.max_count)
        );
    }
    let mut merged = intact.clone();
    if merged.merge(&sketch).is_ok()
        && merged.total() < u64::MAX / 2
        && merged.records() < u64::MAX / 2
    {
        let more = [1, 2, 5, 40, 41, 42].map(|id| (key(id), Some(key(1000 + id)), 60));
        feed(&mut sketch, &more);
        sketch.heavy_hitters(&thresholds);
        round_trip(&merged).heavy_hitters(&thresholds);
    }
    true
}

#[test]
fn every_truncation_is_refused() {
    let sketch = sketch_of(full_shape(Algorithm::Nested), &varied_records());
    let bytes = bytes_of(&sketch);
    assert!((0..bytes.len()).all(|len| !read_and_use(&bytes[..len], &sketch)));
}

#[test]
fn damaged_bytes_never_cause_a_panic() {
    // MessagePack's markers for the widest integer, float, string, binary and array.
    const WIDE: [u8; 5] = [0xcf, 0xcb, 0xdb, 0xc6, 0xdd];
    const ROUNDS: u64 = 6000;
    let plain = ALGORITHMS.map(|algorithm| Shape::new(algorithm, 4, 3).unwrap());
    let sketches = [plain, ALGORITHMS.map(full_shape)].concat().into_iter();
    let sketches: Vec<_> = sketches
        .map(|shape| sketch_of(shape, &varied_records()))
        .collect();
    let mut accepted = 0;
    for seed in 0..ROUNDS {
        let mut rng = Rng::with_seed(seed);
        let sketch = &sketches[rng.usize(..sketches.len())];
        let mut bytes = bytes_of(sketch);
        for _ in 0..rng.usize(1..3) {
            let at = rng.usize(..bytes.len());
            match rng.u8(..6) {
                0 | 1 => bytes[at] ^= 1 << rng.u8(..8),
                2 => bytes[at] = rng.u8(..),
                3 => bytes[at..].iter_mut().take(8).for_each(|byte| *byte = 0xff),
                4 => drop(bytes.remove(at)),
                _ => {
                    drop(bytes.splice(at..=at, [WIDE[rng.usize(..5)]].into_iter().chain([0xff; 8])))
                }
            }
        }
        let outcome = std::panic::catch_unwind(|| read_and_use(&bytes, sketch));
        accepted += u64::from(outcome.unwrap_or_else(|_| panic!("seed {seed}")));
    }
    assert!(
        (ROUNDS / 50..ROUNDS / 2).contains(&accepted),
        "{accepted} accepted"
    );
}
