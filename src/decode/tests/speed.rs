//! For the benchmarks: the JSON and CSV readers beside the crates that could take their place.

use std::hint::black_box;

use cpu_time::ThreadTime;
use serde::Deserialize;

use super::{format, table};
use crate::decode::{Decoder, Format, Message, Outcome, QueryFields, QueryText};

const ROUNDS: usize = 7;
const BLOCK_LINES: usize = 2048;

/// The lengths of both keys and the weights, added up. All readers must agree on it.
type Checksum = u64;
type Reader<'a> = (&'a str, Box<dyn FnMut(&[u8]) -> Checksum + 'a>);

#[derive(Deserialize)]
struct Flow<'a> {
    dst_addr: &'a str,
    src_addr: &'a str,
    bytes: u64,
}

impl Flow<'_> {
    fn checksum(&self) -> Checksum {
        (self.dst_addr.len() + self.src_addr.len()) as u64 + self.bytes
    }
}

fn own(format: &Format) -> impl FnMut(&[u8]) -> Checksum + use<> {
    let text = QueryText {
        primary: "dst_addr".into(),
        secondary: "src_addr".into(),
        weight: Some("bytes".into()),
        ..QueryText::default()
    };
    let mut decoder = Decoder::new(format, None, &[QueryFields::new(&text).unwrap()]);
    move |bytes| {
        let mut sum = 0;
        let decoded = decoder.decode(&Message::of(bytes), |record| {
            if let Outcome::Count {
                primary,
                secondary,
                weight,
                ..
            } = record.unwrap().outcome(0)
            {
                sum += (primary.len() + secondary.unwrap().len()) as u64 + weight;
            }
        });
        decoded.unwrap();
        sum
    }
}

fn by_jiter(line: &[u8]) -> Checksum {
    let (mut jiter, mut sum) = (jiter::Jiter::new(line), 0);
    let mut key = jiter.next_object_bytes().unwrap();
    while let Some(name) = key {
        match name {
            b"dst_addr" | b"src_addr" => sum += jiter.next_str().unwrap().len() as u64,
            b"bytes" => match jiter.next_int().unwrap() {
                jiter::NumberInt::Int(bytes) => sum += bytes as u64,
            },
            _ => jiter.next_skip().unwrap(),
        }
        key = jiter.next_key_bytes().unwrap();
    }
    sum
}

fn by_csv(header: &str) -> impl FnMut(&[u8]) -> Checksum + use<> {
    let column = |name| header.split(',').position(|x| x == name).unwrap();
    let [primary, secondary, weight] = ["dst_addr", "src_addr", "bytes"].map(column);
    let mut row = csv::StringRecord::new();
    move |block| {
        let (mut reader, mut sum) = (
            csv::ReaderBuilder::new()
                .has_headers(false)
                .from_reader(block),
            0,
        );
        while reader.read_record(&mut row).unwrap() {
            sum += (row[primary].len() + row[secondary].len()) as u64;
            sum += row[weight].parse::<u64>().unwrap();
        }
        sum
    }
}

/// Prints the best of interleaved rounds for each reader.
fn compare(input: &str, pieces: &[&str], records: usize, mut readers: Vec<Reader>) {
    let (mut best, mut sums) = (vec![f64::INFINITY; readers.len()], Vec::new());
    for _ in 0..ROUNDS {
        for ((_, read), best) in readers.iter_mut().zip(&mut best) {
            let start = ThreadTime::now();
            let each = pieces.iter().map(|piece| read(black_box(piece.as_bytes())));
            sums.push(each.sum::<Checksum>());
            *best = best.min(start.elapsed().as_secs_f64());
        }
    }
    assert!(
        sums[0] > 0 && sums.iter().all(|sum| *sum == sums[0]),
        "{sums:?}"
    );
    for ((reader, _), seconds) in readers.iter().zip(best) {
        let (name, ns) = (format!("{input} {reader}"), seconds * 1e9 / records as f64);
        println!(
            "{}",
            serde_json::json!({"name": name, "cpu_ns_per_record": ns})
        );
    }
}

/// `CHH_BENCH_FILES` names files of generated flows, in JSON or CSV. JSON is read a record at a
/// time, as from Kafka, and CSV in blocks, as from a file.
#[test]
#[ignore = "a benchmark"]
fn readers_beside_crates() {
    for path in std::env::split_paths(&std::env::var_os("CHH_BENCH_FILES").unwrap()) {
        let text = std::fs::read_to_string(&path).unwrap();
        let input = path.file_name().unwrap().to_string_lossy();
        let lines: Vec<_> = text.split_inclusive('\n').collect();
        if text.starts_with('{') {
            let by_sonic = |line: &[u8]| sonic_rs::from_slice::<Flow>(line).unwrap().checksum();
            let readers: Vec<Reader> = vec![
                ("chh", Box::new(own(&format("json")))),
                ("jiter", Box::new(by_jiter)),
                ("sonic-rs", Box::new(by_sonic)),
            ];
            compare(&input, &lines, lines.len(), readers);
        } else {
            let header = lines[0].trim_end();
            let blocks: Vec<_> = lines[1..].chunks(BLOCK_LINES).map(<[_]>::concat).collect();
            let readers: Vec<Reader> = vec![
                ("chh", Box::new(own(&table(header, b',')))),
                ("csv", Box::new(by_csv(header))),
            ];
            compare(
                &input,
                &Vec::from_iter(blocks.iter().map(String::as_str)),
                lines.len() - 1,
                readers,
            );
        }
    }
}
