//! The header fields by which a mailing list says how to leave it (RFC 2369, RFC 8058).

use ringbox_message::Header;
use ringbox_proto::limits::finding::UNSUBSCRIBE_URL_BYTES;

const ADDRESSES: &str = "List-Unsubscribe";
const POST: &str = "List-Unsubscribe-Post";
const MOST_ADDRESSES: usize = 8;

fn values(header: Header, name: &str) -> Vec<String> {
    header.named(name).map(|it| String::from_utf8_lossy(&it.unfolded()).into_owned()).collect()
}

fn without_spaces(text: &str) -> String {
    text.replace(|c: char| c.is_whitespace() || c.is_control(), "")
}

/// The URLs, in the list's order of preference. Some lists leave out the angle brackets.
pub fn addresses(header: Header) -> Vec<String> {
    let value = values(header, ADDRESSES).into_iter().next().unwrap_or_default();
    let listed: Vec<&str> = match value.contains('<') {
        true => value.split('<').skip(1).filter_map(|it| Some(it.split_once('>')?.0)).collect(),
        false => value.split(',').collect(),
    };
    let fits = |url: &String| (1..=UNSUBSCRIBE_URL_BYTES).contains(&url.len());
    listed.into_iter().map(without_spaces).filter(fits).take(MOST_ADDRESSES).collect()
}

/// A signature covers the last field of a name, so with two, the first might be anybody's.
pub fn offers_one_click(header: Header) -> bool {
    let is_offer = |it: &str| without_spaces(it).eq_ignore_ascii_case("List-Unsubscribe=One-Click");
    header.named(ADDRESSES).count() == 1
        && matches!(&values(header, POST)[..], [only] if is_offer(only))
}

/// Whether a DKIM signature that passed covers both fields (RFC 8058 §4). The first
/// `Authentication-Results` must be the ring's own, which names a signature by its first bytes.
pub fn are_signed(header: Header) -> bool {
    let results = values(header, "Authentication-Results").into_iter().next().unwrap_or_default();
    let signatures =
        Vec::from_iter(values(header, "DKIM-Signature").iter().map(|it| without_spaces(it)));
    let passed = results.split(';').filter(|result| result.trim_start().starts_with("dkim=pass"));
    let mut starts =
        passed.flat_map(str::split_whitespace).filter_map(|it| it.strip_prefix("header.b="));
    starts.any(|start| {
        let is_named = |it: &&String| tag(it, "b=").any(|value| value.starts_with(start));
        let mut named = signatures.iter().filter(is_named).peekable();
        named.peek().is_some() && named.all(|signature| covers_both(signature))
    })
}

fn covers_both(signature: &str) -> bool {
    let covers = |names: &str| {
        [ADDRESSES, POST]
            .iter()
            .all(|field| names.split(':').any(|it| it.eq_ignore_ascii_case(field)))
    };
    matches!(Vec::from_iter(tag(signature, "h="))[..], [names] if covers(names))
}

fn tag<'a>(signature: &'a str, name: &'static str) -> impl Iterator<Item = &'a str> {
    signature.split(';').filter_map(move |tag| tag.strip_prefix(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_folded_commented_or_bare() {
        for value in [
            "(Leave) <mailto:x@l.test>,\r\n <https://l.test/\r\n u>",
            "mailto:x@l.test, https://l.test/u",
        ] {
            let raw = format!("List-Unsubscribe: {value}\r\n");
            assert_eq!(
                addresses(Header::new(raw.as_bytes())),
                ["mailto:x@l.test", "https://l.test/u"]
            );
        }
    }

    #[test]
    fn only_a_signature_that_passed_and_covers_both_fields_counts() {
        let both = "DKIM-Signature: h=from:List-Unsubscribe:\r\n list-unsubscribe-post; b=AAAA\r\n BBBBCC\r\n";
        let one = "DKIM-Signature: h=from:List-Unsubscribe; bh=x; b=AAAABBBBDD\r\n";
        let later = "Authentication-Results: b.test; dkim=pass header.b=AAAABBBB\r\n";
        for (result, rest, expected) in [
            ("pass", both.to_owned(), true),
            ("pass", one.to_owned(), false),
            ("pass", [both, one].concat(), false),
            ("pass", String::new(), false),
            ("fail", [later, both].concat(), false),
        ] {
            let raw = format!(
                "Authentication-Results: a.test;\r\n\tdkim={result} header.b=AAAABBBB;\r\n\tspf=pass\r\n{rest}"
            );
            assert_eq!(are_signed(Header::new(raw.as_bytes())), expected, "{raw}");
        }
    }
}
