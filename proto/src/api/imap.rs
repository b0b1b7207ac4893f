//! What to type into a mail program.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Every node serves the same mail, so any one server of each list will do. The best comes first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct MailProgramSettings {
    pub username: String,
    /// Null while the ring has no domain.
    pub address: Option<String>,
    /// Whether a program will ask the user to trust this node's certificate.
    pub self_signed: bool,
    /// IMAP servers.
    pub incoming: Vec<MailServer>,
    /// SMTP submission servers.
    pub outgoing: Vec<MailServer>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct MailServer {
    pub host: String,
    pub port: u16,
    pub security: MailSecurity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum MailSecurity {
    /// TLS from the first byte.
    Tls,
    Starttls,
}
