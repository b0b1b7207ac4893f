//! SEARCH, SORT and THREAD: reads the keys, has the mail service try them on the view's messages,
//! and writes those that match in the form that was asked for.

mod facts;
mod parse;
mod sort;
mod subject;
mod thread;

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use ringbox_message::Header;
use ringbox_node_base::config::ImapSearch;
use ringbox_services::mail::limits::STATES_AT_ONCE;
use ringbox_services::mail::{Candidate, Depth, Key, Message, Uid, work};
use tokio::sync::SemaphorePermit;

use super::exchange::Exchange;
use super::limits;
use super::numbers::{Numbering, uid_set};
use super::outcome::{Done, Outcome};
use super::request::{Form, Returns, Search, Threading};
use super::view::{Entry, View};
use super::wire::Text;
use thread::Threaded;

/// How many large SORTs and THREADs a port runs at one time, and from what size one is large.
pub const ORDERINGS_AT_ONCE: usize = 2;
const LARGE_FROM_MESSAGES: usize = 1000;

pub async fn run(x: &mut Exchange<'_>, view: &mut View, search: &Search) -> Outcome {
    view.refresh(x).await?;
    let Search { numbering, form, keys } = search;
    let scale = view.scale();
    let numbers = |set: &_, numbering| view.numbers(set, numbering);
    let key = parse::parse(keys, numbers, |given| scale.bound(given).0)?;
    let by_modseq = key.asks_for_changes();
    if by_modseq {
        view.enable_condstore(x);
    }
    let found = matching(x, view, key).await?;
    let modseq = match form {
        Form::Threaded(_) => None,
        _ if !by_modseq => None,
        // It speaks only of the messages that are named (RFC 4731, section 3.2).
        Form::Extended { returns: Returns { min, max, all: false, count: false }, .. } => {
            let ends = [found.first().filter(|_| *min), found.last().filter(|_| *max)];
            let mut ends = Vec::from_iter(ends.into_iter().flatten().copied());
            ends.dedup();
            highest_modseq(x, view, &ends).await?
        }
        _ => highest_modseq(x, view, &found).await?,
    };
    let view = &*view;
    let numbered = |uids: Vec<Uid>| -> Vec<u32> {
        uids.into_iter().map(|uid| view.number_of(uid, *numbering)).collect()
    };
    match form {
        Form::Plain => write_numbers(x, "SEARCH", numbered(found), modseq).await?,
        Form::Sorted(criteria) => {
            let turn = turn_for(x, found.len()).await;
            let sorted = sort::sorted((&x.mail, view.mailbox), &found, criteria).await?;
            drop(turn);
            write_numbers(x, "SORT", numbered(sorted), modseq).await?;
        }
        Form::Extended { tag, returns } => {
            let out = x.link.out.put("* ESEARCH (TAG ").string(tag.as_bytes()).put(")");
            out.put(if *numbering == Numbering::Uid { " UID" } else { "" });
            write_returns(out, *returns, &numbered(found));
            out.put(modseq.map(|it| format!(" MODSEQ {it}")).unwrap_or_default()).end();
        }
        Form::Threaded(threading) => {
            let threads = threaded(x, view, &found, *numbering, *threading).await?;
            x.link.out.put("* THREAD").append(&threads).end();
        }
    }
    Ok(Done::unless_expunged(*numbering == Numbering::Sequence && view.has_gone()))
}

/// In order of UID.
async fn matching(x: &Exchange<'_>, view: &View, mut key: Key) -> Outcome<Vec<Uid>> {
    if x.app.config.mail.imap_search == ImapSearch::Words {
        x.mail.put_to_index(view.mailbox, &mut key).await?;
    }
    let positions: Vec<usize> = match key.bound() {
        Some(uids) => uids.ranges().iter().flat_map(|uids| view.positions_of(uids)).collect(),
        None => (0..view.entries().len()).collect(),
    };
    let (key, mut found) = (Arc::new(key), Vec::new());
    for batch in positions.chunks(STATES_AT_ONCE) {
        let candidates = batch.iter().filter_map(|&at| {
            let Entry { uid, flags, recent, gone } = view.entries()[at].clone();
            (!gone).then_some(Candidate { uid, number: at + 1, flags, recent })
        });
        let matching = x.mail.matching(view.mailbox, &key, candidates.collect()).await?;
        found.extend(matching.into_iter().map(|one| one.uid));
    }
    Ok(found)
}

async fn highest_modseq(x: &Exchange<'_>, view: &mut View, uids: &[Uid]) -> Outcome<Option<u64>> {
    let mut highest = None;
    for uids in uids.chunks(STATES_AT_ONCE) {
        let records = x.mail.records(view.mailbox, uids, Depth::State).await?;
        highest = highest.max(records.iter().map(|record| record.message.modseq).max());
    }
    Ok(highest.map(|modseq| view.show(modseq)))
}

/// Putting messages in order means holding a little of each at once.
async fn turn_for<'a>(x: &Exchange<'a>, messages: usize) -> Option<SemaphorePermit<'a>> {
    let orderings = x.orderings;
    if messages < LARGE_FROM_MESSAGES { None } else { orderings.acquire().await.ok() }
}

async fn threaded(
    x: &Exchange<'_>,
    view: &View,
    uids: &[Uid],
    numbering: Numbering,
    threading: Threading,
) -> Outcome<Text> {
    let _turn = turn_for(x, uids.len()).await;
    let references =
        (limits::THREAD_REFERENCES_IN_ALL / uids.len().max(1)).clamp(2, limits::THREAD_REFERENCES);
    let fields = ["Date", "Subject", "Message-ID", "References", "In-Reply-To"];
    let hasher = RandomState::new();
    let mut messages =
        facts::read_each((&x.mail, view.mailbox), uids, &fields, move |it, header| {
            to_thread(it, header, references, &hasher)
        })
        .await?;
    messages.iter_mut().for_each(|it| it.number = view.number_of(Uid(it.number), numbering));
    let bytes = messages.len() * limits::ORDERED_MESSAGE_BYTES as usize;
    Ok(work(bytes, move || thread::threads(&messages, threading)).await?)
}

/// Its number is its UID. Of its references it keeps the first and the nearest, `most` in all.
fn to_thread(message: &Message, header: Header, most: usize, hasher: &RandomState) -> Threaded {
    let mut references = header.ids("References");
    if references.is_empty() {
        references.extend(header.ids("In-Reply-To").into_iter().next());
    } else {
        references.drain(1..1 + references.len().saturating_sub(most));
    }
    // An id is the same with and without quotes (RFC 5256, section 3).
    let hash = |id: &String| hasher.hash_one(id.replace('"', ""));
    Threaded {
        number: message.uid.0,
        sent: facts::sent(message, header),
        subject: facts::subject(header),
        id: header.ids("Message-ID").first().map(hash),
        references: references.iter().map(hash).collect(),
    }
}

async fn write_numbers(
    x: &mut Exchange<'_>,
    verb: &str,
    numbers: Vec<u32>,
    modseq: Option<u64>,
) -> Outcome<()> {
    x.link.out.put("* ").put(verb);
    for number in numbers {
        x.link.out.put(" ").put(number);
        x.link.flush_if_full().await?;
    }
    x.link.out.put(modseq.map(|it| format!(" (MODSEQ {it})")).unwrap_or_default()).end();
    Ok(())
}

fn write_returns(out: &mut Text, returns: Returns, ascending: &[u32]) {
    if let Some(min) = ascending.first().filter(|_| returns.min) {
        out.put(" MIN ").put(min);
    }
    if let Some(max) = ascending.last().filter(|_| returns.max) {
        out.put(" MAX ").put(max);
    }
    if returns.all && !ascending.is_empty() {
        out.put(" ALL ").put(uid_set(ascending.iter().copied().map(Uid)));
    }
    if returns.count {
        out.put(" COUNT ").put(ascending.len());
    }
}
