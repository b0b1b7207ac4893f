//! The one way in for mail. [`Delivery::accept`] takes a message from SMTP, submission or the API
//! through these steps, each of which is a module:
//!
//! 1. `admit`: may this sender send it to these recipients?
//! 2. `judge`: is mail from outside from whom it says?
//! 3. `stamp`: the header fields that are added or dropped, by way of `header`.
//! 4. `dispatch`: a copy for each local recipient, and the outbox's queue for everybody else.
//! 5. `file`: what one account's spam filter and rules make of it.
//!
//! The first four run once for a message, while its sender waits. The last runs for each account,
//! and maybe later and on another node: a copy that had to wait, and every bounce, comes to it from
//! the queue by [`Delivery::file_queued`].
//!
//! The steps share `route` (where an address leads), `forward` and `srs` (passing mail on), `holiday`
//! (automatic replies) and `allowance` (what an account may send in a day).

mod admit;
mod allowance;
mod dispatch;
mod file;
mod forward;
mod header;
mod holiday;
mod judge;
mod notice;
mod route;
mod srs;
mod stamp;

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use ringbox_store::{Ctx, Store};

pub use self::dispatch::Accepted;
pub use self::judge::Dns;
pub use self::notice::Notice;
pub(crate) use self::notice::is_notice;
pub use self::route::Recipient;
use crate::auth::Auth;
use crate::mail::{Mail, MailSpace};
use crate::outbox::Outbox;
pub use crate::outbox::{Error, Result, limits};
use crate::reports::Reports;
use crate::ring_records::RingRecords;
use crate::rules::Rules;
use crate::spaces::{Actor, SpaceId};
use crate::spam::Spam;
use crate::{AccountId, Live};

#[derive(Clone, Debug)]
pub struct DeliverySettings {
    /// The name under which this node writes `Authentication-Results`.
    pub host: String,
    /// Those of all the ring's nodes.
    pub ring_hosts: Arc<[String]>,
    /// The recipients outside the ring that one account may write to in a day.
    pub send_limit: u32,
}

/// The services that delivery stands on.
pub struct Services {
    pub auth: Auth,
    pub records: RingRecords,
    pub mail: Mail,
    pub outbox: Outbox,
    pub spam: Spam,
    pub rules: Rules,
    pub reports: Reports,
}

pub struct Delivery {
    store: Store,
    auth: Auth,
    records: RingRecords,
    mail: Mail,
    outbox: Outbox,
    spam: Spam,
    rules: Rules,
    reports: Reports,
    dns: Arc<dyn Dns>,
    pub settings: Live<DeliverySettings>,
}

/// A message as a door hands it over.
#[derive(Clone, Debug)]
pub struct Incoming {
    pub source: Source,
    /// The envelope's sender; empty for a bounce.
    pub sender: String,
    /// The door's `Received` field, if it writes one.
    pub trace: String,
    /// The whole message, with CRLF line ends.
    pub raw: Bytes,
}

#[derive(Clone, Debug)]
pub enum Source {
    /// One of the ring's accounts. The recipients are bare addresses, blind copies included.
    Account { account: AccountId, recipients: Vec<String> },
    /// Another server, whose recipients have each passed [`Delivery::recipient`].
    Server { peer: Peer, recipients: Vec<Recipient> },
}

/// The server that handed a message over.
#[derive(Clone, Debug)]
pub struct Peer {
    pub address: IpAddr,
    /// The name that it greeted with.
    pub name: String,
}

impl Delivery {
    pub fn start(
        store: Store,
        services: Services,
        dns: Arc<dyn Dns>,
        settings: DeliverySettings,
    ) -> Self {
        holiday::start(&store);
        let Services { auth, records, mail, outbox, spam, rules, reports } = services;
        let settings = Live::new(settings);
        Self { store, auth, records, mail, outbox, spam, rules, reports, dns, settings }
    }

    /// `Ok` means that the message is on two disks for every recipient, in a mailbox or the queue.
    pub async fn accept(&self, ctx: &Ctx, incoming: Incoming) -> Result<Accepted> {
        self.take(ctx, incoming, false).await
    }

    /// From level 2. Like [`accept`](Self::accept), but the queue knows a repeat for days.
    pub(crate) async fn accept_draft(&self, ctx: &Ctx, incoming: Incoming) -> Result<Accepted> {
        self.take(ctx, incoming, true).await
    }

    async fn take(&self, ctx: &Ctx, incoming: Incoming, of_draft: bool) -> Result<Accepted> {
        let Incoming { source, sender, trace, raw } = incoming;
        let envelope = self.admit(ctx, source, sender, &raw).await?;
        let verdict = self.judge(&envelope, &raw).await;
        let stamped = self.stamp(&envelope, &verdict, trace, raw).await?;
        self.dispatch(ctx, envelope, verdict, stamped, of_draft).await
    }

    async fn mail_of(&self, ctx: &Ctx, account: AccountId) -> Result<MailSpace> {
        Ok(self.mail.open_as(ctx, Actor::Delivery, SpaceId::home(account)).await?)
    }
}
