//! Checks a server's certificate against its TLSA records (RFC 7672 §3).

use ring::digest::{SHA256, SHA512, digest};
use ringbox_node_base::dns::Tlsa;
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, Error, RootCertStore, SignatureScheme};
use x509_parser::parse_x509_certificate;

/// The usages DANE-TA and DANE-EE. The other two are not for SMTP (§3.1.3).
const ISSUER: u8 = 2;
const LEAF: u8 = 3;
/// The selectors.
const CERTIFICATE: u8 = 0;
const KEY: u8 = 1;
/// The matching types.
const WHOLE: u8 = 0;
const BY_SHA256: u8 = 1;
const BY_SHA512: u8 = 2;

/// At least one usable record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pins {
    /// The name that the records stand under, and the recipients' domain. A certificate that is
    /// trusted for its issuer must be for one of them (§3.2.2).
    names: [String; 2],
    records: Vec<Tlsa>,
}

impl Pins {
    pub fn new(name: String, domain: &str, mut records: Vec<Tlsa>) -> Option<Self> {
        records.retain(|Tlsa { usage, selector, matching, data }| {
            matches!((*usage, *selector), (ISSUER | LEAF, CERTIFICATE | KEY))
                && matches!(
                    (*matching, data.len()),
                    (WHOLE, 1..) | (BY_SHA256, 32) | (BY_SHA512, 64)
                )
        });
        records.sort();
        (!records.is_empty()).then(|| Self { names: [name, domain.to_owned()], records })
    }

    pub fn name(&self) -> &str {
        &self.names[0]
    }

    pub fn check(
        &self,
        algorithms: &WebPkiSupportedAlgorithms,
        leaf: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<(), Error> {
        // Its names and its dates do not matter then (§3.1.1).
        if self.has(LEAF, leaf) {
            return Ok(());
        }
        // A server need not send an issuer that the DNS holds whole.
        let is_whole =
            |it: &&Tlsa| (it.usage, it.selector, it.matching) == (ISSUER, CERTIFICATE, WHOLE);
        let published = self.records.iter().filter(is_whole).map(|it| it.data[..].into());
        let sent = issuers.iter().filter(|issuer| self.has(ISSUER, issuer)).cloned();
        let mut anchors = RootCertStore::empty();
        anchors.add_parsable_certificates(sent.chain(published));
        if anchors.is_empty() {
            return Err(Error::General("the certificate matches no TLSA record".to_owned()));
        }
        let leaf = ParsedCertificate::try_from(leaf)?;
        verify_server_cert_signed_by_trust_anchor(&leaf, &anchors, issuers, now, algorithms.all)?;
        let mut names = self.names.iter().filter_map(|name| ServerName::try_from(&**name).ok());
        let is_named = names.any(|name| verify_server_name(&leaf, &name).is_ok());
        is_named.then_some(()).ok_or(CertificateError::NotValidForName.into())
    }

    fn has(&self, usage: u8, certificate: &[u8]) -> bool {
        let Ok((_, parsed)) = parse_x509_certificate(certificate) else { return false };
        self.records.iter().filter(|record| record.usage == usage).any(|record| {
            let selected =
                if record.selector == KEY { parsed.public_key().raw } else { certificate };
            match record.matching {
                BY_SHA256 => record.data == digest(&SHA256, selected).as_ref(),
                BY_SHA512 => record.data == digest(&SHA512, selected).as_ref(),
                _ => record.data == selected,
            }
        })
    }
}

/// Whether the server holds the certificate's key. rustls's own check refuses the version 1
/// certificates that many who pin a key have made for themselves.
pub fn check_signature(
    algorithms: &WebPkiSupportedAlgorithms,
    certificate: &[u8],
    scheme: SignatureScheme,
    message: &[u8],
    signature: &[u8],
) -> Result<(), Error> {
    let (_, parsed) =
        parse_x509_certificate(certificate).map_err(|_| CertificateError::BadEncoding)?;
    let info = parsed.public_key();
    let of_scheme = algorithms.mapping.iter().filter(|(known, _)| *known == scheme);
    let is_signed = of_scheme.flat_map(|(_, ways)| *ways).any(|way| {
        let kind = way.public_key_alg_id();
        // The key's own kind stands before it, and must be the one that the signature is checked as.
        let before_key =
            &info.raw[..info.raw.len().saturating_sub(info.subject_public_key.data.len())];
        before_key.windows(kind.len()).any(|bytes| *bytes == *kind)
            && way.verify_signature(&info.subject_public_key.data, message, signature).is_ok()
    });
    is_signed.then_some(()).ok_or(CertificateError::BadSignature.into())
}

#[cfg(test)]
mod tests {
    use rcgen::{
        BasicConstraints, Certificate, CertificateParams, CertifiedIssuer, IsCa, KeyPair,
        PublicKeyData, SigningKey, date_time_ymd,
    };
    use ringbox_node_base::tls::provider;

    use super::*;

    type Issuer = CertifiedIssuer<'static, KeyPair>;

    fn issuer() -> Issuer {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(rcgen::DnType::CommonName, "Issuer");
        CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
    }

    fn leaf(issuer: &Issuer, key: &KeyPair, name: &str, last_year: i32) -> Certificate {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        params.not_after = date_time_ymd(last_year, 1, 1);
        params.signed_by(key, issuer).unwrap()
    }

    fn pins(usage: u8, selector: u8, matching: u8, selected: &[u8]) -> Option<Pins> {
        let data = match matching {
            BY_SHA256 => digest(&SHA256, selected).as_ref().to_vec(),
            BY_SHA512 => digest(&SHA512, selected).as_ref().to_vec(),
            _ => selected.to_vec(),
        };
        Pins::new("mx.far.test".into(), "far.test", vec![Tlsa { usage, selector, matching, data }])
    }

    fn passes(pins: &Option<Pins>, leaf: &Certificate, issuers: &[&Issuer]) -> bool {
        let issuers = Vec::from_iter(issuers.iter().map(|issuer| issuer.der().clone()));
        let algorithms = provider().signature_verification_algorithms;
        pins.as_ref().unwrap().check(&algorithms, leaf.der(), &issuers, UnixTime::now()).is_ok()
    }

    #[test]
    fn a_pinned_leaf_needs_no_name_and_no_date() {
        let (issuer, key) = (issuer(), KeyPair::generate().unwrap());
        let old = leaf(&issuer, &key, "other.test", 2001);
        let other = leaf(&issuer, &KeyPair::generate().unwrap(), "mx.far.test", 4000);
        for matching in [WHOLE, BY_SHA256, BY_SHA512] {
            for (selector, selected) in
                [(CERTIFICATE, &old.der()[..]), (KEY, &key.subject_public_key_info())]
            {
                let pins = pins(LEAF, selector, matching, selected);
                assert!(passes(&pins, &old, &[]) && !passes(&pins, &other, &[&issuer]));
            }
        }
        assert!(!passes(&pins(LEAF, CERTIFICATE, BY_SHA256, issuer.der()), &other, &[&issuer]));
    }

    #[test]
    fn a_pinned_issuer_must_have_signed_a_living_certificate_for_the_name() {
        let (pinned, other, key) = (issuer(), issuer(), KeyPair::generate().unwrap());
        let hashed = pins(ISSUER, KEY, BY_SHA256, &pinned.key().subject_public_key_info());
        for (signer, name, last_year, is_good) in [
            (&pinned, "mx.far.test", 4000, true),
            (&pinned, "*.far.test", 4000, true),
            (&pinned, "far.test", 4000, true),
            (&pinned, "other.test", 4000, false),
            (&pinned, "mx.far.test", 2001, false),
            (&other, "mx.far.test", 4000, false),
        ] {
            let leaf = leaf(signer, &key, name, last_year);
            assert_eq!(passes(&hashed, &leaf, &[signer, &pinned]), is_good, "{name} {last_year}");
        }
        let good = leaf(&pinned, &key, "mx.far.test", 4000);
        assert!(!passes(&hashed, &good, &[]));
        assert!(passes(&pins(ISSUER, CERTIFICATE, WHOLE, pinned.der()), &good, &[]));
    }

    #[test]
    fn records_of_other_kinds_cannot_be_used() {
        for (usage, selector, matching) in [(0, 1, 1), (1, 1, 1), (4, 1, 1), (3, 2, 1), (3, 1, 3)] {
            assert_eq!(pins(usage, selector, matching, b"key"), None);
        }
        let short = Tlsa { usage: LEAF, selector: KEY, matching: BY_SHA256, data: vec![1; 31] };
        assert_eq!(Pins::new(String::new(), "", vec![short]), None);
    }

    #[test]
    fn showing_a_pinned_certificate_is_not_enough_without_its_key() {
        let (key, other) = (KeyPair::generate().unwrap(), KeyPair::generate().unwrap());
        let shown = leaf(&issuer(), &key, "mx.far.test", 4000);
        let algorithms = provider().signature_verification_algorithms;
        let is_accepted = |signer: &KeyPair| {
            let (scheme, signature) =
                (SignatureScheme::ECDSA_NISTP384_SHA384, signer.sign(b"hello"));
            check_signature(&algorithms, shown.der(), scheme, b"hello", &signature.unwrap()).is_ok()
        };
        assert!(is_accepted(&key) && !is_accepted(&other));
    }
}
