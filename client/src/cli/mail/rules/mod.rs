//! `mail rules`, `block`, `unblock` and `forward`: what webmail's plain editor changes.
//!
//! The ring keeps all three as one value. A change is sent with the revision that it was made from,
//! so one that crosses another is refused and undoes nothing.

mod file;
mod rule;

use std::path::PathBuf;

use ringbox_proto::api::rules::{MailRule, MailRules};
use serde_json::json;

use crate::cli::input;
use crate::cli::output::{count, table};
use crate::cli::session::Session;
use crate::{Error, Request, Result};

const RULES: &str = "/mail/rules";
const BLOCKED: &str = "/mail/blocked";

#[derive(clap::Subcommand)]
pub enum Command {
    /// List or change the rules that sort arriving mail
    Rules {
        #[command(subcommand)]
        command: Option<Rules>,
    },
    /// Send the later mail of addresses or domains to Junk, or list those that are blocked
    Block {
        #[arg(value_name = "SENDER")]
        senders: Vec<String>,
    },
    /// Stop blocking addresses or domains
    Unblock {
        #[arg(required = true, value_name = "SENDER")]
        senders: Vec<String>,
    },
    /// Forward arriving mail, or show where it goes
    Forward {
        /// These replace the addresses that it went to
        #[arg(value_name = "ADDRESS")]
        to: Vec<String>,
        /// Keep no copy in INBOX
        #[arg(long, requires = "to")]
        no_copy: bool,
        /// Stop forwarding
        #[arg(long, conflicts_with_all = ["to", "no_copy"])]
        end: bool,
    },
}

#[derive(clap::Subcommand, Default)]
pub enum Rules {
    /// List them, in the order in which they run
    #[default]
    #[command(alias = "list")]
    Ls,
    /// Add a rule after the others
    Add(rule::NewRule),
    /// Delete a rule
    Rm(Which),
    /// Have a rule run again
    Enable(Which),
    /// Keep a rule, but do not run it
    Disable(Which),
    /// Give a rule another place in the order
    Mv {
        #[command(flatten)]
        which: Which,
        /// The number that it is to have
        #[arg(value_parser = clap::value_parser!(u16).range(1..))]
        place: u16,
    },
    /// Replace the rules, the blocked senders or the forwarding with those in a file
    #[command(after_help = "\
Of \"rules\", \"blocked\" and \"forwarding\", what the file leaves out stays as it is.

Example:
  ringbox mail rules --json > rules.json
  ringbox mail rules put rules.json")]
    Put {
        /// JSON, as `mail rules --json` prints it, or - for the standard input
        #[arg(default_value = input::STDIN)]
        file: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct Which {
    /// Its number, as `mail rules` shows it, or its name
    rule: String,
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        match self {
            Self::Rules { command } => command.unwrap_or_default().execute(session).await,
            Self::Block { senders } if senders.is_empty() => {
                show(session, |all| all.blocked.join("\n")).await
            }
            Self::Block { senders } => {
                set_blocked(session, Request::put, &senders, "Blocked").await
            }
            Self::Unblock { senders } => {
                set_blocked(session, Request::delete, &senders, "Not blocked").await
            }
            Self::Forward { to, end: false, .. } if to.is_empty() => {
                show(session, forwarding).await
            }
            Self::Forward { to, no_copy, end } => {
                let edit = |MailRules { forwarding, .. }: &mut MailRules| {
                    forwarding.enabled = !end;
                    if !end {
                        (forwarding.to, forwarding.keep_copy) = (to, !no_copy);
                    }
                    Ok(())
                };
                change(session, edit, forwarding).await
            }
        }
    }
}

impl Rules {
    async fn execute(self, session: &Session) -> Result<()> {
        match self {
            Self::Ls => show(session, list).await,
            edit => change(session, |all| edit.apply(all), list).await,
        }
    }

    fn apply(self, all: &mut MailRules) -> Result<()> {
        let (is_enable, rules) = (matches!(self, Self::Enable(_)), &mut all.rules);
        match self {
            Self::Ls => {}
            Self::Add(new) => rules.push(new.build()?),
            Self::Rm(which) => _ = rules.remove(which.index(rules)?),
            Self::Enable(which) | Self::Disable(which) => {
                let index = which.index(rules)?;
                rules[index].enabled = is_enable;
            }
            Self::Mv { which, place } => {
                let rule = rules.remove(which.index(rules)?);
                rules.insert(rules.len().min(usize::from(place) - 1), rule);
            }
            Self::Put { file } => file::apply(&input::text(&file)?, all)
                .map_err(|why| Error::Invalid(format!("{}: {why}", input::label(&file))))?,
        }
        Ok(())
    }
}

impl Which {
    fn index(&self, rules: &[MailRule]) -> Result<usize> {
        let is_it = |index: &usize| match self.rule.parse::<usize>() {
            Ok(number) => number == index + 1,
            Err(_) => rules[*index].name == self.rule,
        };
        match Vec::from_iter((0..rules.len()).filter(is_it))[..] {
            [index] => Ok(index),
            [] => Err(Error::Unmet(format!("there is no rule {:?}", self.rule))),
            _ => Err(Error::Invalid("several rules have that name; give its number".to_owned())),
        }
    }
}

async fn show(session: &Session, describe: fn(MailRules) -> String) -> Result<()> {
    session.show(session.client()?.json(&Request::get(RULES)).await?, describe)
}

async fn change(
    session: &Session,
    edit: impl FnOnce(&mut MailRules) -> Result<()>,
    describe: fn(MailRules) -> String,
) -> Result<()> {
    let client = session.client()?;
    let mut all: MailRules = client.fetch(&Request::get(RULES)).await?;
    edit(&mut all)?;
    session.show(client.json(&Request::put(RULES).json(&all).repeatable()).await?, describe)
}

async fn set_blocked(
    session: &Session,
    start: fn(&str) -> Request,
    senders: &[String],
    done: &str,
) -> Result<()> {
    let client = session.client()?;
    for sender in senders {
        client.json(&start(BLOCKED).name(sender).repeatable()).await?;
        if !session.json {
            session.report(json!({}), format!("{done}: {sender}"))?;
        }
    }
    session.report(json!({}), "")
}

fn is_forwarded(all: &MailRules) -> bool {
    all.forwarding.enabled && !all.forwarding.to.is_empty()
}

fn forwarding(all: MailRules) -> String {
    if !is_forwarded(&all) {
        return "Mail is not forwarded.".to_owned();
    }
    let copy = if all.forwarding.keep_copy { "a copy" } else { "no copy" };
    format!("Mail is forwarded to {}, and INBOX keeps {copy}.", all.forwarding.to.join(", "))
}

fn list(all: MailRules) -> String {
    let rows = all.rules.iter().zip(1..).map(|(one, number): (_, u32)| {
        let on = if one.enabled { "yes" } else { "no" }.to_owned();
        [number.to_string(), on, one.name.clone(), rule::describe(one)]
    });
    let mut text = match all.rules.is_empty() {
        true => "There are no rules.".to_owned(),
        false => table([">#", "ON", "NAME", "RULE"], rows),
    };
    if !all.blocked.is_empty() {
        let senders = count(all.blocked.len() as u64, "sender");
        text += &format!("\n{senders} blocked; `ringbox mail block` lists them.");
    }
    if is_forwarded(&all) { format!("{text}\n{}", forwarding(all)) } else { text }
}
