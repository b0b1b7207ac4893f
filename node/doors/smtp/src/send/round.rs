//! Takes one message from server to server of one destination, with the recipients for whom none has
//! given a final answer.
//!
//! Two rules keep good mail from bouncing. A 5xx is not final for a recipient whom another server has
//! just put off. Nor is one that may be about the way that we came, if there is another: large
//! providers refuse IPv6 from an address with no PTR record. One rule keeps mail from arriving many
//! times: once the whole message has gone out with no final answer, its recipients wait.

use std::collections::{BTreeMap, HashSet};
use std::mem::take;

use ringbox_services::outbox::{Outcome, Problem, Setback};

use super::Carrier;
use super::connection::{Cause, Connection, NotOpened};
use super::destination::{Delay, Turn};
use super::limits;
use super::route::Target;
use super::transaction::{Doubts, Letter, Sent, transact};

pub struct Round<'a> {
    carrier: &'a Carrier,
    turn: Turn,
    letter: Letter<'a>,
    targets: Vec<Target<'a>>,
    /// How many of them have been taken up, and with how many there was a transaction.
    tried: usize,
    asked: usize,
    /// For the present target, which had recipients enough for one transaction.
    surplus: Vec<String>,
    /// For the next target.
    waiting: Vec<String>,
    /// Why each of those who are not settled is not, and how much that tells.
    delays: BTreeMap<String, (Telling, Delay)>,
    /// Those who got a 4xx of their own.
    put_off: HashSet<String>,
    has_met_busy_server: bool,
    has_met_sound_server: bool,
    last_failure: Option<Delay>,
}

/// Of several causes the sender is given the one that tells most, and of equals the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Telling {
    NoConnection,
    NoTransaction,
    Answer,
}

impl<'a> Round<'a> {
    pub fn new(
        carrier: &'a Carrier,
        turn: Turn,
        letter: Letter<'a>,
        mut targets: Vec<Target<'a>>,
        recipients: Vec<String>,
    ) -> Self {
        targets.sort_by_cached_key(|target| turn.has_failed_lately(target.address));
        Self {
            carrier,
            turn,
            letter,
            targets,
            tried: 0,
            asked: 0,
            surplus: Vec::new(),
            waiting: recipients,
            delays: BTreeMap::new(),
            put_off: HashSet::new(),
            has_met_busy_server: false,
            has_met_sound_server: false,
            last_failure: None,
        }
    }

    /// Tries one more transaction, and gives the final outcomes of it. `None` when all is tried.
    pub async fn step(&mut self) -> Option<Vec<Outcome>> {
        let mut recipients = take(&mut self.surplus);
        let is_new_target = recipients.is_empty();
        if is_new_target {
            let is_over = self.tried == self.targets.len() || self.asked == limits::SERVERS_ASKED;
            if is_over || self.waiting.is_empty() {
                return None;
            }
            recipients = take(&mut self.waiting);
            self.tried += 1;
        }
        let target = &self.targets[self.tried - 1];
        let (address, result) = (target.address, self.send(target, &recipients).await);
        let has_failed = result.as_ref().map_or_else(
            |failure| !matches!(failure.cause, Cause::Tls | Cause::SignIn),
            |sent| sent.is_broken || !sent.in_doubt.is_empty(),
        );
        self.turn.note_address(address, has_failed);
        Some(match result {
            Ok(sent) => {
                self.asked += usize::from(is_new_target);
                self.note_sent(sent)
            }
            Err(failure) => {
                self.note_not_opened(failure, recipients, has_failed);
                Vec::new()
            }
        })
    }

    /// Gives up the turn, and gives those who must wait.
    pub fn end(self) -> Vec<(String, Delay)> {
        let first_retry = self.carrier.app.config.mail.queue.first_retry;
        match self.last_failure {
            _ if self.has_met_sound_server => self.turn.note_success(),
            Some(delay) => self.turn.note_failure(delay, first_retry),
            None => {}
        }
        self.delays.into_iter().map(|(address, (_, delay))| (address, delay)).collect()
    }

    async fn send(&self, target: &Target<'_>, recipients: &[String]) -> Result<Sent, NotOpened> {
        let Carrier { app, pool, authorities, .. } = self.carrier;
        let has_ipv4 = || self.targets.iter().any(|other| other.address.is_ipv4());
        let doubts = Doubts {
            is_relay: target.relay.is_some(),
            has_other_way: self.has_met_busy_server || target.address.is_ipv6() && has_ipv4(),
        };
        let mut kept = pool.take(target).await;
        loop {
            let is_kept = kept.is_some();
            let mut connection = match kept.take() {
                Some(connection) => connection,
                None => Connection::open(target, &app.host_name(), authorities).await?,
            };
            let sent = transact(&mut connection, self.letter, recipients, doubts).await;
            match sent {
                Sent { is_broken: true, .. } => drop(connection),
                Sent { has_begun: true, .. } => pool.keep(target, connection),
                _ => connection.quit(),
            }
            // A server may have a limit on the messages of one connection.
            if sent.has_begun || !is_kept {
                return Ok(sent);
            }
        }
    }

    fn note_not_opened(&mut self, failure: NotOpened, recipients: Vec<String>, has_failed: bool) {
        let NotOpened { cause, problem } = failure;
        self.has_met_busy_server |= cause == Cause::Busy;
        let setback = if cause == Cause::Busy { Setback::Deferred } else { Setback::Unreached };
        let telling = if cause == Cause::Unreachable {
            Telling::NoConnection
        } else {
            Telling::NoTransaction
        };
        let delay = Delay { problem, setback };
        for address in &recipients {
            self.note_delay(address, telling, delay.clone());
        }
        self.waiting.extend(recipients);
        // What one domain's policy forbids says nothing about the server's health.
        if has_failed && (self.last_failure.is_none() || cause == Cause::Busy) {
            self.last_failure = Some(delay);
        }
    }

    fn note_sent(&mut self, sent: Sent) -> Vec<Outcome> {
        let mut settled = Vec::new();
        for (address, result) in sent.outcomes {
            let is_final =
                |problem: &Problem| problem.is_permanent() && !self.put_off.contains(&address);
            let problem = match result {
                Err(problem) if !is_final(&problem) => problem.temporary(),
                result => {
                    self.delays.remove(&address);
                    self.has_met_sound_server = true;
                    settled.push((address, result));
                    continue;
                }
            };
            let delay = Delay { problem, setback: Setback::Deferred };
            if sent.is_broken {
                self.last_failure = Some(delay.clone());
            }
            self.note_delay(&address, Telling::Answer, delay);
            if !sent.is_broken && !sent.has_doubted {
                self.put_off.insert(address.clone());
            }
            if !sent.in_doubt.contains(&address) {
                self.waiting.push(address);
            }
        }
        self.has_met_sound_server |= !sent.is_broken;
        self.has_met_busy_server |= sent.is_broken;
        self.surplus = sent.surplus;
        settled
    }

    fn note_delay(&mut self, address: &str, telling: Telling, delay: Delay) {
        if self.delays.get(address).is_none_or(|(known, _)| *known < telling) {
            self.delays.insert(address.to_owned(), (telling, delay));
        }
    }
}
