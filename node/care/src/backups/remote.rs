//! Restoring a part of a backup that an operator's command reads, and a node adds to the ring.
//!
//! The command offers each item, and sends its bytes only if the account lacks it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use parking_lot::Mutex;
use ringbox_node_base::App;
use ringbox_proto::api::care::Progress;
use ringbox_services::audit::{self, Action};
use ringbox_services::belongings::{
    Body, Destination, Item, Outcome, Owner, Selection, Sink, Source, Step,
};
use ringbox_store::{Ctx, Error, Operator, Result, RingSettings, Snapshot};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use crate::{answer, decode, encode, receivers};

const HOME: &str = "restore: home";
/// Its answer is the outcome, or else the number under which the bytes are awaited.
const OFFER: &str = "restore: offer";
/// Its body is that number and some bytes, or no bytes at the end.
const BYTES: &str = "restore: bytes";
const PIECE_BYTES: usize = 1 << 20;
/// A command that has sent nothing for this long has died.
const SILENCE: Duration = Duration::from_secs(600);

/// Some bytes, or none at the end, and where to say how the item has ended if it has.
type Piece = (Bytes, oneshot::Sender<Result<Option<Outcome>>>);
type Awaited = Arc<Mutex<HashMap<u64, mpsc::Sender<Piece>>>>;

/// Restores the selection of one account into the living ring.
pub async fn restore(
    ring: &RingSettings,
    snapshot: Snapshot,
    account: &str,
    selection: &Selection,
) -> Result<Progress> {
    let (owner, time) = (Owner::named_in(&snapshot, account).await?, snapshot.time());
    let source = Source::backed(snapshot, &owner);
    source.check(selection).await?;
    let mut operator = Operator::connect(ring).await?;
    let to = decode(&operator.ask(HOME, encode(&(owner, time))).await?)?;
    source.pour(selection, &mut Sender { operator, to }, &|_| {}).await
}

struct Sender {
    operator: Operator,
    to: Destination,
}

impl Sink for Sender {
    fn take(&mut self, item: Item, mut body: Body) -> BoxFuture<'_, Result<Outcome>> {
        Box::pin(async move {
            let number = match decode::<Result<Outcome, u64>>(
                &self.operator.ask(OFFER, encode(&(&self.to, item))).await?,
            )? {
                Ok(outcome) => return Ok(outcome),
                Err(number) => number.to_be_bytes(),
            };
            while let Some(bytes) = body.try_next().await? {
                for piece in bytes.chunks(PIECE_BYTES) {
                    self.operator.ask(BYTES, [&number, piece].concat().into()).await?;
                }
            }
            decode(&self.operator.ask(BYTES, number.to_vec().into()).await?)
        })
    }
}

pub(super) fn start(app: &App) {
    answer(app, HOME, |app, (owner, time): (Owner, Timestamp)| async move {
        let (ctx, summary) =
            (Ctx::strict(), format!("restore from a backup: account {}", owner.name));
        audit::record(&app.store, &ctx, Action::of_the_operator("restore", summary)).await;
        receivers(&app).home_of(&ctx, &owner, time).await
    });
    let awaited = Awaited::default();
    let offered = awaited.clone();
    answer(app, OFFER, move |app, (to, item): (Destination, Item)| {
        let awaited = offered.clone();
        async move {
            Ok(match receivers(&app).open(&Ctx::strict(), to).await?.begin(item).await? {
                Step::Done(outcome) => Ok(outcome),
                Step::NeedsBody(finish) => {
                    let (number, (sender, pieces)) =
                        (rand::random::<u32>().into(), mpsc::channel(1));
                    awaited.lock().insert(number, sender);
                    tokio::spawn(async move {
                        receive(pieces, finish).await;
                        awaited.lock().remove(&number);
                    });
                    Err::<Outcome, u64>(number)
                }
            })
        }
    });
    app.store.answer_peers(BYTES, move |body| {
        let number = body.first_chunk().copied().map(u64::from_be_bytes);
        let sender = number.and_then(|number| awaited.lock().get(&number).cloned());
        Box::pin(async move {
            let (lost, (reply, answer)) = (
                || Error::Unavailable("the node has given this item up".into()),
                oneshot::channel(),
            );
            sender
                .ok_or_else(lost)?
                .send((body.slice(size_of::<u64>()..), reply))
                .await
                .map_err(|_| lost())?;
            Ok(encode(&answer.await.map_err(|_| lost())??))
        })
    });
}

/// Feeds the pieces to `finish`. A body that breaks off ends with an error, so nothing is added.
async fn receive(
    mut pieces: mpsc::Receiver<Piece>,
    finish: impl FnOnce(Body) -> BoxFuture<'static, Result<Outcome>>,
) {
    let (feed, fed) = mpsc::channel::<Option<Bytes>>(1);
    let body = stream::try_unfold(fed, |mut fed| async move {
        let next =
            fed.recv().await.ok_or_else(|| Error::Unavailable("the command has gone".into()))?;
        Ok(next.map(|bytes| (bytes, fed)))
    });
    let finishing = tokio::spawn(finish(body.boxed()));
    while let Ok(Some((bytes, reply))) = timeout(SILENCE, pieces.recv()).await {
        let is_end = bytes.is_empty();
        if feed.send((!is_end).then_some(bytes)).await.is_err() || is_end {
            let outcome =
                finishing.await.unwrap_or_else(|error| Err(Error::Unavailable(error.to_string())));
            return drop(reply.send(outcome.map(Some)));
        }
        let _ = reply.send(Ok(None));
    }
}
