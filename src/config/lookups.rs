//! The tables under `tables`, and the table `geo`.

use super::ConfigError;
use super::layers::Layers;
use crate::decode::{LookupName, Lookups};
use crate::lookup_file::LookupFile;

/// Reads the files too.
pub fn read(layers: &Layers) -> Result<(Vec<LookupFile>, Lookups), ConfigError> {
    let tables = layers.names_in("tables").into_iter().map(LookupName::Table);
    let (mut files, mut lookups) = (Vec::new(), Lookups::default());
    for name in tables.chain([LookupName::Asn, LookupName::Country]) {
        let setting = name.setting();
        if let Some(file) = layers.get(&setting, |path| LookupFile::open(name, path.into()))? {
            lookups.insert(file.lookup.clone());
            files.push(file);
        }
    }
    Ok((files, lookups))
}
