//! The clients: on each machine's doors, a few of each kind at a steady pace.
//!
//! Each notes what it was told, and reports at once a reply that no fault could excuse. All that
//! they write is made from a number, so that any reader can tell what it is and whether it is whole.

mod dav;
mod files;
mod folders;
mod imap;
mod letters;
mod mail;
mod outgoing;
mod registers;
mod rows;
mod uploads;

use std::cell::Cell;
use std::time::Duration;

use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use ringbox_tests::{Api, Reply, Request};
use tokio::time::{sleep, timeout};

pub use self::dav::Dav;
pub use self::files::Files;
pub use self::folders::Folders;
pub use self::mail::Mail;
pub use self::outgoing::Outgoing;
pub use self::rows::Rows;
pub use self::uploads::Uploads;
use crate::faults::machine::{Machine, Role};
use crate::faults::record::Outcome;
use crate::faults::rig::Rig;

/// Longer than a node waits for a coordinator, so that its own refusals are seen too.
const REPLY_WAIT: Duration = Duration::from_secs(8);

#[derive(Clone, Copy)]
enum Kind {
    Rows,
    Files,
    Folders,
    Smtp,
    Imap,
    Dav,
    Uploads,
    Outgoing,
}

/// Those on one machine, each with its mean pause in milliseconds in a ring of up to four. In a
/// larger ring they pause for longer, so that the load on the test's machine stays the same.
const CLIENTS: [(Kind, u64); 9] = [
    (Kind::Rows, 250),
    (Kind::Rows, 250),
    (Kind::Files, 500),
    (Kind::Folders, 1500),
    (Kind::Smtp, 1200),
    (Kind::Imap, 1000),
    (Kind::Dav, 1200),
    (Kind::Uploads, 2500),
    (Kind::Outgoing, 3000),
];

pub struct Clients<'a> {
    rig: &'a Rig,
    seed: u64,
    pub rows: Rows,
    pub files: Files,
    pub folders: Folders,
    pub mail: Mail,
    pub dav: Dav,
    pub uploads: Uploads,
    pub outgoing: Outgoing,
}

/// Where one client sits.
pub struct Desk<'a> {
    rig: &'a Rig,
    machine: &'a Machine,
    api: Api,
    random: StdRng,
}

/// How a request ended, with what was said.
pub enum Ended {
    Answered(Reply),
    Stale(Reply),
    Unknown(String),
    Refused(String),
}

impl<'a> Clients<'a> {
    pub async fn new(rig: &'a Rig, seed: u64) -> Self {
        let api = rig.members()[0].node.api(&rig.ada);
        let (folders, dav) = (Folders::plant(&api).await, Dav::plant(&api).await);
        let (rows, files, (mail, uploads, outgoing)) =
            (Rows::new(), Files::new(), Default::default());
        Self { rig, seed, rows, files, folders, mail, dav, uploads, outgoing }
    }

    /// Returns once `events` are over and every operation has ended.
    pub async fn work_during<T>(&self, events: impl Future<Output = T>) -> T {
        let (is_over, mut seeds) = (&Cell::new(false), StdRng::seed_from_u64(self.seed));
        let places = self.rig.machines.iter().flat_map(|it| CLIENTS.map(|client| (it, client)));
        let clients = places.map(|(machine, (kind, pause_ms))| {
            let mut random = StdRng::seed_from_u64(seeds.random());
            async move {
                let (mut desk, mut session, mut submission) = (None, None, None);
                while !is_over.get() {
                    if machine.role.get() != Role::Spare {
                        let _turn = self.rig.clients_may_work.read().await;
                        let desk = desk
                            .get_or_insert_with(|| Desk::new(self.rig, machine, random.random()));
                        match kind {
                            Kind::Rows => self.rows.take_turn(desk).await,
                            Kind::Files => self.files.take_turn(desk).await,
                            Kind::Folders => self.folders.take_turn(desk).await,
                            Kind::Smtp => self.mail.deliver(desk).await,
                            Kind::Imap => self.mail.take_turn(desk, &mut session).await,
                            Kind::Dav => self.dav.take_turn(desk, &self.files).await,
                            Kind::Uploads => self.uploads.take_turn(desk).await,
                            Kind::Outgoing => self.outgoing.take_turn(desk, &mut submission).await,
                        }
                    }
                    let mean_ms = pause_ms * self.rig.members().len().max(4) as u64 / 4;
                    sleep(Duration::from_millis(random.random_range(0..2 * mean_ms))).await;
                }
            }
        });
        let events = async {
            let done = events.await;
            is_over.set(true);
            done
        };
        tokio::join!(join_all(clients), events).1
    }
}

impl<'a> Desk<'a> {
    pub fn new(rig: &'a Rig, machine: &'a Machine, seed: u64) -> Self {
        Self { rig, machine, api: machine.node.api(&rig.ada), random: StdRng::seed_from_u64(seed) }
    }

    fn violation(&self, text: String) {
        self.rig.record.violation(format!("through node {}: {text}", self.machine.name()));
    }

    /// `answers` are the statuses by which the ring decides the operation.
    async fn send(&self, operation: &'static str, request: Request, answers: &[u16]) -> Ended {
        let ended = match timeout(REPLY_WAIT, request.try_send()).await {
            Ok(Ok(reply)) => self.sort(reply, answers),
            Ok(Err(error)) if error.is_connect() => Ended::Refused(format!("{error:?}")),
            Ok(Err(error)) => Ended::Unknown(format!("{error:?}")),
            Err(_) => Ended::Unknown("no reply".to_owned()),
        };
        let outcome = match ended {
            Ended::Answered(_) => Outcome::Answered,
            Ended::Stale(_) => Outcome::Stale,
            Ended::Unknown(_) => Outcome::Unknown,
            Ended::Refused(_) => Outcome::Refused,
        };
        self.rig.record.count(operation, outcome);
        ended
    }

    fn sort(&self, reply: Reply, answers: &[u16]) -> Ended {
        // The reply to a HEAD has no body.
        let says = |code: &str| !reply.body.is_empty() && reply.json()["error"] == code;
        match reply.status {
            503 if says("outcome_unknown") => Ended::Unknown(format!("{reply:?}")),
            503 | 507 => Ended::Refused(format!("{reply:?}")),
            409 if says("content_gone") => Ended::Refused(format!("{reply:?}")),
            200 if reply.is_stale() => Ended::Stale(reply),
            status if answers.contains(&status) && !reply.is_stale() => Ended::Answered(reply),
            _ => {
                self.violation(format!("a reply that no fault excuses: {reply:?}"));
                Ended::Unknown(format!("{reply:?}"))
            }
        }
    }
}

impl Ended {
    fn answer(self) -> Result<Reply, String> {
        match self {
            Self::Answered(reply) => Ok(reply),
            Self::Stale(_) => Err("a stale reply".to_owned()),
            Self::Unknown(why) | Self::Refused(why) => Err(why),
        }
    }
}

/// Bytes that differ for each number, and that begin with it.
fn bytes_of(number: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&number.to_be_bytes()).finalize_xof().fill(&mut bytes);
    bytes[..8].copy_from_slice(&number.to_be_bytes());
    bytes
}
