//! Reads lines of two words, and prints the heavy first words, each with its heavy second words.

use std::error::Error;
use std::io;

use chh::sketch::{Algorithm, Shape, Sketch, Thresholds};

fn main() -> Result<(), Box<dyn Error>> {
    // First words in over 30% of the lines, and second words in over half of those lines.
    let thresholds = Thresholds::new(0.3, 0.5)?;
    let mut sketch = Sketch::new(Shape::for_thresholds(Algorithm::Flat, &thresholds)?);
    for line in io::stdin().lines() {
        let line = line?;
        let mut words = line.split_whitespace();
        if let Some(primary) = words.next() {
            sketch.update(primary, words.next(), 1)?;
        }
    }
    for hitter in sketch.heavy_hitters(&thresholds).hitters {
        let key = hitter.key.escape_debug();
        println!("{key}: {} to {}", hitter.count, hitter.max_count);
        for pair in hitter.correlated {
            let key = pair.key.escape_debug();
            println!("  {key}: {} to {}", pair.count, pair.max_count);
        }
    }
    Ok(())
}
