//! `doctor` and `test-alert`: the ring checks itself, and says what to do about each failure.

use std::fmt::Write;

use ringbox_proto::api::care::{Check, CheckState, Checklist};

use super::session::Session;
use crate::{Error, Request, Result, decode};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check machines, DNS, ports, certificates, backup and alerts; exit 1 if any fails (admin)
    Doctor {
        /// Also try to reach the mail server of this address or domain. No mail is sent.
        #[arg(long, value_name = "ADDRESS")]
        mail_to: Option<String>,
    },
    /// Send a test alert everywhere that alerts go; exit 1 if one does not get there (admin)
    TestAlert,
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let request = match &self {
            Self::Doctor { mail_to } => {
                let domain = mail_to.as_deref().and_then(|to| to.trim().rsplit('@').next());
                Request::get("/admin/checklist").query_if("mail_to", domain)
            }
            Self::TestAlert => Request::post("/admin/alerts/test"),
        };
        let reply = session.client()?.json(&request).await?;
        let Checklist { checks, .. } = decode(reply.clone())?;
        session.report(reply, describe(&checks))?;
        match checks.iter().filter(|check| check.state == CheckState::Failed).count() {
            0 if checks.is_empty() => Err(Error::Unmet(
                "alerts go to nobody; run `ringbox settings set alerts.mail=YOU`".to_owned(),
            )),
            0 => Ok(()),
            failed => Err(Error::Unmet(format!("failed: {failed} of {}", checks.len()))),
        }
    }
}

fn describe(checks: &[Check]) -> String {
    let mut text = String::new();
    for area in checks.chunk_by(|one, next| one.area == next.area) {
        let _ = writeln!(text, "{}", area[0].area);
        for check in area {
            let state = match check.state {
                CheckState::Ok => "ok",
                CheckState::Failed => "FAILED",
                _ => "warning",
            };
            let _ = writeln!(text, "  {state:<9}{}", check.finding);
            if let Some(advice) = &check.advice {
                let _ = writeln!(text, "{:11}{advice}", "");
            }
        }
    }
    text
}
