//! The certificate that a node's doors show.
//!
//! It comes from the files in `nodes.json`, and follows them when they change. Without files, the
//! mail doors use a self-signed one that is kept in the data folder, and HTTP stays plain.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use crate::config::{Config, TlsFiles, read_text};
use crate::private_file;

const RELOAD_EVERY: Duration = Duration::from_secs(2);
/// Holds the key too, so that the pair is written as one.
const SELF_SIGNED_FILE: &str = "self-signed.pem";

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("cannot use {}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("{} holds no {wanted} in PEM form; check \"tls\" in nodes.json", path.display())]
    NotPem { path: PathBuf, wanted: &'static str },
    #[error(
        "the key in {} does not fit the first certificate in {}: {cause}",
        files.key.display(), files.cert.display()
    )]
    Mismatch { files: TlsFiles, cause: rustls::Error },
    #[error("cannot make a self-signed certificate: {0}")]
    Generate(#[from] rcgen::Error),
    #[error("cannot set up TLS: {0}")]
    Setup(#[from] rustls::Error),
}

/// The cryptography behind every TLS connection. Start-up makes it the process's default.
#[allow(deprecated, reason = "for lack of post-quantum key exchange; it needs only a C compiler")]
pub fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

#[derive(Clone)]
pub struct Tls {
    /// Locked while they are read, so that an older pair never replaces a newer one.
    files: Option<Arc<Mutex<TlsFiles>>>,
    current: Arc<Current>,
    mail: TlsAcceptor,
    http: TlsAcceptor,
}

impl Tls {
    /// Blocks on file I/O. The folder `data` must exist.
    pub fn open(config: &Config, data: &Path) -> Result<Self, TlsError> {
        let files = config.node.tls.clone();
        let certified = match &files {
            Some(files) => load(files)?,
            None => self_signed(config, &data.join(SELF_SIGNED_FILE))?,
        };
        let current = Arc::new(Current(RwLock::new(Arc::new(certified))));
        let mail = ServerConfig::builder_with_provider(Arc::new(provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(current.clone());
        let mut http = mail.clone();
        http.alpn_protocols = vec![b"http/1.1".to_vec()];
        let files = files.map(|files| Arc::new(Mutex::new(files)));
        Ok(Self { files, current, mail: Arc::new(mail).into(), http: Arc::new(http).into() })
    }

    /// For SMTP and IMAP, both STARTTLS and implicit.
    pub fn mail(&self) -> TlsAcceptor {
        self.mail.clone()
    }

    /// `Some` if the `http` port serves HTTPS.
    pub fn http(&self) -> Option<TlsAcceptor> {
        self.files.is_some().then(|| self.http.clone())
    }

    pub fn is_self_signed(&self) -> bool {
        self.files.is_none()
    }

    /// When the certificate in use runs out, in seconds since 1970.
    pub fn expires_s(&self) -> Option<i64> {
        not_after(self.current.0.read().cert.first()?)
    }

    /// Takes up these files now, and follows them from now on. Blocks on file I/O.
    pub fn switch_to(&self, files: TlsFiles) -> Result<(), TlsError> {
        if let Some(followed) = &self.files {
            let mut followed = followed.lock();
            self.take_up(&files)?;
            *followed = files;
        }
        Ok(())
    }

    /// Takes up renewed files, for as long as it is polled. While they are missing, half written or
    /// mismatched, the last good certificate stays in use.
    pub async fn follow_files(self) {
        let Some(files) = &self.files else { return };
        let mut last_error = None;
        loop {
            tokio::time::sleep(RELOAD_EVERY).await;
            let (tls, files) = (self.clone(), files.clone());
            let taking = tokio::task::spawn_blocking(move || tls.take_up(&files.lock()));
            let Ok(taken) = taking.await else { return };
            let error = taken.err().map(|error| error.to_string());
            if let Some(error) = error.as_ref().filter(|_| error != last_error) {
                tracing::warn!("keeping the certificate in use: {error}");
            }
            last_error = error;
        }
    }

    fn take_up(&self, files: &TlsFiles) -> Result<(), TlsError> {
        let certified = load(files)?;
        if certified.cert != self.current.0.read().cert {
            *self.current.0.write() = Arc::new(certified);
            tracing::info!("loaded the new certificate");
        }
        Ok(())
    }
}

/// The end of a certificate's validity (RFC 5280 §4.1), in seconds since 1970.
fn not_after(certificate: &[u8]) -> Option<i64> {
    const VERSION_TAG: u8 = 0xa0;
    let items = |der: &[u8]| {
        yasna::parse_der(der, |reader| reader.collect_sequence_of(|item| item.read_der())).ok()
    };
    let fields = items(items(certificate)?.first()?)?;
    // The serial number, the algorithm and the issuer stand before it, and perhaps a version.
    let validity = fields.iter().filter(|field| field.first() != Some(&VERSION_TAG)).nth(3)?;
    let end = items(validity)?.pop()?;
    let seconds = yasna::parse_der(&end, |reader| {
        if reader.lookahead_tag()? == yasna::tags::TAG_UTCTIME {
            Ok(reader.read_utctime()?.datetime().unix_timestamp())
        } else {
            Ok(reader.read_generalized_time()?.datetime().unix_timestamp())
        }
    });
    seconds.ok()
}

#[derive(Debug)]
struct Current(RwLock<Arc<CertifiedKey>>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().clone())
    }
}

/// Reads a certificate chain and its key, and checks that they belong together.
pub fn load(files: &TlsFiles) -> Result<CertifiedKey, TlsError> {
    let read =
        |path: &Path| read_text(path).map_err(|cause| TlsError::File { path: path.into(), cause });
    let chain = CertificateDer::pem_slice_iter(read(&files.cert)?.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| TlsError::NotPem { path: files.cert.clone(), wanted: "certificate" })?;
    let key = PrivateKeyDer::from_pem_slice(read(&files.key)?.as_bytes()).map_err(|_| {
        TlsError::NotPem { path: files.key.clone(), wanted: "unencrypted private key" }
    })?;
    CertifiedKey::from_der(chain, key, &provider())
        .map_err(|cause| TlsError::Mismatch { files: files.clone(), cause })
}

/// The same one at every start, so that a mail program asks about it only once.
fn self_signed(config: &Config, path: &Path) -> Result<CertifiedKey, TlsError> {
    let files = TlsFiles { cert: path.into(), key: path.into() };
    if let Ok(certified) = load(&files) {
        return Ok(certified);
    }
    let mut names = vec![config.host_name()];
    for (_, address) in config.node.ports() {
        if !address.is_wildcard() && !names.contains(&address.host) {
            names.push(address.host.clone());
        }
    }
    let key = rcgen::KeyPair::generate()?;
    let mut params = rcgen::CertificateParams::new(names)?;
    params.distinguished_name.push(rcgen::DnType::CommonName, config.host_name());
    let pem = params.self_signed(&key)?.pem() + &key.serialize_pem();
    private_file::write(path, &pem).map_err(|cause| TlsError::File { path: path.into(), cause })?;
    load(&files)
}
