//! Which partitions, and which of their records, one query's checkpoints cover.

use std::collections::BTreeMap;

use super::Survey;
use crate::engine::checkpoint::{Catalog, Head, QueryHead, Snapshot, Source};
use crate::engine::{Cause, Tally};
use crate::report::{Offsets, Report};

pub struct Coverage<'a> {
    /// Sorted by source.
    pub parts: Vec<Part<'a>>,
    /// Partitions with no checkpoint of this query.
    missing: Vec<Source>,
    pub tally: Tally,
    offsets: Offsets,
    start_offsets: Offsets,
}

pub struct Part<'a> {
    pub snapshot: &'a Snapshot,
    pub query: &'a QueryHead,
    /// The partition's end offset now; `None` if its topic was made again with fewer partitions.
    pub end: Option<i64>,
}

/// Differs whenever a report would.
#[derive(PartialEq, Eq)]
pub struct Fingerprint(Offsets, Tally, usize, usize);

impl Part<'_> {
    pub fn head(&self) -> &Head {
        &self.snapshot.head
    }

    /// The owner's word isn't enough: it may have stalled or died since.
    pub fn is_idle(&self) -> bool {
        (self.end).is_none_or(|end| self.head().idle && end == self.head().next_offset)
    }
}

impl<'a> Coverage<'a> {
    pub fn new(catalog: &'a Catalog, id: &str, survey: &Survey) -> Self {
        let zeros = |(topic, ends): (&String, &Vec<i64>)| (topic.clone(), vec![0; ends.len()]);
        let mut coverage = Self {
            parts: Vec::new(),
            missing: Vec::new(),
            tally: Tally::default(),
            offsets: survey.iter().map(zeros).collect(),
            start_offsets: survey.iter().map(zeros).collect(),
        };
        for snapshot in catalog.snapshots() {
            let (topic, index) = (&*snapshot.source.topic, snapshot.source.partition as usize);
            let (Some(ends), Some(query)) = (survey.get(topic), snapshot.head.query(id)) else {
                continue;
            };
            coverage.tally.add(&query.tally);
            for (offsets, offset) in [
                (&mut coverage.offsets, snapshot.head.next_offset),
                (&mut coverage.start_offsets, query.start_offset),
            ] {
                if let Some(slot) = offsets.get_mut(topic).and_then(|list| list.get_mut(index)) {
                    *slot = offset;
                }
            }
            let end = ends.get(index).copied();
            coverage.parts.push(Part {
                snapshot,
                query,
                end,
            });
        }
        for (topic, ends) in survey {
            let sources = (0..ends.len() as i32).map(|partition| Source::new(topic, partition));
            let missing: Vec<Source> = sources.filter(|s| coverage.part(s).is_none()).collect();
            coverage.missing.extend(missing);
        }
        coverage
    }

    pub fn part(&self, source: &Source) -> Option<&Part<'a>> {
        let found = (self.parts).binary_search_by(|part| part.snapshot.source.cmp(source));
        found.ok().map(|index| &self.parts[index])
    }

    pub fn is_partial(&self) -> bool {
        !self.missing.is_empty()
    }

    pub fn fingerprint(&self) -> Fingerprint {
        let gaps = self.parts.iter().map(|part| part.query.gaps.len()).sum();
        Fingerprint(
            self.offsets.clone(),
            self.tally.clone(),
            self.missing.len(),
            gaps,
        )
    }

    pub fn fields(&self) -> Vec<String> {
        let samples = self.parts.iter().map(|part| &part.head().fields);
        samples.max_by_key(|f| f.len()).cloned().unwrap_or_default()
    }

    /// Adds the offsets, and each reason why the report is not complete.
    /// `window` is its start, its end and the grace.
    pub fn annotate(&self, report: &mut Report, window: Option<(i64, i64, i64)>, overflowed: bool) {
        report.offsets = Some(self.offsets.clone());
        let starts_late = self
            .start_offsets
            .values()
            .flatten()
            .any(|start| *start > 0);
        report.start_offsets = starts_late.then(|| self.start_offsets.clone());

        let mut gaps: BTreeMap<Cause, Vec<Source>> = BTreeMap::new();
        for part in &self.parts {
            for gap in &part.query.gaps {
                if window.is_none_or(|(start, end, grace)| gap.touches(start, end, grace)) {
                    let source = part.snapshot.source.clone();
                    gaps.entry(gap.cause).or_default().push(source);
                }
            }
        }
        if window.is_none() && gaps.remove(&Cause::Started).is_some() {
            // The guarantees do hold for the records between the two sets of offsets.
            let warning = "this query began after the topic did, and counts from start_offsets on";
            report.warnings.push(warning.to_owned());
        }
        let mut reasons: Vec<String> = (gaps.iter())
            .map(|(cause, sources)| format!("{}: {}", explain(*cause), list(sources)))
            .collect();
        if self.is_partial() {
            let sources = list(&self.missing);
            reasons.push(format!(
                "no worker has checkpointed this query yet for: {sources}"
            ));
        }
        if overflowed {
            let reason = "the total weight exceeds 64 bits, so records are left out; use a weight \
                          in a larger unit";
            reasons.push(reason.to_owned());
        }
        report.complete &= reasons.is_empty();
        report.warnings.extend(reasons);
    }
}

fn explain(cause: Cause) -> &'static str {
    match cause {
        Cause::Started => "this query began after the window did, and lacks earlier records of",
        Cause::Deleted => "Kafka deleted records before they were read, in",
        Cause::Unreadable => "Kafka delivered a damaged batch of records, in",
        Cause::Remade => "the topic was deleted and made again, perhaps with unread records in",
    }
}

fn list(sources: &[Source]) -> String {
    const SHOWN: usize = 6;
    let shown: Vec<String> = sources.iter().take(SHOWN).map(Source::to_string).collect();
    match sources.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
