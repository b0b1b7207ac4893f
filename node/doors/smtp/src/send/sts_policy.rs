//! Reads MTA-STS's TXT record and its policy file (RFC 8461 §3.1, §3.2).

use std::time::Duration;

use super::limits::{POLICY_AGE, POLICY_BYTES};

const ID_BYTES: usize = 32;
/// Policies are kept in memory, and none needs more.
const PATTERNS: usize = 100;
const PATTERN_BYTES: usize = 255;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Enforce,
    Testing,
    None,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    pub mode: Mode,
    pub max_age: Duration,
    /// In lower case. Each is a name, or `*.` and a name.
    pub patterns: Vec<String>,
}

/// The id that a domain's TXT records announce. Two records announce nothing.
pub fn announced_id(texts: &[String]) -> Option<&str> {
    let mut records = texts.iter().filter_map(|text| {
        let (version, fields) = text.split_once(';')?;
        (version.trim_end() == "v=STSv1").then_some(fields)
    });
    let fields = records.next().filter(|_| records.next().is_none())?;
    let id = fields.split(';').find_map(|field| field.trim().strip_prefix("id="))?;
    let is_valid =
        (1..=ID_BYTES).contains(&id.len()) && id.bytes().all(|it| it.is_ascii_alphanumeric());
    is_valid.then_some(id)
}

impl Policy {
    /// Unknown fields are passed over, and of a field that is repeated the first counts.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        if text.len() > POLICY_BYTES {
            return Err("it is too large");
        }
        let lines = text.strip_prefix('\u{feff}').unwrap_or(text).lines();
        let fields = lines.filter_map(|line| line.split_once(':'));
        let values = |name: &'static str| {
            fields.clone().filter(move |(key, _)| key.trim() == name).map(|(_, value)| value.trim())
        };
        if values("version").next() != Some("STSv1") {
            return Err("its version is not STSv1");
        }
        let mode = match values("mode").next() {
            Some("enforce") => Mode::Enforce,
            Some("testing") => Mode::Testing,
            Some("none") => Mode::None,
            _ => return Err("it has no known mode"),
        };
        let seconds = values("max_age").next().and_then(|value| value.parse().ok());
        let max_age = Duration::from_secs(seconds.ok_or("it has no max_age")?).min(POLICY_AGE);
        let patterns = values("mx").map(|value| value.trim_end_matches('.').to_ascii_lowercase());
        let patterns = patterns.filter(|pattern| (1..=PATTERN_BYTES).contains(&pattern.len()));
        let patterns = Vec::from_iter(patterns.take(PATTERNS));
        if patterns.is_empty() && mode != Mode::None {
            return Err("it lists no mail server");
        }
        Ok(Self { mode, max_age, patterns })
    }

    /// A `*` stands for exactly one label (§4.1). `host` is in lower case.
    pub fn lists(&self, host: &str) -> bool {
        let parent = host.split_once('.').map(|(_, parent)| parent);
        self.patterns.iter().any(|pattern| match pattern.strip_prefix("*.") {
            Some(wanted) => parent == Some(wanted),
            None => pattern == host,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_policy_is_read_as_people_save_it() {
        let text = "\u{feff}version: STSv1\r\nmode:enforce \nmode: none\nnew: x\n\n\
                    mx: MX.far.test.\r\nmx: *.pool.test\nmax_age: 9999999999";
        let policy = Policy::parse(text).unwrap();
        assert_eq!((policy.mode, policy.max_age), (Mode::Enforce, POLICY_AGE));
        let hosts = ["mx.far.test", "a.pool.test", "pool.test", "a.b.pool.test", "a.mx.far.test"];
        assert_eq!(hosts.map(|host| policy.lists(host)), [true, true, false, false, false]);
    }

    #[test]
    fn a_policy_that_lacks_a_part_is_none() {
        let lines = ["version: STSv1\n", "mode: testing\n", "mx: a.test\n", "max_age: 1\n"];
        assert!(Policy::parse(&lines.concat()).is_ok());
        for line in lines {
            assert!(Policy::parse(&lines.concat().replace(line, "")).is_err(), "{line}");
        }
        assert!(Policy::parse("version: STSv1\nmode: none\nmax_age: 1").is_ok());
    }

    #[test]
    fn only_one_sound_record_announces_a_policy() {
        let id = |texts: &[&str]| {
            announced_id(&Vec::from_iter(texts.iter().map(|it| it.to_string()))).map(str::to_owned)
        };
        assert_eq!(id(&["v=spf1 -all", "v=STSv1 ; x=y; id=7a;"]).as_deref(), Some("7a"));
        for texts in
            [&["v=STSv1; id=1", "v=STSv1; id=2"][..], &["v=STSv12; id=1"], &["v=STSv1; id="]]
        {
            assert_eq!(id(texts), None, "{texts:?}");
        }
    }
}
