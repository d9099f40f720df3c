//! Batching changes nothing but the speed.

use fastrand::Rng;

use super::streams::key;
use super::{ALGORITHMS, bytes_of};
use crate::sketch::{Batched, Shape, Sketch};

#[test]
fn a_batched_sketch_is_the_same_as_a_plain_one() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let shape = Shape::new(ALGORITHMS[rng.usize(..3) / 2], rng.usize(1..40), 30).unwrap();
        let shape = shape.with_distinct(rng.u8(..5) == 0);
        let mut plain = Sketch::new(shape.with_stats(rng.u8(..5) == 0));
        let mut batched = Batched::from(plain.clone());
        for _ in 0..1500 {
            let mut text = || match rng.u16(..200) {
                0 => "x".repeat(rng.usize(..5000)),
                _ => key(rng.f64().powf(-1.5) as usize),
            };
            let (primary, secondary) = (text(), text());
            let secondary = Some(&*secondary).filter(|_| rng.u8(..100) > 0);
            let weight = match rng.u16(..300) {
                0 => 0,
                1 => u64::MAX / 2,
                _ => rng.u64(1..100),
            };
            let value = rng.bool().then(|| rng.f64());
            assert_eq!(
                batched.update(&primary, secondary, weight, value),
                plain.update_with_value(&primary, secondary, weight, value),
                "seed {seed}"
            );
            assert_eq!(batched.outline().total(), plain.total(), "seed {seed}");
            if rng.u16(..300) == 0 {
                assert!(
                    bytes_of(batched.sketch()) == bytes_of(&plain),
                    "seed {seed}"
                );
            }
        }
        let whole = batched.into_sketch();
        assert!(bytes_of(&whole) == bytes_of(&plain), "seed {seed}");
    }
}
