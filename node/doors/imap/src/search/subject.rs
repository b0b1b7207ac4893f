//! The base subject: what is left without the marks of replies, forwards and mailing lists
//! (RFC 5256, section 2.1).

use ringbox_proto::limits::imap as limits;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Subject {
    pub base: Box<str>,
    /// Whether it was marked as a reply or a forward.
    pub is_reply: bool,
}

impl Subject {
    /// From a decoded subject in capitals.
    pub fn of(folded: &str) -> Self {
        let spaced = Vec::from_iter(folded.split_ascii_whitespace()).join(" ");
        let (mut text, mut is_reply) = (spaced.as_str(), false);
        loop {
            text = text.trim_matches(' ');
            let unwrapped = || text.strip_prefix("[FWD:")?.strip_suffix(']');
            if let Some(rest) = text.strip_suffix("(FWD)").or_else(|| after_mark(text)) {
                (text, is_reply) = (rest, true);
            } else if let Some(rest) = after_tag(text).filter(|rest| !rest.is_empty()) {
                text = rest;
            } else if let Some(inner) = unwrapped() {
                (text, is_reply) = (inner, true);
            } else {
                let base = text[..text.floor_char_boundary(limits::SORTED_TEXT_BYTES)].into();
                return Self { base, is_reply };
            }
        }
    }
}

/// What follows a leading `Re:`, `Fwd:` or `Re[2]:`.
fn after_mark(text: &str) -> Option<&str> {
    let rest = ["RE", "FWD", "FW"].iter().find_map(|mark| text.strip_prefix(mark))?;
    let rest = rest.trim_start_matches(' ');
    after_tag(rest).unwrap_or(rest).strip_prefix(':')
}

/// What follows a leading `[list]`.
fn after_tag(text: &str) -> Option<&str> {
    let inside = text.strip_prefix('[')?;
    Some(inside[inside.find(['[', ']'])?..].strip_prefix(']')?.trim_start_matches(' '))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_and_tags_come_off_in_any_mixture() {
        for (subject, base, is_reply) in [
            ("TEA \t TIME", "TEA TIME", false),
            ("[CLUB] RE[2]: FW : TEA (FWD)", "TEA", true),
            ("[FWD: RE: [CLUB] TEA]", "TEA", true),
            ("[CLUB] [OLD]", "[OLD]", false),
            ("RECIPE: TEA", "RECIPE: TEA", false),
            ("RE:", "", true),
        ] {
            assert_eq!(Subject::of(subject), Subject { base: base.into(), is_reply }, "{subject}");
        }
    }
}
