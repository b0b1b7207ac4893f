//! What another server must prove in the TLS handshake, and the check of it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ringbox_node_base::{App, tls};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use rustls_platform_verifier::Verifier;
use tokio::sync::Mutex;
use tokio::time::Instant;
use tokio_rustls::TlsConnector;

use super::dane::Pins;
use super::limits;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Security {
    /// TLS if it can be had, with any certificate (RFC 7435).
    Optional,
    /// The same, but what MTA-STS would refuse is logged.
    Testing,
    /// TLS with any certificate: there are TLSA records, and none can be used (RFC 7672 §2.2).
    Encrypted,
    /// TLS with a certificate that an authority gave for the host's name, as MTA-STS demands.
    Enforced,
    /// The same, of the relay.
    Relay,
    /// TLS with a certificate that the TLSA records name.
    Pinned(Pins),
}

impl Security {
    pub fn is_optional(&self) -> bool {
        matches!(self, Self::Optional | Self::Testing)
    }

    /// A clause that tells the sender why the message did not go out without it.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Optional | Self::Testing | Self::Relay => "",
            Self::Enforced => " (the domain's MTA-STS policy demands it)",
            Self::Encrypted | Self::Pinned(_) => " (its DANE records demand it)",
        }
    }

    /// The name to ask the server for.
    pub fn name_of<'a>(&'a self, host: &'a str) -> &'a str {
        if let Self::Pinned(pins) = self { pins.name() } else { host }
    }
}

/// The machine's certificate authorities, and those of `mail.ca_file`.
pub struct Authorities {
    app: App,
    loaded: Mutex<Option<Loaded>>,
}

struct Loaded {
    ca_file: Option<PathBuf>,
    at: Instant,
    verifier: Arc<Verifier>,
}

impl Authorities {
    pub fn new(app: App) -> Self {
        Self { app, loaded: Mutex::default() }
    }

    pub async fn connector(&self, security: &Security) -> Result<TlsConnector, String> {
        Ok(Arc::new(self.config(security).await?).into())
    }

    /// A new one each time, so that no session is resumed which was checked less strictly.
    pub async fn config(&self, security: &Security) -> Result<ClientConfig, String> {
        let provider = Arc::new(tls::provider());
        let own = |demand| {
            Arc::new(OwnCheck { demand, algorithms: provider.signature_verification_algorithms })
        };
        let verifier: Arc<dyn ServerCertVerifier> = match security {
            Security::Enforced | Security::Relay => self.verifier().await?,
            Security::Testing => own(self.verifier().await.map_or(Demand::Nothing, Demand::Log)),
            Security::Optional | Security::Encrypted => own(Demand::Nothing),
            Security::Pinned(pins) => own(Demand::Pins(pins.clone())),
        };
        let builder = ClientConfig::builder_with_provider(provider.clone());
        let builder = builder.with_safe_default_protocol_versions().map_err(|it| it.to_string())?;
        Ok(builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth())
    }

    async fn verifier(&self) -> Result<Arc<Verifier>, String> {
        let ca_file = self.app.settings.get().mail.ca_file.clone();
        let mut loaded = self.loaded.lock().await;
        let is_fresh =
            |it: &&Loaded| it.ca_file == ca_file && it.at.elapsed() < limits::AUTHORITIES_FOR;
        if let Some(loaded) = loaded.as_ref().filter(is_fresh) {
            return Ok(loaded.verifier.clone());
        }
        let path = ca_file.clone();
        let read = tokio::task::spawn_blocking(move || load(path.as_deref())).await;
        let verifier = Arc::new(read.map_err(|error| error.to_string())??);
        *loaded = Some(Loaded { ca_file, at: Instant::now(), verifier: verifier.clone() });
        Ok(verifier)
    }
}

fn load(ca_file: Option<&Path>) -> Result<Verifier, String> {
    let read = |path| {
        let all =
            CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        match all {
            Ok(all) if all.is_empty() => Err("mail.ca_file holds no PEM certificate".to_owned()),
            all => all.map_err(|error| format!("cannot read mail.ca_file ({error})")),
        }
    };
    let extra = ca_file.map(read).transpose()?.unwrap_or_default();
    Verifier::new_with_extra_roots(extra, Arc::new(tls::provider())).map_err(|it| it.to_string())
}

/// The checks that no certificate authority decides.
#[derive(Debug)]
struct OwnCheck {
    demand: Demand,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
enum Demand {
    Nothing,
    Log(Arc<Verifier>),
    Pins(Pins),
}

impl OwnCheck {
    /// A certificate that is not checked may be one that cannot even be read, as old servers have.
    fn check_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        if let Demand::Pins(_) = self.demand {
            let (scheme, signature) = (signed.scheme, signed.signature());
            super::dane::check_signature(
                &self.algorithms,
                certificate,
                scheme,
                message,
                signature,
            )?;
        }
        Ok(HandshakeSignatureValid::assertion())
    }
}

impl ServerCertVerifier for OwnCheck {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match &self.demand {
            Demand::Nothing => {}
            Demand::Log(verifier) => {
                if let Err(error) = verifier.verify_server_cert(leaf, issuers, name, ocsp, now) {
                    let host = &*name.to_str();
                    tracing::warn!(host, %error, "a certificate fails an MTA-STS policy in testing");
                }
            }
            Demand::Pins(pins) => pins.check(&self.algorithms, leaf, issuers, now)?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.check_signature(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.check_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
