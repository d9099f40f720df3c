//! The tables under `queries`.

use bytesize::ByteSize;

use super::flags::DEFAULT_QUERY;
use super::layers::Layers;
use super::{ConfigError, Query, Settings, Windowing, hierarchies, values};
use crate::decode::{self, Lookups, MAX_DECIMALS, QueryFields, QueryText};
use crate::sketch::{Algorithm, Listing, MAX_SET, Sets, Shape, Thresholds};

/// The length of key for which `limits.memory` must hold one full sketch of each query.
pub const TYPICAL_KEY_BYTES: usize = 32;
const DEFAULT_SET_SIZE: usize = 10;
const MAX_TOP: usize = 1000;
const MAX_PANES_PER_WINDOW: i64 = 1000;

pub fn read(layers: &Layers, lookups: &Lookups) -> Result<Vec<Query>, ConfigError> {
    let names = layers.names_in("queries");
    if names.is_empty() {
        return Err(ConfigError::new(
            "there is no query: give --primary and --secondary, or --config with a [queries.NAME] table. \
             `chh check` on a file or a topic suggests one",
        ));
    }
    let tables = names.into_iter().map(|name| Table {
        layers,
        lookups,
        name,
    });
    tables.map(Table::query).collect()
}

struct Table<'a> {
    layers: &'a Layers,
    lookups: &'a Lookups,
    name: String,
}

impl Table<'_> {
    fn query(self) -> Result<Query, ConfigError> {
        let fields = self.fields()?;
        let thresholds = self.thresholds()?;
        let distinct = self.get("distinct", values::boolean)?.unwrap_or(false);
        let top = |setting| self.get(setting, values::whole(0..=MAX_TOP));
        let listing = Listing {
            top: top("top")?.unwrap_or(0),
            secondary_top: top("secondary_top")?.unwrap_or(0),
            ..thresholds.into()
        };
        Ok(Query {
            top: Some(listing.top).filter(|top| *top > 0),
            secondary_top: Some(listing.secondary_top).filter(|top| *top > 0),
            shape: self
                .shape(&listing, fields.sets())?
                .with_hierarchies(hierarchies::read(
                    self.layers,
                    &self.key(""),
                    fields.sets(),
                )?)
                .with_sets(fields.sets())
                .with_distinct(distinct)
                .with_stats(fields.stats_text().is_some()),
            min_weight: self.min_weight(fields.weight_decimals())?,
            fields,
            thresholds,
            windowing: self.windowing()?,
            name: self.name,
        })
    }

    fn fields(&self) -> Result<QueryFields, ConfigError> {
        let optional = |setting| self.layers.string(&self.key(setting));
        let required = |setting| {
            optional(setting)?.ok_or_else(|| match self.name.as_str() {
                DEFAULT_QUERY => ConfigError::new(format!("the query needs --{setting} FIELD")),
                _ => self.error(setting, "is required"),
            })
        };
        let text = QueryText {
            primary: required("primary")?,
            secondary: required("secondary")?,
            weight: optional("weight")?,
            weight_decimals: (self.get("weight_decimals", values::whole(0..=MAX_DECIMALS))?)
                .unwrap_or(0),
            sampling_rate: optional("sampling_rate")?,
            stats: optional("stats")?,
            filters: self.layers.one_or_many(&self.key("filter")),
            lookups: self.lookups.clone(),
        };
        QueryFields::new(&text).map_err(|problem| ConfigError::new(self.key(&problem)))
    }

    /// It is written as weights are, and kept in the units in which they are counted.
    fn min_weight(&self, decimals: u8) -> Result<Option<u64>, ConfigError> {
        self.get("min_weight", |text| match decimals {
            0 => values::whole(0..=u64::MAX)(text),
            _ => decode::fixed(text, decimals)
                .map_err(|_| format!("must be a number from 0 with up to {decimals} decimals")),
        })
    }

    fn thresholds(&self) -> Result<Thresholds, ConfigError> {
        let share = |setting| self.get(setting, values::share);
        let primary = share("primary_threshold")?.unwrap_or(0.01);
        let secondary = share("secondary_threshold")?.unwrap_or(0.05);
        let usual = Thresholds::new(primary, secondary).map_err(|error| self.refusal(error))?;
        Thresholds::with_tolerances(
            primary,
            share("primary_tolerance")?.unwrap_or(usual.primary_tolerance()),
            secondary,
            share("secondary_tolerance")?.unwrap_or(usual.secondary_tolerance()),
        )
        .map_err(|error| self.refusal(error))
    }

    fn shape(&self, listing: &Listing, sets: Sets) -> Result<Shape, ConfigError> {
        let algorithms = [("flat", Algorithm::Flat), ("nested", Algorithm::Nested)];
        let algorithm = self.get("algorithm", values::choice(&algorithms))?;
        let algorithm = algorithm.unwrap_or(Algorithm::Flat);
        // A primary's pairs weigh about this many times as much as it does.
        let set_size = match (self.get("set_size", values::whole(1..=MAX_SET))?, sets) {
            (set_size, Sets::Secondaries) => set_size.unwrap_or(DEFAULT_SET_SIZE),
            _ => 1,
        };
        let counters = |setting| self.get(setting, values::whole(1..=u32::MAX as usize));
        let shape = match (
            counters("primary_counters")?,
            counters("secondary_counters")?,
        ) {
            (Some(primary), Some(secondary)) => Shape::new(algorithm, primary, secondary),
            (primary, secondary) => {
                Shape::for_thresholds(algorithm, &listing.thresholds).and_then(|fit| {
                    let fit = fit.with_room_for_tops(listing);
                    Shape::new(
                        algorithm,
                        primary.unwrap_or(fit.primary_counters()),
                        secondary.unwrap_or(fit.secondary_counters() * set_size),
                    )
                })
            }
        };
        shape.map_err(|error| self.refusal(error))
    }

    fn windowing(&self) -> Result<Option<Windowing>, ConfigError> {
        let milliseconds =
            |text: &str| values::positive_duration(text).map(|d| d.as_millis() as i64);
        let size = self.get("window", |text| match text {
            "all" => Ok(None),
            _ => milliseconds(text).map(Some),
        })?;
        let (size, hop) = match (size, self.get("hop", milliseconds)?) {
            (None, Some(_)) => return Err(self.error("hop", "needs a window")),
            (None | Some(None), _) => return Ok(None),
            (Some(Some(size)), hop) => (size, hop.unwrap_or(size)),
        };
        let windowing = Windowing::new(size, hop)
            .ok_or_else(|| self.error("hop", "must not be longer than the window"))?;
        let panes = size / windowing.pane();
        if panes > MAX_PANES_PER_WINDOW {
            let problem = format!(
                "cuts a window into {panes} panes, and the most is {MAX_PANES_PER_WINDOW}; \
                 take a longer hop, and one that divides the window"
            );
            return Err(self.error("hop", problem));
        }
        Ok(Some(windowing))
    }

    fn key(&self, setting: &str) -> String {
        format!("queries.{}.{setting}", self.name)
    }

    fn get<T>(
        &self,
        setting: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, ConfigError> {
        self.layers.get(&self.key(setting), parse)
    }

    fn error(&self, setting: &str, problem: impl std::fmt::Display) -> ConfigError {
        self.layers.error(&self.key(setting), problem)
    }

    fn refusal(&self, problem: impl std::fmt::Display) -> ConfigError {
        ConfigError::new(format!("queries.{}: {problem}", self.name))
    }
}

pub fn check_memory(settings: &Settings) -> Result<(), ConfigError> {
    let bytes = |query: &&Query| query.shape.max_bytes(TYPICAL_KEY_BYTES);
    let queries = settings.queries.iter();
    let needed = queries
        .clone()
        .map(|query| bytes(&query))
        .fold(0, u64::saturating_add);
    match queries.max_by_key(bytes) {
        Some(largest) if needed > settings.memory_limit => Err(ConfigError::new(format!(
            "one full sketch of each query takes {}, but limits.memory is {}. \
             The largest is {}, with {} counters in {}: raise the limit, \
             or raise that query's thresholds or tolerances{}",
            ByteSize(needed),
            ByteSize(settings.memory_limit),
            largest.name,
            largest.shape.max_counters(),
            ByteSize(bytes(&largest)),
            match largest.shape.algorithm() {
                Algorithm::Nested => ", or give it algorithm = \"flat\"",
                Algorithm::Flat if largest.shape.hierarchies().is_some() => {
                    ", or give it fewer levels, since each has tables of its own"
                }
                Algorithm::Flat => "",
            }
        ))),
        _ => Ok(()),
    }
}
