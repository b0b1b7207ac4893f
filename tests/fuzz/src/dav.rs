//! WebDAV's XML, `If` header and URLs.

#[path = "../../../node/doors/dav/src/element.rs"]
mod element;
#[path = "../../../node/doors/dav/src/href.rs"]
mod href;
#[path = "../../../node/doors/dav/src/if_header.rs"]
mod if_header;

use crate::Property;
use crate::drive::DrivePath;
use crate::input::{text, utf16_with_mark};
use element::{Element, document};
use if_header::Test;

pub const XML: Property = Property {
    name: "any element of an accepted document means the same when it is written alone",
    seeds: &[
        "<?xml version='1.0'?><D:propertyupdate xmlns:D='DAV:' xml:lang='de'><D:set><D:prop>\
         <a xmlns='u:x' b='1'>text<c xmlns=''/></a></D:prop></D:set></D:propertyupdate>",
        "<p:a xmlns:p='u:&amp;' p:b='x y'>one <![CDATA[two]]> three</p:a>",
    ],
    words: "<a>|</a>|<b/>|<p:c/>|<a></a>| x='1'| xmlns='u'| xmlns:p='u'| xmlns:xml='u'| xml:lang=''\
            | xml:space='a'|http://www.w3.org/XML/1998/namespace|&amp;|&#13;|&#9;|&#x85;|&#xFFFE;\
            |&quot;|]]>|<![CDATA[|<!---->|<?p?>|\r\n|\r|\t|\"|'|:|é|\u{feff}",
    check: |input| {
        let Ok(Some(root)) = document(input) else { return false };
        if let Ok(text) = str::from_utf8(input) {
            let wide = utf16_with_mark(text.strip_prefix('\u{feff}').unwrap_or(text));
            assert_same(&document(&wide).unwrap().unwrap(), &root);
        }
        for element in root.children().take(3).chain([&root]) {
            let written = element.to_xml();
            let again = document(written.as_bytes()).unwrap().unwrap();
            assert_same(&again, element);
            assert_eq!(again.to_xml(), written);
            let listed = format!("<D:p xmlns:D='DAV:'>{}</D:p>", element.name.empty_element());
            let listed = document(listed.as_bytes()).unwrap().unwrap();
            assert_eq!(listed.children().next().unwrap().name, element.name);
            let name = &element.name;
            assert_eq!(listed.child(&name.local).is_some(), name.namespace == element::DAV);
        }
        true
    },
};

fn assert_same(one: &Element, other: &Element) {
    assert_eq!((&one.name, one.text()), (&other.name, other.text()));
    assert_eq!(one.children().count(), other.children().count());
    one.children().zip(other.children()).for_each(|(one, other)| assert_same(one, other));
}

pub const IF: Property = Property {
    name: "an If header reads back as it is written",
    seeds: &["</dav/a> (<urn:uuid:1> [\"x\"]) (Not <DAV:no-lock>)", "([W/\"x\"])"],
    words: "(|)|<|>|[|]|Not |not|(<a>)|<b>|[\"c\"]| |\t|é|\u{a0}",
    check: |input| {
        let header = text(input);
        let Some(lists) = if_header::parse(&header) else { return false };
        assert!((1..=crate::limits::dav::LISTS).contains(&lists.len()));
        let mut written = String::new();
        for list in &lists {
            written.extend(list.url.map(|url| format!("<{url}>")));
            written.push('(');
            for condition in &list.conditions {
                written += if condition.negated { "Not " } else { "" };
                written += &match condition.test {
                    Test::Token(token) => format!("<{token}>"),
                    Test::Tag(tag) => format!("[{tag}]"),
                };
            }
            written.push(')');
        }
        assert_eq!(if_header::parse(&written), Some(lists));
        true
    },
};

pub const HREF: Property = Property {
    name: "a path comes back from its URL, which needs no escaping and which a browser leaves alone",
    seeds: &["/dav/a%20b/c/", "https://ann@ring.test:8101/dav/caf%C3%A9"],
    words: "/|%|%2F|%2e|%25|%00|%ff|..|.|?|#|&|<|\\| |é|://|@|:|[::1]|/dav",
    check: |input| {
        let text = text(input);
        let read = href::parse(&text, "ring.test").ok().flatten();
        for path in read.iter().chain(&text.parse::<DrivePath>().ok()) {
            let written = href::of(path, input.len().is_multiple_of(2));
            assert!(written.bytes().all(|b| b.is_ascii_alphanumeric() || b"/%-._~".contains(&b)));
            let url = url::Url::parse(&format!("http://ring.test{written}")).unwrap();
            assert_eq!(url.path(), written);
            let again = href::parse(url.as_str(), "RING.test:80").unwrap().unwrap();
            assert_eq!(again.to_string(), path.to_string());
        }
        read.is_some()
    },
};
