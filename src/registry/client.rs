//! The requests that chh makes of a registry.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use base64::Engine;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::Agent;

use super::RegistryError;
use crate::config::{RegistryCredentials, RegistrySettings};
use crate::decode::SchemaId;
use crate::login::TokenSupplier;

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
    /// Outside the default context it begins with its context, as in `:.linked:flows-value`.
    subject: Option<String>,
}

impl Document {
    /// A reference that names no context means the context of the schema that has it.
    fn qualify_references(mut self, asked_subject: &str) -> Self {
        let context = context_of(self.subject.as_deref().unwrap_or_default());
        let context = context.or(context_of(asked_subject)).unwrap_or_default();
        for reference in self.references.iter_mut().flatten() {
            if context_of(&reference.subject).is_none() {
                reference.subject.insert_str(0, context);
            }
        }
        self
    }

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

struct Failure {
    /// `None` if there was no answer.
    status: Option<u16>,
    text: String,
}

pub struct Client {
    agent: Agent,
    settings: RegistrySettings,
    /// The URL to try first. It moves on when a request fails.
    current: AtomicUsize,
}

impl Client {
    pub fn new(settings: &RegistrySettings) -> Result<Self, String> {
        let config = crate::http_client::config(settings.ca_file.as_deref(), settings.identity())?;
        Ok(Self {
            agent: config.build().into(),
            settings: settings.clone(),
            current: AtomicUsize::new(0),
        })
    }

    /// `None` if the registry says that there is no such schema.
    pub fn schema(
        &self,
        id: SchemaId,
        topic: &str,
        deadline: Instant,
    ) -> Result<Option<Document>, RegistryError> {
        let (found, subject) = match (id, &self.settings.context) {
            // Ids are signed in the registry, which answers larger ones with a bare 404.
            (SchemaId::Number(number), _) if i32::try_from(number).is_err() => return Ok(None),
            (SchemaId::Number(_), Some(context)) => {
                let subject = format!(":{context}:");
                (self.by_number(id, &subject, deadline)?, subject)
            }
            (SchemaId::Number(_), None) => (self.by_topic(id, topic, deadline)?, String::new()),
            (SchemaId::Guid(_), _) => (self.by_guid(id, deadline)?, String::new()),
        };
        Ok(found.map(|document| document.qualify_references(&subject)))
    }

    fn by_number(
        &self,
        id: SchemaId,
        subject: &str,
        deadline: Instant,
    ) -> Result<Option<Document>, Failure> {
        self.get(
            &format!("/schemas/ids/{id}?subject={}", escape(subject)),
            deadline,
        )
    }

    /// Confluent searches other contexts than the default one only for a subject. Some registries
    /// refuse a subject that the schema doesn't have, as under other naming strategies.
    fn by_topic(
        &self,
        id: SchemaId,
        topic: &str,
        deadline: Instant,
    ) -> Result<Option<Document>, Failure> {
        match self.by_number(id, &format!("{topic}-value"), deadline) {
            Ok(None)
            | Err(Failure {
                status: Some(400 | 403 | 404 | 422),
                ..
            }) => self.get(&format!("/schemas/ids/{id}"), deadline),
            outcome => outcome,
        }
    }

    /// Any message that begins with the right byte looks as if it had a GUID, and a registry without
    /// GUIDs doesn't know their route. A second request tells that from a wrong URL.
    fn by_guid(&self, id: SchemaId, deadline: Instant) -> Result<Option<Document>, Failure> {
        match self.get(&format!("/schemas/guids/{id}"), deadline) {
            Err(failure) if matches!(failure.status, Some(400 | 404 | 405 | 501)) => {
                let is_registry = self.get::<Document>("/schemas/ids/0", deadline).is_ok()
                    || self.get::<Vec<String>>("/schemas/types", deadline).is_ok();
                is_registry.then_some(None).ok_or(failure)
            }
            outcome => outcome,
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
        let document: Document = self.get(&path, deadline)?.ok_or_else(|| {
            RegistryError(format!(
                "the schema registry lacks version {version} of {subject:?}, which a schema refers to"
            ))
        })?;
        Ok(document.qualify_references(subject))
    }

    fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        deadline: Instant,
    ) -> Result<Option<T>, Failure> {
        let (urls, mut problems, mut status) = (&self.settings.urls, Vec::new(), None);
        for untried in (1..=urls.len() as u32).rev() {
            let url = format!(
                "{}{path}",
                urls[self.current.load(Ordering::Relaxed) % urls.len()]
            );
            let timeout = deadline.saturating_duration_since(Instant::now()) / untried;
            match self.request(&url, timeout) {
                Ok(document) => return Ok(document),
                Err(failure) => {
                    problems.push(format!("{url}: {}", failure.text));
                    status = status.or(failure.status);
                }
            }
            self.current.fetch_add(1, Ordering::Relaxed);
        }
        let text = problems.join("; ");
        Err(Failure { status, text })
    }

    fn request<T: DeserializeOwned>(
        &self,
        url: &str,
        timeout: Duration,
    ) -> Result<Option<T>, Failure> {
        if timeout.is_zero() {
            return Err(unanswered("no time was left to ask"));
        }
        let mut request = self.agent.get(url).header(
            "Accept",
            "application/vnd.schemaregistry.v1+json, application/json",
        );
        for (name, value) in self.login_headers()? {
            request = request.header(name, value);
        }
        let request = request.config().timeout_global(Some(timeout)).build();
        let mut response = request.call().map_err(unanswered)?;
        let status = response.status();
        let body = response.body_mut().with_config().limit(MAX_RESPONSE_BYTES);
        let body = body.read_to_vec().map_err(unanswered)?;
        if status.is_success() {
            return serde_json::from_slice(&body)
                .map(Some)
                .map_err(|_| unanswered("the answer is not a schema; check input.registry.url"));
        }
        let refusal: Refusal = serde_json::from_slice(&body).unwrap_or_default();
        let advice = match status.as_u16() {
            404 if refusal.error_code == SCHEMA_NOT_FOUND => return Ok(None),
            401 | 403 => "; check input.registry's username and password, or its token",
            300..=399 | 404 if refusal.error_code / 100 != 404 => "; check input.registry.url",
            _ => "",
        };
        let text = match refusal.message.as_str() {
            "" => format!("{status}{advice}"),
            message => format!(
                "{status} ({:.200}){advice}",
                message.escape_debug().to_string()
            ),
        };
        let status = Some(status.as_u16());
        Err(Failure { status, text })
    }

    fn login_headers(&self) -> Result<Vec<(&'static str, String)>, Failure> {
        let bearer = |token: &str| ("Authorization", format!("Bearer {}", token.trim()));
        let cluster = self.settings.cluster_id.clone();
        let mut headers = Vec::from_iter(cluster.map(|id| ("target-sr-cluster", id)));
        match &self.settings.credentials {
            RegistryCredentials::None => {}
            RegistryCredentials::Basic(name, password) => {
                let both = base64::prelude::BASE64_STANDARD
                    .encode(format!("{name}:{}", password.expose()));
                headers.push(("Authorization", format!("Basic {both}")));
            }
            RegistryCredentials::Token(token) => headers.push(bearer(token.expose())),
            RegistryCredentials::TokenFile(path) => {
                let token = std::fs::read_to_string(path).map_err(|error| {
                    unanswered(format!("cannot read {}: {error}", path.display()))
                })?;
                headers.push(bearer(&token));
            }
            RegistryCredentials::Login(login) => {
                let token = TokenSupplier::shared(login).token().map_err(unanswered)?;
                headers.push(bearer(token.bearer.expose()));
                let pool = login
                    .extensions
                    .iter()
                    .find(|(name, _)| name == "identityPoolId");
                headers.extend(pool.map(|(_, id)| ("Confluent-Identity-Pool-Id", id.clone())));
            }
        }
        Ok(headers)
    }
}

impl From<Failure> for RegistryError {
    fn from(failure: Failure) -> Self {
        Self(format!("the schema registry failed: {}", failure.text))
    }
}

fn unanswered(problem: impl ToString) -> Failure {
    Failure {
        status: None,
        text: problem.to_string(),
    }
}

/// The part of a subject that names its context, with both colons.
fn context_of(subject: &str) -> Option<&str> {
    let length = subject.strip_prefix(":.")?.find(':')?;
    Some(&subject[..length + 3])
}

/// Subjects of Protobuf imports are file names, with slashes.
fn escape(segment: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'_')
        .remove(b'.')
        .remove(b'~');
    utf8_percent_encode(segment, RESERVED).to_string()
}
