//! Somebody else's mail server, which keeps what it takes.
//!
//! It refuses a recipient whose address begins with `unknown` for good, and one that begins with
//! `later` for as long as it is [busy](Receiver::set_busy).

use std::io;
use std::net::SocketAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::tls::{self, Connection};
use crate::{Certificate, eventually};

#[derive(Clone, Default)]
pub struct Manner {
    pub tls: Tls,
    /// Answers EHLO with an error, and so has no extensions.
    pub is_ancient: bool,
    /// Greets with this, and hangs up.
    pub turns_away: Option<&'static str>,
    /// The user name and password without which it takes nothing.
    pub login: Option<(&'static str, &'static str)>,
}

#[derive(Clone, Default)]
pub enum Tls {
    #[default]
    None,
    Start(Certificate),
    Implicit(Certificate),
    /// Offers STARTTLS, and hangs up in the handshake.
    Broken,
}

/// A message, and how it came.
#[derive(Clone, Debug, Default)]
pub struct Taken {
    /// The whole MAIL command.
    pub mail: String,
    pub recipients: Vec<String>,
    pub text: String,
    pub under_tls: bool,
}

#[derive(Default)]
struct State {
    connections: usize,
    sign_ins: usize,
    taken: Vec<Taken>,
    is_busy: bool,
    is_silent: bool,
}

pub struct Receiver {
    pub address: SocketAddr,
    state: watch::Sender<State>,
    _task: JoinSet<()>,
}

impl Receiver {
    pub(super) fn start(socket: TcpSocket, manner: Manner) -> Self {
        let listener = socket.listen(128).unwrap();
        let address = listener.local_addr().unwrap();
        let state = watch::Sender::new(State::default());
        let (mut task, server) = (JoinSet::new(), Server { manner, state: state.clone() });
        task.spawn(async move {
            let mut sessions = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                sessions.spawn(server.clone().serve(socket));
            }
        });
        Self { address, state, _task: task }
    }

    pub fn set_busy(&self, is_busy: bool) {
        self.state.send_modify(|state| state.is_busy = is_busy);
    }

    /// While it is silent, connections wait for their greeting.
    pub fn set_silent(&self, is_silent: bool) {
        self.state.send_modify(|state| state.is_silent = is_silent);
    }

    pub fn connections(&self) -> usize {
        self.state.borrow().connections
    }

    /// How many passwords it has been shown, right or wrong.
    pub fn sign_ins(&self) -> usize {
        self.state.borrow().sign_ins
    }

    pub fn taken(&self) -> Vec<Taken> {
        self.state.borrow().taken.clone()
    }

    /// Waits for a message to this address, and gives the first.
    pub async fn message_for(&self, address: &str) -> Taken {
        eventually(&format!("a message for {address}"), || async {
            self.taken().into_iter().find(|taken| taken.recipients.iter().any(|to| to == address))
        })
        .await
    }
}

#[derive(Clone)]
struct Server {
    manner: Manner,
    state: watch::Sender<State>,
}

impl Server {
    async fn serve(self, socket: TcpStream) -> io::Result<()> {
        self.state.send_modify(|state| state.connections += 1);
        drop(self.state.subscribe().wait_for(|state| !state.is_silent).await);
        let mut peer: Connection = BufReader::new(Box::new(socket));
        let mut message = Taken::default();
        if let Tls::Implicit(certificate) = &self.manner.tls {
            (peer, message.under_tls) = (tls::accept(peer, certificate).await?, true);
        }
        say(&mut peer, self.manner.turns_away.unwrap_or("220 rig.test")).await?;
        let mut may_send = self.manner.login.is_none();
        while self.manner.turns_away.is_none() {
            let line = hear(&mut peer).await?;
            let line = line.strip_suffix("\r\n").expect("a command ends in CRLF");
            let reply = match (line.split(' ').next().unwrap(), &self.manner.tls) {
                ("EHLO", _) if self.manner.is_ancient => "502 what?",
                ("EHLO", Tls::Start(_) | Tls::Broken) if !message.under_tls => {
                    "250-rig.test\r\n250 STARTTLS"
                }
                ("EHLO", _) => "250-rig.test\r\n250-8BITMIME\r\n250-SMTPUTF8\r\n250 AUTH PLAIN",
                ("HELO", _) => "250 rig.test",
                ("STARTTLS", Tls::Start(certificate)) => {
                    say(&mut peer, "220 go on").await?;
                    (peer, message.under_tls) = (tls::accept(peer, certificate).await?, true);
                    continue;
                }
                ("STARTTLS", _) => return say(&mut peer, "220 go on").await,
                ("AUTH", _) => {
                    may_send = self.admits(line);
                    if may_send { "235 welcome" } else { "535 5.7.8 wrong password" }
                }
                ("MAIL", _) if !may_send => "530 5.7.0 sign in first",
                ("MAIL", _) => {
                    message.mail = line.to_owned();
                    "250 ok"
                }
                ("RCPT", _) => self.recipient(line, &mut message),
                ("DATA", _) => {
                    message.text = data(&mut peer).await?;
                    self.state.send_modify(|state| state.taken.push(message.clone()));
                    "250 taken"
                }
                ("QUIT", _) => return say(&mut peer, "221 bye").await,
                _ => "500 what?",
            };
            say(&mut peer, reply).await?;
        }
        Ok(())
    }

    fn admits(&self, command: &str) -> bool {
        self.state.send_modify(|state| state.sign_ins += 1);
        self.manner.login.is_some_and(|(user, password)| {
            command.ends_with(&BASE64_STANDARD.encode(format!("\0{user}\0{password}")))
        })
    }

    fn recipient(&self, command: &str, message: &mut Taken) -> &'static str {
        let address = command.trim_start_matches("RCPT TO:<").trim_end_matches('>');
        if address.starts_with("unknown") {
            "550-5.1.1 nobody of that name\r\n550 5.1.1 lives here"
        } else if address.starts_with("later") && self.state.borrow().is_busy {
            "451 4.7.1 greylisted"
        } else {
            message.recipients.push(address.to_owned());
            "250 ok"
        }
    }
}

async fn data(peer: &mut Connection) -> io::Result<String> {
    say(peer, "354 go on").await?;
    let mut text = String::new();
    loop {
        match hear(peer).await?.as_str() {
            ".\r\n" => return Ok(text),
            line => text += line.strip_prefix('.').unwrap_or(line),
        }
    }
}

async fn say(peer: &mut Connection, reply: &str) -> io::Result<()> {
    peer.write_all(format!("{reply}\r\n").as_bytes()).await?;
    peer.flush().await
}

async fn hear(peer: &mut Connection) -> io::Result<String> {
    let mut line = String::new();
    peer.read_line(&mut line).await?;
    if line.ends_with('\n') { Ok(line) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
