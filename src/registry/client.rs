//! The three requests that chh makes of a registry.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde::Deserialize;
use ureq::Agent;
use ureq::http::HeaderValue;

use super::{RegistryError, RegistrySettings};
use crate::decode::SchemaId;

/// For a schema with all its references. The consumer must get back to polling.
pub const TIME_LIMIT: Duration = Duration::from_secs(5);
const MAX_RESPONSE_BYTES: u64 = 16 << 20;
/// Only this code means that an id is unknown. A bare 404 may come from a proxy or a wrong URL.
const SCHEMA_NOT_FOUND: u32 = 40403;

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Document {
    pub schema: String,
    schema_type: Option<String>,
    references: Option<Vec<Reference>>,
}

impl Document {
    pub fn kind(&self) -> &str {
        self.schema_type.as_deref().unwrap_or("AVRO")
    }

    /// None for JSON, which is read without its schema.
    pub fn references(&self) -> impl DoubleEndedIterator<Item = Reference> {
        let references = self.references.iter().flatten();
        references.filter(|_| self.kind() != "JSON").cloned()
    }
}

#[derive(Clone, PartialEq, Deserialize)]
pub struct Reference {
    pub subject: String,
    pub version: i64,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Refusal {
    error_code: u32,
    message: String,
}

pub struct Client {
    agent: Agent,
    urls: Vec<String>,
    /// The one to try first. It moves on when a request fails.
    current: AtomicUsize,
    authorization: Option<HeaderValue>,
}

impl Client {
    pub fn new(settings: &RegistrySettings) -> Result<Self, String> {
        let config = Agent::config_builder()
            .tls_config(settings.tls()?)
            .http_status_as_error(false)
            // Only the configured hosts are asked, and only they see the credentials.
            .max_redirects(0)
            .proxy(None)
            // Requests are rare, and a pooled connection would mostly have been closed by then.
            .max_idle_connections(0)
            .user_agent(concat!("chh/", env!("CARGO_PKG_VERSION")));
        Ok(Self {
            agent: config.build().into(),
            urls: settings.urls()?,
            current: AtomicUsize::new(0),
            authorization: settings.authorization()?,
        })
    }

    /// `None` if the registry says that there is no such schema.
    pub fn schema(
        &self,
        id: SchemaId,
        deadline: Instant,
    ) -> Result<Option<Document>, RegistryError> {
        match id {
            // Ids are signed in the registry, which answers larger ones with a bare 404.
            SchemaId::Number(number) if i32::try_from(number).is_err() => Ok(None),
            SchemaId::Number(_) => self.get(&format!("/schemas/ids/{id}"), deadline),
            SchemaId::Guid(_) => self.get(&format!("/schemas/guids/{id}"), deadline),
        }
    }

    pub fn version(
        &self,
        reference: &Reference,
        deadline: Instant,
    ) -> Result<Document, RegistryError> {
        let Reference { subject, version } = reference;
        let path = format!(
            "/subjects/{}/versions/{version}?deleted=true",
            escape(subject)
        );
        self.get(&path, deadline)?.ok_or_else(|| {
            RegistryError(format!(
                "the schema registry lacks version {version} of {subject:?}, which a schema refers to"
            ))
        })
    }

    fn get(&self, path: &str, deadline: Instant) -> Result<Option<Document>, RegistryError> {
        let mut problems = Vec::new();
        for untried in (1..=self.urls.len() as u32).rev() {
            let base = &self.urls[self.current.load(Ordering::Relaxed) % self.urls.len()];
            let url = format!("{base}{path}");
            let timeout = deadline.saturating_duration_since(Instant::now()) / untried;
            match self.request(&url, timeout) {
                Ok(document) => return Ok(document),
                Err(problem) => problems.push(format!("{url}: {problem}")),
            }
            self.current.fetch_add(1, Ordering::Relaxed);
        }
        Err(RegistryError(format!(
            "the schema registry failed: {}",
            problems.join("; ")
        )))
    }

    fn request(&self, url: &str, timeout: Duration) -> Result<Option<Document>, String> {
        if timeout.is_zero() {
            return Err("no time was left to ask".into());
        }
        let mut request = self.agent.get(url).header(
            "Accept",
            "application/vnd.schemaregistry.v1+json, application/json",
        );
        if let Some(authorization) = &self.authorization {
            request = request.header("Authorization", authorization);
        }
        let request = request.config().timeout_global(Some(timeout)).build();
        let mut response = request.call().map_err(|error| error.to_string())?;
        let status = response.status();
        let body = response.body_mut().with_config().limit(MAX_RESPONSE_BYTES);
        let body = body.read_to_vec().map_err(|error| error.to_string())?;
        if status.is_success() {
            return serde_json::from_slice(&body)
                .map(Some)
                .map_err(|_| "the answer is not a schema; check input.registry.url".into());
        }
        let refusal: Refusal = serde_json::from_slice(&body).unwrap_or_default();
        let advice = match status.as_u16() {
            404 if refusal.error_code == SCHEMA_NOT_FOUND => return Ok(None),
            401 | 403 => "; check input.registry's username and password, or its token",
            300..=399 | 404 if refusal.error_code / 100 != 404 => "; check input.registry.url",
            _ => "",
        };
        match refusal.message.as_str() {
            "" => Err(format!("{status}{advice}")),
            message => Err(format!(
                "{status} ({:.200}){advice}",
                message.escape_debug().to_string()
            )),
        }
    }
}

/// Subjects of Protobuf imports are file names, with slashes.
fn escape(segment: &str) -> String {
    let escape = |byte: u8| match byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    segment.bytes().map(escape).collect()
}
