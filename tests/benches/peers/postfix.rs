//! Postfix, which hands mail by LMTP to Dovecot, which keeps one Maildir with no text index.
//!
//! Nothing can leave the machine: both listen on loopback, neither looks a name up, and Postfix has
//! no SMTP client and takes mail for one address.

use std::fs::File;
use std::path::Path;
use std::time::{Duration, SystemTime};

use ringbox_tests::DOMAIN;
use tokio::net::TcpStream;

use crate::mail::Inbox;
use crate::site::{Owner, Program, Site};

const INSTALL: &str = "apt-get install postfix dovecot-imapd dovecot-lmtpd";
const POSTFIX: Program = Program { name: "postfix", install: INSTALL };
const POSTCONF: Program = Program { name: "postconf", install: INSTALL };
const DOVECOT: Program = Program { name: "dovecot", install: INSTALL };
const DOVECOT_PARTS: [&str; 2] = ["/usr/lib/dovecot/imap", "/usr/lib/dovecot/lmtp"];

pub struct Postfix {
    pub site: Site,
    pub inbox: Inbox,
}

pub fn version() -> Result<String, String> {
    for name in DOVECOT_PARTS {
        Program { name, install: INSTALL }.find()?;
    }
    let postfix = POSTCONF.version(&["-d", "-h", "mail_version"])?;
    let dovecot = DOVECOT.version(&["--version"])?;
    if !dovecot.starts_with("2.3.") {
        return Err(format!("the settings here are for Dovecot 2.3, and this is {dovecot}"));
    }
    if !rustix::process::geteuid().is_root() {
        return Err("only root can start Postfix; run the benchmark as root".to_owned());
    }
    Ok(format!("Postfix {postfix}, Dovecot {dovecot}"))
}

impl Postfix {
    pub async fn start() -> Self {
        let mut site = Site::new("mail");
        let inbox = Inbox {
            smtp: site.address(0),
            imap: site.address(1),
            address: format!("ada@{DOMAIN}"),
            password: format!("{:032x}", rand::random::<u128>()),
        };
        let lmtp = format!("{}/lmtp.sock", site.root());

        let config = configure_dovecot(&site, &inbox, &lmtp);
        // Without a domain, Dovecot would look up the machine's name.
        site.start(
            &DOVECOT.find().unwrap(),
            &["-F", "-c", &config],
            &[("DOVECOT_HOSTDOMAIN", DOMAIN)],
        );

        let config = configure_postfix(&site, &inbox, &lmtp);
        // This makes the queue's folders.
        POSTFIX.run(&["-c", &config, "check"]).unwrap();
        let daemons = POSTCONF.run(&["-c", &config, "-h", "daemon_directory"]).unwrap();
        site.start(&Path::new(&daemons).join("master"), &["-c", &config, "-d"], &[]);

        for address in [inbox.smtp, inbox.imap] {
            site.wait("the mail ports", async || TcpStream::connect(address).await).await;
        }
        site.wait("Dovecot's LMTP socket", async || Path::new(&lmtp).exists()).await;
        Self { site, inbox }
    }
}

/// Gives the folder of the settings.
fn configure_postfix(site: &Site, inbox: &Inbox, lmtp: &str) -> String {
    let [config, queue, data] = ["postfix", "queue", "data"].map(|name| site.folder(name));
    Owner::named("postfix").give(&data);
    let (root, Inbox { smtp, address, .. }) = (site.root(), inbox);
    let main = format!(
        "compatibility_level = 3.6
        queue_directory = {queue}
        data_directory = {data}
        maillog_file = {root}/postfix.log
        maillog_file_prefixes = {root}
        myhostname = mail.{DOMAIN}
        inet_interfaces = 127.0.0.1
        inet_protocols = ipv4
        mynetworks = 127.0.0.1/32
        mydestination =
        relay_domains =
        alias_maps =
        alias_database =
        virtual_mailbox_domains = {DOMAIN}
        virtual_mailbox_maps = inline:{{ {address}=ok }}
        virtual_transport = lmtp:unix:{lmtp}
        smtpd_relay_restrictions = reject_unauth_destination
        default_transport = error
        relay_transport = error
        local_transport = error
        smtp_dns_support_level = disabled
        lmtp_dns_support_level = disabled
        smtpd_peername_lookup = no
        # Or else senders are paused for a second whenever delivery falls behind.
        in_flow_delay = 0"
    );
    let main = site.write("postfix/main.cf", 0o644, &main);
    // Postfix waits for a file so new that it may still be being written.
    let earlier = SystemTime::now() - Duration::from_secs(60);
    File::open(main).unwrap().set_modified(earlier).unwrap();
    let master = format!(
        "{smtp} inet n - n - - smtpd
        cleanup unix n - n - 0 cleanup
        qmgr unix n - n 300 1 qmgr
        rewrite unix - - n - - trivial-rewrite
        bounce unix - - n - 0 bounce
        defer unix - - n - 0 bounce
        trace unix - - n - 0 bounce
        flush unix n - n - 0 flush
        proxymap unix - - n - - proxymap
        error unix - - n - - error
        retry unix - - n - - error
        lmtp unix - - n - - lmtp
        anvil unix - - n - 1 anvil
        scache unix - - n - 1 scache
        postlog unix-dgram n - n - 1 postlogd"
    );
    site.write("postfix/master.cf", 0o644, &master);
    config
}

/// Gives the file of the settings.
fn configure_dovecot(site: &Site, inbox: &Inbox, lmtp: &str) -> String {
    let (home, worker) = (site.folder("home"), Owner::worker());
    worker.give(&home);
    let Inbox { address, password, .. } = inbox;
    let user = format!("{address}:{{PLAIN}}{password}:{}:{}::{home}", worker.uid, worker.gid);
    let users = site.write("users", 0o600, &user);
    Owner::named("dovecot").give(&users);
    let (root, port) = (site.root(), inbox.imap.port());
    let config = format!(
        "base_dir = {root}/dovecot-run
        state_dir = {root}/dovecot-state
        log_path = {root}/dovecot.log
        protocols = imap lmtp
        listen = 127.0.0.1
        hostname = mail.{DOMAIN}
        postmaster_address = postmaster@{DOMAIN}
        ssl = no
        disable_plaintext_auth = no
        mail_location = maildir:~/Maildir
        passdb {{
            driver = passwd-file
            args = {users}
        }}
        userdb {{
            driver = passwd-file
            args = {users}
        }}
        service imap-login {{
            inet_listener imap {{
                port = {port}
            }}
            inet_listener imaps {{
                port = 0
            }}
        }}
        service lmtp {{
            unix_listener {lmtp} {{
                user = postfix
                mode = 0600
            }}
        }}"
    );
    site.write("dovecot.conf", 0o644, &config)
}
