//! One connection's view of its selected mailbox: the sequence numbers, and the flags that its
//! client has been told.
//!
//! The view follows the mailbox's change sequence, so only SELECT lists the mailbox. A message that
//! is expunged keeps its number until [`View::announce_expunges`], which is called only where
//! RFC 3501, section 7.4.1, allows; everything else only adds at the end. So a position found
//! during a command holds for the rest of it.
//!
//! A client of CONDSTORE resumes from the highest mod-sequence that it has seen. So whenever it has
//! been shown one that is ahead of a change that it has not been told of, such as an expunge that is
//! held back, the command ends with a [checkpoint](View::take_checkpoint) to resume from instead.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use futures_util::FutureExt;
use imap_types::sequence::SequenceSet;
use ringbox_message::Part;
use ringbox_services::Since;
use ringbox_services::mail::limits::STATES_AT_ONCE;
use ringbox_services::mail::{
    Change, Depth, Flag, Flags, MailError, MailSpace, MailboxId, Message, ModSeq, Numbers, Status,
    Uid,
};
use ringbox_services::spaces::SpaceId;
use ringbox_store::Watch;

use super::connection::Connection;
use super::exchange::Exchange;
use super::fetch::binary::Map;
use super::limits;
use super::modseq::{self, Scale};
use super::numbers::{Numbering, numbers_of, written_set};
use super::outcome::{Failure, Outcome};
use super::wire::Text;

/// Some programs bound a line's length.
const VANISHED_RANGES_A_LINE: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    ReadOnly,
    ReadWrite,
}

/// 16 bytes.
#[derive(Clone, Debug)]
pub struct Entry {
    pub uid: Uid,
    pub flags: Arc<Flags>,
    pub recent: bool,
    /// Expunged, but the client has not been told.
    pub gone: bool,
}

pub struct View {
    pub space: SpaceId,
    pub mailbox: MailboxId,
    pub access: Access,
    pub watch: Watch,
    /// Where the parts of the last message parsed lie, since programs fetch a large one in pieces.
    pub last_parts: Option<(Uid, Arc<Part>)>,
    /// The same for the last part that BINARY decoded.
    pub last_decoded: Option<(Uid, Arc<Map>)>,
    /// In order of UID. A message's sequence number is its position plus one.
    entries: Vec<Entry>,
    gone: usize,
    recent: usize,
    uid_next: Uid,
    /// How far the change log has been read.
    modseq: ModSeq,
    /// How far the client has been told of every change.
    told: ModSeq,
    /// The highest mod-sequence that it has been shown since the last checkpoint.
    shown: u64,
    /// It has been told of an expunge, which has no mod-sequence to show.
    has_vanished: bool,
    scale: Scale,
    flag_sets: Vec<Arc<Flags>>,
    keywords: Vec<String>,
    /// How many of `keywords` the client has been told.
    keywords_told: usize,
}

impl View {
    /// Takes the mailbox's snapshot, and writes what SELECT says of it but for UIDVALIDITY.
    pub async fn open(x: &mut Exchange<'_>, mailbox: MailboxId, access: Access) -> Outcome<Self> {
        let watch = x.mail.watch();
        let snapshot = x.mail.snapshot(mailbox).await?;
        let status = snapshot.status;
        let mut view = Self {
            space: x.mail.id(),
            mailbox,
            access,
            watch,
            last_parts: None,
            last_decoded: None,
            entries: Vec::new(),
            gone: 0,
            recent: 0,
            uid_next: status.uid_next,
            modseq: status.modseq,
            told: status.modseq,
            shown: 0,
            has_vanished: false,
            scale: Scale::of(&status),
            flag_sets: Vec::new(),
            keywords: Vec::new(),
            keywords_told: 0,
        };
        view.entries.reserve_exact(status.messages as usize);
        for run in snapshot.runs() {
            let flags = view.share(&run.flags);
            let entry =
                |uid| Entry { uid: Uid(uid), flags: flags.clone(), recent: false, gone: false };
            view.entries.extend((run.first.0..=run.last.0).map(entry));
        }
        view.mark_recent(x, 0, status).await;

        let out = &mut x.link.out;
        view.write_known_flags(out);
        view.write_counts(out);
        let first_unseen = snapshot.runs().iter().find(|run| !run.flags.has(Flag::Seen));
        if let Some(at) = first_unseen.and_then(|run| view.position_of(run.first)) {
            out.put(format_args!("* OK [UNSEEN {}] first unseen", at + 1)).end();
        }
        out.put(format_args!("* OK [UIDNEXT {}] next UID", view.uid_next)).end();
        view.write_highest_modseq(out);
        Ok(view)
    }

    /// The first command that uses CONDSTORE is told where the mailbox stands (RFC 7162, section 3.1).
    pub fn enable_condstore(&self, x: &mut Exchange<'_>) {
        if !std::mem::replace(&mut x.enabled.condstore, true) {
            self.write_highest_modseq(&mut x.link.out);
        }
    }

    fn write_highest_modseq(&self, out: &mut Text) {
        out.put(format_args!("* OK [HIGHESTMODSEQ {}] highest", modseq::shown(self.told))).end();
    }

    /// The response code that must end a command, if the client could not work out where to resume
    /// (RFC 7162, sections 3.2 and 6).
    pub fn take_checkpoint(&mut self) -> Option<String> {
        let told = modseq::shown(self.told);
        let is_ahead = std::mem::take(&mut self.shown) > told;
        (std::mem::take(&mut self.has_vanished) || is_ahead)
            .then(|| format!("HIGHESTMODSEQ {told}"))
    }

    /// A message's mod-sequence, for a response.
    pub fn show(&mut self, of_message: ModSeq) -> u64 {
        let shown = self.scale.shown(of_message);
        self.shown = self.shown.max(shown);
        shown
    }

    pub fn scale(&self) -> Scale {
        self.scale
    }

    /// The number after which a client that has come to `given` has missed the changes. One that the
    /// mailbox has never had is from another history, in which anything may have been different.
    pub fn bound(&self, given: u64) -> ModSeq {
        if given > modseq::shown(self.modseq) { ModSeq(0) } else { self.scale.bound(given) }
    }

    /// Tells the client of new messages and changed flags, and notes what was expunged.
    pub async fn refresh(&mut self, x: &mut Exchange<'_>) -> Outcome<()> {
        let mut arrived = BTreeMap::new();
        let mut since = self.modseq;
        let status = loop {
            let page = match x.mail.changes(self.mailbox, since).await {
                Err(MailError::NoSuchMailbox) => {
                    return Err(Failure::Bye("the selected mailbox has been deleted".into()));
                }
                page => page?,
            };
            let Since::Changed(page) = page else {
                break self.start_again(x, &mut arrived).await?;
            };
            for change in page.changes {
                match change {
                    Change::Present(message) => {
                        if self.note_flags(&mut arrived, message.uid, &message.flags) {
                            self.report(x, &message);
                        }
                    }
                    Change::Expunged(uid) => {
                        arrived.remove(&uid);
                        self.mark_gone(uid);
                    }
                }
            }
            x.link.flush_if_full().await?;
            since = page.modseq;
            if !page.more {
                break page.status;
            }
        };
        (self.modseq, self.uid_next) = (status.modseq, status.uid_next);
        self.scale = Scale::of(&status);
        if self.gone == 0 {
            self.told = self.modseq;
        }
        if !arrived.is_empty() {
            let first = self.entries.len();
            self.entries.extend(arrived.into_values());
            self.mark_recent(x, first, status).await;
            self.write_new_keywords(&mut x.link.out);
            self.write_counts(&mut x.link.out);
        }
        Ok(())
    }

    /// Compares the whole mailbox with the view, which has fallen behind what the change log keeps.
    async fn start_again(
        &mut self,
        x: &mut Exchange<'_>,
        arrived: &mut BTreeMap<Uid, Entry>,
    ) -> Outcome<Status> {
        let snapshot = x.mail.snapshot(self.mailbox).await?;
        let runs = snapshot.runs();
        arrived.clear();
        self.scale = Scale::of(&snapshot.status);
        for at in 0..self.entries.len() {
            let uid = self.entries[at].uid;
            if runs
                .get(runs.partition_point(|run| run.last < uid))
                .is_none_or(|run| run.first > uid)
            {
                self.mark_gone(uid);
            }
        }
        let mut changed = Vec::new();
        for run in runs {
            for uid in run.first.0..=run.last.0 {
                let at = self.position_of(Uid(uid));
                // IMAP has no way to tell of a message that a recovery has brought back.
                if Uid(uid) < self.uid_next && at.is_none_or(|at| self.entries[at].gone) {
                    return Err(Failure::Bye(
                        "the mailbox has been recovered; select it again".into(),
                    ));
                }
                changed.extend(self.note_flags(arrived, Uid(uid), &run.flags).then_some(Uid(uid)));
            }
        }
        // A snapshot has no mod-sequences.
        for uids in changed.chunks(STATES_AT_ONCE) {
            for record in x.mail.records(self.mailbox, uids, Depth::State).await? {
                self.report(x, &record.message);
            }
            x.link.flush_if_full().await?;
        }
        Ok(snapshot.status)
    }

    /// Notes a message if it is new. `true` if it is not, and the client must be told its flags.
    fn note_flags(&mut self, arrived: &mut BTreeMap<Uid, Entry>, uid: Uid, flags: &Flags) -> bool {
        if uid >= self.uid_next {
            let flags = self.share(flags);
            arrived.insert(uid, Entry { uid, flags, recent: false, gone: false });
        }
        self.position_of(uid).is_some_and(|at| *self.entries[at].flags != *flags)
    }

    /// For when a command has done its work, and must not fail for want of news. What is missed
    /// here is told by the next refresh.
    pub async fn try_refresh(&mut self, x: &mut Exchange<'_>) -> Outcome<()> {
        match self.refresh(x).await {
            Err(broken @ Failure::Broken(_)) => Err(broken),
            _ => Ok(()),
        }
    }

    /// Whether the watch has fired. It can lag, so `false` proves nothing.
    pub fn has_news(&mut self) -> bool {
        self.watch.changed().now_or_never().is_some()
    }

    pub async fn announce_expunges(&mut self, x: &mut Exchange<'_>) -> Outcome<()> {
        if self.gone == 0 {
            return Ok(());
        }
        let gone = || self.entries.iter().enumerate().filter(|(_, entry)| entry.gone);
        let recent = gone().filter(|(_, entry)| entry.recent).count();
        if x.enabled.qresync {
            let uids = Numbers::of_uids(gone().map(|(_, entry)| entry.uid));
            write_vanished(x.link, "", &uids).await?;
        } else {
            let positions = Vec::from_iter(gone().map(|(at, _)| at));
            for (before, at) in positions.into_iter().enumerate() {
                x.link.out.put(format_args!("* {} EXPUNGE", at + 1 - before)).end();
                x.link.flush_if_full().await?;
            }
        }
        self.entries.retain(|entry| !entry.gone);
        (self.gone, self.recent) = (0, self.recent - recent);
        (self.told, self.has_vanished) = (self.modseq, x.enabled.qresync);
        Ok(())
    }

    pub fn is_of(&self, mail: &MailSpace, mailbox: MailboxId) -> bool {
        self.space == mail.id() && self.mailbox == mailbox
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn recent(&self) -> usize {
        self.recent
    }

    /// Whether an expunge is being held back.
    pub fn has_gone(&self) -> bool {
        self.gone > 0
    }

    pub fn uid_next(&self) -> Uid {
        self.uid_next
    }

    /// What a command that counts in this way calls a message of the view.
    pub fn number_of(&self, uid: Uid, numbering: Numbering) -> u32 {
        match numbering {
            Numbering::Sequence => self.entries.partition_point(|entry| entry.uid <= uid) as u32,
            Numbering::Uid => uid.0,
        }
    }

    pub fn position_of(&self, uid: Uid) -> Option<usize> {
        self.entries.binary_search_by_key(&uid, |entry| entry.uid).ok()
    }

    /// The numbers of a set, with `*` as the last message of the view.
    pub fn numbers(&self, set: &SequenceSet, numbering: Numbering) -> Numbers {
        let last = match numbering {
            Numbering::Sequence => u32::try_from(self.entries.len()).unwrap_or(u32::MAX),
            Numbering::Uid => self.entries.last().map_or(0, |entry| entry.uid.0),
        };
        numbers_of(set, last)
    }

    /// Whether a set of UIDs, with `*` as `last`, may name a message that came after the view.
    pub fn may_lack(&self, uids: &SequenceSet, last: Uid) -> bool {
        numbers_of(uids, last.0).highest() >= self.uid_next.0
    }

    /// Where a set's messages are. UIDs that are not there are passed over.
    pub fn positions(&self, set: &SequenceSet, numbering: Numbering) -> Outcome<Vec<Range<usize>>> {
        let (numbers, count) = (self.numbers(set, numbering), self.entries.len());
        if numbering == Numbering::Sequence && (count == 0 || numbers.highest() as usize > count) {
            return Err(Failure::bad(format!(
                "no such message number: there are {count} messages"
            )));
        }
        let positions = numbers.ranges().iter().map(|range| match numbering {
            Numbering::Sequence => *range.start() as usize - 1..*range.end() as usize,
            Numbering::Uid => self.positions_of(range),
        });
        Ok(positions.collect())
    }

    pub fn positions_of(&self, uids: &RangeInclusive<u32>) -> Range<usize> {
        self.entries.partition_point(|entry| entry.uid.0 < *uids.start())
            ..self.entries.partition_point(|entry| entry.uid.0 <= *uids.end())
    }

    pub fn mark_gone(&mut self, uid: Uid) {
        if let Some(at) = self.position_of(uid) {
            self.gone += usize::from(!std::mem::replace(&mut self.entries[at].gone, true));
        }
    }

    /// Records the flags that the client now takes a message to have. Call it between responses.
    pub fn set_flags(&mut self, out: &mut Text, at: usize, flags: &Flags) {
        self.entries[at].flags = self.share(flags);
        self.write_new_keywords(out);
    }

    /// Like [`set_flags`](Self::set_flags), and tells the client.
    pub fn report(&mut self, x: &mut Exchange<'_>, message: &Message) {
        let Some(at) = self.position_of(message.uid) else { return };
        let out = &mut x.link.out;
        self.set_flags(out, at, &message.flags);
        self.entries[at].write_flags(out.put(format_args!(
            "* {} FETCH (UID {} ",
            at + 1,
            message.uid
        )));
        if x.enabled.condstore {
            out.put(format_args!(" MODSEQ ({})", self.show(message.modseq)));
        }
        out.put(")").end();
    }

    fn share(&mut self, flags: &Flags) -> Arc<Flags> {
        if let Some(shared) = self.flag_sets.iter().find(|shared| ***shared == *flags) {
            return shared.clone();
        }
        for keyword in flags.keywords() {
            let is_known = self.keywords.iter().any(|known| known.eq_ignore_ascii_case(keyword));
            if !is_known && self.keywords.len() < limits::LISTED_KEYWORDS {
                self.keywords.push(keyword.clone());
            }
        }
        if self.flag_sets.len() == limits::SHARED_FLAG_SETS {
            self.flag_sets.clear();
        }
        let shared = Arc::new(flags.clone());
        self.flag_sets.push(shared.clone());
        shared
    }

    /// Marks those of the entries from `first` on that no other session has claimed.
    async fn mark_recent(&mut self, x: &Exchange<'_>, first: usize, status: Status) {
        let mut uids = status.recent_from..status.uid_next;
        let any = self.entries[first..].last().is_some_and(|last| uids.contains(&last.uid));
        if any && self.access == Access::ReadWrite {
            // In doubt a message is recent (RFC 3501, section 2.3.2), and a full disk stops no read.
            uids = x.mail.claim_recent(self.mailbox, status.uid_next).await.unwrap_or(uids);
        }
        let newest = self.entries[first..].iter_mut().rev();
        let newest = newest.take_while(|entry| entry.uid >= uids.start);
        for entry in newest.filter(|entry| uids.contains(&entry.uid)) {
            entry.recent = true;
            self.recent += 1;
        }
    }

    fn write_counts(&self, out: &mut Text) {
        out.put(format_args!("* {} EXISTS", self.entries.len())).end();
        out.put(format_args!("* {} RECENT", self.recent)).end();
    }

    fn write_new_keywords(&mut self, out: &mut Text) {
        if self.keywords_told < self.keywords.len() {
            self.write_known_flags(out);
        }
    }

    fn write_known_flags(&mut self, out: &mut Text) {
        let mut names = Flag::ALL.map(Flag::name).to_vec();
        names.extend(self.keywords.iter().map(String::as_str));
        out.put("* FLAGS ").list(&names, Text::put).end();
        match self.access {
            Access::ReadOnly => names.clear(),
            Access::ReadWrite => names.push("\\*"),
        }
        out.put("* OK [PERMANENTFLAGS ").list(names, Text::put).put("] flags that are kept").end();
        self.keywords_told = self.keywords.len();
    }
}

/// `earlier` is the word that marks messages which the view never had, or else nothing.
pub async fn write_vanished(link: &mut Connection, earlier: &str, uids: &Numbers) -> Outcome<()> {
    for ranges in uids.ranges().chunks(VANISHED_RANGES_A_LINE) {
        link.out.put("* VANISHED ").put(earlier).put(written_set(ranges)).end();
        link.flush_if_full().await?;
    }
    Ok(())
}

impl Entry {
    pub fn write_flags(&self, out: &mut Text) {
        let names = self.flags.names().chain(self.recent.then_some("\\Recent"));
        out.put("FLAGS ").list(names, Text::put);
    }
}
