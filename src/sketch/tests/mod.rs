//! Every expected value here comes from exact counting or from the paper. A failure names its seed.

mod batches;
mod guarantees;
mod hierarchies;
pub mod oracle;
mod parameters;
mod profiles;
mod sets;
mod storage;
pub mod streams;

use super::{Algorithm, Shape, Sketch};
use streams::Record;

const ALGORITHMS: [Algorithm; 2] = [Algorithm::Flat, Algorithm::Nested];

fn sketch_of(shape: Shape, records: &[Record]) -> Sketch {
    let mut sketch = Sketch::new(shape);
    feed(&mut sketch, records);
    sketch
}

/// Each record's weight is its value too.
fn feed(sketch: &mut Sketch, records: &[Record]) {
    for (primary, secondary, weight) in records {
        sketch
            .update_with_value(primary, secondary.as_deref(), *weight, Some(*weight as f64))
            .unwrap();
    }
}

fn bytes_of(sketch: &Sketch) -> Vec<u8> {
    rmp_serde::to_vec(sketch).unwrap()
}

fn round_trip(sketch: &Sketch) -> Sketch {
    rmp_serde::from_slice(&bytes_of(sketch)).unwrap()
}
