//! Why stored state can't be used. Each message names the way out.

use std::fmt::Display;

use super::Name;
use super::blob::FORMAT_VERSION;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StateError {
    #[error(
        "the checkpoint record {key} is corrupt ({why}), and has been left as it is. Put back a \
         copy of the state topic, or run `chh state reset` to count afresh"
    )]
    Corrupt { key: String, why: String },
    #[error(
        "the checkpoint record {key} has format version {version}, and this chh reads only version \
         {FORMAT_VERSION}. Run the newer chh that wrote it, or `chh state reset` to count afresh"
    )]
    Newer { key: String, version: u64 },
    #[error(
        "query {query} counts something else than its checkpoint does. Give it a new name, or stop \
         all replicas and run `chh state reset --query {query}`. Stored: {stored}. Configured: \
         {configured}"
    )]
    Redefined {
        query: String,
        stored: String,
        configured: String,
    },
}

impl StateError {
    pub fn corrupt(name: &Name, why: impl Display) -> Self {
        Self::Corrupt {
            key: name.to_string(),
            why: why.to_string(),
        }
    }
}
