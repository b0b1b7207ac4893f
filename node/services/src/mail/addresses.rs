//! Which account an address belongs to.
//!
//! Every account has its user name at every domain. An alias comes before a user name, so that
//! signing up under an alias's name takes nobody's mail; `name+anything` goes where `name` goes.

use ringbox_store::Ctx;

use super::{Mail, MailSettings, Result};
use crate::AccountId;
use crate::auth::ADMIN;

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
        let Some(user) = user_of(self.settings(), address) else {
            return Ok(if address.contains('@') { Recipient::Remote } else { Recipient::Unknown });
        };
        let account = self.0.auth.account_by_name(ctx, &user).await?;
        Ok(account.map_or(Recipient::Unknown, |account| Recipient::Local(account.id)))
    }

    /// An account may send as any address whose mail it receives.
    pub async fn may_send_as(&self, ctx: &Ctx, account: AccountId, address: &str) -> Result<bool> {
        Ok(address.contains('@') && self.resolve(ctx, address).await? == Recipient::Local(account))
    }

    /// A user's addresses: its own name at each domain, and then its aliases.
    pub fn addresses_of(&self, user: &str) -> Vec<String> {
        let settings = self.settings();
        let mut addresses = Vec::new();
        for name in std::iter::once(user).chain(settings.aliases.keys().map(String::as_str)) {
            let local = name.split('@').next().unwrap_or(name);
            for domain in &settings.domains {
                let address = format!("{local}@{domain}");
                let is_own = user_of(settings, &address).is_some_and(|owner| owner == user);
                if is_own && !addresses.contains(&address) {
                    addresses.push(address);
                }
            }
        }
        addresses
    }
}

fn plain_domain(domain: &str) -> String {
    domain.trim_end_matches('.').to_lowercase()
}

/// The user name that an address of this ring leads to, whether or not there is such a user.
fn user_of(settings: &MailSettings, address: &str) -> Option<String> {
    let (local, domain) = match address.rsplit_once('@') {
        Some((local, domain)) => {
            (local, Some(plain_domain(domain)).filter(|domain| settings.domains.contains(domain))?)
        }
        None if address.eq_ignore_ascii_case(POSTMASTER) => {
            (address, settings.domains.first().cloned().unwrap_or_default())
        }
        None => return None,
    };
    let local = local.trim_matches('"').to_lowercase();
    let base = local.split('+').next().unwrap_or_default();
    let alias = [local.as_str(), base].into_iter().find_map(|name| {
        settings.aliases.get(&format!("{name}@{domain}")).or_else(|| settings.aliases.get(name))
    });
    let own = if ADMIN_NAMES.contains(&base) { ADMIN } else { base };
    Some(alias.map_or(own, String::as_str).to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_lead_to_user_names() {
        let aliases = [("Sales", "ann"), ("sales@b.test", "Bob"), ("abuse", "bob")];
        let mut settings = MailSettings {
            domains: vec!["A.test".into(), "b.test".into()],
            aliases: aliases.map(|(from, to)| (from.into(), to.into())).into(),
            max_message_bytes: 1,
            quota_bytes: None,
        };
        normalise(&mut settings);
        for (address, user) in [
            ("Ann@A.TEST.", Some("ann")),
            ("\"ann\"@b.test", Some("ann")),
            ("ann+lists+x@a.test", Some("ann")),
            ("sales+eu@a.test", Some("ann")),
            ("sales@b.test", Some("bob")),
            ("Postmaster", Some("admin")),
            ("postmaster@b.test", Some("admin")),
            ("abuse@a.test", Some("bob")),
            ("ann", None),
            ("ann@a.test@elsewhere.test", None),
            ("ann@sub.a.test", None),
        ] {
            assert_eq!(user_of(&settings, address).as_deref(), user, "{address}");
        }
    }
}
