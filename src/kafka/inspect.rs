//! Tries the cluster for `chh check`, and changes nothing.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::Stop;
use super::cluster::{Cluster, Offsets, persist};
use super::damaged::CHECK_CRCS;
use super::error::explain_code;
use super::native::{Fetched, Item, Reader};
use super::state_log::StateReader;
use super::topics::{Admin, OwnTopic, missing_input, missing_own, own_topics};
use crate::config::Settings;
use crate::engine::state::StateIndex;
use crate::engine::{Plan, TopicPartition};
use crate::failure::Failure;

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Inspection {
    pub findings: Vec<Finding>,
    pub samples: Vec<Sample>,
}

pub struct Finding {
    pub ok: bool,
    pub text: String,
}

pub struct Sample {
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
    pub key: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
    pub headers: Vec<(Vec<u8>, Vec<u8>)>,
}

/// Takes up to `samples` of the newest messages of each input topic.
pub fn inspect(settings: &Settings, samples: usize) -> Result<Inspection, Failure> {
    let (kafka, stop) = (&settings.kafka, &Stop::default());
    let cluster = Cluster::connect(kafka, Offsets::Latest, stop)?;
    let mut inspection = Inspection::default();
    inspection.note(Ok(format!("Kafka answers at {}", kafka.brokers)));
    let mut inputs = Vec::new();
    for topic in &settings.input.topics {
        let outcome = persist(PATIENCE, stop, || {
            let partitions = cluster.partitions(topic)?;
            if partitions.is_empty() {
                return Err(Failure::fatal(missing_input(topic)));
            }
            let found = sample(settings, &cluster, &partitions, samples)?;
            inspection.samples.extend(found);
            inputs.extend_from_slice(&partitions);
            Ok(format!(
                "the input topic {topic} has {} partitions",
                partitions.len()
            ))
        });
        inspection.note(outcome);
    }
    let admin = Admin {
        kafka,
        cluster: &cluster,
    };
    for topic in own_topics(settings) {
        inspection.note(own_topic(settings, &cluster, &admin, &topic));
    }
    let committed = persist(PATIENCE, stop, || cluster.committed(&inputs));
    inspection.note(committed.map(|committed| match committed.len() {
        0 => format!("the group {} has no offsets yet", kafka.group),
        count => format!(
            "the group {} has offsets for {count} partitions",
            kafka.group
        ),
    }));
    if let Some(outcome) = checkpoints(settings, &cluster).transpose() {
        inspection.note(outcome);
    }
    Ok(inspection)
}

impl Inspection {
    fn note(&mut self, outcome: Result<String, Failure>) {
        self.findings.push(Finding {
            ok: outcome.is_ok(),
            text: outcome.unwrap_or_else(|error| format!("{error:#}")),
        });
    }
}

fn own_topic(
    settings: &Settings,
    cluster: &Cluster,
    admin: &Admin<'_>,
    topic: &OwnTopic<'_>,
) -> Result<String, Failure> {
    let stop = &Stop::default();
    match persist(PATIENCE, stop, || cluster.partition_count(topic.name))? {
        Some(_) => {
            (admin.verify(topic, stop)).map(|_| format!("the topic {} is fit for use", topic.name))
        }
        None if settings.kafka.create_topics => {
            Ok(format!("the topic {} will be created", topic.name))
        }
        None => Err(Failure::fatal(missing_own(topic))),
    }
}

/// Whether the queries fit what is stored; `None` if nothing is.
fn checkpoints(settings: &Settings, cluster: &Cluster) -> Result<Option<String>, Failure> {
    let stop = &Stop::default();
    let mut log = StateReader::new(&settings.kafka, &settings.state.topic, stop);
    let mut index = StateIndex::default();
    let damage = persist(PATIENCE, stop, || {
        log.read_settled(cluster, &mut index, |_| {})
    })?;
    if let Some(error) = damage.into_iter().next() {
        return Err(error.into());
    }
    let (group, plan) = (index.group_view(crate::now_ms())?, Plan::new(settings));
    for partition in group.partitions.keys().filter(|name| plan.reads(name)) {
        let mut queries = group.active_queries(partition);
        (queries.try_for_each(|query| plan.check_not_redefined(query)))?;
    }
    let count = group.partitions.len();
    Ok((count > 0).then(|| format!("the queries fit the checkpoints of {count} partitions")))
}

fn sample(
    settings: &Settings,
    cluster: &Cluster,
    partitions: &[TopicPartition],
    count: usize,
) -> Result<Vec<Sample>, Failure> {
    let mut reader = Reader::open(&settings.kafka, &[CHECK_CRCS])?;
    let mut unread = BTreeSet::new();
    let bounds = cluster
        .beginnings(partitions)?
        .into_iter()
        .zip(cluster.ends(partitions)?);
    for (partition, (low, high)) in partitions.iter().zip(bounds) {
        // Transaction markers take offsets too.
        reader.start(partition, low.max(high - 2 * count as i64 - 2))?;
        unread.insert(partition.clone());
    }
    let (mut samples, mut failure) = (Vec::new(), None);
    let started = Instant::now();
    while !unread.is_empty() && samples.len() < count.max(1) && started.elapsed() < PATIENCE {
        reader.fetch(Duration::from_millis(20), |partition, items| {
            for item in items {
                match item.kind() {
                    Fetched::Record => samples.push(Sample::of(&partition, item)),
                    Fetched::End | Fetched::OutOfRange => _ = unread.remove(&partition),
                    Fetched::Damaged => {
                        failure = Some(Failure::fatal(format!(
                            "{partition} has a damaged batch, which `chh run` will skip: {}",
                            item.reason()
                        )));
                    }
                    Fetched::Error(code) => {
                        failure = Some(explain_code(
                            code,
                            item.reason(),
                            format!("read the topic {}", partition.topic),
                        ));
                    }
                }
            }
        });
        if let Some(failure) = failure {
            return Err(failure);
        }
    }
    samples.truncate(count);
    Ok(samples)
}

impl Sample {
    fn of(partition: &TopicPartition, item: &Item) -> Self {
        let header = |(name, value): (&[u8], Option<&[u8]>)| Some((name.to_vec(), value?.to_vec()));
        Self {
            topic: partition.topic.to_string(),
            partition: partition.partition,
            offset: item.offset(),
            key: item.key().map(<[u8]>::to_vec),
            value: item.value().map(<[u8]>::to_vec),
            headers: item.headers().filter_map(header).collect(),
        }
    }
}
