//! What the session lends to a command, so that no command needs to know the session.

use ringbox_node_base::App;
use ringbox_services::auth::{Caller, SignInError};
use ringbox_services::mail::{MailError, MailSpace};
use ringbox_store::Ctx;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::connection::Connection;
use super::modseq::Enabled;
use super::outcome::{Failure, Outcome};

/// What a signed-in client's command works with.
pub struct Exchange<'a> {
    pub app: &'a App,
    pub ctx: &'a Ctx,
    pub caller: &'a Caller,
    /// The account's own mail.
    pub home: &'a MailSpace,
    /// The mail that the selected mailbox is part of: `home`, or a shared mailbox.
    pub mail: MailSpace,
    pub link: &'a mut Connection,
    pub enabled: &'a mut Enabled,
    /// The turns of large SORTs and THREADs.
    pub orderings: &'a Semaphore,
    pub stop: &'a CancellationToken,
}

impl Exchange<'_> {
    /// Ends the connection if its password was changed or revoked, or if it has selected a shared
    /// mailbox that is no longer the account's.
    pub async fn check_welcome(&self) -> Outcome<()> {
        match self.app.auth.still_valid(self.ctx, self.caller).await.map_err(SignInError::from)? {
            true => self.mail.check_access().await.map_err(of_selected),
            false => Err(Failure::Bye("this sign-in has ended; log in again".into())),
        }
    }
}

/// IMAP has no way to take a selected mailbox away but to end the connection.
pub fn of_selected(error: MailError) -> Failure {
    match error {
        MailError::Denied(_) => {
            Failure::Bye("the selected mailbox is no longer shared with this account".into())
        }
        error => error.into(),
    }
}
