//! Which account an address belongs to.
//!
//! Every account has its user name at every domain, and `name+anything` goes where `name` goes. An
//! alias of `nodes.json` comes before a user name, and one that an admin added comes after. So mail
//! for an account at a domain of `nodes.json` does not depend on the row of added addresses.
//! Last of all, a name that an account has given up still leads to it.

use ringbox_proto::pb::mail::{AddressTable, Alias};
use ringbox_store::Ctx;

use super::{Mail, MailError, MailSettings, Result};
use crate::AccountId;
use crate::address_table::{self, local_part};
use crate::auth::{ADMIN, Account};

/// Every mail domain must take mail for these (RFC 5321 §4.5.1, RFC 2142), or sends mail as them.
const ADMIN_NAMES: [&str; 3] = [POSTMASTER, "abuse", "mailer-daemon"];
const POSTMASTER: &str = "postmaster";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recipient {
    Local(AccountId),
    /// At one of the ring's domains, and surely nobody's.
    Unknown,
    /// At another domain.
    Remote,
}

pub(super) fn normalise(settings: &mut MailSettings) {
    settings.domains.iter_mut().for_each(|domain| *domain = plain_domain(domain));
    let aliases = settings.aliases.iter();
    settings.aliases = aliases.map(|(from, to)| (from.to_lowercase(), to.to_lowercase())).collect();
}

impl Mail {
    /// Resolves a bare address, in any letter case. `postmaster` needs no domain.
    pub async fn resolve(&self, ctx: &Ctx, address: &str) -> Result<Recipient> {
        let address = match address.rsplit_once('@') {
            Some((local, domain)) => Address::new(local, domain),
            None if address.eq_ignore_ascii_case(POSTMASTER) => {
                Address::new(POSTMASTER, &self.default_domain(ctx).await?.unwrap_or_default())
            }
            None => return Ok(Recipient::Unknown),
        };
        let mut table = None;
        if !self.settings().domains.contains(&address.domain)
            && !table.insert(self.table(ctx).await?).domains.contains(&address.domain)
        {
            return Ok(Recipient::Remote);
        }
        let auth = &self.0.auth;
        let recipient = |account: Option<Account>| {
            account.map_or(Recipient::Unknown, |account| Recipient::Local(account.id))
        };
        if let Some(user) = address.fixed_alias(self.settings()) {
            return Ok(recipient(auth.last_holder_of(ctx, user).await?));
        }
        let is_admins = ADMIN_NAMES.contains(&address.name());
        if !is_admins && let Some(account) = auth.account_by_name(ctx, address.name()).await? {
            return Ok(Recipient::Local(account.id));
        }
        let table = match table {
            Some(table) => table,
            None => self.table(ctx).await?,
        };
        let mut account = None;
        if let Some(alias) = address.added_alias(&table) {
            account = auth.account_by_id(ctx, account_in(alias)?).await?;
        }
        if account.is_none() && is_admins {
            account = auth.account_by_name(ctx, ADMIN).await?;
        } else if account.is_none() {
            account = auth.last_holder_of(ctx, address.name()).await?;
        }
        Ok(recipient(account))
    }

    /// The account that takes this one's mail, which is usually itself. It goes one step only.
    pub(crate) async fn redirected(&self, ctx: &Ctx, id: AccountId) -> Result<AccountId> {
        let auth = &self.0.auth;
        match auth.account_by_id(ctx, id).await?.and_then(|account| account.redirect_to) {
            Some(other) if auth.account_by_id(ctx, other).await?.is_some() => Ok(other),
            _ => Ok(id),
        }
    }

    /// An account may send as any address whose mail it receives.
    pub async fn may_send_as(&self, ctx: &Ctx, account: AccountId, address: &str) -> Result<bool> {
        Ok(address.contains('@') && self.resolve(ctx, address).await? == Recipient::Local(account))
    }

    /// An account's addresses: its own name at each domain, and then its aliases.
    pub async fn addresses_of(&self, ctx: &Ctx, account: &Account) -> Result<Vec<String>> {
        let (settings, table) = (self.settings(), self.table(ctx).await?);
        let (id, domains) = (account.id.to_bytes(), self.domains_with(&table));
        let fixed = settings.aliases.iter().filter(|(_, user)| **user == account.name);
        let added = table.aliases.iter().filter(|entry| entry.account == id);
        let aliases = fixed.map(|(alias, _)| alias).chain(added.map(|entry| &entry.alias));
        let mut addresses = Vec::new();
        for name in std::iter::once(&account.name).chain(aliases) {
            for address in domains.iter().map(|domain| Address::new(local_part(name), domain)) {
                let is_own = match address.fixed_alias(settings) {
                    Some(user) => *user == account.name,
                    None if address.local == account.name => true,
                    None => address.added_alias(&table).is_some_and(|entry| entry.account == id),
                };
                let whole = format!("{}@{}", address.local, address.domain);
                if is_own && !addresses.contains(&whole) {
                    addresses.push(whole);
                }
            }
        }
        Ok(addresses)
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
        Ok(address_table::read(&self.0.store, ctx).await?.0)
    }

    pub(super) fn domains_with(&self, table: &AddressTable) -> Vec<String> {
        let fixed = &self.settings().domains;
        let added = table.domains.iter().filter(|domain| !fixed.contains(domain));
        fixed.iter().chain(added).cloned().collect()
    }
}

pub(super) fn account_in(alias: &Alias) -> Result<AccountId> {
    AccountId::from_bytes(&alias.account).ok_or_else(|| MailError::damaged("alias"))
}

fn plain_domain(domain: &str) -> String {
    domain.trim_end_matches('.').to_lowercase()
}

/// In lower case.
struct Address {
    local: String,
    domain: String,
}

impl Address {
    fn new(local: &str, domain: &str) -> Self {
        Self { local: local.trim_matches('"').to_lowercase(), domain: plain_domain(domain) }
    }

    /// The local part, up to any `+`.
    fn name(&self) -> &str {
        self.local.split('+').next().unwrap_or_default()
    }

    /// The aliases that would match it, the closest first.
    fn keys(&self) -> impl Iterator<Item = String> {
        let names = [self.local.as_str(), self.name()].into_iter();
        names.flat_map(|name| [format!("{name}@{}", self.domain), name.to_owned()])
    }

    /// The user name that `nodes.json` gives its mail to.
    fn fixed_alias<'a>(&self, settings: &'a MailSettings) -> Option<&'a String> {
        self.keys().find_map(|key| settings.aliases.get(&key))
    }

    fn added_alias<'a>(&self, table: &'a AddressTable) -> Option<&'a Alias> {
        self.keys().find_map(|key| table.aliases.iter().find(|entry| entry.alias == key))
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
