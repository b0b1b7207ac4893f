//! Where the mail for an address goes.
//!
//! Every account has its user name at every domain, or at the one that it is tied to, and
//! `name+anything` goes where `name` goes. An alias of `nodes.json` comes before a user name, and one
//! that an admin added comes after. So mail for an account at a domain of `nodes.json` does not
//! depend on the row of added addresses. Then a name that an account has given up still leads to
//! it, and last of all comes the domain's catch-all.
//!
//! An alias may name addresses that are aliases too. Each is followed once, so a loop ends even if
//! it got past the check that is made when an alias is set.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use ringbox_proto::pb::mail::{AddressTable, Alias};
use ringbox_store::Ctx;

use super::addresses::Address;
use super::targets::{Lead, leads_of};
use super::{Mail, MailError, Result, limits};
use crate::AccountId;
use crate::auth::{ADMIN, Account};

/// Every mail domain must take mail for these (RFC 5321 §4.5.1, RFC 2142), or sends mail as them.
const ADMIN_NAMES: [&str; 3] = [POSTMASTER, "abuse", "mailer-daemon"];
const POSTMASTER: &str = "postmaster";
/// The ring's DNS records ask for reports at these. Unlike those above, an account may have one.
const REPORT_NAMES: [&str; 2] = ["dmarc-reports", "tls-reports"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Recipient {
    /// An account, or a shared mailbox.
    Local(AccountId),
    /// An alias that leads to anything but one of those. The list has no repeats, and is not empty.
    Several(Vec<Target>),
    /// At one of the ring's domains, and surely nobody's.
    Unknown,
    /// At another domain.
    Remote,
}

/// Where an alias ends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// `name` is to be shown: an account's user name, or a shared mailbox's address.
    Local { id: AccountId, name: String },
    /// An address at another domain.
    Outside(String),
}

impl Mail {
    /// Resolves a bare address, in any letter case. `postmaster` needs no domain.
    pub async fn resolve(&self, ctx: &Ctx, address: &str) -> Result<Recipient> {
        let address = match Address::parse(address) {
            Some(address) => address,
            None if address.eq_ignore_ascii_case(POSTMASTER) => {
                Address::new(POSTMASTER, &self.default_domain(ctx).await?.unwrap_or_default())
            }
            None => return Ok(Recipient::Unknown),
        };
        let mut search = Search::new(self, ctx);
        if search.address(&address).await? == Reach::Remote {
            return Ok(Recipient::Remote);
        }
        if search.targets.is_empty() {
            let table = search.table().await?;
            if let Some(catch_all) = address.catch_all(&table) {
                search.alias(catch_all, &address.domain).await?;
            }
        }
        Ok(match search.targets[..] {
            [] => Recipient::Unknown,
            [Target::Local { id, .. }] => Recipient::Local(id),
            _ => Recipient::Several(search.targets),
        })
    }

    /// Whether an address leads to the admin's account and to nobody else.
    pub(crate) async fn leads_to_admin(&self, ctx: &Ctx, address: &str) -> Result<bool> {
        let admin = self.0.auth.account_by_name(ctx, ADMIN).await?;
        Ok(admin.map(|it| Recipient::Local(it.id)) == Some(self.resolve(ctx, address).await?))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Remote,
    Nobody,
    Somebody,
}

/// One walk from an address or an alias to all that it leads to.
pub(super) struct Search<'a> {
    mail: &'a Mail,
    ctx: &'a Ctx,
    /// Read when it is first needed.
    table: Option<Arc<AddressTable>>,
    pub targets: Vec<Target>,
    /// The first fault that was met in an alias, and passed over.
    pub problem: Option<String>,
    /// The aliases that were met, by name and domain. `None` for those still being followed.
    met: HashMap<(String, String), Option<Reach>>,
    depth: usize,
    /// The first alias that was found to lead back to itself.
    pub looping: Option<String>,
}

impl<'a> Search<'a> {
    pub fn new(mail: &'a Mail, ctx: &'a Ctx) -> Self {
        let (table, targets, problem, met, depth, looping) = Default::default();
        Self { mail, ctx, table, targets, problem, met, depth, looping }
    }

    /// By this table, which need not be the stored one.
    pub fn within(mail: &'a Mail, ctx: &'a Ctx, table: &Arc<AddressTable>) -> Self {
        Self { table: Some(table.clone()), ..Self::new(mail, ctx) }
    }

    /// Adds what an address leads to, with no regard to a catch-all.
    pub async fn address(&mut self, address: &Address) -> Result<Reach> {
        let (settings, auth, ctx) = (self.mail.settings(), &self.mail.0.auth, self.ctx);
        let (name, domain) = (address.name(), &address.domain);
        if !settings.domains.contains(domain) && !self.table().await?.domains.contains(domain) {
            return Ok(Reach::Remote);
        }
        let here = |account: Option<Account>| account.filter(|it| it.has_addresses_at(domain));
        if let Some(user) = address.fixed_alias(settings) {
            let holder = auth.last_holder_of(ctx, user).await?;
            if holder.as_ref().is_none_or(|it| it.has_addresses_at(domain)) {
                return self.add_account(holder);
            }
        }
        let is_admins = ADMIN_NAMES.contains(&name);
        if !is_admins && let Some(account) = here(auth.account_by_name(ctx, name).await?) {
            return self.add_account(Some(account));
        }
        let table = self.table().await?;
        if let Some(alias) = address.added_alias(&table)
            && self.alias(alias, domain).await? == Reach::Somebody
        {
            return Ok(Reach::Somebody);
        }
        let account = match is_admins || REPORT_NAMES.contains(&name) {
            true => auth.account_by_name(ctx, ADMIN).await?,
            false => here(auth.last_holder_of(ctx, name).await?),
        };
        self.add_account(account)
    }

    /// Adds what an alias leads to when it is written to at `domain`.
    pub fn alias<'s>(
        &'s mut self,
        alias: &'s Alias,
        domain: &'s str,
    ) -> BoxFuture<'s, Result<Reach>> {
        Box::pin(async move {
            let key = (alias.alias.clone(), domain.to_owned());
            match self.met.get(&key) {
                Some(Some(reach)) => return Ok(*reach),
                Some(None) => {
                    self.looping.get_or_insert(key.0);
                    return Ok(Reach::Somebody);
                }
                None => self.met.insert(key.clone(), None),
            };
            self.depth += 1;
            self.check_bounds()?;
            let mut reach = Reach::Nobody;
            for (lead, name) in leads_of(alias) {
                if self.follow(lead, name, domain).await? == Reach::Somebody {
                    reach = Reach::Somebody;
                }
            }
            self.depth -= 1;
            self.met.insert(key, Some(reach));
            Ok(reach)
        })
    }

    async fn follow(&mut self, lead: Lead, name: &str, domain: &str) -> Result<Reach> {
        let (auth, ctx) = (&self.mail.0.auth, self.ctx);
        let problem = match lead {
            Lead::Volume(id) if id.is_shared() => match auth.shared_mailbox(ctx, id).await? {
                Some(shared) => return self.add(Target::Local { id, name: shared.address }),
                None => format!("the shared mailbox {name} has been deleted"),
            },
            Lead::Volume(id) => match auth.account_by_id(ctx, id).await? {
                Some(Account { name, domain: Some(own), .. }) if own != domain => format!(
                    "the account {name} is tied to {own}; to forward to it, give {name}@{own}"
                ),
                Some(account) => return self.add_account(Some(account)),
                None => format!("the account {name} has been deleted"),
            },
            // A group's mail is forwarded to each member, whatever domain that one is tied to.
            Lead::Group(id) => match auth.group_by_id(ctx, id).await? {
                Some(group) => {
                    let mut reach = Reach::Nobody;
                    for member in auth.members(ctx, &group).await? {
                        reach = self.add_account(Some(member))?;
                    }
                    return Ok(reach);
                }
                None => format!("the group {name} has been deleted"),
            },
            Lead::Address => {
                let address = Address::parse(name).ok_or_else(|| MailError::damaged("alias"))?;
                match self.address(&address).await? {
                    Reach::Remote => return self.add(Target::Outside(name.to_owned())),
                    Reach::Somebody => return Ok(Reach::Somebody),
                    Reach::Nobody => format!("nobody has the address {name}"),
                }
            }
        };
        self.problem.get_or_insert(problem);
        Ok(Reach::Nobody)
    }

    fn add_account(&mut self, account: Option<Account>) -> Result<Reach> {
        account.map_or(Ok(Reach::Nobody), |it| self.add(Target::Local { id: it.id, name: it.name }))
    }

    fn add(&mut self, target: Target) -> Result<Reach> {
        let is_same = |other: &Target| match (other, &target) {
            (Target::Local { id: one, .. }, Target::Local { id: other, .. }) => one == other,
            (Target::Outside(one), Target::Outside(other)) => one.eq_ignore_ascii_case(other),
            _ => false,
        };
        if !self.targets.iter().any(is_same) {
            self.targets.push(target);
        }
        self.check_bounds().map(|()| Reach::Somebody)
    }

    /// Past a bound nobody gets the mail, and its sender keeps trying while an admin mends the alias.
    fn check_bounds(&self) -> Result<()> {
        let further_aliases = self.met.len().saturating_sub(1);
        let why = if self.depth > limits::ALIAS_DEPTH {
            format!("at most {} aliases may lead one to the next", limits::ALIAS_DEPTH)
        } else if self.targets.len() + further_aliases > limits::ALIAS_EXPANSION {
            format!("an alias may lead to at most {} recipients", limits::ALIAS_EXPANSION)
        } else {
            return Ok(());
        };
        Err(MailError::Limit(why))
    }

    async fn table(&mut self) -> Result<Arc<AddressTable>> {
        if let Some(table) = &self.table {
            return Ok(table.clone());
        }
        let table = Arc::new(self.mail.table(self.ctx).await?);
        Ok(self.table.insert(table).clone())
    }
}
