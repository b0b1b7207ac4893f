//! The holiday reply: its text, and the time in which it is sent.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::Offset;
use ringbox_proto::api::rules::Vacation;
use ringbox_proto::pb::rules as pb;
use ringbox_sieve::Error as SieveError;

use super::plain::at_most;
use super::{Result, RuleBook, RulesError, limits};

const DAY_BYTES: usize = "2027-07-01".len();
const INSTANT_BYTES: usize = 64;

impl RuleBook<'_> {
    pub async fn vacation(self) -> Result<Vacation> {
        Ok(shown(self.settings().await?.vacation))
    }

    /// After any change, each sender is answered once more. `may_replace` is given the reply as it
    /// is now. Gives the new one back as it is stored.
    pub async fn set_vacation(
        self,
        given: &Vacation,
        may_replace: impl Fn(&Vacation) -> bool,
    ) -> Result<Vacation> {
        let new = stored(given).map_err(RulesError::Invalid)?;
        self.change(&[], |settings| {
            let old = shown(settings.vacation.clone());
            if old != shown(Some(new.clone())) {
                if !may_replace(&old) {
                    return Err(RulesError::ChangedMeanwhile);
                }
                settings.vacation = Some(new.clone());
            }
            Ok(shown(settings.vacation.clone()))
        })
        .await
    }
}

pub(super) fn is_on(vacation: &pb::Vacation, now: Timestamp) -> bool {
    vacation.enabled && span(vacation).is_ok_and(|span| span.contains(&now))
}

pub(super) fn stored(given: &Vacation) -> Result<pb::Vacation, String> {
    at_most(limits::PHRASE_BYTES, given.subject.len(), "bytes in the subject")?;
    at_most(limits::VACATION_TEXT_BYTES, given.text.len(), "bytes in the text")?;
    // A form's empty field is no date.
    let date = |given: &Option<String>| given.clone().filter(|text| !text.is_empty());
    let vacation = pb::Vacation {
        enabled: given.enabled,
        subject: given.subject.clone(),
        text: given.text.clone(),
        from: date(&given.from),
        until: date(&given.until),
        id: rand::random(),
    };
    if given.subject.contains(char::is_control) {
        Err("the subject must be one line".to_owned())
    } else if given.text.contains('\0') {
        Err("the text cannot hold a NUL".to_owned())
    } else if given.enabled && given.text.trim().is_empty() {
        Err("a holiday reply needs a text".to_owned())
    } else if span(&vacation)?.is_empty() {
        Err("the holiday ends before it begins".to_owned())
    } else {
        Ok(vacation)
    }
}

pub(super) fn shown(stored: Option<pb::Vacation>) -> Vacation {
    let (mut shown, stored) = (Vacation::default(), stored.unwrap_or_default());
    (shown.enabled, shown.subject, shown.text) = (stored.enabled, stored.subject, stored.text);
    (shown.from, shown.until) = (stored.from, stored.until);
    shown
}

fn span(vacation: &pb::Vacation) -> Result<RangeInclusive<Timestamp>, String> {
    let from = vacation.from.as_deref().map_or(Ok(Timestamp::MIN), |it| instant(it, Time::MIN))?;
    let until =
        vacation.until.as_deref().map_or(Ok(Timestamp::MAX), |it| instant(it, Time::MAX))?;
    Ok(from..=until)
}

/// A bare day stands for this time of it, in UTC.
fn instant(text: &str, time: Time) -> Result<Timestamp, String> {
    let parsed = match text.len() {
        DAY_BYTES => {
            text.parse().and_then(|day: Date| Offset::UTC.to_timestamp(day.to_datetime(time))).ok()
        }
        ..=INSTANT_BYTES => text.parse().ok(),
        _ => None,
    };
    parsed.ok_or_else(|| {
        let shown = SieveError::quote(text);
        format!("{shown} is not a date such as 2027-07-01 or 2027-07-01T08:00:00+02:00")
    })
}
