//! The rules for taking a message, from one of our accounts or from another server.
//!
//! An account sends only under its own addresses, in the envelope and in `From`, since the ring
//! signs what it sends. Mail from outside goes only to accounts.

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_message::{Field, Header};
use ringbox_proto::pb::outbox::Entry;
use ringbox_store::Ctx;
use uuid::Uuid;

use super::address::Address;
use super::dispatch::Fingerprint;
use super::{Error, Outbox, Result, Submitted, header, limits};
use crate::AccountId;
use crate::mail::{self, work};

/// A message that an account sends.
#[derive(Clone, Debug)]
pub struct Submission {
    pub account: AccountId,
    /// The envelope's sender: one of the account's addresses, or empty.
    pub sender: String,
    /// Bare addresses, blind copies included.
    pub recipients: Vec<String>,
    /// The whole message, with CRLF line ends.
    pub raw: Bytes,
}

/// A message from another server.
#[derive(Clone, Debug)]
pub struct Arrival {
    /// As it was given; empty for a bounce.
    pub sender: String,
    pub recipients: Vec<Recipient>,
    /// The fields that go on top.
    pub trace: String,
    /// The names under which this ring's nodes write `Authentication-Results`.
    pub own_hosts: Vec<String>,
    pub junk: bool,
    pub raw: Bytes,
}

/// An address that has been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Recipient {
    pub(super) address: String,
    /// `None` at another domain.
    pub(super) account: Option<AccountId>,
}

impl Recipient {
    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn is_local(&self) -> bool {
        self.account.is_some()
    }
}

impl Outbox {
    /// Checks an address and, if it is local, that `size` more bytes fit its mailbox.
    pub async fn recipient(&self, ctx: &Ctx, address: &str, size: u64) -> Result<Recipient> {
        // The one address that needs no domain (RFC 5321 §4.1.1.3).
        let address = match address.eq_ignore_ascii_case("postmaster") {
            true => address.to_owned(),
            false => Address::parse(address)?.to_string(),
        };
        let account = self.account_of(ctx, &address).await?;
        if let Some(account) = account {
            let fits = self.mail.of(account).check_quota(ctx, size).await;
            fits.map_err(|error| Error::of_mailbox(&address, error))?;
        }
        Ok(Recipient { address, account })
    }

    /// Checks that an account may give this address as the envelope's sender, and returns it in
    /// the form that is sent.
    pub async fn sender(&self, ctx: &Ctx, account: AccountId, address: &str) -> Result<String> {
        if address.is_empty() {
            return Ok(String::new());
        }
        Ok(self.own_address(ctx, account, address).await?.to_string())
    }

    /// Checks the sender and every recipient, and then delivers or queues for each. It removes
    /// `Bcc`, adds a missing `From`, `Date` or `Message-ID`, and keeps no copy in Sent.
    pub async fn submit(&self, ctx: &Ctx, submission: Submission) -> Result<Submitted> {
        self.submit_traced(ctx, submission, String::new()).await
    }

    /// Like [`submit`](Self::submit), with the fields `trace` put on top.
    pub async fn submit_traced(
        &self,
        ctx: &Ctx,
        submission: Submission,
        trace: String,
    ) -> Result<Submitted> {
        let Submission { account, sender, recipients, raw } = submission;
        let size = raw.len() as u64;
        self.mail.check_size(size)?;
        if !(1..=limits::RECIPIENTS).contains(&recipients.len()) {
            let most = limits::RECIPIENTS;
            return Err(Error::Invalid(format!("a message needs from 1 to {most} recipients")));
        }
        let sender = self.sender(ctx, account, &sender).await?;
        let author = self.author(ctx, account, &sender, raw.clone()).await?;
        let recipients: Vec<Recipient> = stream::iter(recipients)
            .map(|address| async move { self.recipient(ctx, &address, size).await })
            .buffered(limits::RECIPIENTS_AT_ONCE)
            .try_collect()
            .await?;

        let defaults = [
            ("From", format!("<{author}>")),
            ("Date", header::date(self.store.date_ms())),
            ("Message-ID", format!("<{}@{}>", Uuid::new_v4().simple(), author.domain)),
        ];
        let entry = Entry {
            sender: sender.clone(),
            account: account.to_bytes(),
            signing_domain: author.domain,
            ..Entry::default()
        };
        let leaves_the_ring = !recipients.iter().all(Recipient::is_local);
        let (fingerprint, raw) = work(raw.len(), move || {
            let fingerprint = Fingerprint::of(&sender, &raw);
            let raw = header::complete(raw, trace, &defaults);
            (fingerprint, if leaves_the_ring { header::without_bare_cr(raw) } else { raw })
        })
        .await?;
        self.dispatch(ctx, entry, recipients, raw.into(), fingerprint).await
    }

    /// Gives a message from outside to its recipients. `Ok` means that it is on two disks.
    pub async fn receive(&self, ctx: &Ctx, arrival: Arrival) -> Result<Submitted> {
        let Arrival { sender, recipients, trace, own_hosts, junk, raw } = arrival;
        if let Some(remote) = recipients.iter().find(|recipient| !recipient.is_local()) {
            return Err(Error::NoSuchRecipient(remote.address.clone()));
        }
        let signing_domain = self.mail.default_domain(ctx).await?.unwrap_or_default();
        let entry = Entry { sender: sender.clone(), signing_domain, junk, ..Entry::default() };
        let (fingerprint, raw) = work(raw.len(), move || {
            let fingerprint = Fingerprint::of(&sender, &raw);
            (fingerprint, header::rewrite(raw, &trace, |field| speaks_for(field, &own_hosts)))
        })
        .await?;
        self.dispatch(ctx, entry, recipients, raw.into(), fingerprint).await
    }

    /// `None` for an address at another domain.
    pub(super) async fn account_of(&self, ctx: &Ctx, address: &str) -> Result<Option<AccountId>> {
        match self.mail.resolve(ctx, address).await? {
            mail::Recipient::Local(account) => Ok(Some(account)),
            mail::Recipient::Remote => Ok(None),
            mail::Recipient::Unknown => Err(Error::NoSuchRecipient(address.to_owned())),
        }
    }

    async fn own_address(&self, ctx: &Ctx, account: AccountId, text: &str) -> Result<Address> {
        let address = Address::parse(text)?;
        let is_own = self.mail.may_send_as(ctx, account, &address.to_string()).await?;
        is_own.then_some(address).ok_or_else(|| Error::NotYourAddress(text.to_owned()))
    }

    /// Checks every address in `From` and gives the first or, with no `From`, the sender.
    async fn author(
        &self,
        ctx: &Ctx,
        account: AccountId,
        sender: &str,
        raw: Bytes,
    ) -> Result<Address> {
        let (has_from, authors) = work(raw.len(), move || {
            let header = Header::leading(&raw);
            (
                header.has("From"),
                header::authors(header).take(limits::AUTHORS + 1).collect::<Vec<_>>(),
            )
        })
        .await?;
        if authors.len() > limits::AUTHORS {
            return Err(Error::Invalid("the From field names too many authors".to_owned()));
        }
        let mut first = None;
        for author in authors {
            first.get_or_insert(self.own_address(ctx, account, &author).await?);
        }
        first.or_else(|| Address::parse(sender).ok().filter(|_| !has_from)).ok_or_else(|| {
            Error::Invalid("the From field must give one of the account's addresses".to_owned())
        })
    }
}

/// Whether a sender has put in a verdict under one of our own names (RFC 8601 §5).
fn speaks_for(field: &Field, hosts: &[String]) -> bool {
    let name = field.value.split(|&byte| byte == b';').next().unwrap_or_default();
    let words = name.split(|byte| !byte.is_ascii_alphanumeric() && !b".-_".contains(byte));
    let mut words = words.map(|word| word.strip_suffix(b".").unwrap_or(word));
    field.is("Authentication-Results")
        && words.any(|word| hosts.iter().any(|host| word.eq_ignore_ascii_case(host.as_bytes())))
}
