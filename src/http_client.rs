//! The settings that every outgoing HTTP request starts from.

use std::path::Path;

use ureq::Agent;
use ureq::config::ConfigBuilder;
use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig, TlsProvider};
use ureq::typestate::AgentScope;

/// `identity` is the files of a client certificate and of its key. An error names the setting.
pub fn config(
    ca_file: Option<&Path>,
    identity: Option<(&Path, &Path)>,
) -> Result<ConfigBuilder<AgentScope>, String> {
    let roots = match ca_file {
        Some(path) => RootCerts::new_with_certs(&certificates("ca_file", path)?),
        None => RootCerts::PlatformVerifier,
    };
    let identity = match identity {
        Some((chain, key)) => Some(ClientCert::new_with_certs(
            &certificates("certificate_file", chain)?,
            private_key(key)?,
        )),
        None => None,
    };
    let tls = TlsConfig::builder().provider(TlsProvider::NativeTls);
    Ok(Agent::config_builder()
        .tls_config(tls.root_certs(roots).client_cert(identity).build())
        .http_status_as_error(false)
        // Only the configured hosts are asked, and only they see the credentials.
        .max_redirects(0)
        .proxy(None)
        // Requests are rare, and a pooled connection would mostly have been closed by then.
        .max_idle_connections(0)
        .user_agent(concat!("chh/", env!("CARGO_PKG_VERSION"))))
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
