//! The words of a structured header value (RFC 5322 §3.2).

use ringbox_proto::limits::imap::FIELD_TOKENS;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token {
    /// An atom, or what a quoted string holds.
    Word {
        text: Vec<u8>,
        after_space: bool,
    },
    Comment(Vec<u8>),
    Special(u8),
}

/// Cuts `value` at white space and at `specials`. What is left open ends with the value.
pub fn tokens<'a>(value: &'a [u8], specials: &'a [u8]) -> impl Iterator<Item = Token> {
    let mut rest = value;
    std::iter::from_fn(move || {
        let after_space = rest.first()?.is_ascii_whitespace();
        rest = rest.trim_ascii_start();
        let (&first, tail) = rest.split_first()?;
        let (token, length) = match first {
            b'"' => {
                let (text, length) = enclosed(tail, None, b'"');
                (Token::Word { text, after_space }, length)
            }
            b'(' => {
                let (text, length) = enclosed(tail, Some(b'('), b')');
                (Token::Comment(text), length)
            }
            _ if specials.contains(&first) => (Token::Special(first), 0),
            _ => {
                let ends =
                    |b: &u8| b.is_ascii_whitespace() || b"\"(".contains(b) || specials.contains(b);
                let length = tail.iter().position(ends).unwrap_or(tail.len());
                (Token::Word { text: rest[..=length].to_vec(), after_space }, length)
            }
        };
        rest = &tail[length..];
        Some(token)
    })
    .take(FIELD_TOKENS)
}

/// The unescaped text before the closing mark, and how many bytes it takes with that mark.
fn enclosed(bytes: &[u8], open: Option<u8>, close: u8) -> (Vec<u8>, usize) {
    let mut text = Vec::new();
    let mut depth = 0_usize;
    let mut rest = bytes.iter().copied();
    while let Some(byte) = rest.next() {
        if byte == b'\\' {
            text.extend(rest.next());
            continue;
        }
        if byte == close {
            let Some(outer) = depth.checked_sub(1) else { break };
            depth = outer;
        } else if Some(byte) == open {
            depth += 1;
        }
        text.push(byte);
    }
    (text, bytes.len() - rest.len())
}

/// The tokens as one text: no comments or quotes, and one space where words stood apart.
pub fn joined(tokens: &[Token]) -> Vec<u8> {
    let mut joined = Vec::new();
    for token in tokens {
        match token {
            Token::Word { text, after_space } => {
                if *after_space && !joined.is_empty() {
                    joined.push(b' ');
                }
                joined.extend_from_slice(text);
            }
            Token::Special(byte) => joined.push(*byte),
            Token::Comment(_) => {}
        }
    }
    joined
}

/// What comes before and after the first `special`.
pub fn split_once(tokens: &[Token], special: u8) -> Option<(&[Token], &[Token])> {
    let at = tokens.iter().position(|token| *token == Token::Special(special))?;
    Some((&tokens[..at], &tokens[at + 1..]))
}
