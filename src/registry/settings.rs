//! How to reach a registry.

use std::path::{Path, PathBuf};

use base64::Engine;
use ureq::http::{HeaderValue, Uri};
use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig, TlsProvider};

use crate::config::Secret;

#[derive(Clone, Debug, Default)]
pub struct RegistrySettings {
    /// Several are separated by commas.
    pub url: String,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub token: Option<Secret>,
    pub ca_file: Option<PathBuf>,
    pub certificate_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

impl RegistrySettings {
    /// Reads the files, but makes no connection.
    pub fn validate(&self) -> Result<(), String> {
        let checked = self.urls().and(self.authorization()).and(self.tls());
        checked
            .map(drop)
            .map_err(|problem| format!("input.registry: {problem}"))
    }

    pub(super) fn urls(&self) -> Result<Vec<String>, String> {
        // Checked first, since every other message repeats the URL.
        if self.url.contains('@') {
            return Err("url must not hold credentials; set username and password".into());
        }
        let check = |url: &str| {
            let url = url.trim().trim_end_matches('/');
            let is_usable = url.parse().is_ok_and(|uri: Uri| {
                matches!(uri.scheme_str(), Some("http" | "https")) && uri.query().is_none()
            });
            (is_usable.then(|| url.to_owned()))
                .ok_or_else(|| format!("url {url:?} is not like http://localhost:8081"))
        };
        self.url.split(',').map(check).collect()
    }

    pub(super) fn authorization(&self) -> Result<Option<HeaderValue>, String> {
        let text = match (&self.username, &self.password, &self.token) {
            (None, None, None) => return Ok(None),
            (None, None, Some(token)) => format!("Bearer {}", token.expose().trim()),
            (Some(username), Some(password), None) => {
                let both = format!("{username}:{}", password.expose());
                format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(both))
            }
            _ => return Err("set both username and password, or else only a token".into()),
        };
        let mut header =
            HeaderValue::try_from(text).map_err(|_| "token has a control character")?;
        header.set_sensitive(true);
        Ok(Some(header))
    }

    pub(super) fn tls(&self) -> Result<TlsConfig, String> {
        let roots = match &self.ca_file {
            Some(path) => RootCerts::new_with_certs(&certificates("ca_file", path)?),
            None => RootCerts::PlatformVerifier,
        };
        let identity = match (&self.certificate_file, &self.key_file) {
            (None, None) => None,
            (Some(chain), Some(key)) => Some(ClientCert::new_with_certs(
                &certificates("certificate_file", chain)?,
                private_key(key)?,
            )),
            _ => return Err("set both certificate_file and key_file, or neither".into()),
        };
        let builder = TlsConfig::builder().provider(TlsProvider::NativeTls);
        Ok(builder.root_certs(roots).client_cert(identity).build())
    }
}

fn read(setting: &str, path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("{setting} {}: {error}", path.display()))
}

fn certificates(setting: &str, path: &Path) -> Result<Vec<Certificate<'static>>, String> {
    let certificates: Vec<_> = ureq::tls::parse_pem(&read(setting, path)?)
        .map_while(Result::ok)
        .filter_map(|item| match item {
            PemItem::Certificate(certificate) => Some(certificate),
            _ => None,
        })
        .collect();
    if certificates.is_empty() {
        return Err(format!(
            "{setting} {} holds no PEM certificate",
            path.display()
        ));
    }
    Ok(certificates)
}

fn private_key(path: &Path) -> Result<PrivateKey<'static>, String> {
    let pem = read("key_file", path)?;
    let is_pkcs8 = memchr::memmem::find(&pem, b"BEGIN PRIVATE KEY").is_some();
    match PrivateKey::from_pem(&pem) {
        Ok(key) if is_pkcs8 => Ok(key),
        _ => Err(format!(
            "key_file {} holds no unencrypted PKCS #8 key in PEM; `openssl pkey` converts to that",
            path.display()
        )),
    }
}
