//! What a sketch asks of the allocator. Counting that takes a test program of its own.

#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use chh::sketch::{Algorithm, Shape, Sketch};

#[derive(Clone, Copy, Default)]
struct Usage {
    allocated: usize,
    freed: usize,
}

thread_local! {
    static USAGE: Cell<Usage> = const { Cell::new(Usage { allocated: 0, freed: 0 }) };
}

struct Counting;

// SAFETY: every request goes to the system allocator unchanged, and counting does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let usage = USAGE.get();
        USAGE.set(Usage {
            allocated: usage.allocated + layout.size(),
            ..usage
        });
        // SAFETY: the caller's obligations are those of `System`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let usage = USAGE.get();
        USAGE.set(Usage {
            freed: usage.freed + layout.size(),
            ..usage
        });
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn measure<T>(work: impl FnOnce() -> T) -> (T, Usage) {
    USAGE.take();
    (work(), USAGE.take())
}

fn shapes() -> [Shape; 2] {
    [Algorithm::Flat, Algorithm::Nested].map(|algorithm| Shape::new(algorithm, 20, 20).unwrap())
}

fn filled(shape: Shape, records: u32) -> Sketch {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut sketch = Sketch::new(shape);
    for _ in 0..records {
        let primary = format!("{:020}", rng.f64().powi(-2) as u64);
        let secondary = rng.u32(..).to_string().repeat(rng.usize(1..4));
        sketch
            .update_with_value(&primary, Some(&secondary), 1, Some(rng.f64()))
            .unwrap();
    }
    sketch
}

#[test]
fn a_new_sketch_and_a_tracked_key_allocate_nothing() {
    for shape in shapes() {
        let (mut sketch, usage) = measure(|| Sketch::new(shape));
        assert_eq!(usage.allocated, 0);
        let keys = ["short", "a key that is too long to be kept inline"];
        let mut update = || keys.map(|key| sketch.update(key, Some(key), 1).unwrap());
        update();
        let ((), usage) = measure(|| (0..1000).for_each(|_| _ = update()));
        assert_eq!(usage.allocated, 0);
    }
}

#[test]
fn memory_bytes_is_what_the_allocator_handed_out() {
    for shape in shapes() {
        let shape = shape.with_distinct(true).with_stats(true);
        let original = filled(shape, 3000);
        let merged = || {
            let mut sketch = filled(shape, 100);
            sketch.merge(&original).unwrap();
            sketch
        };
        for (sketch, usage) in [
            measure(|| filled(shape, 5000)),
            measure(|| original.clone()),
            measure(merged),
        ] {
            assert_eq!(
                sketch.memory_bytes() - size_of::<Sketch>(),
                usage.allocated - usage.freed
            );
        }
    }
}

#[test]
fn a_corrupt_length_sizes_no_allocation() {
    for shape in shapes() {
        let shape = shape.with_distinct(true).with_stats(true);
        let bytes = rmp_serde::to_vec(&filled(shape, 25)).unwrap();
        for at in 0..bytes.len() {
            // The longest array, string and binary that MessagePack can announce, and a large count.
            for marker in [0xdd, 0xdb, 0xc6, 0xce] {
                let damaged = [
                    &bytes[..at],
                    &[marker, 0x2f, 0xff, 0xff, 0xff],
                    &bytes[at + 1..],
                ]
                .concat();
                let (_, usage) = measure(|| rmp_serde::from_slice::<Sketch>(&damaged).is_ok());
                assert!(
                    usage.allocated < 64 << 10,
                    "{} bytes at {at}",
                    usage.allocated
                );
            }
        }
    }
}
