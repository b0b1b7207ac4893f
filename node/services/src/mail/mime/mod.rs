//! Reads any bytes as a good mail program would read them. Nothing here can fail.
//!
//! `mail-parser` is used only here, for what it does well: address lists, dates, HTML entities and
//! rare charsets. Parts and parameters are split by this module, since that crate cuts a part at a
//! boundary in mid-line, garbles some continued parameters, and can panic on a broken delimiter.

mod charset;
mod header;
mod html;
mod letter;
mod parameters;
mod plain;
#[cfg(test)]
mod tests;
mod transfer;

pub(super) use header::one_line;
pub use header::{Header, HeaderField, has_many_unclosed_words};
pub use html::{RemoteImages, SafeHtml};
pub use letter::{Attachment, Letter};
pub(super) use letter::{MESSAGE_TYPE, is_media_type, message_file_name};
pub use ringbox_proto::api::mail::Person;

/// Gives `take` the text of one part's body in pieces, given its `Content-Transfer-Encoding` and its
/// charset's label.
pub fn decode_text(
    body: &bytes::Bytes,
    transfer_encoding: &str,
    label: Option<&str>,
    take: &mut dyn FnMut(&str),
) {
    let bytes = transfer::Transfer::named(transfer_encoding).decode_text(body);
    charset::decode_in_pieces(&bytes, label, take);
}
