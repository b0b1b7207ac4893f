//! How much an account may send in a day, so that a stolen password cannot burn the ring's domains.
//!
//! The counts are in the account's mail row, so they hold for the whole ring: column `o` + the kind +
//! an hour of ring time is a counter of recipients. A day is this hour and the 24 before it. Older
//! counters are dropped by the next write.

use std::collections::BTreeMap;

use ringbox_proto::limits::forwarding::DAY;
use ringbox_store::{Batch, Ctx, Error as StoreError, Level, Scan, number};
use serde::{Deserialize, Serialize};

use super::{Delivery, Error, Result};
use crate::family::{self, Family};
use crate::later;
use crate::mail::{MailError, MailSpace};

const COUNT: Family = Family(b'o');
const HOUR_MS: u64 = 3_600_000;
const HOURS: u64 = DAY.as_secs() / 3600;
/// The ring's record of the accounts that have been stopped, by their ids.
const RECORD: &str = "send limits";

/// Each has the whole limit, so that a flood of mail to forward cannot silence its recipient.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// The recipients outside the ring of what the account sends itself.
    Written = 0,
    /// The recipients of its forwards and holiday replies.
    Automatic = 1,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Stop {
    name: String,
    limit: u32,
    /// In ring time.
    until_ms: i64,
}

type Stops = BTreeMap<String, Stop>;

impl Delivery {
    /// Counts `recipients` against the account's day, or fails with [`Error::SendLimit`].
    pub(super) async fn spend(
        &self,
        user: &MailSpace,
        kind: Kind,
        recipients: usize,
    ) -> Result<()> {
        let space = user.space();
        if recipients == 0 || space.level() < Level::SECOND {
            return Ok(());
        }
        let (limit, hour) = (self.settings.get().send_limit, self.store.now_ms() as u64 / HOUR_MS);
        let counts = space.scan(Scan::new(COUNT.under([kind as u64]), 4 * HOURS as u32)).await?;
        let (mut batch, mut room) = (Batch::new(), i64::from(limit));
        for cell in counts.cells {
            match family::last_number(&cell.column) {
                same if same == hour => {}
                // A restored row may come from a later ring time.
                other if other + HOURS < hour || other > hour + 1 => batch.delete(cell.column),
                _ => room -= number(&cell.value).unwrap_or(0),
            }
        }
        batch.add_within(COUNT.at([kind as u64, hour]), recipients as i64, room);
        match space.write(batch).await.map_err(MailError::from)? {
            // A count that may be too high by one message is no reason to refuse it.
            Ok(_) | Err(StoreError::Unknown(_)) => Ok(()),
            Err(StoreError::OverLimit(_)) => {
                if let Err(error) = self.note_stop(user, limit).await {
                    tracing::warn!(%error, "the admin is not told of an account at its send limit");
                }
                Err(Error::SendLimit(limit))
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn note_stop(&self, user: &MailSpace, limit: u32) -> Result<(), StoreError> {
        let (ctx, id) = (user.space().ctx(), user.space().owner());
        if self.stops().get(&id.to_string()).is_some_and(|stop| self.still_holds(stop)) {
            return Ok(());
        }
        let name = match self.auth.account_by_id(ctx, id).await? {
            Some(account) => account.name,
            None => "a shared mailbox".to_owned(),
        };
        let stop = Stop { name, limit, until_ms: later(self.store.now_ms(), DAY) };
        let add = |stops: &mut Option<Stops>| {
            stops.get_or_insert_default().insert(id.to_string(), stop.clone());
            Ok(())
        };
        self.records.change(ctx, RECORD, add).await
    }

    /// The names of the accounts that the present limit has stopped within the last day.
    pub fn stopped_senders(&self) -> Vec<String> {
        self.stops().into_values().filter(|it| self.still_holds(it)).map(|it| it.name).collect()
    }

    /// Drops from the ring's records the stops that hold no more.
    pub async fn forget_stops(&self, ctx: &Ctx) -> Result<(), StoreError> {
        if self.stops().values().all(|stop| self.still_holds(stop)) {
            return Ok(());
        }
        let prune = |stops: &mut Option<Stops>| {
            stops.get_or_insert_default().retain(|_, stop| self.still_holds(stop));
            stops.take_if(|stops| stops.is_empty());
            Ok(())
        };
        self.records.change(ctx, RECORD, prune).await
    }

    fn stops(&self) -> Stops {
        self.records.get(RECORD).unwrap_or_default()
    }

    fn still_holds(&self, stop: &Stop) -> bool {
        stop.until_ms > self.store.now_ms() && stop.limit >= self.settings.get().send_limit
    }
}
