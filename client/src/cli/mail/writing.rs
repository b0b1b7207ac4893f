//! Mail that waits to be sent, and the names and signatures of one's addresses.

use std::path::PathBuf;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use ringbox_proto::api::writing::{
    DraftSaving, DraftSending, DraftStatus, Identities, ScheduledDrafts, Writing,
};

use crate::cli::session::Session;
use crate::cli::{input, output};
use crate::{Error, Request, Result, decode};

const DRAFTS: &str = "/mail/drafts";
const IDENTITIES: &str = "/mail/identities";

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the mail that waits to be sent, or take a message back
    Scheduled {
        /// Do not send this one; it stays in Drafts
        #[arg(long, value_name = "ID")]
        cancel: Option<String>,
    },
    /// List your addresses, or set the name and the signature of one
    Identity(Identity),
}

#[derive(clap::Args)]
pub struct Identity {
    address: Option<String>,
    /// Stands before the address in the mail that you send
    #[arg(long, requires = "address")]
    name: Option<String>,
    /// Read webmail's signature from this file, or - for the standard input
    #[arg(long, value_name = "FILE", requires = "address")]
    signature: Option<PathBuf>,
    /// Send from this address unless another is chosen
    #[arg(long, requires = "address")]
    default: bool,
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Scheduled { cancel: Some(id) } => {
                let cancel = Request::post(DRAFTS).name(id).name("cancel").repeatable();
                session.report(client.json(&cancel).await?, "cancelled")
            }
            Self::Scheduled { cancel: None } => {
                session.show(client.json(&Request::get("/mail/scheduled")).await?, describe_waiting)
            }
            Self::Identity(identity) => identity.execute(session).await,
        }
    }
}

impl Identity {
    async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let mut reply = client.json(&Request::get(IDENTITIES)).await?;
        if let Some(address) = self.address {
            let mut all = decode::<Identities>(reply.clone())?.identities.into_iter();
            let own = all.find(|own| own.address.eq_ignore_ascii_case(&address));
            let mut own = own
                .ok_or_else(|| Error::Invalid(format!("{address} is not one of your addresses")))?;
            own.name = self.name.unwrap_or(own.name);
            own.default |= self.default;
            if let Some(file) = &self.signature {
                (own.signature, own.signature_html) = (input::text(file)?, None);
            }
            let mut change = Identities::default();
            change.identities.push(own);
            reply = client.json(&Request::put(IDENTITIES).json(&change).repeatable()).await?;
        }
        session.show(reply, describe_identities)
    }
}

/// Saves a draft, and has the ring send it at a time.
pub async fn schedule(session: &Session, message: Writing, at: Timestamp) -> Result<()> {
    let (client, id) = (session.client()?, uuid::Uuid::new_v4().simple());
    let (mut saving, mut order) = (DraftSaving::default(), DraftSending::default());
    saving.message = message;
    let save = Request::put(DRAFTS).name(id).json(&saving).repeatable();
    (order.revision, order.at) = (client.fetch::<DraftStatus>(&save).await?.revision, Some(at));
    let send = Request::post(DRAFTS).name(id).name("send").json(&order).repeatable();
    session.report(client.json(&send).await?, format!("scheduled for {} as {id}", output::time(at)))
}

/// A time that is still to come. One without an offset is in this machine's time zone.
pub fn future_time(text: &str) -> Result<Timestamp, String> {
    let local = || text.parse::<DateTime>()?.to_zoned_datetime(TimeZone::system());
    let at = text.parse::<Timestamp>().or_else(|_| local().map(|zoned| zoned.timestamp()));
    let at = at.map_err(|_| "write it like '2031-07-01 08:00' or 2031-07-01T08:00:00Z")?;
    if at < Timestamp::now() { Err("that time is in the past".to_owned()) } else { Ok(at) }
}

fn describe_waiting(list: ScheduledDrafts) -> String {
    let line = |draft: DraftStatus| {
        let at = draft.at.map(output::time).unwrap_or_default();
        let why = draft.failure.map(|why| format!(" ({why})")).unwrap_or_default();
        output::one_line(&format!("{}  {at}  {}  {}{why}", draft.id, draft.state, draft.subject))
    };
    match list.drafts.is_empty() {
        true => "No mail is waiting to be sent.".to_owned(),
        false => Vec::from_iter(list.drafts.into_iter().map(line)).join("\n"),
    }
}

fn describe_identities(all: Identities) -> String {
    let mut lines = Vec::new();
    for own in all.identities {
        let mark = if own.default { " (default)" } else { "" };
        lines.push(format!("{} <{}>{mark}", own.name, own.address).trim_start().to_owned());
        lines.extend(own.signature.lines().map(|line| format!("  {line}")));
    }
    lines.join("\n")
}
