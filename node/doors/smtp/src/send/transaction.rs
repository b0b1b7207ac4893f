//! One mail transaction with another server: MAIL, RCPT and DATA (RFC 5321 §3.3).
//!
//! A message is never changed to suit a server, since it is signed, by the ring or by its author. One
//! that needs an extension which the server lacks is refused here (RFC 6152 §3, RFC 6531 §3.2).

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use ringbox_services::outbox::{Error as OutboxError, Lease, Outcome, Problem, Signed, Status};

use super::connection::Connection;
use super::dots::Stuffer;
use super::limits;
use super::reply::Reply;

#[derive(Clone, Copy)]
pub struct Letter<'a> {
    pub sender: &'a str,
    pub signed: &'a Signed,
    pub text: Text<'a>,
}

#[derive(Clone, Copy)]
pub enum Text<'a> {
    Queued(&'a Lease),
    AtHand(&'a Bytes),
}

/// The reasons for not taking a 5xx as final.
#[derive(Clone, Copy)]
pub struct Doubts {
    /// A relay that wants a sign-in will take the message once the operator has set one.
    pub is_relay: bool,
    /// The refusal may be of the way that we came, and there is another.
    pub has_other_way: bool,
}

#[derive(Default)]
pub struct Sent {
    pub outcomes: Vec<Outcome>,
    /// Those who were not offered, and need a transaction of their own.
    pub surplus: Vec<String>,
    /// Those for whom the whole message went out and got no final answer. The server may have kept it.
    pub in_doubt: Vec<String>,
    /// A 5xx was taken as temporary.
    pub has_doubted: bool,
    /// The server took the sender.
    pub has_begun: bool,
    /// The connection can carry nothing more, not even QUIT.
    pub is_broken: bool,
}

type Chunks = BoxStream<'static, Result<Bytes, Problem>>;

struct Transaction<'a> {
    connection: &'a mut Connection,
    letter: Letter<'a>,
    doubts: Doubts,
    sent: Sent,
}

pub fn fail(recipients: &[String], problem: &Problem) -> Vec<Outcome> {
    recipients.iter().map(|address| (address.clone(), Err(problem.clone()))).collect()
}

/// Each of the `recipients` ends up in the outcomes or in the surplus.
pub async fn transact(
    connection: &mut Connection,
    letter: Letter<'_>,
    recipients: &[String],
    doubts: Doubts,
) -> Sent {
    connection.messages += 1;
    let mut transaction = Transaction { connection, letter, doubts, sent: Sent::default() };
    let result = transaction.run(recipients).await;
    let mut sent = transaction.sent;
    if result.as_ref().is_err_and(|problem| !problem.is_permanent()) {
        sent.surplus.clear();
    }
    let is_open = |address: &&String| {
        !sent.surplus.contains(address) && !sent.outcomes.iter().any(|(it, _)| it == *address)
    };
    let open = Vec::from_iter(recipients.iter().filter(is_open).cloned());
    sent.outcomes.extend(open.into_iter().map(|address| (address, result.clone())));
    sent
}

impl Transaction<'_> {
    /// The result is that of all whom it has not dealt with one by one.
    async fn run(&mut self, recipients: &[String]) -> Result<(), Problem> {
        let (fit, unfit): (Vec<_>, Vec<_>) =
            recipients.iter().cloned().partition(|it| it.is_ascii() || self.connection.offers.utf8);
        self.sent.outcomes = fail(&unfit, &self.only_ascii());
        if fit.is_empty() {
            return Ok(());
        }
        let mail = self.mail_command(&fit)?;
        let reply = self.command(&mail).await?;
        if reply.class() != 2 {
            let problem = self.refusal(&reply, false);
            // No wording can be counted on for "use TLS", and this is where most servers say it.
            return Err(if self.connection.is_fallback { problem.temporary() } else { problem });
        }
        self.sent.has_begun = true;
        let accepted = self.name_recipients(&fit).await?;
        if accepted.is_empty() { Ok(()) } else { self.data(accepted).await }
    }

    fn only_ascii(&self) -> Problem {
        self.lack(Status(5, 6, 7), "takes only addresses in ASCII")
    }

    fn lack(&self, status: Status, what: &str) -> Problem {
        let problem = self.connection.problem(status, what);
        if self.connection.is_fallback { problem.temporary() } else { problem }
    }

    fn mail_command(&self, recipients: &[String]) -> Result<String, Problem> {
        let (Letter { sender, signed, .. }, offers) = (self.letter, self.connection.offers);
        let lacks = |status, what: &str| Err(self.lack(status, what));
        let mut mail = format!("MAIL FROM:<{sender}>");
        match offers.size {
            Some(limit @ 1..) if signed.size > limit => {
                let what =
                    format!("takes up to {limit} bytes, and the message has {}", signed.size);
                return lacks(Status(5, 3, 4), &what);
            }
            Some(_) => mail += &format!(" SIZE={}", signed.size),
            None => {}
        }
        if !sender.is_ascii() && !offers.utf8 {
            return Err(self.only_ascii());
        } else if signed.has_utf8_header && !offers.utf8 {
            return lacks(Status(5, 6, 9), "lacks SMTPUTF8, and the message's header is in UTF-8");
        } else if !signed.is_ascii && !offers.eight_bit {
            return lacks(Status(5, 6, 3), "lacks 8BITMIME, and the message holds 8-bit text");
        } else if !signed.is_ascii {
            mail += " BODY=8BITMIME";
        }
        if signed.has_utf8_header
            || !sender.is_ascii()
            || !recipients.iter().all(|it| it.is_ascii())
        {
            mail += " SMTPUTF8";
        }
        Ok(mail)
    }

    /// Gives those who were accepted.
    async fn name_recipients(&mut self, recipients: &[String]) -> Result<Vec<String>, Problem> {
        let mut accepted = Vec::new();
        for (at, address) in recipients.iter().enumerate() {
            if at == limits::RECIPIENTS {
                self.sent.surplus = recipients[at..].to_vec();
                break;
            }
            let reply = self.command(&format!("RCPT TO:<{address}>")).await?;
            if reply.class() == 2 {
                accepted.push(address.clone());
            } else if reply.may_mean_too_many() && !accepted.is_empty() {
                self.sent.surplus = recipients[at..].to_vec();
                break;
            } else {
                let is_of_address = matches!(reply.status(), Some((1 | 2, _)));
                let problem = self.refusal(&reply, is_of_address);
                self.sent.outcomes.push((address.clone(), Err(problem)));
            }
        }
        Ok(accepted)
    }

    async fn data(&mut self, accepted: Vec<String>) -> Result<(), Problem> {
        let chunks = match self.letter.text {
            Text::Queued(lease) => {
                lease.stream().await?.map_err(|error| OutboxError::from(error).into()).boxed()
            }
            Text::AtHand(raw) => stream::iter([Ok(raw.clone())]).boxed(),
        };
        let reply = self.command("DATA").await?;
        if reply.class() != 3 {
            // After a 250 there is no telling what the server expects next.
            self.sent.is_broken = reply.class() < 3;
            return Err(self.refusal(&reply, false));
        }
        // From here until the reply, a command would land in the middle of the message.
        self.sent.is_broken = true;
        let ending = self.all_but_the_end(chunks).await?;
        let verdict = async {
            self.connection.write(&ending).await?;
            self.connection.reply(limits::VERDICT_WAIT).await
        };
        let verdict = verdict.await;
        if !verdict.as_ref().is_ok_and(|reply| matches!(reply.class(), 2 | 5)) {
            self.sent.in_doubt = accepted;
        }
        let reply = verdict.map_err(|error| self.connection.failure(&error))?;
        self.sent.is_broken = reply.code == 421;
        if reply.class() == 2 { Ok(()) } else { Err(self.refusal(&reply, false)) }
    }

    /// Gives the last piece, which has the final dot.
    async fn all_but_the_end(&mut self, mut chunks: Chunks) -> Result<Vec<u8>, Problem> {
        let (mut stuffer, mut pending) = (Stuffer::default(), Vec::new());
        stuffer.write(self.letter.signed.signature.as_bytes(), &mut pending);
        while let Some(chunk) = chunks.try_next().await? {
            for piece in chunk.chunks(limits::PIECE_BYTES) {
                stuffer.write(piece, &mut pending);
                if pending.len() >= limits::PIECE_BYTES {
                    self.write_piece(&pending).await?;
                    pending.clear();
                }
            }
        }
        stuffer.end(&mut pending);
        Ok(pending)
    }

    /// A server that has had enough may say so, and hang up, without waiting for the end.
    async fn write_piece(&mut self, piece: &[u8]) -> Result<(), Problem> {
        let written = self.connection.write(piece).await;
        if written.is_ok() && !self.connection.has_objected() {
            return Ok(());
        }
        Err(match (self.connection.reply(limits::QUIT_WAIT).await, written) {
            (Ok(reply), _) => self.refusal(&reply, false),
            (_, Err(error)) | (Err(error), _) => self.connection.failure(&error),
        })
    }

    /// A 421 may answer any command, and ends the session (§3.8).
    async fn command(&mut self, line: &str) -> Result<Reply, Problem> {
        let reply = self.connection.command(line).await.and_then(|reply| match reply.code {
            421 => Err(self.connection.refusal(&reply)),
            _ => Ok(reply),
        });
        self.sent.is_broken = reply.is_err();
        reply
    }

    /// What is said of an address holds whichever way we come.
    fn refusal(&mut self, reply: &Reply, is_of_address: bool) -> Problem {
        let is_doubtful = self.doubts.is_relay && reply.code == 530
            || self.doubts.has_other_way && !is_of_address
            || self.connection.is_fallback && !is_of_address && reply.may_want_tls();
        let problem = self.connection.refusal(reply);
        self.sent.has_doubted |= is_doubtful && problem.is_permanent();
        if is_doubtful { problem.temporary() } else { problem }
    }
}
