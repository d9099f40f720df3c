//! The serialised form, which `docs/checkpoint-format.md` specifies. Checkpoints hold it, so
//! every version must stay readable.
//!
//! Reading checks every invariant that the arithmetic elsewhere relies on, and takes memory only
//! for what it has actually read.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, SeqAccess, Visitor};
use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::key::{self, Key};
use super::list::List;
use super::profile::Profile;
use super::state::Details;
use super::table::{Bounds, Table};
use super::{Algorithm, Hierarchies, Hierarchy, MAX_SET, PrefixLengths, Sets, Shape, Sketch};

/// A sketch without hierarchies is written in this version, which every release reads.
const PLAIN: u64 = 1;
const LAYERED: u64 = 2;

/// The stored algorithm is a position in this.
const KINDS: [(Algorithm, Sets); 6] = [
    (Algorithm::Flat, Sets::None),
    (Algorithm::Nested, Sets::None),
    (Algorithm::Flat, Sets::Primaries),
    (Algorithm::Nested, Sets::Primaries),
    (Algorithm::Flat, Sets::Secondaries),
    (Algorithm::Nested, Sets::Secondaries),
];

/// The algorithm, both sizes, and whether distinct counts and stats are kept.
type StoredShape = (u8, usize, usize, bool, bool);
/// A name, and for `ip` the prefix lengths of both families.
type StoredHierarchy<L> = Option<(String, L, L)>;
/// What follows the totals in a plain sketch, and what each layer has.
type Tables = (bool, Table<1>, Table<2>, List<Table<1>>, List<Profile>);

impl Serialize for Sketch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let kind = (self.shape.algorithm(), self.shape.sets());
        let shape: StoredShape = (
            KINDS.iter().take_while(|other| **other != kind).count() as u8,
            self.shape.primary_counters(),
            self.shape.secondary_counters(),
            self.shape.has_distinct(),
            self.shape.has_stats(),
        );
        if !self.layers.is_empty() {
            let Hierarchies { primary, secondary } = self.shape.hierarchies();
            let hierarchies = (write_hierarchy(primary), write_hierarchy(secondary));
            let layers = self.layers.iter().map(|layer| {
                let (nested, profiles) = (&layer.details.nested, &layer.details.profiles);
                (
                    layer.evicted,
                    &layer.primaries,
                    &layer.pairs,
                    nested,
                    profiles,
                )
            });
            let layers: Vec<_> = layers.collect();
            return (
                LAYERED,
                shape,
                self.records,
                self.total,
                hierarchies,
                layers,
            )
                .serialize(serializer);
        }
        (
            PLAIN,
            shape,
            self.records,
            self.total,
            self.evicted,
            &self.primaries,
            &self.pairs,
            &self.details.nested,
            &self.details.profiles,
        )
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Sketch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_tuple(9, SketchVisitor)
    }
}

struct SketchVisitor;

impl<'de> Visitor<'de> for SketchVisitor {
    type Value = Sketch;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a sketch")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Sketch, A::Error> {
        let list = &mut list;
        // It comes first, so that a later format is refused by name and not for some detail.
        let version: u64 = required(list)?;
        if !(PLAIN..=LAYERED).contains(&version) {
            return Err(de::Error::custom(format!(
                "the sketch has format version {version}, and this release reads only {PLAIN} and \
                 {LAYERED}"
            )));
        }
        let shape = read_shape(required(list)?).map_err(de::Error::custom)?;
        let totals = (required(list)?, required(list)?);
        let sketch = if version == PLAIN {
            let (evicted, primaries, pairs) = (required(list)?, required(list)?, required(list)?);
            let tables = (evicted, primaries, pairs, required(list)?, required(list)?);
            read_tables(shape, tables, totals)
        } else {
            let (hierarchies, List(layers)) = (required(list)?, required(list)?);
            read_layers(shape, hierarchies, layers, totals)
        };
        let mut sketch = sketch.map_err(de::Error::custom)?;
        (sketch.records, sketch.total) = totals;
        Ok(sketch)
    }
}

/// Checks the tables against the records and weight in `totals`, but leaves the sketch's own at 0.
fn read_tables(shape: Shape, tables: Tables, totals: (u64, u64)) -> Result<Sketch, &'static str> {
    let (evicted, primaries, pairs, List(nested), List(profiles)) = tables;
    let mut sketch = Sketch {
        evicted,
        primaries,
        pairs,
        details: Details::new(nested, profiles),
        ..Sketch::new(shape)
    };
    check(&sketch, totals)?;
    sketch.fit();
    Ok(sketch)
}

fn read_layers(
    shape: Shape,
    (primary, secondary): (StoredHierarchy<List<u8>>, StoredHierarchy<List<u8>>),
    layers: Vec<Tables>,
    totals: (u64, u64),
) -> Result<Sketch, &'static str> {
    let mut sketch = Sketch::new(shape.with_hierarchies(Hierarchies {
        primary: read_hierarchy(primary)?,
        secondary: read_hierarchy(secondary)?,
    }));
    if layers.is_empty() || layers.len() != sketch.layers.len() || shape.sets() != Sets::None {
        return Err("the sketch's layers do not match its hierarchies");
    }
    for (layer, tables) in sketch.layers.iter_mut().zip(layers) {
        *layer = read_tables(layer.shape, tables, totals)?;
    }
    Ok(sketch)
}

fn write_hierarchy(hierarchy: Hierarchy) -> StoredHierarchy<Vec<u8>> {
    let (v4, v6) = match hierarchy {
        Hierarchy::Ip(lengths) => (lengths.v4().to_vec(), lengths.v6().to_vec()),
        _ => (Vec::new(), Vec::new()),
    };
    Some((hierarchy.name()?.to_owned(), v4, v6))
}

fn read_hierarchy(stored: StoredHierarchy<List<u8>>) -> Result<Hierarchy, &'static str> {
    let Some((name, List(v4), List(v6))) = stored else {
        return Ok(Hierarchy::None);
    };
    match (name.as_str(), PrefixLengths::new(&v4, &v6)) {
        ("ip", Some(lengths)) => Ok(Hierarchy::Ip(lengths)),
        ("path", _) => Ok(Hierarchy::Path),
        ("domain", _) => Ok(Hierarchy::Domain),
        _ => Err("the sketch has an unknown hierarchy"),
    }
}

fn read_shape(stored: StoredShape) -> Result<Shape, String> {
    let (algorithm, primaries, secondaries, distinct, stats) = stored;
    let (algorithm, sets) = *(KINDS.get(usize::from(algorithm)))
        .ok_or_else(|| format!("unknown sketch algorithm {algorithm}"))?;
    let shape = Shape::new(algorithm, primaries, secondaries).map_err(|error| error.to_string())?;
    Ok(shape
        .with_distinct(distinct)
        .with_stats(stats)
        .with_sets(sets))
}

fn check(sketch: &Sketch, (records, total): (u64, u64)) -> Result<(), &'static str> {
    let Details {
        nested, profiles, ..
    } = &sketch.details;
    let is_nested = sketch.shape.algorithm() == Algorithm::Nested;
    let one_each = |wanted: bool| if wanted { sketch.primaries.len() } else { 0 };
    if nested.len() != one_each(is_nested)
        || profiles.len() != one_each(sketch.shape.has_profiles())
        || !profiles.iter().all(|profile| profile.suits(&sketch.shape))
        || is_nested && (sketch.pairs.len() > 0 || sketch.pairs.floor() > 0)
    {
        return Err("the sketch's tables do not match its shape");
    }
    let mut nested = nested.iter().zip(sketch.primaries.bounds());
    let sets = sketch.shape.sets();
    if total > sets.max_total()
        || !fits_in(&sketch.primaries, total)
        || !fits_in(&sketch.pairs, total * sets.most_pairs())
        || !nested.all(|(table, primary)| fits_in(table, primary.lower * sets.most_pairs()))
    {
        return Err("a table holds more weight than the sketch has counted");
    }
    let values: u128 = profiles
        .iter()
        .map(|profile| u128::from(profile.value_count()))
        .sum();
    let most_keys = if sets == Sets::None {
        1
    } else {
        MAX_SET as u128
    };
    if values.max(sketch.primaries.len() as u128) > u128::from(records) * most_keys {
        return Err("the sketch holds more keys or values than it has counted records");
    }
    if sketch.primaries.floor() > 0 && !sketch.evicted {
        return Err("the sketch has a floor but has never evicted");
    }
    Ok(())
}

/// Whether a stream of `total` weight can account for what `table` has seen and subtracted.
fn fits_in<const W: usize>(table: &Table<W>, total: u64) -> bool {
    let floor = table.floor();
    let seen: u128 = table.bounds().map(|bounds| u128::from(bounds.lower)).sum();
    let counters: u128 = table
        .bounds()
        .map(|bounds| u128::from(bounds.upper - floor))
        .sum();
    seen.max(counters + u128::from(floor)) <= u128::from(total)
}

/// One flat list: the floor, then for each entry its keys, its lower bound, and how far the floor
/// has risen since it was admitted. That is zero, and so one byte, for most entries.
impl<const W: usize> Serialize for Table<W> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(Some(1 + self.len() * (W + 2)))?;
        list.serialize_element(&self.floor())?;
        for (keys, bounds) in self.iter() {
            for key in keys {
                list.serialize_element(key.text())?;
            }
            list.serialize_element(&bounds.lower)?;
            list.serialize_element(&(self.floor() - bounds.width()))?;
        }
        list.end()
    }
}

impl<'de, const W: usize> Deserialize<'de> for Table<W> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(TableVisitor)
    }
}

struct TableVisitor<const W: usize>;

#[derive(Default, Deserialize)]
#[serde(transparent)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de, const W: usize> Visitor<'de> for TableVisitor<W> {
    type Value = Table<W>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a table of counters")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Table<W>, A::Error> {
        let floor: u64 = required(&mut list)?;
        let mut table = Table::with_floor(floor);
        while let Some(first) = list.next_element()? {
            let mut texts: [Text; W] = std::array::from_fn(|_| Text::default());
            texts[0] = first;
            for text in &mut texts[1..] {
                *text = required(&mut list)?;
            }
            let (lower, risen): (u64, u64) = (required(&mut list)?, required(&mut list)?);
            let upper = floor
                .checked_sub(risen)
                .and_then(|missed| missed.checked_add(lower))
                .filter(|&upper| upper >= floor)
                .ok_or_else(|| de::Error::custom("a counter contradicts its table's floor"))?;
            if texts.iter().any(|text| text.0.len() > key::MAX_BYTES) {
                return Err(de::Error::custom("a key is too long"));
            }
            let keys = texts.each_ref().map(|text| Key::new(&text.0));
            if !table.restore(&keys, Bounds { lower, upper }) {
                return Err(de::Error::custom("a table holds one key twice"));
            }
        }
        Ok(table)
    }
}

fn required<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(list: &mut A) -> Result<T, A::Error> {
    list.next_element()?
        .ok_or_else(|| de::Error::custom("the sketch or one of its tables is cut short"))
}
