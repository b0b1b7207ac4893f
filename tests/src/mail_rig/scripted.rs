//! A mail server that says whatever a test wants, to stand for the old, the odd and the broken.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::Taken;
use crate::eventually;

/// What the server has to answer.
pub struct Heard<'a> {
    /// A command with no line end. Empty for the greeting, and `.` for the end of a message.
    pub line: &'a str,
    /// How many recipients it has accepted in this transaction.
    pub recipients: usize,
    /// How many messages have come on this connection.
    pub messages: usize,
}

pub enum Answer {
    /// Success. To EHLO, with no extension.
    Usual,
    /// Exactly these bytes.
    Say(&'static str),
    SayAndHangUp(&'static str),
}

/// All that has happened to a server.
#[derive(Clone, Debug, Default)]
pub struct Visits {
    pub connections: usize,
    pub commands: Vec<String>,
    /// Each message that came whole, whatever the answer to it was.
    pub copies: Vec<Taken>,
    is_silent: bool,
}

pub struct Scripted {
    pub address: SocketAddr,
    visits: watch::Sender<Visits>,
    _task: JoinSet<()>,
}

type Script = Arc<dyn Fn(&Heard) -> Answer + Send + Sync>;

impl Scripted {
    pub fn start(
        socket: TcpSocket,
        script: impl Fn(&Heard) -> Answer + Send + Sync + 'static,
    ) -> Self {
        let listener = socket.listen(128).unwrap();
        let address = listener.local_addr().unwrap();
        let (visits, script) = (watch::Sender::new(Visits::default()), Arc::new(script));
        let (mut task, noted) = (JoinSet::new(), visits.clone());
        task.spawn(async move {
            let mut sessions = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                sessions.spawn(serve(socket, script.clone(), noted.clone()));
            }
        });
        Self { address, visits, _task: task }
    }

    /// While it is silent, connections wait for their greeting.
    pub fn set_silent(&self, is_silent: bool) {
        self.visits.send_modify(|visits| visits.is_silent = is_silent);
    }

    pub fn visits(&self) -> Visits {
        self.visits.borrow().clone()
    }

    /// Waits until at least so many messages have come.
    pub async fn copies(&self, count: usize) -> Vec<Taken> {
        eventually(&format!("{count} messages at {}", self.address), || async {
            Some(self.visits().copies).filter(|copies| copies.len() >= count)
        })
        .await
    }
}

async fn serve(socket: TcpStream, script: Script, visits: watch::Sender<Visits>) -> io::Result<()> {
    visits.send_modify(|visits| visits.connections += 1);
    drop(visits.subscribe().wait_for(|visits| !visits.is_silent).await);
    let mut peer = BufReader::new(socket);
    let (mut line, mut message, mut messages) = (String::new(), Taken::default(), 0);
    loop {
        let answer = script(&Heard { line: &line, recipients: message.recipients.len(), messages });
        let reply = match (&answer, line.as_str()) {
            (Answer::Say(text) | Answer::SayAndHangUp(text), _) => text,
            (Answer::Usual, "") => "220 rig.test\r\n",
            (Answer::Usual, "DATA") => "354 go on\r\n",
            (Answer::Usual, "QUIT") => "221 bye\r\n",
            (Answer::Usual, _) => "250 ok\r\n",
        };
        peer.write_all(reply.as_bytes()).await?;
        if matches!(answer, Answer::SayAndHangUp(_)) {
            return Ok(());
        }
        if line.starts_with("MAIL") {
            message = Taken { mail: line.clone(), ..Taken::default() };
        } else if let Some(path) = line.strip_prefix("RCPT TO:<").filter(|_| reply.starts_with('2'))
        {
            message.recipients.push(path.trim_end_matches('>').to_owned());
        }
        let is_message = line == "DATA" && reply.starts_with('3');
        line = hear(&mut peer).await?;
        if !is_message {
            visits.send_modify(|visits| visits.commands.push(line.clone()));
            continue;
        }
        while line != "." {
            message.text.extend([line.strip_prefix('.').unwrap_or(&line), "\r\n"]);
            line = hear(&mut peer).await?;
        }
        messages += 1;
        visits.send_modify(|visits| visits.copies.push(message.clone()));
    }
}

async fn hear(peer: &mut BufReader<TcpStream>) -> io::Result<String> {
    let mut line = String::new();
    peer.read_line(&mut line).await?;
    line.strip_suffix("\r\n").map(str::to_owned).ok_or(io::ErrorKind::UnexpectedEof.into())
}
