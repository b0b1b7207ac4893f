//! The parts of an address (RFC 5228 §2.7.4, RFC 5233), and the addresses that actions name.

use ringbox_message::Header;
use ringbox_proto::limits::outbox::ADDRESS_BYTES;

use crate::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressPart {
    All,
    LocalPart,
    Domain,
    User,
    Detail,
}

impl AddressPart {
    /// `None` if the address lacks that part, and then no key matches.
    pub fn of(self, address: &str) -> Option<&str> {
        let halves = address.rsplit_once('@');
        let local = halves.map(|(local, _)| local);
        match self {
            Self::All => Some(address),
            Self::LocalPart => local,
            Self::Domain => halves.map(|(_, domain)| domain),
            Self::User => local?.split('+').next(),
            Self::Detail => Some(local?.split_once('+')?.1),
        }
    }
}

/// The addresses in the fields of this name, without names, comments, groups or quotes.
pub fn listed_in(header: Header, name: &str) -> Vec<String> {
    let bare = header.addresses(name).into_iter().filter_map(|address| match address {
        ringbox_message::Address::Mailbox { local, domain, .. } if domain.is_empty() => Some(local),
        ringbox_message::Address::Mailbox { local, domain, .. } => {
            Some([local, domain].join(&b'@'))
        }
        _ => None,
    });
    bare.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).collect()
}

/// The address in `ann@a.test` or `Ann <ann@a.test>` (RFC 5228 §2.4.2.3), with its domain in lower
/// case.
pub fn single(text: &str) -> Result<String, String> {
    let bracketed = text.trim().strip_suffix('>').and_then(|rest| rest.rsplit_once('<'));
    let address = bracketed.map_or(text, |(_, address)| address).trim();
    let is_atoms = |part: &str| {
        !part.is_empty()
            && !part.contains(|c: char| c.is_whitespace() || "()<>[]:;@\\,\"".contains(c))
    };
    let is_quoted = |part: &str| part.len() > 2 && part.starts_with('"') && part.ends_with('"');
    match address.rsplit_once('@') {
        Some((local, domain))
            if (is_atoms(local) || is_quoted(local))
                && domain.split('.').all(is_atoms)
                && address.len() <= ADDRESS_BYTES
                && !text.contains(char::is_control) =>
        {
            Ok(format!("{local}@{}", domain.to_ascii_lowercase()))
        }
        _ => Err(format!("{} is not a mail address", Error::quote(text))),
    }
}
