//! The ring's domains, the addresses that an account or a shared mailbox has, and who may send as
//! which. `resolving` works out where an address leads.

use ringbox_proto::pb::mail::{AddressTable, Alias};
use ringbox_store::Ctx;

use super::resolving::{Search, Target};
use super::targets::{Lead, leads_of};
use super::{Mail, MailSettings, MailSpace, Result};
use crate::AccountId;
use crate::address_table::{self, local_part};
use crate::auth::{Account, Caller};

/// The local part of the alias that takes a domain's mail for which nobody else is found.
pub(super) const CATCH_ALL: &str = "*";

pub(super) fn normalise(settings: &mut MailSettings) {
    settings.domains.iter_mut().for_each(|domain| *domain = plain_domain(domain));
    let aliases = settings.aliases.iter();
    settings.aliases = aliases.map(|(from, to)| (from.to_lowercase(), to.to_lowercase())).collect();
}

impl Mail {
    /// The account that takes this one's mail, which is usually itself. It goes one step only.
    pub(crate) async fn redirected(&self, ctx: &Ctx, id: AccountId) -> Result<AccountId> {
        let auth = &self.0.auth;
        match auth.account_by_id(ctx, id).await?.and_then(|account| account.redirect_to) {
            Some(other) if auth.account_by_id(ctx, other).await?.is_some() => Ok(other),
            _ => Ok(id),
        }
    }

    /// An account or a shared mailbox may send as any address whose mail it receives, and a member
    /// as any that its shared mailbox may. A catch-all gives no such right, since what it catches
    /// may be a name that somebody had or will have.
    pub async fn may_send_as(&self, ctx: &Ctx, owner: AccountId, address: &str) -> Result<bool> {
        let Some(address) = Address::parse(address) else { return Ok(false) };
        let (auth, mut search) = (&self.0.auth, Search::new(self, ctx));
        search.address(&address).await?;
        for target in search.targets {
            let Target::Local { id, .. } = target else { continue };
            let is_own = id == owner
                && (auth.account_by_id(ctx, id).await?)
                    .is_none_or(|account| account.has_addresses_at(&address.domain));
            if is_own || auth.shares_in(ctx, owner, id).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// An account's addresses: its own name at each domain, and then the aliases that name it or
    /// one of its groups.
    pub async fn addresses_of(&self, ctx: &Ctx, account: &Account) -> Result<Vec<String>> {
        let (settings, table) = (self.settings(), self.table(ctx).await?);
        let groups = self.0.auth.groups(ctx).await?;
        let names_it = |entry: &Alias| {
            leads_of(entry).iter().any(|(lead, _)| match lead {
                Lead::Volume(id) => *id == account.id,
                Lead::Group(id) => groups.iter().any(|it| it.id == *id && it.has(account.id)),
                Lead::Address => false,
            })
        };
        let fixed = settings.aliases.iter().filter(|(_, user)| **user == account.name);
        let added = table.aliases.iter().filter(|entry| names_it(entry));
        let aliases = fixed.map(|(alias, _)| alias).chain(added.map(|entry| &entry.alias));
        let names = std::iter::once(&account.name).chain(aliases);
        Ok(self.spelled_out(&table, names, |address| {
            account.has_addresses_at(&address.domain)
                && match address.fixed_alias(settings) {
                    Some(user) => *user == account.name,
                    None if address.local == account.name => true,
                    None => address.added_alias(&table).is_some_and(names_it),
                }
        }))
    }

    /// The local part of each name at each domain, as far as `is_own` agrees, with no repeats.
    fn spelled_out<'a>(
        &self,
        table: &AddressTable,
        names: impl Iterator<Item = &'a String>,
        is_own: impl Fn(&Address) -> bool,
    ) -> Vec<String> {
        let (domains, mut addresses) = (self.domains_with(table), Vec::new());
        for name in names {
            for address in domains.iter().map(|domain| Address::new(local_part(name), domain)) {
                let whole = format!("{}@{}", address.local, address.domain);
                if is_own(&address) && !addresses.contains(&whole) {
                    addresses.push(whole);
                }
            }
        }
        addresses
    }

    /// Those of `nodes.json`, and then those added.
    pub async fn domains(&self, ctx: &Ctx) -> Result<Vec<String>> {
        Ok(self.domains_with(&self.table(ctx).await?))
    }

    /// The first domain. It reads nothing if `nodes.json` lists one.
    pub async fn default_domain(&self, ctx: &Ctx) -> Result<Option<String>> {
        match self.settings().domains.first() {
            Some(domain) => Ok(Some(domain.clone())),
            None => Ok(self.domains(ctx).await?.into_iter().next()),
        }
    }

    pub(super) async fn table(&self, ctx: &Ctx) -> Result<AddressTable> {
        Ok(address_table::read(&self.0.store, ctx).await?)
    }

    pub(super) fn domains_with(&self, table: &AddressTable) -> Vec<String> {
        let fixed = &self.settings().domains;
        let added = table.domains.iter().filter(|domain| !fixed.contains(domain));
        fixed.iter().chain(added).cloned().collect()
    }
}

impl MailSpace {
    /// What the caller writes as in this space; the first is the default.
    pub async fn addresses_for(&self, caller: &Caller) -> Result<Vec<String>> {
        match self.space.owner() == caller.account().id {
            true => self.mail.addresses_of(self.space.ctx(), caller.account()).await,
            false => self.addresses().await,
        }
    }

    /// Those of the account or the shared mailbox that owns it, its own first.
    pub async fn addresses(&self) -> Result<Vec<String>> {
        let (mail, ctx, owner) = (&self.mail, self.space.ctx(), self.space.owner());
        if let Some(account) = mail.0.auth.account_by_id(ctx, owner).await? {
            return mail.addresses_of(ctx, &account).await;
        }
        let Some(shared) = mail.0.auth.shared_mailbox(ctx, owner).await? else {
            return Ok(Vec::new());
        };
        let table = mail.table(ctx).await?;
        let names_it =
            |entry: &Alias| leads_of(entry).iter().any(|(lead, _)| *lead == Lead::Volume(owner));
        let names = table.aliases.iter().filter(|entry| names_it(entry)).map(|entry| &entry.alias);
        let mut addresses = mail.spelled_out(&table, names, |address| {
            address.fixed_alias(mail.settings()).is_none()
                && address.added_alias(&table).is_some_and(names_it)
        });
        addresses.sort_by_key(|address| *address != shared.address);
        Ok(addresses)
    }
}

fn plain_domain(domain: &str) -> String {
    domain.trim_end_matches('.').to_lowercase()
}

/// In lower case.
pub(super) struct Address {
    local: String,
    pub domain: String,
}

impl Address {
    pub fn new(local: &str, domain: &str) -> Self {
        Self { local: local.trim_matches('"').to_lowercase(), domain: plain_domain(domain) }
    }

    pub fn parse(text: &str) -> Option<Self> {
        text.rsplit_once('@').map(|(local, domain)| Self::new(local, domain))
    }

    /// The local part, up to any `+`.
    pub fn name(&self) -> &str {
        self.local.split('+').next().unwrap_or_default()
    }

    /// The aliases that would match it, the closest first. The catch-all is not among them.
    fn keys(&self) -> impl Iterator<Item = String> {
        let names = [self.local.as_str(), self.name()].into_iter();
        // A quoted local part may hold an `@`, and must not pass for a whole address.
        let names = names.filter(|name| *name != CATCH_ALL && !name.contains('@'));
        names.flat_map(|name| [format!("{name}@{}", self.domain), name.to_owned()])
    }

    /// The user name that `nodes.json` gives its mail to.
    pub fn fixed_alias<'a>(&self, settings: &'a MailSettings) -> Option<&'a String> {
        self.keys().find_map(|key| settings.aliases.get(&key))
    }

    pub fn added_alias<'a>(&self, table: &'a AddressTable) -> Option<&'a Alias> {
        self.keys().find_map(|key| table.aliases.iter().find(|entry| entry.alias == key))
    }

    pub fn catch_all<'a>(&self, table: &'a AddressTable) -> Option<&'a Alias> {
        let key = format!("{CATCH_ALL}@{}", self.domain);
        table.aliases.iter().find(|entry| entry.alias == key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closest_alias_is_taken() {
        let aliases = [("Sales", "ann"), ("sales@b.test", "Bob"), ("sales+eu", "cy")];
        let mut settings = MailSettings {
            domains: vec!["A.test".into(), "b.test".into()],
            aliases: aliases.map(|(from, to)| (from.into(), to.into())).into(),
            max_message_bytes: 1,
            max_parsed_bytes: 1,
            quota_bytes: None,
        };
        normalise(&mut settings);
        for (local, domain, user) in [
            ("SALES", "a.test", Some("ann")),
            ("\"sales\"", "B.TEST.", Some("bob")),
            ("sales+us+x", "b.test", Some("bob")),
            ("sales+eu", "b.test", Some("cy")),
            ("salesman", "a.test", None),
        ] {
            let found = Address::new(local, domain).fixed_alias(&settings);
            assert_eq!(found.map(String::as_str), user, "{local}@{domain}");
        }
    }
}
