//! The ring's own MTA-STS policy (RFC 8461), which tells senders to insist on TLS to its MX hosts.

use std::collections::BTreeSet;

use ringbox_node_base::App;
use ringbox_node_base::config::StsMode;

/// Under a mail domain, this is where senders fetch the policy.
pub const HOST: &str = "mta-sts";
const DAY_S: u32 = 86_400;

pub struct Policy {
    pub mode: StsMode,
    /// Sorted, so that every node gives the same text.
    pub hosts: BTreeSet<String>,
}

impl Policy {
    /// Unless the admin says otherwise it is `testing`, under which no sender holds mail back.
    pub fn of(app: &App) -> Self {
        let hosts = BTreeSet::from_iter(super::exchangers(app));
        let mode = app.settings.get().mail.mta_sts.unwrap_or(StsMode::Testing);
        Self { mode: if hosts.is_empty() { StsMode::Off } else { mode }, hosts }
    }

    /// One that is off is still served, since that is how senders learn to drop the last (§8.3).
    pub fn text(&self) -> String {
        let (mode, days) = match self.mode {
            StsMode::Off => ("none", 1),
            StsMode::Testing => ("testing", 1),
            StsMode::Enforce => ("enforce", 7),
        };
        let hosts = String::from_iter(self.hosts.iter().map(|host| format!("mx: {host}\r\n")));
        format!("version: STSv1\r\nmode: {mode}\r\n{hosts}max_age: {}\r\n", days * DAY_S)
    }

    /// Senders fetch the policy again when the DNS gives another id.
    pub fn id(&self) -> String {
        hex::encode(&blake3::hash(self.text().as_bytes()).as_bytes()[..8])
    }
}
