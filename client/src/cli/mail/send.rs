//! `mail send`.

use std::fs;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use ringbox_proto::api::mail::{MailOverview, SentMessage};
use ringbox_proto::api::writing::{Attaching, Writing};

use super::writing;
use crate::cli::output::{self, count};
use crate::cli::session::Session;
use crate::{Client, Error, Request, Result, decode};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  df -h | ringbox mail send ann@example.org -s 'Disk space'")]
pub struct Send {
    /// `address` or `Name <address>`
    #[arg(required_unless_present_any = ["cc", "bcc"])]
    to: Vec<String>,
    #[arg(long, value_name = "ADDRESS")]
    cc: Vec<String>,
    #[arg(long, value_name = "ADDRESS")]
    bcc: Vec<String>,
    /// Another of the account's addresses, perhaps with a name
    #[arg(long, value_name = "ADDRESS")]
    from: Option<String>,
    #[arg(long, short, default_value = "", hide_default_value = true, allow_hyphen_values = true)]
    subject: String,
    /// Read from the standard input if it is left out
    #[arg(long, allow_hyphen_values = true)]
    text: Option<String>,
    /// The text is HTML, and the ring adds a plain part
    #[arg(long)]
    html: bool,
    /// Have the ring send it then, such as '2031-07-01 08:00'
    #[arg(long, value_name = "WHEN", value_parser = writing::future_time)]
    at: Option<Timestamp>,
    /// Attach a file of this machine
    #[arg(long, short, value_name = "LOCAL")]
    attach: Vec<PathBuf>,
    /// Attach a file of the drive
    #[arg(long, value_name = "PATH")]
    attach_from_drive: Vec<String>,
}

impl Send {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let mut attachments = local_files(&client, &self.attach).await?;
        attachments.extend(self.attach_from_drive.iter().map(|path| {
            let mut file = Attaching::default();
            file.path = Some(format!("/{}", path.trim_start_matches('/')));
            file
        }));
        let (text, mut message) = (self.text.map_or_else(read_text, Ok)?, Writing::default());
        (message.from, message.to, message.cc) = (self.from, self.to, self.cc);
        (message.bcc, message.subject, message.attachments) = (self.bcc, self.subject, attachments);
        match self.html {
            true => message.html = Some(text),
            false => message.text = text,
        }
        if let Some(at) = self.at {
            return writing::schedule(session, message, at).await;
        }
        // Release 1 has only `/send`, which reads the same body but for its HTML.
        let route = if self.html { "/mail/send" } else { "/send" };
        let reply = client.json(&Request::post(route).json(&message)).await?;
        let SentMessage { delivered, queued, warning, .. } = decode(reply.clone())?;
        warning.iter().for_each(|warning| output::warn(warning));
        let parts = [(delivered, "delivered to"), (queued, "queued for")];
        let parts = (parts.into_iter().filter(|(number, _)| *number > 0))
            .map(|(number, verb)| format!("{verb} {}", count(number as u64, "recipient")));
        session.report(reply, Vec::from_iter(parts).join(", "))
    }
}

/// Reads nothing that the ring would refuse for its size.
async fn local_files(client: &Client, paths: &[PathBuf]) -> Result<Vec<Attaching>> {
    if paths.is_empty() {
        return Ok(Vec::new());
    }
    let most = client.fetch::<MailOverview>(&Request::get("/mailboxes")).await?.max_size;
    let mut total = 0;
    let attach = |path: &PathBuf| {
        let unreadable = |cause| Error::local("read", path, &cause);
        total += fs::metadata(path).map_err(unreadable)?.len();
        if total > most {
            let (path, most) = (path.display(), output::size(most));
            return Err(Error::Failed(format!(
                "{path} takes the message past the limit of {most}; upload it and send a link"
            )));
        }
        let data = BASE64_STANDARD.encode(fs::read(path).map_err(unreadable)?);
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let mut file = Attaching::default();
        (file.name, file.data) = (Some(name), Some(data));
        Ok(file)
    };
    paths.iter().map(attach).collect()
}

fn read_text() -> Result<String> {
    if io::stdin().is_terminal() {
        output::complain("type the text, and then Ctrl-D on a line of its own");
    }
    let text = io::read_to_string(io::stdin()).map_err(|cause| match cause.kind() {
        io::ErrorKind::InvalidData => {
            Error::Invalid("the text is not UTF-8; convert it, or send it with --attach".into())
        }
        _ => Error::local("read", Path::new("the standard input"), &cause),
    })?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}
