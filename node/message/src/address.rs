//! Address lists as they are written (RFC 5322 §3.4), with their groups and routes and with nothing
//! decoded, as IMAP's ENVELOPE gives them.

use ringbox_proto::limits::imap::FIELD_TOKENS;

use crate::Header;
use crate::lexer::{Token, joined, split_once, tokens};

#[derive(Debug, PartialEq, Eq)]
pub enum Address {
    Mailbox { name: Vec<u8>, route: Vec<u8>, local: Vec<u8>, domain: Vec<u8> },
    GroupStart(Vec<u8>),
    GroupEnd,
}

impl Header<'_> {
    /// What the fields of this name list.
    pub fn addresses(self, name: &str) -> Vec<Address> {
        self.named(name).flat_map(|field| parse(&field.unfolded())).take(FIELD_TOKENS).collect()
    }
}

fn parse(value: &[u8]) -> Vec<Address> {
    let mut addresses = Vec::new();
    let mut pending = Vec::new();
    let (mut in_group, mut in_angles, mut in_brackets) = (false, false, false);
    for token in tokens(value, b"<>@,;:") {
        let outside = !in_angles && !in_brackets;
        match token {
            Token::Special(b':') if outside && !in_group => {
                addresses.push(Address::GroupStart(joined(&std::mem::take(&mut pending))));
                in_group = true;
            }
            Token::Special(end @ (b',' | b';')) if outside => {
                addresses.extend(mailbox(&std::mem::take(&mut pending)));
                if end == b';' && std::mem::take(&mut in_group) {
                    addresses.push(Address::GroupEnd);
                }
            }
            token => {
                match &token {
                    Token::Special(mark @ (b'<' | b'>')) => in_angles = *mark == b'<',
                    // The colons of an IPv6 domain literal start no group.
                    Token::Word { text, .. } if text.ends_with(b"]") => in_brackets = false,
                    Token::Word { text, .. } if text.starts_with(b"[") => {
                        in_brackets = pending.last() == Some(&Token::Special(b'@'));
                    }
                    _ => {}
                }
                pending.push(token);
            }
        }
    }
    addresses.extend(mailbox(&pending));
    addresses.extend(in_group.then_some(Address::GroupEnd));
    addresses
}

fn mailbox(tokens: &[Token]) -> Option<Address> {
    let (name, mut address) = match split_once(tokens, b'<') {
        Some((name, rest)) => (joined(name), split_once(rest, b'>').map_or(rest, |split| split.0)),
        None if joined(tokens).is_empty() => return None,
        // The old way to give a name: `ann@example.test (Ann)`.
        None => match tokens.last() {
            Some(Token::Comment(name)) => (name.clone(), tokens),
            _ => (Vec::new(), tokens),
        },
    };
    let mut route = Vec::new();
    if address.first() == Some(&Token::Special(b'@'))
        && let Some((hops, rest)) = split_once(address, b':')
    {
        (route, address) = (joined(hops), rest);
    }
    let (local, domain) = split_once(address, b'@').unwrap_or((address, &[]));
    Some(Address::Mailbox { name, route, local: joined(local), domain: joined(domain) })
}
