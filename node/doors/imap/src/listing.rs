//! LIST and LSUB, over the account's own mailboxes and its shared ones.

use std::collections::{BTreeMap, BTreeSet};

use imap_types::mailbox::{ListMailbox, Mailbox as Named};
use ringbox_services::mail::{MailSpace, MailboxName, Role, work};

use super::exchange::Exchange;
use super::namespace::{self, SHARED, name_bytes};
use super::outcome::{Done, Failure, Outcome};
use super::wire::Text;
use super::{limits, pattern, utf7};

const NOSELECT: &str = "\\Noselect";

/// A name as the client sees it.
struct Entry {
    name: String,
    is_selectable: bool,
    /// Only the account's own mailboxes have one, or a program might keep its sent mail in a group's.
    special_use: Option<&'static str>,
}

impl Entry {
    fn own(name: &MailboxName, is_selectable: bool) -> Self {
        Self { name: name.to_string(), is_selectable, special_use: special_use(name) }
    }

    fn shared(group: &str, name: &MailboxName) -> Self {
        Self { name: format!("{SHARED}/{group}/{name}"), is_selectable: true, special_use: None }
    }

    /// A level on the way to other names.
    fn level(name: &str) -> Self {
        Self { name: name.to_owned(), is_selectable: false, special_use: None }
    }

    fn write(&self, out: &mut Text, verb: &str, children: Option<&str>) {
        let attributes = [(!self.is_selectable).then_some(NOSELECT), children, self.special_use];
        out.put(format_args!("* {verb} ")).list(attributes.into_iter().flatten(), Text::put);
        out.put(" \"/\" ").astring(utf7::encode(&self.name).as_bytes()).end();
    }
}

pub async fn list(x: &mut Exchange<'_>, reference: &Named<'_>, name: &ListMailbox<'_>) -> Outcome {
    if wildcard_bytes(name).is_empty() {
        x.link.out.put(r#"* LIST (\Noselect) "/" """#).end();
        return Ok(Done::PLAIN);
    }
    let (pattern, shared) = (pattern_of(reference, name)?, namespace::shared(x).await?);
    let own = x.home.mailboxes().await?;
    let own = own.iter().filter(|mailbox| !is_hidden(&mailbox.name, &shared));
    let mut entries: Vec<_> = own.map(|mailbox| Entry::own(&mailbox.name, true)).collect();
    if !shared.is_empty() && entries.iter().all(|entry| entry.name != SHARED) {
        entries.push(Entry::level(SHARED));
    }
    for (group, mail) in &shared {
        entries.push(Entry::level(&format!("{SHARED}/{group}")));
        entries.extend(mail.mailboxes().await?.iter().map(|one| Entry::shared(group, &one.name)));
    }
    let lines = work(matching_cost(&pattern, entries.len()), move || {
        let parents: BTreeSet<_> = entries.iter().filter_map(|one| parent(&one.name)).collect();
        let mut lines = Text::default();
        for entry in entries.iter().filter(|entry| matches(&pattern, &entry.name)) {
            let has_any = parents.contains(entry.name.as_str());
            let children = if has_any { "\\HasChildren" } else { "\\HasNoChildren" };
            entry.write(&mut lines, "LIST", Some(children));
        }
        lines
    });
    x.link.out.append(&lines.await?);
    Ok(Done::PLAIN)
}

pub async fn lsub(x: &mut Exchange<'_>, reference: &Named<'_>, name: &ListMailbox<'_>) -> Outcome {
    let (pattern, shared) = (pattern_of(reference, name)?, namespace::shared(x).await?);
    let (subscribed, own) = tokio::try_join!(x.home.subscriptions(), x.home.mailboxes())?;
    let existing: BTreeSet<_> = own.into_iter().map(|mailbox| mailbox.name).collect();
    let subscribed = subscribed.iter().filter(|name| !is_hidden(name, &shared));
    let mut entries: Vec<_> = subscribed.map(|it| Entry::own(it, existing.contains(it))).collect();
    for (group, mail) in &shared {
        let subscribed = x.home.subscriptions_in(mail).await?;
        entries.extend(subscribed.iter().map(|mailbox| Entry::shared(group, &mailbox.name)));
    }
    let lines = work(matching_cost(&pattern, entries.len()), move || {
        let mut shown = BTreeMap::new();
        for entry in entries {
            if matches(&pattern, &entry.name) {
                shown.insert(entry.name.clone(), entry);
            } else if pattern.ends_with(b"%") {
                // A level on the way to a subscription is shown too (RFC 3501, section 6.3.9).
                let mut levels = std::iter::successors(parent(&entry.name), |name| parent(name));
                if let Some(level) = levels.find(|level| matches(&pattern, level)) {
                    shown.entry(level.to_owned()).or_insert_with(|| Entry::level(level));
                }
            }
        }
        let mut lines = Text::default();
        shown.values().for_each(|entry| entry.write(&mut lines, "LSUB", None));
        lines
    });
    x.link.out.append(&lines.await?);
    Ok(Done::PLAIN)
}

/// Whether a shared mailbox has taken this name of the account's own.
fn is_hidden(name: &MailboxName, shared: &[(String, MailSpace)]) -> bool {
    let mut levels = name.as_str().split(MailboxName::SEPARATOR);
    levels.next() == Some(SHARED)
        && levels.next().is_some_and(|second| shared.iter().any(|(group, _)| group == second))
}

fn parent(name: &str) -> Option<&str> {
    name.rsplit_once(MailboxName::SEPARATOR).map(|(parent, _)| parent)
}

fn matches(pattern: &[u8], name: &str) -> bool {
    pattern::matches(pattern, utf7::encode(name).as_bytes())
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
