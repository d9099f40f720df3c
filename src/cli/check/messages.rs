//! Decoding the messages that were taken from the input topics.

use std::collections::BTreeMap;

use anyhow::{Result, bail};

use crate::config::InputSettings;
use crate::decode::{
    Decoder, Format, FormatOptions, LineFormat, Message, QueryFields, Reason, Record,
    message_pack_length,
};
use crate::kafka::Sample;
use crate::registry::Registry;

/// Calls `each` for every record, and returns the fields of each message's first.
pub fn decode(
    samples: &[Sample],
    (input, format): (&InputSettings, &Format),
    queries: &[QueryFields],
    mut each: impl FnMut(&Sample, Result<&Record, Reason>),
) -> Result<Vec<Vec<String>>> {
    let registry = input.registry.as_ref().map(Registry::new).transpose()?;
    // One id may name another schema in each topic's context of the registry.
    let (mut decoders, mut names) = (BTreeMap::new(), Vec::new());
    for sample in samples {
        let decoder = (decoders.entry(&sample.topic))
            .or_insert_with(|| Decoder::new(format, input.timestamp.as_ref(), queries));
        let message = message_of(sample);
        while let Err(need) = decoder.decode(&message, |record| each(sample, record)) {
            let Some(registry) = &registry else {
                bail!("{} needs a schema: set input.registry.url", place(sample));
            };
            registry.supply(decoder, &need, &sample.topic)?;
        }
        names.push(decoder.field_names(&message));
    }
    Ok(names)
}

/// A file's reader settles such doubts by itself, but the service can't look ahead.
pub fn doubt_about_times(samples: &[Sample], input: &InputSettings) -> Option<String> {
    let registry = input.registry.as_ref().and_then(|x| Registry::new(x).ok());
    (input.timestamp.as_ref()?).doubt_about(&input.format, |decoder, each| {
        for sample in samples {
            while let Err(need) = decoder.decode(&message_of(sample), |record| each(0, record))
                && let Some(registry) = &registry
                && registry.supply(decoder, &need, &sample.topic).is_ok()
            {}
        }
    })
}

fn message_of(sample: &Sample) -> Message<'_> {
    Message {
        value: sample.value.as_deref(),
        key: sample.key.as_deref(),
        headers: &sample.headers,
    }
}

pub fn place(sample: &Sample) -> String {
    let Sample {
        topic,
        partition,
        offset,
        ..
    } = sample;
    format!("{topic}, partition {partition}, offset {offset}")
}

/// The format that most of the messages look like, if it isn't `configured`.
pub fn likelier_format(samples: &[Sample], configured: &Format) -> Option<Format> {
    let values = || samples.iter().filter_map(|sample| sample.value.as_deref());
    let mut votes = BTreeMap::<_, usize>::new();
    for name in values().filter_map(look) {
        *votes.entry(name).or_default() += 1;
    }
    let (name, votes) = votes.into_iter().max_by_key(|(_, votes)| *votes)?;
    let is_same = name == configured.name() || (name == "avro" && configured.needs_registry());
    let options = FormatOptions {
        name: Some(name.into()),
        ..FormatOptions::default()
    };
    (Format::new(&options).ok()).filter(|_| !is_same && votes * 2 > values().count())
}

fn look(value: &[u8]) -> Option<&'static str> {
    match value {
        [b'{' | b'[', ..] | [0, _, _, _, _, b'{', b'"', ..] => return Some("json"),
        // A registry's schema tells Avro from Protobuf, whichever of the two is set.
        [0, 0, _, _, _, ..] => return Some("avro"),
        _ if message_pack_length(value).is_ok() => return Some("msgpack"),
        _ => {}
    }
    let line = str::from_utf8(value).ok()?.lines().next()?;
    match LineFormat::detect(line) {
        Some(format) => Some(format.name()),
        None if line.contains(|c: char| c.is_control() && c != '\t') => None,
        None if line.contains('\t') => Some("tsv"),
        None => line.contains(',').then_some("csv"),
    }
}

/// The flags that set `format`.
pub fn flags_for(format: &Format, input: &InputSettings) -> Vec<String> {
    let lacks_registry = format.needs_registry() && input.registry.is_none();
    let registry = ["--registry", "URL"].into_iter();
    let flags = ["--format", format.name()].into_iter();
    let flags = flags.chain(registry.filter(|_| lacks_registry));
    flags.map(str::to_owned).collect()
}
