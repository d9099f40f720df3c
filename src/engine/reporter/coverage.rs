//! Which records a report covers, and which it lacks.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::engine::state::{Cause, GroupState, QueryState};
use crate::engine::{EndOffsets, Plan, TopicPartition};
use crate::report::{Gap, Offsets, Report};

/// A report's header must fit one message, so it lists no more gaps than this.
const MOST_GAPS: usize = 64;

pub struct Coverage<'a> {
    pub plan: &'a Plan,
    pub group: &'a GroupState,
    pub query: &'a QueryState,
    pub ends: &'a EndOffsets,
}

impl Coverage<'_> {
    /// Adds the offsets, and each reason why the report of this window is not complete.
    pub fn annotate(&self, report: &mut Report, window: Option<Range<i64>>) {
        let (offsets, starts) = self.offsets();
        let starts_late = starts.values().flatten().any(|start| *start > 0);
        (report.offsets, report.start_offsets) = (Some(offsets), starts_late.then_some(starts));

        let mut causes: BTreeMap<Cause, BTreeSet<&TopicPartition>> = BTreeMap::new();
        let grace = self.plan.limits.grace;
        for (partition, read) in &self.query.partitions {
            for gap in &read.gaps {
                if (window.as_ref())
                    .is_none_or(|window| gap.touches(window.start, window.end, grace))
                {
                    causes.entry(gap.cause).or_default().insert(partition);
                    report.gaps.extend(gap.offsets.map(|(from, to)| Gap {
                        topic: partition.topic.to_string(),
                        partition: partition.partition,
                        from,
                        to,
                        cause: format!("{:?}", gap.cause).to_lowercase(),
                    }));
                }
            }
        }
        report.gaps.truncate(MOST_GAPS);
        if window.is_none() {
            // The guarantees do hold for the records between the two sets of offsets.
            if causes.remove(&Cause::Started).is_some() {
                let text = "this query began after the topic did, and counts from start_offsets on";
                report.warnings.push(text.to_owned());
            }
            let removed = TopicPartition::list(self.removed_partitions());
            if !removed.is_empty() {
                let text = format!("the counts include {removed}, no longer in input.topics");
                report.warnings.push(text);
            }
        }
        let mut reasons: Vec<String> = (causes.into_iter())
            .map(|(cause, partitions)| {
                format!("{}: {}", explain(cause), TopicPartition::list(partitions))
            })
            .collect();
        let missing = (self.ends.keys()).filter(|name| !self.query.partitions.contains_key(name));
        let missing = TopicPartition::list(missing);
        if !missing.is_empty() {
            reasons.push(format!(
                "no worker has checkpointed this query yet for: {missing}"
            ));
        }
        report.complete &= reasons.is_empty();
        report.warnings.extend(reasons);
    }

    /// The partitions that the query has counted, of topics that this replica doesn't read.
    fn removed_partitions(&self) -> impl Iterator<Item = &TopicPartition> {
        (self.query.partitions.keys()).filter(|partition| !self.plan.reads(partition))
    }

    /// Where the query ends and begins in each partition. Both are 0 where it has not begun.
    fn offsets(&self) -> (Offsets, Offsets) {
        let (mut ends, mut starts) = (Offsets::new(), Offsets::new());
        for name in self.ends.keys().chain(self.removed_partitions()) {
            let read = self.query.partitions.get(name);
            let known = read.zip(self.group.partitions.get(name));
            let (end, start) = known.map_or((0, 0), |(q, p)| (p.next_offset, q.start_offset));
            for (offsets, offset) in [(&mut ends, end), (&mut starts, start)] {
                let of_topic = offsets.entry(name.topic.to_string()).or_default();
                of_topic.resize(name.partition as usize, 0);
                of_topic.push(offset);
            }
        }
        (ends, starts)
    }
}

fn explain(cause: Cause) -> &'static str {
    match cause {
        Cause::Started => "this query began after the window did, and lacks earlier records of",
        Cause::Deleted => "Kafka deleted records before they were read, in",
        Cause::Unreadable => "Kafka delivered a damaged batch of records, in",
        Cause::Recreated => "the topic was deleted and recreated, perhaps with unread records in",
        Cause::Unconfigured => {
            "a replica whose configuration lacked this query read some records, which are not \
             counted and which `gaps` lists, in"
        }
    }
}
