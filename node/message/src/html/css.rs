//! Cleans CSS. It is cut into tokens as a browser would cut it, and only known ones are written out
//! again. The result has no escape, comment or `<`, and no address but those that `Images` gives.

use cssparser::{Delimiter, ParseError, Parser, Token};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ringbox_proto::limits::reading::STYLE_DEPTH;

/// Properties by their first word. None of them takes an element out of its place, or moves it.
const FAMILIES: &str = "align aspect background border box caption clear color column columns \
    direction display empty flex float font gap grid height hyphens justify letter line list margin \
    max min object opacity order outline overflow padding row table text unicode vertical visibility \
    white width word writing";
/// It would let the reader's theme change some of the sender's colours and not others.
const BARRED: &str = "color-scheme";
const VALUE_FUNCTIONS: &str = "rgb rgba hsl hsla hwb lab lch oklab oklch color-mix calc min max clamp \
    var repeat minmax linear-gradient radial-gradient conic-gradient repeating-linear-gradient \
    repeating-radial-gradient -webkit-linear-gradient -webkit-radial-gradient";
const SELECTOR_FUNCTIONS: &str =
    "not is where lang dir nth-child nth-last-child nth-of-type nth-last-of-type";
/// A frame is as tall as what it shows, so a height that follows the frame's would grow for ever.
const FRAME_UNITS: &str = "vh dvh svh lvh vb vmin vmax";
const PIXELS_A_FRAME_UNIT: f32 = 6.0;
const ESCAPED_IN_URL: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'\'').add(b'(').add(b')').add(b'<').add(b'>').add(b'\\');

/// Gives the address to use for a picture, or `None` if it is not to be shown.
pub type Images<'a> = dyn FnMut(&str) -> Option<String> + 'a;

/// A style sheet is a list of these.
pub enum Item {
    /// The items up to the matching `End` hold under this media query.
    Media(String),
    End,
    Rule {
        selectors: Vec<String>,
        declarations: String,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Value,
    Selector,
    Query,
}

/// Cleans a `style` attribute.
pub fn style(text: &str, images: &mut Images) -> String {
    declarations(&mut Parser::new(text), images)
}

/// Cleans a style sheet that holds under the query `media`, if it has one.
pub fn sheet(text: &str, media: Option<&str>, images: &mut Images, items: &mut Vec<Item>) {
    let mut parser = Parser::new(text);
    match media.filter(|media| !media.trim().is_empty()) {
        Some(media) => under_query(&mut Parser::new(media), &mut parser, 0, images, items),
        None => rules(&mut parser, 0, images, items),
    }
}

fn rules(parser: &mut Parser, depth: usize, images: &mut Images, items: &mut Vec<Item>) {
    let mut start = parser.position();
    while let Ok(token) = parser.next() {
        match token {
            Token::CurlyBracketBlock => {
                let prelude = parser.slice_from(start).trim_end_matches('{');
                inside(parser, |block| {
                    rule(prelude, block, depth, images, items);
                    Some(())
                });
            }
            Token::Semicolon | Token::CDO | Token::CDC => {}
            _ => continue,
        }
        start = parser.position();
    }
}

/// Of the rules that start with `@`, only `@media` is kept: the others fetch or animate.
fn rule(
    prelude: &str,
    block: &mut Parser,
    depth: usize,
    images: &mut Images,
    items: &mut Vec<Item>,
) {
    let mut head = Parser::new(prelude);
    if matches!(head.next(), Ok(Token::AtKeyword(name)) if name.eq_ignore_ascii_case("media")) {
        return under_query(&mut head, block, depth, images, items);
    }
    if prelude.trim_start().starts_with('@') {
        return;
    }
    let selectors = Parser::new(prelude).parse_comma_separated_ignoring_errors(|one| {
        let selector = written(one, Place::Selector, 0, &mut |_| None);
        selector.filter(|selector| !selector.is_empty()).ok_or(ParseError::<()>::unexpected_token())
    });
    let declarations = declarations(block, images);
    if !selectors.is_empty() && !declarations.is_empty() {
        items.push(Item::Rule { selectors, declarations });
    }
}

/// Rules for a dark theme are left out. They often recolour the text and not what is behind it.
fn under_query(
    query: &mut Parser,
    block: &mut Parser,
    depth: usize,
    images: &mut Images,
    items: &mut Vec<Item>,
) {
    let query = written(query, Place::Query, 0, &mut |_| None).map(|it| it.to_ascii_lowercase());
    if let Some(query) = query.filter(|query| !query.contains("dark") && depth < STYLE_DEPTH) {
        items.push(Item::Media(query));
        rules(block, depth + 1, images, items);
        items.push(Item::End);
    }
}

fn declarations(parser: &mut Parser, images: &mut Images) -> String {
    let mut kept = Vec::new();
    while !parser.is_exhausted() {
        let one = parser.parse_until_after(Delimiter::Semicolon, |one| {
            declaration(one, images).ok_or(ParseError::<()>::unexpected_token())
        });
        kept.extend(one.ok());
    }
    kept.join(";")
}

fn declaration(parser: &mut Parser, images: &mut Images) -> Option<String> {
    let mut name = parser.expect_ident().ok()?.to_string();
    parser.expect_colon().ok()?;
    if !name.starts_with("--") {
        name.make_ascii_lowercase();
        let family = name.trim_start_matches("-webkit-").split('-').next()?;
        (is_in(FAMILIES, family) && name != BARRED).then_some(())?;
    }
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    let value = written(parser, Place::Value, 0, images)?;
    (is_plain && !value.is_empty()).then(|| format!("{name}:{value}"))
}

/// All that is left in `parser`, or `None` if any of it is not allowed.
fn written(parser: &mut Parser, place: Place, depth: usize, images: &mut Images) -> Option<String> {
    let mut text = String::new();
    let space = |text: &mut String| text.extend((!text.ends_with(' ')).then_some(' '));
    loop {
        let start = parser.position();
        let Ok(token) = parser.next_including_whitespace_and_comments().cloned() else {
            return Some(text.trim_matches(' ').to_owned());
        };
        let source = parser.slice_from(start);
        match token {
            Token::WhiteSpace(_) | Token::Comment(_) => space(&mut text),
            Token::UnquotedUrl(address) if place == Place::Value => {
                text += &image(&address, images)
            }
            Token::Function(name) if place == Place::Value && name.eq_ignore_ascii_case("url") => {
                let address =
                    inside(parser, |block| Some(block.expect_string().ok()?.to_string()))?;
                text += &image(&address, images);
            }
            Token::QuotedString(string) => {
                let is_odd = |c: char| c.is_control() || "\\'\"<>()".contains(c);
                (!string.contains(is_odd)).then(|| text.extend(["'", &string, "'"]))?;
            }
            _ if source.contains(['\\', '<', '\0']) => return None,
            Token::Function(_) | Token::ParenthesisBlock | Token::SquareBracketBlock => {
                let is_allowed = match (&token, place) {
                    (Token::Function(name), Place::Value) => is_in(VALUE_FUNCTIONS, name),
                    (Token::Function(name), Place::Selector) => is_in(SELECTOR_FUNCTIONS, name),
                    (Token::ParenthesisBlock, Place::Value | Place::Query) => {
                        // Straight after a name, it would make that a function.
                        space(&mut text);
                        true
                    }
                    (Token::SquareBracketBlock, Place::Selector) => true,
                    _ => false,
                };
                (is_allowed && depth < STYLE_DEPTH).then_some(())?;
                let within = inside(parser, |block| written(block, place, depth + 1, images))?;
                text.extend([source, &within, if source == "[" { "]" } else { ")" }]);
            }
            Token::Dimension { value, unit, .. } if is_in(FRAME_UNITS, &unit) => {
                text += &format!("{}px", (value * PIXELS_A_FRAME_UNIT) as i16);
            }
            Token::Delim('>' | '+' | '~') if place == Place::Selector && depth == 0 => {
                space(&mut text);
                text.extend([source, " "]);
            }
            Token::Ident(_)
            | Token::Hash(_)
            | Token::IDHash(_)
            | Token::Number { .. }
            | Token::Percentage { .. }
            | Token::Dimension { .. }
            | Token::Delim('!' | '*' | '+' | '-' | '.' | '/' | '=' | '>' | '~')
            | Token::Colon
            | Token::Comma
            | Token::IncludeMatch
            | Token::DashMatch
            | Token::PrefixMatch
            | Token::SuffixMatch
            | Token::SubstringMatch => text += source,
            _ => return None,
        }
    }
}

/// It ends in a space, which keeps it apart from the next token.
fn image(address: &str, images: &mut Images) -> String {
    match images(address) {
        Some(link) => format!("url('{}') ", utf8_percent_encode(&link, ESCAPED_IN_URL)),
        None => "none ".to_owned(),
    }
}

/// Reads the block that the last token opened.
fn inside<T>(parser: &mut Parser, read: impl FnOnce(&mut Parser) -> Option<T>) -> Option<T> {
    parser.parse_nested_block(|block| read(block).ok_or(ParseError::<()>::unexpected_token())).ok()
}

fn is_in(list: &str, name: &str) -> bool {
    list.split(' ').any(|listed| listed.eq_ignore_ascii_case(name))
}
