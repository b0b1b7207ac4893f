//! Empties Junk of what has been there for `keep_junk`.
//!
//! A message gets a new UID when it enters Junk, and UIDs ascend. So no time is kept for each
//! message: a *mark* says that all below some UID had come by some time. A mark is made after its
//! messages came, so none goes early, and that holds too for those that release 1 left there.

use std::time::Duration;

use prost::Message as _;
use ringbox_proto::pb::spam::{JunkMark, JunkMarks};
use ringbox_store::{Batch, Ctx, DueCell, JobResult, Level, Next, Read};

use super::{Spam, damaged, limits, panel, unless_outrun};
use crate::due::Job;
use crate::later;
use crate::mail::limits::BATCH_MESSAGES;
use crate::mail::teaching::{self, JUNK_ARRIVED, JUNK_QUEUE};
use crate::mail::{Expunge, MailSpace, MailboxId, Order, Result, Role, Uid};
use crate::spaces::{Actor, SpaceId};

const JUNK: MailboxId = Role::Junk.id();
const MARKS: &[u8] = b"jm";
/// Marks closer than this share of the period are joined, so that there are few.
const MARKS_A_PERIOD: u32 = 64;
const SURVEY_EVERY: Duration = Duration::from_secs(24 * 3600);
const SURVEYOR_ASKED_EVERY: Duration = Duration::from_secs(2);

const JOB: Job =
    Job { name: "empty Junk", queue: JUNK_QUEUE, cells_a_run: 16, rest: limits::SWEEP_EVERY };

pub(super) fn start(spam: &Spam) {
    let (store, own) = (&spam.shared.store, spam.clone());
    JOB.start(store, spam.clone(), step);
    store.spawn_job("find old junk", move |_| survey(own.clone()));
}

async fn step(spam: Spam, due: DueCell) -> Result<()> {
    let (store, user) = (&spam.shared.store, spam.mail_in(&due.row).await?);
    let keep = spam.settings.get().keep_junk;
    let mut read = Read::new();
    let steps = [JUNK_ARRIVED, MARKS].map(|column| read.get(column));
    let found = user.space().read(read).await?;
    let [arrived, stored] = steps.map(|step| found.cell(step));
    if arrived.is_none() && stored.is_none() {
        return Ok(());
    }
    let value = stored.map(|cell| cell.value.clone()).unwrap_or_default();
    let mut marks = JunkMarks::decode(value).map_err(damaged)?.marks;

    let expired = marks.partition_point(|mark| store.has_passed(later(mark.at_ms, keep)));
    if let Some(mark) = marks.drain(..expired).next_back()
        && expunge_some(&user, mark.below_uid).await?
    {
        // The cell is still due, so the next run goes on.
        return Ok(());
    }
    let status = user.status(JUNK).await?;
    let now_ms = store.now_ms();
    match status.messages {
        0 => marks.clear(),
        _ => add_mark(&mut marks, JunkMark { below_uid: status.uid_next.0, at_ms: now_ms }, keep),
    }

    let mut batch = Batch::new();
    batch.expect_unchanged(MARKS, stored.map(|cell| cell.version));
    if let Some(arrived) = arrived {
        batch.expect_version(JUNK_ARRIVED, arrived.version);
        batch.delete(JUNK_ARRIVED);
    }
    match marks.first() {
        None => batch.delete(MARKS),
        Some(oldest) => {
            // The setting may be shortened meanwhile, and no second node may confirm the time yet.
            let soonest = later(now_ms, limits::SWEEP_EVERY);
            let latest = later(now_ms, limits::SWEEP_AT_LEAST_EVERY);
            let due_ms = later(oldest.at_ms, keep).clamp(soonest, latest);
            batch.put_due(MARKS, JunkMarks { marks }.encode_to_vec(), JUNK_QUEUE, due_ms);
        }
    }
    unless_outrun(user.space().write(batch).await?)
}

/// Tells whether more are left below this UID.
async fn expunge_some(user: &MailSpace, below_uid: u32) -> Result<bool> {
    let uids = Uid::MIN..=Uid(below_uid.saturating_sub(1));
    let page = user.list(JUNK, uids, Order::OldestFirst, BATCH_MESSAGES as u32).await?;
    let uids: Vec<Uid> = page.messages.iter().map(|message| message.uid).collect();
    user.expunge(JUNK, &uids, Expunge::All).await?;
    Ok(page.more)
}

fn add_mark(marks: &mut Vec<JunkMark>, new: JunkMark, keep: Duration) {
    match marks.as_mut_slice() {
        [.., last] if last.below_uid >= new.below_uid => {}
        [.., before, last] if new.at_ms < later(before.at_ms, keep / MARKS_A_PERIOD) => *last = new,
        _ => marks.push(new),
    }
}

/// Starts the clock for each Junk that has messages and no marks, as one has after an upgrade or
/// the restore of an old backup. One node does it for the ring.
async fn survey(spam: Spam) -> JobResult {
    let (store, mail, ctx) = (&spam.shared.store, &spam.shared.mail, Ctx::strict());
    if store.feature_level() < Level::SECOND || !store.coordinates(panel::ROW) {
        return Ok(Next::After(SURVEYOR_ASKED_EVERY));
    }
    for owner in mail.owners(&ctx).await? {
        let user = mail.open_as(&ctx, Actor::Cleanup, SpaceId::home(owner)).await?;
        if user.status(JUNK).await?.messages > 0 && user.space().get(MARKS).await?.is_none() {
            let mut batch = Batch::new();
            teaching::junk_has_arrived(&mut batch, store.now_ms());
            user.space().write(batch).await??;
        }
    }
    Ok(Next::After(SURVEY_EVERY))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_stay_few_and_never_date_a_message_too_early() {
        let (keep, mut marks) = (Duration::from_secs(6400), Vec::new());
        for second in 1..=6400 {
            add_mark(
                &mut marks,
                JunkMark { below_uid: second + 1, at_ms: i64::from(second) * 1000 },
                keep,
            );
        }
        assert!(marks.len() <= 2 * MARKS_A_PERIOD as usize + 1, "{}", marks.len());
        for uid in 1..=6400 {
            let mark = marks.iter().find(|mark| mark.below_uid > uid).unwrap();
            assert!((0..=100_000).contains(&(mark.at_ms - i64::from(uid) * 1000)), "{uid}");
        }
        let before = marks.clone();
        add_mark(&mut marks, JunkMark { below_uid: 6401, at_ms: 9_000_000 }, keep);
        assert_eq!(marks, before);
    }
}
