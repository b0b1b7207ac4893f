//! Where an address leads: to another server, to mailboxes here, or through an alias to both.

use ringbox_proto::pb::outbox as pb;
use ringbox_store::{Ctx, Level};

use super::file::{Local, add_local};
use super::srs::{self, Srs};
use super::{Delivery, Error, Result};
use crate::AccountId;
use crate::mail::{self, Target};
use crate::outbox::Address;

const DAY_MS: i64 = 86_400_000;

/// An address that has been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Recipient {
    pub(super) address: String,
    pub(super) route: Route,
}

/// Both are empty for an address at another domain.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Route {
    /// Each owner of mailboxes that gets a copy, under an address that tells it from the others.
    pub mailboxes: Vec<(AccountId, String)>,
    /// The addresses at other domains that it is passed on to.
    pub outside: Vec<String>,
}

impl Recipient {
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Whether the address is at one of the ring's domains.
    pub fn is_local(&self) -> bool {
        self.route != Route::default()
    }

    /// Its mailboxes, as recipients of a queued message that each takes once under `once`.
    pub(super) fn queued_here(&self, once: [u8; 16]) -> Vec<pb::Recipient> {
        let mut all = Vec::new();
        for (account, address) in self.route.mailboxes.clone() {
            add_local(&mut all, Local { address, given: self.address.clone(), account, once });
        }
        all.iter().map(Local::queued).collect()
    }

    /// The addresses on other servers that its mail goes to.
    pub(super) fn remote_addresses(&self) -> &[String] {
        if self.is_local() { &self.route.outside } else { std::slice::from_ref(&self.address) }
    }
}

impl Delivery {
    /// Checks an address and, if it leads to one mailbox, that `size` more bytes fit there.
    pub async fn recipient(&self, ctx: &Ctx, address: &str, size: u64) -> Result<Recipient> {
        let recipient = self.look_up(ctx, address).await?;
        if let ([(owner, _)], []) = (&recipient.route.mailboxes[..], &recipient.route.outside[..]) {
            let fits = self.mail_of(ctx, *owner).await?.check_quota(size).await;
            fits.map_err(|error| Error::of_mailbox(&recipient.address, error))?;
        }
        Ok(recipient)
    }

    pub(super) async fn look_up(&self, ctx: &Ctx, address: &str) -> Result<Recipient> {
        // The one address that needs no domain (RFC 5321 §4.1.1.3).
        if address.eq_ignore_ascii_case("postmaster") {
            return Ok(Recipient {
                address: address.into(),
                route: self.route(ctx, address).await?,
            });
        }
        let parsed = Address::parse(address)?;
        let address = parsed.to_string();
        let route = match self.original_sender(ctx, &parsed).await? {
            None => self.route(ctx, &address).await?,
            Some(sender) => match self.route(ctx, &sender).await? {
                remote if remote == Route::default() => Route { outside: vec![sender], ..remote },
                local => local,
            },
        };
        Ok(Recipient { address, route })
    }

    async fn route(&self, ctx: &Ctx, address: &str) -> Result<Route> {
        let mut route = Route::default();
        let targets = match self.mail.resolve(ctx, address).await? {
            mail::Recipient::Remote => return Ok(route),
            mail::Recipient::Unknown => Vec::new(),
            mail::Recipient::Several(targets) => targets,
            mail::Recipient::Local(id) => {
                route.mailboxes.push((self.mail.redirected(ctx, id).await?, address.to_owned()));
                return Ok(route);
            }
        };
        let domain = address.rfind('@').map_or("", |at| &address[at..]);
        for target in targets {
            match target {
                Target::Outside(address) => route.outside.push(address),
                Target::Local { id, name } => {
                    let (id, is_whole) = (self.mail.redirected(ctx, id).await?, name.contains('@'));
                    if route.mailboxes.iter().all(|(other, _)| *other != id) {
                        route.mailboxes.push((id, if is_whole { name } else { name + domain }));
                    }
                }
            }
        }
        match route == Route::default() {
            true => Err(Error::NoSuchRecipient(address.to_owned())),
            false => Ok(route),
        }
    }

    /// The sender whom the ring has rewritten to this address, if it has, and lately.
    async fn original_sender(&self, ctx: &Ctx, address: &Address) -> Result<Option<String>> {
        if !srs::looks_rewritten(address)
            || self.store.feature_level() < Level::SECOND
            || !self.mail.domains(ctx).await?.contains(&address.domain)
        {
            return Ok(None);
        }
        Ok(self.srs(ctx, &address.domain).await?.reverse(address).map(|it| it.to_string()))
    }

    /// Its key comes from the domain's DKIM key, so a lock-out replaces both.
    pub(super) async fn srs(&self, ctx: &Ctx, domain: &str) -> Result<Srs> {
        let key = self.outbox.dkim_key(ctx, domain).await?.derive("ringbox sender rewriting");
        Ok(Srs { key, today: (self.store.date_ms() / DAY_MS).try_into().unwrap_or_default() })
    }
}
