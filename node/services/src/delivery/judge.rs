//! The second step: whether a message from outside is from whom it says, by SPF, DKIM and DMARC.
//!
//! No verdict refuses a message. The worst files it in Junk, and a look-up that fails never does.

use futures_util::future::BoxFuture;
use mail_auth::common::headers::HeaderWriter;
use mail_auth::dkim::Canonicalization;
use mail_auth::dmarc::Policy;
use mail_auth::dmarc::verify::DmarcParameters;
use mail_auth::spf::verify::SpfParameters;
use mail_auth::{AuthenticatedMessage, AuthenticationResults, DmarcResult, MessageAuthenticator};
use ringbox_message::has_many_unclosed_words;
use ringbox_proto::limits::smtp as limits;
use tokio::task::block_in_place;
use tokio::time::timeout;

use super::admit::{Envelope, Origin};
use super::{Delivery, Peer};

/// The node's resolver. The services open no socket themselves, so they are lent it.
pub trait Dns: Send + Sync {
    /// `None` if look-ups are turned off.
    fn authenticator(&self) -> BoxFuture<'_, Result<Option<&MessageAuthenticator>, String>>;
}

/// Mail from an account is not judged, and gets the default.
#[derive(Default)]
pub(super) struct Verdict {
    /// `Authentication-Results` (RFC 8601).
    pub field: String,
    pub junk: bool,
}

impl Delivery {
    pub(super) async fn judge(&self, envelope: &Envelope, raw: &[u8]) -> Verdict {
        let Origin::Server(peer) = &envelope.origin else { return Verdict::default() };
        let host = &self.settings.get().host;
        let unchecked = |result: &str, junk| Verdict {
            field: format!("Authentication-Results: {host}; {result}\r\n"),
            junk,
        };
        let checker = match self.dns.authenticator().await {
            Ok(Some(checker)) => checker,
            Ok(None) => return unchecked("none", false),
            Err(error) => {
                tracing::warn!(%error, "a message was not checked");
                return unchecked("dmarc=temperror (no resolver)", false);
            }
        };
        let Some(header) = header_of(raw) else {
            return unchecked("dmarc=permerror (header too large)", true);
        };
        if has_many_unclosed_words(header) {
            return unchecked("dmarc=permerror (header malformed)", true);
        }
        let checked =
            timeout(limits::CHECK_WAIT, check(checker, host, peer, &envelope.sender, raw)).await;
        checked.unwrap_or_else(|_| unchecked("dmarc=temperror (look-ups timed out)", false))
    }
}

async fn check(
    checker: &MessageAuthenticator,
    host: &str,
    peer: &Peer,
    sender: &str,
    raw: &[u8],
) -> Verdict {
    let (peer, name) = (peer.address, peer.name.as_str());
    let is_large = raw.len() > limits::HASH_IN_PLACE_BYTES;
    let message = if is_large { block_in_place(|| parse(raw)) } else { parse(raw) };

    // A bounce has no sender, so the greeting's name stands in (RFC 7208 §2.4).
    let spf_domain = domain_of(sender).unwrap_or(name);
    let spf = SpfParameters::new(peer, spf_domain, name, host, sender);
    let (spf, dkim) = tokio::join!(checker.verify_spf(spf), checker.verify_dkim(&message));
    let dmarc = checker.verify_dmarc(DmarcParameters::new(&message, &dkim, spf_domain, &spf)).await;

    let results = AuthenticationResults::new(host);
    let results = match domain_of(sender) {
        Some(_) => results.with_spf_mailfrom_result(&spf, peer, sender, name),
        None => results.with_spf_ehlo_result(&spf, peer, name),
    };
    let results = results.with_dkim_results(&dkim, message.from()).with_dmarc_result(&dmarc);

    let has_failed = matches!(dmarc.result(), DmarcResult::Fail(_))
        && matches!(dmarc.policy(), Policy::Quarantine | Policy::Reject);
    // DMARC does not judge a message with authors at two domains, so a forger would add one.
    let first_domain = domain_of(message.from());
    let is_evasive = message.from.iter().any(|author| domain_of(author) != first_domain);
    Verdict { field: results.to_header(), junk: has_failed || is_evasive }
}

/// Reads the header and hashes the body.
fn parse(raw: &[u8]) -> AuthenticatedMessage<'_> {
    let mut message = AuthenticatedMessage::parse(raw).unwrap_or_default();
    message.dkim_headers.truncate(limits::SIGNATURES);
    message.errors.truncate(limits::SIGNATURES);

    // The relaxed form ignores lines of blanks at the end (RFC 6376 §3.4.4); mail-auth does not.
    let body = raw.get(message.body_offset as usize..).unwrap_or_default();
    let kept = body.iter().rposition(|byte| !b" \t\r\n".contains(byte)).map_or(0, |last| last + 1);
    if body[kept..].iter().any(|byte| b" \t".contains(byte)) {
        for (form, algorithm, _, hash) in &mut message.body_hashes {
            if *form == Canonicalization::Relaxed {
                *hash = algorithm.hash(form.canonical_body(&body[..kept], 0)).as_ref().to_vec();
            }
        }
    }
    message
}

fn domain_of(address: &str) -> Option<&str> {
    address.rsplit_once('@').map(|(_, domain)| domain)
}

/// `None` if it is too large to check.
fn header_of(raw: &[u8]) -> Option<&[u8]> {
    let start = &raw[..raw.len().min(limits::CHECKED_HEADER_BYTES)];
    let end = start.windows(4).position(|bytes| bytes == b"\r\n\r\n");
    end.map(|end| &raw[..end]).or((raw.len() < limits::CHECKED_HEADER_BYTES).then_some(raw))
}
