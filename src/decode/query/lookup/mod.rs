//! The tables and databases behind `lookup()`, `in table()`, `asn()` and `country()`.
//!
//! An expression refers to one by its [`LookupName`], and shares a [`Lookup`] with whatever keeps
//! the contents fresh.

mod geo;
mod table;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwapOption;

use geo::GeoDatabase;
use table::Table;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LookupName {
    Table(String),
    Asn,
    Country,
}

/// A table or a database. The parser makes empty ones, and [`Lookups::attach`] connects them to
/// those of the configuration. Clones share the contents, so [`Lookup::load`] reaches every thread.
#[derive(Clone)]
pub struct Lookup {
    pub name: LookupName,
    contents: Arc<ArcSwapOption<Contents>>,
}

enum Contents {
    Table(Box<Table>),
    Geo(Box<GeoDatabase>),
}

/// All that the configuration names.
#[derive(Clone, Debug, Default)]
pub struct Lookups(BTreeMap<LookupName, Lookup>);

impl LookupName {
    /// The configuration's key for its file.
    pub fn setting(&self) -> String {
        match self {
            Self::Table(name) => format!("tables.{name}.file"),
            Self::Asn => "geo.asn".into(),
            Self::Country => "geo.country".into(),
        }
    }
}

/// Checkpoints hold it as a part of a filter, so it must never change.
impl fmt::Display for LookupName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Table(name) => name,
            Self::Asn => "asn",
            Self::Country => "country",
        })
    }
}

impl Lookup {
    pub fn new(name: LookupName) -> Self {
        Self {
            name,
            contents: Arc::default(),
        }
    }

    /// Replaces the contents with those of a file. After an error they are as they were.
    pub fn load(&self, file: Vec<u8>) -> Result<(), String> {
        let contents = match self.name {
            LookupName::Table(_) => Contents::Table(Table::parse(&file)?.into()),
            LookupName::Asn => Contents::Geo(GeoDatabase::open(file, &geo::ASN)?.into()),
            LookupName::Country => Contents::Geo(GeoDatabase::open(file, &geo::COUNTRY)?.into()),
        };
        self.contents.store(Some(Arc::new(contents)));
        Ok(())
    }

    /// Appends the value for `key`. `None` if there is no entry for it.
    pub fn push_value(&self, key: &str, out: &mut String) -> Option<()> {
        match self.contents.load().as_deref()? {
            Contents::Table(table) => table.get(key).map(|value| out.push_str(value)),
            Contents::Geo(database) => database.push_value(key, out),
        }
    }

    /// `None` if only an address could be in the table, and `key` is none.
    pub fn contains(&self, key: &str) -> Option<bool> {
        match self.contents.load().as_deref()? {
            Contents::Table(table) => table.contains(key),
            Contents::Geo(_) => None,
        }
    }
}

impl fmt::Debug for Lookup {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.name)
    }
}

impl Lookups {
    pub fn insert(&mut self, lookup: Lookup) {
        self.0.insert(lookup.name.clone(), lookup);
    }

    pub(super) fn attach(&self, lookup: &mut Lookup) -> Result<(), String> {
        let setting = lookup.name.setting();
        let known = self.0.get(&lookup.name).ok_or_else(|| match &lookup.name {
            LookupName::Table(name) => {
                format!("there is no table {name}; name its CSV file in {setting} (--table)")
            }
            _ => {
                format!("the function needs a MaxMind-format database; name its file in {setting}")
            }
        })?;
        *lookup = known.clone();
        Ok(())
    }
}
