//! The wildcards of LIST and LSUB: `*` is any text, and `%` any text within one level.

/// Takes time in proportion to the product of the lengths, however many wildcards there are.
pub fn matches(pattern: &[u8], name: &[u8]) -> bool {
    // INBOX, alone among names, is the same in any letter case.
    let caseless = if name == b"INBOX" || name.starts_with(b"INBOX/") { "INBOX".len() } else { 0 };
    // Whether the pattern so far matches the first so many bytes of the name.
    let mut reached = vec![false; name.len() + 1];
    reached[0] = true;
    for &wanted in pattern {
        if matches!(wanted, b'*' | b'%') {
            for (at, &byte) in name.iter().enumerate() {
                reached[at + 1] |= reached[at] && (wanted == b'*' || byte != b'/');
            }
        } else {
            for (at, &byte) in name.iter().enumerate().rev() {
                let same = byte == wanted || (at < caseless && byte == wanted.to_ascii_uppercase());
                reached[at + 1] = reached[at] && same;
            }
            reached[0] = false;
        }
    }
    reached[name.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_respect_levels() {
        for (pattern, name, expected) in [
            ("*", "a/b", true),
            ("%", "a/b", false),
            ("%/%", "a/b", true),
            ("a/%", "a", false),
            ("a*", "a", true),
            ("*c", "a/b/c", true),
            ("a%c", "a/c", false),
            ("inbox", "INBOX", true),
            ("inb%/x", "INBOX/x", true),
            ("inbox/X", "INBOX/x", false),
            ("sent", "Sent", false),
            (&"*a".repeat(100), &format!("{}b", "a".repeat(200)), false),
        ] {
            assert_eq!(matches(pattern.as_bytes(), name.as_bytes()), expected, "{pattern} {name}");
        }
    }
}
