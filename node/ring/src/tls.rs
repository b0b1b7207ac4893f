//! TLS between peers, closed to anyone without the secret.
//!
//! Every node derives the same Ed25519 key from the secret, presents it as a raw public key
//! (RFC 7250) and accepts no other. There are no certificates, so no clock or name matters.

use std::io;
use std::sync::Arc;

use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, ring, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{
    CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig,
    SignatureScheme,
};
use tokio::io::BufReader;
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, TlsStream};
use tokio_util::sync::CancellationToken;

use crate::Secret;

/// What comes before an Ed25519 seed in PKCS #8 (RFC 8410, section 7).
const PKCS8_PREFIX: [u8; 16] =
    [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];

/// rustls asks its socket for only 4 KiB at a time.
pub(crate) const READ_BYTES: usize = 64 << 10;

pub(crate) type Stream = TlsStream<BufReader<TcpStream>>;

/// The TLS settings that follow from one secret.
pub(crate) struct PeerTls {
    pub secret: Secret,
    pub label: String,
    pub server: Arc<ServerConfig>,
    connector: TlsConnector,
    /// Cancelled when the secret is given up, which closes every connection made under it.
    pub ended: CancellationToken,
}

impl PeerTls {
    pub fn new(secret: &Secret) -> io::Result<Arc<Self>> {
        Self::configure(secret).map(Arc::new).map_err(io::Error::other)
    }

    fn configure(secret: &Secret) -> Result<Self, Error> {
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but needs only a C compiler"
        )]
        let provider = Arc::new(ring::default_provider());
        let der =
            PrivatePkcs8KeyDer::from([&PKCS8_PREFIX[..], &secret.derive("peer tls")].concat());
        let key = ring::sign::any_eddsa_type(&der)?;
        let public =
            key.public_key().ok_or(Error::General("the key has no public half".into()))?.to_vec();
        let verifier = Arc::new(SameKey {
            public: public.clone().into(),
            algorithms: provider.signature_verification_algorithms,
        });
        let identity = Arc::new(CertifiedKey::new(vec![public.into()], key));

        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(verifier.clone())
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(identity.clone())));
        server.send_tls13_tickets = 0;
        let client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(identity)));
        Ok(Self {
            secret: secret.clone(),
            label: secret.label(),
            server: server.into(),
            connector: Arc::new(client).into(),
            ended: CancellationToken::new(),
        })
    }

    /// The server name says which secret the caller holds. Release 1 gives none, and reads none.
    pub async fn connect(&self, socket: TcpStream) -> io::Result<Stream> {
        socket.set_nodelay(true)?;
        let name =
            ServerName::try_from(format!("{}.ringbox", self.label)).map_err(io::Error::other)?;
        let socket = BufReader::with_capacity(READ_BYTES, socket);
        let stream = self.connector.connect(name, socket).await.map_err(|error| {
            match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(Error::InvalidCertificate(_)) => {
                    io::Error::other("it has another secret than this node")
                }
                _ => error,
            }
        })?;
        Ok(stream.into())
    }
}

#[derive(Debug)]
struct SameKey {
    public: SubjectPublicKeyInfoDer<'static>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl SameKey {
    fn check(&self, presented: &[u8]) -> Result<(), Error> {
        if presented == self.public.as_ref() {
            Ok(())
        } else {
            Err(CertificateError::UnknownIssuer.into())
        }
    }
}

/// The methods that rustls's two verifier traits have in common.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("peers speak only TLS 1.3".into()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            _: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature_with_raw_key(message, &self.public, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for SameKey {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(presented).map(|()| ServerCertVerified::assertion())
    }

    signature_checks!();
}

impl ClientCertVerifier for SameKey {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        presented: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(presented).map(|()| ClientCertVerified::assertion())
    }

    signature_checks!();
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;

    use super::*;

    fn tls(letter: &str) -> Arc<PeerTls> {
        PeerTls::new(&Secret::new(&letter.repeat(32)).unwrap()).unwrap()
    }

    /// Whether the server and the client each accept the other.
    async fn handshake(server: Arc<PeerTls>, client: Arc<PeerTls>) -> (bool, bool) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let server = tokio_rustls::TlsAcceptor::from(server.server.clone());
        let accept = async { server.accept(listener.accept().await.unwrap().0).await };
        let (accepted, connected) = tokio::join!(accept, client.connect(socket));
        (accepted.is_ok(), connected.is_ok())
    }

    #[tokio::test]
    async fn only_holders_of_one_secret_connect() {
        assert_eq!(handshake(tls("a"), tls("a")).await, (true, true));
        assert_eq!(handshake(tls("a"), tls("b")).await, (false, false));
    }

    #[tokio::test]
    async fn a_client_that_trusts_the_server_but_lacks_the_secret_is_refused() {
        let mut config = ClientConfig::clone(tls("a").connector.config());
        config.client_auth_cert_resolver =
            tls("b").connector.config().client_auth_cert_resolver.clone();
        let client = Arc::into_inner(tls("b")).unwrap();
        let client = Arc::new(PeerTls { connector: Arc::new(config).into(), ..client });
        assert!(!handshake(tls("a"), client).await.0);
    }
}
