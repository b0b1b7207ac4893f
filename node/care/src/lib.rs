//! What a ring does to look after itself, and the orders about that which the web door passes on.
//!
//! What the nodes must agree on is in the [ring's records](ringbox_services::ring_records). Work that
//! one node does for all is done by the *keeper*, which coordinates the records' row, or under a
//! `lease`. Either way another node takes over when that one dies. Alerts alone need no quorum.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

pub mod alerts;
pub mod backups;
mod calls;
mod certificates;
pub mod checklist;
pub mod dns;
pub mod importing;
pub mod joining;
mod lease;
pub mod secret;
mod senders;
pub mod settings;
pub mod tasks;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use ringbox_node_base::App;
use ringbox_proto::api::status::{NodeState, Problem};
use ringbox_services::belongings::Receivers;
use ringbox_store::{Error, JobResult, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// How often a job looks at what may have changed apart from the records, such as the date.
const LOOK_EVERY: Duration = Duration::from_secs(2);

/// Takes up the settings and the certificates that this node has kept, and starts all the jobs.
pub async fn start(app: &App) {
    settings::start(app);
    certificates::start(app).await;
    joining::start(app);
    secret::start(app).await;
    backups::start(app);
    tasks::start(app);
    importing::start(app);
    senders::start(app);
    alerts::start(app).await;
}

/// Starts a job that also runs whenever the records change, once the ring can have records.
fn start_job<F>(app: &App, name: &str, run: fn(App) -> F)
where
    F: Future<Output = JobResult> + Send + 'static,
{
    let (own, mut changes) = (app.clone(), app.records.changes());
    let job = app.store.spawn_job(name, move |_| match own.records.is_writable() {
        true => run(own.clone()).boxed(),
        false => std::future::ready(Ok(ringbox_store::Next::After(LOOK_EVERY / 8))).boxed(),
    });
    tokio::spawn(async move {
        while changes.changed().await.is_ok() {
            job.wake();
        }
    });
}

/// Runs `look` whenever the records change, and now and then, even on a node that is out of service.
fn follow<F: Future<Output = ()> + Send>(
    app: &App,
    mut look: impl FnMut(App) -> F + Send + 'static,
) {
    let (app, mut changes) = (app.clone(), app.records.changes());
    tokio::spawn(async move {
        loop {
            look(app.clone()).await;
            let _ = tokio::time::timeout(LOOK_EVERY, changes.changed()).await;
        }
    });
}

fn add_problems(app: &App, list: impl Fn(&App) -> Vec<Problem> + Send + Sync + 'static) {
    let node = Arc::downgrade(app);
    app.store.add_problem_source(move || node.upgrade().map(|app| list(&app)).unwrap_or_default());
}

/// Answers other nodes' questions on a topic, both ways in JSON.
fn answer<Q, A, F>(app: &App, topic: &str, handle: impl Fn(App, Q) -> F + Send + Sync + 'static)
where
    Q: DeserializeOwned,
    A: Serialize,
    F: Future<Output = Result<A>> + Send + 'static,
{
    let own = app.clone();
    app.store.answer_peers(topic, move |body| {
        let answering = decode(&body).map(|question| handle(own.clone(), question));
        async move { Ok(encode(&answering?.await?)) }.boxed()
    });
}

fn encode(value: &impl Serialize) -> Bytes {
    serde_json::to_vec(value).unwrap_or_default().into()
}

fn decode<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json)
        .map_err(|error| Error::Invalid(format!("the releases may differ: {error}")))
}

fn is_up(app: &App, name: &str) -> bool {
    let members = app.store.members();
    members
        .iter()
        .any(|it| it.name == name && matches!(it.state, NodeState::Running | NodeState::Recovering))
}

fn ms(span: Duration) -> i64 {
    span.as_millis().try_into().unwrap_or(i64::MAX / 2)
}

fn timestamp(date_ms: i64) -> jiff::Timestamp {
    jiff::Timestamp::from_millisecond(date_ms).unwrap_or_default()
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Unavailable(error.to_string()))
}

fn receivers(app: &App) -> Receivers {
    Receivers {
        auth: app.auth.clone(),
        drive: app.drive.clone(),
        mail: app.mail.clone(),
        kv: app.kv.clone(),
    }
}
