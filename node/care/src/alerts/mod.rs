//! Alerts: each problem is told once when it has lasted, and once when it is over.
//!
//! The *sender* is the first node in ring order that is up, which takes no quorum to find out. It
//! watches the status, writes alerts into the `ledger`, and tells the `channels`. It trades ledgers with
//! the other nodes before each step and after it, so the next sender goes on where it stopped. Only a
//! sender that dies between telling and trading, or a ring that is cut in two, tells a channel twice.

mod channels;
mod ledger;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use ringbox_node_base::App;
use ringbox_proto::api::care::{Check, CheckState, Checklist};
use ringbox_proto::api::status::{NodeState, code};
use ringbox_proto::limits::care::ALERT_TRIED_FOR;
use ringbox_store::{Ctx, Level, Result};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};

use self::ledger::{Alert, Channel, Key, Ledger};
use crate::{answer, decode, encode, is_up, ms};

const TOPIC: &str = "alerts";
const NOTE: &str = "alerts";
const HEARTBEAT_EVERY: Duration = Duration::from_secs(60);
const LONGEST_LOOK: Duration = Duration::from_secs(20);
const SHORTEST_LOOK: Duration = Duration::from_millis(250);
/// A problem that comes back within this, or within `alerts.after`, was never over.
const LULL: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LAST_PAUSE: Duration = Duration::from_secs(300);

struct Alerts {
    app: App,
    ledger: Mutex<Ledger>,
    /// Each channel that is being told, or rests after failing, and its next pause.
    busy: parking_lot::Mutex<BTreeMap<Channel, (bool, Duration)>>,
}

pub(crate) async fn start(app: &App) {
    let kept = app.store.recall_note(NOTE).await.ok().flatten().and_then(|it| decode(&it).ok());
    let ledger = Mutex::new(kept.unwrap_or_default());
    let alerts = Arc::new(Alerts { app: app.clone(), ledger, busy: Default::default() });
    let asked = alerts.clone();
    answer(app, TOPIC, move |_, theirs: Ledger| {
        let alerts = asked.clone();
        async move { Ok(alerts.change(|ledger| ledger.merge(theirs)).await) }
    });
    tokio::spawn(alerts.watch());
    tokio::spawn(beat(app.clone()));
}

/// Sends an alert about nothing to every channel, and says how that went.
pub async fn send_test(app: &App) -> Checklist {
    let message = "This is a test of the alerts. Nothing is wrong.".to_owned();
    let (key, at_ms) = (("test".to_owned(), None), app.store.now_ms());
    let alert = &Alert { key, turn: 1, message, at_ms, owed: Default::default() };
    let told = channels::all(app).into_iter().map(|channel| async move {
        let (state, finding) = match channel.tell(app, alert).await {
            Ok(()) => (CheckState::Ok, format!("The alert has gone to {}.", channel.show())),
            Err(error) => (
                CheckState::Failed,
                format!("The alert did not reach {}: {error:#}", channel.show()),
            ),
        };
        Check::new("alerts".to_owned(), state, finding, None)
    });
    Checklist::new(join_all(told).await)
}

fn is_sender(app: &App) -> bool {
    let members = app.store.members();
    let first = members.iter().find(|it| it.level >= Some(Level::SECOND) && is_up(app, &it.name));
    first.is_some_and(|it| it.name == app.config.node.name)
}

async fn beat(app: App) {
    let mut has_failed = false;
    loop {
        let alerts = app.settings.get().alerts.clone();
        let Some(url) = alerts.heartbeat.filter(|_| is_sender(&app)) else {
            sleep(4 * SHORTEST_LOOK).await;
            continue;
        };
        let called = channels::call(&url, |client| client.get(url.clone())).await;
        if let Some(error) = called.as_ref().err().filter(|_| !has_failed) {
            tracing::warn!("cannot call the heartbeat URL: {error:#}");
        }
        has_failed = called.is_err();
        sleep(alerts.after.clamp(FIRST_PAUSE, HEARTBEAT_EVERY)).await;
    }
}

impl Alerts {
    /// Gives the ledger as it is afterwards.
    async fn change(&self, edit: impl FnOnce(&mut Ledger)) -> Ledger {
        let mut ledger = self.ledger.lock().await;
        let before = ledger.clone();
        edit(&mut ledger);
        if *ledger != before {
            // A disk that hangs must not hold up the alert about it.
            let keeping = self.app.store.keep_note(NOTE, encode(&*ledger).into());
            let _ = tokio::time::timeout(FIRST_PAUSE, keeping).await;
        }
        ledger.clone()
    }

    async fn trade(&self) -> Ledger {
        let own = encode(&*self.ledger.lock().await);
        let answers = self.app.store.ask_nodes(&Ctx::strict(), TOPIC, own).await;
        let theirs = answers.into_iter().filter_map(|(_, answer)| decode(&answer.ok()?).ok());
        self.change(|ledger| theirs.for_each(|it| ledger.merge(it))).await
    }

    async fn watch(self: Arc<Self>) {
        // Since when each problem has been otherwise than the ledger has it.
        let mut differing = HashMap::<Key, Instant>::new();
        let mut looked = Instant::now();
        loop {
            sleep(SHORTEST_LOOK).await;
            let after = self.app.settings.get().alerts.after;
            if !is_sender(&self.app) {
                differing.clear();
            } else if looked.elapsed() >= (after / 6).min(LONGEST_LOOK) {
                looked = Instant::now();
                if let Err(error) = self.look(after, &mut differing).await {
                    tracing::debug!(%error, "cannot look for problems");
                }
            }
        }
    }

    async fn look(
        self: &Arc<Self>,
        after: Duration,
        differing: &mut HashMap<Key, Instant>,
    ) -> Result<()> {
        let (app, ledger) = (&self.app, self.trade().await);
        let report = app.store.status(&Ctx::strict()).await?;
        let mut present = BTreeMap::<Key, Vec<String>>::new();
        for problem in &report.problems {
            present
                .entry((problem.code.clone(), problem.node.clone()))
                .or_default()
                .push(problem.message.clone());
        }
        // A node that does not describe itself has not said that its problems are over.
        let cannot_tell = |(code, node): &Key| {
            let is_silent = |name: &String| {
                present.contains_key(&(code::NODE_UNRESPONSIVE.to_owned(), node.clone()))
                    || report
                        .status
                        .nodes
                        .iter()
                        .any(|it| it.name == *name && it.state == NodeState::Crashed)
            };
            code != code::NODE_DOWN && node.as_ref().is_some_and(is_silent)
        };
        let open = ledger.open();
        let opening = present.iter().filter(|(key, _)| open.iter().all(|it| it.key != **key));
        let closing =
            open.iter().filter(|it| !present.contains_key(&it.key) && !cannot_tell(&it.key));
        let opening = opening.map(|(key, messages)| (key.clone(), messages.join("\n\n"), after));
        let changes: Vec<_> = opening
            .chain(closing.map(|it| (it.key.clone(), it.message.clone(), after.min(LULL))))
            .collect();
        differing.retain(|key, _| changes.iter().any(|it| it.0 == *key));
        let (mut ledger, mut has_news) = (ledger, false);
        for (key, message, wait) in changes {
            if differing.entry(key.clone()).or_insert_with(Instant::now).elapsed() >= wait {
                differing.remove(&key);
                ledger.turn(key, message, app.store.now_ms(), channels::all(app));
                has_news = true;
            }
        }
        if has_news {
            self.change(|own| own.merge(ledger)).await;
            ledger = self.trade().await;
        }
        for channel in ledger.0.iter().flat_map(|alert| &alert.owed) {
            let mut busy = self.busy.lock();
            if !std::mem::replace(
                &mut busy.entry(channel.clone()).or_insert((false, FIRST_PAUSE)).0,
                true,
            ) {
                tokio::spawn(self.clone().serve(channel.clone()));
            }
        }
        Ok(())
    }

    /// Tells a channel all that it is owed, in order, or rests if that fails.
    async fn serve(self: Arc<Self>, channel: Channel) {
        let (app, mut pause) = (&self.app, FIRST_PAUSE);
        while is_sender(app) {
            let next =
                self.ledger.lock().await.0.iter().find(|it| it.owed.contains(&channel)).cloned();
            let Some(mut alert) = next else { break };
            let is_wanted = channels::all(app).contains(&channel)
                && app.store.now_ms() < alert.at_ms + ms(ALERT_TRIED_FOR);
            if is_wanted && let Err(error) = channel.tell(app, &alert).await {
                pause = self.busy.lock().get(&channel).map_or(pause, |it| it.1);
                if pause == FIRST_PAUSE {
                    tracing::warn!("cannot send an alert to {} yet: {error:#}", channel.show());
                }
                sleep(pause).await;
                pause = LAST_PAUSE.min(pause * 2);
                break;
            }
            alert.owed.remove(&channel);
            self.change(|ledger| ledger.merge(Ledger(vec![alert]))).await;
            self.trade().await;
        }
        self.busy.lock().insert(channel, (false, pause));
    }
}
