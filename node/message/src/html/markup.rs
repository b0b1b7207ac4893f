//! Goes through the HTML that ammonia wrote, and settles its addresses, its styles and its outer
//! elements.
//!
//! That HTML is regular: every element is closed, every value is in double quotes, and outside a
//! `style` element a `<` only ever opens a tag.

use ammonia::Url;
use ringbox_proto::limits::reading::STYLE_SHEET_BYTES;

use super::css::{self, Images, Item};
use super::sheet::{self, Element, Inliner, ROLE};
use super::{DISGUISE, Sheets};

const NEVER_CLOSED: [&str; 6] = ["area", "br", "col", "hr", "img", "wbr"];
/// The attributes of a `body` that a `div` does not have, and the properties that mean the same.
const BODY_COLOURS: [(&str, &str); 2] = [("bgcolor", "background-color"), ("text", "color")];
const ESCAPES: [(&str, &str); 5] =
    [("&", "&amp;"), ("\"", "&quot;"), ("<", "&lt;"), (">", "&gt;"), ("\u{a0}", "&nbsp;")];

enum Piece<'a> {
    Text(&'a str),
    Open(Tag<'a>),
    Close,
    Sheet { media: Option<&'a str>, text: &'a str },
}

struct Tag<'a> {
    name: &'a str,
    /// The values are still escaped.
    attributes: Vec<(&'a str, &'a str)>,
}

impl<'a> Tag<'a> {
    fn get(&self, name: &str) -> Option<&'a str> {
        self.attributes.iter().find(|(own, _)| *own == name).map(|(_, value)| *value)
    }
}

pub fn rewrite(html: &str, sheets: Sheets, images: &mut Images) -> String {
    let pieces = pieces(html);
    let items = style_sheets(&pieces, images);
    let scoped = if sheets == Sheets::Kept { sheet::scoped(&items) } else { String::new() };
    let mut writer = Writer {
        html: String::with_capacity(html.len()),
        has_sheet: !scoped.is_empty(),
        inliner: Inliner::new(&items),
        path: Vec::new(),
        ends: Vec::new(),
        images,
    };
    if writer.has_sheet {
        writer.html.extend(["<style>", &scoped, "</style>"]);
    }
    writer.open(&Tag { name: "html", attributes: Vec::new() });
    if !pieces.iter().any(|piece| matches!(piece, Piece::Open(tag) if tag.name == "body")) {
        writer.open(&Tag { name: "body", attributes: Vec::new() });
    }
    for piece in &pieces {
        match piece {
            Piece::Text(text) => writer.html += text,
            Piece::Open(tag) => writer.open(tag),
            Piece::Close => writer.close(),
            Piece::Sheet { .. } => {}
        }
    }
    while !writer.ends.is_empty() {
        writer.close();
    }
    writer.html
}

fn pieces(mut html: &str) -> Vec<Piece<'_>> {
    let mut pieces = Vec::new();
    while let Some((text, rest)) = html.split_once('<') {
        pieces.push(Piece::Text(text));
        let Some((tag, after)) = tag(rest) else { return pieces };
        html = after;
        pieces.push(match tag.name {
            closing if closing.starts_with('/') => Piece::Close,
            "style" => {
                let text;
                (text, html) = html.split_once("</style>").unwrap_or((html, ""));
                Piece::Sheet { media: tag.get("media"), text }
            }
            _ => Piece::Open(tag),
        });
    }
    pieces.push(Piece::Text(html));
    pieces
}

/// Reads what follows a `<`, and gives what follows the tag.
fn tag(html: &str) -> Option<(Tag<'_>, &str)> {
    let (name, mut rest) = html.split_at(html.find([' ', '>'])?);
    let mut attributes = Vec::new();
    while let Some(attribute) = rest.strip_prefix(' ') {
        let (name, after) = attribute.split_once("=\"")?;
        let value;
        (value, rest) = after.split_once('"')?;
        attributes.push((name, value));
    }
    let name = name.strip_prefix(DISGUISE).unwrap_or(name);
    Some((Tag { name, attributes }, rest.strip_prefix('>')?))
}

/// All of the message's, after a rule for the colour that its `body` gives to links.
fn style_sheets(pieces: &[Piece], images: &mut Images) -> Vec<Item> {
    let (mut items, mut room) = (Vec::new(), STYLE_SHEET_BYTES);
    let link = pieces.iter().find_map(|piece| match piece {
        Piece::Open(tag) if tag.name == "body" => colour(tag.get("link")?),
        _ => None,
    });
    if let Some(link) = link {
        css::sheet(&format!("a{{color:{link}}}"), None, images, &mut items);
    }
    for piece in pieces {
        if let Piece::Sheet { media, text } = piece {
            let text = &text[..text.floor_char_boundary(room)];
            room -= text.len();
            css::sheet(text, media.map(unescaped).as_deref(), images, &mut items);
        }
    }
    items
}

struct Writer<'a, 'b> {
    html: String,
    /// The style sheet is written out, and needs the classes and the ids.
    has_sheet: bool,
    inliner: Inliner<'a>,
    /// The elements that are open, and for each the name to close it by, if it was written.
    path: Vec<Element<'a>>,
    ends: Vec<Option<&'a str>>,
    images: &'a mut Images<'b>,
}

impl<'a> Writer<'a, '_> {
    fn open(&mut self, tag: &Tag<'a>) {
        let (id, classes) = (tag.get("id").unwrap_or(""), tag.get("class").unwrap_or(""));
        self.path.push(Element { name: tag.name, id, classes });
        let is_outer = matches!(tag.name, "html" | "body");
        let mut attributes = String::new();
        let mut add = |name: &str, value: &str| attributes.extend([" ", name, "=\"", value, "\""]);
        for &(name, value) in &tag.attributes {
            match name {
                "bgcolor" | "background" | "text" | "link" if is_outer => {}
                "src" | "background" => {
                    if let Some(address) = (self.images)(&unescaped(value)) {
                        add(name, &escaped(&address));
                    }
                }
                "href" if !is_link(&unescaped(value)) => {}
                "class" | "id" if !self.has_sheet => {}
                "style" | "cite" | "srcset" | "rel" => {}
                _ => add(name, value),
            }
        }
        let style = self.style(tag, is_outer);
        if !style.is_empty() {
            add("style", &escaped(&style));
        }
        if tag.name == "a" {
            add("target", "_blank");
            add("rel", "noopener noreferrer");
        }
        let has_role = match tag.name {
            "html" => self.has_sheet && self.path.len() == 1,
            "body" => self.has_sheet || !style.is_empty(),
            _ => false,
        };
        if has_role {
            add(ROLE, tag.name);
        }
        let name =
            if is_outer { (!attributes.is_empty()).then_some("div") } else { Some(tag.name) };
        if let Some(name) = name {
            self.html.extend(["<", name, &attributes, ">"]);
        }
        match NEVER_CLOSED.contains(&tag.name) {
            true => self.path.truncate(self.ends.len()),
            false => self.ends.push(name),
        }
    }

    fn close(&mut self) {
        self.path.pop();
        if let Some(name) = self.ends.pop().flatten() {
            self.html.extend(["</", name, ">"]);
        }
    }

    /// The weakest declarations first: those of old attributes, of the sheets, and the element's own.
    fn style(&mut self, tag: &Tag, is_outer: bool) -> String {
        let mut old = String::new();
        for (attribute, property) in BODY_COLOURS.into_iter().filter(|_| is_outer) {
            if let Some(colour) = tag.get(attribute).and_then(colour) {
                old.extend([property, ":", &colour, ";"]);
            }
        }
        if let Some(address) = tag.get("background").filter(|_| is_outer) {
            old += &format!("background-image:url(\"{}\")", unescaped(address).replace('"', "%22"));
        }
        let old = css::style(&old, self.images);
        // A sheet that is kept could not overrule the old attributes once they are a style.
        let is_inlined = !self.has_sheet || !old.is_empty();
        let inlined = if is_inlined { self.inliner.declarations(&self.path) } else { Vec::new() };
        let own = css::style(&unescaped(tag.get("style").unwrap_or("")), self.images);
        let all = [old.as_str()].into_iter().chain(inlined).chain([own.as_str()]);
        all.filter(|some| !some.is_empty()).collect::<Vec<_>>().join(";")
    }
}

/// Old attributes may leave out the `#`.
fn colour(value: &str) -> Option<String> {
    let value = value.trim().trim_start_matches('#');
    let is_hex = value.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_plain = !value.is_empty() && !value.contains([';', '{', '}']);
    is_plain.then(|| format!("{}{value}", if is_hex { "#" } else { "" }))
}

fn is_link(address: &str) -> bool {
    Url::parse(address).is_ok_and(|url| matches!(url.scheme(), "http" | "https" | "mailto" | "tel"))
}

fn escaped(value: &str) -> String {
    ESCAPES.iter().fold(value.to_owned(), |value, (sign, escape)| value.replace(sign, escape))
}

fn unescaped(value: &str) -> String {
    ESCAPES.iter().rfold(value.to_owned(), |value, (sign, escape)| value.replace(escape, sign))
}
