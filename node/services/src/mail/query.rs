//! What a user types to search mail, and the conditions that it stands for.
//!
//! Terms side by side must all hold, and `OR` binds its two neighbours before that. Quotes and
//! brackets that are left open end with the text. Whatever looks like an operator and is none is
//! refused, since searching for it as a word would find nothing and not say why.

use jiff::civil::Date;
use jiff::tz::{Offset, TimeZone};
use jiff::{Span, Timestamp};
use ringbox_proto::limits::finding::{QUERY_BYTES, QUERY_DEPTH};
use ringbox_store::{Field, Term, folded};

use super::{Flag, MailError, Mailbox, MailboxId, Result, Role, limits};

/// Phones and word processors type the curled ones by themselves.
const QUOTES: [char; 6] = ['"', '“', '”', '„', '«', '»'];
/// What stands before a colon in subjects, and in addresses that have no slashes.
const NOT_OPERATORS: [&str; 14] = [
    "re", "fw", "fwd", "aw", "wg", "mailto", "tel", "sms", "sip", "urn", "doi", "xmpp", "geo",
    "magnet",
];

/// What the text index is asked: words that must all be found.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query(pub(super) Vec<Term>);

impl Query {
    /// Words that stand together in one field, the last of which may go on.
    pub fn beginning(field: Field, phrase: &str) -> Self {
        let term = Term { field: field.into(), phrase: phrase.to_owned(), prefix: true };
        Self(phrase.contains(char::is_alphanumeric).then_some(term).into_iter().collect())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Words(Term),
    /// The field has one of the account's own addresses.
    Me(Field),
    Flag(Flag),
    Keyword(String),
    Attachment,
    In(MailboxId),
    /// Holds for every message, and takes Junk and Trash into a search.
    Anywhere,
    /// Dated before this second.
    Before(i64),
    Larger(u64),
    Smaller(u64),
    /// The UIDs, ascending, that the index found for some words. No text parses to this.
    Among(Vec<u32>),
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
}

/// What the meaning of a search depends on, beside its text.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub mailboxes: &'a [Mailbox],
    pub now: Timestamp,
    /// Of the user's clock.
    pub offset: Offset,
}

impl Condition {
    pub const NEVER: Self = Self::Any(Vec::new());
    pub const ALWAYS: Self = Self::All(Vec::new());

    /// A text with no term in it matches nothing.
    pub fn parse(text: &str, setting: Setting) -> Result<Self> {
        if text.len() > QUERY_BYTES {
            return Err(invalid(format!("a search has at most {QUERY_BYTES} bytes")));
        }
        let mut parser = Parser { rest: text, setting, terms: 0, depth: 0 };
        Ok(joined(parser.sequence(Field::Any)?, Self::All).unwrap_or(Self::NEVER))
    }

    /// Its single conditions, but for those that it asks not to hold.
    pub fn wanted(&self) -> Vec<&Self> {
        let (mut open, mut wanted) = (vec![(self, true)], Vec::new());
        while let Some((condition, is_wanted)) = open.pop() {
            match condition {
                Self::All(parts) | Self::Any(parts) => {
                    open.extend(parts.iter().rev().map(|part| (part, is_wanted)));
                }
                Self::Not(inner) => open.push((inner, !is_wanted)),
                _ => wanted.extend(is_wanted.then_some(condition)),
            }
        }
        wanted
    }

    pub fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }
}

fn joined(mut parts: Vec<Condition>, join: fn(Vec<Condition>) -> Condition) -> Option<Condition> {
    if parts.len() > 1 { Some(join(parts)) } else { parts.pop() }
}

fn invalid(why: String) -> MailError {
    MailError::Invalid(why)
}

struct Parser<'a> {
    rest: &'a str,
    setting: Setting<'a>,
    terms: usize,
    /// The brackets that are open.
    depth: usize,
}

impl<'a> Parser<'a> {
    /// Reads to the end of the text, or past the bracket that closes the group.
    fn sequence(&mut self, field: Field) -> Result<Vec<Condition>> {
        let (mut choices, mut follows_or) = (Vec::<Vec<Condition>>::new(), false);
        loop {
            self.rest = self.rest.trim_start();
            if self.rest.is_empty() || (self.depth > 0 && self.skip(&[')', '}'])) {
                let choices = choices.into_iter();
                return Ok(choices.filter_map(|it| joined(it, Condition::Any)).collect());
            } else if !choices.is_empty() && (self.keyword("OR") || self.keyword("|")) {
                follows_or = true;
            } else if !choices.is_empty() && self.keyword("AND") {
                follows_or = false;
            } else if let Some(term) = self.term(field)? {
                match choices.last_mut().filter(|_| follows_or) {
                    Some(choice) => choice.push(term),
                    None => choices.push(vec![term]),
                }
                follows_or = false;
            }
        }
    }

    /// `None` for one with no letter or digit.
    fn term(&mut self, field: Field) -> Result<Option<Condition>> {
        let is_excluded = self.minus();
        let term = match self.operator() {
            Some(name) => self.operation(name)?,
            None => self.text(field)?,
        };
        Ok(term.map(|term| if is_excluded { term.negated() } else { term }))
    }

    /// A word, a phrase or a group.
    fn text(&mut self, field: Field) -> Result<Option<Condition>> {
        let join = if self.rest.starts_with('{') { Condition::Any } else { Condition::All };
        if self.skip(&['(', '{']) {
            if self.depth == QUERY_DEPTH {
                return Err(invalid(format!("a search has brackets {QUERY_DEPTH} deep at most")));
            }
            self.depth += 1;
            let parts = self.sequence(field)?;
            self.depth -= 1;
            return Ok(joined(parts, join));
        }
        let prefix = !self.rest.starts_with(QUOTES);
        let phrase = self.value();
        if !phrase.contains(char::is_alphanumeric) {
            return Ok(None);
        }
        self.count()?;
        let is_person = matches!(field, Field::From | Field::To);
        Ok(Some(match is_person && prefix && phrase.eq_ignore_ascii_case("me") {
            true => Condition::Me(field),
            false => Condition::Words(Term { field: field.into(), phrase: phrase.into(), prefix }),
        }))
    }

    /// The name of the operator that comes next. A time, a URL and `Re:` have none.
    fn operator(&self) -> Option<&'a str> {
        let (name, _) = self.word().split_once(':')?;
        let after = &self.rest[name.len() + 1..];
        let is_name = name.len() > 1
            && name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphabetic() || matches!(c, '_' | '-'));
        let has_value = after.starts_with(|c: char| !c.is_whitespace() && !"/\\:".contains(c));
        let is_text = NOT_OPERATORS.iter().any(|it| it.eq_ignore_ascii_case(name));
        (Operator::named(name).is_some() || (is_name && has_value && !is_text)).then_some(name)
    }

    fn operation(&mut self, name: &str) -> Result<Option<Condition>> {
        let Some(operator) = Operator::named(name) else {
            return Err(invalid(format!(
                "{name}: is not an operator. Use from:, to:, subject:, body:, has:, is:, in:, \
                 before:, after:, larger: or smaller:, or put the word in quotes"
            )));
        };
        self.rest = self.rest[name.len() + 1..].trim_start();
        if self.word().is_empty() {
            return Err(invalid(format!("{name}: needs {}", operator.takes())));
        }
        match operator {
            Operator::Text(field) => self.text(field),
            Operator::Filename => {
                let name = self.text(Field::Body)?;
                Ok(name.map(|name| Condition::All(vec![name, Condition::Attachment])))
            }
            _ => {
                self.count()?;
                let value = self.value();
                let refusal = || {
                    let takes = operator.takes();
                    invalid(format!("{name}:{value} is not understood. {name}: needs {takes}"))
                };
                operator.condition(value, self.setting).map(Some).ok_or_else(refusal)
            }
        }
    }

    fn count(&mut self) -> Result<()> {
        self.terms += 1;
        if self.terms > limits::SEARCH_TERMS {
            return Err(invalid(format!("a search has at most {} words", limits::SEARCH_TERMS)));
        }
        Ok(())
    }

    /// Takes a word, or what stands in quotes.
    fn value(&mut self) -> &'a str {
        let value;
        (value, self.rest) = match self.rest.strip_prefix(QUOTES) {
            Some(inside) => inside.split_once(QUOTES).unwrap_or((inside, "")),
            None => self.rest.split_at(self.word().len()),
        };
        value
    }

    fn word(&self) -> &'a str {
        let ends = |c: char| c.is_whitespace() || (self.depth > 0 && matches!(c, ')' | '}'));
        self.rest.split(ends).next().unwrap_or_default()
    }

    /// Takes this word if something follows it. At the end, it is a word like any other.
    fn keyword(&mut self, keyword: &str) -> bool {
        let after =
            self.rest.strip_prefix(keyword).filter(|it| it.starts_with(char::is_whitespace));
        let after = after.map(str::trim_start).filter(|it| !it.is_empty());
        after.map(|after| self.rest = after).is_some()
    }

    /// Takes a minus that excludes what follows. `--force` and a lone dash are text.
    fn minus(&mut self) -> bool {
        let after = self.word().strip_prefix('-');
        after.is_some_and(|it| !it.is_empty() && !it.starts_with('-')) && self.skip(&['-'])
    }

    fn skip(&mut self, signs: &[char]) -> bool {
        self.rest.strip_prefix(signs).map(|after| self.rest = after).is_some()
    }
}

#[derive(Clone, Copy)]
enum Operator {
    Text(Field),
    Filename,
    Has,
    Is,
    In,
    Keyword,
    Before,
    After,
    On,
    Larger,
    Smaller,
}

impl Operator {
    fn named(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "from" => Self::Text(Field::From),
            "to" | "cc" | "bcc" => Self::Text(Field::To),
            "subject" => Self::Text(Field::Title),
            "body" => Self::Text(Field::Body),
            "filename" => Self::Filename,
            "has" => Self::Has,
            "is" => Self::Is,
            "in" | "folder" | "label" => Self::In,
            "keyword" => Self::Keyword,
            "before" | "older" | "older_than" => Self::Before,
            "after" | "since" | "newer" | "newer_than" => Self::After,
            "on" | "date" => Self::On,
            "larger" | "size" => Self::Larger,
            "smaller" => Self::Smaller,
            _ => return None,
        })
    }

    fn takes(self) -> &'static str {
        match self {
            Self::Text(_) | Self::Filename | Self::Keyword => "a word after it",
            Self::Has => "attachment",
            Self::Is => "unread, read, starred, unstarred, answered, unanswered, draft or sent",
            Self::In => "the name of one of your mailboxes, or anywhere",
            Self::Before | Self::After => "a date such as 2025-01-31, or an age such as 7d",
            Self::On => "a date such as 2025-01-31",
            Self::Larger | Self::Smaller => "a size such as 500K or 10M",
        }
    }

    fn condition(self, value: &str, setting: Setting) -> Option<Condition> {
        let lower = folded(value);
        let moment = || Some(age(&lower, setting).or_else(|| period(&lower, setting))?[0]);
        match self {
            Self::Text(_) | Self::Filename => None,
            Self::Has => {
                matches!(&*lower, "attachment" | "attachments").then_some(Condition::Attachment)
            }
            Self::Is => state(&lower),
            Self::In => place(value, setting.mailboxes).or_else(|| state(&lower)),
            Self::Keyword => Some(Condition::Keyword(value.to_owned())),
            Self::Before => moment().map(Condition::Before),
            Self::After => moment().map(|second| Condition::Before(second).negated()),
            Self::On => {
                let [start, end] = period(&lower, setting)?.map(Condition::Before);
                Some(Condition::All(vec![start.negated(), end]))
            }
            Self::Larger => bytes(&lower).map(Condition::Larger),
            Self::Smaller => bytes(&lower).map(Condition::Smaller),
        }
    }
}

fn state(name: &str) -> Option<Condition> {
    Some(match name {
        "read" | "seen" => Condition::Flag(Flag::Seen),
        "unread" | "unseen" => Condition::Flag(Flag::Seen).negated(),
        "starred" | "flagged" => Condition::Flag(Flag::Flagged),
        "unstarred" | "unflagged" => Condition::Flag(Flag::Flagged).negated(),
        "answered" | "replied" => Condition::Flag(Flag::Answered),
        "unanswered" => Condition::Flag(Flag::Answered).negated(),
        "draft" => Condition::In(Role::Drafts.id()),
        "sent" => Condition::In(Role::Sent.id()),
        _ => return None,
    })
}

/// The mailboxes of this name: as it is spelled, or else in any spelling, or else as a last level.
fn place(name: &str, mailboxes: &[Mailbox]) -> Option<Condition> {
    let lower = folded(name);
    let named = |fits: &dyn Fn(&str) -> bool| {
        let fitting = mailboxes.iter().filter(|mailbox| fits(mailbox.name.as_str()));
        joined(fitting.map(|mailbox| Condition::In(mailbox.id)).collect(), Condition::Any)
    };
    let usual = match &*lower {
        "spam" => Some(Condition::In(Role::Junk.id())),
        "bin" => Some(Condition::In(Role::Trash.id())),
        "anywhere" | "all" => Some(Condition::Anywhere),
        _ => None,
    };
    named(&|own| own == name)
        .or_else(|| named(&|own| folded(own) == lower))
        .or(usual)
        .or_else(|| named(&|own| folded(own).rsplit('/').next() == Some(&*lower)))
}

/// The first second of a day, a month or a year, and the first after it. The year comes first,
/// since `1/2/2025` is another day in another country.
fn period(text: &str, setting: Setting) -> Option<[i64; 2]> {
    let zone = TimeZone::fixed(setting.offset);
    let (today, day) = (setting.offset.to_datetime(setting.now).date(), Span::new().days(1));
    let (first, length) = match text.split(['-', '/', '.']).collect::<Vec<_>>()[..] {
        ["today"] => (today, day),
        ["yesterday"] => (today.yesterday().ok()?, day),
        [year, ref rest @ ..] if year.len() == 4 && rest.len() <= 2 => {
            let part = |at: usize| rest.get(at).map_or(Some(1), |it| it.parse().ok());
            let first = Date::new(year.parse().ok()?, part(0)?, part(1)?).ok()?;
            (first, [Span::new().years(1), Span::new().months(1), day][rest.len()])
        }
        _ => return None,
    };
    let second =
        |date: Date| Some(date.to_zoned_datetime(zone.clone()).ok()?.timestamp().as_second());
    Some([second(first)?, second(first.checked_add(length).ok()?)?])
}

/// From so long ago until now: `12h`, `7d`, `2w`, `3m`, `1y`.
fn age(text: &str, setting: Setting) -> Option<[i64; 2]> {
    let (count, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let (count, span) = (count.parse::<i64>().ok()?, Span::new());
    let span = match unit {
        "h" => span.try_hours(count),
        "d" => span.try_days(count),
        "w" => span.try_weeks(count),
        "m" => span.try_months(count),
        "y" => span.try_years(count),
        _ => return None,
    };
    let then =
        setting.now.to_zoned_datetime(TimeZone::fixed(setting.offset)).checked_sub(span.ok()?);
    Some([then.ok()?.timestamp().as_second(), setting.now.as_second()])
}

fn bytes(text: &str) -> Option<u64> {
    let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let unit: u32 = match &text[number.len()..] {
        "" | "b" => 1,
        "k" | "kb" | "kib" => 1 << 10,
        "m" | "mb" | "mib" => 1 << 20,
        "g" | "gb" | "gib" => 1 << 30,
        _ => return None,
    };
    let number = number.parse::<f64>().ok().filter(|it| it.is_finite() && *it >= 0.0)?;
    Some((number * f64::from(unit)) as u64)
}

#[cfg(test)]
mod tests {
    use super::Condition::{All, Any, Attachment, Before, In, Larger, Smaller};
    use super::*;
    use crate::mail::MailboxName;

    fn parse(text: &str) -> Result<Condition> {
        let mailbox = |(id, name)| Mailbox {
            id: MailboxId(id),
            name: MailboxName::parse(name).unwrap(),
            uid_validity: 1,
        };
        let mailboxes = [(1, "INBOX"), (5, "Junk"), (16, "Trips/Łódź 2025")].map(mailbox);
        let now = "2025-03-10T23:30:00Z".parse().unwrap();
        Condition::parse(text, Setting { mailboxes: &mailboxes, now, offset: Offset::constant(1) })
    }

    fn term(field: Field, phrase: &str, prefix: bool) -> Condition {
        Condition::Words(Term { field: field.into(), phrase: phrase.into(), prefix })
    }

    fn word(phrase: &str) -> Condition {
        term(Field::Any, phrase, true)
    }

    fn before(time: &str) -> Condition {
        Before(time.parse::<Timestamp>().unwrap().as_second())
    }

    #[test]
    fn a_search_is_read_as_people_type_it() {
        let (from, phrase) = (|it| term(Field::From, it, true), |it| term(Field::Any, it, false));
        for (text, expected) in [
            (" From:ann * “blue moon”", All(vec![from("ann"), phrase("blue moon")])),
            ("from: ann", from("ann")),
            ("subject:\"tax 20", term(Field::Title, "tax 20", false)),
            ("a b OR c", All(vec![word("a"), Any(vec![word("b"), word("c")])])),
            ("(a AND b) | c", Any(vec![All(vec![word("a"), word("b")]), word("c")])),
            ("from:(a OR b", Any(vec![from("a"), from("b")])),
            ("{a b}", Any(vec![word("a"), word("b")])),
            ("Portland OR", All(vec![word("Portland"), word("OR")])),
            ("-a -from:b", All(vec![word("a").negated(), from("b").negated()])),
            ("DO NOT REPLY", All(vec![word("DO"), word("NOT"), word("REPLY")])),
            ("-\"a b\" - --force", All(vec![phrase("a b").negated(), word("--force")])),
            ("to:me", Condition::Me(Field::To)),
            ("HAS:Attachment", Attachment),
            ("is:unread", Condition::Flag(Flag::Seen).negated()),
            ("in:inbox OR in:spam", Any(vec![In(MailboxId(1)), In(MailboxId(5))])),
            ("in:\"lodz 2025\"", In(MailboxId(16))),
            ("before:2025/1/31", before("2025-01-30T23:00:00Z")),
            ("after:2024", before("2023-12-31T23:00:00Z").negated()),
            ("before:today", before("2025-03-10T23:00:00Z")),
            ("older_than:2d", before("2025-03-08T23:30:00Z")),
            (
                "on:2025-02",
                All(vec![before("2025-01-31T23:00:00Z").negated(), before("2025-02-28T23:00:00Z")]),
            ),
            ("larger:1.5M smaller:2000kB", All(vec![Larger(3 << 19), Smaller(2000 << 10)])),
            ("* ()", Condition::NEVER),
        ] {
            assert_eq!(parse(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn a_colon_in_a_time_an_address_or_a_subject_is_text() {
        let texts = "12:30 https://a.test/x:y mailto:a@b.test a.test:8080 Re: Re:hi Note: \
                     C:\\Users std::fs f(x)";
        for text in texts.split(' ') {
            assert_eq!(parse(text), Ok(word(text)));
        }
    }

    #[test]
    fn what_is_not_understood_is_named() {
        for (text, said) in [
            ("tea form:ann", "form: is not an operator"),
            ("is:important", "is:important is not understood"),
            ("has:wings", "has: needs attachment"),
            ("in:nowhere", "one of your mailboxes"),
            ("before:1/2/2025", "such as 2025-01-31"),
            ("after:2025-02-30", "such as 2025-01-31"),
            ("newer_than:99999999999y", "such as 7d"),
            ("larger:big", "such as 500K"),
            ("from:", "from: needs a word"),
            (&"(".repeat(QUERY_DEPTH + 1), "brackets"),
            (&"x".repeat(QUERY_BYTES + 1), "bytes"),
        ] {
            let refusal = parse(text).unwrap_err().to_string();
            assert!(refusal.contains(said), "{refusal}");
        }
    }
}
