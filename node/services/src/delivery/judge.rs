//! The second step: whether a message from outside is from whom it says, by SPF, DKIM and DMARC,
//! and what blocklists and rspamd hold against it.
//!
//! No verdict refuses a message. The worst files it in Junk, and a look-up that fails never does.

use std::iter::successors;

use futures_util::future::BoxFuture;
use mail_auth::common::crypto::HashAlgorithm;
use mail_auth::common::headers::{Header, HeaderWriter};
use mail_auth::common::parse::TxtRecordParser;
use mail_auth::dkim::{Canonicalization, DkimError, Signature};
use mail_auth::dmarc::verify::DmarcParameters;
use mail_auth::dmarc::{Dmarc, Policy};
use mail_auth::spf::verify::SpfParameters;
use mail_auth::{
    AuthenticatedMessage, AuthenticationResults, DmarcOutput, DmarcResult, Error,
    MessageAuthenticator,
};
use ringbox_message::{has_many_unclosed_words, one_line};
use ringbox_proto::limits::mail::ADDRESS_BYTES;
use ringbox_proto::limits::smtp as limits;
use ringbox_proto::pb::spam::Evidence;
use tokio::task::block_in_place;
use tokio::time::timeout;

use super::Delivery;
use super::admit::{Envelope, Origin};
use crate::spam::Handover;

/// The most names at which a domain's DMARC record is sought (RFC 9989 §4.10).
const POLICY_NAMES: usize = 8;

/// The node's resolver. The services open no socket themselves, so they are lent it.
pub trait Dns: Send + Sync {
    /// `None` if look-ups are turned off.
    fn authenticator(&self) -> BoxFuture<'_, Result<Option<MessageAuthenticator>, String>>;
}

/// Mail from an account is not judged, and gets the default.
#[derive(Default)]
pub(super) struct Verdict {
    /// `Authentication-Results` (RFC 8601).
    pub field: String,
    /// The sender counts as forged, so the message is junk for every recipient.
    pub junk: bool,
    /// For the spam filter. All mail from outside has it.
    pub evidence: Option<Evidence>,
}

impl Delivery {
    pub(super) async fn judge(&self, envelope: &Envelope, raw: &[u8]) -> Verdict {
        let Origin::Server(peer) = &envelope.origin else { return Verdict::default() };
        let sender = &envelope.sender;
        let mail = Handover { address: peer.address, greeting: &peer.name, sender, raw };
        let ((field, evidence), accusations) =
            tokio::join!(self.authenticate(mail), self.spam.accusations(mail));
        let junk = !evidence.forgery.is_empty();
        Verdict { field, junk, evidence: Some(Evidence { accusations, ..evidence }) }
    }

    /// Gives the field, and what is known of the author.
    async fn authenticate(&self, mail: Handover<'_>) -> (String, Evidence) {
        let host = &self.settings.get().host;
        let unchecked = |result: &str, forgery: &str| {
            let field = format!("Authentication-Results: {host}; {result}\r\n");
            (field, Evidence { forgery: forgery.to_owned(), ..Evidence::default() })
        };
        let checker = match self.dns.authenticator().await {
            Ok(Some(checker)) => checker,
            Ok(None) => return unchecked("none", ""),
            Err(error) => {
                tracing::warn!(%error, "a message was not checked");
                return unchecked("dmarc=temperror (no resolver)", "");
            }
        };
        let Some(header) = header_of(mail.raw) else {
            let why = "Its header is too large to check who sent it.";
            return unchecked("dmarc=permerror (header too large)", why);
        };
        if has_many_unclosed_words(header) {
            let why = "Its header is too malformed to check who sent it.";
            return unchecked("dmarc=permerror (header malformed)", why);
        }
        let checked = timeout(limits::CHECK_WAIT, check(&checker, host, mail)).await;
        checked.unwrap_or_else(|_| unchecked("dmarc=temperror (look-ups timed out)", ""))
    }
}

async fn check(
    checker: &MessageAuthenticator,
    host: &str,
    Handover { address: peer, greeting: name, sender, raw }: Handover<'_>,
) -> (String, Evidence) {
    let is_large = raw.len() > limits::HASH_IN_PLACE_BYTES;
    let message = if is_large { block_in_place(|| parse(raw)) } else { parse(raw) };

    // DMARC goes by MAIL FROM alone. A bounce has none, so the greeting stands in (RFC 7208 §2.4).
    let (spf_domain, spf) = match domain_of(sender) {
        Some(domain) => (domain, SpfParameters::verify_mail_from(peer, name, host, sender)),
        None => (name, SpfParameters::verify_ehlo(peer, name, host)),
    };
    let (spf, dkim) = tokio::join!(checker.verify_spf(spf), checker.verify_dkim(&message));
    let dmarc = checker.verify_dmarc(DmarcParameters::new(&message, &dkim, spf_domain, &spf)).await;

    let results = AuthenticationResults::new(host);
    let results = match domain_of(sender) {
        Some(_) => results.with_spf_mailfrom_result(&spf, peer, sender, name),
        None => results.with_spf_ehlo_result(&spf, peer, name),
    };
    let results = results.with_dkim_results(&dkim, message.from()).with_dmarc_result(&dmarc);

    let mut evidence = Evidence::default();
    let first_domain = domain_of(message.from());
    // DMARC does not judge a message with authors at two domains, so a forger would add one.
    if message.from.iter().any(|author| domain_of(author) != first_domain) {
        evidence.forgery = "It names authors at several domains, so none can be checked.".into();
    } else if matches!(dmarc.result(), DmarcResult::Fail(_)) {
        if is_enforced(checker, &dmarc, raw).await {
            let domain = one_line(dmarc.domain());
            evidence.forgery =
                format!("It claims to be from {domain}, but fails that domain's DMARC check.");
        }
    } else if let (DmarcResult::Pass, [author]) = (dmarc.result(), &message.from[..])
        && author.len() <= ADDRESS_BYTES
    {
        evidence.author = one_line(author);
    }
    (results.to_header(), evidence)
}

/// Whether the domain asks for this failed message to be kept from the inbox. Mail that `pct`
/// leaves out gets the next milder policy (RFC 7489 §6.6.4), which for `reject` is still Junk.
async fn is_enforced(checker: &MessageAuthenticator, dmarc: &DmarcOutput, raw: &[u8]) -> bool {
    match dmarc.policy() {
        Policy::Reject => true,
        Policy::Quarantine => {
            // Drawn from the message, so that it falls the same way when its sender tries again.
            let start = blake3::hash(&raw[..raw.len().min(limits::HASH_IN_PLACE_BYTES)]);
            let [high, low, ..] = *start.as_bytes();
            u16::from_be_bytes([high, low]) % 100 < percentage(checker, dmarc).await.unwrap_or(100)
        }
        Policy::None | Policy::Unspecified => false,
    }
}

/// The `pct` tag of the record that was applied. RFC 9989 has dropped the tag, and mail-auth with
/// it, but domains still publish it. So the record is looked up again, mostly in the cache.
async fn percentage(checker: &MessageAuthenticator, dmarc: &DmarcOutput) -> Option<u16> {
    let parents = successors(Some(dmarc.domain()), |name| Some(name.split_once('.')?.1));
    for name in parents.take(POLICY_NAMES) {
        let Ok(text) = checker.txt_raw_lookup(format!("_dmarc.{name}.")).await else { continue };
        if Dmarc::parse(&text).ok().as_ref() == dmarc.dmarc_record() {
            let mut tags =
                str::from_utf8(&text).ok()?.split(';').filter_map(|it| it.split_once('='));
            let (_, value) = tags.find(|(tag, _)| tag.trim().eq_ignore_ascii_case("pct"))?;
            return value.trim().parse().ok();
        }
    }
    None
}

/// Reads the header and hashes the body.
fn parse(raw: &[u8]) -> AuthenticatedMessage<'_> {
    let mut message = AuthenticatedMessage::parse(raw).unwrap_or_default();
    let body = raw.get(message.body_offset as usize..).unwrap_or_default();
    message.errors.truncate(limits::SIGNATURES);

    // mail-auth refuses a signature with `l=`, since anyone can add to what it signs (RFC 6376
    // §8.2). Here it is checked against the whole body, so it passes only if it covers all of that.
    let has_length =
        |error: &mut Header<Error>| error.header == Error::Dkim(DkimError::SignatureLength);
    for Header { name, value, .. } in message.errors.extract_if(.., has_length) {
        let Ok(signature) = Signature::parse(value) else { continue };
        let (form, algorithm) = (signature.cb, HashAlgorithm::from(signature.a));
        if !message.body_hashes.iter().any(|known| (known.0, known.1) == (form, algorithm)) {
            let hash = algorithm.hash(form.canonical_body(body, 0)).as_ref().to_vec();
            message.body_hashes.push((form, algorithm, 0, hash));
        }
        message.dkim_headers.push(Header::new(name, value, Signature { l: 0, ..signature }));
    }
    message.dkim_headers.truncate(limits::SIGNATURES);

    // The relaxed form ignores lines of blanks at the end (RFC 6376 §3.4.4); mail-auth does not.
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
