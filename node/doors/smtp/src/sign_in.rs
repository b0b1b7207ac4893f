//! AUTH (RFC 4954), by PLAIN and by LOGIN.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use ringbox_node_base::listen::sasl::{self, Credentials};
use ringbox_services::AccountId;
use ringbox_store::Ctx;

use super::Port;
use super::command::Mechanism;
use super::reply::Reply;
use super::session::{Failure, Session};

impl Session {
    pub async fn sign_in(
        &mut self,
        mechanism: Mechanism,
        initial: String,
    ) -> Result<Reply, Failure> {
        if self.port == Port::Smtp {
            return Ok(Reply::out_of_order("this port takes no sign-in; use the submission port"));
        }
        if self.state.caller.is_some() || self.state.transaction.is_some() {
            return Ok(Reply::out_of_order("you are signed in already"));
        }
        if !self.wire.stream().is_private() {
            return Ok(Reply::new(
                538,
                "5.7.11",
                "a password needs encryption; use STARTTLS first",
            ));
        }
        let credentials = match mechanism {
            Mechanism::Plain => sasl::plain(&self.response("", &initial).await?),
            Mechanism::Login => {
                let username = String::from_utf8(self.response("Username:", &initial).await?);
                let password = String::from_utf8(self.response("Password:", "").await?);
                let both = username.ok().zip(password.ok());
                both.map(|(username, password)| Credentials { username, password })
            }
        };
        let Credentials { username, password } =
            credentials.ok_or_else(|| Reply::new(535, "5.7.8", "the credentials are malformed"))?;
        let ctx = Ctx::strict();
        let caller = self.app.auth.check_password(&ctx, &username, &password, self.peer).await?;
        self.state.caller = Some(caller);
        Ok(Reply::new(235, "2.7.0", "signed in"))
    }

    /// Who is sending: nobody on the `smtp` port, and else an account whose sign-in still holds.
    pub async fn account(&mut self, ctx: &Ctx) -> Result<Option<AccountId>, Reply> {
        if self.port == Port::Smtp {
            return Ok(None);
        }
        if let Some(caller) = &self.state.caller
            && self.app.auth.still_valid(ctx, caller).await?
        {
            return Ok(Some(caller.account().id));
        }
        self.state.caller = None;
        Err(Reply::new(530, "5.7.0", "sign in first"))
    }

    /// Decodes what came with the command or, if nothing did, the answer to `prompt`.
    async fn response(&mut self, prompt: &str, initial: &str) -> Result<Vec<u8>, Failure> {
        let mut encoded = initial.as_bytes().to_vec();
        if encoded.is_empty() {
            self.wire.send(&Reply::plain(334, [BASE64_STANDARD.encode(prompt)]));
            encoded = self.line().await?;
        }
        if encoded == b"*" {
            return Err(Reply::new(501, "5.7.0", "the sign-in was cancelled").into());
        }
        encoded.retain(|&byte| byte != b'=');
        let decoded = BASE64_STANDARD_NO_PAD.decode(encoded);
        Ok(decoded.map_err(|_| Reply::new(501, "5.5.2", "the answer is not base64"))?)
    }
}
