//! `ringbox-node found` and `join`. Each makes the node if its folder has none, and runs it.

use std::net::IpAddr;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use ringbox_care::joining::{Guest, Invitation, Welcome, name_from};
use ringbox_store::Secret;

use super::tending::Wishes;
use super::{DEFAULT_DIR, Home, NAME, Occasion, TICKET, WISHES, entry, service};
use crate::cli::console::Console;
use crate::cli::process::{self, typed};
use crate::cli::run::Manner;
use crate::cli::{DEFAULT_DATA, secret};
use crate::config::{Config, dns_name, read_secret};

/// Stands in the place of the ticket once the ring has answered.
const SPENT: &str = "spent";

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo ringbox-node found --host 192.168.1.11 \
--public-name home.example.org --domain example.org --service\n\n\
A machine of an existing ring whose disk was wiped uses `join`, even if it was the first.")]
pub struct Found {
    /// The one name under which people reach the ring
    #[arg(long, value_name = "NAME", value_parser = dns_name)]
    public_name: Option<String>,
    /// A domain to take mail for
    #[arg(long, value_parser = dns_name)]
    domain: Option<String>,
    /// The ring's name
    #[arg(long, value_name = "NAME", default_value = "home")]
    ring: String,
    #[command(flatten)]
    machine: Machine,
}

#[derive(clap::Args)]
pub struct Join {
    /// The word that `found` or `ringbox node invite` printed
    invitation: String,
    #[command(flatten)]
    machine: Machine,
}

#[derive(clap::Args)]
struct Machine {
    /// The lasting address or name at which the other machines reach this one; `join` can find it
    #[arg(long)]
    host: Option<String>,
    /// The folder for the node's settings, secret and data; if it has a node, that resumes
    #[arg(long, default_value = DEFAULT_DIR)]
    dir: PathBuf,
    /// The node's name [default: the first part of HOST, or a letter]
    #[arg(long)]
    name: Option<String>,
    /// The one address to listen on [default: all, unless HOST is on loopback]
    #[arg(long, value_name = "IP")]
    bind: Option<IpAddr>,
    /// Once the node is ready, leave it running as the systemd service `ringbox`
    #[arg(long)]
    service: bool,
    #[command(flatten)]
    manner: Manner,
}

impl Machine {
    fn open(&self) -> Result<(Home, Option<Config>)> {
        let home = Home::at(&self.dir)?;
        if self.service {
            service::check(&home.0)?;
        }
        let owner = home.0.join(NAME).metadata().map(|it| it.uid());
        if !self.service && owner.is_ok_and(|it| it != rustix::process::geteuid().as_raw()) {
            bail!(
                "the node in {} belongs to another user; stop its service, and add --service",
                typed(&home.0)
            );
        }
        let Some(config) = home.node()? else { return Ok((home, None)) };
        let (node, host) = (&config.node, self.host.as_deref().map(entry::peer_at).transpose()?);
        if host.is_some_and(|it| it.host != node.peer.host)
            || self.name.as_ref().is_some_and(|it| *it != node.name)
        {
            bail!(
                "{} holds node {} at {}; leave out --host and --name to resume it, and edit its \
                 nodes.json if its address has changed",
                typed(&home.0),
                node.name,
                node.peer.host
            );
        }
        Ok((home, Some(config)))
    }

    fn run(&self, console: &Console, home: &Home) -> Result<()> {
        let occasion = if self.service { Occasion::ForService } else { Occasion::ByHand };
        if self.manner.run(console, &home.files()?, occasion)? {
            service::install(&home.0)?;
            console.say("The node now runs as the service ringbox, and starts with the machine.");
        }
        Ok(())
    }
}

impl Found {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (home, node) = self.machine.open()?;
        if node.is_none() {
            let host = self.machine.host.as_deref();
            let peer = entry::peer_at(
                host.context("pass --host, the address at which other machines reach this one")?,
            )?;
            let name = self.machine.name.clone().or_else(|| name_from(&peer));
            let own = process::block_on(entry::make(
                name.as_deref().unwrap_or("a"),
                &peer,
                self.machine.bind,
            ))?;
            let wishes = Wishes { public_name: self.public_name, domain: self.domain };
            home.write(WISHES, &serde_json::to_string(&wishes)?)?;
            home.make(&self.ring, Secret::random().reveal(), &own, &[])?;
        }
        self.machine.run(console, &home)
    }
}

impl Join {
    pub fn execute(self, console: &Console) -> Result<()> {
        let invitation: Invitation =
            self.invitation.parse().map_err(|why| anyhow!("this is no invitation: {why}"))?;
        let (home, node) = self.machine.open()?;
        let label = invitation.secret.label();
        let noted = read_secret(&home.0.join(TICKET)).unwrap_or_default();
        let ticket = noted.strip_prefix(&format!("{label} "));
        let was_just_made = ticket.is_some() && !home.0.join(DEFAULT_DATA).exists();
        if node.is_none() || ticket != Some(SPENT) {
            let ticket =
                ticket.map_or_else(|| hex::encode(rand::random::<[u8; 16]>()), str::to_owned);
            home.write(TICKET, &format!("{label} {ticket}"))?;
            process::block_on(async {
                match &node {
                    None => self.arrive(&home, &invitation, ticket).await,
                    Some(_) if was_just_made => Ok(()),
                    Some(node) => come_back(console, &home, node, &invitation, ticket).await,
                }
            })?;
            home.write(TICKET, &format!("{label} {SPENT}"))?;
        }
        self.machine.run(console, &home)
    }

    /// All that can fail on this machine is tried before the invitation is spent.
    async fn arrive(&self, home: &Home, invitation: &Invitation, ticket: String) -> Result<()> {
        let Machine { host, name, bind, .. } = &self.machine;
        let peer = entry::peer_at(&match host {
            Some(host) => host.clone(),
            None => entry::own_address_towards(&invitation.addresses).await?,
        })?;
        let mut own = entry::make(name.as_deref().unwrap_or("new"), &peer, *bind).await?;
        let guest = Guest { ticket, name: name.clone(), peer };
        let Welcome { ring, secret, name, members } =
            invitation.redeem(&guest).await.context("cannot join")?;
        own["name"] = name.into();
        // A `found` that failed here may have left them.
        let _ = std::fs::remove_file(home.0.join(WISHES));
        home.make(&ring, &secret, &own, &members)
    }
}

/// Fetches the secret anew, for a member that was off when the ring changed it.
async fn come_back(
    console: &Console,
    home: &Home,
    config: &Config,
    invitation: &Invitation,
    ticket: String,
) -> Result<()> {
    let node = &config.node;
    entry::try_ports(node).await?;
    let guest = Guest { ticket, name: Some(node.name.clone()), peer: node.peer.clone() };
    let welcome = invitation.redeem(&guest).await.with_context(|| {
        let dir = typed(&home.0);
        format!("cannot use the invitation (`ringbox-node run --dir {dir}` resumes with none)")
    })?;
    let is_own =
        |[name, peer, _]: &[String; 3]| *name == node.name && *peer == node.peer.to_string();
    if welcome.ring != config.ring || !welcome.members.iter().any(is_own) {
        bail!(
            "the node in {} is no member of the ring that invites it; pass an empty folder as --dir, \
             and a new invitation",
            typed(&home.0)
        );
    }
    // Two rings may have the same names and addresses, so the old secret is never destroyed.
    let former = secret::read(&home.0.join(secret::FILE_NAME));
    if let Some(former) = former.ok().filter(|it| it.reveal() != welcome.secret) {
        home.write(&format!("{}.former", secret::FILE_NAME), former.reveal())?;
        console.say("This node has the ring's new secret now.");
    }
    home.write(secret::FILE_NAME, &welcome.secret)?;
    home.list_members(&node.name, &welcome.members)
}
