//! The list of nodes that a client may call.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use url::Url;

use crate::{Error, Result};

/// The URLs of one ring's nodes, in the order in which they are tried. Never empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nodes(Vec<Url>);

impl Nodes {
    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    /// With no slash at the end. The index goes round.
    pub(crate) fn url(&self, index: usize) -> &str {
        self.0[index % self.0.len()].as_str().trim_end_matches('/')
    }

    pub(crate) fn use_tls(&self) -> bool {
        self.0.iter().any(|url| url.scheme() == "https")
    }

    pub(crate) fn are_local(&self) -> bool {
        self.0.iter().filter_map(Url::host_str).all(|host| {
            let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
            host == "localhost" || address.is_ok_and(|address| address.is_loopback())
        })
    }
}

/// Reads `URL[,URL…]`. A bare `host:port`, as `nodes.json` has it, means plain HTTP.
impl FromStr for Nodes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let items = text.split(|c: char| c == ',' || c.is_whitespace());
        let urls: Vec<_> =
            items.filter(|item| !item.is_empty()).map(parse).collect::<Result<_>>()?;
        if urls.is_empty() { Err(not_a_url(text)) } else { Ok(Self(urls)) }
    }
}

impl fmt::Display for Nodes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter((0..self.count()).map(|index| self.url(index))).join(","))
    }
}

fn parse(text: &str) -> Result<Url> {
    let whole = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let url = Url::parse(&whole).map_err(|_| not_a_url(text))?;
    let is_plain = url.username().is_empty()
        && url.password().is_none()
        && url.query().is_none()
        && url.fragment().is_none();
    if is_plain && matches!(url.scheme(), "http" | "https") {
        Ok(url)
    } else {
        Err(not_a_url(text))
    }
}

fn not_a_url(text: &str) -> Error {
    Error::Invalid(format!("{text:?} is not a node's URL; write it like http://10.0.0.1:8101"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_read_as_people_type_it() {
        let nodes: Nodes = "https://A.example/, [::1]:8101,localhost:8102,\r\n".parse().unwrap();
        assert_eq!(nodes.to_string(), "https://a.example,http://[::1]:8101,http://localhost:8102");
    }

    #[test]
    fn what_is_no_node_is_refused() {
        for text in ["", ",", "ftp://a", "http://", "a:port", "http://ada:secret@a", "a/?b"] {
            assert!(matches!(text.parse::<Nodes>(), Err(Error::Invalid(_))), "{text:?}");
        }
    }
}
