//! A connection that either side of a test can turn to TLS.

use std::io;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite, BufReader};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::Certificate;

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub type Connection = BufReader<Box<dyn Stream>>;

pub async fn accept(plain: Connection, certificate: &Certificate) -> io::Result<Connection> {
    let chain = CertificateDer::pem_file_iter(&certificate.cert).unwrap().map(Result::unwrap);
    let key = PrivateKeyDer::from_pem_file(&certificate.key).unwrap();
    let builder = ServerConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    // Unchecked, so that it can show a certificate which rustls would not read.
    let shown =
        CertifiedKey::new(chain.collect(), provider().key_provider.load_private_key(key).unwrap());
    let config = builder.with_cert_resolver(Arc::new(SingleCertAndKey::from(shown)));
    let acceptor = TlsAcceptor::from(Arc::new(config));
    Ok(BufReader::new(Box::new(acceptor.accept(plain.into_inner()).await?)))
}

pub async fn connect(plain: Connection, certificate: &Certificate) -> io::Result<Connection> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&certificate.ca).unwrap()).unwrap();
    let builder = ClientConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let config = builder.with_root_certificates(roots).with_no_client_auth();
    let name = "localhost".try_into().unwrap();
    let secured = TlsConnector::from(Arc::new(config)).connect(name, plain.into_inner()).await?;
    Ok(BufReader::new(Box::new(secured)))
}

#[allow(deprecated, reason = "the provider that Ringbox itself uses")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
