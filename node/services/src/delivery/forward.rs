//! Passing a message on, for an alias or by an account's rule.
//!
//! A forward is a queued message whose id comes from the arrival, so it is queued once however often
//! that is tried. Mail from outside keeps every signed byte and gets no signature of ours; only its
//! envelope's sender is rewritten (see `srs`). Each forward adds `Delivered-To`, by which a message
//! that comes round again is known. Spam is never forwarded.

use bytes::Bytes;
use ringbox_message::{Header, to_seven_bit, without_bare_cr};
use ringbox_proto::limits::forwarding as limits;
use ringbox_proto::pb::outbox::{self as pb, Entry};
use ringbox_store::Ctx;

use super::allowance::Kind;
use super::file::{Local, derived_key};
use super::route::Route;
use super::stamp::RETURN_PATH;
use super::{Delivery, Error, Recipient, Result};
use crate::auth::ADMIN;
use crate::mail::{MailSpace, work};
use crate::outbox::{Address, QueueId, waiting};

/// An account's message as it goes to other servers.
pub(super) async fn fit_to_leave(raw: Bytes) -> Result<Bytes> {
    Ok(work(raw.len(), move || to_seven_bit(without_bare_cr(raw.into())).into()).await?)
}

/// Whether `via` has forwarded this message before, or it has been on its way for too long.
fn is_in_a_loop(raw: &[u8], via: &str) -> bool {
    let header = Header::leading(raw);
    let mut stations = header.named("Delivered-To").map(|field| field.unfolded());
    header.named("Received").count() > limits::HOPS
        || header.named("Delivered-To").count() >= limits::FORWARDS
        || stations.any(|station| station.eq_ignore_ascii_case(via.as_bytes()))
}

impl Delivery {
    /// Passes mail from outside on to an alias's outside addresses, and tells to how many. What
    /// cannot be passed on, and has no mailbox to stay in, goes to the postmaster's Junk.
    pub(super) async fn forward_by_alias(
        &self,
        ctx: &Ctx,
        entry: &Entry,
        alias: &Recipient,
        once: [u8; 16],
        raw: &Bytes,
    ) -> Result<usize> {
        let (via, key) = (&alias.address, derived_key(once, "alias"));
        let is_spam = self.spam.suspects(entry.evidence.as_ref(), entry.junk, raw).await;
        if !is_spam && !is_in_a_loop(raw, via) {
            let route = Route { mailboxes: Vec::new(), ..alias.route.clone() };
            let outside = Recipient { address: via.clone(), route };
            self.forward(ctx, entry, via, &outside, key, raw).await?;
            return Ok(alias.route.outside.len());
        }
        if !alias.route.mailboxes.is_empty() {
            return Ok(0);
        }
        let mut postmaster = self.look_up(ctx, "postmaster").await?;
        postmaster.route.outside.clear();
        if postmaster.route.mailboxes.is_empty()
            && let Some(admin) = self.auth.account_by_name(ctx, ADMIN).await?
        {
            postmaster.route.mailboxes.push((admin.id, postmaster.address.clone()));
        }
        if postmaster.route.mailboxes.is_empty() {
            let why = match is_spam {
                true => Error::Rejected("it looks like spam, which is not forwarded".to_owned()),
                false => Error::Loop(via.clone()),
            };
            return Err(why);
        }
        self.forward(ctx, &Entry { junk: true, ..entry.clone() }, via, &postmaster, key, raw)
            .await?;
        Ok(1)
    }

    /// Those of a rule's addresses that the message can go to. They are counted as sent to.
    pub(super) async fn check_redirects(
        &self,
        user: &MailSpace,
        to: &Local,
        addresses: &[String],
        raw: &[u8],
    ) -> Result<Vec<Recipient>> {
        let mut targets = Vec::new();
        if !addresses.is_empty() && !is_in_a_loop(raw, &to.given) {
            for address in addresses {
                match self.look_up(user.space().ctx(), address).await {
                    Ok(target) => targets.push(target),
                    Err(Error::BadAddress(_) | Error::NoSuchRecipient(_)) => {}
                    Err(error) => return Err(error),
                }
            }
        }
        let count = |it: &Recipient| it.remote_addresses().len() + it.route.mailboxes.len();
        match self.spend(user, Kind::Automatic, targets.iter().map(count).sum()).await {
            Err(Error::SendLimit(_)) => targets.clear(),
            spent => spent?,
        }
        Ok(targets)
    }

    /// Queues the message, which came for the address `via`, for `target`.
    pub(super) async fn forward(
        &self,
        ctx: &Ctx,
        arrived: &Entry,
        via: &str,
        target: &Recipient,
        key: [u8; 16],
        raw: &Bytes,
    ) -> Result<()> {
        let Entry { sender, signing_domain, junk, evidence, .. } = arrived.clone();
        let entry = Entry { sender, signing_domain, automatic: true, ..Entry::default() };
        let return_path = Header::new(raw).fields().next().map(|field| field.raw);
        let return_path = return_path.filter(|it| it.starts_with(RETURN_PATH.as_bytes()));
        let (return_path, rest) = raw.split_at(return_path.map_or(0, <[u8]>::len));
        let station = format!("Delivered-To: {via}\r\n");

        if !target.route.mailboxes.is_empty() {
            let (recipients, raw) =
                (target.queued_here(key), [return_path, station.as_bytes(), rest]);
            let entry = Entry { recipients, junk, evidence, ..entry.clone() };
            let id = QueueId(derived_key(key, "here"));
            self.outbox.enqueue(ctx, id, entry, &raw.concat()).await?;
        }
        if target.remote_addresses().is_empty() {
            return Ok(());
        }
        let recipients = target.remote_addresses().iter().map(|address| pb::Recipient {
            original: via.to_owned(),
            ..waiting(address.clone(), None)
        });
        let mut entry = Entry { recipients: recipients.collect(), ..entry };
        // A field that is not ASCII would keep the message from servers without SMTPUTF8.
        let station = if station.is_ascii() { station.as_bytes() } else { b"Delivered-To: <>\r\n" };
        let raw = [station, rest].concat();
        let raw = if return_path.is_empty() {
            fit_to_leave(raw.into()).await?
        } else {
            let domain = via.rsplit_once('@').map_or(&*entry.signing_domain, |(_, domain)| domain);
            let rewritten = match Address::parse(&entry.sender) {
                Ok(sender) => self.srs(ctx, domain).await?.rewrite(&sender, domain),
                Err(_) => None,
            };
            let rewritten = rewritten.map(|it| it.to_string()).unwrap_or_default();
            entry.bounce_to = std::mem::replace(&mut entry.sender, rewritten);
            entry.unsigned = true;
            work(raw.len(), move || without_bare_cr(raw).into()).await?
        };
        self.outbox.enqueue(ctx, QueueId(key), entry, &raw).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_in_a_loop_when_it_comes_back_or_has_come_too_far() {
        let is_loop = |header: &str| is_in_a_loop(header.as_bytes(), "ada@a.test");
        assert!(is_loop("Delivered-To: bob@a.test\r\ndelivered-to:  ADA@a.test\r\n\r\n"));
        assert!(!is_loop("Delivered-To: bob@a.test\r\n\r\nDelivered-To: ada@a.test\r\n"));
        for (field, most) in [("Received", limits::HOPS), ("Delivered-To", limits::FORWARDS - 1)] {
            assert!(!is_loop(&format!("{field}: x\r\n").repeat(most)));
            assert!(is_loop(&format!("{field}: x\r\n").repeat(most + 1)));
        }
    }
}
