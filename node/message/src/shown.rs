//! What the parts of a message show, and how they are put together into one text and one HTML.

use std::collections::HashSet;

use ringbox_proto::limits::mail::HTML_BYTES;

use crate::{charset, plain};

/// A longer text is measured before it is kept, since a string that grows is held twice meanwhile.
const MEASURED_BYTES: usize = 256 << 10;
/// Two texts are taken for one if their starts, of this length, have most of their words in common.
const COMPARED_BYTES: usize = 4096;

/// What a part shows, in the forms that it came in.
#[derive(Default)]
pub struct Shown {
    pub text: Option<String>,
    pub html: Option<String>,
    /// The part is a picture that asks to be shown in line: its position among the attachments.
    pub picture: Option<usize>,
}

impl Shown {
    pub fn text(text: String) -> Self {
        Self { text: Some(text), ..Self::default() }
    }

    pub fn html(html: String) -> Self {
        Self { html: Some(html), ..Self::default() }
    }

    pub fn into_text(self) -> String {
        match (self.text, self.html) {
            (Some(text), Some(html)) if text.trim().is_empty() => plain::from_html(&html),
            (Some(text), _) => text,
            (None, html) => plain::from_html(&html.unwrap_or_default()),
        }
    }

    /// Parts that are shown one after another.
    pub fn sequence(mut parts: Vec<Self>) -> Self {
        parts.retain(|part| part.text.is_some() || part.html.is_some());
        if parts.len() <= 1 {
            return Self { picture: None, ..parts.pop().unwrap_or_default() };
        }
        let as_html = |part: &Self| {
            part.html.clone().unwrap_or_else(|| plain::to_html(part.text.as_deref().unwrap_or("")))
        };
        let plain = parts.iter().filter(|part| part.html.is_none()).flat_map(|part| &part.text);
        // Escapes can make a text five times as long.
        let has_html = plain.map(String::len).sum::<usize>() <= HTML_BYTES / 5
            && parts.iter().any(|part| part.html.is_some());
        let html = has_html.then(|| parts.iter().map(as_html).collect());
        let worded = parts.into_iter().filter(|part| part.picture.is_none());
        let texts: Vec<String> = worded.map(Self::into_text).collect();
        Self { text: Some(texts.join("\n")), html, picture: None }
    }

    /// Forms of the same thing, the plainest first (RFC 2046 §5.1.4).
    pub fn alternatives(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::default(), |best, part| Self {
            text: filled(best.text).or(part.text),
            html: filled(part.html).or(best.html),
            picture: None,
        })
    }

    /// Adds a body that came in a wrapping: as another form if it says the same, and else after it.
    pub fn beside(self, other: Self) -> Self {
        if other.text.is_none() && other.html.is_none() {
            return self;
        }
        let (own, others) = (self.first_words(), other.first_words());
        let is_same = 2 * own.intersection(&others).count() > own.len().max(others.len());
        if is_same || own.is_empty() { self.or(other) } else { Self::sequence(vec![self, other]) }
    }

    fn first_words(&self) -> HashSet<String> {
        let made;
        let text = match self.text.as_deref().filter(|text| !text.trim().is_empty()) {
            Some(text) => text,
            None => {
                made = plain::from_html(self.html.as_deref().unwrap_or_default());
                &made
            }
        };
        // The plain form of HTML writes out the addresses of links and pictures.
        let start = text[..text.floor_char_boundary(COMPARED_BYTES)].split_whitespace();
        let words = start.flat_map(|word| word.split('<').next()).filter(|it| !it.contains("cid:"));
        words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
    }

    /// Takes from `spare` the forms that it lacks.
    pub fn or(self, spare: Self) -> Self {
        let text = match spare.text {
            Some(text) => filled(self.text).or(Some(text)),
            None => self.text,
        };
        Self { text, html: self.html.or(spare.html), picture: None }
    }
}

fn filled(form: Option<String>) -> Option<String> {
    form.filter(|form| !form.trim().is_empty())
}

/// As much of a text as fits, with `\n` line ends, and whether that is all of it.
pub fn text_within(most_bytes: usize, bytes: &[u8], label: Option<&str>) -> (String, bool) {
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
