//! Makes a sender's HTML safe to show: no script, no form, and nothing fetched unasked.
//!
//! ammonia parses the HTML and keeps only the tags and attributes that are listed here. `markup` then
//! goes through what it wrote, and settles each address and each style.
//!
//! This is the first of two guards. A door also shows the result in a sandbox, under a policy that
//! allows no script and no fetch.

mod css;
mod markup;
mod sheet;
#[cfg(test)]
mod tests;

use std::io::{self, Read};
use std::time::Instant;

use ammonia::{Builder, Url};
use ringbox_proto::limits::mail::{HTML_PARSE_TIME, HTML_TAGS, HTML_WORDS};

use crate::Letter;
use crate::pictures::{Targets, id_in};

const TAGS: [&str; 4] = ["tfoot", "address", "section", "style"];
/// These are parsed under names that the parser does not know. It would drop the first two with their
/// attributes. It reopens the others in every block after one that left them open, so a few thousand
/// of them make millions of elements.
const DISGUISED: &str = "x-html x-body x-a x-b x-big x-code x-em x-font x-i x-nobr x-s x-small \
    x-strike x-strong x-tt x-u";
const DISGUISE: &str = "x-";
const ATTRIBUTES: &str = "align background bgcolor border cellpadding cellspacing class color dir face \
    height hidden hspace id nowrap size start style type valign vspace width";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemoteImages {
    Blocked,
    Shown,
}

#[derive(Clone, Debug)]
pub struct SafeHtml {
    pub html: String,
    /// Whether the sender named any, shown or not.
    pub has_remote_images: bool,
}

/// What becomes of style sheets.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sheets {
    Kept,
    Inlined,
}

impl Letter {
    /// `None` if there is no HTML, or too much to parse in good time; the text stands in then.
    /// `link` gives the address of the attachment with an index.
    pub fn safe_html(
        &self,
        remote: RemoteImages,
        link: impl Fn(usize) -> String,
    ) -> Option<SafeHtml> {
        self.cleaned(remote, Sheets::Kept, &link)
    }

    /// Like [`safe_html`](Self::safe_html), for putting inside another document. Its style sheets
    /// are written into `style` attributes, and it has no class or id.
    pub fn quotable_html(
        &self,
        remote: RemoteImages,
        link: impl Fn(usize) -> String,
    ) -> Option<SafeHtml> {
        self.cleaned(remote, Sheets::Inlined, &link)
    }

    fn cleaned(
        &self,
        remote: RemoteImages,
        sheets: Sheets,
        link: &dyn Fn(usize) -> String,
    ) -> Option<SafeHtml> {
        let targets = Targets::of(self.attachments.iter().map(|file| (file.index, file)));
        clean(self.html.as_deref()?, remote, sheets, &|address| targets.find(address).map(link))
    }
}

/// Cleans any HTML as [`Letter::quotable_html`] does, and leaves its `cid:` addresses as they are.
pub fn quotable_html(html: &str, remote: RemoteImages) -> Option<SafeHtml> {
    clean(html, remote, Sheets::Inlined, &|address| id_in(address).map(|_| address.to_owned()))
}

/// `embedded` gives the address to use for a picture that comes with the message.
fn clean(
    html: &str,
    remote: RemoteImages,
    sheets: Sheets,
    embedded: &dyn Fn(&str) -> Option<String>,
) -> Option<SafeHtml> {
    let html = is_quick_to_parse(html).then(|| disguised(html))?;
    let deadline = Instant::now() + HTML_PARSE_TIME;
    let listed = Builder::default()
        .rm_clean_content_tags(&["style"])
        .add_tags(&TAGS)
        .add_tags(DISGUISED.split_whitespace())
        .add_tag_attributes("x-a", &["href"])
        .add_tag_attributes("x-body", &["text", "link"])
        .add_tag_attributes("style", &["media"])
        .add_clean_content_tags(&["title", "template"])
        .add_generic_attributes(ATTRIBUTES.split_whitespace())
        .url_schemes(["http", "https", "mailto", "tel", "cid", "data"].into())
        .clean_from_reader(Timed { rest: html.as_bytes(), deadline })
        .ok()?
        .to_string();
    let mut has_remote_images = false;
    let html = markup::rewrite(&listed, sheets, &mut |address| {
        let address = address.trim();
        embedded(address).or_else(|| {
            let url = Url::parse(address).ok()?;
            let is_kept = match url.scheme() {
                "data" => url.path().starts_with("image/"),
                "http" | "https" => {
                    has_remote_images = true;
                    remote == RemoteImages::Shown
                }
                _ => false,
            };
            is_kept.then(|| url.into())
        })
    });
    Some(SafeHtml { html, has_remote_images })
}

/// Time can grow with the square of the number of tags, or of one tag's attributes.
fn is_quick_to_parse(html: &str) -> bool {
    let words = html.split(|c: char| c.is_ascii_whitespace() || matches!(c, '"' | '\'' | '/'));
    html.matches('<').count() <= HTML_TAGS
        && words.filter(|word| !word.is_empty()).count() <= HTML_WORDS
}

/// Feeds the parser until its time is up, since even the counts that are allowed can take long.
struct Timed<'a> {
    rest: &'a [u8],
    deadline: Instant,
}

impl Read for Timed<'_> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        if !self.rest.is_empty() && Instant::now() >= self.deadline {
            return Err(io::ErrorKind::TimedOut.into());
        }
        self.rest.read(room)
    }
}

fn disguised(html: &str) -> String {
    let mut pieces = html.split('<');
    let mut result = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (slash, tag) = piece.split_at(usize::from(piece.starts_with('/')));
        let name = tag.split(|c: char| c.is_ascii_whitespace() || matches!(c, '/' | '>')).next();
        let is_named =
            |own: &str| name.is_some_and(|name| own[DISGUISE.len()..].eq_ignore_ascii_case(name));
        result.extend([
            "<",
            slash,
            if DISGUISED.split(' ').any(is_named) { DISGUISE } else { "" },
            tag,
        ]);
    }
    result
}
