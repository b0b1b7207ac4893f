//! Evaluates tests.

use std::borrow::Cow;
use std::rc::Rc;

use jiff::tz::TimeZone;

use super::{Run, cut};
use crate::address::AddressPart;
use crate::budget::{self, Failure};
use crate::date::{self, DatePart};
use crate::matching::{MatchType, Matcher};
use crate::program::{Lined, Test, Values, Zone};
use crate::text::Text;
use crate::{INBOX, address, flags, limits};

/// What is wanted of a header field.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Reading {
    Text,
    Addresses,
}

impl<'a> Run<'a> {
    pub(super) fn test(&mut self, test: &Lined<Test>) -> Result<bool, Failure> {
        self.line = test.line;
        self.budget.spend(budget::ITEM)?;
        match &test.item {
            Test::Constant(holds) => Ok(*holds),
            Test::Not(inner) => Ok(!self.test(inner)?),
            Test::AllOf(tests) => Ok(!any(tests, |test| Ok(!self.test(test)?))?),
            Test::AnyOf(tests) => any(tests, |test| self.test(test)),
            Test::Exists(names) => {
                Ok(!any(names, |name| Ok(self.field(Reading::Text, name)?.is_empty()))?)
            }
            Test::MailboxExists(names) => Ok(!any(names, |name| Ok(!self.has_mailbox(name)?))?),
            Test::SizeOver(bytes) => Ok(self.message.size() > *bytes),
            Test::SizeUnder(bytes) => Ok(self.message.size() < *bytes),
            Test::Compare { values, matcher, keys } => self.compare(values, *matcher, keys),
        }
    }

    fn has_mailbox(&mut self, name: &Text) -> Result<bool, Failure> {
        let (name, mailboxes) = (self.expand(name)?, self.around.mailboxes);
        self.budget.spend(mailboxes.len() * budget::ITEM)?;
        Ok(name.eq_ignore_ascii_case(INBOX) || mailboxes.iter().any(|own| *own == name))
    }

    fn compare(&mut self, of: &Values, matcher: Matcher, keys: &[Text]) -> Result<bool, Failure> {
        let counts = matches!(matcher.kind, MatchType::Count(_));
        let (mut keys, mut values) = (self.expand_all(keys)?, self.values(of, counts)?);
        if counts {
            // An empty string and the null sender count for nothing (RFC 5229 §5, RFC 5231 §4.2).
            if matches!(of, Values::Strings(_) | Values::Envelope(..)) {
                values.retain(|value| !value.is_empty());
            }
            values = vec![values.len().to_string().into()];
        } else if let Values::Flags(_) = of {
            let words = keys.iter().flat_map(|key| key.split_ascii_whitespace());
            self.budget.spend(words.clone().count() * budget::ITEM * budget::BYTE_MADE)?;
            keys = words.map(|word| word.to_owned().into()).collect();
        }
        // RFC 5173 §6: a match in the body sets no variables.
        let is_body = matches!(of, Values::RawBody | Values::BodyText | Values::BodyContent(_));
        any(&values, |value| {
            let Some(places) = matcher.find(value, &keys, &mut self.budget)? else {
                return Ok(false);
            };
            if matcher.kind == MatchType::Matches && !is_body {
                self.budget.spend(2 * value.len())?;
                let parts = places.into_iter().map(|place| &value.as_bytes()[place]);
                let parts = parts.map(|part| cut(&String::from_utf8_lossy(part)).to_owned());
                self.matched = parts.collect();
            }
            Ok(true)
        })
    }

    /// If it `counts`, it counts addresses, whether or not they have the part that is named.
    fn values(&mut self, of: &Values, counts: bool) -> Result<Vec<Cow<'a, str>>, Failure> {
        let (message, mut all) = (self.message, Vec::new());
        match of {
            Values::Header(names) => {
                for name in names {
                    for value in self.field(Reading::Text, name)?.iter() {
                        all.push(self.copy(value)?);
                    }
                }
            }
            Values::Address(part, names) => {
                let part = if counts { AddressPart::All } else { *part };
                for name in names {
                    for address in self.field(Reading::Addresses, name)?.iter() {
                        self.budget.spend(budget::ITEM + address.len())?;
                        all.extend(part.of(address).map(|part| self.copy(part)).transpose()?);
                    }
                }
            }
            Values::Envelope(part, ends) => {
                let part = if counts { AddressPart::All } else { *part };
                for end in self.expand_all(ends)? {
                    let address = match end.to_ascii_lowercase().as_str() {
                        "from" => message.sender(),
                        "to" => message.recipient(),
                        _ => continue,
                    };
                    // Every part of the null sender is the empty string (RFC 5228 §5.4).
                    let value = if address.is_empty() { Some("") } else { part.of(address) };
                    all.extend(value.map(Cow::from));
                }
            }
            Values::Strings(texts) => {
                all.extend(self.expand_all(texts)?.into_iter().map(|it| it.into_owned().into()));
            }
            Values::Flags(variables) => {
                for variable in variables {
                    for flag in flags::listed(self.get(*variable)) {
                        all.push(self.copy(&flag)?);
                    }
                    self.budget.spend(self.get(*variable).len() * budget::BYTE_MADE)?;
                }
            }
            Values::RawBody => {
                self.budget.spend(message.size().min(limits::EXAMINED_BYTES as u64) as usize)?;
                all.extend(message.raw_body().map(String::from_utf8_lossy));
            }
            Values::BodyText => all.extend(message.texts().iter().map(Cow::from)),
            Values::BodyContent(types) => {
                let types = self.expand_all(types)?;
                for content in message.contents() {
                    self.budget.spend(types.len() * (budget::ITEM + content.media_type.len()))?;
                    let is_wanted = types.iter().any(|wanted| content.is(wanted));
                    all.extend(is_wanted.then(|| Cow::from(&content.text)));
                }
            }
            Values::Date { field, zone, part } => {
                all.extend(self.date(field.as_ref(), zone, part)?.map(Cow::from));
            }
        }
        self.budget.spend(all.len() * budget::ITEM)?;
        Ok(all)
    }

    fn copy(&mut self, value: &str) -> Result<Cow<'a, str>, Failure> {
        self.budget.spend((size_of::<String>() + value.len()) * budget::BYTE_MADE)?;
        Ok(value.to_owned().into())
    }

    fn field(&mut self, reading: Reading, name: &Text) -> Result<Rc<[String]>, Failure> {
        let key = (reading, self.expand(name)?.to_ascii_lowercase());
        if let Some(known) = self.fields.get(&key) {
            return Ok(known.clone());
        }
        let header = self.message.header();
        self.budget.spend(2 * header.raw().len())?;
        let values: Rc<[String]> = match reading {
            Reading::Text => header.texts(Some(&key.1)).map(|(_, value)| value).collect(),
            Reading::Addresses => address::listed_in(header, &key.1).into(),
        };
        self.fields.insert(key, values.clone());
        Ok(values)
    }

    fn date(
        &mut self,
        field: Option<&Text>,
        zone: &Zone,
        part: &Text,
    ) -> Result<Option<String>, Failure> {
        let time = match field {
            Some(field) => {
                let values = self.field(Reading::Text, field)?;
                let Some(first) = values.first() else { return Ok(None) };
                self.budget.spend(first.len() * budget::BYTE_MADE)?;
                let Some(time) = date::written_in(&self.expand(field)?, first) else {
                    return Ok(None);
                };
                time
            }
            None => self.around.now.to_zoned_datetime(TimeZone::UTC),
        };
        let zone = match zone {
            Zone::Local => TimeZone::UTC,
            Zone::Original => time.time_zone().clone(),
            Zone::Given(zone) => date::zone(&self.expand(zone)?).map_err(Failure)?,
        };
        let part = DatePart::named(&self.expand(part)?).map_err(Failure)?;
        Ok(Some(part.of(&time.with_time_zone(zone))))
    }
}

/// Stops at the first that holds, which matters to the match variables (RFC 5229 §3.2).
fn any<T>(
    items: &[T],
    mut holds: impl FnMut(&T) -> Result<bool, Failure>,
) -> Result<bool, Failure> {
    for item in items {
        if holds(item)? {
            return Ok(true);
        }
    }
    Ok(false)
}
