//! A certificate authority for other people's servers.

use std::fs;
use std::path::{Path, PathBuf};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::Certificate;

pub struct Authority {
    /// Its own certificate.
    pub file: PathBuf,
    issuer: CertifiedIssuer<'static, KeyPair>,
}

impl Authority {
    pub fn new(folder: &Path, name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let file = folder.join(format!("{name}.pem"));
        fs::write(&file, issuer.pem()).unwrap();
        Self { file, issuer }
    }

    /// A certificate for `host`, whose file ends with the authority's.
    pub fn issue(&self, host: &str) -> Certificate {
        let key = KeyPair::generate().unwrap();
        let leaf = CertificateParams::new([host.to_owned()]).unwrap().signed_by(&key, &self.issuer);
        let write = |kind: &str, pem: String| {
            let path = self.file.with_extension(format!("{host}.{kind}"));
            fs::write(&path, pem).unwrap();
            path
        };
        Certificate {
            ca: self.file.clone(),
            cert: write("cert", leaf.unwrap().pem() + &self.issuer.pem()),
            key: write("key", key.serialize_pem()),
        }
    }
}
