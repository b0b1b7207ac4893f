//! DANE, with a zone that Knot has signed and that Unbound validates.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use ring::digest::{SHA256, digest};
use ringbox_tests::mail_rig::{Authority, Internet, Manner, PolicyHost, Receiver, Tls};
use ringbox_tests::network::{in_private, succeed};
use ringbox_tests::{Certificate, eventually};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::rig::Rig;

const RESOLVER: &str = "127.0.0.53";
/// Stands in a record when the zone is signed, and is changed afterwards.
const FORGED: &str = "ABABABABABABABABABABABABABABABABABABABABABABABABABABABABABABABAB";

/// The data of a TLSA record for the first certificate in a file.
fn tlsa(usage: u8, file: &Path) -> String {
    let certificate = CertificateDer::from_pem_file(file).unwrap();
    format!("{usage} 0 1 {}", hex::encode(digest(&SHA256, &certificate)))
}

/// Of X.509's first version, with an RSA key and no name, as old guides have people make them.
fn home_made(folder: &Path) -> Certificate {
    let script = "openssl req -new -newkey rsa:2048 -nodes -keyout old.key -subj /CN=old -out old.csr && \
                  openssl x509 -req -in old.csr -signkey old.key -out old.cert";
    succeed(Command::new("sh").args(["-c", script]).current_dir(folder));
    let cert = folder.join("old.cert");
    Certificate { ca: cert.clone(), cert, key: folder.join("old.key") }
}

/// Serves the records of `signed.test` with signatures, and the same of `unsigned.test` without.
async fn start_resolver(folder: &Path, records: &str) -> tokio::process::Child {
    let head = "$TTL 0\n@ SOA ns admin 1 3600 600 86400 0\n@ NS ns\nns A 127.0.0.53\n";
    let (write, at) =
        (|name: &str, text: &str| fs::write(folder.join(name), text).unwrap(), folder.display());
    write("zone", &format!("{head}{records}"));
    write(
        "knot.conf",
        &format!(
            "database:\n  storage: {at}\nzone:\n  - domain: signed.test\n    file: {at}/zone\n    dnssec-signing: on\n"
        ),
    );
    fs::create_dir(folder.join("out")).unwrap();
    succeed(
        Command::new("kzonesign")
            .args(["-c", "knot.conf", "-o", "out", "signed.test"])
            .current_dir(folder),
    );
    let signed = fs::read_to_string(folder.join("out/zone")).unwrap();
    assert!(signed.contains(FORGED));
    write("signed", &signed.replace(FORGED, &"0".repeat(FORGED.len())));
    write("anchor", signed.lines().find(|line| line.contains("\tDNSKEY\t257")).unwrap());
    let zones = [("signed.test", "signed"), ("unsigned.test", "zone")].map(|(name, file)| {
        format!("auth-zone:\n name: {name}\n zonefile: {at}/{file}\n for-downstream: no\n")
    });
    write(
        "unbound.conf",
        &format!(
            "server:\n interface: {RESOLVER}\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n \
             directory: {at}\n use-syslog: no\n local-zone: test. nodefault\n \
             trust-anchor-file: {at}/anchor\n{}",
            zones.concat()
        ),
    );
    let mut unbound = tokio::process::Command::new("/usr/sbin/unbound");
    unbound.arg("-dc").arg(folder.join("unbound.conf")).stdin(Stdio::null()).kill_on_drop(true);
    let unbound = unbound.spawn().expect("cannot run unbound");
    eventually("unbound to listen", || tokio::net::TcpStream::connect((RESOLVER, 53))).await;
    unbound
}

#[tokio::test]
#[ignore = "needs knot-dnssecutils, unbound, openssl, iproute2 and user namespaces"]
async fn signed_tlsa_records_decide_what_a_server_must_show() {
    in_private(async {
        let (internet, folder) = (Internet::start().await, tempfile::tempdir().unwrap());
        let (folder, mut zone) = (folder.path(), String::new());
        let (issuer, known) = (Authority::new(folder, "issuer"), Authority::new(folder, "known"));
        let (old, other) = (home_made(folder), issuer.issue("other.test"));
        let (pin, issuer_pin) = (tlsa(3, &old.cert), tlsa(2, &issuer.file));
        let mut domain = |name: &str, shown: Option<&Certificate>, records: &[&str]| -> Receiver {
            let tls = shown.cloned().map_or(Tls::None, Tls::Start);
            let server = internet.server(name, Manner { tls, ..Manner::default() });
            zone += &format!("{name} MX 10 mx.{name}\nmx.{name} A {}\n", server.address.ip());
            for record in records {
                zone += &format!("_{}._tcp.mx.{name} TLSA {record}\n", server.address.port());
            }
            server
        };
        // So many records need TCP.
        let spare = Vec::from_iter((0..40).map(|number| format!("3 0 1 {number:064}")));
        let many = Vec::from_iter(spare.iter().chain([&pin]).map(String::as_str));
        let pinned = domain("pinned", Some(&old), &many);
        let issued = domain("issued", Some(&issuer.issue("mx.issued.signed.test")), &[&issuer_pin]);
        let bare = domain("bare", None, &[]);
        let unusable = domain("unusable", Some(&other), &[&tlsa(1, &old.cert)]);
        let wrong = domain("wrong", Some(&known.issue("mx.wrong.signed.test")), &[&pin]);
        let misnamed = domain("misnamed", Some(&other), &[&issuer_pin]);
        let stripped = domain("stripped", None, &[&tlsa(1, &old.cert)]);
        let forged = domain("forged", Some(&old), &[&format!("3 0 1 {FORGED}")]);
        zone += "alias MX 10 mx.alias\nmx.alias CNAME mx.wrong\n";
        zone += "second MX 10 mx.forged\nsecond MX 20 mx.pinned\n";
        // By its MTA-STS policy, the server of `wrong` would pass and that of `pinned` would not.
        let mut hosts = Vec::new();
        for (name, server) in [("wrong", &wrong), ("pinned", &pinned)] {
            let (ip, shown) =
                (server.address.ip(), known.issue(&format!("mta-sts.{name}.signed.test")));
            zone += &format!("_mta-sts.{name} TXT \"v=STSv1; id=1\"\nmta-sts.{name} A {ip}\n");
            let host = PolicyHost::start(ip, shown).await;
            host.serve("version: STSv1\nmode: enforce\nmx: mx.wrong.signed.test\nmax_age: 600\n");
            hosts.push(host);
        }
        let _unbound = start_resolver(folder, &zone).await;
        let settings = [
            ("mail.dns", &*format!("{RESOLVER}:53")),
            ("mail.first_retry", "1h"),
            ("mail.ca_file", known.file.to_str().unwrap()),
        ];
        let rig = Rig::start_in(internet, 1, &settings).await;

        for (domain, failure) in [
            ("wrong", "matches no TLSA record"),
            ("alias", "matches no TLSA record"),
            ("mx.wrong", "matches no TLSA record"),
            ("misnamed", "NotValidForName"),
            ("stripped", "does not offer STARTTLS (its DANE records demand it)"),
            ("forged", "._tcp.mx.forged.signed.test failed"),
        ] {
            rig.send_to(&format!("bob@{domain}.signed.test")).await;
            rig.drop_when_put_off(failure).await;
        }
        assert!([&wrong, &misnamed, &stripped].iter().all(|server| server.taken().is_empty()));
        for (domain, server, under_tls) in [
            ("pinned.signed", &pinned, true),
            ("second.signed", &pinned, true),
            ("issued.signed", &issued, true),
            ("unusable.signed", &unusable, true),
            ("bare.signed", &bare, false),
            ("stripped.unsigned", &stripped, false),
        ] {
            let to = format!("bob@{domain}.test");
            rig.send_to(&to).await;
            assert_eq!(server.message_for(&to).await.under_tls, under_tls, "{domain}");
        }
        assert_eq!(forged.connections(), 0);
    })
    .await;
}
