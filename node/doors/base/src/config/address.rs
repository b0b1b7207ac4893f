//! Hosts and `host:port` addresses.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use url::Host;

/// The longest name in the DNS (RFC 1035, section 2.3.4), and the longest of its labels.
const NAME_BYTES: usize = 253;
const LABEL_BYTES: usize = 63;

#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Address {
    /// A lower-case name, or an IP address with no brackets.
    pub host: String,
    pub port: u16,
}

impl Address {
    pub fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    pub fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.ip().is_some_and(|ip| ip.is_loopback())
    }

    /// Whether it is `0.0.0.0` or `::`, which can be listened on but not called.
    pub fn is_wildcard(&self) -> bool {
        self.ip().is_some_and(|ip| ip.is_unspecified())
    }

    /// A name or an IP address, in the form of [`Self::host`].
    pub fn parse_host(text: &str) -> Result<String, String> {
        let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
        match bare.parse::<IpAddr>() {
            Ok(ip) => Ok(ip.to_string()),
            Err(_) => dns_name(text)
                .map_err(|_| format!("{text:?} is neither a host name nor an IP address")),
        }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some((_, rest)) = text.split_once("://") {
            let rest = rest.trim_end_matches('/');
            return Err(format!("{text:?} is a URL; write only its host and port, as in {rest:?}"));
        }
        let Some((host, port)) = text.rsplit_once(':').filter(|(_, port)| !port.ends_with(']'))
        else {
            return Err(format!(
                "{text:?} lacks a host or a port; write it like \"10.0.0.1:7101\""
            ));
        };
        if host.contains(':') && !host.starts_with('[') {
            return Err(format!(
                "{text:?} is ambiguous; put an IPv6 address in brackets, as in \"[::1]:7101\""
            ));
        }
        match port.parse() {
            Ok(0) | Err(_) => Err(format!("{port:?} is not a port; use a number from 1 to 65535")),
            Ok(port) => Ok(Self { host: Self::parse_host(host)?, port }),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

/// A DNS name in lower case and ASCII, with no dot at the end.
pub fn dns_name(text: &str) -> Result<String, String> {
    let is_label = |label: &str| {
        (1..=LABEL_BYTES).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    match Host::parse(text.strip_suffix('.').unwrap_or(text)) {
        Ok(Host::Domain(name)) if name.len() <= NAME_BYTES && name.split('.').all(is_label) => {
            Ok(name)
        }
        _ => Err(format!("{text:?} is not a DNS name; write it like \"example.org\"")),
    }
}
