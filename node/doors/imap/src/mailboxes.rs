//! The commands about mailboxes as wholes: selecting, listing, naming and counting them.

use std::collections::{BTreeMap, BTreeSet};

use imap_types::mailbox::{ListMailbox, Mailbox as Named};
use imap_types::status::StatusDataItemName as Item;
use ringbox_services::mail::limits::PAGE;
use ringbox_services::mail::{
    Mailbox, MailboxId, MailboxName, Order, Role, Status, Subscriptions, Uid, work,
};

use super::exchange::Exchange;
use super::outcome::{Done, Failure, Outcome};
use super::view::{Access, View};
use super::wire::Text;
use super::{limits, pattern, utf7};

/// The mailbox that APPEND, COPY or MOVE puts messages in.
pub async fn target(x: &Exchange<'_>, named: &Named<'_>) -> Outcome<Mailbox> {
    x.mail.mailbox(&name_of(named)?).await.map_err(Failure::of_target)
}

pub async fn select(
    x: &mut Exchange<'_>,
    view: &mut Option<View>,
    named: &Named<'_>,
    access: Access,
) -> Outcome {
    let mailbox = x.mail.mailbox(&name_of(named)?).await?;
    *view = Some(View::open(x, mailbox.id, access).await?);
    x.link.out.put(format_args!("* OK [UIDVALIDITY {}] UIDs valid", mailbox.uid_validity)).end();
    Ok(Done::with_code(match access {
        Access::ReadOnly => "READ-ONLY",
        Access::ReadWrite => "READ-WRITE",
    }))
}

pub async fn create(x: &Exchange<'_>, named: &Named<'_>) -> Outcome {
    x.mail.create_mailbox(&name_of(named)?, Subscriptions::Leave).await?;
    Ok(Done::PLAIN)
}

pub async fn delete(x: &Exchange<'_>, view: &mut Option<View>, named: &Named<'_>) -> Outcome {
    let mailbox = x.mail.mailbox(&name_of(named)?).await?;
    x.mail.delete_mailbox(&mailbox.name, Subscriptions::Leave).await?;
    view.take_if(|view| view.mailbox == mailbox.id);
    Ok(Done::PLAIN)
}

pub async fn rename(x: &Exchange<'_>, from: &Named<'_>, to: &Named<'_>) -> Outcome {
    x.mail.rename_mailbox(&name_of(from)?, &name_of(to)?, Subscriptions::Leave).await?;
    Ok(Done::PLAIN)
}

pub async fn subscribe(x: &Exchange<'_>, named: &Named<'_>, subscribed: bool) -> Outcome {
    x.mail.subscribe(&name_of(named)?, subscribed).await?;
    Ok(Done::PLAIN)
}

pub async fn list(x: &mut Exchange<'_>, reference: &Named<'_>, name: &ListMailbox<'_>) -> Outcome {
    if wildcard_bytes(name).is_empty() {
        x.link.out.put(r#"* LIST (\Noselect) "/" """#).end();
        return Ok(Done::PLAIN);
    }
    let pattern = pattern_of(reference, name)?;
    let mailboxes = x.mail.mailboxes().await?;
    let lines = work(matching_cost(&pattern, mailboxes.len()), move || {
        let parents: BTreeSet<_> = mailboxes.iter().filter_map(|one| one.name.parent()).collect();
        let mut lines = Text::default();
        for Mailbox { name, .. } in mailboxes.iter().filter(|one| matches(&pattern, &one.name)) {
            let children = if parents.contains(name) { "\\HasChildren" } else { "\\HasNoChildren" };
            write_listed(&mut lines, "LIST", [Some(children), special_use(name)], name);
        }
        lines
    });
    x.link.out.append(&lines.await?);
    Ok(Done::PLAIN)
}

pub async fn lsub(x: &mut Exchange<'_>, reference: &Named<'_>, name: &ListMailbox<'_>) -> Outcome {
    let pattern = pattern_of(reference, name)?;
    let (subscribed, mailboxes) = tokio::try_join!(x.mail.subscriptions(), x.mail.mailboxes())?;
    let lines = work(matching_cost(&pattern, subscribed.len()), move || {
        let existing: BTreeSet<_> = mailboxes.into_iter().map(|mailbox| mailbox.name).collect();
        let mut selectable = BTreeMap::new();
        for name in subscribed {
            if matches(&pattern, &name) {
                selectable.insert(name.clone(), existing.contains(&name));
            } else if pattern.ends_with(b"%") {
                // A level on the way to a subscription is shown too (RFC 3501, section 6.3.9).
                let mut parents = std::iter::successors(name.parent(), MailboxName::parent);
                if let Some(parent) = parents.find(|parent| matches(&pattern, parent)) {
                    selectable.entry(parent).or_insert(false);
                }
            }
        }
        let mut lines = Text::default();
        for (name, selectable) in &selectable {
            let attributes = [(!selectable).then_some("\\Noselect"), special_use(name)];
            write_listed(&mut lines, "LSUB", attributes, name);
        }
        lines
    });
    x.link.out.append(&lines.await?);
    Ok(Done::PLAIN)
}

pub async fn status(
    x: &mut Exchange<'_>,
    view: Option<&View>,
    named: &Named<'_>,
    items: &[Item],
) -> Outcome {
    let mailbox = x.mail.mailbox(&name_of(named)?).await?;
    let status = x.mail.status(mailbox.id).await?;
    let recent = match view.filter(|view| view.mailbox == mailbox.id) {
        Some(view) => view.recent() as u64,
        None if items.contains(&Item::Recent) => count_recent(x, mailbox.id, status).await?,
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

async fn count_recent(x: &Exchange<'_>, mailbox: MailboxId, status: Status) -> Outcome<u64> {
    if status.recent_from == Uid::MIN {
        return Ok(status.messages);
    }
    let (mut from, mut count) = (status.recent_from, 0);
    while from < status.uid_next {
        let page = x.mail.list(mailbox, from..=Uid::MAX, Order::OldestFirst, PAGE).await?;
        count += page.messages.len() as u64;
        let last = page.messages.last().filter(|_| page.more);
        from = last.map_or(Uid::MAX, |last| Uid(last.uid.0.saturating_add(1)));
    }
    Ok(count)
}

fn name_of(named: &Named) -> Outcome<MailboxName> {
    let name = utf7::decode(name_bytes(named)).ok_or_else(|| {
        Failure::no("CANNOT", "a mailbox name must be in modified UTF-7, in which & is written &-")
    })?;
    Ok(MailboxName::parse(&name)?)
}

fn name_bytes<'a>(named: &'a Named) -> &'a [u8] {
    match named {
        Named::Inbox => b"INBOX",
        Named::Other(other) => other.as_ref(),
    }
}

fn wildcard_bytes<'a>(name: &'a ListMailbox) -> &'a [u8] {
    match name {
        ListMailbox::Token(token) => token.as_ref(),
        ListMailbox::String(string) => string.as_ref(),
    }
}

fn pattern_of(reference: &Named, name: &ListMailbox) -> Outcome<Vec<u8>> {
    let pattern = [name_bytes(reference), wildcard_bytes(name)].concat();
    if pattern.len() > limits::PATTERN_BYTES {
        let why = format!("a pattern has at most {} bytes", limits::PATTERN_BYTES);
        return Err(Failure::no("LIMIT", why));
    }
    Ok(pattern)
}

/// About how many bytes matching reads, for names of a usual length.
fn matching_cost(pattern: &[u8], names: usize) -> usize {
    pattern.len() * names * 32
}

fn matches(pattern: &[u8], name: &MailboxName) -> bool {
    pattern::matches(pattern, utf7::encode(name.as_str()).as_bytes())
}

/// RFC 6154 allows these in a plain LIST, and programs find their folders by them.
fn special_use(name: &MailboxName) -> Option<&'static str> {
    match name.role()? {
        Role::Inbox => None,
        Role::Drafts => Some("\\Drafts"),
        Role::Sent => Some("\\Sent"),
        Role::Archive => Some("\\Archive"),
        Role::Junk => Some("\\Junk"),
        Role::Trash => Some("\\Trash"),
    }
}

fn write_listed(out: &mut Text, verb: &str, attributes: [Option<&str>; 2], name: &MailboxName) {
    out.put(format_args!("* {verb} ")).list(attributes.into_iter().flatten(), Text::put);
    out.put(" \"/\" ").astring(utf7::encode(name.as_str()).as_bytes()).end();
}
