//! The syntax of the `If` header (RFC 4918 §10.4.2).

use ringbox_proto::limits::dav::LISTS;

/// Holds if all its conditions do. The header holds if any of its lists does.
#[derive(Debug, PartialEq, Eq)]
pub struct List<'a> {
    /// `None` for the request's own.
    pub url: Option<&'a str>,
    pub conditions: Vec<Condition<'a>>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Condition<'a> {
    pub negated: bool,
    pub test: Test<'a>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Test<'a> {
    Token(&'a str),
    Tag(&'a str),
}

pub fn parse(header: &str) -> Option<Vec<List<'_>>> {
    let mut rest = header.trim();
    let (mut lists, mut url) = (Vec::new(), None);
    while !rest.is_empty() && lists.len() < LISTS {
        url = enclosed(&mut rest, '<', '>').or(url);
        rest = rest.strip_prefix('(')?.trim_start();
        let mut conditions = vec![condition(&mut rest)?];
        while !rest.starts_with(')') {
            conditions.push(condition(&mut rest)?);
        }
        rest = rest[1..].trim_start();
        lists.push(List { url, conditions });
    }
    (rest.is_empty() && !lists.is_empty()).then_some(lists)
}

fn condition<'a>(rest: &mut &'a str) -> Option<Condition<'a>> {
    let negated = rest.get(..3).is_some_and(|word| word.eq_ignore_ascii_case("not"));
    if negated {
        *rest = rest[3..].trim_start();
    }
    let token = enclosed(rest, '<', '>').map(Test::Token);
    let test = token.or_else(|| enclosed(rest, '[', ']').map(Test::Tag))?;
    Some(Condition { negated, test })
}

/// Takes what stands between `open` and `close` off the front of `rest`.
fn enclosed<'a>(rest: &mut &'a str, open: char, close: char) -> Option<&'a str> {
    let (inside, after) = rest.strip_prefix(open)?.split_once(close)?;
    *rest = after.trim_start();
    Some(inside.trim())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_stands_for_the_lists_up_to_the_next_one() {
        let lists = parse(r#"</dav/a> (<t:1> ["x"])(Not <DAV:no-lock>) </dav/b> (<t:2>)"#).unwrap();
        let urls: Vec<_> = lists.iter().map(|list| list.url.unwrap()).collect();
        assert_eq!(urls, ["/dav/a", "/dav/a", "/dav/b"]);
        assert_eq!(lists[0].conditions[1], Condition { negated: false, test: Test::Tag("\"x\"") });
        assert!(lists[1].conditions[0].negated);
    }

    #[test]
    fn a_malformed_header_is_refused() {
        for header in ["", "()", "(<a>", "<a>", "(Not)", "(<a>) b", "(\u{e9}\u{e9})"] {
            assert_eq!(parse(header), None, "{header}");
        }
    }
}
