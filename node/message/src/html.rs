//! Makes a sender's HTML safe to show: no script, no form, and nothing fetched unasked.
//!
//! This is the first of two guards. A door also shows the result in a sandbox, under a policy that
//! allows no script and no fetch.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use ammonia::{Builder, Url};
use ringbox_proto::limits::mail::{HTML_PARSE_TIME, HTML_TAGS, HTML_WORDS};

use crate::Letter;

const TAGS: [&str; 3] = ["tfoot", "address", "section"];
/// A parser reopens these in every block after one that left them open, so a few thousand of them
/// make millions of elements. They are parsed under names that it does not know.
const REOPENED: &str =
    "x-a x-b x-big x-code x-em x-font x-i x-nobr x-s x-small x-strike x-strong x-tt x-u";
const DISGUISE: &str = "x-";
/// The functions that one style may call. ammonia panics where they nest more than 75 deep.
const STYLE_CALLS: usize = 64;
const ATTRIBUTES: &str = "align bgcolor border cellpadding cellspacing color dir face height nowrap \
    size start style valign width";
/// Nothing that lays one thing over another. Those that could name an image lose it beforehand.
const STYLES: &str = "background background-color border border-bottom border-collapse \
    border-color border-left border-radius border-right border-spacing border-style border-top \
    border-width box-sizing clear color direction display float font font-family font-size \
    font-style font-variant font-weight height letter-spacing line-height list-style-type margin \
    margin-bottom margin-left margin-right margin-top max-height max-width min-height min-width \
    opacity overflow overflow-wrap padding padding-bottom padding-left padding-right padding-top \
    table-layout text-align text-decoration text-indent text-transform vertical-align visibility \
    white-space width word-break word-wrap";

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

impl Letter {
    /// `None` if there is no HTML, or too much to parse in good time; the text stands in then.
    /// `link` gives the address of the attachment with an index.
    pub fn safe_html(
        &self,
        remote: RemoteImages,
        link: impl Fn(usize) -> String,
    ) -> Option<SafeHtml> {
        let html = disguised(self.html.as_deref().filter(|html| is_quick_to_parse(html))?);
        let embedded: HashMap<String, String> = (self.attachments.iter().enumerate())
            .filter_map(|(index, part)| Some((part.content_id.clone()?, link(index))))
            .collect();
        let deadline = Instant::now() + HTML_PARSE_TIME;
        let has_remote = Arc::new(AtomicBool::new(false));
        let found_remote = has_remote.clone();
        let html = Builder::default()
            .add_tags(&TAGS)
            .add_tags(REOPENED.split_whitespace())
            .add_tag_attributes("x-a", &["href"])
            .add_clean_content_tags(&["title", "template"])
            .add_generic_attributes(ATTRIBUTES.split_whitespace())
            .filter_style_properties(STYLES.split_whitespace().collect())
            .url_schemes(["http", "https", "mailto", "tel", "cid", "data"].into())
            .set_tag_attribute_value("x-a", "target", "_blank")
            .set_tag_attribute_value("x-a", "rel", "noopener noreferrer")
            .attribute_filter(move |_, attribute, value| {
                let url = || Url::parse(value).ok();
                match attribute {
                    "style" => Some(without_images(value).into()),
                    "href" => url()
                        .filter(|url| !matches!(url.scheme(), "cid" | "data"))
                        .map(|_| value.into()),
                    "src" => match url()? {
                        url if url.scheme() == "cid" => {
                            embedded.get(url.path()).cloned().map(Cow::from)
                        }
                        url if url.scheme() == "data" => {
                            url.path().starts_with("image/").then_some(value.into())
                        }
                        _ => {
                            found_remote.store(true, Ordering::Relaxed);
                            (remote == RemoteImages::Shown).then_some(value.into())
                        }
                    },
                    "cite" | "srcset" => None,
                    _ => Some(value.into()),
                }
            })
            .clean_from_reader(Timed { rest: html.as_bytes(), deadline })
            .ok()?
            .to_string();
        let html = html.replace("<x-", "<").replace("</x-", "</");
        Some(SafeHtml { html, has_remote_images: has_remote.load(Ordering::Relaxed) })
    }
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
            if REOPENED.split(' ').any(is_named) { DISGUISE } else { "" },
            tag,
        ]);
    }
    result
}

/// Keeps the declarations that call no function but a colour's, and that hide nothing in an escape.
fn without_images(style: &str) -> String {
    let is_plain = |declaration: &&str| {
        let mut calls = declaration.split_inclusive('(').filter_map(|text| text.strip_suffix('('));
        let is_harmless = |before: &str| {
            let name = before.rsplit([' ', ':', ',']).next().unwrap_or_default();
            ["rgb", "rgba", "hsl", "hsla", "calc"].iter().any(|own| own.eq_ignore_ascii_case(name))
        };
        !declaration.contains('\\') && calls.all(is_harmless)
    };
    let mut calls = 0;
    let kept = style.split(';').filter(is_plain).take_while(|declaration| {
        calls += declaration.matches('(').count();
        calls <= STYLE_CALLS
    });
    // Names are matched in lower case, and no value that is left depends on its case.
    kept.collect::<Vec<_>>().join(";").to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parsing_is_given_up_at_the_deadline() {
        let late = Timed { rest: b"<div>", deadline: Instant::now() };
        assert!(Builder::default().clean_from_reader(late).is_err());
    }
}
