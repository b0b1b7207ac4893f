//! Mailboxes and messages.

#[derive(Clone, Debug)]
pub struct MailSettings {
    pub domains: Vec<String>,
    /// Local part or whole address, to user name.
    pub aliases: std::collections::BTreeMap<String, String>,
    pub max_message_bytes: u64,
    /// For accounts that have no quota of their own.
    pub quota_bytes: Option<u64>,
}

#[derive(Clone)]
pub struct Mail;

impl Mail {
    pub fn start(
        _store: ringbox_store::Store,
        _auth: crate::auth::Auth,
        _settings: MailSettings,
    ) -> Self {
        Self
    }
}
