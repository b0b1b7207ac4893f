//! From texts and search terms to what FTS5 is given.
//!
//! Each word is stored behind the number of its row. So no two rows share a word, and a search never
//! walks through the matches of another account, not even for a prefix.

use ringbox_proto::pb::rows::{Term, term::Field};
use unicode_normalization::char::is_combining_mark;

use super::folded;

/// An FTS5 query in which all that the user typed is quoted.
pub(super) fn query(row: i64, terms: &[Term]) -> String {
    let phrase = |term: &Term| {
        let column = match term.field() {
            Field::Any => "",
            Field::Title => "title:",
            Field::From => "sender:",
            Field::To => "recipients:",
            Field::Body => "body:",
        };
        let words = tagged(row, &term.phrase);
        format!("{column}\"{words}\"{}", if term.prefix { "*" } else { "" })
    };
    terms.iter().map(phrase).collect::<Vec<_>>().join(" AND ")
}

/// The [`folded`] words of a text, with spaces between them and the row's tag before each. In
/// scripts that are written without spaces, each character becomes a word, so that a phrase finds
/// any run of them.
pub(super) fn tagged(row: i64, text: &str) -> String {
    let (tag, mut is_in_word) = (format!(" {row}x"), false);
    let mut tagged = String::with_capacity(text.len() * 3 / 2);
    for character in folded(text).chars() {
        let is_emoji = matches!(character, '\u{1f300}'..='\u{1faff}');
        if !character.is_alphanumeric() && !is_emoji {
            is_in_word &= !character.is_ascii() && is_combining_mark(character);
            continue;
        }
        let stands_alone = is_emoji
            || matches!(
                u32::from(character),
                0x0e00..=0x0eff
                    | 0x1000..=0x109f
                    | 0x1780..=0x17ff
                    | 0x2e80..=0x9fff
                    | 0xac00..=0xd7af
                    | 0xf900..=0xfaff
                    | 0x20000..=0x323af
            );
        if stands_alone || !is_in_word {
            tagged.push_str(&tag);
        }
        tagged.push(character);
        is_in_word = !stands_alone;
    }
    tagged
}
