//! The third step: the header fields that the ring adds and drops. The body is not changed.

use bytes::Bytes;
use ringbox_message::{Field, Header, written_date};
use uuid::Uuid;

use super::admit::{Author, Envelope, Origin};
use super::judge::Verdict;
use super::{Delivery, Recipient, Result, header};
use crate::mail::work;

/// Stands first in mail from outside, and in no other.
pub(super) const RETURN_PATH: &str = "Return-Path: ";

pub(super) struct Stamped {
    pub raw: Bytes,
    /// Of the message as it came, since the added fields differ each time.
    pub fingerprint: Fingerprint,
}

impl Delivery {
    /// An account's message loses `Bcc`, and gets a missing `From`, `Date` or `Message-ID`. One
    /// from outside gets `Return-Path` and the verdict, and loses any verdict that it forged.
    pub(super) async fn stamp(
        &self,
        envelope: &Envelope,
        verdict: &Verdict,
        trace: String,
        raw: Bytes,
    ) -> Result<Stamped> {
        let sender = envelope.sender.clone();
        let rewrite: Box<dyn FnOnce(Bytes) -> Vec<u8> + Send> = match &envelope.origin {
            Origin::Account { author: Author { address: author, replaces_from }, .. } => {
                let defaults = [
                    ("From", format!("<{author}>")),
                    ("Date", written_date(self.store.date_ms())),
                    ("Message-ID", format!("<{}@{}>", Uuid::new_v4().simple(), author.domain)),
                ];
                let new_author = replaces_from.then(|| author.to_string());
                Box::new(move |mut raw| {
                    if let Some(address) = new_author {
                        raw = header::with_author(raw, &address);
                    }
                    header::complete(raw, trace, &defaults)
                })
            }
            Origin::Server(_) => {
                let added = format!("{RETURN_PATH}<{sender}>\r\n{}{trace}", verdict.field);
                let hosts = self.settings.get().ring_hosts;
                Box::new(move |raw| header::rewrite(raw, &added, |field| speaks_for(field, &hosts)))
            }
        };
        let stamping = work(raw.len(), move || {
            let fingerprint = Fingerprint::of(&sender, &raw);
            Stamped { raw: rewrite(raw).into(), fingerprint }
        });
        Ok(stamping.await?)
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

/// Tells a message from all others, and is the same when its sender tries again.
#[derive(Clone, Copy)]
pub(super) struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// Equal bytes are one message only if they hold a `Message-ID`: a script may well send the
    /// same words twice.
    fn of(sender: &str, raw: &[u8]) -> Self {
        if !Header::leading(raw).has("Message-ID") {
            return Self(rand::random());
        }
        let sender = blake3::hash(sender.as_bytes());
        Self(blake3::keyed_hash(sender.as_bytes(), raw).into())
    }

    pub fn key_for(self, recipients: &[Recipient]) -> [u8; 16] {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        for recipient in recipients {
            hasher.update(recipient.address.as_bytes()).update(b"\n");
        }
        let mut key = [0; 16];
        hasher.finalize_xof().fill(&mut key);
        key
    }
}
