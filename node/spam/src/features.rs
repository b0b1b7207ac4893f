//! Turns a message into features: its words, its links, and how it was made and came.
//!
//! Only header fields that are named here are read, so a verdict that a sender wrote itself
//! (`X-Spam-Status`, `Authentication-Results`) is never a feature. Nor is the address in `From`,
//! which anyone can write: the sender counts only as the author that the caller has authenticated.
//!
//! Models store the keys of features, so a change here makes them forget what it touches.

use bytes::Bytes;
use ringbox_message::{Header, Letter};

use crate::limits::{MESSAGE_FEATURES, READ_BYTES};
use crate::words::{hash, links, names, shape, site, words};

/// Fields whose words are features.
const WORDED_FIELDS: [&str; 10] = [
    "Content-Transfer-Encoding",
    "X-Mailer",
    "User-Agent",
    "List-Id",
    "Precedence",
    "X-Priority",
    "Importance",
    "Organization",
    "To",
    "Cc",
];
/// Fields whose presence is a feature.
const TELLING_FIELDS: [&str; 10] = [
    "In-Reply-To",
    "References",
    "Reply-To",
    "List-Unsubscribe",
    "MIME-Version",
    "Sender",
    "Cc",
    "X-Mailer",
    "User-Agent",
    "Errors-To",
];
/// How many of a text's words count alone, by their shape, and in pairs.
const WORDS: usize = 2000;
const SHAPED_WORDS: usize = 600;
const PAIRED_WORDS: usize = 300;
const LINKS: usize = 40;
const HOPS: usize = 12;
const ATTACHMENTS: usize = 10;
const FIELD_WORDS: usize = 30;
const FIELD_BYTES: usize = 1000;

/// The numbers go into the keys, so they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Word = 1,
    Pair = 2,
    Shape = 3,
    Subject = 4,
    Site = 5,
    Path = 6,
    Field = 7,
    Route = 8,
    Outline = 9,
    Author = 10,
}

impl Kind {
    /// A header has few features beside a text's many, and says more with each.
    pub fn weight(self) -> f32 {
        match self {
            Self::Word | Self::Pair | Self::Path => 1.0,
            Self::Shape | Self::Subject => 2.0,
            Self::Site | Self::Field | Self::Route => 3.0,
            Self::Outline => 4.0,
            Self::Author => 6.0,
        }
    }

    pub fn key(self, parts: &[&str]) -> u32 {
        hash(self as u8, parts)
    }
}

/// A message as the filter sees it.
#[derive(Clone, Debug)]
pub struct Features {
    /// In order of key, each once.
    pub(crate) list: Vec<(u32, Kind)>,
    /// The same for a message and its copies.
    pub(crate) fingerprint: u64,
    pub(crate) author: Option<u64>,
    pub(crate) letter: Letter,
}

impl Features {
    /// `author` is the address in `From`, and is given only if DMARC has vouched for it.
    pub fn of(raw: &[u8], author: Option<&str>) -> Self {
        let raw = &raw[..raw.len().min(READ_BYTES)];
        let letter = Letter::parse(Bytes::copy_from_slice(raw));
        let mut found = Found(Vec::with_capacity(1024));
        found.fields(letter.header());
        found.route(letter.header());
        found.sender(&letter);
        found.attachments(&letter);
        found.links(&letter);
        found.text(&letter.text);
        if let Some(author) = author {
            found.add(Kind::Author, &[site(domain_of(author))]);
        }
        let mut list = found.0;
        list.sort_unstable_by_key(|(key, kind)| u64::from(*key) << 8 | *kind as u64);
        list.dedup_by_key(|(key, _)| *key);
        list.truncate(MESSAGE_FEATURES);
        Self { list, fingerprint: digest(raw), author: author.map(sender_key), letter }
    }

    /// How many features there are.
    pub fn count(&self) -> usize {
        self.list.len()
    }
}

/// A strong hash, so that nobody can make up an address that shares a trusted one's standing.
pub(crate) fn sender_key(address: &str) -> u64 {
    digest(address.to_lowercase().as_bytes())
}

fn digest(bytes: &[u8]) -> u64 {
    let mut first = [0; 8];
    blake3::Hasher::new().update(bytes).finalize_xof().fill(&mut first);
    u64::from_be_bytes(first)
}

struct Found(Vec<(u32, Kind)>);

impl Found {
    fn add(&mut self, kind: Kind, parts: &[&str]) {
        self.0.push((kind.key(parts), kind));
    }

    fn fields(&mut self, header: Header) {
        let subject = header.subject();
        words(&subject).take(FIELD_WORDS).for_each(|word| self.add(Kind::Subject, &[word]));
        for sign in ["!", "$", "%", "?", "    "].into_iter().filter(|sign| subject.contains(sign)) {
            self.add(Kind::Subject, &["sign", sign]);
        }
        let (mut id, mut date, mut to, mut content_type) = Default::default();
        for field in header.fields() {
            if let Some(name) = TELLING_FIELDS.into_iter().find(|name| field.is(name)) {
                self.add(Kind::Field, &[name]);
            }
            if let Some(name) = WORDED_FIELDS.into_iter().find(|name| field.is(name)) {
                let value = text_of(field.value);
                names(&value).take(FIELD_WORDS).for_each(|it| self.add(Kind::Field, &[name, it]));
            }
            let kept: [(_, &mut String); 4] = [
                ("Message-ID", &mut id),
                ("Date", &mut date),
                ("To", &mut to),
                ("Content-Type", &mut content_type),
            ];
            for (_, value) in kept.into_iter().filter(|(name, _)| field.is(name)) {
                *value = text_of(field.value);
            }
        }
        // Each mail program has its own way to write these.
        for (name, value) in [("id", &id), ("date", &date), ("to", &to), ("type", &content_type)] {
            let start = value.split('@').next().unwrap_or_default();
            self.add(Kind::Field, &["shape", name, &shape(start)]);
        }
        self.add(Kind::Field, &["id", domain_of(&id)]);
        self.add(Kind::Field, &["zone", date.split_whitespace().nth(5).unwrap_or_default()]);
        for word in names(&content_type).take_while(|it| !it.eq_ignore_ascii_case("boundary")) {
            self.add(Kind::Field, &["type", word]);
        }
    }

    fn route(&mut self, header: Header) {
        for hop in header.named("Received").take(HOPS) {
            let hop = text_of(hop.value);
            let hop = hop.split(';').next().unwrap_or_default();
            for name in names(hop) {
                let is_address = name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
                match name.rsplit_once('.') {
                    Some((network, _)) if is_address => {
                        self.add(Kind::Route, &[network]);
                        self.add(Kind::Route, &[network.rsplit_once('.').unwrap_or_default().0]);
                    }
                    Some(_) => {
                        [name, site(name)].iter().for_each(|it| self.add(Kind::Route, &[it]))
                    }
                    None if name.len() > 2 && name.chars().all(char::is_alphabetic) => {
                        self.add(Kind::Route, &[name]);
                    }
                    None => {}
                }
            }
            let opening: Vec<_> = hop.split_whitespace().take(5).map(shape).collect();
            self.add(Kind::Route, &["shape", &opening.join(" ")]);
            if let Some((_, recipient)) = hop.split_once("for <") {
                self.add(Kind::Route, &["for", recipient]);
            }
        }
    }

    /// What the sender looks like, and whether the rest of the message agrees with it.
    fn sender(&mut self, letter: &Letter) {
        let header = letter.header();
        let from = header.people("From").into_iter().next().unwrap_or_default();
        words(&from.name).take(6).for_each(|word| self.add(Kind::Field, &["from", word]));
        self.add(Kind::Field, &["shape", "name", &shape(&from.name)]);
        let local_part = from.address.split('@').next().unwrap_or_default();
        self.add(Kind::Field, &["shape", "from", &shape(local_part)]);

        let own = site(domain_of(&from.address)).to_ascii_lowercase();
        let says = |is_so: bool| if is_so { "yes" } else { "no" };
        let is_named = |text: &str| !own.is_empty() && text.to_ascii_lowercase().contains(&own);
        let in_field =
            |name| says(header.named(name).take(HOPS).any(|it| is_named(&text_of(it.value))));
        let [in_route, in_id, in_envelope] =
            ["Received", "Message-ID", "Return-Path"].map(in_field);
        let in_text = says(is_named(letter.html.as_ref().unwrap_or(&letter.text)));
        let html = says(letter.html.is_some());
        for (place, agrees) in
            [("route", in_route), ("id", in_id), ("envelope", in_envelope), ("text", in_text)]
        {
            self.add(Kind::Outline, &[place, agrees, html]);
        }
        self.add(Kind::Outline, &[in_route, in_id, in_text]);
        let recipients = header.named("To").chain(header.named("Cc")).flat_map(|field| field.value);
        self.add_magnitude("recipients", recipients.filter(|byte| **byte == b'@').count());
    }

    fn attachments(&mut self, letter: &Letter) {
        for attachment in letter.attachments.iter().take(ATTACHMENTS) {
            self.add(Kind::Field, &["file", &attachment.media_type]);
            self.add(Kind::Field, &["file", attachment.name.rsplit('.').next().unwrap_or("")]);
        }
    }

    fn links(&mut self, letter: &Letter) {
        self.add_magnitude("links", links(letter.html.as_ref().unwrap_or(&letter.text)).count());
        for (host, link) in links_of(letter) {
            if host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
                self.add(Kind::Site, &["a bare address"]);
            }
            self.add(Kind::Site, &[site(host)]);
            let parts = link.split(|c: char| !c.is_alphabetic()).filter(|part| part.len() > 1);
            parts.take(8).for_each(|part| self.add(Kind::Path, &[part]));
        }
    }

    fn text(&mut self, text: &str) {
        let mut last = "";
        for (index, word) in words(text).take(WORDS).enumerate() {
            self.add(Kind::Word, &[word]);
            if word.len() > 2 && word.chars().all(char::is_uppercase) {
                self.add(Kind::Word, &["in capitals", word]);
            }
            if index < PAIRED_WORDS {
                self.add(Kind::Pair, &[last, word]);
            }
            last = word;
        }
        let typed = text.split_whitespace().take(SHAPED_WORDS);
        for word in typed.filter(|word| !word.bytes().all(|byte| byte.is_ascii_lowercase())) {
            self.add(Kind::Shape, &[&shape(word)]);
        }
    }

    fn add_magnitude(&mut self, what: &str, count: usize) {
        self.add(Kind::Outline, &[what, &(count + 1).ilog2().to_string()]);
    }
}

/// The host and the whole of each of a message's first links.
pub(crate) fn links_of(letter: &Letter) -> impl Iterator<Item = (&str, &str)> {
    let texts = letter.html.iter().chain([&letter.text]);
    texts.flat_map(|text| links(text).take(LINKS))
}

fn text_of(value: &[u8]) -> String {
    let value = value.trim_ascii();
    String::from_utf8_lossy(&value[..value.len().min(FIELD_BYTES)]).into_owned()
}

fn domain_of(address: &str) -> &str {
    address.rsplit('@').next().unwrap_or_default()
}
