//! The certificates that a node's doors show.
//!
//! With files in `nodes.json`, it shows those, and follows them when they change. Otherwise it shows
//! what the ring has [issued or fetched](Tls::show), and until then a self-signed one that is kept in
//! the data folder. HTTP stays plain on a node with no `tls`.
//!
//! A client that can do nothing with that certificate's key, such as a printer that knows only RSA,
//! is shown a self-signed one with an RSA key instead.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use rcgen::{CertificateParams, KeyPair};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::server::{ClientHello, ResolvesServerCert};
pub use rustls::sign::CertifiedKey;
use tokio::task::block_in_place;
use tokio_rustls::TlsAcceptor;

use crate::certificate::{Facts, Flaw, new_rsa_key, read_pair};
use crate::config::{Config, TlsFiles, read_text};
use crate::private_file;

const RELOAD_EVERY: Duration = Duration::from_secs(2);
/// Holds the key too, so that the pair is written as one.
const SELF_SIGNED_FILE: &str = "self-signed.pem";
const SELF_SIGNED_RSA_FILE: &str = "self-signed-rsa.pem";

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("cannot use {}: {cause}", path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("{} {flaw}; check \"tls\" in nodes.json", path.display())]
    Flawed { path: PathBuf, flaw: Flaw },
    #[error("the key in {} does not fit the first certificate in {}", .0.key.display(), .0.cert.display())]
    Mismatch(TlsFiles),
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
    shown: Arc<RwLock<Shown>>,
    mail: TlsAcceptor,
    http: Option<TlsAcceptor>,
}

#[derive(Clone, Debug)]
pub struct Shown {
    /// For every name that has no public certificate.
    pub own: Arc<CertifiedKey>,
    pub is_from_the_ring: bool,
    /// From a public authority, by name.
    pub public: BTreeMap<String, Arc<CertifiedKey>>,
    /// The name that a mail server or program is taken to mean when it gives none.
    pub usual_name: String,
    /// The ring's authority in PEM, whether or not this node uses it.
    pub authority: Option<String>,
}

impl Tls {
    /// Blocks on file I/O. The folder `data` must exist.
    pub fn open(config: &Config, data: &Path) -> Result<Self, TlsError> {
        let files = config.node.tls_files().cloned();
        let names = own_names(config);
        let own = Arc::new(match &files {
            Some(files) => load(files)?,
            None => self_signed(&names, &data.join(SELF_SIGNED_FILE), KeyPair::generate)?,
        });
        let (public, usual_name) = Default::default();
        let shown = Shown { own, is_from_the_ring: false, public, usual_name, authority: None };
        let shown = Arc::new(RwLock::new(shown));
        let path = data.join(SELF_SIGNED_RSA_FILE);
        let for_rsa = Arc::new(ForRsa { names, path, made: OnceLock::new() });
        let server = |is_mail| {
            let builder = ServerConfig::builder_with_provider(Arc::new(provider()));
            let resolver =
                Arc::new(Resolver { shown: shown.clone(), for_rsa: for_rsa.clone(), is_mail });
            Ok::<_, TlsError>(
                builder
                    .with_safe_default_protocol_versions()?
                    .with_no_client_auth()
                    .with_cert_resolver(resolver),
            )
        };
        let (mail, mut http) = (Arc::new(server(true)?).into(), server(false)?);
        http.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        let http = config.node.tls.is_some().then(|| Arc::new(http).into());
        Ok(Self { files: files.map(|files| Arc::new(Mutex::new(files))), shown, mail, http })
    }

    /// For SMTP and IMAP, both STARTTLS and implicit.
    pub fn mail(&self) -> TlsAcceptor {
        self.mail.clone()
    }

    /// `Some` if the `http` port serves HTTPS.
    pub fn http(&self) -> Option<TlsAcceptor> {
        self.http.clone()
    }

    pub fn has_files(&self) -> bool {
        self.files.is_some()
    }

    /// Whether a mail program must be told to trust what it is shown.
    pub fn is_self_made(&self) -> bool {
        let shown = self.shown.read();
        !self.has_files() && !shown.public.contains_key(&shown.usual_name)
    }

    pub fn shown(&self) -> Shown {
        self.shown.read().clone()
    }

    pub fn show(&self, change: impl FnOnce(&mut Shown)) {
        change(&mut self.shown.write());
    }

    pub fn own_facts(&self) -> Option<Facts> {
        Facts::of(&self.shown.read().own)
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
        if certified.cert != self.shown.read().own.cert {
            self.shown.write().own = Arc::new(certified);
            tracing::info!("loaded the new certificate");
        }
        Ok(())
    }
}

#[derive(Debug)]
struct Resolver {
    shown: Arc<RwLock<Shown>>,
    for_rsa: Arc<ForRsa>,
    is_mail: bool,
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let usual = self.usual(&hello);
        match usual.key.choose_scheme(hello.signature_schemes()) {
            Some(_) => Some(usual),
            None => self.for_rsa.get().or(Some(usual)),
        }
    }
}

impl Resolver {
    fn usual(&self, hello: &ClientHello<'_>) -> Arc<CertifiedKey> {
        let shown = self.shown.read();
        // A browser gives no name only when it was given an address, which the node's own covers.
        let name = hello.server_name().or(self.is_mail.then_some(&shown.usual_name));
        name.and_then(|name| shown.public.get(name)).unwrap_or(&shown.own).clone()
    }
}

/// The self-signed RSA certificate. It is made at the first need, since its key takes long to make
/// and most nodes never meet such a client.
#[derive(Debug)]
struct ForRsa {
    names: Vec<String>,
    path: PathBuf,
    made: OnceLock<Option<Arc<CertifiedKey>>>,
}

impl ForRsa {
    fn get(&self) -> Option<Arc<CertifiedKey>> {
        let make = || match self_signed(&self.names, &self.path, new_rsa_key) {
            Ok(made) => Some(Arc::new(made)),
            Err(error) => {
                tracing::warn!(
                    "clients that know only RSA cannot connect until a restart: {error}"
                );
                None
            }
        };
        self.made.get().unwrap_or_else(|| block_in_place(|| self.made.get_or_init(make))).clone()
    }
}

/// Reads a certificate chain and its key, and checks that they belong together.
pub fn load(files: &TlsFiles) -> Result<CertifiedKey, TlsError> {
    let read =
        |path: &Path| read_text(path).map_err(|cause| TlsError::File { path: path.into(), cause });
    read_pair(&read(&files.cert)?, &read(&files.key)?).map_err(|flaw| match flaw {
        Flaw::Mismatch => TlsError::Mismatch(files.clone()),
        Flaw::NoCertificate => TlsError::Flawed { path: files.cert.clone(), flaw },
        Flaw::NoKey | Flaw::UnusableKey => TlsError::Flawed { path: files.key.clone(), flaw },
    })
}

/// The node's host name, and then the hosts of its ports.
fn own_names(config: &Config) -> Vec<String> {
    let mut names = vec![config.host_name_of(&config.node)];
    for (_, address) in config.node.ports() {
        if !address.is_wildcard() && !names.contains(&address.host) {
            names.push(address.host.clone());
        }
    }
    names
}

/// The same one at every start, so that a mail program asks about it only once.
fn self_signed(
    names: &[String],
    path: &Path,
    new_key: fn() -> Result<KeyPair, rcgen::Error>,
) -> Result<CertifiedKey, TlsError> {
    let files = TlsFiles { cert: path.into(), key: path.into() };
    if let Ok(certified) = load(&files) {
        return Ok(certified);
    }
    let (key, mut params) = (new_key()?, CertificateParams::new(names)?);
    if let Some(host) = names.first() {
        params.distinguished_name.push(rcgen::DnType::CommonName, host);
    }
    let pem = params.self_signed(&key)?.pem() + &key.serialize_pem();
    private_file::write(path, &pem).map_err(|cause| TlsError::File { path: path.into(), cause })?;
    load(&files)
}
