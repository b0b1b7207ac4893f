//! Debian's Postfix as the mail server of far.test and third.test, inside the test's own namespaces.
//!
//! It finds the ring by its MX records, insists on TLS both ways, and checks the ring's certificates.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, SystemTime};

use futures_util::TryFutureExt;
use ringbox_tests::mail_rig::{Resolver, Smtp};
use ringbox_tests::{Certificate, eventually, run};
use serde_json::{Value, json};
use tokio::net::UdpSocket;

use crate::care::machines::{Daemon, shell};

pub const ADDRESS: &str = "127.1.9.1";
/// `/run` is the test's own.
const HOME: &str = "/run/far";
/// For the far side's own users.
const SUBMISSION: &str = "127.0.0.1:587";

pub struct FarSide(Daemon);

/// Postfix and the checker can ask only port 53, which this passes on to the test's resolver.
pub async fn serve_dns(resolver: SocketAddr) {
    shell(&format!(
        "mkdir -m 755 {HOME}; ip address add {ADDRESS}/32 dev lo scope global
        echo 'nameserver {ADDRESS}' >{HOME}/resolv.conf; mount --bind {HOME}/resolv.conf /etc/resolv.conf"
    ));
    let outer = UdpSocket::bind((ADDRESS, 53)).await.unwrap();
    let inner = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    tokio::spawn(async move {
        let mut packet = [0; 4096];
        while let Ok((length, asker)) = outer.recv_from(&mut packet).await {
            inner.send_to(&packet[..length], resolver).await.unwrap();
            let length = inner.recv(&mut packet).await.unwrap();
            // The asker may have been killed.
            let _ = outer.send_to(&packet[..length], asker).await;
        }
    });
}

impl FarSide {
    /// `authority` is the PEM of the one that vouches for the ring.
    pub async fn start(dns: &Resolver, authority: &str) -> Self {
        shell(&format!(
            "cd {HOME}; mkdir -m 755 config queue data mail; chown postfix data; chown 65534 mail; dknewkey key"
        ));
        dns.address("mx.far.test", ADDRESS.parse().unwrap());
        dns.mx("far.test", 10, "mx.far.test");
        dns.mx("third.test", 10, "mx.far.test");
        dns.txt("far.test", "v=spf1 mx -all");
        dns.txt("_dmarc.far.test", "v=DMARC1; p=reject");
        dns.txt("s._domainkey.far.test", &fs::read_to_string(format!("{HOME}/key.dns")).unwrap());

        configure(authority);
        shell(&format!(
            "cd {HOME}/queue; mkdir pid
            install -d -m 700 -o postfix incoming active deferred bounce defer trace flush hold private public"
        ));
        let script = format!(
            "exec $(postconf -c {HOME}/config -h daemon_directory)/master -c {HOME}/config -d"
        );
        let master =
            Daemon::start(Command::new("sh").args(["-c", &script]), format!("{HOME}/log").into());
        eventually("Postfix to listen", || Smtp::connect(SUBMISSION.parse().unwrap()).map_ok(drop))
            .await;
        Self(master)
    }

    pub async fn sign(&self, messages: Vec<String>) -> Vec<String> {
        serde_json::from_value(peer("sign", "key.key", json!(messages)).await).unwrap()
    }

    pub async fn submission(&self) -> Smtp {
        let mut smtp = Smtp::connect(SUBMISSION.parse().unwrap()).await.unwrap();
        smtp.expect("220 ").await;
        smtp.ask("EHLO desk.far.test", "250").await;
        smtp
    }

    /// Each message that it has delivered, with the checker's results.
    pub async fn delivered(&self) -> Vec<Value> {
        serde_json::from_value(peer("check", "mail/all/new", json!(null)).await).unwrap()
    }

    pub fn log(&self) -> String {
        self.0.output()
    }

    /// The queue ids of all that a client has begun to hand over.
    pub fn ids_from(&self, client: &str) -> Vec<String> {
        let id = |line: &str| Some(line.split_once(": client=")?.0.rsplit(' ').next()?.to_owned());
        self.log().lines().filter(|it| it.contains(&format!("[{client}]"))).filter_map(id).collect()
    }

    pub fn is_idle(&self) -> bool {
        let queues = ["incoming", "active", "deferred"].map(|it| format!("{HOME}/queue/{it}"));
        let mut entries = queues.iter().flat_map(walkdir::WalkDir::new);
        entries.all(|entry| entry.is_ok_and(|it| it.file_type().is_dir()))
    }
}

async fn peer(command: &str, path: &str, input: Value) -> Value {
    let mut python = tokio::process::Command::new("/usr/bin/python3");
    python.args(["-c", include_str!("peer.py"), command, path]).current_dir(HOME);
    run(&mut python, input.to_string().as_bytes()).await.expect(0).json()
}

fn configure(authority: &str) {
    let write = |name: &str, text: &str| {
        let path = format!("{HOME}/{name}");
        fs::write(&path, String::from_iter(text.lines().flat_map(|it| [it.trim(), "\n"]))).unwrap();
        // Postfix waits for a file so new that it may still be being written.
        let earlier = SystemTime::now() - Duration::from_secs(60);
        File::open(path).unwrap().set_modified(earlier).unwrap();
    };
    let Certificate { cert, key, .. } = Certificate::write(HOME.as_ref());
    let (cert, key) = (cert.display(), key.display());
    write("ring.pem", authority);
    let main = format!(
        "compatibility_level = 3.6
        queue_directory = {HOME}/queue
        data_directory = {HOME}/data
        maillog_file = {HOME}/log
        maillog_file_prefixes = {HOME}
        enable_long_queue_ids = yes
        myhostname = mx.far.test
        inet_interfaces = 127.0.0.1, {ADDRESS}
        inet_protocols = ipv4
        mynetworks = 127.0.0.1/32
        mydestination =
        alias_maps =
        alias_database =
        virtual_mailbox_domains = far.test, third.test
        virtual_mailbox_base = {HOME}/mail
        virtual_mailbox_maps = static:all/
        virtual_uid_maps = static:65534
        virtual_gid_maps = static:65534
        smtpd_relay_restrictions = permit_mynetworks, reject_unauth_destination
        smtpd_peername_lookup = no
        smtpd_tls_security_level = encrypt
        smtpd_tls_received_header = yes
        smtpd_tls_chain_files = {key}, {cert}
        smtp_bind_address = {ADDRESS}
        smtp_tls_security_level = verify
        smtp_tls_CAfile = {HOME}/ring.pem
        smtp_tls_loglevel = 1
        minimal_backoff_time = 1s
        maximal_backoff_time = 2s
        queue_run_delay = 1s
        in_flow_delay = 0"
    );
    write("config/main.cf", &main);
    let master = format!(
        "{ADDRESS}:25 inet n - n - - smtpd
        {SUBMISSION} inet n - n - - smtpd -o smtpd_tls_security_level=none
        cleanup unix n - n - 0 cleanup
        qmgr unix n - n 1 1 qmgr
        tlsmgr unix - - n - 1 tlsmgr
        rewrite unix - - n - - trivial-rewrite
        bounce unix - - n - 0 bounce
        defer unix - - n - 0 bounce
        trace unix - - n - 0 bounce
        flush unix n - n - 0 flush
        proxymap unix - - n - - proxymap
        error unix - - n - - error
        retry unix - - n - - error
        smtp unix - - n - - smtp
        virtual unix - n n - - virtual
        anvil unix - - n - 1 anvil
        scache unix - - n - 1 scache
        postlog unix-dgram n - n - 1 postlogd"
    );
    write("config/master.cf", &master);
}
