//! LIST, XLIST and LSUB, over the account's own mailboxes and its shared ones.

use std::collections::{BTreeMap, BTreeSet};

use imap_types::mailbox::{ListMailbox, Mailbox as Named};
use ringbox_services::mail::{MailSpace, Mailbox, MailboxName, Role, Status, work};

use super::exchange::Exchange;
use super::namespace::{self, SHARED, name_bytes};
use super::outcome::{Done, Failure, Outcome};
use super::request::{List, check_pattern_bytes};
use super::view::View;
use super::wire::Text;
use super::{pattern, status, utf7};

const NOSELECT: &str = "\\Noselect";
const NONEXISTENT: &str = "\\NonExistent";

/// A name as the client sees it.
struct Entry {
    name: String,
    /// Why it cannot be selected, as an attribute.
    lack: Option<&'static str>,
    /// Only the account's own mailboxes have one, or a program might keep its sent mail in a group's.
    role: Option<Role>,
    is_subscribed: bool,
    /// There if the command returns counters.
    counted: Option<(MailSpace, Mailbox, Status)>,
}

impl Entry {
    fn new(name: String, lack: Option<&'static str>) -> Self {
        Self { name, lack, role: None, is_subscribed: false, counted: None }
    }

    /// `more` are further attributes. The line is not ended.
    fn write(&self, out: &mut Text, verb: &str, more: &[Option<&str>]) {
        let special = self.role.and_then(|role| special_use(role, verb == "XLIST"));
        let attributes = std::iter::once(self.lack).chain(more.iter().copied()).chain([special]);
        out.put(format_args!("* {verb} ")).list(attributes.flatten(), Text::put);
        out.put(" \"/\" ").astring(utf7::encode(&self.name).as_bytes());
    }
}

pub async fn list(x: &mut Exchange<'_>, view: Option<&View>, mut list: List) -> Outcome {
    let verb = if list.is_xlist { "XLIST" } else { "LIST" };
    if list.patterns.is_empty() {
        x.link.out.put(format_args!(r#"* {verb} (\Noselect) "/" """#)).end();
        return Ok(Done::PLAIN);
    }
    let items = list.status.take();
    let entries = entries(x, list.marks_subscribed, items.is_some()).await?;
    let cost = matching_cost(list.patterns.iter().map(Vec::len).sum(), entries.len());
    for (line, entry) in work(cost, move || chosen(entries, &list, verb)).await? {
        x.link.out.append(&line);
        if let (Some(items), Some((mail, mailbox, counters))) = (&items, &entry.counted) {
            let name = utf7::encode(&entry.name);
            match status::response(view, name.as_bytes(), (mail, mailbox, *counters), items).await {
                // It has been deleted meanwhile.
                Err(Failure::No("NONEXISTENT", _)) => {}
                line => _ = x.link.out.append(&line?),
            }
        }
        x.link.flush_if_full().await?;
    }
    Ok(Done::PLAIN)
}

/// The entries that the command asks for, each with its response.
fn chosen(mut entries: Vec<Entry>, list: &List, verb: &str) -> Vec<(Text, Entry)> {
    let fits = |entry: &Entry| {
        let name = utf7::encode(&entry.name);
        list.patterns.iter().any(|wanted| pattern::matches(wanted, name.as_bytes()))
    };
    let existing = entries.iter().filter(|entry| entry.lack != Some(NONEXISTENT));
    let parents = BTreeSet::from_iter(existing.filter_map(|it| Some(parent(&it.name)?.to_owned())));
    // The levels above each subscription that is not listed itself (RFC 5258, section 3.5).
    let unlisted = entries.iter().filter(|it| list.recursive && it.is_subscribed && !fits(it));
    let leads = BTreeSet::from_iter(unlisted.flat_map(|it| ancestors(&it.name)).map(String::from));
    let mut missing = leads.clone();
    entries.iter().for_each(|entry| _ = missing.remove(&entry.name));
    entries.extend(missing.into_iter().map(|name| Entry::new(name, Some(NONEXISTENT))));

    let mut lines = Vec::new();
    for mut entry in entries {
        let is_special = entry.role.is_some_and(|role| special_use(role, false).is_some());
        let is_wanted = (is_special || !list.only_special)
            && if list.only_subscribed {
                entry.is_subscribed
            } else {
                entry.lack != Some(NONEXISTENT)
            };
        let is_lead = leads.contains(&entry.name);
        if !((is_wanted || is_lead) && fits(&entry)) {
            continue;
        }
        let children =
            if parents.contains(&entry.name) { "\\HasChildren" } else { "\\HasNoChildren" };
        let mut line = Text::default();
        entry.write(
            &mut line,
            verb,
            &[Some(children), entry.is_subscribed.then_some("\\Subscribed")],
        );
        line.put(if is_lead { r#" ("CHILDINFO" ("SUBSCRIBED"))"# } else { "" }).end();
        entry.counted.take_if(|_| !is_wanted);
        lines.push((line, entry));
    }
    lines
}

pub async fn lsub(x: &mut Exchange<'_>, reference: &Named<'_>, name: &ListMailbox<'_>) -> Outcome {
    let pattern = [name_bytes(reference), wildcard_bytes(name)].concat();
    check_pattern_bytes(pattern.len())?;
    let entries = entries(x, true, false).await?;
    let lines = work(matching_cost(pattern.len(), entries.len()), move || {
        let matches = |name: &str| pattern::matches(&pattern, utf7::encode(name).as_bytes());
        let mut shown = BTreeMap::new();
        for entry in entries.into_iter().filter(|entry| entry.is_subscribed) {
            if matches(&entry.name) {
                shown.insert(
                    entry.name.clone(),
                    Entry { lack: entry.lack.and(Some(NOSELECT)), ..entry },
                );
            } else if pattern.ends_with(b"%")
                // A level on the way to a subscription is shown too (RFC 3501, section 6.3.9).
                && let Some(level) = ancestors(&entry.name).find(|level| matches(level))
            {
                shown
                    .entry(level.to_owned())
                    .or_insert_with(|| Entry::new(level.into(), Some(NOSELECT)));
            }
        }
        let mut lines = Text::default();
        for entry in shown.values() {
            entry.write(&mut lines, "LSUB", &[]);
            lines.end();
        }
        lines
    });
    x.link.out.append(&lines.await?);
    Ok(Done::PLAIN)
}

/// Every name. With subscriptions, that includes those of mailboxes that are not there.
async fn entries(x: &Exchange<'_>, with_subscriptions: bool, counted: bool) -> Outcome<Vec<Entry>> {
    let shared = namespace::shared(x).await?;
    let mut subscribed = BTreeSet::new();
    if with_subscriptions {
        subscribed = x.home.subscriptions().await?;
    }
    let mut entries = Vec::new();
    for (name, entry) in entries_of(x.home, "", counted).await? {
        let (role, is_subscribed) = (name.role(), subscribed.remove(&name));
        entries.extend((!is_hidden(&name, &shared)).then_some(Entry {
            role,
            is_subscribed,
            ..entry
        }));
    }
    if !shared.is_empty() && entries.iter().all(|entry| entry.name != SHARED) {
        let is_subscribed = subscribed.remove(&MailboxName::parse(SHARED)?);
        entries.push(Entry { is_subscribed, ..Entry::new(SHARED.into(), Some(NOSELECT)) });
    }
    for name in subscribed.iter().filter(|name| !is_hidden(name, &shared)) {
        entries
            .push(Entry { is_subscribed: true, ..Entry::new(name.to_string(), Some(NONEXISTENT)) });
    }
    for (group, mail) in &shared {
        let mut subscribed = BTreeSet::new();
        if with_subscriptions {
            subscribed.extend(x.home.subscriptions_in(mail).await?.into_iter().map(|it| it.name));
        }
        entries.push(Entry::new(format!("{SHARED}/{group}"), Some(NOSELECT)));
        for (name, entry) in entries_of(mail, &format!("{SHARED}/{group}/"), counted).await? {
            entries.push(Entry { is_subscribed: subscribed.contains(&name), ..entry });
        }
    }
    Ok(entries)
}

/// The mailboxes of one space, each with its name there.
async fn entries_of(
    mail: &MailSpace,
    prefix: &str,
    counted: bool,
) -> Outcome<Vec<(MailboxName, Entry)>> {
    let entry = |name: MailboxName, counted| {
        let entry = Entry { counted, ..Entry::new(format!("{prefix}{name}"), None) };
        (name, entry)
    };
    if !counted {
        return Ok(mail.mailboxes().await?.into_iter().map(|it| entry(it.name, None)).collect());
    }
    let all = mail.overview().await?.into_iter();
    Ok(all.map(|(it, status)| entry(it.name.clone(), Some((mail.clone(), it, status)))).collect())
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

/// The nearest first.
fn ancestors(name: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(parent(name), |name| parent(name))
}

fn wildcard_bytes<'a>(name: &'a ListMailbox) -> &'a [u8] {
    match name {
        ListMailbox::Token(token) => token.as_ref(),
        ListMailbox::String(string) => string.as_ref(),
    }
}

/// About how many bytes matching reads, for names of a usual length.
fn matching_cost(pattern_bytes: usize, names: usize) -> usize {
    pattern_bytes * names * 32
}

/// RFC 6154 allows these in a plain LIST, and programs find their folders by them. XLIST came before
/// it, and has two words of its own.
fn special_use(role: Role, is_xlist: bool) -> Option<&'static str> {
    match role {
        Role::Inbox => is_xlist.then_some("\\Inbox"),
        Role::Drafts => Some("\\Drafts"),
        Role::Sent => Some("\\Sent"),
        Role::Archive => Some("\\Archive"),
        Role::Junk => Some(if is_xlist { "\\Spam" } else { "\\Junk" }),
        Role::Trash => Some("\\Trash"),
    }
}
