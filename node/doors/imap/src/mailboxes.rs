//! The commands about mailboxes as wholes: selecting, naming and counting them.

use imap_types::mailbox::Mailbox as Named;
use imap_types::status::StatusDataItemName as Item;
use ringbox_services::mail::limits::PAGE;
use ringbox_services::mail::{MailSpace, Mailbox, MailboxId, Order, Status, Subscriptions, Uid};

use super::exchange::Exchange;
use super::namespace::{Place, name_bytes};
use super::outcome::{Done, Failure, Outcome};
use super::view::{Access, View};
use super::wire::Text;

/// The mailbox that APPEND, COPY or MOVE puts messages in.
pub async fn target(x: &Exchange<'_>, named: &Named<'_>) -> Outcome<(MailSpace, Mailbox)> {
    let place = Place::of(x, named).await?;
    let mailbox = place.mailbox().await.map_err(Failure::of_target)?;
    Ok((place.mail, mailbox))
}

pub async fn select(
    x: &mut Exchange<'_>,
    view: &mut Option<View>,
    named: &Named<'_>,
    access: Access,
) -> Outcome {
    let place = Place::of(x, named).await?;
    let mailbox = place.mailbox().await?;
    x.mail = place.mail;
    *view = Some(View::open(x, mailbox.id, access).await?);
    x.link.out.put(format_args!("* OK [UIDVALIDITY {}] UIDs valid", mailbox.uid_validity)).end();
    Ok(Done::with_code(match access {
        Access::ReadOnly => "READ-ONLY",
        Access::ReadWrite => "READ-WRITE",
    }))
}

pub async fn create(x: &Exchange<'_>, named: &Named<'_>) -> Outcome {
    let Place { mail, name } = Place::of(x, named).await?;
    mail.create_mailbox(&name, Subscriptions::Leave).await?;
    Ok(Done::PLAIN)
}

pub async fn delete(x: &Exchange<'_>, view: &mut Option<View>, named: &Named<'_>) -> Outcome {
    let place = Place::of(x, named).await?;
    let mailbox = place.mailbox().await?;
    place.mail.delete_mailbox(&mailbox.name, Subscriptions::Leave).await?;
    view.take_if(|view| view.is_of(&place.mail, mailbox.id));
    Ok(Done::PLAIN)
}

pub async fn rename(x: &Exchange<'_>, from: &Named<'_>, to: &Named<'_>) -> Outcome {
    let (from, to) = (Place::of(x, from).await?, Place::of(x, to).await?);
    if from.mail.id() != to.mail.id() {
        let why = "a mailbox cannot be renamed into or out of a shared one; move its messages";
        return Err(Failure::no("CANNOT", why));
    }
    from.mail.rename_mailbox(&from.name, &to.name, Subscriptions::Leave).await?;
    Ok(Done::PLAIN)
}

pub async fn subscribe(x: &Exchange<'_>, named: &Named<'_>, subscribed: bool) -> Outcome {
    match Place::unless_top(x, named).await? {
        Some(Place { mail, name }) if mail.is_shared() => {
            x.home.subscribe_in(&mail, &name, subscribed).await?;
        }
        Some(Place { name, .. }) => x.home.subscribe(&name, subscribed).await?,
        // Programs subscribe to each level that they show.
        None => {}
    }
    Ok(Done::PLAIN)
}

pub async fn status(
    x: &mut Exchange<'_>,
    view: Option<&View>,
    named: &Named<'_>,
    items: &[Item],
) -> Outcome {
    let place = Place::of(x, named).await?;
    let (mail, mailbox) = (&place.mail, place.mailbox().await?);
    let status = mail.status(mailbox.id).await?;
    let recent = match view.filter(|view| view.is_of(mail, mailbox.id)) {
        Some(view) => view.recent() as u64,
        None if items.contains(&Item::Recent) => count_recent(mail, mailbox.id, status).await?,
        None => 0,
    };
    let pairs = items.iter().map(|item| match item {
        Item::Messages => Ok(format!("MESSAGES {}", status.messages)),
        Item::Recent => Ok(format!("RECENT {recent}")),
        Item::UidNext => Ok(format!("UIDNEXT {}", status.uid_next)),
        Item::UidValidity => Ok(format!("UIDVALIDITY {}", mailbox.uid_validity)),
        Item::Unseen => Ok(format!("UNSEEN {}", status.unseen)),
        _ => Err(Failure::bad("STATUS gives MESSAGES, RECENT, UIDNEXT, UIDVALIDITY and UNSEEN")),
    });
    let pairs: Vec<_> = pairs.collect::<Outcome<_>>()?;
    x.link.out.put("* STATUS ").astring(name_bytes(named)).put(" ").list(pairs, Text::put).end();
    Ok(Done::PLAIN)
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
