//! From texts and search terms to what FTS5 is given.
//!
//! Each word is stored behind the number of its row. So no two rows share a word, and a search never
//! walks through the matches of another account, not even for a prefix.

use ringbox_proto::pb::rows::{Term, term::Field};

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
        let words = tagged(row, &term.phrase).replace('"', " ");
        format!("{column}\"{words}\"{}", if term.prefix { "*" } else { "" })
    };
    terms.iter().map(phrase).collect::<Vec<_>>().join(" AND ")
}

/// Puts the row's tag before each word. In scripts that are written without spaces, each character
/// becomes a word, so that a phrase finds any run of them.
pub(super) fn tagged(row: i64, text: &str) -> String {
    let (tag, mut is_in_word) = (format!("{row}x"), false);
    let mut tagged = String::with_capacity(text.len() * 3 / 2);
    for character in text.chars() {
        match u32::from(character) {
            // An accent belongs to the letter before it.
            0x0300..=0x036f => {
                tagged.push(character);
                continue;
            }
            0x0e00..=0x0eff
            | 0x2e80..=0x9fff
            | 0xac00..=0xd7af
            | 0xf900..=0xfaff
            | 0x20000..=0x323af => {
                tagged.push(' ');
                tagged.push_str(if character.is_alphanumeric() { &tag } else { "" });
                tagged.extend([character, ' ']);
                is_in_word = false;
                continue;
            }
            _ if character.is_alphanumeric() && !is_in_word => tagged.push_str(&tag),
            _ => {}
        }
        tagged.push(if character == '\0' { ' ' } else { character });
        is_in_word = character.is_alphanumeric();
    }
    tagged
}
