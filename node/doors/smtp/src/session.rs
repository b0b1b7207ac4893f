//! What is known of one connection. The commands that change it are in `dialogue`, `sign_in` and
//! `transaction`.

use std::io;
use std::net::IpAddr;

use ringbox_node_base::App;
use ringbox_services::auth::Caller;
use ringbox_services::delivery::Recipient;
use ringbox_store::Ctx;
use tracing::Span;

use super::Port;
use super::reply::Reply;
use super::wire::Wire;

pub struct Session {
    pub app: App,
    pub port: Port,
    pub peer: IpAddr,
    pub wire: Wire,
    pub state: State,
    pub mistakes: u32,
    pub is_over: bool,
}

/// What the client has said so far. STARTTLS forgets all of it (RFC 3207 §4.2).
#[derive(Default)]
pub struct State {
    /// The name that it greeted with, fit for a header; empty if it gave none.
    pub name: String,
    pub extended: bool,
    pub caller: Option<Caller>,
    pub transaction: Option<Transaction>,
}

/// A message from MAIL until its DATA.
pub struct Transaction {
    pub ctx: Ctx,
    pub span: Span,
    pub sender: String,
    /// As the sender declared it, or 0.
    pub size: u64,
    pub utf8: bool,
    pub recipients: Vec<Recipient>,
    /// Some recipient was told to try again later.
    pub has_put_off: bool,
}

/// Why a command did not succeed.
pub enum Failure {
    Refused(Reply),
    Broken(io::Error),
}

impl<T: Into<Reply>> From<T> for Failure {
    fn from(refusal: T) -> Self {
        Self::Refused(refusal.into())
    }
}

impl Session {
    pub async fn line(&mut self) -> Result<Vec<u8>, Failure> {
        Ok(self.wire.line().await.map_err(Failure::Broken)?.ok_or_else(Reply::line_too_long)?)
    }
}
