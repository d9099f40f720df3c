//! Splitting a report into messages that fit a size limit.

use std::mem;

use serde::Serialize;

use super::{HeavyHitter, Report};

impl Report {
    /// The report as JSON messages of at most `max_bytes` each, which an
    /// [`Assembler`](super::Assembler) joins again.
    ///
    /// Nothing is ever left out, so a message does exceed the limit if the fields besides
    /// `heavy_hitters` do by themselves, or together with a single pair.
    pub fn to_messages(&self, max_bytes: usize) -> Vec<Vec<u8>> {
        let whole = to_json(self);
        if whole.len() <= max_bytes || self.heavy_hitters.is_empty() {
            return vec![whole];
        }
        // The part numbers are not known yet, so the headers are measured with the longest.
        let mut first = Report {
            part: u32::MAX,
            parts: u32::MAX,
            ..self.clone()
        };
        let hitters = mem::take(&mut first.heavy_hitters);
        let mut later = first.clone();
        if json_len(&first) > max_bytes / 2 {
            (later.offsets, later.start_offsets, later.warnings) = (None, None, Vec::new());
            later.gaps.clear();
        }

        let mut packer = Packer {
            parts: Vec::new(),
            open: Vec::new(),
            room: max_bytes.saturating_sub(json_len(&first)),
            fresh_room: max_bytes.saturating_sub(json_len(&later)),
        };
        hitters.into_iter().for_each(|hitter| packer.add(hitter));
        packer.close_part();

        let parts = packer.parts.len() as u32;
        let message = |(part, heavy_hitters)| {
            let header = if part == 1 { &first } else { &later };
            to_json(&Report {
                part,
                parts,
                heavy_hitters,
                ..header.clone()
            })
        };
        (1..).zip(packer.parts).map(message).collect()
    }
}

/// Fills parts in order. Sizes include a comma for each entry.
struct Packer {
    parts: Vec<Vec<HeavyHitter>>,
    open: Vec<HeavyHitter>,
    /// Bytes left in the open part.
    room: usize,
    /// Bytes in a new part.
    fresh_room: usize,
}

impl Packer {
    fn add(&mut self, mut hitter: HeavyHitter) {
        let size = json_len(&hitter) + 1;
        if size > self.room && self.room < self.fresh_room {
            self.close_part();
        }
        if size <= self.room {
            return self.place(hitter, size);
        }

        // Not even a part of its own holds it.
        let pairs = mem::take(&mut hitter.correlated);
        let continuation = HeavyHitter {
            continued: true,
            ..hitter.clone()
        };
        let bare_size = json_len(&continuation) + 1;
        let mut size = bare_size;
        if !self.open.is_empty() {
            self.close_part();
        }
        for pair in pairs {
            let pair_size = json_len(&pair) + 1;
            // Each piece takes at least one pair, so this ends whatever the limit.
            if size + pair_size > self.room && !hitter.correlated.is_empty() {
                self.place(mem::replace(&mut hitter, continuation.clone()), size);
                self.close_part();
                size = bare_size;
            }
            hitter.correlated.push(pair);
            size += pair_size;
        }
        self.place(hitter, size);
    }

    fn place(&mut self, hitter: HeavyHitter, size: usize) {
        self.open.push(hitter);
        self.room = self.room.saturating_sub(size);
    }

    fn close_part(&mut self) {
        self.parts.push(mem::take(&mut self.open));
        self.room = self.fresh_room;
    }
}

fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("report types have only text as map keys")
}

fn json_len(value: &impl Serialize) -> usize {
    to_json(value).len()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::Assembler;
    use crate::report::fixtures::{detailed_hitter, hitter, report, wide_hitter};

    const LIMIT: usize = 16 * 1024;

    fn join(messages: &[Vec<u8>]) -> Report {
        let mut assembler = Assembler::new();
        let mut results: Vec<_> = messages
            .iter()
            .map(|m| assembler.push(m).unwrap())
            .collect();
        let last = results
            .pop()
            .flatten()
            .expect("the last part completes the report");
        assert!(results.iter().all(Option::is_none));
        last
    }

    fn parse(message: &[u8]) -> Report {
        serde_json::from_slice(message).unwrap()
    }

    #[test]
    fn a_report_that_just_fits_is_one_message() {
        let report = report(vec![detailed_hitter(), wide_hitter("b", 3)]);
        let size = json_len(&report);
        assert_eq!(report.to_messages(size), [to_json(&report)]);
        assert_eq!(report.to_messages(size - 1).len(), 2);
    }

    #[test]
    fn parts_fit_and_join_to_the_same_report() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..40 {
            let hitters = (0..random.usize(1..12)).map(|index| {
                let most = if random.bool() { 4 } else { 120 };
                wide_hitter(&format!("key-{index}"), random.usize(..most))
            });
            let report = report(hitters.collect());
            let limit = random.usize(1200..6000);
            let messages = report.to_messages(limit);
            assert!(messages.iter().all(|message| message.len() <= limit));
            assert!(
                messages
                    .iter()
                    .all(|message| parse(message).offsets == report.offsets)
            );
            assert_eq!(join(&messages), report);
        }
    }

    #[test]
    fn only_a_key_too_large_for_any_part_is_continued() {
        let report = report(vec![
            wide_hitter("a", 120),
            wide_hitter("b", 120),
            wide_hitter("c", 300),
        ]);
        let entries: Vec<_> = (report
            .to_messages(LIMIT)
            .iter()
            .map(|message| parse(message)))
        .flat_map(|part| {
            part.heavy_hitters
                .into_iter()
                .map(move |h| (part.part, h.key, h.continued))
        })
        .collect();
        let expected = [
            (1, "a", false),
            (2, "b", false),
            (3, "c", false),
            (4, "c", true),
        ];
        assert_eq!(
            entries,
            expected.map(|(part, key, continued)| (part, key.to_owned(), continued))
        );
    }

    #[test]
    fn the_longest_keys_fit_the_lowest_limit() {
        let key = "\u{1}".repeat(1024);
        let report = report(vec![hitter(&key, 9, &[(&key, 3), (&key, 2), (&key, 1)])]);
        let messages = report.to_messages(LIMIT);
        assert!(messages.iter().all(|message| message.len() <= LIMIT));
        assert_eq!(join(&messages), report);
    }

    #[test]
    fn a_bulky_header_is_sent_once() {
        for (partitions, first_fits) in [(1400, true), (5000, false)] {
            let mut report = report(vec![wide_hitter("a", 300), wide_hitter("b", 3)]);
            report.offsets = Some([("flows".into(), vec![1_000_000_000; partitions])].into());
            let messages = report.to_messages(LIMIT);
            assert_eq!(messages.len(), 3);
            assert_eq!(messages[0].len() <= LIMIT, first_fits);
            assert!(messages[1..].iter().all(|message| message.len() <= LIMIT));
            assert_eq!(join(&messages), report);
        }
    }

    #[test]
    fn an_impossible_limit_loses_nothing() {
        let report = report(vec![
            wide_hitter("a", 3),
            wide_hitter("b", 0),
            wide_hitter("c", 1),
        ]);
        let messages = report.to_messages(0);
        assert_eq!(messages.len(), 5);
        assert_eq!(join(&messages), report);
    }

    #[test]
    fn overflowed_statistics_stay_readable() {
        let mut hitter = detailed_hitter();
        let stats = hitter.stats.as_mut().unwrap();
        (stats.mean, stats.variance) = (f64::NEG_INFINITY, f64::NAN);
        let read = join(&report(vec![hitter]).to_messages(LIMIT));
        let stats = read.heavy_hitters[0].stats.as_ref().unwrap();
        assert_eq!((stats.mean, stats.variance), (f64::MIN, f64::MAX));
    }
}
