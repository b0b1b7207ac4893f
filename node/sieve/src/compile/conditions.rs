//! Checks tests.

use super::{Compiler, simple};
use crate::address::AddressPart;
use crate::arguments::Arguments;
use crate::date::{self, DatePart};
use crate::matching::{Comparator, MatchType, Matcher, Relation};
use crate::program::{Lined, Test, Values, Zone};
use crate::syntax::Call;
use crate::text::{Text, Variable};
use crate::{Error, Result};

/// The `address` test is only for fields that hold addresses (RFC 5228 §5.1). Anyone may invent such
/// a field, so only these common ones, which are known to hold none, are refused.
const WITHOUT_ADDRESSES: [&str; 7] =
    ["subject", "date", "received", "message-id", "in-reply-to", "references", "content-type"];

type Check = fn(&mut Compiler, &mut Arguments) -> Result<Values>;

impl Compiler {
    /// The test of an `if`, an `elsif` or a `not`.
    pub(super) fn only_test(&mut self, mut call: Call) -> Result<Lined<Test>> {
        match call.tests.pop() {
            Some(test) if !call.has_test_list && call.arguments.is_empty() => self.test(test),
            _ => {
                let why = format!("{} needs one test, without parentheses", call.name);
                Err(Error::at(call.line, why))
            }
        }
    }

    fn test(&mut self, call: Call) -> Result<Lined<Test>> {
        let line = call.line;
        let item = match call.name.as_str() {
            "not" => Test::Not(Box::new(self.only_test(call)?)),
            "allof" => Test::AllOf(self.test_list(call)?),
            "anyof" => Test::AnyOf(self.test_list(call)?),
            _ => {
                let (name, mut given) = (call.name.clone(), simple(call)?);
                let test = self.simple_test(&name, &mut given)?;
                given.finish().and(Ok(test))?
            }
        };
        Ok(Lined { line, item })
    }

    fn test_list(&mut self, call: Call) -> Result<Vec<Lined<Test>>> {
        if !call.has_test_list || !call.arguments.is_empty() {
            return Err(Error::at(call.line, format!("{} needs tests in parentheses", call.name)));
        }
        call.tests.into_iter().map(|test| self.test(test)).collect()
    }

    fn simple_test(&mut self, name: &str, given: &mut Arguments) -> Result<Test> {
        let (extension, check): (_, Check) = match name {
            "true" | "false" => return Ok(Test::Constant(name == "true")),
            "exists" => return Ok(Test::Exists(self.field_names(given)?)),
            "size" => return size(given),
            "mailboxexists" => {
                self.need("mailbox", given.line)?;
                self.asks_for_mailboxes = true;
                return Ok(Test::MailboxExists(self.texts(given.next("a mailbox")?)?));
            }
            "header" => (None, |it, given| it.field_names(given).map(Values::Header)),
            "address" => (None, Self::address),
            "envelope" => (Some("envelope"), Self::envelope),
            "body" => (Some("body"), Self::body),
            "string" => (Some("variables"), Self::strings),
            "hasflag" => (Some("imap4flags"), Self::has_flag),
            "date" => (Some("date"), |it, given| it.date(true, given)),
            "currentdate" => (Some("date"), |it, given| it.date(false, given)),
            other => {
                let why = format!("there is no test {}", Error::quote(other));
                return Err(Error::at(given.line, why));
            }
        };
        extension.map(|extension| self.need(extension, given.line)).transpose()?;
        let (matcher, values) = (self.matcher(given)?, check(self, given)?);
        let keys = self.texts(given.next("something to compare with")?)?;
        Ok(Test::Compare { values, matcher, keys })
    }

    fn matcher(&self, given: &mut Arguments) -> Result<Matcher> {
        let line = given.line;
        let refuse = |why: String| Err(Error::at(line, why));
        let named = given.value_of("comparator").map(|name| name.string()).transpose()?;
        let comparator = match named.as_deref() {
            None | Some("i;ascii-casemap") => Comparator::CaseMap,
            Some("i;octet") => Comparator::Octet,
            Some("i;ascii-numeric") => {
                self.need("comparator-i;ascii-numeric", line).and(Ok(Comparator::Numeric))?
            }
            Some(other) => {
                return refuse(format!("there is no comparator {}", Error::quote(other)));
            }
        };
        let tags = ["is", "contains", "matches", "value", "count"].map(|tag| (tag, tag));
        let kind = match given.one_of(&tags)? {
            Some((tag, Some(relation))) => {
                self.need("relational", line)?;
                let Some(relation) = Relation::named(&relation.string()?) else {
                    return refuse(format!(":{tag} needs one of gt, ge, lt, le, eq and ne"));
                };
                if tag == "count" { MatchType::Count(relation) } else { MatchType::Value(relation) }
            }
            None | Some(("is", _)) => MatchType::Is,
            Some((tag, _)) if comparator == Comparator::Numeric => {
                return refuse(format!(":{tag} cannot be used with i;ascii-numeric"));
            }
            Some(("contains", _)) => MatchType::Contains,
            Some(_) => MatchType::Matches,
        };
        Ok(Matcher { comparator, kind })
    }

    fn field_names(&mut self, given: &mut Arguments) -> Result<Vec<Text>> {
        self.texts(given.next("the name of a header field")?)
    }

    fn address(&mut self, given: &mut Arguments) -> Result<Values> {
        let (part, fields) = (self.address_part(given)?, self.field_names(given)?);
        let mut names = fields.iter().filter_map(Text::fixed).map(str::to_ascii_lowercase);
        match names.find(|name| WITHOUT_ADDRESSES.contains(&name.as_str())) {
            Some(name) => {
                let why = format!("the field {name} holds no addresses; use the test header");
                Err(Error::at(given.line, why))
            }
            None => Ok(Values::Address(part, fields)),
        }
    }

    fn envelope(&mut self, given: &mut Arguments) -> Result<Values> {
        let part = self.address_part(given)?;
        let ends = self.texts(given.next("\"from\" or \"to\"")?)?;
        let is_known = |end: &str| ["from", "to"].iter().any(|it| it.eq_ignore_ascii_case(end));
        match ends.iter().filter_map(Text::fixed).all(is_known) {
            true => Ok(Values::Envelope(part, ends)),
            false => Err(Error::at(given.line, "an envelope has only \"from\" and \"to\"")),
        }
    }

    fn address_part(&self, given: &mut Arguments) -> Result<AddressPart> {
        use AddressPart::{All, Detail, Domain, LocalPart, User};
        let tags = [
            ("all", All),
            ("localpart", LocalPart),
            ("domain", Domain),
            ("user", User),
            ("detail", Detail),
        ];
        let part = given.one_of(&tags)?.map_or(All, |(part, _)| part);
        if matches!(part, User | Detail) {
            self.need("subaddress", given.line)?;
        }
        Ok(part)
    }

    fn body(&mut self, given: &mut Arguments) -> Result<Values> {
        Ok(match given.one_of(&["raw", "text", "content"].map(|tag| (tag, tag)))? {
            Some((_, Some(types))) => Values::BodyContent(self.texts(types)?),
            Some(("raw", _)) => Values::RawBody,
            _ => Values::BodyText,
        })
    }

    fn strings(&mut self, given: &mut Arguments) -> Result<Values> {
        self.texts(given.next("a string")?).map(Values::Strings)
    }

    fn has_flag(&mut self, given: &mut Arguments) -> Result<Values> {
        if given.count() < 2 {
            return Ok(Values::Flags(vec![Variable::FLAGS]));
        }
        let names = given.next("a name")?.strings()?;
        let variables = names.iter().map(|name| self.variable(name, given.line));
        variables.collect::<Result<_>>().map(Values::Flags)
    }

    fn date(&mut self, has_field: bool, given: &mut Arguments) -> Result<Values> {
        let tags = &[("zone", ()), ("originalzone", ())][..=usize::from(has_field)];
        let zone = match given.one_of(tags)? {
            Some(((), Some(zone))) => Zone::Given(self.checked(zone, date::zone)?),
            Some(((), None)) => Zone::Original,
            None => Zone::Local,
        };
        let field = has_field.then(|| self.text(given.next("the name of a header field")?));
        let field = field.transpose()?;
        let part = self.checked(given.next("a part of a date")?, DatePart::named)?;
        Ok(Values::Date { field, zone, part })
    }
}

fn size(given: &mut Arguments) -> Result<Test> {
    let lacking = Error::at(given.line, "size needs :over or :under");
    let (is_over, _) = given.one_of(&[("over", true), ("under", false)])?.ok_or(lacking)?;
    let bytes = given.next("a number")?.number()?;
    Ok(if is_over { Test::SizeOver(bytes) } else { Test::SizeUnder(bytes) })
}
