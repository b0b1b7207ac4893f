//! The ring's own certificate authority.

use std::collections::BTreeSet;

use anyhow::Result;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose,
};
use ringbox_node_base::certificate::{Facts, new_rsa_key, read_pair};
use ringbox_node_base::config::read_text;
use ringbox_node_base::tls::CertifiedKey;
use ringbox_node_base::{App, private_file};
use serde::{Deserialize, Serialize};

use crate::dns::mta_sts;
use crate::timestamp;

/// A node's certificate and its key, after a line that names their authority.
const FILE: &str = "certificate.pem";
/// It is valid whatever the clock said when the ring was founded.
const YEARS: (i32, i32) = (2025, 2075);
/// Apple's systems take no certificate that is valid for more than 825 days.
const NODE_DAYS: i64 = 390;
/// How long those who trust only the authority before this one can still connect.
const BRIDGE_DAYS: i64 = 30;
const DAY_MS: i64 = 86_400_000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Authority {
    name: String,
    pub certificate: String,
    key: String,
    /// Its name and key, vouched for by the authority that it replaced.
    bridge: Option<String>,
    pub secret_label: String,
}

fn params_of(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params.not_before = rcgen::date_time_ymd(YEARS.0, 1, 1);
    params.not_after = rcgen::date_time_ymd(YEARS.1, 1, 1);
    params
}

/// From two days ago, for clients whose clocks are behind.
fn valid_for(params: &mut CertificateParams, date_ms: i64, days: i64) {
    [params.not_before, params.not_after] = [-2, days].map(|days| {
        let date =
            timestamp(date_ms + days * DAY_MS).to_zoned_datetime(jiff::tz::TimeZone::UTC).date();
        rcgen::date_time_ymd(date.year().into(), date.month() as u8, date.day() as u8)
    });
}

impl Authority {
    pub fn new(app: &App, former: Option<&Self>) -> Result<Self, rcgen::Error> {
        let ring: String = app.config.ring.chars().take(40).collect();
        let (name, key) = (
            format!("Ringbox {ring} {}", hex::encode(rand::random::<[u8; 4]>())),
            KeyPair::generate()?,
        );
        let bridge = former.map(|former| {
            let mut params = params_of(&name);
            valid_for(&mut params, app.store.date_ms(), BRIDGE_DAYS);
            params.use_authority_key_identifier_extension = true;
            params.serial_number = Some(u64::from(rand::random::<u32>()).into());
            params.signed_by(&key, &former.issuer()?).map(|it| it.pem())
        });
        let (certificate, bridge) =
            (params_of(&name).self_signed(&key)?.pem(), bridge.transpose()?);
        Ok(Self {
            name,
            certificate,
            key: key.serialize_pem(),
            bridge,
            secret_label: app.store.secret().label(),
        })
    }

    fn issuer(&self) -> Result<Issuer<'static, KeyPair>, rcgen::Error> {
        Ok(Issuer::new(params_of(&self.name), KeyPair::from_pem(&self.key)?))
    }

    /// The one in the data folder for as long as it will do, since some programs remember it. Blocks.
    pub fn certificate_for(&self, app: &App, names: &BTreeSet<String>) -> Result<CertifiedKey> {
        let (path, heading) =
            (app.store.settings().data.join(FILE), format!("From {}\n", self.name));
        // Few senders trust this authority, so a policy's name alone is no reason for a new one.
        let is_needed = |name: &&str| name.split('.').next() != Some(mta_sts::HOST);
        let hosts = Vec::from_iter(names.iter().map(String::as_str).filter(is_needed));
        let now_s = app.store.date_ms() / 1000;
        let will_do = |pem: &String| {
            let is_good =
                |it: Facts| it.objection(&hosts, now_s).is_none() && now_s < it.after_sixths(4);
            pem.starts_with(&heading)
                && read_pair(pem, pem).ok().and_then(|it| Facts::of(&it)).is_some_and(is_good)
        };
        let pem = match read_text(&path).ok().filter(will_do) {
            Some(pem) => pem,
            None => {
                let pem = heading.clone() + &self.issue(app, names)?;
                if let Err(error) = private_file::write(&path, &pem) {
                    tracing::warn!("cannot keep this node's certificate: {error}");
                }
                pem
            }
        };
        let is_valid =
            |pem: &&String| Facts::of_pem(pem).is_some_and(|it| it.until_s > now_s + 7200);
        let bridge = self.bridge.as_ref().filter(is_valid);
        Ok(read_pair(&format!("{pem}{}", bridge.map_or("", String::as_str)), &pem)?)
    }

    fn issue(&self, app: &App, names: &BTreeSet<String>) -> Result<String, rcgen::Error> {
        let (mut params, key) =
            (CertificateParams::new(Vec::from_iter(names.clone()))?, new_rsa_key()?);
        params.distinguished_name = DistinguishedName::new();
        params
            .distinguished_name
            .push(DnType::CommonName, format!("Ringbox node {}", app.config.node.name));
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages =
            vec![KeyUsagePurpose::DigitalSignature, KeyUsagePurpose::KeyEncipherment];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        valid_for(&mut params, app.store.date_ms(), NODE_DAYS);
        Ok(params.signed_by(&key, &self.issuer()?)?.pem() + &key.serialize_pem())
    }
}
