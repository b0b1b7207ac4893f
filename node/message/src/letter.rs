//! A whole message as a reader sees it: its text, its HTML and its attachments.
//!
//! Every part ends up as one of the three. One that cannot be understood is shown as text or
//! offered as an attachment, never dropped. A text that is too large to show whole is shown in part,
//! and is an attachment too.

use std::collections::HashSet;

use bytes::Bytes;
use ringbox_proto::limits::mail::{HTML_BYTES, TEXT_GROWTH_BYTES};

use crate::transfer::Transfer;
use crate::{Header, Inside, Part, Reading, charset, is_media_type, plain};

const UNKNOWN_TYPE: &str = "application/octet-stream";
pub const MESSAGE_TYPE: &str = "message/rfc822";
const NAME_CHARS: usize = 200;
/// A longer text is measured before it is kept, since a string that grows is held twice meanwhile.
const MEASURED_BYTES: usize = 256 << 10;

#[derive(Clone, Debug)]
pub struct Letter {
    header: Bytes,
    /// With `\n` line ends; made from the HTML if there is no other.
    pub text: String,
    /// As the sender wrote it: not safe to show.
    pub html: Option<String>,
    pub attachments: Vec<Attachment>,
}

#[derive(Clone, Debug)]
pub struct Attachment {
    /// Never empty, and with no folder in it.
    pub name: String,
    /// `type/subtype`, in lower case.
    pub media_type: String,
    pub content_id: Option<String>,
    /// The HTML shows it in place.
    pub embedded: bool,
    encoded: Bytes,
    transfer: Transfer,
}

impl Attachment {
    pub fn size(&self) -> u64 {
        self.transfer.decoded_len(&self.encoded) as u64
    }

    pub fn bytes(&self) -> Bytes {
        self.transfer.decode(&self.encoded)
    }
}

impl Letter {
    /// The attachments are slices of `raw`, and are decoded only when asked for.
    pub fn parse(raw: Bytes) -> Self {
        let root = Part::parse(&raw, Reading::Mended);
        let mut walk = Walk {
            attachments: Vec::new(),
            html_bytes: HTML_BYTES,
            text_bytes: raw.len() + TEXT_GROWTH_BYTES,
        };
        let shown = walk.part(&raw, &root, "text/plain", true);
        let mut attachments = walk.attachments;
        let links = shown.html.iter().flat_map(|html| html.split("cid:").skip(1));
        let linked: HashSet<_> =
            links.filter_map(|rest| rest.split(['"', '\'', ' ', '>']).next()).collect();
        for attachment in &mut attachments {
            attachment.embedded = attachment.media_type.starts_with("image/")
                && attachment.content_id.as_deref().is_some_and(|id| linked.contains(id));
        }
        let html = shown.html.clone();
        Self { header: raw.slice(root.header), text: shown.into_text(), html, attachments }
    }

    pub fn header(&self) -> Header<'_> {
        Header::new(&self.header)
    }
}

/// What a part shows, in the forms that it came in.
#[derive(Default)]
struct Shown {
    text: Option<String>,
    html: Option<String>,
}

impl Shown {
    fn into_text(self) -> String {
        match (self.text, self.html) {
            (Some(text), Some(html)) if text.trim().is_empty() => plain::from_html(&html),
            (Some(text), _) => text,
            (None, html) => plain::from_html(&html.unwrap_or_default()),
        }
    }

    /// Parts that are shown one after another.
    fn sequence(mut parts: Vec<Self>) -> Self {
        parts.retain(|part| part.text.is_some() || part.html.is_some());
        if parts.len() <= 1 {
            return parts.pop().unwrap_or_default();
        }
        let as_html = |part: &Self| {
            part.html.clone().unwrap_or_else(|| plain::to_html(part.text.as_deref().unwrap_or("")))
        };
        let plain = parts.iter().filter(|part| part.html.is_none()).flat_map(|part| &part.text);
        // Escapes can make a text five times as long.
        let has_html = plain.map(String::len).sum::<usize>() <= HTML_BYTES / 5
            && parts.iter().any(|part| part.html.is_some());
        let html = has_html.then(|| parts.iter().map(as_html).collect());
        let texts: Vec<String> = parts.into_iter().map(Self::into_text).collect();
        Self { text: Some(texts.join("\n")), html }
    }

    /// Forms of the same thing, the plainest first (RFC 2046 §5.1.4).
    fn alternatives(parts: Vec<Self>) -> Self {
        let filled = |form: Option<String>| form.filter(|form| !form.trim().is_empty());
        parts.into_iter().fold(Self::default(), |best, part| Self {
            text: filled(best.text).or(part.text),
            html: filled(part.html).or(best.html),
        })
    }
}

struct Walk {
    attachments: Vec<Attachment>,
    /// How much more may be shown of each kind.
    html_bytes: usize,
    text_bytes: usize,
}

impl Walk {
    fn part(&mut self, raw: &Bytes, part: &Part, default_type: &str, is_root: bool) -> Shown {
        let (header, body) = (part.header(raw), raw.slice(part.body.clone()));
        let content_type = header.mended_parameters("Content-Type");
        let disposition = header.mended_parameters("Content-Disposition");
        let name = disposition.get("filename").or_else(|| content_type.get("name"));
        let transfer = header.mended_transfer();
        let mut media_type = match content_type.value.as_str() {
            given if is_media_type(given) => given,
            _ if name.is_some() => UNKNOWN_TYPE,
            _ => default_type,
        };
        if let Some(kind) = media_type.strip_prefix("multipart/") {
            match &part.inside {
                Inside::Parts(parts) => return self.multipart(raw, parts, kind),
                Inside::Decoded(body, parts) => return self.multipart(body, parts, kind),
                _ => media_type = "text/plain",
            }
        }
        let is_html = media_type == "text/html";
        let is_text =
            matches!(media_type, "text/plain" | "text/enriched" | "message/delivery-status");
        let is_inline = match disposition.value.as_str() {
            "attachment" => false,
            _ => name.is_none() || is_root,
        };
        let attachment = |index| Attachment {
            name: file_name(name.clone(), media_type, &body, index),
            media_type: media_type.to_owned(),
            content_id: header
                .first("Content-ID")
                .map(|id| id.trim_matches(['<', '>', ' ']).into()),
            embedded: false,
            encoded: body.clone(),
            transfer,
        };
        if !is_inline || !(is_html || is_text) {
            self.attachments.push(attachment(self.attachments.len()));
            return Shown::default();
        }
        let bytes = transfer.decode_text(&body);
        let label = content_type.get("charset");
        let label = label.or_else(|| charset::named_in_html(&bytes).filter(|_| is_html));
        let room = if is_html { &mut self.html_bytes } else { &mut self.text_bytes };
        let (text, is_whole) = text_within(*room, &bytes, label.as_deref());
        *room -= text.len();
        if !is_whole {
            self.attachments.push(attachment(self.attachments.len()));
        }
        let says =
            |name, value| content_type.get(name).is_some_and(|own| own.eq_ignore_ascii_case(value));
        if is_html && is_whole {
            Shown { text: None, html: Some(text) }
        } else if is_html {
            Shown { text: Some(plain::from_html(&text)), html: None }
        } else if says("format", "flowed") && text.len() <= HTML_BYTES {
            Shown { text: Some(plain::unflow(&text, says("delsp", "yes"))), html: None }
        } else {
            Shown { text: Some(text), html: None }
        }
    }

    fn multipart(&mut self, raw: &Bytes, parts: &[Part], kind: &str) -> Shown {
        let default_type = if kind == "digest" { MESSAGE_TYPE } else { "text/plain" };
        let shown = parts.iter().map(|part| self.part(raw, part, default_type, false)).collect();
        if kind == "alternative" { Shown::alternatives(shown) } else { Shown::sequence(shown) }
    }
}

/// As much of a text as fits, with `\n` line ends, and whether that is all of it.
fn text_within(most_bytes: usize, bytes: &[u8], label: Option<&str>) -> (String, bool) {
    let mut length = bytes.len();
    if length > MEASURED_BYTES {
        length = 0;
        charset::decode_in_pieces(bytes, label, &mut |piece| length += piece.len());
    }
    let (mut text, mut is_whole) = (String::with_capacity(length.min(most_bytes)), true);
    charset::decode_in_pieces(bytes, label, &mut |piece| {
        if !is_whole {
            return;
        }
        if piece.starts_with('\n') && text.ends_with('\r') {
            text.pop();
        }
        let piece = piece.replace("\r\n", "\n");
        let fits = piece.floor_char_boundary(most_bytes - text.len());
        is_whole = fits == piece.len();
        text.push_str(&piece[..fits]);
    });
    (text, is_whole)
}

fn file_name(given: Option<String>, media_type: &str, body: &Bytes, index: usize) -> String {
    let given = given.as_deref().and_then(|path| path.rsplit(['/', '\\']).next());
    if let Some(name) = given.map(str::trim).filter(|name| !matches!(*name, "" | "." | "..")) {
        // The end is kept, for the extension.
        return name.chars().skip(name.chars().count().saturating_sub(NAME_CHARS)).collect();
    }
    let extension = match media_type {
        MESSAGE_TYPE => return message_file_name(body),
        "text/calendar" => "ics",
        "image/jpeg" => "jpg",
        "text/html" => "html",
        UNKNOWN_TYPE => "bin",
        text if text.starts_with("text/") => "txt",
        other => {
            mime_guess::get_mime_extensions_str(other).and_then(<[_]>::first).unwrap_or(&"bin")
        }
    };
    format!("attachment-{}.{extension}", index + 1)
}

pub fn message_file_name(raw: &[u8]) -> String {
    let subject = Header::mended(raw).subject().replace(['/', '\\'], "-");
    let subject: String = subject.chars().take(NAME_CHARS).collect();
    format!("{}.eml", if subject.is_empty() { "message" } else { &subject })
}
