//! The job that learns from an account's notes, on the node that coordinates its row.
//!
//! One batch deletes the notes and adds what they taught, on condition that neither has changed. So
//! whichever node dies, each note is learnt once.

use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use prost::Message as _;
use ringbox_proto::pb::spam::{Note, note::Act};
use ringbox_spam::{Change, Features, Lesson, Model};
use ringbox_store::{Batch, DueCell, Error, Level, Range, Scan};

use super::{Spam, damaged, limits};
use crate::due::Job;
use crate::mail::limits::LOADS_AT_ONCE;
use crate::mail::teaching::{self, NOTES, NOTES_QUEUE, NOTES_WAIT, Noted};
use crate::mail::{MailSpace, Result, work};

pub(super) const JOB: Job =
    Job { name: "spam lessons", queue: NOTES_QUEUE, cells_a_run: 4, rest: limits::LEARN_EVERY };

pub(super) async fn step(spam: Spam, due: DueCell) -> Result<()> {
    let user = spam.mail_in(&due.row).await?;
    let page = user.space().scan(Scan::new(Range::prefix(NOTES), limits::NOTES_AT_ONCE)).await?;
    let (mut batch, mut notes) = (Batch::new(), Vec::new());
    for cell in &page.cells {
        let note = Note::decode(cell.value.clone()).map_err(damaged)?;
        batch.expect_version(cell.column.clone(), cell.version);
        batch.delete(cell.column.clone());
        note.content.iter().for_each(|content| batch.release(content));
        notes.push(note);
    }
    if !notes.is_empty() {
        spam.learn(&user, notes, &mut batch).await?;
    }
    if !page.more {
        let mut last = batch.clone();
        let no_new_note = last.expect_version(NOTES_WAIT, due.cell.version);
        last.delete(NOTES_WAIT);
        match user.space().write(last).await? {
            Err(Error::Conflict(index)) if index == no_new_note && !batch.is_empty() => {}
            written => return super::unless_outrun(written),
        }
    }
    super::unless_outrun(user.space().write(batch).await?)
}

impl Spam {
    async fn learn(&self, user: &MailSpace, notes: Vec<Note>, batch: &mut Batch) -> Result<()> {
        let read = |note: Note| async move { user.noted(&note).await.map(|noted| (note, noted)) };
        let notes: Vec<_> =
            stream::iter(notes).map(read).buffered(LOADS_AT_ONCE).try_collect().await?;
        let stored = self.shared.models.of(user, Duration::ZERO).await?;
        let (model, change) = work(usize::MAX, {
            let model = stored.model.clone();
            move || {
                let mut model = Model::clone(&model);
                let change = learn_all(&mut model, &notes);
                (model, change)
            }
        })
        .await?;
        if !change.is_empty() {
            stored.put_change(batch, &change, &model);
        }
        if model.can_judge()
            && let Err(error) = self.offer_seat(user.space().owner()).await
        {
            tracing::debug!(%error, "an account's model is left off the panel until its next lesson");
        }
        Ok(())
    }

    /// Has an account trust those whom it writes to. It writes only for an address that is new, and
    /// a failure costs only that trust.
    pub(crate) async fn wrote_to(&self, user: &MailSpace, addresses: &[String]) {
        if addresses.is_empty() || user.space().level() < Level::SECOND {
            return;
        }
        let noting = async {
            let model = self.shared.models.of(user, limits::MODEL_FRESH_FOR).await?.model;
            let new = addresses.iter().filter(|address| !model.knows_correspondent(address));
            if let Some(note) = teaching::of_writing_to(new.cloned()) {
                let mut batch = Batch::new();
                teaching::leave(&mut batch, &[note]);
                user.space().write(batch).await??;
            }
            Result::<()>::Ok(())
        };
        if let Err(error) = noting.await {
            tracing::debug!(%error, "the spam filter was not told whom an account wrote to");
        }
    }
}

fn learn_all(model: &mut Model, notes: &[(Note, Option<Noted>)]) -> Change {
    let mut all = Change::default();
    for (note, message) in notes {
        for address in &note.written_to {
            all.merge(&model.learn_correspondent(address));
        }
        let lesson = match note.act() {
            Act::None => continue,
            Act::Read => Lesson::Read,
            Act::Answered => Lesson::Answered,
            Act::Rescued => Lesson::Rescued,
            Act::Junked => Lesson::Junked,
        };
        if let Some(Noted { start, author }) = message {
            all.merge(&model.learn(&Features::of(start, author.as_deref()), lesson));
        }
    }
    all
}
