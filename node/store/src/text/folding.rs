//! The one spelling under which texts are compared in a search.
//!
//! The text index holds words in this spelling, so a change here needs a new version of its file.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::{canonical_combining_class, decompose_compatible};

/// The text in lower case and without the marks that writers may leave out, in any script: `Łódź`
/// is `lodz`, and `Straße` is `strasse`. Each character of a text in NFC is folded alone, so a part
/// of the text folds to a part of the result.
pub fn folded(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut folded = String::with_capacity(text.len());
    for character in text.nfc() {
        match character {
            _ if character.is_ascii() => folded.push(character.to_ascii_lowercase()),
            // A Korean syllable would fall into its letters.
            '\u{ac00}'..='\u{d7af}' => folded.push(character),
            // A sign such as ™ must not become letters of the word before it.
            _ if !character.is_alphanumeric() => push_plain(character, &mut folded),
            _ => decompose_compatible(character, |part| {
                if !is_optional(part) {
                    // By way of upper case, which is what joins ß to ss, ς to σ and ı to i.
                    let upper = part.to_lowercase().flat_map(char::to_uppercase);
                    upper.flat_map(char::to_lowercase).for_each(|it| push_plain(it, &mut folded));
                }
            }),
        }
    }
    folded
}

/// Accents, tone marks, the vowel points of Hebrew and Arabic, and what only shapes or breaks a
/// word. Most vowel signs of Indian scripts have no combining class, and stay.
fn is_optional(character: char) -> bool {
    canonical_combining_class(character) != 0
        || matches!(
            character,
            '\u{ad}' | '\u{34f}' | '\u{640}' | '\u{200c}'..='\u{200f}' | '\u{2060}' | '\u{fe00}'..='\u{fe0f}'
        )
}

/// Unicode does not take these letters apart, though people type them so.
fn push_plain(character: char, folded: &mut String) {
    folded.push_str(match character {
        'æ' => "ae",
        'œ' => "oe",
        'þ' => "th",
        'ƀ' | 'ɓ' => "b",
        'đ' | 'ð' | 'ɖ' | 'ɗ' => "d",
        'ƒ' => "f",
        'ǥ' => "g",
        'ħ' => "h",
        'ɨ' => "i",
        'ƙ' => "k",
        'ł' | 'ƚ' => "l",
        'ŋ' | 'ɲ' => "n",
        'ø' => "o",
        'ŧ' => "t",
        'ʉ' => "u",
        'ƴ' => "y",
        'ƶ' => "z",
        'ґ' => "г",
        // Arabic: alef wasla, the dotless forms of yeh and of teh marbuta, and the Persian kaf.
        '\u{671}' => "\u{627}",
        '\u{649}' | '\u{6cc}' => "\u{64a}",
        '\u{629}' => "\u{647}",
        '\u{6a9}' => "\u{643}",
        _ if is_optional(character) => "",
        _ => return folded.push(character),
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn letters_are_the_same_with_or_without_their_marks() {
        for (written, typed) in [
            ("Łódź", "lodz"),
            ("Straße", "STRASSE"),
            ("GROẞ", "gross"),
            ("Αθήνα", "ΑΘΗΝΑ"),
            ("οδός", "ΟΔΟΣ"),
            ("İstanbul Işık", "istanbul isik"),
            ("Tromsø Æbeltoft Đà Nẵng", "tromso aebeltoft da nang"),
            ("cafe\u{301}", "CAFÉ"),
            ("Ёлка", "елка"),
            ("שָׁלוֹם", "שלום"),
            ("مُحَمَّد أحمـد", "محمد احمد"),
            ("ज़रूर", "जरूर"),
            ("ﬁnal Ｔｏｋｙｏ ｶﾀｶﾅ", "final tokyo カタカナ"),
            ("Rech\u{ad}nung", "rechnung"),
            ("\u{1112}\u{1161}\u{11ab}", "한"),
        ] {
            assert_eq!(folded(written), folded(typed), "{written}");
        }
    }

    #[test]
    fn different_words_stay_different() {
        for (one, other) in [("किताब", "कतब"), ("한", "하"), ("Acme™", "acmetm")]
        {
            assert!(!folded(one).starts_with(&folded(other)), "{one}");
        }
    }
}
