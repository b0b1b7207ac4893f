//! `group`: an admin's lists of accounts, and their shared mailboxes.

use std::path::PathBuf;

use ringbox_proto::api::groups::{GroupInfo, GroupList, GroupMembers, SharedMailboxSetting};

use super::output::{self, table};
use super::session::Session;
use super::{export, input};
use crate::{Client, Error, Request, Result};

const GROUPS: &str = "/admin/groups";

#[derive(clap::Subcommand, Default)]
pub enum Command {
    /// List the groups, with their members and shared mailboxes
    #[default]
    #[command(alias = "list")]
    Ls,
    /// Make a group, or replace its members
    Set {
        name: String,
        #[arg(value_name = "ACCOUNT", required_unless_present = "empty", value_delimiter = ',')]
        members: Vec<String>,
        /// With no members
        #[arg(long, conflicts_with = "members")]
        empty: bool,
    },
    /// Put accounts in a group
    AddMember(Members),
    /// Take accounts out of a group
    RemoveMember(Members),
    /// Delete a group, with its shared mailbox
    Rm(Removal),
    /// Make, change, export or delete a group's shared mailbox
    #[command(subcommand)]
    Mailbox(Mailbox),
}

#[derive(clap::Args)]
pub struct Members {
    group: String,
    #[arg(required = true, value_name = "ACCOUNT", value_delimiter = ',')]
    accounts: Vec<String>,
}

#[derive(clap::Args)]
pub struct Removal {
    group: String,
    /// Even if the shared mailbox holds mail, which is then lost for good
    #[arg(long)]
    erase_mail: bool,
}

#[derive(clap::Subcommand)]
pub enum Mailbox {
    /// Give a group a shared mailbox, or change its address or its quota
    #[command(after_help = "Example:\n  ringbox group mailbox set staff info@example.org")]
    Set {
        group: String,
        /// A whole address; a former one stays as an alias
        #[arg(required_unless_present_any = ["quota", "default_quota"])]
        address: Option<String>,
        /// Such as 20GiB [default: as it is]
        #[arg(long, value_name = "SIZE", value_parser = input::size)]
        quota: Option<u64>,
        /// Let the ring's mail.quota apply again
        #[arg(long, conflicts_with = "quota")]
        default_quota: bool,
    },
    /// Save its mail as a zip file
    Export {
        group: String,
        /// Where to write, or - for the standard output; it must not exist yet
        file: PathBuf,
    },
    /// Delete it, and keep the group
    Rm(Removal),
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Ls => session.show(client.json(&Request::get(GROUPS)).await?, list),
            Self::Set { name, members, .. } => set_members(session, &name, members).await,
            Self::AddMember(Members { group, accounts }) => {
                let members = [fetch(&client, &group).await?.members, accounts].concat();
                set_members(session, &group, members).await
            }
            Self::RemoveMember(Members { group, accounts }) => {
                let mut members = fetch(&client, &group).await?.members;
                let is_same = |one: &str, other: &str| one.eq_ignore_ascii_case(other.trim());
                let is_member = |name: &str| members.iter().any(|own| is_same(own, name));
                if let Some(name) = accounts.iter().find(|name| !is_member(name)) {
                    return Err(Error::Unmet(format!("{name} is not in {group}")));
                }
                members.retain(|own| !accounts.iter().any(|name| is_same(own, name)));
                set_members(session, &group, members).await
            }
            Self::Rm(removal) => {
                let request = Request::delete(GROUPS).name(&removal.group);
                removal.send(session, request, "the group").await
            }
            Self::Mailbox(command) => command.execute(session).await,
        }
    }
}

impl Mailbox {
    async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Set { group, address, quota, default_quota } => {
                let old = fetch(&client, &group).await?.mailbox;
                let kept = old.as_ref().and_then(|old| old.quota_bytes).filter(|_| !default_quota);
                let address = address.or(old.map(|old| old.address)).ok_or_else(|| {
                    Error::Invalid(format!("{group} has no shared mailbox yet; give its address"))
                })?;
                let setting = SharedMailboxSetting::new(address, quota.or(kept));
                let request = Request::put(GROUPS).name(&group).name("mailbox").json(&setting);
                change(session, &group, request).await
            }
            Self::Export { group, file } => {
                export::save(session, &Request::get(GROUPS).name(group).name("export"), &file).await
            }
            Self::Rm(removal) => {
                let request = Request::delete(GROUPS).name(&removal.group).name("mailbox");
                removal.send(session, request, "the shared mailbox of").await
            }
        }
    }
}

impl Removal {
    async fn send(&self, session: &Session, request: Request, what: &str) -> Result<()> {
        let request = request.query_if("erase_mail", self.erase_mail.then_some(true));
        let reply = session.client()?.json(&request).await.map_err(|error| match error {
            Error::Refused(mut refusal) if refusal.code == "not_empty" => {
                refusal.message = format!(
                    "the shared mailbox holds mail; save it with `ringbox group mailbox export {} \
                     FILE`, and pass --erase-mail",
                    self.group
                );
                Error::Refused(refusal)
            }
            other => other,
        })?;
        session.report(reply, format!("Deleted {what} {}.", self.group))
    }
}

async fn fetch(client: &Client, name: &str) -> Result<GroupInfo> {
    client.fetch(&Request::get(GROUPS).name(name)).await
}

async fn set_members(session: &Session, name: &str, members: Vec<String>) -> Result<()> {
    change(session, name, Request::put(GROUPS).name(name).json(&GroupMembers::new(members))).await
}

/// Sends the change, and shows the group as it then is.
async fn change(session: &Session, name: &str, request: Request) -> Result<()> {
    let client = session.client()?;
    client.json(&request.repeatable()).await?;
    let reply = client.json(&Request::get(GROUPS).name(name)).await?;
    session.show(reply, |group| list(GroupList::new(vec![group])))
}

fn list(all: GroupList) -> String {
    let row = |group: GroupInfo| {
        let [address, used] = match group.mailbox {
            Some(mailbox) => [mailbox.address, output::share_of_quota(mailbox.used, mailbox.quota)],
            None => ["-", "-"].map(str::to_owned),
        };
        [group.name, address, used, group.members.join(", ")]
    };
    table(["GROUP", "SHARED MAILBOX", "USED", "MEMBERS"], all.groups.into_iter().map(row))
}
