//! What SEARCH reads in a message: its texts, decoded, and the day it was sent.

use bytes::Bytes;
use jiff::civil::Date;
use ringbox_services::mail::mime as service;

use super::header::Header;
use super::parameters::transfer_encoding;
use super::part::{Inside, Part};

/// Gives `take` each text of the body: the text parts, and the headers of attached messages.
/// A long text comes in pieces, and a NUL follows each text.
pub fn each_text(message: &Bytes, part: &Part, take: &mut impl FnMut(&str)) {
    match &part.inside {
        Inside::Parts(parts) => parts.iter().for_each(|part| each_text(message, part, take)),
        Inside::Message(inner) => {
            let header = service::Header::new(message.slice(inner.header.clone()));
            header.texts(None).for_each(|(name, value)| take(&format!("{name}: {value}\0")));
            each_text(message, inner, take);
        }
        Inside::Bytes | Inside::Unopened => {
            let kind = part.content_type(message);
            if kind.is("text") || kind.is("message") {
                let encoding = transfer_encoding(part.header(message));
                let charset = kind.parameters.get("charset").map(String::from_utf8_lossy);
                let body = message.slice(part.body.clone());
                let encoding = String::from_utf8_lossy(&encoding);
                service::decode_text(&body, &encoding, charset.as_deref(), take);
                take("\0");
            }
        }
    }
}

/// The day in the Date field as it is written, whatever the time and zone (RFC 3501, section 6.4.4).
pub fn sent_on(header: Header) -> Option<Date> {
    let value = String::from_utf8(header.value("Date")?).ok()?;
    let words: Vec<_> =
        value.split([' ', '\t', ',', '-']).filter(|word| !word.is_empty()).collect();
    words.windows(3).take(2).find_map(|words| {
        let format = if words[2].len() == 2 { "%d %b %y" } else { "%d %b %Y" };
        Date::strptime(format, words.join(" ")).ok()
    })
}
