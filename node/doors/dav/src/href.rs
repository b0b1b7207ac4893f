//! Between a drive's paths and their URLs.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use ringbox_node_http::{ApiError, ApiResult};
use ringbox_services::drive::DrivePath;

pub(super) const BASE: &str = "/dav";
/// All but RFC 3986's unreserved characters, so the result needs no escaping in XML either.
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(super) fn of(path: &DrivePath, is_folder: bool) -> String {
    let mut href = BASE.to_owned();
    for name in path.names() {
        href.push('/');
        href.extend(utf8_percent_encode(name.as_str(), ENCODED));
    }
    if is_folder {
        href.push('/');
    }
    href
}

/// The path that a URL, or a URL's path, names. `None` if it is not in the drive at `host`.
pub(super) fn parse(url: &str, host: &str) -> ApiResult<Option<DrivePath>> {
    let path = match url.split_once("://").filter(|_| !url.starts_with('/')) {
        Some((_, rest)) => {
            let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            if !host_name(authority).eq_ignore_ascii_case(host_name(host)) {
                return Ok(None);
            }
            path
        }
        None => url,
    };
    let rest = path.strip_prefix(BASE).filter(|rest| rest.is_empty() || rest.starts_with('/'));
    let Some(rest) = rest else { return Ok(None) };
    let names: Result<Vec<_>, _> =
        rest.split('/').map(|name| percent_decode_str(name).decode_utf8()).collect();
    let names = names.map_err(|_| ApiError::bad_request("invalid_path", "a name must be UTF-8"))?;
    Ok(Some(DrivePath::from_names(names)?))
}

/// Without the port, which proxies drop and clients leave out where it is the default.
fn host_name(authority: &str) -> &str {
    let host = authority.rsplit('@').next().unwrap_or_default();
    host.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(host, |(name, _)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> Option<String> {
        parse(url, "ring.test:8101").unwrap().map(|path| path.to_string())
    }

    #[test]
    fn a_path_comes_back_from_its_url() {
        let path: DrivePath = "/a b/50% <&> #?+\u{e9}".parse().unwrap();
        assert_eq!(read(&of(&path, false)), Some(path.to_string()));
    }

    #[test]
    fn only_urls_of_this_drive_are_paths() {
        assert_eq!(read("https://ann@RING.test/dav/a/").as_deref(), Some("/a"));
        assert_eq!(read("/dav").as_deref(), Some("/"));
        for url in ["http://other.test/dav/a", "/david", "/api/v1/files/a", "a"] {
            assert_eq!(read(url), None, "{url}");
        }
        for url in ["/dav/../a", "/dav/%2e%2e/a", "/dav/a%2Fb", "/dav/%ff"] {
            assert!(parse(url, "").is_err(), "{url}");
        }
    }
}
