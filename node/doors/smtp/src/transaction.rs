//! One message: MAIL, RCPT and DATA.

use std::net::IpAddr;

use ringbox_message::written_date;
use ringbox_node_base::monitor::MailEvent;
use ringbox_services::delivery::{self, Incoming, Peer, Source};
use ringbox_store::Ctx;
use tokio::time::timeout;
use tracing::Instrument;

use super::reply::Reply;
use super::session::{Failure, Session, Transaction};
use super::spool::Spool;
use super::{Port, limits};

impl Session {
    pub async fn begin(&mut self, sender: String, size: u64, utf8: bool) -> Result<Reply, Reply> {
        if self.state.transaction.is_some() {
            return Err(Reply::out_of_order("a message has been begun; finish it or send RSET"));
        }
        let ctx = Ctx::strict();
        let span = tracing::info_span!("smtp", correlation_id = %ctx.id(), peer = %self.peer);
        if let Some(account) = self.account(&ctx).instrument(span.clone()).await? {
            self.app.delivery.sender(&ctx, account, &sender).instrument(span.clone()).await?;
        }
        self.app.mail.check_size(size)?;
        let (recipients, has_put_off) = (Vec::new(), false);
        self.state.transaction =
            Some(Transaction { ctx, span, sender, size, utf8, recipients, has_put_off });
        Ok(Reply::new(250, "2.1.0", "OK"))
    }

    pub async fn add_recipient(&mut self, address: &str) -> Result<Reply, Reply> {
        let Some(transaction) = &mut self.state.transaction else {
            return Err(Reply::out_of_order("send MAIL first"));
        };
        let Transaction { ctx, span, size, recipients, has_put_off, .. } = transaction;
        if recipients.len() >= delivery::limits::RECIPIENTS {
            return Err(Reply::new(452, "4.5.3", "too many recipients; send the rest apart"));
        }
        let checked =
            self.app.delivery.recipient(ctx, address, *size).instrument(span.clone()).await;
        let recipient = span
            .in_scope(|| checked.map_err(Reply::from))
            .inspect_err(|refusal| *has_put_off |= refusal.is_temporary())?;
        if self.port == Port::Smtp && !recipient.is_local() {
            return Err(Reply::new(550, "5.7.1", "this server relays no mail for other domains"));
        }
        recipients.push(recipient);
        Ok(Reply::new(250, "2.1.5", "OK"))
    }

    pub async fn data(&mut self) -> Result<Reply, Failure> {
        let ready = self.state.transaction.take_if(|begun| !begun.recipients.is_empty());
        let Some(transaction) = ready else {
            return Ok(match &self.state.transaction {
                None => Reply::out_of_order("send MAIL and RCPT first"),
                // A client that pipelines must not read a 5xx into an outage.
                Some(begun) if begun.has_put_off => {
                    Reply::new(451, "4.3.0", "no recipient can be reached now; try again later")
                }
                Some(_) => Reply::new(554, "5.5.1", "there is no valid recipient"),
            });
        };
        let _in_flight = self.app.store.in_flight();
        self.wire.send(&Reply::plain(354, ["end with a dot on a line of its own".to_owned()]));
        let span = transaction.span.clone();
        let reading = Spool::read(&self.app, &mut self.wire).instrument(span.clone());
        let read = timeout(limits::DATA_WAIT, reading).await;
        let spool = read.unwrap_or_else(|late| Err(late.into())).map_err(Failure::Broken)??;
        Ok(self.hand_over(transaction, spool).instrument(span).await?)
    }

    async fn hand_over(&mut self, transaction: Transaction, spool: Spool) -> Result<Reply, Reply> {
        let account = self.account(&transaction.ctx).await?;
        let (raw, _permit) = spool.load(&self.app).await?;
        let trace = self.received(&transaction);
        let Transaction { ctx, sender, recipients, .. } = transaction;
        let source = match account {
            Some(account) => {
                let recipients = recipients.iter().map(|one| one.address().to_owned()).collect();
                Source::Account { account, recipients }
            }
            None => {
                let peer = Peer { address: self.peer, name: self.state.name.clone() };
                Source::Server { peer, recipients }
            }
        };
        let size = raw.len();
        let sent = self.app.delivery.accept(&ctx, Incoming { source, sender, trace, raw }).await?;
        self.app.monitor.traffic.count(MailEvent::SmtpMessage { port: self.port.key() });
        tracing::debug!(size, sent.delivered, sent.queued, "took a message");
        Ok(Reply::new(250, "2.0.0", format_args!("stored as {}", ctx.id())))
    }

    /// The trace field (RFC 5321 §4.4, RFC 3848). It does not say where one of our users is.
    fn received(&self, transaction: &Transaction) -> String {
        let is_user = self.state.caller.is_some();
        let literal = match self.peer {
            IpAddr::V4(address) => format!("[{address}]"),
            IpAddr::V6(address) => format!("[IPv6:{address}]"),
        };
        let from = match self.state.name.as_str() {
            _ if is_user => String::new(),
            "" => format!("from {literal} ({literal})\r\n\t"),
            name => format!("from {name} ({literal})\r\n\t"),
        };
        let is_tls = self.wire.stream().is_tls();
        let protocol = match (transaction.utf8, self.state.extended || is_tls || is_user) {
            (true, _) => "UTF8SMTP",
            (false, true) => "ESMTP",
            (false, false) => "SMTP",
        };
        // Naming one of several would give blind copies away.
        let recipient = match transaction.recipients.as_slice() {
            [only] => format!("\r\n\tfor <{}>", only.address()),
            _ => String::new(),
        };
        format!(
            "Received: {from}by {host} (Ringbox) with {protocol}{tls}{signed_in}\r\n\
             \tid {id}{recipient};\r\n\t{date}\r\n",
            host = self.app.host_name(),
            tls = if is_tls { "S" } else { "" },
            signed_in = if is_user { "A" } else { "" },
            id = transaction.ctx.id(),
            date = written_date(self.app.store.date_ms()),
        )
    }
}
