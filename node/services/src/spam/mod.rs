//! The spam filter: it sorts mail that arrives, learns from what users do, and empties Junk.
//!
//! `ringbox_spam` does the arithmetic. What an account has taught is kept in its mail row, so it is
//! replicated, backed up and erased with the mail. All of it is written from level 2.
//!
//! | Column | Value |
//! | --- | --- |
//! | `ja` | Empty, and due: a message has entered Junk since the last mark |
//! | `jm` | `JunkMarks`, and due when the oldest expires |
//! | `ln` number | `Note`: an act of the user that is still to be learnt |
//! | `ls` | Sequence of notes |
//! | `lw` | Empty, and due: there are notes |
//! | `wi` | `Pieces`: the index of the model |
//! | `wp` number | A piece of the model |
//!
//! A message's `Judgement` is in its head. The ring has one row more, for the `panel`.

mod checks;
mod learning;
mod models;
mod panel;
mod sorting;
mod sweeping;

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

pub use ringbox_proto::limits::spam as limits;
use ringbox_store::{Ctx, Error, Store, Written};

pub(crate) use self::checks::Handover;
pub use self::checks::SpamChecks;
use crate::Live;
use crate::mail::{Mail, MailError, MailSpace, Result};
use crate::spaces::{Actor, VolumeKind};

#[derive(Clone, Debug)]
pub struct SpamSettings {
    /// Whether the ring's own filter judges. It learns either way.
    pub filter: bool,
    /// The zones of DNS blocklists.
    pub blocklists: Vec<String>,
    /// The URL of rspamd's normal worker.
    pub rspamd: Option<String>,
    pub keep_junk: Duration,
}

#[derive(Clone)]
pub struct Spam {
    pub settings: Live<SpamSettings>,
    shared: Arc<Shared>,
}

struct Shared {
    store: Store,
    mail: Mail,
    checks: Arc<dyn SpamChecks>,
    models: models::Models,
    panel: panel::Known,
}

impl Spam {
    pub fn start(
        store: Store,
        mail: Mail,
        checks: Arc<dyn SpamChecks>,
        settings: SpamSettings,
    ) -> Self {
        let (models, panel) = (models::Models::new(), panel::Known::default());
        let shared = Arc::new(Shared { store, mail, checks, models, panel });
        let spam = Self { settings: Live::new(settings), shared };
        learning::JOB.start(&spam.shared.store, spam.clone(), learning::step);
        sweeping::start(&spam);
        spam
    }

    /// For the jobs. Each of their writes has a condition on a cell of the row, so none brings back
    /// what an erasure has finished with.
    async fn mail_in(&self, row: &str) -> Result<MailSpace> {
        let id = VolumeKind::Mail.space_in(row).ok_or_else(|| damaged("it is in no mail row"))?;
        self.shared.mail.open_as(&Ctx::strict(), Actor::Cleanup, id).await
    }
}

/// A job's write that lost a race leaves its cell due, so the next run tries again.
fn unless_outrun(written: Result<Written, Error>) -> Result<()> {
    match written {
        Ok(_) | Err(Error::Conflict(_)) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

fn damaged(why: impl Display) -> MailError {
    MailError::Unavailable(format!("a record of the spam filter cannot be read: {why}"))
}
