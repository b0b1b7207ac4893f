//! SORT (RFC 5256, section 3).

use std::cmp::Ordering;
use std::sync::Arc;

use ringbox_message::Header;
use ringbox_services::mail::{MailSpace, MailboxId, Message, Uid, work};

use super::facts;
use crate::limits;
use crate::outcome::Outcome;
use crate::request::{Criterion, SortKey};

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Value {
    Number(i64),
    Text(Box<str>),
}

/// Messages that compare equal stay in order of UID, also under REVERSE.
pub async fn sorted(
    place: (&MailSpace, MailboxId),
    uids: &[Uid],
    criteria: &[Criterion],
) -> Outcome<Vec<Uid>> {
    let fields = Vec::from_iter(criteria.iter().filter_map(|criterion| field_of(criterion.key)));
    let criteria: Arc<[Criterion]> = criteria.into();
    let keys = criteria.clone();
    let mut rows = facts::read_each(place, uids, &fields, move |message, header| {
        (message.uid, Vec::from_iter(keys.iter().map(|it| value_of(it.key, message, header))))
    })
    .await?;
    let sorted = work(rows.len() * limits::ORDERED_MESSAGE_BYTES as usize, move || {
        rows.sort_by(|(_, one), (_, other)| compare(&criteria, one, other));
        Vec::from_iter(rows.into_iter().map(|(uid, _)| uid))
    });
    Ok(sorted.await?)
}

fn field_of(key: SortKey) -> Option<&'static str> {
    match key {
        SortKey::Arrival | SortKey::Size => None,
        SortKey::Date => Some("Date"),
        SortKey::Subject => Some("Subject"),
        SortKey::Address(field) => Some(field),
    }
}

fn value_of(key: SortKey, message: &Message, header: Header) -> Value {
    match key {
        SortKey::Arrival => Value::Number(message.received.at.as_second()),
        SortKey::Size => Value::Number(message.size.cast_signed()),
        SortKey::Date => Value::Number(facts::sent(message, header)),
        SortKey::Subject => Value::Text(facts::subject(header).base),
        SortKey::Address(field) => Value::Text(facts::first_address(header, field)),
    }
}

fn compare(criteria: &[Criterion], one: &[Value], other: &[Value]) -> Ordering {
    let mut orders = criteria.iter().zip(one.iter().zip(other)).map(|(criterion, (one, other))| {
        if criterion.reverse { other.cmp(one) } else { one.cmp(other) }
    });
    orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}
