//! A registry on loopback that answers as it is told to.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use openssl::asn1::Asn1Time;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod, SslVerifyMode};
use openssl::x509::extension::SubjectAlternativeName;
use openssl::x509::{X509, X509Name};

#[derive(Default)]
struct State {
    answers: HashMap<String, (u16, String)>,
    requests: Vec<String>,
}

pub struct Mock {
    pub url: String,
    state: Arc<Mutex<State>>,
}

/// The status with which the mock hangs up without a word.
pub const HANG_UP: u16 = 0;

impl Mock {
    pub fn start() -> Self {
        Self::listen(None)
    }

    /// Demands that the client show the same certificate.
    pub fn start_with_tls(identity: &Identity) -> Self {
        let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
        tls.set_certificate_chain_file(&identity.certificate)
            .unwrap();
        tls.set_private_key_file(&identity.key, SslFiletype::PEM)
            .unwrap();
        tls.set_ca_file(&identity.certificate).unwrap();
        tls.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
        Self::listen(Some(tls.build()))
    }

    fn listen(tls: Option<SslAcceptor>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let state = Arc::<Mutex<State>>::default();
        let shared = Arc::clone(&state);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let _ = match &tls {
                    Some(tls) => tls.accept(stream).map_or(Ok(()), |x| serve(x, &shared)),
                    None => serve(stream, &shared),
                };
            }
        });
        Self { url, state }
    }

    pub fn answer(&self, path: &str, status: u16, body: impl ToString) {
        let answers = &mut self.state.lock().unwrap().answers;
        answers.insert(path.into(), (status, body.to_string()));
    }

    /// The head of each.
    pub fn requests(&self) -> Vec<String> {
        self.state.lock().unwrap().requests.clone()
    }
}

fn serve(mut stream: impl Read + Write, state: &Mutex<State>) -> io::Result<()> {
    let (mut head, mut reader) = (String::new(), BufReader::new(&mut stream));
    while reader.read_line(&mut head)? > 2 {}
    let mut state = state.lock().unwrap();
    let path = head.split([' ', '?']).nth(1).unwrap_or_default();
    let unknown = (
        404,
        r#"{"error_code": 40403, "message": "Not found"}"#.to_owned(),
    );
    let with_query = state
        .answers
        .get(head.split(' ').nth(1).unwrap_or_default());
    let answer = with_query.or(state.answers.get(path));
    let (status, body) = answer.cloned().unwrap_or(unknown);
    state.requests.push(head);
    if status == HANG_UP {
        return Ok(());
    }
    let length = body.len();
    stream.write_all(
        format!("HTTP/1.1 {status} X\r\nContent-Length: {length}\r\n\r\n{body}").as_bytes(),
    )
}

/// The files of a self-signed certificate for 127.0.0.1.
pub struct Identity {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Identity {
    pub fn create(folder: &Path, name: &str) -> anyhow::Result<Self> {
        let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?;
        let key = PKey::from_ec_key(EcKey::generate(&curve)?)?;
        let mut subject = X509Name::builder()?;
        subject.append_entry_by_text("CN", name)?;
        let subject = subject.build();
        let mut builder = X509::builder()?;
        builder.set_version(2)?;
        builder.set_subject_name(&subject)?;
        builder.set_issuer_name(&subject)?;
        builder.set_pubkey(&key)?;
        builder.set_not_before(&*Asn1Time::from_unix(0)?)?;
        builder.set_not_after(&*Asn1Time::days_from_now(1)?)?;
        let context = builder.x509v3_context(None, None);
        let address = SubjectAlternativeName::new()
            .ip("127.0.0.1")
            .build(&context)?;
        builder.append_extension(address)?;
        builder.sign(&key, MessageDigest::sha256())?;
        let identity = Self {
            certificate: folder.join(format!("{name}.pem")),
            key: folder.join(format!("{name}.key")),
        };
        std::fs::write(&identity.certificate, builder.build().to_pem()?)?;
        std::fs::write(&identity.key, key.private_key_to_pem_pkcs8()?)?;
        Ok(identity)
    }
}
