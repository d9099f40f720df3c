//! Stored state. The input is a list of edits to a frozen checkpoint or sketch, made under a good
//! checksum so that they reach the readers behind it. The reporter may refuse it, but not panic.

use std::sync::{Arc, LazyLock};

use serde_bytes::ByteBuf;

use crate::config;
use crate::engine::state::{Document, Entry, Span, StateIndex, StateLog, StateWrite};
use crate::engine::{EndOffsets, Plan, Reporter};
use crate::sketch::{Sketch, Thresholds};

const CHUNK_BYTES: usize = 1 << 20;
const NOW: i64 = 1_900_000_000_000;
const SKETCHES: [&[u8]; 2] = [
    include_bytes!("../../../src/sketch/tests/v1-flat.msgpack"),
    include_bytes!("../../../src/sketch/tests/v1-nested.msgpack"),
];

/// Partition, offset, key and value.
#[derive(Clone)]
struct Log(Vec<(i32, i64, String, Option<ByteBuf>)>);

static FROZEN: LazyLock<[(Arc<Plan>, Log); 2]> = LazyLock::new(|| {
    ["v1", "v2"].map(|version| {
        let folder = format!("{}/../tests/fixtures/{version}", env!("CARGO_MANIFEST_DIR"));
        let read = |name| std::fs::read(format!("{folder}/{name}")).unwrap();
        let settings = config::from_toml(str::from_utf8(&read("config.toml")).unwrap());
        let log = Log(rmp_serde::from_slice(&read("state.msgpack")).unwrap());
        (Arc::new(Plan::new(&settings.unwrap())), log)
    })
});

pub fn check(data: &[u8]) {
    match data {
        [which @ (0 | 1), document, edits @ ..] => {
            let (plan, log) = &FROZEN[usize::from(*which)];
            restore(plan, log.with_edits(*document, edits));
        }
        [which, edits @ ..] => use_sketch(SKETCHES[usize::from(which % 2)], edits),
        [] => {}
    }
}

/// Each edit is a position in two bytes, two lengths in one, and the bytes to put in.
fn edited(original: &[u8], mut edits: &[u8]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    while let [high, low, lengths, rest @ ..] = edits {
        let at = usize::from(u16::from_be_bytes([*high, *low])) % (bytes.len() + 1);
        let end = bytes.len().min(at + usize::from(lengths >> 4));
        let (new, rest) = rest.split_at(rest.len().min(usize::from(lengths & 15)));
        bytes.splice(at..end, new.iter().copied());
        edits = rest;
    }
    bytes
}

fn use_sketch(original: &[u8], edits: &[u8]) {
    let Ok(mut sketch) = rmp_serde::from_slice::<Sketch>(&edited(original, edits)) else {
        return;
    };
    let thresholds = Thresholds::new(0.01, 0.05).unwrap();
    sketch.heavy_hitters(&thresholds);
    let _ = sketch.merge(&rmp_serde::from_slice(original).unwrap());
    let _ = sketch.update("a", Some("b"), 7);
    sketch.heavy_hitters(&thresholds);
    rmp_serde::from_slice::<Sketch>(&rmp_serde::to_vec(&sketch).unwrap()).unwrap();
}

fn restore(plan: &Arc<Plan>, mut log: Log) {
    let (mut reporter, mut index) = (Reporter::new(Arc::clone(plan)), StateIndex::default());
    log.entries().for_each(|entry| reporter.apply(entry));
    log.entries().for_each(|entry| index.push(entry, |_| true));
    let (Ok(()), Ok(group)) = (reporter.audit(), index.group_view(NOW)) else {
        return;
    };
    let partitions = group.partitions.into_iter();
    let ends: EndOffsets =
        (partitions.map(|(name, state)| (name, Some(state.next_offset)))).collect();
    // What a step writes is not stored here, so the next could not read it again.
    let _ = reporter.step(&ends, &mut log, NOW);
}

impl Log {
    fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.0.iter().map(|(partition, offset, key, value)| Entry {
            partition: *partition,
            offset: *offset,
            key: key.as_bytes(),
            value: value.as_deref().map(Vec::as_slice),
        })
    }

    fn with_edits(&self, document: u8, edits: &[u8]) -> Self {
        let mut index = StateIndex::default();
        self.entries().for_each(|entry| index.push(entry, |_| true));
        let documents: Vec<_> = index.iter().collect();
        let (key, stored) = documents[usize::from(document) % documents.len()];
        let bytes = edited(stored.bytes.as_deref().unwrap_or_default(), edits);
        let write = StateWrite::put(key.clone(), Document::new(bytes), Some(stored.location));
        let (mut log, end) = (self.clone(), self.entries().map(|x| x.offset).max());
        for (offset, (key, value)) in (end.unwrap_or(0) + 1..).zip(write.records(CHUNK_BYTES)) {
            (log.0).push((write.partition(), offset, key, value.map(ByteBuf::from)));
        }
        log
    }
}

impl StateLog for Log {
    fn read(&mut self, spans: &[Span], each: &mut dyn FnMut(Entry<'_>)) -> Result<(), crate::failure::Failure> {
        for span in spans {
            let is_in = |x: &Entry| {
                x.partition == span.partition && (span.first..=span.last).contains(&x.offset)
            };
            self.entries().filter(is_in).for_each(&mut *each);
        }
        Ok(())
    }
}
