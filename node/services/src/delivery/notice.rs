//! Mail that the ring itself writes: alerts, and links to reset a password. It passes no step but
//! the last.

use bytes::Bytes;
use mail_builder::MessageBuilder;
use mail_builder::headers::raw::Raw;
use prost::Message;
use ringbox_proto::pb::blobs::piece::Kind;
use ringbox_proto::pb::mail::Body;
use ringbox_proto::pb::outbox::Entry;
use ringbox_store::Ctx;

use super::file::Local;
use super::{Delivery, Error, Result};
use crate::AccountId;
use crate::outbox::{QueueId, waiting};

/// Stands first in each notice. Mail from elsewhere has `Return-Path` there.
const MARK: &str = "Ringbox-Notice: yes\r\n";

#[derive(Clone, Debug)]
pub struct Notice {
    /// A mailbox takes only one notice of each id.
    pub id: String,
    pub subject: String,
    pub text: String,
}

/// Whether a message's body cell is that of a notice.
pub(crate) fn is_notice(cell: &Bytes) -> bool {
    let content = Body::decode(cell.clone()).ok().and_then(|body| body.content);
    let first = content.and_then(|content| content.pieces.into_iter().next()?.kind);
    matches!(first, Some(Kind::Inline(bytes)) if bytes.starts_with(MARK.as_bytes()))
}

impl Notice {
    fn key(&self, to: &str) -> [u8; 16] {
        let hash = blake3::hash(format!("{} {to}", self.id).as_bytes());
        std::array::from_fn(|at| hash.as_bytes()[at])
    }
}

impl Delivery {
    /// Files the notice in an account's inbox.
    pub async fn file_notice(
        &self,
        ctx: &Ctx,
        notice: &Notice,
        account: AccountId,
        name: &str,
    ) -> Result<()> {
        let domain = self.notice_domain(ctx).await?;
        let address = format!("{name}@{domain}");
        let raw = self.write_notice(notice, &domain, &address)?;
        let once = notice.key(&account.to_string());
        let to = Local { given: address.clone(), address, account, once };
        let entry = Entry { signing_domain: domain, ..Entry::default() };
        self.file(ctx, &entry, &to, &raw.into()).await
    }

    /// Files the notice for the accounts that the address leads to, and queues it for other servers.
    pub async fn send_notice(&self, ctx: &Ctx, notice: &Notice, to: &str) -> Result<()> {
        let recipient = self.look_up(ctx, to).await?;
        for (account, address) in &recipient.route.mailboxes {
            let name = address.split('@').next().unwrap_or_default();
            self.file_notice(ctx, notice, *account, name).await?;
        }
        let remote = recipient.remote_addresses().iter().map(|it| waiting(it.clone(), None));
        let recipients: Vec<_> = remote.collect();
        if recipients.is_empty() {
            return Ok(());
        }
        let signing_domain = self.notice_domain(ctx).await?;
        let raw = self.write_notice(notice, &signing_domain, recipient.address())?;
        let entry = Entry { signing_domain, recipients, ..Entry::default() };
        self.outbox.enqueue(ctx, QueueId(notice.key(to)), entry, &raw).await
    }

    /// The notice for a caller who sends it itself, with its envelope's sender. It needs no quorum,
    /// and is signed if the key can be had.
    pub async fn sealed_notice(
        &self,
        ctx: &Ctx,
        notice: &Notice,
        to: &str,
    ) -> Result<(String, Bytes)> {
        let domain = self.notice_domain(ctx).await.unwrap_or_else(|_| self.settings.get().host);
        let raw = self.write_notice(notice, &domain, to)?;
        let key = self.outbox.dkim_key(ctx, &domain).await.ok();
        let signature = key.and_then(|key| key.sign(&raw).ok()).unwrap_or_default();
        Ok((format!("postmaster@{domain}"), [signature.as_bytes(), &raw].concat().into()))
    }

    async fn notice_domain(&self, ctx: &Ctx) -> Result<String> {
        Ok(self.mail.default_domain(ctx).await?.unwrap_or_else(|| self.settings.get().host))
    }

    fn write_notice(&self, notice: &Notice, domain: &str, to: &str) -> Result<Vec<u8>> {
        let mut raw = MARK.as_bytes().to_vec();
        MessageBuilder::new()
            .from(("Ringbox".to_owned(), format!("postmaster@{domain}")))
            .to(to)
            .subject(ringbox_message::one_line(&notice.subject))
            .date(self.store.date_ms() / 1000)
            .message_id(format!("{}@{domain}", hex::encode(notice.key(to))))
            .header("Auto-Submitted", Raw::new("auto-generated"))
            .text_body(notice.text.as_str())
            .write_to(&mut raw)
            .map_err(|error| Error::Fault(format!("cannot write a notice: {error}")))?;
        Ok(ringbox_message::to_seven_bit(raw))
    }
}
