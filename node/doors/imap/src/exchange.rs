//! What the session lends to a command, so that no command needs to know the session.

use ringbox_node_base::App;
use ringbox_services::auth::{Caller, SignInError};
use ringbox_services::mail::MailSpace;
use ringbox_store::Ctx;
use tokio_util::sync::CancellationToken;

use super::connection::Connection;
use super::outcome::{Failure, Outcome};

/// What a signed-in client's command works with.
pub struct Exchange<'a> {
    pub app: &'a App,
    pub ctx: &'a Ctx,
    pub caller: &'a Caller,
    pub mail: &'a MailSpace,
    pub link: &'a mut Connection,
    pub stop: &'a CancellationToken,
}

impl Exchange<'_> {
    /// Ends the connection if its password was changed or revoked.
    pub async fn check_welcome(&self) -> Outcome<()> {
        match self.app.auth.still_valid(self.ctx, self.caller).await.map_err(SignInError::from)? {
            true => Ok(()),
            false => Err(Failure::Bye("this sign-in has ended; log in again".into())),
        }
    }
}
