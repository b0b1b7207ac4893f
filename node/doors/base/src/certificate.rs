//! Reading certificates and their keys, saying what is wrong with them, and making keys.

use std::net::IpAddr;

use jiff::Timestamp;
use mail_auth::dkim::generate::DkimKeyPair;
use rcgen::KeyPair;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use x509_parser::extensions::GeneralName;

use crate::tls::provider;

const RSA_BITS: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("holds no certificate in PEM form")]
    NoCertificate,
    #[error("holds no unencrypted private key in PEM form")]
    NoKey,
    #[error(
        "holds a key of a kind that cannot be used; use RSA of 2048 to 4096 bits, ECDSA on P-256 or \
         P-384 (not P-521), or Ed25519"
    )]
    UnusableKey,
    #[error("does not fit the first certificate")]
    Mismatch,
}

/// What the first certificate of a chain says. Times are seconds since 1970.
#[derive(Clone, Debug)]
pub struct Facts {
    pub from_s: i64,
    pub until_s: i64,
    /// DNS names and IP addresses.
    pub names: Vec<String>,
    public_key: Vec<u8>,
}

/// Reads a chain, leaf first, and its key.
pub fn read_pair(chain: &str, key: &str) -> Result<CertifiedKey, Flaw> {
    let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<Vec<_>, _>>();
    let chain = chain.map_err(|_| Flaw::NoCertificate)?;
    // rustls's own comparison cannot read an X.509 v1 certificate, which it serves all the same.
    let facts = chain.first().and_then(|leaf| Facts::read(leaf)).ok_or(Flaw::NoCertificate)?;
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(|_| Flaw::NoKey)?;
    let key = provider().key_provider.load_private_key(key).map_err(|_| Flaw::UnusableKey)?;
    if key.public_key().is_some_and(|public| public[..] != facts.public_key) {
        return Err(Flaw::Mismatch);
    }
    Ok(CertifiedKey::new(chain, key))
}

/// A key for a certificate that every client must be able to use: printers, scanners and some mail
/// servers know only RSA. Blocks, for some seconds on a small machine.
pub fn new_rsa_key() -> Result<KeyPair, rcgen::Error> {
    /// Version 0, and the algorithm `rsaEncryption` (RFC 5208 §5).
    const START: &[u8] =
        b"\x02\x01\x00\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01\x05\x00";
    let der = |tag: u8, content: &[u8]| {
        [&[tag, 0x82], &(content.len() as u16).to_be_bytes()[..], content].concat()
    };
    // `ring` makes no RSA keys, and takes them as PKCS #8. This gives PKCS #1.
    let made = DkimKeyPair::generate_rsa(RSA_BITS);
    let made = made.map_err(|_| rcgen::Error::KeyGenerationUnavailable)?;
    KeyPair::try_from(der(0x30, &[START, &der(0x04, made.private_key())].concat()))
}

impl Facts {
    pub fn of(pair: &CertifiedKey) -> Option<Self> {
        Self::read(pair.cert.first()?)
    }

    pub fn of_pem(chain: &str) -> Option<Self> {
        Self::read(&CertificateDer::from_pem_slice(chain.as_bytes()).ok()?)
    }

    fn read(der: &[u8]) -> Option<Self> {
        let (_, certificate) = x509_parser::parse_x509_certificate(der).ok()?;
        let name = |name: &GeneralName| match *name {
            GeneralName::DNSName(name) => Some(name.to_ascii_lowercase()),
            GeneralName::IPAddress(bytes) => {
                let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
                Some(
                    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()?.to_string(),
                )
            }
            _ => None,
        };
        let names = match certificate.subject_alternative_name().ok()? {
            Some(listed) => listed.value.general_names.iter().filter_map(name).collect(),
            None => {
                let common = certificate.subject().iter_common_name();
                common.filter_map(|it| it.as_str().ok()).map(str::to_ascii_lowercase).collect()
            }
        };
        Some(Self {
            from_s: certificate.validity().not_before.timestamp(),
            until_s: certificate.validity().not_after.timestamp(),
            names,
            public_key: certificate.public_key().raw.to_vec(),
        })
    }

    pub fn covers(&self, host: &str) -> bool {
        let wildcard = host.split_once('.').map(|(_, domain)| format!("*.{domain}"));
        self.names.iter().any(|name| name == host || Some(name) == wildcard.as_ref())
    }

    /// The time at which so many sixths of its life are over.
    pub fn after_sixths(&self, sixths: i64) -> i64 {
        self.from_s + (self.until_s - self.from_s) * sixths / 6
    }

    /// Why no program would take it for all of `hosts` now, as the rest of a sentence about it.
    pub fn objection(&self, hosts: &[&str], now_s: i64) -> Option<String> {
        if self.until_s < now_s {
            Some(format!("expired on {}", day(self.until_s)))
        } else if self.from_s > now_s {
            Some(format!("is not valid before {}", day(self.from_s)))
        } else {
            let lacking = hosts.iter().find(|host| !self.covers(host))?;
            Some(format!("is for {}, and not for {lacking}", self.names.join(", ")))
        }
    }
}

pub fn day(at_s: i64) -> String {
    Timestamp::from_second(at_s).unwrap_or_default().strftime("%Y-%m-%d at %H:%M UTC").to_string()
}
