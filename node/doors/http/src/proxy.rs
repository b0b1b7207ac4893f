//! Finds the client behind a reverse proxy. Only a listed proxy's `X-Forwarded-*` is believed.

use std::net::{IpAddr, SocketAddr};

use axum::http::{HeaderMap, HeaderValue, header};
use ipnet::IpNet;

use super::Client;

/// Also puts the host that the client asked for in `Host`, where the proxy has replaced it.
pub(super) fn resolve(peer: Client, headers: &mut HeaderMap, trusted: &[IpNet]) -> Client {
    let is_trusted = |address: IpAddr| trusted.iter().any(|network| network.contains(&address));
    if !is_trusted(peer.address) {
        return peer;
    }
    // Each proxy adds to the right. Left of the first stranger, a client may have written anything.
    let mut address = peer.address;
    for hop in items(headers, "x-forwarded-for").rev().map_while(parse_address) {
        address = hop;
        if !is_trusted(hop) {
            break;
        }
    }
    let scheme = items(headers, "x-forwarded-proto").next();
    let secure = scheme.map_or(peer.secure, |scheme| scheme.eq_ignore_ascii_case("https"));
    let host = items(headers, "x-forwarded-host").next().map(HeaderValue::from_str);
    if let Some(Ok(host)) = host {
        headers.insert(header::HOST, host);
    }
    Client { address, secure }
}

fn items<'a>(headers: &'a HeaderMap, name: &str) -> impl DoubleEndedIterator<Item = &'a str> {
    let lines = headers.get_all(name).into_iter();
    let items = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    items.map(|item| str::from_utf8(item).unwrap_or_default().trim())
}

/// Some proxies add the port.
fn parse_address(text: &str) -> Option<IpAddr> {
    let address = text.parse().or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip()));
    address.ok().map(|address: IpAddr| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn client(peer: &str, forwarded_for: &str) -> (String, bool) {
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", forwarded_for.parse().unwrap());
        headers.insert("x-forwarded-proto", "https".parse().unwrap());
        let peer = Client { address: peer.parse().unwrap(), secure: false };
        let client = resolve(peer, &mut headers, &["10.0.0.0/8".parse().unwrap()]);
        (client.address.to_string(), client.secure)
    }

    #[test]
    fn the_client_is_the_last_address_that_is_not_a_listed_proxy() {
        assert_eq!(client("192.0.2.1", "192.0.2.9"), ("192.0.2.1".into(), false));
        assert_eq!(
            client("10.0.0.1", "192.0.2.7, 192.0.2.9, 10.0.0.2"),
            ("192.0.2.9".into(), true)
        );
        assert_eq!(client("10.0.0.1", "[2001:db8::1]:443").0, "2001:db8::1");
        assert_eq!(client("10.0.0.1", "192.0.2.7, unknown").0, "10.0.0.1");
    }
}
