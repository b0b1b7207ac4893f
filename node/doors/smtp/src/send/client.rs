//! One SMTP conversation with another server.
//!
//! Only a 5xx in answer to MAIL, RCPT or the message is final. Towards an exchanger TLS is
//! opportunistic (RFC 7435): any certificate will do, and a failed handshake falls back to plain
//! text. The relay must prove its name before it sees a password or a message.

use std::fmt::Display;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use mail_send::smtp::tls::build_tls_connector;
use mail_send::{Credentials, Error as SendError, SmtpClient};
use ringbox_node_base::App;
use ringbox_node_base::config::{RelayLogin, RelayTls};
use ringbox_node_base::listen::MailStream;
use ringbox_services::outbox::{Error as OutboxError, Lease, Outcome, Problem, Signed, Status};
use smtp_proto::{EXT_8BIT_MIME, EXT_SIZE, EXT_SMTP_UTF8, EXT_START_TLS, EhloResponse, Response};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::OnceCell;
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::limits;
use super::route::Target;

const INSECURE: Status = Status(4, 7, 0);

#[derive(Default)]
pub struct Connectors {
    verifying: OnceCell<TlsConnector>,
    trusting: OnceCell<TlsConnector>,
}

#[derive(Clone, Copy)]
pub struct Letter<'a> {
    pub sender: &'a str,
    pub text: Text<'a>,
    pub recipients: &'a [String],
}

#[derive(Clone, Copy)]
pub enum Text<'a> {
    Queued(&'a Lease, &'a Signed),
    AtHand(&'a Bytes),
}

pub struct Sent {
    /// One for each recipient.
    pub outcomes: Vec<Outcome>,
    pub connected: bool,
}

pub fn fail(recipients: &[String], problem: &Problem) -> Vec<Outcome> {
    recipients.iter().map(|address| (address.clone(), Err(problem.clone()))).collect()
}

pub async fn send(
    app: &App,
    connectors: &Connectors,
    target: &Target<'_>,
    letter: Letter<'_>,
) -> Sent {
    let own_name = app.host_name();
    let mut opened = Conversation::open(target, &own_name, Some(connectors)).await;
    if matches!(opened, Err(NotOpened::Tls(_))) && target.relay.is_none() {
        opened = Conversation::open(target, &own_name, None).await;
    }
    let (problem, connected) = match opened {
        Ok(conversation) => {
            return Sent { outcomes: conversation.transact(letter).await, connected: true };
        }
        Err(NotOpened::Unreachable(problem)) => (problem, false),
        Err(NotOpened::Tls(problem) | NotOpened::Other(problem)) => (problem.temporary(), true),
    };
    Sent { outcomes: fail(letter.recipients, &problem), connected }
}

enum NotOpened {
    Unreachable(Problem),
    Tls(Problem),
    Other(Problem),
}

impl From<Problem> for NotOpened {
    fn from(problem: Problem) -> Self {
        Self::Other(problem)
    }
}

struct Conversation<'a> {
    target: &'a Target<'a>,
    client: SmtpClient<MailStream>,
    offers: EhloResponse<String>,
}

impl<'a> Conversation<'a> {
    /// Gets as far as MAIL may be sent. With no `connectors` it stays in the clear.
    async fn open(
        target: &'a Target<'a>,
        own_name: &str,
        connectors: Option<&Connectors>,
    ) -> Result<Self, NotOpened> {
        let stream = MailStream::plain(connect(target).await.map_err(NotOpened::Unreachable)?);
        let client = SmtpClient { stream, timeout: limits::REPLY_WAIT };
        let mut this = Self { target, client, offers: EhloResponse::default() };
        let mode = target.relay.map(|relay| relay.tls);
        if let (Some(RelayTls::Implicit), Some(connectors)) = (mode, connectors) {
            this = this.secure(connectors).await.map_err(NotOpened::Tls)?;
        }
        let greeting = timeout(limits::REPLY_WAIT, this.client.read()).await;
        this.expect(2, greeting.unwrap_or(Err(SendError::Timeout)))?;
        this.hello(own_name).await?;

        let is_offered = this.offers.has_capability(EXT_START_TLS);
        let is_wanted = mode.map_or(is_offered, |mode| mode == RelayTls::StartTls);
        if let Some(connectors) = connectors.filter(|_| is_wanted) {
            if !is_offered {
                return Err(this.problem(INSECURE, "does not offer STARTTLS").into());
            }
            this.command("STARTTLS", 2).await.map_err(NotOpened::Tls)?;
            this = this.secure(connectors).await.map_err(NotOpened::Tls)?;
            this.hello(own_name).await.map_err(NotOpened::Tls)?;
        }
        if let Some(login) = target.relay.and_then(|relay| relay.login.as_ref()) {
            this.sign_in(login).await?;
        }
        Ok(this)
    }

    async fn secure(mut self, connectors: &Connectors) -> Result<Self, Problem> {
        let Target { host, relay, .. } = self.target;
        let failed = |cause: &dyn Display| {
            Problem::new(INSECURE, format_args!("TLS with {host} failed: {cause}"))
        };
        let trusts_any = relay.is_none();
        let cell = if trusts_any { &connectors.trusting } else { &connectors.verifying };
        let connector = cell.get_or_try_init(|| async {
            let built = spawn_blocking(move || build_tls_connector(trusts_any)).await;
            built.unwrap_or_else(|error| Err(error.to_string()))
        });
        let connector = connector.await.map_err(|error| failed(&error))?;
        let secured = self.client.stream.connect_tls(connector, host).await;
        self.client.stream = secured.map_err(|error| failed(&error))?;
        Ok(self)
    }

    async fn hello(&mut self, own_name: &str) -> Result<(), Problem> {
        self.offers = match self.client.ehlo(own_name).await {
            Err(SendError::UnexpectedReply(reply)) if reply.code >= 500 => {
                self.command(&format!("HELO {own_name}"), 2).await?;
                EhloResponse::default()
            }
            offers => offers.map_err(|error| self.failure(error))?,
        };
        Ok(())
    }

    async fn sign_in(&mut self, login: &RelayLogin) -> Result<(), Problem> {
        if !self.client.stream.is_private() {
            return Err(self.problem(INSECURE, "would get the password in the clear; set \"tls\""));
        }
        let hidden = login.password.clone();
        let read = tokio::task::spawn_blocking(move || hidden.read()).await;
        let password = read.unwrap_or_else(|error| Err(error.into())).map_err(|error| {
            Problem::new(INSECURE, format_args!("cannot read the relay's password ({error})"))
        })?;
        let credentials = Credentials::new(login.username.clone(), password);
        let signed_in = self.client.authenticate(&credentials, &self.offers).await.map(drop);
        signed_in.map_err(|error| self.failure(error))
    }

    async fn transact(mut self, letter: Letter<'_>) -> Vec<Outcome> {
        let (mut outcomes, accepted) = match self.envelope(letter).await {
            Ok(answers) => answers,
            Err(problem) => return fail(letter.recipients, &problem),
        };
        if !accepted.is_empty() {
            match self.data(letter).await {
                Ok(()) => outcomes.extend(accepted.into_iter().map(|address| (address, Ok(())))),
                // No QUIT, which might land in the middle of the message.
                Err(problem) => return [outcomes, fail(&accepted, &problem)].concat(),
            }
        }
        // The results are recorded without waiting for the goodbye.
        let mut client = self.client;
        tokio::spawn(timeout(limits::QUIT_WAIT, async move {
            let _ = client.cmd("QUIT\r\n").await;
            client.stream.shutdown().await
        }));
        outcomes
    }

    /// The recipients who were refused, and those who were accepted.
    async fn envelope(
        &mut self,
        letter: Letter<'_>,
    ) -> Result<(Vec<Outcome>, Vec<String>), Problem> {
        let Letter { sender, text, recipients } = letter;
        let (size, is_ascii) = match text {
            Text::Queued(lease, signed) => {
                (lease.size() + signed.signature.len() as u64, signed.is_ascii)
            }
            Text::AtHand(raw) => (raw.len() as u64, raw.is_ascii()),
        };
        let takes_utf8 = self.offers.has_capability(EXT_SMTP_UTF8);
        let no_utf8 = self.problem(Status(5, 6, 7), "takes only addresses in ASCII");
        if !sender.is_ascii() && !takes_utf8 {
            return Err(no_utf8);
        }
        let mut mail = format!("MAIL FROM:<{sender}>");
        if self.offers.has_capability(EXT_SIZE) {
            mail += &format!(" SIZE={size}");
        }
        if !is_ascii && self.offers.has_capability(EXT_8BIT_MIME) {
            mail += " BODY=8BITMIME";
        }
        if takes_utf8 && !(sender.is_ascii() && recipients.iter().all(|one| one.is_ascii())) {
            mail += " SMTPUTF8";
        }
        self.command(&mail, 2).await?;

        let (mut refused, mut accepted) = (Vec::new(), Vec::new());
        for address in recipients {
            if !address.is_ascii() && !takes_utf8 {
                refused.push((address.clone(), Err(no_utf8.clone())));
                continue;
            }
            let reply = self.client.cmd(format!("RCPT TO:<{address}>\r\n")).await;
            let reply = reply.map_err(|error| self.failure(error))?;
            let is_closing = reply.code == 421;
            match self.expect(2, Ok(reply)) {
                Ok(()) => accepted.push(address.clone()),
                Err(problem) if is_closing => return Err(problem),
                Err(problem) => refused.push((address.clone(), Err(problem))),
            }
        }
        Ok((refused, accepted))
    }

    async fn data(&mut self, letter: Letter<'_>) -> Result<(), Problem> {
        let (mut pending, mut chunks) = match letter.text {
            Text::Queued(lease, signed) => {
                (signed.signature.as_bytes().to_vec(), lease.stream().await?.boxed())
            }
            Text::AtHand(raw) => (Vec::new(), stream::iter([Ok(raw.clone())]).boxed()),
        };
        self.command("DATA", 3).await?;
        let mut at_line_start = true;
        while let Some(chunk) = chunks.try_next().await.map_err(OutboxError::from)? {
            for piece in chunk.chunks(limits::PIECE_BYTES) {
                for line in piece.split_inclusive(|&byte| byte == b'\n') {
                    // RFC 5321 §4.5.2
                    pending.extend((at_line_start && line.starts_with(b".")).then_some(b'.'));
                    pending.extend_from_slice(line);
                    at_line_start = line.ends_with(b"\n");
                }
                if pending.len() >= limits::PIECE_BYTES {
                    let writing =
                        timeout(limits::REPLY_WAIT, self.client.stream.write_all(&pending));
                    let written = writing.await.unwrap_or_else(|late| Err(late.into()));
                    written.map_err(|error| self.failure(error.into()))?;
                    pending.clear();
                }
            }
        }
        pending.extend_from_slice(if at_line_start { b".\r\n" } else { b"\r\n.\r\n" });
        self.client.timeout = limits::VERDICT_WAIT;
        let verdict = self.client.cmd(pending).await;
        self.expect(2, verdict)
    }

    async fn command(&mut self, line: &str, class: u16) -> Result<(), Problem> {
        let reply = self.client.cmd(format!("{line}\r\n")).await;
        self.expect(class, reply)
    }

    /// `class` is the first digit of the reply that means success.
    fn expect(
        &self,
        class: u16,
        reply: mail_send::Result<Response<String>>,
    ) -> Result<(), Problem> {
        match reply {
            Ok(reply) if reply.code / 100 == class => Ok(()),
            Ok(reply) => Err(self.refusal(&reply)),
            Err(error) => Err(self.failure(error)),
        }
    }

    fn refusal(&self, reply: &Response<String>) -> Problem {
        let Response { code, esc: [given_class, subject, detail], message } = reply;
        // A relay that wants a sign-in will take the message once the operator has set one.
        let is_final = code / 100 == 5 && !(*code == 530 && self.target.relay.is_some());
        let status = Status(if is_final { 5 } else { 4 }, *subject, *detail);
        let text = match given_class {
            0 => format!("{code} {message}"),
            _ => format!("{code} {given_class}.{subject}.{detail} {message}"),
        };
        Problem::refused(status, &self.target.host, text.trim())
    }

    fn failure(&self, error: SendError) -> Problem {
        let what = match error {
            SendError::UnexpectedReply(reply) | SendError::AuthenticationFailed(reply) => {
                return self.refusal(&reply);
            }
            SendError::Timeout => "did not answer in time".to_owned(),
            SendError::UnparseableReply => "hung up, or does not speak SMTP".to_owned(),
            SendError::UnsupportedAuthMechanism => "offers neither AUTH PLAIN nor LOGIN".to_owned(),
            other => format!("broke off: {other}"),
        };
        self.problem(Status(4, 4, 2), &what)
    }

    fn problem(&self, status: Status, what: &str) -> Problem {
        Problem::new(status, format_args!("{} {what}", self.target.host))
    }
}

async fn connect(target: &Target<'_>) -> Result<TcpStream, Problem> {
    let Target { host, address, relay } = target;
    let connecting = timeout(limits::CONNECT_WAIT, TcpStream::connect(address)).await;
    let socket = connecting.unwrap_or_else(|late| Err(late.into())).map_err(|error| {
        let advice = match relay {
            Some(_) => "Check \"relay\" under \"mail\" in nodes.json".to_owned(),
            None => format!(
                "If this happens for every domain, port {} is probably blocked, as it is on most \
                 home lines: set \"relay\" under \"mail\" in nodes.json",
                address.port()
            ),
        };
        let text = format!("cannot connect to {host} ({address}): {error}. {advice}");
        Problem::new(Status(4, 4, 1), text)
    })?;
    let _ = socket.set_nodelay(true);
    Ok(socket)
}
