//! STORE, EXPUNGE, COPY and MOVE: the commands that change messages of the selected mailbox.
//!
//! A message that another connection has just expunged is passed over, and fails no command.

use imap_types::flag::StoreType;
use imap_types::mailbox::Mailbox;
use imap_types::sequence::SequenceSet;
use ringbox_services::mail::limits::STATES_AT_ONCE;
use ringbox_services::mail::{Carried, Expunge, Flag, FlagChange, Flags, Uid};

use super::exchange::Exchange;
use super::mailboxes::target;
use super::numbers::{Numbering, uid_set};
use super::outcome::{Done, Failure, Outcome};
use super::request::Store;
use super::view::{Access, View};

/// Leaves out `\Recent`, which no client may set but programs that copy mail pass along.
pub fn parse_flags(names: &[String]) -> Outcome<Flags> {
    Ok(Flags::parse(names.iter().filter(|name| !name.eq_ignore_ascii_case("\\Recent")))?)
}

pub async fn store(x: &mut Exchange<'_>, view: &mut View, store: &Store) -> Outcome {
    let flags = parse_flags(&store.flags)?;
    let change = match store.kind {
        StoreType::Add => FlagChange::Add(flags),
        StoreType::Remove => FlagChange::Remove(flags),
        StoreType::Replace => FlagChange::Replace(flags),
    };
    require_writable(view)?;
    let uids = uids_in(x, view, &store.set, store.numbering).await?;
    let bound = store.unchanged_since.map(|given| view.scale().bound(given));
    // Under a condition, what is not known to have met it has failed: an expunged message too.
    let mut failed = Vec::new();
    for uids in uids.chunks(STATES_AT_ONCE) {
        let mut met = Vec::new();
        for (message, has_met) in x.mail.change_flags_if(view.mailbox, uids, &change, bound).await?
        {
            let Some(at) = view.position_of(message.uid) else { continue };
            met.extend(has_met.then_some(message.uid));
            // Silence is only for what the client can work out: not for another's change.
            let expected = change.apply(&view.entries()[at].flags);
            if !(store.silent && has_met && expected.as_ref() == Ok(&message.flags)) {
                view.report(x, &message);
                continue;
            }
            view.set_flags(&mut x.link.out, at, &message.flags);
            if x.enabled.condstore {
                let (number, uid, modseq) = (at + 1, message.uid, view.show(message.modseq));
                x.link
                    .out
                    .put(format_args!("* {number} FETCH (UID {uid} MODSEQ ({modseq}))"))
                    .end();
            }
        }
        let unmet = uids.iter().filter(|uid| bound.is_some() && met.binary_search(uid).is_err());
        failed.extend(unmet.map(|uid| Uid(view.number_of(*uid, store.numbering))));
        x.link.flush_if_full().await?;
    }
    view.try_refresh(x).await?;
    Ok(match failed.is_empty() {
        true => Done::unless_expunged(store.numbering == Numbering::Sequence && view.has_gone()),
        false => Done::with_code(format!("MODIFIED {}", uid_set(failed.into_iter()))),
    })
}

/// Expunges the messages flagged `\Deleted`, among `uids` if it is given (RFC 4315).
pub async fn expunge(x: &mut Exchange<'_>, view: &mut View, uids: Option<&SequenceSet>) -> Outcome {
    require_writable(view)?;
    let among = uids.map(|set| view.numbers(set, Numbering::Uid));
    view.refresh(x).await?;
    let doomed = view.entries().iter().filter(|entry| {
        entry.flags.has(Flag::Deleted) && among.as_ref().is_none_or(|set| set.contains(entry.uid.0))
    });
    let doomed: Vec<Uid> = doomed.map(|entry| entry.uid).collect();
    let removed = x.mail.expunge(view.mailbox, &doomed, Expunge::Deleted).await?;
    // QRESYNC is told the mod-sequence that the expunge has led to.
    if removed.len() < doomed.len() || x.enabled.qresync {
        view.try_refresh(x).await?;
    }
    removed.into_iter().for_each(|uid| view.mark_gone(uid));
    Ok(Done::PLAIN)
}

pub async fn copy(
    x: &mut Exchange<'_>,
    view: &mut View,
    set: &SequenceSet,
    numbering: Numbering,
    to: &Mailbox<'_>,
) -> Outcome {
    let uids = uids_in(x, view, set, numbering).await?;
    let (other, to) = target(x, to).await?;
    let copied = x.mail.copy_to(view.mailbox, &uids, &other, to.id).await?;
    view.try_refresh(x).await?;
    Ok(copy_uid(to.uid_validity, &copied).map_or(Done::PLAIN, Done::with_code))
}

pub async fn move_to(
    x: &mut Exchange<'_>,
    view: &mut View,
    set: &SequenceSet,
    numbering: Numbering,
    to: &Mailbox<'_>,
) -> Outcome {
    require_writable(view)?;
    let uids = uids_in(x, view, set, numbering).await?;
    let (other, to) = target(x, to).await?;
    let moved = x.mail.move_to(view.mailbox, &uids, &other, to.id).await?;
    // Before the EXPUNGEs, while the client still knows the old UIDs (RFC 6851, section 4.3).
    if let Some(code) = copy_uid(to.uid_validity, &moved) {
        x.link.out.put(format_args!("* OK [{code}] moved")).end();
    }
    moved.iter().for_each(|carried| view.mark_gone(carried.from));
    // Messages that are moved to the mailbox that they are in leave it before they arrive.
    view.announce_expunges(x).await?;
    view.try_refresh(x).await?;
    Ok(Done::PLAIN)
}

/// The messages to change. `*` is the last one that the client has been told of, so that
/// `STORE 1:* +FLAGS \Deleted` spares mail that nobody has seen. A UID that it learned elsewhere
/// is looked for.
async fn uids_in(
    x: &mut Exchange<'_>,
    view: &mut View,
    set: &SequenceSet,
    numbering: Numbering,
) -> Outcome<Vec<Uid>> {
    if numbering == Numbering::Uid && view.may_lack(set, Uid(0)) {
        view.refresh(x).await?;
    }
    let positions = view.positions(set, numbering)?.into_iter().flatten();
    Ok(positions.map(|at| view.entries()[at].uid).collect())
}

fn copy_uid(uid_validity: u32, carried: &[Carried]) -> Option<String> {
    let from = uid_set(carried.iter().map(|carried| carried.from));
    let to = uid_set(carried.iter().map(|carried| carried.to));
    (!carried.is_empty()).then(|| format!("COPYUID {uid_validity} {from} {to}"))
}

fn require_writable(view: &View) -> Outcome<()> {
    match view.access {
        Access::ReadWrite => Ok(()),
        Access::ReadOnly => Err(Failure::no("READ-ONLY", "the mailbox was opened with EXAMINE")),
    }
}
