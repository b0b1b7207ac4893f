//! One connection, from its greeting to its end: TLS, signing in, and who runs each command.

use std::io;
use std::net::IpAddr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ringbox_node_base::App;
use ringbox_node_base::listen::{MailStream, sasl, why_closed};
use ringbox_proto::limits::imap::{COMMAND_BYTES_BEFORE_LOGIN, LOGIN_WAIT, SILENCE, WRITE_WAIT};
use ringbox_services::auth::{Caller, SignInError};
use ringbox_services::rules::{EXTENSIONS, RuleBook, RulesError, limits};
use ringbox_services::spaces::SpaceId;
use ringbox_store::Ctx;
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use crate::reply::{Failure, Outcome, TRY_LATER, ok, status};
use crate::scripts;
use crate::wire::{self, Request, Word};

pub struct Session {
    app: App,
    link: BufReader<MailStream>,
    peer: IpAddr,
    stop: CancellationToken,
    login_deadline: Instant,
    user: Option<Caller>,
    then: Then,
}

/// What follows the reply to the current command.
enum Then {
    Read,
    StartTls,
    Close,
}

impl Session {
    pub fn new(app: App, stream: MailStream, peer: IpAddr, stop: CancellationToken) -> Self {
        let (link, login_deadline) = (BufReader::new(stream), Instant::now() + LOGIN_WAIT);
        Self { app, link, peer, stop, login_deadline, user: None, then: Then::Read }
    }

    pub async fn run(mut self) -> io::Result<()> {
        let mut reply = self.capabilities();
        loop {
            self.send(&reply).await?;
            match std::mem::replace(&mut self.then, Then::Read) {
                Then::Read => {}
                Then::Close => return timeout(WRITE_WAIT, self.link.shutdown()).await?,
                Then::StartTls => {
                    // The buffer is dropped: anyone on the way may have written what it holds.
                    let secured = self.link.into_inner().accept_tls(&self.app.tls.mail()).await?;
                    self.link = BufReader::new(secured);
                    reply = self.capabilities();
                    continue;
                }
            }
            let ctx = Ctx::strict();
            let span = tracing::info_span!("sieve", correlation_id = %ctx.id());
            reply = match self.next_command(&ctx).instrument(span).await {
                Ok(reply) => reply,
                Err(Failure::No(code, why)) => status("NO", code, &why),
                Err(Failure::Bye(code, why)) => {
                    self.then = Then::Close;
                    status("BYE", code, &why)
                }
                Err(Failure::Broken(error)) => return Err(error),
            };
        }
    }

    async fn send(&mut self, reply: &str) -> io::Result<()> {
        let write = async {
            self.link.write_all(reply.as_bytes()).await?;
            self.link.flush().await
        };
        timeout(WRITE_WAIT, write).await?
    }

    async fn read(&mut self) -> Outcome<Vec<Word>> {
        let (most_bytes, deadline) = match self.user {
            Some(_) => (limits::SCRIPT_BYTES + limits::SCRIPT_NAME_BYTES, Instant::now() + SILENCE),
            None => (COMMAND_BYTES_BEFORE_LOGIN, self.login_deadline),
        };
        let read = timeout_at(deadline, wire::read(&mut self.link, most_bytes));
        let closed = || Failure::Bye(TRY_LATER, why_closed(&self.app.store).to_owned());
        let request = self.stop.run_until_cancelled(read).await.ok_or_else(closed)?;
        // A client that never pauses would never meet the timeout.
        match request.ok().filter(|_| Instant::now() <= deadline).transpose()? {
            Some(Request::Words(words)) => Ok(words),
            Some(Request::Malformed(why)) => Err(Failure::no(why)),
            Some(Request::TooLarge) if self.user.is_some() => {
                Err(RulesError::ScriptTooLarge.into())
            }
            Some(Request::TooLarge | Request::Endless) => {
                Err(Failure::Bye(None, "the command is too large".to_owned()))
            }
            None => Err(Failure::Bye(None, "the connection was idle for too long".to_owned())),
        }
    }

    async fn next_command(&mut self, ctx: &Ctx) -> Outcome {
        let words = self.read().await?;
        let Some((Word::Atom(command), arguments)) = words.split_first() else {
            return Err(Failure::no("a line must begin with a command"));
        };
        match (command.as_str(), arguments, &self.user) {
            ("CAPABILITY", [], _) => Ok(self.capabilities()),
            ("NOOP", [], _) => Ok(ok("done")),
            ("NOOP", [Word::String(tag)], _) => {
                let code = format!("TAG {}", wire::string(scripts::text(tag)?));
                Ok(status("OK", Some(&code), "done"))
            }
            ("LOGOUT", [], _) => {
                self.then = Then::Close;
                Ok(ok("logging out"))
            }
            ("STARTTLS" | "AUTHENTICATE", _, Some(_)) => Err(Failure::no("already logged in")),
            ("STARTTLS", [], None) if self.link.get_ref().is_tls() => {
                Err(Failure::no("the connection already uses TLS"))
            }
            ("STARTTLS", [], None) => {
                self.then = Then::StartTls;
                Ok(ok("begin TLS now"))
            }
            ("AUTHENTICATE", _, None) => self.authenticate(ctx, arguments).await,
            (_, _, None) => Err(Failure::no("log in first")),
            (_, _, Some(caller)) => {
                if !self.app.auth.still_valid(ctx, caller).await.map_err(SignInError::from)? {
                    return Err(Failure::Bye(None, "this sign-in has ended; log in again".into()));
                }
                let _load = self.app.store.in_flight();
                let mail = self.app.mail.open(ctx, caller, SpaceId::home(caller.account().id));
                let mail = mail.await.map_err(RulesError::from)?;
                scripts::run(RuleBook::of(&mail), command, arguments).await
            }
        }
    }

    async fn authenticate(&mut self, ctx: &Ctx, arguments: &[Word]) -> Outcome {
        if !self.link.get_ref().is_private() {
            let why = "use STARTTLS before logging in".to_owned();
            return Err(Failure::No(Some("ENCRYPT-NEEDED"), why));
        }
        let response = match arguments {
            [Word::String(mechanism), rest @ ..] if mechanism.eq_ignore_ascii_case(b"PLAIN") => {
                rest
            }
            _ => return Err(Failure::no("the only mechanism is PLAIN")),
        };
        let mut response = response.to_vec();
        if response.is_empty() {
            self.send("\"\"\r\n").await?;
            response = self.read().await?;
        }
        let credentials = match &response[..] {
            [Word::String(text)] if text == b"*" => {
                return Err(Failure::no("authentication was cancelled"));
            }
            [Word::String(text)] => {
                BASE64_STANDARD.decode(text).ok().and_then(|it| sasl::plain(&it))
            }
            _ => None,
        };
        let malformed = "the PLAIN response is malformed, or asks to act as someone else";
        let sasl::Credentials { username, password } = credentials.ok_or(Failure::no(malformed))?;
        self.user = Some(self.app.auth.check_password(ctx, &username, &password, self.peer).await?);
        Ok(ok("logged in"))
    }

    fn capabilities(&self) -> String {
        let stream = self.link.get_ref();
        let (extensions, redirects) = (EXTENSIONS.join(" "), limits::REDIRECTS.to_string());
        let mut all = vec![
            ("IMPLEMENTATION", Some("Ringbox")),
            ("SIEVE", Some(&extensions)),
            ("MAXREDIRECTS", Some(&redirects)),
            ("VERSION", Some("1.0")),
        ];
        match &self.user {
            Some(caller) => all.push(("OWNER", Some(&caller.account().name))),
            None => {
                all.push(("SASL", Some(if stream.is_private() { "PLAIN" } else { "" })));
                all.extend((!stream.is_tls()).then_some(("STARTTLS", None)));
            }
        }
        let lines = all.into_iter().map(|(name, value)| match value {
            Some(value) => format!("\"{name}\" {}\r\n", wire::string(value)),
            None => format!("\"{name}\"\r\n"),
        });
        String::from_iter(lines) + &ok("Ringbox is ready")
    }
}
