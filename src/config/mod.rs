//! Settings: read from a file, the environment and flags, and validated once.
//!
//! Start with [`load`], which gives the [`Settings`]. `layers` puts the three sources together, `keys`
//! lists every key, and most other files read one section.

mod alerts;
mod cluster;
mod document;
mod flags;
mod hierarchies;
mod input;
mod keys;
mod layers;
mod login;
mod lookups;
mod notify;
mod queries;
mod registry;
mod settings;
#[cfg(test)]
mod tests;
mod values;
mod windowing;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

pub use alerts::{AlertRule, HitterField, Statistic};
pub use flags::{ClusterArgs, ConfigArgs};
use layers::Layers;
pub use login::{LoginSettings, OAuthClient, TokenSource};
pub use notify::{NotificationFormat, Receiver};
pub use queries::TYPICAL_KEY_BYTES;
pub use registry::{RegistryCredentials, RegistrySettings};
pub use settings::*;
pub use windowing::Windowing;

const DEFAULT_MEMORY_LIMIT: u64 = 1 << 30;

/// Bad usage or configuration, which gives exit status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }
}

/// What the settings are for, which decides what they must hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Service,
    /// The service's rules, but with no need for topics.
    Trial,
    Files,
}

pub fn load(args: &ConfigArgs, purpose: Purpose) -> Result<Settings, ConfigError> {
    let mut layers = args.layers()?;
    if purpose == Purpose::Files {
        // So the service's file works on a machine that lacks its secrets.
        for service_only in ["kafka.", "http.", "input.registry.", "notify."] {
            layers.remove(service_only);
        }
        if !args.has_grace() {
            layers.remove("input.grace");
        }
    }
    validate(&layers, purpose)
}

/// For a look at the records before there is a query.
pub fn load_with_optional_queries(
    args: &ConfigArgs,
    purpose: Purpose,
) -> Result<Settings, ConfigError> {
    let layers = args.layers()?;
    validate_with(&layers, purpose, !layers.names_in("queries").is_empty())
}

pub fn load_cluster(args: &ClusterArgs) -> Result<ClusterSettings, ConfigError> {
    cluster::read(&args.layers()?)
}

/// Only `http.listen`, so that a health probe reads no secret and no schema.
pub fn load_listen_address(file: Option<&Path>) -> Result<SocketAddr, ConfigError> {
    listen_address(&Layers::below_flags(file)?)
}

/// Settings from this text alone, whatever the environment says. Topics are optional.
pub fn from_toml(text: &str) -> Result<Settings, ConfigError> {
    let mut layers = Layers::default();
    layers.add_text(text, document::Syntax::Toml, "the configuration")?;
    validate(&layers, Purpose::Trial)
}

fn validate(layers: &Layers, purpose: Purpose) -> Result<Settings, ConfigError> {
    validate_with(layers, purpose, true)
}

fn validate_with(
    layers: &Layers,
    purpose: Purpose,
    reads_queries: bool,
) -> Result<Settings, ConfigError> {
    let ClusterSettings {
        kafka,
        state,
        output,
        log,
    } = cluster::read(layers)?;
    let (lookup_files, lookups) = lookups::read(layers)?;
    let queries = match reads_queries {
        true => queries::read(layers, &lookups)?,
        false => Vec::new(),
    };
    let alerts = alerts::read(layers, &queries, &lookups)?;
    let settings = Settings {
        lookup_files,
        receivers: notify::read(layers, &alerts)?,
        alerts,
        top_keys: (layers.get("metrics.top_keys", values::whole(0..=100))?).unwrap_or(0),
        queries,
        input: input::read(layers, registry::read(layers, kafka.login.as_ref())?)?,
        kafka,
        state,
        output,
        http: HttpSettings {
            listen: listen_address(layers)?,
            token: layers.secret("http.token")?,
        },
        log,
        memory_limit: layers
            .get("limits.memory", values::size)?
            .unwrap_or(DEFAULT_MEMORY_LIMIT),
    };
    match purpose {
        Purpose::Files => input::check_for_files(&settings)?,
        Purpose::Service if settings.input.topics.is_empty() => {
            return Err(layers.error("input.topics", "name a topic to read, here or with --topic"));
        }
        Purpose::Service | Purpose::Trial => {
            input::check_for_service(&settings)?;
            cluster::check_topics_differ(&settings)?;
            queries::check_memory(&settings)?;
        }
    }
    Ok(settings)
}

fn listen_address(layers: &Layers) -> Result<SocketAddr, ConfigError> {
    let address = layers.get("http.listen", values::address)?;
    Ok(address.unwrap_or((Ipv4Addr::LOCALHOST, 9464).into()))
}
