//! A connection to another server, from its greeting to where MAIL may be sent.
//!
//! Nothing that happens here is final for a message. Where TLS is optional (RFC 7435), a failure to
//! start it is followed by a new connection in the clear.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::FutureExt;
use ringbox_node_base::config::{RelayLogin, RelayTls};
use ringbox_node_base::listen::MailStream;
use ringbox_services::outbox::{Problem, Status};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::limits;
use super::reply::{Extensions, Lines, Reply};
use super::route::Target;
use super::trust::{Authorities, Security};

pub struct Connection {
    host: String,
    stream: BufReader<MailStream>,
    pub offers: Extensions,
    /// It is in the clear, and may lack extensions, because STARTTLS or EHLO failed. That may pass.
    pub is_fallback: bool,
    pub messages: u32,
}

pub struct NotOpened {
    pub cause: Cause,
    pub problem: Problem,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// No TCP connection was made.
    Unreachable,
    /// The server asked us to come back later.
    Busy,
    /// It said nothing, hung up, or will not talk to this node.
    Unwilling,
    /// It hung up on EHLO, as some servers from before that command do (RFC 1869 §4.7).
    Ancient,
    Tls,
    SignIn,
}

impl Cause {
    fn of(self) -> impl Fn(Problem) -> NotOpened {
        move |problem| NotOpened { cause: self, problem: problem.temporary() }
    }
}

impl Connection {
    pub async fn open(
        target: &Target<'_>,
        own_name: &str,
        authorities: &Authorities,
    ) -> Result<Self, NotOpened> {
        let failure = match Self::open_extended(target, own_name, Some(authorities)).await {
            Err(failure) if target.relay.is_none() && target.security.is_optional() => failure,
            opened => return opened,
        };
        match failure.cause {
            Cause::Tls => {
                tracing::info!(problem = %failure.problem, "going on without TLS");
                let plain = Self::open_extended(target, own_name, None).await?;
                Ok(Self { is_fallback: true, ..plain })
            }
            Cause::Ancient => {
                let mut this = Self::connect(target).await?;
                this.greeting().await?;
                this.old_hello(own_name).await?;
                Ok(Self { is_fallback: true, ..this })
            }
            _ => Err(failure),
        }
    }

    /// With no `authorities` it stays in the clear.
    async fn open_extended(
        target: &Target<'_>,
        own_name: &str,
        authorities: Option<&Authorities>,
    ) -> Result<Self, NotOpened> {
        let mut this = Self::connect(target).await?;
        let mode = target.relay.map_or(RelayTls::StartTls, |relay| relay.tls);
        if let (RelayTls::Implicit, Some(authorities)) = (mode, authorities) {
            this = this.secure(target, authorities).await.map_err(Cause::Tls.of())?;
        }
        this.greeting().await?;
        this.hello(own_name).await?;
        match (mode, authorities) {
            (RelayTls::StartTls, Some(authorities)) if this.offers.start_tls => {
                this.expect("STARTTLS", 2).await.map_err(Cause::Tls.of())?;
                this = this.secure(target, authorities).await.map_err(Cause::Tls.of())?;
                this.hello(own_name).await.map_err(|failure| match failure.cause {
                    Cause::Busy => failure,
                    _ => NotOpened { cause: Cause::Tls, ..failure },
                })?;
            }
            (RelayTls::StartTls, _) if !target.security.is_optional() => {
                let what = format!("does not offer STARTTLS{}", target.security.reason());
                return Err(Cause::Tls.of()(this.problem(Status(4, 7, 4), what)));
            }
            (RelayTls::StartTls, _) if target.security == Security::Testing => {
                tracing::warn!(host = target.host, "no TLS, against an MTA-STS policy in testing");
            }
            _ => {}
        }
        if let Some(login) = target.relay.and_then(|relay| relay.login.as_ref()) {
            this.sign_in(login).await.map_err(Cause::SignIn.of())?;
        }
        Ok(this)
    }

    async fn connect(target: &Target<'_>) -> Result<Self, NotOpened> {
        let Target { host, address, relay, .. } = target;
        let socket = within(limits::CONNECT_WAIT, TcpStream::connect(address)).await;
        let socket = socket.map_err(|error| {
            let advice = match relay {
                Some(_) => "Check \"relay\" under \"mail\" in nodes.json".to_owned(),
                None => format!(
                    "If this happens for every domain, port {} is probably blocked, as it is on \
                     most home lines: set \"relay\" under \"mail\" in nodes.json",
                    address.port()
                ),
            };
            let text = format!("cannot connect to {host} ({address}): {error}. {advice}");
            Cause::Unreachable.of()(Problem::new(Status(4, 4, 1), text))
        })?;
        let _ = socket.set_nodelay(true);
        Ok(Self {
            host: host.clone(),
            stream: BufReader::new(MailStream::plain(socket)),
            offers: Extensions::default(),
            is_fallback: false,
            messages: 0,
        })
    }

    async fn greeting(&mut self) -> Result<(), NotOpened> {
        let reply = self.reply(limits::REPLY_WAIT).await;
        self.welcome(reply)
    }

    async fn hello(&mut self, own_name: &str) -> Result<(), NotOpened> {
        let is_hang_up = |error: &io::Error| error.kind() != io::ErrorKind::TimedOut;
        match self.ask(&format!("EHLO {own_name}"), limits::REPLY_WAIT).await {
            Ok(reply) if reply.class() == 2 => self.offers = Extensions::offered_in(&reply),
            Ok(reply) if reply.class() == 5 => {
                self.offers = Extensions::default();
                match self.ask(&format!("HELO {own_name}"), limits::REPLY_WAIT).await {
                    Err(error) if is_hang_up(&error) => {
                        return Err(Cause::Ancient.of()(self.refusal(&reply)));
                    }
                    second => self.welcome(second)?,
                }
            }
            Err(error) if is_hang_up(&error) => {
                return Err(Cause::Ancient.of()(self.failure(&error)));
            }
            other => self.welcome(other)?,
        }
        Ok(())
    }

    async fn old_hello(&mut self, own_name: &str) -> Result<(), NotOpened> {
        let reply = self.ask(&format!("HELO {own_name}"), limits::REPLY_WAIT).await;
        self.welcome(reply)
    }

    fn welcome(&self, reply: io::Result<Reply>) -> Result<(), NotOpened> {
        match reply {
            Ok(reply) if reply.class() == 2 => Ok(()),
            Ok(reply) if reply.class() == 4 => Err(Cause::Busy.of()(self.refusal(&reply))),
            Ok(reply) => Err(Cause::Unwilling.of()(self.refusal(&reply))),
            Err(error) => Err(Cause::Unwilling.of()(self.failure(&error))),
        }
    }

    async fn secure(self, target: &Target<'_>, authorities: &Authorities) -> Result<Self, Problem> {
        let Target { host, security, .. } = target;
        let failed = |cause: &dyn Display| {
            let text = format!("TLS with {host} failed{}: {cause}", security.reason());
            Problem::new(Status(4, 7, 5), text)
        };
        let connector = authorities.connector(security).await.map_err(|error| failed(&error))?;
        // What has been read ahead came in the clear, and is dropped (RFC 3207 §4.2).
        let secured =
            self.stream.into_inner().connect_tls(&connector, security.name_of(host)).await;
        Ok(Self { stream: BufReader::new(secured.map_err(|error| failed(&error))?), ..self })
    }

    async fn sign_in(&mut self, login: &RelayLogin) -> Result<(), Problem> {
        const INSECURE: Status = Status(4, 7, 0);
        if !self.stream.get_ref().is_private() {
            return Err(self.problem(INSECURE, "would get the password in the clear; set \"tls\""));
        }
        let hidden = login.password.clone();
        let read = tokio::task::spawn_blocking(move || hidden.read()).await;
        let password = read.unwrap_or_else(|error| Err(error.into())).map_err(|error| {
            Problem::new(INSECURE, format_args!("cannot read the relay's password ({error})"))
        })?;
        let [user, password, both] =
            [&login.username, &password, &format!("\0{}\0{password}", login.username)]
                .map(|text| BASE64_STANDARD.encode(text));
        // Some servers ignore a response that comes with the command, and ask for it again.
        let plain = [format!("AUTH PLAIN {both}"), both];
        let old = ["AUTH LOGIN".to_owned(), user, password];
        let mut problem = self.problem(Status(4, 7, 4), "offers neither AUTH PLAIN nor LOGIN");
        let ways = [(self.offers.auth_plain, &plain[..]), (self.offers.auth_login, &old[..])];
        for (_, lines) in ways.into_iter().filter(|(is_offered, _)| *is_offered) {
            for line in lines {
                let reply = self.command(line).await?;
                problem = self.refusal(&reply);
                match reply.code {
                    200..300 => return Ok(()),
                    334 => {}
                    // The mechanism was refused, and not the password.
                    500..=504 | 534 => break,
                    _ => return Err(problem),
                }
            }
        }
        Err(problem)
    }

    /// Whether it can carry another message.
    pub async fn reset(&mut self) -> bool {
        self.ask("RSET", limits::RESET_WAIT).await.is_ok_and(|reply| reply.class() == 2)
    }

    /// Says goodbye in the background, so that nothing waits for it.
    pub fn quit(mut self) {
        tokio::spawn(timeout(limits::QUIT_WAIT, async move {
            let _ = self.command("QUIT").await;
            self.stream.shutdown().await
        }));
    }

    pub async fn command(&mut self, line: &str) -> Result<Reply, Problem> {
        self.ask(line, limits::REPLY_WAIT).await.map_err(|error| self.failure(&error))
    }

    async fn expect(&mut self, line: &str, class: u16) -> Result<(), Problem> {
        let reply = self.command(line).await?;
        if reply.class() == class { Ok(()) } else { Err(self.refusal(&reply)) }
    }

    async fn ask(&mut self, line: &str, wait: Duration) -> io::Result<Reply> {
        self.write(format!("{line}\r\n").as_bytes()).await?;
        self.reply(wait).await
    }

    pub async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        within(limits::REPLY_WAIT, async {
            self.stream.write_all(bytes).await?;
            self.stream.flush().await
        })
        .await
    }

    /// `wait` is for all of it, so a server cannot keep us by dripping lines.
    pub async fn reply(&mut self, wait: Duration) -> io::Result<Reply> {
        within(wait, async {
            let (mut lines, mut line) = (Lines::default(), Vec::new());
            loop {
                let room = lines.room();
                line.clear();
                let length =
                    (&mut self.stream).take(room as u64).read_until(b'\n', &mut line).await?;
                if length == room {
                    return Err(io::Error::other("its reply is too long"));
                } else if length == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                } else if let Some(reply) = lines.add(&line) {
                    return Ok(reply);
                }
            }
        })
        .await
    }

    /// Whether the server has begun a refusal that has not been read.
    pub fn has_objected(&mut self) -> bool {
        matches!(self.stream.fill_buf().now_or_never(), Some(Ok([b'4' | b'5', ..])))
    }

    /// Final for a 5xx. Any other code that was not the one hoped for counts as a 4xx.
    pub fn refusal(&self, reply: &Reply) -> Problem {
        let (subject, detail) = reply.status().unwrap_or_default();
        let status = Status(if reply.class() == 5 { 5 } else { 4 }, subject, detail);
        Problem::refused(status, &self.host, &reply.to_string())
    }

    pub fn failure(&self, error: &io::Error) -> Problem {
        let what = match error.kind() {
            io::ErrorKind::TimedOut => "did not answer in time".to_owned(),
            io::ErrorKind::UnexpectedEof => "hung up, or does not speak SMTP".to_owned(),
            _ => format!("broke off: {error}"),
        };
        self.problem(Status(4, 4, 2), what)
    }

    pub fn problem(&self, status: Status, what: impl Display) -> Problem {
        Problem::new(status, format_args!("{} {what}", self.host))
    }
}

async fn within<T>(wait: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(wait, work).await.unwrap_or_else(|late| Err(late.into()))
}
