//! Addresses that are safe to put into an SMTP command.

use std::fmt;

use mail_auth::common::to_a_label;

use super::{Error, Result, limits};

const LABEL_BYTES: usize = 63;

/// A mailbox (RFC 5321 §4.1.2, RFC 6531 §3.3) whose domain is a name, in lower case and ASCII.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub local_part: String,
    pub domain: String,
}

impl Address {
    pub fn parse(text: &str) -> Result<Self> {
        let bad = || Error::BadAddress(text.to_owned());
        let (local_part, domain) = text.rsplit_once('@').ok_or_else(bad)?;
        let domain = to_a_label(domain.strip_suffix('.').unwrap_or(domain)).to_ascii_lowercase();
        let is_valid = local_part.len() + domain.len() < limits::ADDRESS_BYTES
            && !local_part.contains(char::is_control)
            && (is_atoms(local_part) || is_quoted(local_part))
            && domain.split('.').all(is_label);
        is_valid.then(|| Self { local_part: local_part.to_owned(), domain }).ok_or_else(bad)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.local_part, self.domain)
    }
}

/// Dots may stand anywhere, since some carriers hand out such addresses.
fn is_atoms(text: &str) -> bool {
    !text.is_empty() && !text.contains(|c: char| c.is_whitespace() || r#"()<>[]:;@\,""#.contains(c))
}

fn is_quoted(text: &str) -> bool {
    let Some(inner) = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return false;
    };
    let mut chars = inner.chars();
    while let Some(c) = chars.next() {
        if c == '"' || c == '\\' && chars.next().is_none() {
            return false;
        }
    }
    true
}

fn is_label(label: &str) -> bool {
    (1..=LABEL_BYTES).contains(&label.len())
        && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_domain_is_normalised() {
        for (given, sent) in [
            ("Ada+x@Example.TEST.", "Ada+x@example.test"),
            (r#""a \"b\"@c"@example.test"#, r#""a \"b\"@c"@example.test"#),
            ("jörg@Bücher.test", "jörg@xn--bcher-kva.test"),
            ("a..b.@example.test", "a..b.@example.test"),
        ] {
            assert_eq!(Address::parse(given).unwrap().to_string(), sent);
        }
    }

    #[test]
    fn nothing_that_could_break_a_command_passes() {
        let long = format!("{}@example.test", "a".repeat(250));
        for given in [
            "",
            "ada",
            "@example.test",
            "ada@",
            "a b@example.test",
            "a@b@example.test",
            "a@example.test>\r\nRSET",
            "\"a\r\nb\"@example.test",
            r#""a\"@example.test"#,
            r#""a">"@example.test"#,
            "a@example..test",
            "a@[127.0.0.1]",
            &long,
        ] {
            assert!(Address::parse(given).is_err(), "{given:?}");
        }
    }
}
