//! The fuzz targets' code.
//!
//! The parsers are private to `chh`, so their modules are compiled in here. That also spares a
//! build of librdkafka and OpenSSL.

#![allow(dead_code, unused_imports)]

pub mod checks;

#[path = "../../src/config/mod.rs"]
mod config;
#[path = "../../src/decode/mod.rs"]
mod decode;
#[path = "../../src/engine/mod.rs"]
mod engine;
#[path = "../../src/failure.rs"]
mod failure;
#[path = "../../src/lookup_file.rs"]
mod lookup_file;
#[path = "../../src/report/mod.rs"]
mod report;
#[path = "../../src/sketch/mod.rs"]
mod sketch;

/// `config` asks it about certificates, which no target has.
mod http_client {
    use std::path::Path;

    pub fn config(_: Option<&Path>, _: Option<(&Path, &Path)>) -> Result<(), String> {
        Err("there is no HTTP in the fuzz targets".into())
    }
}

/// `config` asks it for `input.schema_file`, which no target sets.
mod schema_file {
    use std::path::Path;

    use crate::decode::Schema;

    pub fn read_schema_file(_: &Path, _: Option<&str>) -> Result<Schema, String> {
        Err("there are no schema files in the fuzz targets".into())
    }
}
