//! What the ring has learnt: a panel of accounts, whose models vote on the mail of an account that
//! has learnt little.
//!
//! Only the list of its members is stored. Nothing is copied out of an account's own row, so what
//! it taught goes when it is deleted, and however much it teaches, it has one vote.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use prost::Message as _;
use ringbox_proto::pb::spam::{Panel, Seat};
use ringbox_spam::Model;
use ringbox_store::{Batch, Ctx};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::{Spam, damaged, limits};
use crate::mail::{MailError, Result};
use crate::spaces::{Actor, SpaceId};
use crate::{AccountId, later};

pub(super) const ROW: &str = "spam/panel";
const COLUMN: &[u8] = b"seats";
/// How long the last known panel serves after a read has failed.
const REST_AFTER_FAILURE: Duration = Duration::from_secs(30);

pub(super) type Voters = Arc<[(AccountId, Arc<Model>)]>;

/// This node's copy of the voters, and until when it serves.
#[derive(Default)]
pub(super) struct Known(Mutex<(Voters, Option<Instant>)>);

impl Spam {
    /// The members whose models can judge. If they cannot be read, those that last could.
    pub(super) async fn voters(&self) -> Voters {
        let asked_at = Instant::now();
        let mut known = self.shared.panel.0.lock().await;
        if known.1.is_none_or(|until| until <= asked_at) {
            let read_at = Instant::now();
            let reading = async { self.voters_of(&self.seats().await?.0).await };
            match timeout(limits::PANEL_WAIT, reading).await {
                Ok(Ok(voters)) => *known = (voters, Some(read_at + limits::MODEL_FRESH_FOR)),
                failed => {
                    let error = failed.ok().and_then(Result::err).map(|error| error.to_string());
                    tracing::warn!(error, "other accounts' spam models cannot be read now");
                    known.1 = Some(Instant::now() + REST_AFTER_FAILURE);
                }
            }
        }
        known.0.clone()
    }

    /// Seats an account, if a seat is free or has been held for long. A shared mailbox gets none,
    /// since that would be a second vote for its members.
    pub(super) async fn offer_seat(&self, account: AccountId) -> Result<()> {
        let (store, id) = (&self.shared.store, account.to_bytes());
        if account.is_shared() {
            return Ok(());
        }
        let (mut panel, version) = self.seats().await?;
        if panel.seats.iter().any(|seat| seat.account == id) {
            return Ok(());
        }
        if panel.seats.len() >= limits::PANEL_SEATS {
            let voters = self.voters_of(&panel).await?;
            let is_idle = |seat: &Seat| voters.iter().all(|(it, _)| it.to_bytes() != seat.account);
            let is_old = |seat: &Seat| later(seat.since_ms, limits::SEAT_KEPT) <= store.now_ms();
            let seats = || panel.seats.iter();
            let Some(freed) = seats().position(is_idle).or_else(|| seats().position(is_old)) else {
                return Ok(());
            };
            panel.seats.remove(freed);
        }
        panel.seats.push(Seat { account: id, since_ms: store.now_ms() });
        let mut batch = Batch::new();
        batch.expect_unchanged(COLUMN, version);
        batch.put(COLUMN, panel.encode_to_vec());
        match store.write(&Ctx::strict(), ROW, batch).await {
            Err(ringbox_store::Error::Conflict(_)) => Box::pin(self.offer_seat(account)).await,
            written => Ok(written.map(drop)?),
        }
    }

    /// With the version of their cell.
    async fn seats(&self) -> Result<(Panel, Option<u64>)> {
        let cell = self.shared.store.get(&Ctx::strict(), ROW, COLUMN).await?;
        let Some(cell) = cell else { return Ok(Default::default()) };
        Ok((Panel::decode(cell.value).map_err(damaged)?, Some(cell.version)))
    }

    async fn voters_of(&self, panel: &Panel) -> Result<Voters> {
        let members = panel.seats.iter().filter_map(|seat| AccountId::from_bytes(&seat.account));
        let voters = try_join_all(members.map(|account| self.voter(account))).await?;
        Ok(voters.into_iter().flatten().collect())
    }

    async fn voter(&self, account: AccountId) -> Result<Option<(AccountId, Arc<Model>)>> {
        // A visitor may only read, and only while the account exists and is not disabled.
        let (ctx, id) = (Ctx::strict(), SpaceId::home(account));
        let user = match self.shared.mail.open_as(&ctx, Actor::Visitor, id).await {
            Err(MailError::Denied(_)) => return Ok(None),
            opened => opened?,
        };
        let model = self.shared.models.of(&user, Duration::ZERO).await?.model;
        Ok(model.can_judge().then_some((account, model)))
    }
}
