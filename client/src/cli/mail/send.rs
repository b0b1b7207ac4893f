//! `mail send`.

use std::fs;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_proto::api::mail::{AttachmentSource, Composition, MailOverview, SentMessage};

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
        attachments.extend(self.attach_from_drive.iter().map(|path| AttachmentSource::Drive {
            path: format!("/{}", path.trim_start_matches('/')),
        }));
        let Self { to, cc, bcc, from, subject, text, .. } = self;
        let text = text.map_or_else(read_text, Ok)?;
        let message =
            Composition { from, to, cc, bcc, subject, text, attachments, ..Composition::default() };
        let reply = client.json(&Request::post("/send").json(&message)).await?;
        let SentMessage { delivered, queued, warning, .. } = decode(reply.clone())?;
        warning.iter().for_each(|warning| output::warn(warning));
        let parts = [(delivered, "delivered to"), (queued, "queued for")];
        let parts = (parts.into_iter().filter(|(number, _)| *number > 0))
            .map(|(number, verb)| format!("{verb} {}", count(number as u64, "recipient")));
        session.report(reply, Vec::from_iter(parts).join(", "))
    }
}

/// Reads nothing that the ring would refuse for its size.
async fn local_files(client: &Client, paths: &[PathBuf]) -> Result<Vec<AttachmentSource>> {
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
        Ok(AttachmentSource::Data { name, media_type: None, data })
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
