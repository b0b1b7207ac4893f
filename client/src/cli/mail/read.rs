//! `mail boxes`, `mail list` and `mail read`.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use ringbox_proto::api::mail::{MailOverview, MessagePage, MessageSummary, Person};
use ringbox_proto::api::spam::{JudgedMessage, SpamVerdict};
use serde_json::json;

use super::{INBOX, messages};
use crate::cli::output::{self, count, one_line};
use crate::cli::session::Session;
use crate::{Client, Request, Result};

const SEEN: &str = "\\Seen";
/// How much of a sender a list shows.
const SENDER_CHARS: usize = 30;
/// A message whose score is above this was filed in Junk.
const SPAM_ABOVE: f64 = 0.5;

pub async fn mailboxes(session: &Session) -> Result<()> {
    let reply = session.client()?.json(&Request::get("/mailboxes")).await?;
    session.show(reply, |overview: MailOverview| {
        let rows = (overview.mailboxes.into_iter())
            .map(|one| [one.messages.to_string(), one.unseen.to_string(), one.name]);
        output::table([">MESSAGES", ">UNREAD", "MAILBOX"], rows)
    })
}

#[derive(clap::Args)]
#[command(after_help = "Marks: N not read, * starred, @ has attachments.")]
pub struct List {
    #[arg(default_value = INBOX)]
    mailbox: String,
    /// Words, "phrases", OR, -word and operators such as from:, is:unread and before:2025-01-31
    #[arg(long, short = 'q', value_name = "WORDS", allow_hyphen_values = true)]
    search: Option<String>,
    /// The order; without it, the latest arrival is first
    #[arg(long, value_name = "ORDER", value_parser = ["date", "oldest", "sender", "subject", "size"])]
    sort: Option<String>,
    /// Turn the order round
    #[arg(long, requires = "sort")]
    reverse: bool,
    /// Only those not read
    #[arg(long)]
    unread: bool,
    /// How many to list
    #[arg(long, short = 'n', value_name = "N", default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=1000))]
    limit: u32,
    /// List them all
    #[arg(long, conflicts_with = "limit")]
    all: bool,
}

impl List {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let noun = if self.sort.is_some() { "more message" } else { "older message" };
        let offset = TimeZone::system().to_offset_info(Timestamp::now()).offset();
        let ahead = self.search.is_some().then_some(offset.seconds() / 60);
        let request = messages(Request::get, &self.mailbox)
            .query_if("q", self.search)
            .query_if("sort", self.sort)
            .query_if("reverse", self.reverse.then_some(true))
            .query_if("utc_offset", ahead)
            .query_if("unseen", self.unread.then_some(true));
        let reply = match self.all {
            true => client.all_pages(&request, "messages").await?,
            false => client.json(&request.query("limit", self.limit)).await?,
        };
        session.show(reply, |page: MessagePage| {
            let rest = page.total.saturating_sub(page.messages.len() as u64);
            let headings = [">UID", "", "DATE", "FROM", "SUBJECT"];
            let table = output::table(headings, page.messages.into_iter().map(row));
            match page.next {
                Some(_) => {
                    format!("{table}\nand {}; --all lists them", count(rest, noun))
                }
                None => table,
            }
        })
    }
}

fn row(message: MessageSummary) -> [String; 5] {
    let has = |flag: &str| message.flags.iter().any(|own| own == flag);
    let marks = [(!has(SEEN), 'N'), (has("\\Flagged"), '*'), (message.has_attachments, '@')];
    let Person { name, address } = &message.from;
    [
        message.uid.to_string(),
        marks.into_iter().filter_map(|(applies, mark)| applies.then_some(mark)).collect(),
        output::time(message.date),
        if name.is_empty() { address } else { name }.chars().take(SENDER_CHARS).collect(),
        message.subject,
    ]
}

#[derive(clap::Args)]
pub struct Read {
    /// The message's number, as `mail list` shows it
    uid: u32,
    #[arg(long, short, default_value = INBOX)]
    mailbox: String,
    /// Write the message itself, byte for byte
    #[arg(long)]
    raw: bool,
    /// Write the bytes of the attachment with this number
    #[arg(long, value_name = "N", conflicts_with = "raw")]
    attachment: Option<usize>,
    /// Show what the spam filter made of it, even if it was not taken for spam
    #[arg(long, conflicts_with_all = ["raw", "attachment"])]
    why: bool,
    /// Do not mark it read
    #[arg(long)]
    peek: bool,
}

impl Read {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let request = messages(Request::get, &self.mailbox).name(self.uid);
        match self.attachment {
            Some(index) => {
                output::content(&client.bytes(&request.name("attachments").name(index)).await?)?
            }
            None if self.raw => output::content(&client.bytes(&request.name("raw")).await?)?,
            None => session.show(client.json(&request).await?, |it| describe(it, self.why))?,
        }
        if !self.peek
            && let Err(error) = self.mark_read(&client).await
        {
            output::warn(&format!("the message is not marked read: {error}"));
        }
        Ok(())
    }

    async fn mark_read(&self, client: &Client) -> Result<()> {
        let request = Request::post("/mailboxes").name(&self.mailbox).name("flags");
        let request = request.json(&json!({"uids": [self.uid], "add": [SEEN]})).repeatable();
        client.json(&request).await.map(drop)
    }
}

fn describe(JudgedMessage { message, spam, .. }: JudgedMessage, always_why: bool) -> String {
    let people = |people: &[Person]| Vec::from_iter(people.iter().map(person)).join(", ");
    let fields = [
        ("From", person(&message.summary.from)),
        ("To", people(&message.summary.to)),
        ("Cc", people(&message.cc)),
        ("Bcc", people(&message.bcc)),
        ("Date", output::time(message.summary.date)),
        ("Subject", message.summary.subject),
    ];
    let fields = (fields.into_iter().filter(|(_, value)| !value.is_empty()))
        .map(|(name, value)| format!("{name}: {}\n", value.replace('\n', " ")));
    let attachments = message.attachments.iter().map(|file| {
        format!("Attachment {}: {} ({})\n", file.index, file.name, output::size(file.size))
    });
    let verdict = match spam {
        Some(verdict) if always_why || verdict.score > SPAM_ABOVE => describe_verdict(&verdict),
        None if always_why => "Spam: not judged\n".to_owned(),
        _ => String::new(),
    };
    format!("{}{verdict}\n{}", String::from_iter(fields.chain(attachments)), message.text)
}

fn describe_verdict(SpamVerdict { score, reasons, .. }: &SpamVerdict) -> String {
    let verdict = if *score > SPAM_ABOVE { "yes" } else { "no" };
    let reasons = reasons.iter().map(|reason| format!("  {}\n", one_line(reason)));
    format!("Spam: {verdict}, when it arrived (score {score:.2})\n{}", String::from_iter(reasons))
}

fn person(Person { name, address }: &Person) -> String {
    match name.is_empty() || address.is_empty() {
        true => format!("{name}{address}"),
        false => format!("{name} <{address}>"),
    }
}
