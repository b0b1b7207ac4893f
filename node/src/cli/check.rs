//! `ringbox-node check`: tests what a node needs on this machine, and says what to mend.
//!
//! It changes nothing, and works whether or not the node is running.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use futures_util::future::join_all;
use ringbox_node_base::tls;
use ringbox_ring::{OperatorLink, RingSettings};
use rustix::fs::{Access, access, statvfs};

use super::process::{self, typed};
use super::secret::SecretSource;
use super::{DEFAULT_CONFIG, doors, ring_settings, say};
use crate::config::{self, Config, NodeEntry, read_secret};

#[derive(clap::Args)]
#[command(
    after_help = "Give it the flags of `run`, as the user who runs the node. It exits with 1 \
if anything must be mended."
)]
pub struct Check {
    /// The file that describes the ring
    #[arg(long, value_name = "FILE", default_value = DEFAULT_CONFIG)]
    config: PathBuf,
    /// This node's name in that file
    #[arg(long)]
    name: String,
    /// The folder for this node's database and chunks
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    secret: SecretSource,
}

/// Prints findings as they come.
#[derive(Default)]
struct Report {
    problems: usize,
}

impl Report {
    fn good(&self, finding: impl Display) {
        say(format_args!("ok       {finding}"));
    }

    fn warn(&self, finding: impl Display) {
        say(format_args!("warning  {finding}"));
    }

    fn note(&mut self, finding: Result<String>) {
        match finding {
            Ok(finding) => self.good(finding),
            Err(problem) => {
                self.problems += 1;
                say(format_args!("PROBLEM  {problem:#}"));
            }
        }
    }
}

impl Check {
    pub fn execute(self) -> Result<()> {
        let config = config::load(&self.config, &self.name)?;
        let mut report = Report::default();
        report.good(format_args!("{} describes the ring {:?}", typed(&self.config), config.ring));
        if config.nodes.len() < config.copies as usize {
            let copies = config.copies;
            report.warn(format_args!("it lists too few nodes for {copies} copies; add machines"));
        }
        let mut settings = None;
        report.note(self.secret.required(&self.data).map(|secret| {
            settings = Some(ring_settings(&config, &self.name, secret));
            "the secret is long enough".to_owned()
        }));
        self.check_files(&config, &mut report);
        // The chunks may have a disk of their own.
        let blobs = Some(self.data.join("blobs")).filter(|folder| folder.exists());
        for folder in [self.data.clone()].iter().chain(&blobs) {
            report.note(check_disk(folder, config.upkeep.reserve_bytes));
        }
        process::block_on(async {
            check_network(&config, settings.as_ref(), &mut report).await;
            Ok(())
        })?;
        match report.problems {
            0 => Ok(()),
            1 => bail!("there is 1 problem to mend"),
            problems => bail!("there are {problems} problems to mend"),
        }
    }

    fn check_files(&self, config: &Config, report: &mut Report) {
        if let Some(path) = &self.secret.secret_file
            && path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o4 != 0)
        {
            report.warn(format_args!("anyone here can read the secret; chmod 600 {}", typed(path)));
        }
        match &config.node.tls {
            Some(files) => {
                let fits = tls::load(files).map(|_| "the certificate and its key belong together");
                report.note(fits.map(str::to_owned).map_err(Into::into));
            }
            None if config.node.http.is_loopback() => {}
            None => report.warn(
                "passwords reach this node unencrypted; give it \"tls\", or a proxy that has it",
            ),
        }
        let tokens = config
            .links
            .iter()
            .map(|link| (format!("the token for {}", link.name), &link.token_file));
        let login = config.mail.relay.as_ref().and_then(|relay| relay.login.as_ref());
        let password = login.map(|login| ("the relay's password".to_owned(), &login.password_file));
        for (what, path) in tokens.chain(password) {
            let found = read_secret(path).map(|_| format!("{what} can be read"));
            report.note(found.with_context(|| format!("cannot read {what} in {}", typed(path))));
        }
    }
}

fn check_disk(folder: &Path, reserve_bytes: u64) -> Result<String> {
    let name = typed(folder);
    let folder = std::path::absolute(folder)?;
    let existing = folder.ancestors().find(|folder| folder.exists()).unwrap_or(&folder);
    if !existing.is_dir() {
        bail!("{} is not a folder; pass another as --data", typed(existing));
    }
    access(existing, Access::WRITE_OK).with_context(|| {
        format!("this user cannot write to {}; change its owner, or pass another", typed(existing))
    })?;
    let disk = statvfs(existing).with_context(|| format!("cannot measure the disk of {name}"))?;
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    let room = format!("{name} has {:.1} GiB free", free as f64 / f64::from(1 << 30));
    if free < reserve_bytes {
        bail!("{room}, less than storage.reserve, so writes are refused; make room");
    }
    Ok(room)
}

/// With no secret, only the ports can be tested.
async fn check_network(config: &Config, settings: Option<&RingSettings>, report: &mut Report) {
    let calls =
        config.nodes.iter().filter_map(|node| {
            let settings = settings?;
            Some(async move {
                (node, OperatorLink::dial(settings, &node.peer.to_string()).await.map(drop))
            })
        });
    let (own, others): (Vec<_>, Vec<_>) =
        join_all(calls).await.into_iter().partition(|(node, _)| node.name == config.node.name);
    if own.iter().any(|(_, answer)| answer.is_ok()) {
        report.good(format_args!("node {} is running, at {}", config.node.name, config.node.peer));
    } else {
        for (key, address) in config.node.ports() {
            let opened = doors::listen(&config.node, key, address).await;
            report.note(opened.map(|_| format!("{address} is free for {key:?}")));
        }
    }
    for (node, answer) in others {
        judge_peer(node, answer, report);
    }
}

fn judge_peer(node: &NodeEntry, answer: io::Result<()>, report: &mut Report) {
    let peer = format!("node {} at {}", node.name, node.peer);
    match answer {
        Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
            report.warn(format_args!("{peer} is not running; start it, or check its \"peer\""));
        }
        answer => report.note(answer.map(|()| format!("{peer} answers, with the same secret")).map_err(|cause| {
            anyhow::anyhow!(
                "{peer} cannot be used: {cause}; check its machine and firewall, and that it has \
                 the same nodes.json and secret"
            )
        })),
    }
}
