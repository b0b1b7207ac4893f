//! What another server says: replies (RFC 5321 §4.2), and the extensions in its answer to EHLO.
//!
//! Old and odd servers send a code with no text, bare line feeds, 8-bit text, lines with no code and
//! lines whose codes differ. All of that is let pass: the last line's code decides.

use std::fmt;

use super::limits::REPLY_BYTES;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub code: u16,
    /// At least one, each without its code.
    pub lines: Vec<String>,
}

/// Gathers the lines of one reply.
#[derive(Default)]
pub struct Lines {
    lines: Vec<String>,
    bytes: usize,
}

impl Lines {
    /// How much more the reply may take. Read no more than this for the next line.
    pub fn room(&self) -> usize {
        REPLY_BYTES.saturating_sub(self.bytes)
    }

    /// Takes a line with its end, and gives the reply if that was its last.
    pub fn add(&mut self, line: &[u8]) -> Option<Reply> {
        self.bytes += line.len();
        let (digits, rest) = line.trim_ascii_end().split_first_chunk::<3>()?;
        let code = digits.iter().try_fold(0, |code, &digit| {
            digit.is_ascii_digit().then(|| code * 10 + u16::from(digit - b'0'))
        })?;
        let (is_last, text) = match rest {
            [] => (true, rest),
            [b' ' | b'\t', text @ ..] => (true, text),
            [b'-', text @ ..] => (false, text),
            _ => return None,
        };
        self.lines.push(String::from_utf8_lossy(text.trim_ascii()).into_owned());
        is_last.then(|| Reply { code, lines: std::mem::take(&mut self.lines) })
    }
}

impl Reply {
    /// The first digit, which is all that a client may count on (§4.2.1).
    pub fn class(&self) -> u16 {
        self.code / 100
    }

    /// The subject and the detail of its enhanced status code (RFC 3463), if it has one.
    pub fn status(&self) -> Option<(u8, u8)> {
        let mut numbers = first_word(self.lines.first()?).splitn(3, '.');
        numbers.next().filter(|class| matches!(*class, "2" | "4" | "5"))?;
        Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
    }

    /// Whether this answer to RCPT may only mean that the transaction has recipients enough. RFC 821
    /// gave that the code 552 (§4.5.3.1.10).
    pub fn may_mean_too_many(&self) -> bool {
        matches!(self.code, 452 | 552) && matches!(self.status(), None | Some((0 | 5, _)))
    }

    /// Whether it may have been given because the connection is not encrypted.
    pub fn may_want_tls(&self) -> bool {
        let text = self.lines.concat().to_ascii_lowercase();
        self.code == 530
            || matches!(self.status(), Some((7, _)))
            || ["tls", "ssl", "encrypt"].iter().any(|word| text.contains(word))
    }
}

/// On one line, with the enhanced status code only once.
impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:03}", self.code)?;
        let status = self.status().and(self.lines.first()).map_or("", |line| first_word(line));
        let texts = self.lines.iter().enumerate().map(|(number, line)| match number {
            0 => line,
            _ => line.strip_prefix(status).unwrap_or(line).trim_start(),
        });
        texts.filter(|text| !text.is_empty()).try_for_each(|text| write!(f, " {text}"))
    }
}

fn first_word(line: &str) -> &str {
    line.split_whitespace().next().unwrap_or_default()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extensions {
    pub start_tls: bool,
    pub eight_bit: bool,
    pub utf8: bool,
    /// `Some(0)` if it wants to be told the size, and names no limit (RFC 1870 §4).
    pub size: Option<u64>,
    pub auth_plain: bool,
    pub auth_login: bool,
}

impl Extensions {
    pub fn offered_in(reply: &Reply) -> Self {
        let mut offers = Self::default();
        // The first line is the server's name.
        for line in reply.lines.iter().skip(1).map(|line| line.to_ascii_uppercase()) {
            // `AUTH=LOGIN` is from a draft of RFC 2554, and still in use.
            let mut words = line.split([' ', '\t', '=']).filter(|word| !word.is_empty());
            match words.next().unwrap_or_default() {
                "STARTTLS" => offers.start_tls = true,
                "8BITMIME" => offers.eight_bit = true,
                // Which includes 8BITMIME (RFC 6531 §3.1).
                "SMTPUTF8" => (offers.utf8, offers.eight_bit) = (true, true),
                "SIZE" => {
                    offers.size = Some(words.next().and_then(|it| it.parse().ok()).unwrap_or(0))
                }
                "AUTH" => words.for_each(|mechanism| {
                    offers.auth_plain |= mechanism == "PLAIN";
                    offers.auth_login |= mechanism == "LOGIN";
                }),
                _ => {}
            }
        }
        offers
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &[u8]) -> Reply {
        let mut lines = Lines::default();
        text.split_inclusive(|&byte| byte == b'\n').find_map(|line| lines.add(line)).unwrap()
    }

    #[test]
    fn odd_replies_are_understood() {
        for (text, written, status) in [
            (&b"250\r\n"[..], "250", None),
            (b"250-one\n250-\n250 \n", "250 one", None),
            (b"\r\nWelcome!\r\n2027-01-02\r\n220 hi\r\n", "220 hi", None),
            (b"220-wait\r\n421 no\r\n", "421 wait no", None),
            (b"550-5.1.10 no\r\n550 5.1.10 \xe9\r\n", "550 5.1.10 no \u{fffd}", Some((1, 10))),
            (b"451 5.7.1\tlater\r\n", "451 5.7.1\tlater", Some((7, 1))),
            (b"554 5.9.10.11 is listed\r\n", "554 5.9.10.11 is listed", None),
        ] {
            let reply = read(text);
            assert_eq!((reply.to_string().as_str(), reply.status()), (written, status));
        }
    }

    #[test]
    fn extensions_are_found_in_any_case_but_not_in_the_name() {
        let reply =
            read(b"250-starttls\r\n250-8bitmime\r\n250-SIZE lots\r\n250-AUTH=login\r\n250\r\n");
        let expected = Extensions {
            eight_bit: true,
            size: Some(0),
            auth_login: true,
            ..Extensions::default()
        };
        assert_eq!(Extensions::offered_in(&reply), expected);
    }

    #[test]
    fn a_full_mailbox_is_not_too_many_recipients() {
        let verdicts = ["552 too many\n", "452 4.5.3 enough\n", "552 5.2.2 full\n", "550 no\n"]
            .map(|text| read(text.as_bytes()).may_mean_too_many());
        assert_eq!(verdicts, [true, true, false, false]);
    }
}
