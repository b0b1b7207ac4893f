//! A mailbox's counters, for STATUS and for a LIST that returns them (RFC 5819).

use imap_types::mailbox::Mailbox as Named;
use ringbox_services::mail::limits::{PAGE, STATES_AT_ONCE};
use ringbox_services::mail::{Depth, Flag, MailSpace, Mailbox, MailboxId, Order, Status, Uid};

use super::exchange::Exchange;
use super::namespace::{Place, name_bytes};
use super::outcome::{Done, Outcome};
use super::request::{StatusItem, StatusItems};
use super::view::View;
use super::wire::Text;
use super::{modseq, quota};

pub async fn run(
    x: &mut Exchange<'_>,
    view: Option<&View>,
    named: &Named<'_>,
    items: &StatusItems,
) -> Outcome {
    let place = Place::of(x, named).await?;
    let mailbox = place.mailbox().await?;
    let status = place.mail.status(mailbox.id).await?;
    let line = response(view, name_bytes(named), (&place.mail, &mailbox, status), items).await?;
    x.link.out.append(&line);
    Ok(Done::PLAIN)
}

pub async fn response(
    view: Option<&View>,
    name: &[u8],
    (mail, mailbox, status): (&MailSpace, &Mailbox, Status),
    items: &StatusItems,
) -> Outcome<Text> {
    let mut pairs = Vec::new();
    for (label, item) in items {
        let value = match item {
            StatusItem::Messages => status.messages,
            StatusItem::Recent => match view.filter(|view| view.is_of(mail, mailbox.id)) {
                Some(view) => view.recent() as u64,
                None => count_recent(mail, mailbox.id, status).await?,
            },
            StatusItem::UidNext => status.uid_next.0.into(),
            StatusItem::UidValidity => mailbox.uid_validity.into(),
            StatusItem::Unseen => status.unseen,
            StatusItem::HighestModSeq => modseq::shown(status.modseq),
            StatusItem::Deleted => deleted(mail, mailbox.id).await?.len() as u64,
            StatusItem::DeletedStorage => {
                deleted_bytes(mail, mailbox.id).await?.div_ceil(quota::UNIT_BYTES)
            }
        };
        pairs.push(format!("{label} {value}"));
    }
    let mut line = Text::default();
    line.put("* STATUS ").astring(name).put(" ").list(pairs, Text::put).end();
    Ok(line)
}

async fn deleted(mail: &MailSpace, mailbox: MailboxId) -> Outcome<Vec<Uid>> {
    let snapshot = mail.snapshot(mailbox).await?;
    let runs = snapshot.runs().iter().filter(|run| run.flags.has(Flag::Deleted));
    Ok(runs.flat_map(|run| run.first.0..=run.last.0).map(Uid).collect())
}

async fn deleted_bytes(mail: &MailSpace, mailbox: MailboxId) -> Outcome<u64> {
    let mut bytes = 0;
    for uids in deleted(mail, mailbox).await?.chunks(STATES_AT_ONCE) {
        let records = mail.records(mailbox, uids, Depth::State).await?;
        bytes += records.iter().map(|record| record.message.size).sum::<u64>();
    }
    Ok(bytes)
}

async fn count_recent(mail: &MailSpace, mailbox: MailboxId, status: Status) -> Outcome<u64> {
    if status.recent_from == Uid::MIN {
        return Ok(status.messages);
    }
    let (mut from, mut count) = (status.recent_from, 0);
    while from < status.uid_next {
        let page = mail.list(mailbox, from..=Uid::MAX, Order::OldestFirst, PAGE).await?;
        count += page.messages.len() as u64;
        let last = page.messages.last().filter(|_| page.more);
        from = last.map_or(Uid::MAX, |last| Uid(last.uid.0.saturating_add(1)));
    }
    Ok(count)
}
