//! A sender's HTML, made safe to show and made into text.

use ringbox_message::{Letter, RemoteImages};

use crate::Property;
use crate::input::text;

/// Each acts, fetches, or changes how what follows it is parsed.
const BARRED_TAGS: &str = "applet audio base body button embed form frame frameset head html iframe \
    image input link math meta noembed noframes noscript object plaintext script select source \
    style svg template textarea title video xmp";
const ALLOWED_ATTRIBUTES: &str = "align alt bgcolor border cellpadding cellspacing char charoff class \
    color colspan data-mail datetime dir face headers height hidden hreflang hspace id lang nowrap rel \
    rowspan scope size span start summary target title type valign vspace width";
/// Each fetches, or hides what follows it from this check.
const BARRED_IN_CSS: [&str; 7] =
    ["/*", "\"", "@import", "@font", "image(", "image-set(", "expression("];

fn letter(html: &str) -> Letter {
    let head = "Content-Type: text/html; charset=utf-8\r\n\r\n";
    Letter::parse([head, html].concat().into())
}

pub const SAFE: Property = Property {
    name: "cleaned HTML has no tag, attribute or style that acts or fetches unasked",
    seeds: &[
        "<p style='color:rgb(1,2,3);width:calc(1px + 2px)'>a <b>b<a href='https://a.test/'>c</p>d",
        "<table><tr><td><img src=\"http://a.test/i\" alt=x><img src='data:image/png;base64,AA'>",
        "<svg><style><img src=x onerror=go()></style></svg><font title='</font><x-script>'>",
        "<style>@media (min-width:1px){body>.a,#b[c='d']{background:url('//a.test') red}}p{top:0}\
         p .a{color:var(--c)}</style><body bgcolor=fff link=red background=http://a.test><p><i class=a>",
    ],
    words: "<|>|</|/>|\"|'|=| |;|:|(|)|\\|/*|*/|{|[|<a |<b>|<x-|<x-a |<div>|<table>|<math><mtext>|<svg>\
            |<foreignObject>|<noscript>|<template>|<textarea>|<select>|<script>|<!--|-->|<![CDATA[\
            | href=| src=| style=| onload=| background=|javascript:|cid:|data:|//a.test|url(|calc(\
            |<style>|</style>|<body |<html |}|@import |@media |url|image-set(|http://a.test|\\75|&lt;|&#40;|&colon;|\t|\0|é",
    check: |input| {
        let letter = letter(&text(input));
        let clean = |remote| letter.safe_html(remote, |index| index.to_string());
        let Some(blocked) = clean(RemoteImages::Blocked) else { return false };
        assert!(blocked.html.len() <= 30 * input.len());
        let styled = blocked.html.strip_prefix("<style>").and_then(|it| it.split_once("</style>"));
        let (sheet, markup) = styled.unwrap_or(("", &blocked.html));
        check_css(sheet);
        let quoted = letter.quotable_html(RemoteImages::Blocked, |index| index.to_string());
        // What is written has `<` only where a tag opens, and `"` only round a value.
        for html in quoted.iter().map(|quoted| &*quoted.html).chain([markup]) {
            html.split('<').skip(1).for_each(|piece| check_tag(piece.split_once('>').unwrap().0));
        }
        if let Some(shown) = clean(RemoteImages::Shown).filter(|it| !it.has_remote_images) {
            assert_eq!(shown.html.len(), blocked.html.len());
        }
        blocked.html.contains('<')
    },
};

fn check_tag(tag: &str) {
    let is_in = |list: &str, name| list.split(' ').any(|listed| listed == name);
    let (name, mut rest) = tag.split_once(' ').unwrap_or((tag, ""));
    let name = name.trim_start_matches('/');
    assert!(name.bytes().all(|byte| byte.is_ascii_alphanumeric()), "{tag}");
    assert!(!is_in(BARRED_TAGS, name), "{tag}");
    while let Some((attribute, after)) = rest.trim_start().split_once("=\"") {
        let value;
        (value, rest) = after.split_once('"').unwrap();
        let url = || url::Url::parse(value).unwrap();
        let is_safe = match attribute {
            "href" => matches!(url().scheme(), "http" | "https" | "mailto" | "tel"),
            "src" | "background" => url().as_str().starts_with("data:image/"),
            "style" => {
                check_css(value);
                true
            }
            _ => is_in(ALLOWED_ATTRIBUTES, attribute),
        };
        assert!(is_safe, "{tag}");
    }
    assert_eq!(rest, "", "{tag}");
}

fn check_css(css: &str) {
    let css = css.to_ascii_lowercase();
    // What stands in quotes is a font's name, a value to compare or an address.
    let bare = Vec::from_iter(css.split('\'').step_by(2)).join("'");
    assert!(
        !css.contains(['\\', '<']) && !BARRED_IN_CSS.iter().any(|it| bare.contains(it)),
        "{css}"
    );
    assert!(css.split("url(").skip(1).all(|rest| rest.starts_with("'data:image/")), "{css}");
}

pub const PLAIN: Property = Property {
    name: "the text of HTML has its words and none of its markup",
    seeds: &["Tea & <cake> at 5\u{a0}pm,\n\n\"sharp\""],
    words: "<|>|&|;|&amp;|&#65;|<style>|<!--| |\n|é|😀",
    check: |input| {
        let words = text(input).replace(['\u{feff}', '\x1b'], "");
        let escaped = words.replace('&', "&amp;").replace('<', "&#60;").replace('>', "&#x3E;");
        let html =
            format!("<title>t</title><STYLE>p{{}}</STYLE><!-- <p> --><p id=a>{escaped}<br/>");
        let read = letter(&html).text;
        assert!(read.split_whitespace().eq(words.split_whitespace()), "{read:?}");
        true
    },
};
