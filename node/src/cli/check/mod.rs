//! `ringbox-node check`: tests what a node needs on this machine, and says what to mend.
//!
//! It changes nothing, and works whether or not the node is running.

mod understood;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::Metadata;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, Result, bail};
use futures_util::future::join_all;
use ringbox_node_base::certificate::Facts;
use ringbox_node_base::tls;
use ringbox_ring::{OperatorLink, RingSettings};
use rustix::fs::{Access, access, statvfs};
use rustix::process::geteuid;

use super::home::NodeFiles;
use super::node_flags::NodeFlags;
use super::process::{self, typed};
use super::{doors, ring_settings, say};
use crate::config::{self, Config, Hidden, NodeEntry, TlsFiles, TlsSource, read_secret};

const NAMED_FILES: usize = 5;

#[derive(clap::Args)]
#[command(
    override_usage = NodeFlags::usage("check"),
    after_help = "Give it the flags of `run`, as the user who runs the node. It exits with 1 \
if anything must be mended."
)]
pub struct Check {
    #[command(flatten)]
    node: NodeFlags,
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
        let files = self.node.files()?;
        let config = config::load(&files.config, &files.name)?;
        let mut report = Report::default();
        report.good(format_args!("{} describes the ring {:?}", typed(&files.config), config.ring));
        understood::lines(&config).iter().for_each(|line| say(format_args!("setting  {line}")));
        if config.nodes.len() < config.copies as usize {
            let copies = config.copies;
            report.warn(format_args!("it lists too few nodes for {copies} copies; add machines"));
        }
        let mut settings = None;
        report.note(files.secret.required(&files.data).map(|secret| {
            settings = Some(ring_settings(
                &config,
                &files.name,
                ringbox_care::secret::latest(&files.data, secret),
            ));
            "the secret is long enough".to_owned()
        }));
        check_files(&files, &config, &mut report);
        report.note(check_owners(&files.data));
        // The chunks may have a disk of their own.
        let blobs = Some(files.data.join("blobs")).filter(|folder| folder.exists());
        for folder in [files.data.clone()].iter().chain(&blobs) {
            report.note(check_disk(folder, config.upkeep.reserve_bytes));
        }
        process::block_on(async {
            check_own_names(&config.node, &mut report).await;
            check_network(&config, settings.as_ref(), &mut report).await;
            Ok(())
        })?;
        match report.problems {
            0 => Ok(()),
            1 => bail!("there is 1 problem to mend"),
            problems => bail!("there are {problems} problems to mend"),
        }
    }
}

fn check_files(files: &NodeFiles, config: &Config, report: &mut Report) {
    if let Some(path) = &files.secret.secret_file
        && path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o4 != 0)
    {
        report.warn(format_args!("anyone here can read the secret; chmod 600 {}", typed(path)));
    }
    match &config.node.tls {
        Some(TlsSource::Files(pair)) => report.note(check_certificate(config, pair)),
        None if !config.node.http.is_loopback() => report
            .warn("passwords reach this node unencrypted; give it \"tls\", or a proxy that has it"),
        _ => {}
    }
    let tokens =
        config.links.iter().map(|link| (format!("the token for {}", link.name), &link.token_file));
    let login = config.mail.relay.as_ref().and_then(|relay| relay.login.as_ref());
    let backup = config.backup.as_ref().and_then(|it| it.password.as_ref());
    let passwords =
        [("the relay's password", login.map(|it| &it.password)), ("the backup's password", backup)];
    let passwords = passwords.into_iter().filter_map(|(what, hidden)| match hidden {
        Some(Hidden::File(path)) => Some((what.to_owned(), path)),
        _ => None,
    });
    for (what, path) in tokens.chain(passwords) {
        let found = read_secret(path).map(|_| format!("{what} can be read"));
        report.note(found.with_context(|| format!("cannot read {what} in {}", typed(path))));
    }
}

fn check_certificate(config: &Config, pair: &TlsFiles) -> Result<String> {
    // Behind a proxy, that shows the certificate of the public name.
    let public = config.public_name.as_deref().filter(|_| config.trusted_proxies.is_empty());
    let hosts: Vec<_> = config.node.own_name().into_iter().chain(public).collect();
    let now_s = jiff::Timestamp::now().as_second();
    if let Some(objection) = Facts::of(&tls::load(pair)?).and_then(|it| it.objection(&hosts, now_s))
    {
        bail!(
            "the certificate in {} {objection}; get another, or set \"tls\": \"ring\"",
            typed(&pair.cert)
        );
    }
    Ok("the certificate and its key belong together".to_owned())
}

/// A node that was once run as root has left files that its own user cannot open.
fn check_owners(data: &Path) -> Result<String> {
    let (me, folder_owner) = (geteuid(), data.metadata().ok().map(|it| it.uid()));
    let user = folder_owner.filter(|_| me.is_root()).unwrap_or(me.as_raw());
    let is_barred = |path: &Path, metadata: &Metadata| match me.is_root() {
        true => user != 0 && metadata.uid() != user,
        false => access(path, Access::READ_OK | Access::WRITE_OK).is_err(),
    };
    let (mut folders, mut barred) = (vec![data.to_owned()], Vec::new());
    while let Some(folder) = folders.pop().filter(|_| barred.len() < NAMED_FILES) {
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            let path = entry.path();
            match path.metadata() {
                _ if entry.file_name() == "lost+found" => {}
                Ok(metadata) if is_barred(&path, &metadata) => barred.push(typed(&path)),
                Ok(metadata) if metadata.is_dir() => folders.push(path),
                _ => {}
            }
        }
    }
    if !barred.is_empty() {
        barred.sort();
        let more = if barred.len() > NAMED_FILES { " and more" } else { "" };
        barred.truncate(NAMED_FILES);
        bail!(
            "the node's user cannot use {}{more}, perhaps since it was once run as root; as root, run \
             `chown -R {user}: {}`",
            barred.join(", "),
            typed(data)
        );
    }
    Ok("the node's user can use all of its files".to_owned())
}

async fn check_own_names(node: &NodeEntry, report: &mut Report) {
    let names =
        node.ports().map(|(_, it)| it).filter(|it| it.ip().is_none() && node.bind.is_none());
    for name in names.map(|it| it.host.as_str()).collect::<BTreeSet<_>>() {
        let mut found = tokio::net::lookup_host((name, 0)).await.into_iter().flatten();
        if found.any(|it| it.ip() == doors::DEBIAN_OWN_ADDRESS) {
            report.note(Err(anyhow::anyhow!(
                "{name} leads to {} here, a loopback address that other machines cannot reach; add \
                 \"bind\": \"0.0.0.0\" to this node in nodes.json, or correct /etc/hosts",
                doors::DEBIAN_OWN_ADDRESS
            )));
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
