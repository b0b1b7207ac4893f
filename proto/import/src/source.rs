//! The address of an account on another server: `imap[s]://USER@HOST[:PORT]`.

use std::fmt;
use std::net::IpAddr;

use percent_encoding::percent_decode_str;
use ringbox_proto::limits::importing::SOURCE_BYTES;
use url::Host;

const FORM: &str = "write the source as imaps://USER@HOST[:PORT], or as imap://… for STARTTLS";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    /// TLS from the first byte (RFC 8314), and not by STARTTLS.
    pub starts_with_tls: bool,
    pub user: String,
    host: Host,
    pub port: u16,
}

impl Source {
    /// Whether the text is meant as a source, and not as a path.
    pub fn is_meant(text: &str) -> bool {
        let scheme = text.trim().split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        matches!(scheme.as_deref(), Some("imap" | "imaps"))
    }

    /// The user name may hold an `@` as it is. An error never repeats the text, which may hold a
    /// password.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        if text.len() > SOURCE_BYTES {
            return Err("the source's address is too long");
        }
        let (scheme, rest) =
            text.trim().split_once("://").filter(|_| Self::is_meant(text)).ok_or(FORM)?;
        let (user, server) = rest.rsplit_once('@').ok_or(FORM)?;
        if user.contains(':') {
            return Err(
                "leave the password out of the source; write a colon in a user name as %3A",
            );
        }
        let user = percent_decode_str(user).decode_utf8().map_err(|_| FORM)?.into_owned();
        if user.is_empty() || user.contains(char::is_control) {
            return Err(FORM);
        }
        let server = server.strip_suffix('/').unwrap_or(server);
        if server.contains('/') {
            return Err("the source cannot name a folder: all its folders are imported");
        }
        let starts_with_tls = scheme.eq_ignore_ascii_case("imaps");
        let (host, port) = match server.rsplit_once(':').filter(|_| !server.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|it| *it > 0).ok_or(FORM)?),
            None => (server, if starts_with_tls { 993 } else { 143 }),
        };
        Ok(Self { starts_with_tls, user, host: Host::parse(host).map_err(|_| FORM)?, port })
    }

    /// A name in ASCII, or an address without brackets.
    pub fn host(&self) -> String {
        self.ip().map_or_else(|| self.host.to_string(), |ip| ip.to_string())
    }

    /// The host, if it is given as an address.
    pub fn ip(&self) -> Option<IpAddr> {
        match self.host {
            Host::Domain(_) => None,
            Host::Ipv4(ip) => Some(ip.into()),
            Host::Ipv6(ip) => Some(ip.into()),
        }
    }
}

/// As [`Source::parse`] reads it.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.starts_with_tls { "imaps" } else { "imap" };
        let user = self.user.replace('%', "%25").replace(':', "%3A");
        write!(f, "{scheme}://{user}@{}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_read_as_people_type_it() {
        for (typed, read) in [
            ("imaps://ada@a.test@Imap.A.test", "imaps://ada@a.test@imap.a.test:993"),
            (" IMAP://ada%40a.test@[::1]/", "imap://ada@a.test@[::1]:143"),
            ("imap://a%3Ab@127.0.0.1:1143", "imap://a%3Ab@127.0.0.1:1143"),
        ] {
            let source = Source::parse(typed).unwrap();
            assert_eq!(source.to_string(), read);
            assert_eq!(Source::parse(read), Ok(source));
        }
        for bad in ["imap://h", "imap://a:pw@h", "imap://a@h/INBOX", "imap://a%0D@h", "pop://a@h"] {
            assert!(Source::parse(bad).is_err(), "{bad}");
        }
    }
}
