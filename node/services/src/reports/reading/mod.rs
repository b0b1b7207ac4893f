//! Finds the reports in a message. It does no I/O, and any bytes give an answer.
//!
//! A file is known by its first bytes, since senders give all sorts of names and media types.
//! mail-auth's readers are not used: they give up on a whole report for one stray tag or empty
//! address, and put no bound on an archive as a whole.

mod dmarc;
#[cfg(test)]
mod tests;
mod tls;
mod unpack;

use bytes::Bytes;
use ringbox_message::Letter;
use ringbox_proto::limits::reports as limits;
use ringbox_proto::pb::reports::Report;

/// Why a message is left to a person.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it has too many files, or they are too large")]
    TooLarge,
    #[error("a packed file is damaged: {0}")]
    Packing(String),
    #[error("it is no well-formed report: {0}")]
    Form(String),
}

/// All the reports of a message, or an error if any of its files is something else. A TLS report's
/// `domain` is empty if nothing names it.
pub fn reports_in(raw: Bytes) -> Result<Vec<Report>, Unreadable> {
    let letter = Letter::parse(raw);
    let named = letter.header().value("TLS-Report-Domain").unwrap_or_default();
    let named = name(&String::from_utf8_lossy(&named));
    let mut files = unpack::Files::default();
    // Some senders' cover notes have a logo.
    for attachment in letter.attachments.iter().filter(|it| !it.media_type.starts_with("image/")) {
        files.add(&attachment.bytes())?;
    }
    if letter.attachments.is_empty() {
        files.add(letter.text.as_bytes())?;
    }
    let mut reports = Vec::new();
    for file in files.unpacked {
        let text = String::from_utf8_lossy(&file);
        let text = text.trim_start_matches('\u{feff}').trim();
        match text.starts_with('{') {
            true => reports.extend(tls::read(text, &named)?),
            false => reports.push(dmarc::read(text)?),
        }
    }
    if reports.len() > limits::FILES { Err(Unreadable::TooLarge) } else { Ok(reports) }
}

/// A stranger's text, on one line and within the limit.
fn phrase(text: &str) -> String {
    let text = text.trim();
    text[..text.floor_char_boundary(limits::TEXT_BYTES)].replace(char::is_control, " ")
}

/// The same for a domain or a keyword, which are compared in lower case.
fn name(text: &str) -> String {
    phrase(text.trim().trim_end_matches('.')).to_ascii_lowercase()
}
