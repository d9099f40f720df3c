//! One field of a MaxMind-format database.

use maxminddb::PathElement::{self, Key};
use maxminddb::{LookupResult, Reader};

use crate::decode::query::address;

/// How many of a database's first networks are searched for the field.
const NETWORKS_TRIED: usize = 10_000;

/// The places where the makers of databases keep a field, in the order in which they are tried.
pub struct Field {
    name: &'static str,
    numbers: &'static [&'static [PathElement<'static>]],
    texts: &'static [&'static [PathElement<'static>]],
}

pub static ASN: Field = Field {
    name: "numbers of autonomous systems",
    numbers: &[
        &[Key("autonomous_system_number")],
        &[Key("traits"), Key("autonomous_system_number")],
    ],
    texts: &[&[Key("asn")]],
};

pub static COUNTRY: Field = Field {
    name: "countries",
    numbers: &[],
    texts: &[
        &[Key("country"), Key("iso_code")],
        &[Key("registered_country"), Key("iso_code")],
        &[Key("country_code")],
        &[Key("country")],
    ],
};

pub struct GeoDatabase {
    reader: Reader<Vec<u8>>,
    field: &'static Field,
}

impl GeoDatabase {
    /// Refuses a database of another kind, in which every look-up would find nothing.
    pub fn open(file: Vec<u8>, field: &'static Field) -> Result<Self, String> {
        let damaged = |error| format!("it is no whole, uncompressed .mmdb file ({error})");
        let reader = Reader::from_source(file).map_err(damaged)?;
        let mut has_field = false;
        for entry in (reader.networks(Default::default()).map_err(damaged)?).take(NETWORKS_TRIED) {
            has_field = (field.push(&entry.map_err(damaged)?, &mut String::new())).is_some();
            if has_field {
                break;
            }
        }
        if !has_field {
            let kind = &reader.metadata().database_type;
            return Err(format!("this {kind:?} database has no {}", field.name));
        }
        Ok(Self { reader, field })
    }

    pub fn push_value(&self, address: &str, out: &mut String) -> Option<()> {
        let entry = self.reader.lookup(address::logged(address)?).ok()?;
        self.field.push(&entry, out)
    }
}

impl Field {
    fn push(&self, entry: &LookupResult<'_, Vec<u8>>, out: &mut String) -> Option<()> {
        // This type takes an integer of any of the format's widths.
        let mut numbers = self.numbers.iter();
        if let Some(number) =
            numbers.find_map(|path| entry.decode_path::<serde_json::Number>(path).ok()?)
        {
            out.push_str(itoa::Buffer::new().format(number.as_u64()?));
            return Some(());
        }
        let mut texts = self.texts.iter();
        let text = texts.find_map(|path| entry.decode_path::<&str>(path).ok()?)?;
        // Some databases write AS64500, and AS alone is American Samoa.
        out.push_str((text.strip_prefix("AS").filter(|rest| !rest.is_empty())).unwrap_or(text));
        Some(())
    }
}
