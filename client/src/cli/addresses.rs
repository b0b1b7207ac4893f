//! `domain` and `alias`: the addresses at which the ring takes mail.

use ringbox_proto::api::groups::{AddressReport, AliasReport, AliasTargets};

use super::output::table;
use super::session::Session;
use crate::{Request, Result};

const ADDRESSES: &str = "/admin/addresses";
const ALIASES: &str = "/admin/aliases";
const DOMAINS: &str = "/admin/domains";
const FIXED: &str = "fixed by nodes.json";

#[derive(clap::Subcommand, Default)]
pub enum Domains {
    /// List them; the first is the default
    #[default]
    #[command(alias = "list")]
    Ls,
    /// Take mail for one more domain
    Add { domain: String },
    /// Take no more mail for a domain; what has come stays
    Rm { domain: String },
}

impl Domains {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let (request, done) = match self {
            Self::Ls => return session.show(client.json(&Request::get(ADDRESSES)).await?, domains),
            Self::Add { domain } => (
                Request::put(DOMAINS).name(&domain).repeatable(),
                format!("Added {domain}; `ringbox dns` prints the records to publish."),
            ),
            Self::Rm { domain } => {
                (Request::delete(DOMAINS).name(&domain), format!("Removed {domain}."))
            }
        };
        session.report(client.json(&request).await?, done)
    }
}

#[derive(clap::Subcommand, Default)]
pub enum Aliases {
    /// List them, with whatever keeps one from working
    #[default]
    #[command(alias = "list")]
    Ls,
    /// Make an alias, or replace its targets
    #[command(after_help = "\
Examples:
  ringbox alias set all @staff ida@elsewhere.test
  ringbox alias set '*@example.org' ada")]
    Set {
        /// A name, which holds at every domain; a whole address; or *@DOMAIN for the catch-all
        alias: String,
        /// An account, @GROUP for each of its members, or an address inside or outside the ring
        #[arg(required = true, value_name = "TARGET", value_delimiter = ',')]
        to: Vec<String>,
        /// Exit with 1 if it exists and leads elsewhere
        #[arg(long)]
        new: bool,
    },
    /// Remove an alias
    Rm { alias: String },
}

impl Aliases {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let (request, done) = match self {
            Self::Ls => return session.show(client.json(&Request::get(ADDRESSES)).await?, aliases),
            Self::Set { alias, to, new } => {
                let done = format!("Mail for {alias} now goes to {}.", to.join(", "));
                let request = Request::put(ALIASES).name(alias).json(&AliasTargets::new(to));
                let request = if new { request.header("if-none-match", "*") } else { request };
                (request.repeatable(), done)
            }
            Self::Rm { alias } => {
                (Request::delete(ALIASES).name(&alias), format!("Removed {alias}."))
            }
        };
        session.report(client.json(&request).await?, done)
    }
}

fn domains(all: AddressReport) -> String {
    let rows = (all.domains.into_iter())
        .map(|domain| [domain.name, if domain.fixed { FIXED } else { "" }.to_owned()]);
    table(["DOMAIN", "NOTE"], rows)
}

fn aliases(all: AddressReport) -> String {
    let row = |AliasReport { alias, mailbox_of, .. }| {
        let to = mailbox_of.map_or(alias.username, |it| format!("the shared mailbox of {it}"));
        let notes = alias.fixed.then(|| FIXED.to_owned()).into_iter().chain(alias.problem);
        [alias.alias, to, Vec::from_iter(notes).join("; ")]
    };
    table(["ALIAS", "TO", "NOTE"], all.aliases.into_iter().map(row))
}
