//! The commands about mailboxes as wholes: selecting and naming them.

use imap_types::fetch::MessageDataItemName;
use imap_types::mailbox::Mailbox as Named;
use imap_types::sequence::{SeqOrUid, Sequence};
use ringbox_services::mail::{MailSpace, Mailbox, Subscriptions};

use super::exchange::Exchange;
use super::fetch;
use super::namespace::Place;
use super::numbers::Numbering;
use super::outcome::{Done, Failure, Outcome};
use super::request::{Fetch, Known, Select};
use super::view::{Access, View};

/// The mailbox that APPEND, COPY or MOVE puts messages in.
pub async fn target(x: &Exchange<'_>, named: &Named<'_>) -> Outcome<(MailSpace, Mailbox)> {
    let place = Place::of(x, named).await?;
    let mailbox = place.mailbox().await.map_err(Failure::of_target)?;
    Ok((place.mail, mailbox))
}

pub async fn select(x: &mut Exchange<'_>, view: &mut Option<View>, select: Select) -> Outcome {
    if select.known.is_some() && !x.enabled.qresync {
        return Err(Failure::bad("ENABLE QRESYNC first"));
    }
    let access = if select.read_only { Access::ReadOnly } else { Access::ReadWrite };
    let place = Place::of(x, &select.mailbox).await?;
    let mailbox = place.mailbox().await?;
    x.mail = place.mail;
    let mut opened = View::open(x, mailbox.id, access).await?;
    x.link.out.put(format_args!("* OK [UIDVALIDITY {}] UIDs valid", mailbox.uid_validity)).end();
    if let Some(known) = select.known.filter(|known| known.uid_validity == mailbox.uid_validity) {
        fetch::run(x, &mut opened, &what_changed(known)).await?;
    }
    *view = Some(opened);
    Ok(Done::with_code(match access {
        Access::ReadOnly => "READ-ONLY",
        Access::ReadWrite => "READ-WRITE",
    }))
}

/// The FETCH that tells a client what it has missed (RFC 7162, section 3.2.5.1).
fn what_changed(known: Known) -> Fetch {
    let all = Sequence::Range(SeqOrUid::Value(std::num::NonZeroU32::MIN), SeqOrUid::Asterisk);
    Fetch {
        numbering: Numbering::Uid,
        set: known.uids.unwrap_or_else(|| all.into()),
        names: vec![MessageDataItemName::Flags],
        modseq: true,
        changed_since: Some(known.modseq),
        vanished: true,
    }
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
