//! Servers that deliver by SMTP and try again through any node, and programs that use IMAP.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::time::Duration;

use rand::RngExt;
use rand::seq::IteratorRandom;
use ringbox_tests::DEADLINE;
use ringbox_tests::mail_rig::Smtp;
use tokio::time::timeout;

use super::imap::{Imap, Reply, numbers_after};
use super::letters::{Letters, MAILBOXES, number_in, text_of};
use super::{Desk, REPLY_WAIT};
use crate::faults::record::Outcome;

const FETCHED_A_TURN: usize = 12;
const REMOVED_A_TURN: usize = 6;

#[derive(Default)]
pub struct Mail {
    letters: RefCell<Letters>,
    /// The messages that have had no 250 yet.
    to_retry: RefCell<VecDeque<usize>>,
}

/// A connection that is signed in. One whose command fails is not used again.
pub struct Session {
    imap: Imap,
    wait: Duration,
}

impl Mail {
    pub(super) async fn deliver(&self, desk: &Desk<'_>) {
        let retry = self.to_retry.borrow_mut().pop_front();
        let number = retry.unwrap_or_else(|| self.letters.borrow_mut().write());
        self.letters.borrow_mut().begin_delivery(number);
        let is_sent = Cell::new(false);
        let outcome = match timeout(REPLY_WAIT, send(desk, number, &is_sent)).await {
            Ok(Ok(reply)) if reply.starts_with("250 ") => Outcome::Answered,
            Ok(Ok(reply)) if !reply.starts_with('4') => {
                desk.violation(format!("a message was refused for good: {reply}"));
                Outcome::Unknown
            }
            // SMTP has no reply for an unknown outcome.
            _ if is_sent.get() => Outcome::Unknown,
            _ => Outcome::Refused,
        };
        desk.rig.record.count("smtp delivery", outcome);
        self.letters.borrow_mut().end_delivery(number, outcome);
        if outcome != Outcome::Answered {
            self.to_retry.borrow_mut().push_back(number);
        }
    }

    pub(super) async fn take_turn(&self, desk: &mut Desk<'_>, kept: &mut Option<Session>) {
        let turn = async {
            let mut session = match kept.take() {
                Some(session) => session,
                None => Session::open(desk, REPLY_WAIT).await?,
            };
            let mailbox = usize::from(desk.random.random_ratio(1, 4));
            let (uids, unread) = self.list(desk, &mut session, mailbox).await?;
            let again = uids.iter().choose(&mut desk.random);
            let wanted: Vec<_> = unread.iter().take(FETCHED_A_TURN).chain(again).copied().collect();
            self.fetch(desk, &mut session, mailbox, &wanted).await?;
            match desk.random.random_range(0..6) {
                0 => self.append(desk, &mut session, mailbox).await?,
                1 if mailbox == 0 => self.remove(desk, &mut session, mailbox, &uids, false).await?,
                _ => self.remove(desk, &mut session, mailbox, &uids, true).await?,
            }
            Ok::<_, String>(session)
        };
        *kept = turn.await.ok();
    }

    /// Reads every message, and gives how many were ever written and the bytes that are held.
    pub async fn check(&self, desk: &Desk<'_>) -> Result<(usize, usize), String> {
        let (mut session, mut held) = (Session::open(desk, DEADLINE).await?, Vec::new());
        for mailbox in 0..MAILBOXES.len() {
            let uids = Vec::from_iter(self.list(desk, &mut session, mailbox).await?.0);
            for uids in uids.chunks(100) {
                held.extend(self.fetch(desk, &mut session, mailbox, uids).await?);
            }
        }
        let (numbers, sizes): (Vec<_>, Vec<_>) = held.into_iter().unzip();
        let written = self.letters.borrow().check(&numbers);
        Ok((written.inspect_err(|wrong| desk.violation(wrong.clone()))?, sizes.iter().sum()))
    }

    pub async fn expunge_all(&self, desk: &Desk<'_>) -> Result<(), String> {
        let mut session = Session::open(desk, DEADLINE).await?;
        for mailbox in MAILBOXES {
            let selected = session.ask(desk, "imap select", &format!("SELECT {mailbox}")).await?;
            if !selected.lines.iter().any(|(line, _)| line == "* 0 EXISTS") {
                session.ask(desk, "imap store", "UID STORE 1:* +FLAGS.SILENT (\\Deleted)").await?;
                session.ask(desk, "imap expunge", "EXPUNGE").await?;
            }
        }
        Ok(())
    }

    /// Selects the mailbox, and gives its UIDs and those of them that nobody has read.
    async fn list(
        &self,
        desk: &Desk<'_>,
        session: &mut Session,
        mailbox: usize,
    ) -> Result<(BTreeSet<u32>, Vec<u32>), String> {
        let before = self.letters.borrow().known(mailbox);
        let select = format!("SELECT {}", MAILBOXES[mailbox]);
        let selected = session.ask(desk, "imap select", &select).await?;
        let found = session.ask(desk, "imap search", "UID SEARCH ALL").await?;
        let uids = BTreeSet::from_iter(found.numbers_after("SEARCH"));
        let (next, highest) = (selected.numbers_after("UIDNEXT")[0], before.highest());
        if next <= highest {
            desk.violation(format!("UIDNEXT is {next} after UID {highest} was given"));
        }
        let mut letters = self.letters.borrow_mut();
        let valid = letters.saw_validity(mailbox, selected.numbers_after("UIDVALIDITY")[0]);
        valid
            .and(letters.saw_uids(mailbox, &before, &uids))
            .unwrap_or_else(|it| desk.violation(it));
        let unread = uids.iter().copied().filter(|uid| !before.has(*uid)).collect();
        Ok((uids, unread))
    }

    /// Gives the number and the size of each that is still there.
    async fn fetch(
        &self,
        desk: &Desk<'_>,
        session: &mut Session,
        mailbox: usize,
        uids: &[u32],
    ) -> Result<Vec<(usize, usize)>, String> {
        let mut fetched = Vec::new();
        if uids.is_empty() {
            return Ok(fetched);
        }
        let fetch = format!("UID FETCH {} (UID BODY.PEEK[])", set_of(uids));
        let reply = session.ask(desk, "imap fetch", &fetch).await?;
        for (line, source) in reply.lines.iter().filter(|(line, _)| line.contains("BODY[]")) {
            let uid = numbers_after(line, "UID").expect("the UID comes first")[0];
            let seen = number_in(source).and_then(|number| {
                fetched.push((number, source.len()));
                self.letters.borrow_mut().saw_message(mailbox, uid, number)
            });
            seen.unwrap_or_else(|wrong| desk.violation(format!("{line}: {wrong}")));
        }
        Ok(fetched)
    }

    async fn append(
        &self,
        desk: &Desk<'_>,
        session: &mut Session,
        mailbox: usize,
    ) -> Result<(), String> {
        let number = self.letters.borrow_mut().write();
        let highest = self.letters.borrow().known(mailbox).highest();
        self.letters.borrow_mut().begin_delivery(number);
        let append = format!("APPEND {}", MAILBOXES[mailbox]);
        let reply = session.send(desk, "imap append", &append, Some(&text_of(number))).await?;
        let (uid, mut letters) = (reply.numbers_after("APPENDUID")[1], self.letters.borrow_mut());
        letters.end_delivery(number, Outcome::Answered);
        if uid <= highest {
            desk.violation(format!("UID {uid} was given after {highest}"));
        }
        letters.saw_message(mailbox, uid, number).inspect_err(|wrong| desk.violation(wrong.clone()))
    }

    /// Expunges a few messages, or moves them to the second mailbox.
    async fn remove(
        &self,
        desk: &Desk<'_>,
        session: &mut Session,
        mailbox: usize,
        uids: &BTreeSet<u32>,
        is_expunge: bool,
    ) -> Result<(), String> {
        let uids =
            self.letters.borrow_mut().begin_removal(mailbox, uids, REMOVED_A_TURN, is_expunge);
        let set = set_of(&uids);
        if uids.is_empty() {
            return Ok(());
        } else if is_expunge {
            let store = format!("UID STORE {set} +FLAGS.SILENT (\\Deleted)");
            session.ask(desk, "imap store", &store).await?;
            session.ask(desk, "imap expunge", &format!("UID EXPUNGE {set}")).await?;
        } else {
            session.ask(desk, "imap move", &format!("UID MOVE {set} {}", MAILBOXES[1])).await?;
        }
        self.letters.borrow_mut().end_removal(mailbox, &uids, is_expunge);
        Ok(())
    }
}

impl Session {
    async fn open(desk: &Desk<'_>, wait: Duration) -> Result<Self, String> {
        let Ok(Ok(imap)) = timeout(wait, Imap::connect(desk.machine.node.address("imap"))).await
        else {
            desk.rig.record.count("imap login", Outcome::Refused);
            return Err("cannot connect".to_owned());
        };
        let (mut session, ada) = (Self { imap, wait }, &desk.rig.ada);
        session
            .ask(desk, "imap login", &format!("LOGIN {} \"{}\"", ada.name, ada.password))
            .await?;
        Ok(session)
    }

    async fn ask(
        &mut self,
        desk: &Desk<'_>,
        operation: &'static str,
        command: &str,
    ) -> Result<Reply, String> {
        self.send(desk, operation, command, None).await
    }

    /// All but an OK counts as unknown, since a NO can be one.
    async fn send(
        &mut self,
        desk: &Desk<'_>,
        operation: &'static str,
        command: &str,
        literal: Option<&str>,
    ) -> Result<Reply, String> {
        let result = match timeout(self.wait, self.imap.ask(command, literal)).await {
            Ok(Ok(reply)) if reply.status.starts_with("OK") => Ok(reply),
            Ok(Ok(Reply { status, .. })) => {
                if !["NO [UNAVAILABLE]", "NO [OVERQUOTA]"].iter().any(|it| status.starts_with(it)) {
                    desk.violation(format!("a reply that no fault excuses: {command}: {status}"));
                }
                Err(status)
            }
            other => Err(format!("{other:?}")),
        };
        let outcome = if result.is_ok() { Outcome::Answered } else { Outcome::Unknown };
        desk.rig.record.count(operation, outcome);
        result.map_err(|why| format!("{operation}: {why}"))
    }
}

/// Gives the reply to the message, or the first refusal.
async fn send(desk: &Desk<'_>, number: usize, is_sent: &Cell<bool>) -> io::Result<String> {
    let mut smtp = Smtp::connect(desk.machine.node.address("smtp")).await?;
    let recipient = format!("RCPT TO:<{}>", desk.rig.ada.address());
    let message = text_of(number) + ".";
    let mut reply = smtp.reply().await?;
    for step in ["EHLO away.test", "MAIL FROM:<far@away.test>", &recipient, "DATA", &message] {
        if !reply.starts_with(['2', '3']) {
            break;
        }
        is_sent.set(step == message);
        smtp.write(format!("{step}\r\n")).await?;
        reply = smtp.reply().await?;
    }
    Ok(reply)
}

fn set_of(uids: &[u32]) -> String {
    BTreeSet::from_iter(uids).iter().map(ToString::to_string).collect::<Vec<_>>().join(",")
}
