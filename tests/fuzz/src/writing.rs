//! HTML that is written in webmail: its pictures and its plain part.

#[path = "../../../node/services/src/composer/markup.rs"]
pub mod markup;
#[path = "../../../node/services/src/composer/plain.rs"]
pub mod plain;

use self::markup::Token;
use crate::Property;
use crate::input::text;
pub use crate::limits::writing as limits;

pub const MARKUP: Property = Property {
    name: "written HTML loses only its pictures, and its plain part stays in proportion",
    seeds: &[
        "<p>a <a href=\"https://a.test/\">b</a></p><img alt=\"c\" src=\"data:image/png;base64,aGk=\">",
        "<blockquote><ol><li>1 &lt; 2<ul><li>é</li></ul></li></ol><pre>a\n b</pre></blockquote>",
    ],
    words: "<|>|</|\"|'|=| |<a href=\"|</a>|<img src=\"|<br>|<p>|<li>|<ol>|</ol>|<pre>|<blockquote>\
            |</blockquote>|data:image/|png|;base64,|aGk=|cid:|&amp;|&nbsp;|\n|é",
    check: |input| {
        let html = text(input);
        let pieces = markup::tokens(&html).map(|(Token::Text(piece) | Token::Tag(piece))| piece);
        assert_eq!(String::from_iter(pieces), html);
        let (bare, pictures) = markup::without_pictures(&html);
        assert_eq!(pictures.is_empty(), bare == html);
        assert!(pictures.iter().all(|picture| bare.contains(&picture.content_id)));
        assert_eq!(markup::with_pictures(&bare, |_| None), bare);
        assert!(plain::of_html(&html).len() <= 30 * html.len());
        html.contains('<')
    },
};
