//! Signing out, which works without a quorum too.
//!
//! A revocation that the ring cannot store now is *pending*: every node that can be reached keeps
//! it on its own disk, refuses that token, and tries the write until it succeeds. So it outlasts
//! a restart, and the loss of the node that took it.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use parking_lot::Mutex;
use ringbox_store::{Batch, Ctx, Error, Result};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::account::Slot;
use super::secret::Digest;
use super::{Auth, Refusal, SignInError, SignInId, limits};

/// The name of the peers' question, and of the note on each node's disk. Both hold a line for each
/// sign-in, with its slot in hex and its id. Neither tells anything of a token.
const TOPIC: &str = "sign-outs";
const RETRY_EVERY: Duration = Duration::from_millis(500);

type Key = (Slot, SignInId);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignedOut {
    /// The ring has stored it.
    Everywhere,
    /// The nodes that are up refuse the token, and will store that once they have a quorum.
    Pending,
}

#[derive(Default)]
pub(super) struct Pending {
    keys: Mutex<HashSet<Key>>,
    /// Held while the note is read or written. It says whether the note of the last run was read.
    is_loaded: tokio::sync::Mutex<bool>,
    added: Notify,
}

impl Pending {
    pub fn contains(&self, slot: Slot, id: SignInId) -> bool {
        self.keys.lock().contains(&(slot, id))
    }
}

impl Auth {
    /// Ends the session or API token that `token` is. `Unavailable` means that no node could even
    /// note it down, so that the caller must try again.
    pub async fn sign_out(&self, ctx: &Ctx, token: &str) -> Result<SignedOut, SignInError> {
        let (slot, digest) = Digest::of_token(token).ok_or(Refusal::UnknownToken)?;
        let (auth, ctx, token) = (self.clone(), Ctx::with_id(ctx.id()), token.to_owned());
        // A task of its own, since people close the page or the lid as they sign out.
        let ending = async move {
            let key = (slot, digest.id());
            let at_once = async {
                auth.check_token(&ctx, &token).await?;
                Ok::<_, SignInError>(auth.delete_sign_in(&ctx, key).await?)
            };
            match timeout(limits::SIGN_OUT_WAIT, at_once).await {
                Ok(Ok(())) => Ok(SignedOut::Everywhere),
                Ok(Err(refused @ SignInError::Refused(_))) => Err(refused),
                _ => Ok(auth.put_off(&ctx, key).await.map(|()| SignedOut::Pending)?),
            }
        };
        tokio::spawn(ending).await.map_err(|error| Error::Unavailable(error.to_string()))?
    }

    /// How many sign-outs this node has yet to store in the ring.
    pub fn pending_sign_outs(&self) -> usize {
        self.pending.keys.lock().len()
    }

    pub(super) fn start_sign_outs(&self) {
        let auth = self.clone();
        self.store.answer_peers(TOPIC, move |lines| {
            let auth = auth.clone();
            async move { auth.add_pending(&lines).await.map(|()| Bytes::new()) }.boxed()
        });
        // Not one of the store's jobs, which rest while the node is suspended.
        tokio::spawn(self.clone().finish_pending());
    }

    async fn put_off(&self, ctx: &Ctx, key: Key) -> Result<()> {
        let answers = self.store.ask_nodes(ctx, TOPIC, encode([key]).into()).await;
        if answers.iter().any(|(_, answer)| answer.is_ok()) {
            return Ok(());
        }
        let why = "no node can record the sign-out now; try again when more of them are back";
        Err(Error::Unavailable(why.to_owned()))
    }

    async fn add_pending(&self, lines: &[u8]) -> Result<()> {
        {
            let mut keys = self.pending.keys.lock();
            // With no quorum a made-up token cannot be told from a true one, hence the bound.
            if keys.len() >= limits::PENDING_SIGN_OUTS {
                return Err(Error::Unavailable("too many sign-outs are waiting".to_owned()));
            }
            keys.extend(decode(lines));
        }
        self.pending.added.notify_one();
        self.save_pending().await
    }

    /// Takes up what the last run left, if that is still to do.
    async fn load_pending(&self) -> Result<tokio::sync::MutexGuard<'_, bool>> {
        let mut is_loaded = self.pending.is_loaded.lock().await;
        if !*is_loaded {
            let note = self.store.recall_note(TOPIC).await?.unwrap_or_default();
            self.pending.keys.lock().extend(decode(&note));
            *is_loaded = true;
        }
        Ok(is_loaded)
    }

    async fn save_pending(&self) -> Result<()> {
        let _turn = self.load_pending().await?;
        let lines = encode(self.pending.keys.lock().iter().copied());
        self.store.keep_note(TOPIC, lines).await
    }

    async fn finish_pending(self) {
        while self.load_pending().await.is_err() {
            sleep(RETRY_EVERY).await;
        }
        let pending: Arc<Pending> = self.pending.clone();
        loop {
            let keys = Vec::from_iter(pending.keys.lock().iter().copied());
            if keys.is_empty() {
                pending.added.notified().await;
                continue;
            }
            let tries = stream::iter(keys).map(|key| self.clone().finish(key));
            let outcomes: Vec<bool> =
                tries.buffer_unordered(limits::PARALLEL_READS).collect().await;
            if outcomes.contains(&true) {
                // If this fails, the next start only deletes again what is gone already.
                let _ = self.save_pending().await;
            }
            sleep(RETRY_EVERY).await;
        }
    }

    async fn finish(self, key: Key) -> bool {
        let is_done = self.delete_sign_in(&Ctx::strict(), key).await.is_ok();
        if is_done {
            self.pending.keys.lock().remove(&key);
        }
        is_done
    }

    async fn delete_sign_in(&self, ctx: &Ctx, (slot, id): Key) -> Result<()> {
        let mut batch = Batch::new();
        batch.expect_present(id.column());
        batch.delete(id.column());
        match self.records.write(ctx, slot, batch).await {
            Err(Error::Conflict(_)) => Ok(()),
            outcome => outcome,
        }
    }
}

fn encode(keys: impl IntoIterator<Item = Key>) -> Vec<u8> {
    let line = |(slot, id): Key| format!("{} {id}\n", hex::encode(slot.0)).into_bytes();
    keys.into_iter().flat_map(line).collect()
}

fn decode(lines: &[u8]) -> impl Iterator<Item = Key> {
    str::from_utf8(lines).unwrap_or_default().lines().filter_map(|line| {
        let (slot, id) = line.split_once(' ')?;
        Some((Slot(hex::decode(slot).ok()?.try_into().ok()?), SignInId::parse(id)?))
    })
}
