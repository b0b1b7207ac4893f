//! APPEND: streams a message from the connection into a mailbox.
//!
//! All that can refuse it is checked before the client is asked for the message.

use ringbox_services::mail::{Filed, Filing, Received};

use super::changes::parse_flags;
use super::exchange::Exchange;
use super::limits;
use super::mailboxes::target;
use super::outcome::{Done, Failure, Outcome};
use super::request::Append;
use super::view::View;

impl Append {
    pub async fn run(self, x: &mut Exchange<'_>, view: Option<&mut View>) -> Outcome {
        if self.bytes == 0 {
            return Err(Failure::no("CANNOT", "a message cannot be empty"));
        }
        x.app.mail.check_size(self.bytes)?;
        let flags = parse_flags(&self.flags)?;
        let received = self.date.map(|(at, zone)| Received { at, zone });
        let (mail, mailbox) = target(x, &self.mailbox).await?;
        mail.check_quota(self.bytes).await?;
        let _room = match self.bytes > limits::SMALL_APPEND_BYTES {
            true => Some(x.app.room.for_upload(self.bytes).await?),
            false => None,
        };

        // After a failure the rest is still read, so that the client gets to see the reply.
        let mut intake = mail.intake();
        let mut written = Ok(());
        while let Some(piece) = x.link.literal_piece().await? {
            if written.is_ok() {
                written = intake.write(&piece).await;
            }
        }
        if x.link.line(0).await?.too_long {
            return Err(Failure::bad("APPEND takes one message, and nothing after it"));
        }
        written?;
        let filing = Filing { flags, received, ..Filing::to(mailbox.id) };
        let filed = intake.file(filing).await.map_err(Failure::of_target)?;
        if let Some(view) = view.filter(|view| view.is_of(&mail, mailbox.id)) {
            view.try_refresh(x).await?;
        }
        Ok(match filed {
            Filed::New(new) => {
                Done::with_code(format!("APPENDUID {} {}", mailbox.uid_validity, new.uid))
            }
            Filed::Duplicate => Done::PLAIN,
        })
    }
}
