//! The first step: who may send what to whom.
//!
//! An account sends only under its own addresses, in the envelope and in `From`, since the ring
//! signs what it sends. Mail from outside goes only to the ring's addresses.

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_message::Header;
use ringbox_store::Ctx;

use super::header::{self, Authorship};
use super::{Delivery, Error, Peer, Recipient, Result, Source, limits};
use crate::AccountId;
use crate::mail::work;
use crate::outbox::Address;

/// Whom an admitted message is from and for.
pub(super) struct Envelope {
    pub origin: Origin,
    pub sender: String,
    pub recipients: Vec<Recipient>,
}

pub(super) enum Origin {
    Account { account: AccountId, author: Author },
    Server(Peer),
}

/// The one of the account's addresses that answers for a message.
pub(super) struct Author {
    pub address: Address,
    /// What `From` says cannot be sent, and this address is to stand there.
    pub replaces_from: bool,
}

impl Delivery {
    /// Checks that an account may give this address as the envelope's sender, and returns it in
    /// the form that is sent.
    pub async fn sender(&self, ctx: &Ctx, account: AccountId, address: &str) -> Result<String> {
        if address.is_empty() {
            return Ok(String::new());
        }
        Ok(match self.own_address(ctx, account, address).await {
            Err(Error::BadAddress(_) | Error::NotYourAddress(_))
                if header::is_machines_own(address) =>
            {
                self.main_address(ctx, account, address).await?
            }
            checked => checked?,
        }
        .to_string())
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

    async fn own_address(&self, ctx: &Ctx, account: AccountId, text: &str) -> Result<Address> {
        let address = Address::parse(text)?;
        let is_own = self.mail.may_send_as(ctx, account, &address.to_string()).await?;
        is_own.then_some(address).ok_or_else(|| Error::NotYourAddress(text.to_owned()))
    }

    /// The account's first address, to stand for the one `given`.
    async fn main_address(&self, ctx: &Ctx, account: AccountId, given: &str) -> Result<Address> {
        let addresses = self.mail_of(ctx, account).await?.addresses().await?;
        Address::parse(addresses.first().ok_or_else(|| Error::NotYourAddress(given.to_owned()))?)
    }

    /// The first address in `From`, or the sender if there is no such field. A message that is
    /// sent again as it came is judged by its resender (RFC 5322 §3.6.6).
    async fn author(
        &self,
        ctx: &Ctx,
        account: AccountId,
        sender: &str,
        raw: Bytes,
    ) -> Result<Author> {
        let given = work(raw.len(), move || Authorship::of(Header::leading(&raw))).await?;
        if given.authors.len().max(given.resenders.len()) > limits::AUTHORS {
            return Err(Error::Invalid("the From field names too many authors".to_owned()));
        }
        let refusal = match self.first_if_all_own(ctx, account, &given.authors).await {
            Ok(Some(address)) => return Ok(Author { address, replaces_from: false }),
            Err(refusal @ (Error::BadAddress(_) | Error::NotYourAddress(_))) => refusal,
            Err(error) => return Err(error),
            Ok(None) => {
                Error::Invalid("the From field must give one of the account's addresses".into())
            }
        };
        if let Some(address) = self.first_if_all_own(ctx, account, &given.resenders).await? {
            // The ring's signature would vouch that a colleague wrote these words.
            let domains = self.mail.domains(ctx).await?;
            let is_foreign = |author: &String| {
                Address::parse(author).is_ok_and(|author| {
                    domains.iter().all(|own| !may_be_one_firm(own, &author.domain))
                })
            };
            let is_kept = !given.authors.is_empty() && given.authors.iter().all(is_foreign);
            return Ok(Author { address, replaces_from: !is_kept });
        }
        let address = match (Address::parse(sender), given.has_from, given.is_machines_own) {
            (Ok(sender), false, _) | (Ok(sender), _, true) => sender,
            (Err(_), _, true) => self.main_address(ctx, account, sender).await?,
            _ => return Err(refusal),
        };
        Ok(Author { address, replaces_from: given.has_from })
    }

    async fn first_if_all_own(
        &self,
        ctx: &Ctx,
        account: AccountId,
        addresses: &[String],
    ) -> Result<Option<Address>> {
        let mut first = None;
        for address in addresses {
            first.get_or_insert(self.own_address(ctx, account, address).await?);
        }
        Ok(first)
    }
}

/// Whether DMARC might take a signature of one domain as good for the other.
fn may_be_one_firm(one: &str, other: &str) -> bool {
    one.rsplit('.').take(2).eq(other.rsplit('.').take(2))
}
