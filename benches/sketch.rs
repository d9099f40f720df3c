//! Update rates on text keys: `flat` beside two Apache DataSketches frequent-items sketches, and on
//! a flood of distinct keys. Prints one JSON object per line.
//!
//!     cargo bench --bench sketch [-- RECORDS [ROUNDS]]
//!
//! Times are the thread's CPU time, and each is the best of interleaved rounds.

use std::hint::black_box;
use std::io::{self, Write};
use std::net::Ipv4Addr;

use chh::sketch::{Algorithm, Shape, Sketch, Thresholds};
use cpu_time::ThreadTime;
use datasketches::frequencies::{ErrorType, FrequentItemsSketch};
use fastrand::Rng;
use serde_json::json;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Records laid end to end, as a decoder would meet them.
#[derive(Default)]
struct Stream {
    text: String,
    /// The two keys' lengths, and the weight.
    records: Vec<(u8, u8, u16)>,
}

impl Stream {
    fn new(len: usize, mut key: impl FnMut(&mut Rng) -> String) -> Self {
        let mut rng = Rng::with_seed(1);
        let mut stream = Self::default();
        for _ in 0..len {
            let (primary, secondary) = (key(&mut rng), key(&mut rng));
            stream.text.extend([primary.as_str(), secondary.as_str()]);
            stream.records.push((
                primary.len() as u8,
                secondary.len() as u8,
                rng.u16(40..=1500),
            ));
        }
        stream
    }

    fn replay(&self, mut update: impl FnMut(&str, &str, u64)) {
        let mut rest = self.text.as_str();
        for &(primary_len, secondary_len, weight) in &self.records {
            let (primary, secondary);
            (primary, rest) = rest.split_at(primary_len.into());
            (secondary, rest) = rest.split_at(secondary_len.into());
            update(primary, secondary, weight.into());
        }
    }
}

/// A rank among four million, by the continuous form of Zipf's law with exponent 1.1.
fn zipf(rng: &mut Rng) -> u32 {
    (1.0 - rng.f64() * (1.0 - 4e6f64.powf(-0.1))).powi(-10) as u32
}

/// A different address for each id.
fn address(id: u32) -> String {
    Ipv4Addr::from(id.wrapping_mul(0x9e37_79b1)).to_string()
}

/// A frequent-items sketch of primaries and one of pairs.
struct Peer {
    primaries: FrequentItemsSketch<String>,
    pairs: FrequentItemsSketch<String>,
}

impl Peer {
    /// Its maps come in powers of two. These are the next up from the default flat tables.
    const MAP_SIZES: [usize; 2] = [1 << 14, 1 << 16];

    /// The flat tables that promise the same errors.
    fn equal_shape() -> Shape {
        let [primaries, pairs] = Self::MAP_SIZES.map(|size| {
            let error = FrequentItemsSketch::<String>::epsilon_for_max_map_size(size).unwrap();
            error.recip().ceil() as usize
        });
        Shape::new(Algorithm::Flat, primaries, pairs).unwrap()
    }

    fn run(stream: &Stream) -> Self {
        let [mut primaries, mut pairs] =
            Self::MAP_SIZES.map(|size| FrequentItemsSketch::<String>::new(size).unwrap());
        // By reference and from one buffer, so that it too allocates only for new keys.
        let mut pair = String::new();
        stream.replay(|primary, secondary, weight| {
            primaries.update_with_weight_ref(primary, weight);
            pair.clear();
            pair.extend([primary, "\0", secondary]);
            pairs.update_with_weight_ref(pair.as_str(), weight);
        });
        Self { primaries, pairs }
    }

    /// Both sides' bounds hold the true weights, so they must overlap.
    fn assert_agrees_with(&self, sketch: &Sketch, thresholds: &Thresholds) {
        let answer = sketch.heavy_hitters(thresholds);
        assert!(answer.complete && answer.total == self.primaries.total_weight());
        let overlaps = |peer: &FrequentItemsSketch<String>, key: &str, count, max_count| {
            assert!(
                peer.lower_bound(key) <= max_count && count <= peer.upper_bound(key),
                "{key}"
            );
        };
        for hitter in &answer.hitters {
            overlaps(&self.primaries, &hitter.key, hitter.count, hitter.max_count);
            for pair in &hitter.correlated {
                let key = format!("{}\0{}", hitter.key, pair.key);
                overlaps(&self.pairs, &key, pair.count, pair.max_count);
            }
        }
        let cutoff = (thresholds.primary() * answer.total as f64) as u64;
        for row in self
            .primaries
            .frequent_items_with_threshold(ErrorType::NoFalsePositives, cutoff)
        {
            assert!(
                answer
                    .hitters
                    .iter()
                    .any(|hitter| hitter.key == *row.item())
            );
        }
    }
}

fn sketch_of(shape: Shape, stream: &Stream) -> Sketch {
    let mut sketch = Sketch::new(shape);
    stream.replay(|primary, secondary, weight| {
        sketch.update(primary, Some(secondary), weight).unwrap()
    });
    sketch
}

/// Runs `work`, and lowers `best` to the seconds it took.
fn timed<T>(best: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = ThreadTime::now();
    let result = black_box(work());
    *best = best.min(start.elapsed().as_secs_f64());
    result
}

fn round_to(places: i32, value: f64) -> f64 {
    (value * 10f64.powi(places)).round() / 10f64.powi(places)
}

fn compare(keys: &str, key: fn(u32) -> String, records: usize, rounds: usize) -> io::Result<()> {
    let thresholds = Thresholds::new(0.01, 0.05).unwrap();
    let flat = Peer::equal_shape();
    let nested = Shape::for_thresholds(Algorithm::Nested, &thresholds).unwrap();
    let skewed = Stream::new(records, |rng| key(zipf(rng)));
    let mut ids = 0..;
    let flood = Stream::new(records, |_| key(ids.next().unwrap()));

    let [
        mut on_skewed,
        mut on_flood,
        mut on_peer,
        mut on_nested,
        mut write,
        mut read,
        mut merge,
    ] = [f64::INFINITY; 7];
    let mut stored = Vec::new();
    for _ in 0..rounds {
        let mut sketch = timed(&mut on_skewed, || sketch_of(flat, &skewed));
        timed(&mut on_flood, || sketch_of(flat, &flood));
        timed(&mut on_peer, || Peer::run(&skewed)).assert_agrees_with(&sketch, &thresholds);
        timed(&mut on_nested, || sketch_of(nested, &skewed));
        sketch.trim();
        stored = timed(&mut write, || rmp_serde::to_vec(&sketch).unwrap());
        let copy: Sketch = timed(&mut read, || rmp_serde::from_slice(&stored).unwrap());
        timed(&mut merge, || sketch.merge(&copy).unwrap());
    }

    let mut out = io::stdout().lock();
    for (name, seconds, beside, beside_seconds) in [
        ("flat", on_skewed, "datasketches", on_peer),
        ("flood", on_flood, "skewed", on_skewed),
        ("nested", on_nested, "flat", on_skewed),
    ] {
        let rate = |seconds: f64| (records as f64 / seconds) as u64;
        let line = json!({
            "name": name, "keys": keys, "records": records, "records_per_second": rate(seconds),
            "beside": beside, "beside_records_per_second": rate(beside_seconds),
            "ratio": round_to(2, beside_seconds / seconds),
        });
        writeln!(out, "{line}")?;
    }
    let ms = |seconds: f64| round_to(3, seconds * 1e3);
    let line = json!({
        "name": "storage", "keys": keys, "bytes": stored.len(),
        "write_ms": ms(write), "read_ms": ms(read), "merge_ms": ms(merge),
    });
    writeln!(out, "{line}")
}

fn main() -> io::Result<()> {
    // `cargo test --all-targets` runs this too, unoptimised; a short run then checks the answers.
    let (records, rounds) = if cfg!(debug_assertions) {
        (20_000, 1)
    } else {
        (5_000_000, 5)
    };
    let mut numbers = std::env::args().filter_map(|argument| argument.parse().ok());
    let (records, rounds) = (
        numbers.next().unwrap_or(records),
        numbers.next().unwrap_or(rounds),
    );
    compare("ipv4", address, records, rounds)?;
    compare(
        "url",
        |id| format!("https://example.org/products/{}", address(id)),
        records,
        rounds,
    )
}
