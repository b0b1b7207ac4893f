//! One connection, from the greeting to the last reply: reads each command and hands it on.

use std::io;
use std::net::IpAddr;

use ringbox_node_base::App;
use ringbox_node_base::listen::{MailStream, why_closed};
use ringbox_node_base::monitor::MailEvent;
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

use super::command::{self, Command};
use super::reply::Reply;
use super::session::{Failure, Session, State};
use super::wire::Wire;
use super::{Port, limits};

enum Step {
    Reply(Reply),
    StartTls,
}

impl Session {
    pub async fn run(
        app: App,
        port: Port,
        socket: TcpStream,
        peer: IpAddr,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let mut wire = Wire::new(MailStream::plain(socket));
        if port == Port::Submissions {
            wire = wire.start_tls(&app.tls.mail()).await?;
        }
        let state = State::default();
        let mut session = Self { app, port, peer, wire, state, mistakes: 0, is_over: false };
        let greeting = format!("{} ESMTP Ringbox", session.app.host_name());
        session.reply(Reply::plain(220, [greeting]));
        while !session.is_over {
            match session.serve_command(&stop).await {
                Ok(Step::Reply(reply)) | Err(Failure::Refused(reply)) => session.reply(reply),
                Ok(Step::StartTls) => {
                    session.reply(Reply::new(220, "2.0.0", "go ahead"));
                    session.wire = session.wire.start_tls(&session.app.tls.mail()).await?;
                    session.state = State::default();
                }
                Err(Failure::Broken(error)) if error.kind() == io::ErrorKind::TimedOut => {
                    session.reply(Reply::new(421, "4.4.2", "nothing came for too long"));
                }
                Err(Failure::Broken(error)) => return Err(error),
            }
        }
        session.wire.close().await
    }

    fn reply(&mut self, mut reply: Reply) {
        self.mistakes += u32::from(reply.is_mistake());
        if self.mistakes > limits::MISTAKES {
            reply = Reply::new(421, "4.7.0", "too many mistakes");
        }
        self.is_over = reply.is_last();
        self.app
            .monitor
            .traffic
            .count(MailEvent::SmtpReply { port: self.port.key(), code: reply.code });
        self.wire.send(&reply);
    }

    async fn serve_command(&mut self, stop: &CancellationToken) -> Result<Step, Failure> {
        let line = stop.run_until_cancelled(self.line()).await;
        let line = line.ok_or_else(|| Reply::new(421, "4.3.2", why_closed(&self.app.store)))??;
        Ok(Step::Reply(match command::parse(&line)? {
            Command::Hello { name, extended } => self.hello(&name, extended),
            Command::Mail { sender, size, utf8 } => self.begin(sender, size, utf8).await?,
            Command::Recipient(address) => self.add_recipient(&address).await?,
            Command::Data => self.data().await?,
            Command::Auth { mechanism, initial } => self.sign_in(mechanism, initial).await?,
            Command::StartTls if self.wire.stream().is_tls() => {
                Reply::out_of_order("TLS is in use already")
            }
            Command::StartTls => return Ok(Step::StartTls),
            Command::Reset => {
                self.state.transaction = None;
                Reply::ok()
            }
            Command::Noop => Reply::ok(),
            Command::Verify => Reply::new(252, "2.0.0", "send the message to find out"),
            Command::Help => Reply::new(214, "2.0.0", "see RFC 5321"),
            Command::Quit => Reply::new(221, "2.0.0", "goodbye"),
        }))
    }

    fn hello(&mut self, name: &str, extended: bool) -> Reply {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.:[]".contains(c);
        self.state.name = name.replace(|c| !is_plain(c), "_");
        self.state.extended = extended;
        self.state.transaction = None;

        let mut lines = vec![self.app.host_name()];
        if extended {
            lines.push(format!("SIZE {}", self.app.mail.settings().max_message_bytes));
            let stream = self.wire.stream();
            let extensions = [
                ("PIPELINING", true),
                ("8BITMIME", true),
                ("SMTPUTF8", true),
                ("STARTTLS", !stream.is_tls()),
                ("AUTH PLAIN LOGIN", self.port != Port::Smtp && stream.is_private()),
                ("ENHANCEDSTATUSCODES", true),
            ];
            let offered = extensions.into_iter().filter(|(_, offered)| *offered);
            lines.extend(offered.map(|(extension, _)| extension.to_owned()));
        }
        Reply::plain(250, lines)
    }
}
