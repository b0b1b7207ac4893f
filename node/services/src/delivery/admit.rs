//! The first step: who may send what to whom.
//!
//! An account sends only under its own addresses, in the envelope and in `From`, since the ring
//! signs what it sends. Mail from outside goes only to accounts.

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_message::Header;
use ringbox_store::Ctx;

use super::{Delivery, Error, Peer, Result, Source, header, limits};
use crate::AccountId;
use crate::mail::{self, work};
use crate::outbox::Address;

/// Whom an admitted message is from and for.
pub(super) struct Envelope {
    pub origin: Origin,
    pub sender: String,
    pub recipients: Vec<Recipient>,
}

pub(super) enum Origin {
    /// `author` is the first address in `From`, or the sender if there is no such field.
    Account {
        account: AccountId,
        author: Address,
    },
    Server(Peer),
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

impl Delivery {
    /// Checks an address and, if it is local, that `size` more bytes fit its mailbox.
    pub async fn recipient(&self, ctx: &Ctx, address: &str, size: u64) -> Result<Recipient> {
        // The one address that needs no domain (RFC 5321 §4.1.1.3).
        let address = match address.eq_ignore_ascii_case("postmaster") {
            true => address.to_owned(),
            false => Address::parse(address)?.to_string(),
        };
        let account = self.account_of(ctx, &address).await?;
        if let Some(account) = account {
            let fits = self.mail_of(ctx, account).await?.check_quota(size).await;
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

    pub(super) async fn admit(
        &self,
        ctx: &Ctx,
        source: Source,
        sender: String,
        raw: &Bytes,
    ) -> Result<Envelope> {
        let (account, recipients) = match source {
            Source::Account { account, recipients } => (account, recipients),
            Source::Server { peer, recipients } => {
                return match recipients.iter().find(|recipient| !recipient.is_local()) {
                    Some(remote) => Err(Error::NoSuchRecipient(remote.address.clone())),
                    None => Ok(Envelope { origin: Origin::Server(peer), sender, recipients }),
                };
            }
        };
        let size = raw.len() as u64;
        self.mail.check_size(size)?;
        if !(1..=limits::RECIPIENTS).contains(&recipients.len()) {
            let most = limits::RECIPIENTS;
            return Err(Error::Invalid(format!("a message needs from 1 to {most} recipients")));
        }
        let sender = self.sender(ctx, account, &sender).await?;
        let author = self.author(ctx, account, &sender, raw.clone()).await?;
        let recipients = stream::iter(recipients)
            .map(|address| async move { self.recipient(ctx, &address, size).await })
            .buffered(limits::RECIPIENTS_AT_ONCE)
            .try_collect()
            .await?;
        Ok(Envelope { origin: Origin::Account { account, author }, sender, recipients })
    }

    /// `None` for an address at another domain.
    pub(super) async fn account_of(&self, ctx: &Ctx, address: &str) -> Result<Option<AccountId>> {
        match self.mail.resolve(ctx, address).await? {
            mail::Recipient::Local(account) => Ok(Some(self.mail.redirected(ctx, account).await?)),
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
