//! Moving in from a real Dovecot. `RINGBOX_IMPORT_MESSAGES` sets how many messages it has.

use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};
use std::time::Instant;
use std::{env, fs};

use jiff::Timestamp;
use ringbox_tests::{
    Certificate, DEADLINE, Ports, Ring, eventually, eventually_within, reserve_ports,
};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;
use tokio::net::TcpStream;
use walkdir::WalkDir;

use super::{PASSWORD, dated_contents, ended_within, importing_node, message_count, order};

/// Each Maildir++ folder, and the mailbox that it is to become.
const FOLDERS: [(&str, &str); 6] = [
    ("", "INBOX"),
    (".Ausgang", "Sent"),
    (".Deleted Items", "Trash"),
    (".Work", "Work"),
    (".Work.B&APw-ro.2019", "Work/Büro/2019"),
    (".Lists.R&-D", "Lists/R&D"),
];
const FLAGS: [(&str, &str); 5] = [
    ("", ""),
    ("S", "\\Seen"),
    ("FRS", "\\Seen \\Answered \\Flagged"),
    ("Sa", "\\Seen $Work"),
    ("DT", "\\Deleted \\Draft"),
];

struct Dovecot {
    master: Child,
    home: TempDir,
    /// STARTTLS, and TLS.
    ports: Ports,
    certificate: Certificate,
}

/// Writes the messages, and gives what [`dated_contents`] is to find.
fn fill(maildir: &Path, count: usize) -> Vec<(String, String)> {
    for (folder, _) in FOLDERS {
        for part in ["cur", "new", "tmp"] {
            fs::create_dir_all(maildir.join(folder).join(part)).unwrap();
        }
        fs::write(maildir.join(folder).join("dovecot-keywords"), "0 $Work\n").unwrap();
    }
    let write = |number: usize| {
        let ((folder, mailbox), (letters, flags)) = (FOLDERS[number % 6], FLAGS[number % 5]);
        let second = 1_300_000_000 + number as i64 * 9001;
        let id = if number.is_multiple_of(7) {
            String::new()
        } else {
            format!("Message-ID: <{number}@far.test>\n")
        };
        let text =
            "A line of some length.\n".repeat(if number.is_multiple_of(97) { 3000 } else { 40 });
        let path = maildir.join(folder).join(format!("cur/{second}.{number}.far:2,{letters}"));
        fs::write(&path, format!("{id}From: ida@far.test\nSubject: No. {number}\n\n{text}"))
            .unwrap();
        let received = Timestamp::from_second(second).unwrap();
        fs::File::open(path).unwrap().set_modified(received.try_into().unwrap()).unwrap();
        (format!("{mailbox} | No. {number} | {flags}").trim_end().to_owned(), received.to_string())
    };
    let mut expected = Vec::from_iter((0..count).map(write));
    expected.sort();
    expected
}

impl Dovecot {
    /// It runs as whoever runs the test, or in root's place as nobody.
    async fn start(home: TempDir) -> Self {
        let id = |flag: &str| {
            let mut command = Command::new("id");
            command.arg(flag).args(geteuid().is_root().then_some("nobody"));
            String::from_utf8(command.output().unwrap().stdout).unwrap().trim().to_owned()
        };
        let (user, group, uid, gid) = (id("-un"), id("-gn"), id("-u"), id("-g"));
        let (ports, certificate) = (reserve_ports(), Certificate::write(home.path()));
        let (folder, [plain, tls]) =
            (home.path().display(), [0, 1].map(|it| ports.address(it).port()));
        let settings = format!(
            "base_dir = {folder}/run\nstate_dir = {folder}/state\nlog_path = {folder}/log\n\
             protocols = imap\nlisten = 127.0.0.1\nmail_location = maildir:{folder}/mail\n\
             ssl_cert = <{folder}/cert.pem\nssl_key = <{folder}/key.pem\nfirst_valid_uid = 1\n\
             default_internal_user = {user}\ndefault_login_user = {user}\n\
             default_internal_group = {group}\nauth_failure_delay = 0\n\
             passdb {{\n driver = passwd-file\n args = {folder}/users\n}}\n\
             userdb {{\n driver = static\n args = uid={uid} gid={gid} home={folder}\n}}\n\
             service anvil {{\n chroot =\n}}\n\
             service imap-login {{\n chroot =\n inet_listener imap {{\n port = {plain}\n}}\n\
             inet_listener imaps {{\n port = {tls}\n}}\n}}\n\
             namespace {{\n inbox = yes\n prefix = INBOX.\n separator = .\n\
             mailbox Ausgang {{\n special_use = \\Sent\n}}\n}}\n"
        );
        fs::write(home.path().join("dovecot.conf"), settings).unwrap();
        fs::write(home.path().join("users"), format!("old@far.test:{{PLAIN}}{PASSWORD}\n"))
            .unwrap();
        let (uid, gid) = (uid.parse().unwrap(), gid.parse().unwrap());
        for entry in WalkDir::new(&home) {
            chown(entry.unwrap().path(), Some(uid), Some(gid)).unwrap();
        }
        let mut command = Command::new("/usr/sbin/dovecot");
        command.arg("-F").arg("-c").arg(home.path().join("dovecot.conf")).current_dir(&home);
        // With a domain given, it looks up no name.
        command.env("DOVECOT_HOSTDOMAIN", "far.test").uid(uid).gid(gid);
        let master = command.spawn().expect("cannot run Dovecot; install dovecot-imapd");
        let dovecot = Self { master, home, ports, certificate };
        eventually("Dovecot to listen", || TcpStream::connect(dovecot.ports.address(0))).await;
        dovecot
    }

    fn source(&self, scheme: &str) -> String {
        format!("{scheme}://old@far.test@{}", self.ports.address((scheme == "imaps").into()))
    }

    /// The names of the messages' files, which hold their flags.
    fn files(&self) -> Vec<String> {
        let all = WalkDir::new(self.home.path().join("mail")).sort_by_file_name().into_iter();
        let paths = all.map(|entry| entry.unwrap().path().display().to_string());
        paths.filter(|path| path.contains("/cur/")).collect()
    }

    /// What Dovecot has logged of each session that ended with LOGOUT, once there are so many.
    async fn sessions(&self, count: usize) -> Vec<String> {
        eventually("the sessions in Dovecot's log", || async {
            let log = fs::read_to_string(self.home.path().join("log")).unwrap();
            let ended = log.lines().filter(|line| line.contains("Logged out in="));
            let ended = Vec::from_iter(ended.map(str::to_owned));
            if ended.len() == count { Ok(ended) } else { Err(log) }
        })
        .await
    }
}

impl Drop for Dovecot {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.master), Signal::TERM);
        let _ = self.master.wait();
    }
}

#[tokio::test]
#[ignore = "needs dovecot-imapd"]
async fn dovecots_mail_arrives_once_though_a_node_is_killed() {
    let count = env::var("RINGBOX_IMPORT_MESSAGES").map_or(300, |it| it.parse().unwrap());
    let deadline = DEADLINE * (2 + count as u32 / 1000);
    let home = TempDir::new().unwrap();
    let expected = fill(&home.path().join("mail"), count);
    let dovecot = Dovecot::start(home).await;
    let (files, ca) = (dovecot.files(), dovecot.certificate.ca.to_str().unwrap());
    let ring = Ring::builder(3).set("mail.allow_private_targets", true).set("mail.ca_file", ca);
    let ring = ring.start().await;
    let (ada, bob) = tokio::join!(ring.sign_up("ada"), ring.sign_up("bob"));
    ring.wait_settled().await;
    let (source, cli) =
        (dovecot.source("imaps"), ring.cli(&ada).env("RINGBOX_IMPORT_PASSWORD", PASSWORD));
    cli.run(&["mail", "import", &source]).await.expect(3).says("is not trusted");

    // The ring imports for Bob and the client for Ada, both through the node that is killed.
    let started = Instant::now();
    order(&ring.node(0).api(&bob), &dovecot.source("imap"), PASSWORD).await;
    let (busy, others) = importing_node(&ring).await;
    let cli =
        cli.env("RINGBOX_NODE", &[&busy, &others[0], &others[1]].map(|it| it.url()).join(","));
    let import = ["mail", "import", &source, "--source-ca", ca];
    let mut command = cli.command(&import);
    let client = tokio::spawn(async move { command.kill_on_drop(true).output().await });
    let [adas, bobs] = [&ada, &bob].map(|user| others[0].api(user));
    let has_begun = || async { message_count(&adas).await >= count as u64 / 5 };
    eventually_within(deadline, "a fifth of the mail", has_begun).await;
    busy.kill();
    let output = tokio::time::timeout(deadline, client).await.unwrap().unwrap().unwrap();
    assert!(output.status.success(), "{output:?}");
    let task = ended_within(deadline, &bobs).await;
    assert!(task["state"] == "done" && task["progress"]["done"] == count, "{task}");
    let report = String::from_utf8_lossy(&output.stdout);
    println!("after {:?}, the client: {report}the ring: {task}", started.elapsed());
    assert_eq!(dated_contents(&adas).await, expected);
    assert_eq!(dated_contents(&bobs).await, expected);

    // Each now imports again, by the other's way.
    let (before, started) = (dovecot.sessions(2).await.len(), Instant::now());
    let cli = ring.cli(&bob).env("RINGBOX_IMPORT_PASSWORD", PASSWORD);
    cli.run(&import).await.expect(0).says(&format!("imported 0 messages; {count} there already"));
    println!("a second run took {:?}", started.elapsed());
    order(&adas, &source, PASSWORD).await;
    let task = ended_within(deadline, &adas).await;
    assert!(task["progress"]["imported"] == 0 && task["progress"]["present"] == count, "{task}");
    for session in &dovecot.sessions(before + 2).await[before..] {
        assert!(session.contains(" body_count=0 "), "{session}");
    }
    assert_eq!(dovecot.files(), files);
}
