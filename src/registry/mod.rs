//! Schemas from a Confluent Schema Registry or from files.

use std::path::{Path, PathBuf};

use crate::config::Secret;
use crate::decode::{Decoder, NeedSchema, Schema};

#[derive(Clone, Debug, Default)]
pub struct RegistrySettings {
    pub url: String,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub token: Option<Secret>,
    pub ca_file: Option<PathBuf>,
    pub certificate_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

impl RegistrySettings {
    pub fn validate(&self) -> Result<(), String> {
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct RegistryError(String);

pub struct Registry;

impl Registry {
    pub fn new(_settings: &RegistrySettings) -> anyhow::Result<Self> {
        Ok(Self)
    }

    pub fn supply(&self, _decoder: &mut Decoder, need: &NeedSchema) -> Result<(), RegistryError> {
        Err(RegistryError(format!("schema {} can't be fetched", need.0)))
    }
}

pub fn read_schema_file(path: &Path, _message: Option<&str>) -> Result<Schema, String> {
    Err(format!("{} can't be read", path.display()))
}
