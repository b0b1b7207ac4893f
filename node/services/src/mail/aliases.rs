//! An admin's changes to the ring's domains and aliases. What `nodes.json` lists is changed only
//! there. Domains come here in lower case and ASCII.

use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_proto::api::mail::{MailAlias, MailDomain, RingAddresses};
use ringbox_proto::pb::mail::{AddressTable, Alias};
use ringbox_store::{Ctx, Error};

use super::addresses::account_in;
use super::{Mail, MailError, Result, limits};
use crate::address_table::{self, local_part};
use crate::auth::Account;
use crate::tries::Tries;

impl Mail {
    /// All domains and aliases, with what keeps any alias from working.
    pub async fn ring_addresses(&self, ctx: &Ctx) -> Result<RingAddresses> {
        let (settings, table) = (self.settings(), self.table(ctx).await?);
        let domains = self.domains_with(&table).into_iter();
        let domains =
            domains.map(|name| MailDomain { fixed: settings.domains.contains(&name), name });
        let mut aliases = Vec::new();
        for (alias, username) in &settings.aliases {
            let is_missing = self.0.auth.last_holder_of(ctx, username).await?.is_none();
            let problem = is_missing.then(|| format!("there is no account named {username}"));
            aliases.push(MailAlias {
                alias: alias.clone(),
                username: username.clone(),
                fixed: true,
                problem,
            });
        }
        let added = stream::iter(table.aliases.clone()).map(|entry| async {
            let problem = self.problem_of(ctx, &table, &entry).await?;
            let account = self.0.auth.account_by_id(ctx, account_in(&entry)?).await?;
            Ok::<_, MailError>(MailAlias {
                alias: entry.alias,
                username: account.map_or(entry.username, |account| account.name),
                fixed: false,
                problem,
            })
        });
        aliases.extend(added.buffered(limits::ALIASES_AT_ONCE).try_collect::<Vec<_>>().await?);
        aliases.sort_by(|a, b| a.alias.cmp(&b.alias));
        Ok(RingAddresses { domains: domains.collect(), aliases })
    }

    /// Does nothing if the ring has it already.
    pub async fn add_domain(&self, ctx: &Ctx, domain: &str) -> Result<()> {
        self.change_table(ctx, |table| {
            if !self.domains_with(table).iter().any(|own| own == domain) {
                table.domains.push(domain.to_owned());
            }
            at_most(table.domains.len(), limits::DOMAINS, "domains")
        })
        .await
        .map(drop)
    }

    /// Gives whether it was there. The mail that came to it stays.
    pub async fn remove_domain(&self, ctx: &Ctx, domain: &str) -> Result<bool> {
        if self.settings().domains.iter().any(|own| own == domain) {
            return Err(is_fixed(domain));
        }
        self.change_table(ctx, |table| {
            if let Some(entry) =
                table.aliases.iter().find(|entry| domain_of(&entry.alias) == Some(domain))
            {
                return Err(MailError::Invalid(format!("remove the alias {} first", entry.alias)));
            }
            table.domains.retain(|own| own != domain);
            Ok(())
        })
        .await
    }

    /// Adds an alias, or points it at another account. With `only_new`, one that exists is refused.
    pub async fn set_alias(
        &self,
        ctx: &Ctx,
        alias: &str,
        username: &str,
        only_new: bool,
    ) -> Result<()> {
        let invalid = |why: String| Err(MailError::Invalid(why));
        let (alias, username) = (alias.to_lowercase(), username.trim().to_lowercase());
        if !is_local_part(local_part(&alias)) {
            return invalid(
                "write an alias like info or info@example.org, with no + or space".into(),
            );
        } else if let Some(why) = self.overridden(ctx, &alias).await? {
            return invalid(why);
        }
        let Some(account) = self.0.auth.account_by_name(ctx, &username).await? else {
            return invalid(format!("there is no account named {username:?}; give a user name"));
        };
        let entry = Alias { alias, account: account.id.to_bytes(), username };
        self.change_table(ctx, |table| {
            if let Some(why) = self.foreign(table, &entry.alias) {
                return Err(MailError::Invalid(why));
            }
            let is_rival =
                |other: &&Alias| other.alias == entry.alias && other.account != entry.account;
            if let Some(other) = table.aliases.iter().find(is_rival).filter(|_| only_new) {
                return Err(MailError::AliasExists {
                    alias: other.alias.clone(),
                    username: other.username.clone(),
                });
            }
            table.aliases.retain(|other| other.alias != entry.alias);
            table.aliases.push(entry.clone());
            at_most(table.aliases.len(), limits::ALIASES, "aliases")
        })
        .await
        .map(drop)
    }

    /// Makes the name and the aliases of an account that is about to be deleted aliases of the one
    /// to which its mail is redirected, if it is.
    pub async fn pass_addresses_on(&self, ctx: &Ctx, account: &Account) -> Result<()> {
        let Some(heir) = account.redirect_to else { return Ok(()) };
        let Some(heir) = self.0.auth.account_by_id(ctx, heir).await? else { return Ok(()) };
        let to_heir = |alias: &str| Alias {
            alias: alias.to_owned(),
            account: heir.id.to_bytes(),
            username: heir.name.clone(),
        };
        let pass_on = |table: &mut AddressTable| {
            table.aliases.retain(|entry| entry.alias != account.name);
            let own =
                table.aliases.iter_mut().filter(|entry| entry.account == account.id.to_bytes());
            own.for_each(|entry| *entry = to_heir(&entry.alias));
            table.aliases.push(to_heir(&account.name));
            at_most(table.aliases.len(), limits::ALIASES, "aliases")
        };
        self.change_table(ctx, pass_on).await.map(drop)
    }

    /// Gives whether it was there.
    pub async fn remove_alias(&self, ctx: &Ctx, alias: &str) -> Result<bool> {
        let alias = alias.to_lowercase();
        let remove = |table: &mut AddressTable| {
            table.aliases.retain(|entry| entry.alias != alias);
            Ok(())
        };
        match self.change_table(ctx, remove).await? {
            false if self.settings().aliases.contains_key(&alias) => Err(is_fixed(&alias)),
            removed => Ok(removed),
        }
    }

    async fn problem_of(
        &self,
        ctx: &Ctx,
        table: &AddressTable,
        entry: &Alias,
    ) -> Result<Option<String>> {
        if self.0.auth.account_by_id(ctx, account_in(entry)?).await?.is_none() {
            return Ok(Some(format!("the account {} has been deleted", entry.username)));
        }
        Ok(self.overridden(ctx, &entry.alias).await?.or_else(|| self.foreign(table, &entry.alias)))
    }

    /// What would take this alias's mail before it.
    async fn overridden(&self, ctx: &Ctx, alias: &str) -> Result<Option<String>> {
        let name = local_part(alias);
        if [alias, name].into_iter().any(|key| self.settings().aliases.contains_key(key)) {
            return Ok(Some(is_fixed(alias).to_string()));
        }
        let is_taken = self.0.auth.account_by_name(ctx, name).await?.is_some();
        Ok(is_taken.then(|| format!("the account {name} gets the mail for that name")))
    }

    fn foreign(&self, table: &AddressTable, alias: &str) -> Option<String> {
        let domain = domain_of(alias)?;
        let is_own = self.domains_with(table).iter().any(|own| own == domain);
        (!is_own).then(|| format!("{domain} is not a domain of this ring; add it first"))
    }

    /// Gives whether `change` changed anything.
    async fn change_table(
        &self,
        ctx: &Ctx,
        change: impl Fn(&mut AddressTable) -> Result<()>,
    ) -> Result<bool> {
        let (store, mut tries) = (&self.0.store, Tries::new());
        loop {
            let (old, version) = address_table::read(store, ctx).await?;
            let mut new = old.clone();
            change(&mut new)?;
            if new == old && !ctx.is_stale() {
                return Ok(false);
            }
            match address_table::write(store, ctx, &new, version).await {
                Err(Error::Conflict(_)) => tries.again().await?,
                written => return Ok(written.map(|()| true)?),
            }
        }
    }
}

fn domain_of(alias: &str) -> Option<&str> {
    alias.split_once('@').map(|(_, domain)| domain)
}

fn is_local_part(text: &str) -> bool {
    (1..=limits::LOCAL_PART_BYTES).contains(&text.len())
        && text.split('.').all(|atom| !atom.is_empty())
        && text.chars().all(|c| c.is_alphanumeric() || ".-_'&=".contains(c))
}

fn is_fixed(name: &str) -> MailError {
    MailError::Invalid(format!("{name} is set in nodes.json, and is changed only there"))
}

fn at_most(count: usize, most: usize, what: &str) -> Result<()> {
    if count > most {
        Err(MailError::Limit(format!("at most {most} {what} can be added")))
    } else {
        Ok(())
    }
}
