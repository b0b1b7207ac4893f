//! An admin's changes to the ring's domains and aliases. What `nodes.json` lists is changed only
//! there. Domains come here in lower case and ASCII.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use prost::Message as _;
use ringbox_proto::api::groups::{AddressReport, AliasReport};
use ringbox_proto::api::mail::MailDomain;
use ringbox_proto::limits::store::VALUE_BYTES;
use ringbox_proto::pb::mail::{AddressTable, Alias};
use ringbox_store::{Ctx, Level};

use super::addresses::CATCH_ALL;
use super::resolving::Search;
use super::targets::{Lead, alias_to, leads_of};
use super::{Mail, MailError, Result, limits};
use crate::address_table::{self, Tables, local_part};
use crate::auth::{Account, Group};

impl Mail {
    /// All domains and aliases, with what keeps any alias from working.
    pub async fn ring_addresses(&self, ctx: &Ctx) -> Result<AddressReport> {
        let (settings, table) = (self.settings(), Arc::new(self.table(ctx).await?));
        let (auth, table) = (&self.0.auth, &table);
        let domains = self.domains_with(table).into_iter();
        let domains =
            domains.map(|name| MailDomain { fixed: settings.domains.contains(&name), name });
        let mut aliases = Vec::new();
        for (alias, username) in &settings.aliases {
            let problem = match auth.last_holder_of(ctx, username).await? {
                Some(account) => (domain_of(alias).filter(|it| !account.has_addresses_at(it)))
                    .map(|_| format!("the account {} is tied to another domain", account.name)),
                None => Some(format!("there is no account named {username}")),
            };
            aliases.push(AliasReport::new(alias.clone(), vec![username.clone()], true, problem));
        }
        let groups = &auth.groups(ctx).await?;
        let added = stream::iter(table.aliases.clone()).map(|entry| async move {
            let problem = self.problem_of(ctx, table, &entry).await?;
            let to = self.names_in(ctx, &entry).await?;
            let has_it =
                |it: &&Group| it.mailbox.as_ref().is_some_and(|it| it.address == entry.alias);
            let mailbox_of = groups.iter().find(has_it).map(|group| group.name.clone());
            let mut report = AliasReport::new(entry.alias, to, false, problem);
            report.mailbox_of = mailbox_of;
            Ok::<_, MailError>(report)
        });
        aliases.extend(added.buffered(limits::ALIASES_AT_ONCE).try_collect::<Vec<_>>().await?);
        aliases.sort_by(|a, b| a.alias.alias.cmp(&b.alias.alias));
        Ok(AddressReport::new(domains.collect(), aliases))
    }

    /// Does nothing if the ring has it already.
    pub async fn add_domain(&self, ctx: &Ctx, domain: &str) -> Result<()> {
        self.change_tables(ctx, |Tables { addresses: table, .. }| {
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
        let accounts = self.0.auth.all_accounts(ctx).await?;
        let tied = accounts.iter().find(|account| account.domain.as_deref() == Some(domain));
        if let Some(Account { name, .. }) = tied {
            let why = format!("the account {name} is tied to {domain}; change that first");
            return Err(MailError::Invalid(why));
        }
        self.change_tables(ctx, |tables| {
            let mut aliases = tables.addresses.aliases.iter().map(|entry| &entry.alias);
            if let Some(alias) = aliases.find(|alias| domain_of(alias) == Some(domain)) {
                refuse_if_a_mailboxes(tables, alias)?;
                return Err(MailError::Invalid(format!("remove the alias {alias} first")));
            }
            tables.addresses.domains.retain(|own| own != domain);
            Ok(())
        })
        .await
    }

    /// Adds an alias, or points it elsewhere: at user names, `@group`s and addresses. With
    /// `only_new`, one that exists and leads elsewhere is refused.
    pub async fn set_alias(
        &self,
        ctx: &Ctx,
        alias: &str,
        to: &[String],
        only_new: bool,
    ) -> Result<()> {
        let alias = alias.to_lowercase();
        let is_catch_all = local_part(&alias) == CATCH_ALL && domain_of(&alias).is_some();
        if !is_catch_all {
            self.check_name(ctx, &alias).await?;
        }
        if !(1..=limits::ALIAS_TARGETS).contains(&to.len()) {
            let most = limits::ALIAS_TARGETS;
            let why =
                format!("an alias leads to between 1 and {most} accounts, groups or addresses");
            return Err(MailError::Invalid(why));
        }
        let mut leads = Vec::new();
        for text in to {
            leads.push(self.lead_named(ctx, text.trim()).await?);
        }
        let entry = alias_to(&alias, &leads);
        if is_catch_all || !entry.targets.is_empty() {
            self.0.store.require_level(Level::SECOND, "such an alias")?;
        }
        let mut planned = self.table(ctx).await?;
        self.put_alias(&mut planned, entry.clone())?;
        if let Some(why) = self.fault_in(ctx, &Arc::new(planned), &entry).await? {
            return Err(MailError::Invalid(why));
        }
        self.change_tables(ctx, |tables| {
            refuse_if_a_mailboxes(tables, &alias)?;
            if only_new {
                refuse_rival(&tables.addresses, &entry)?;
            }
            self.put_alias(&mut tables.addresses, entry.clone())
        })
        .await
        .map(drop)
    }

    /// Makes the name and the aliases of an account that is about to be deleted aliases of the one
    /// to which its mail is redirected, if it is.
    pub async fn pass_addresses_on(&self, ctx: &Ctx, account: &Account) -> Result<()> {
        let Some(heir) = account.redirect_to else { return Ok(()) };
        let Some(heir) = self.0.auth.account_by_id(ctx, heir).await? else { return Ok(()) };
        let at_own_domain = |it: &Account| Some(format!("{}@{}", it.name, it.domain.as_ref()?));
        // One that is tied to a domain gets the mail of other domains only by its address.
        let heirs_address = at_own_domain(&heir).filter(|_| heir.domain != account.domain);
        let to_heir = match &heirs_address {
            Some(address) => (Lead::Address, address.as_str()),
            None => (Lead::Volume(heir.id), heir.name.as_str()),
        };
        let name = at_own_domain(account).unwrap_or_else(|| account.name.clone());
        let pass_on = |Tables { addresses: table, .. }: &mut Tables| {
            for entry in &mut table.aliases {
                let leads = leads_of(entry).into_iter();
                let swap =
                    |it: (Lead, _)| if it.0 == Lead::Volume(account.id) { to_heir } else { it };
                *entry = alias_to(&entry.alias, &leads.map(swap).collect::<Vec<_>>());
            }
            table.aliases.retain(|entry| entry.alias != name);
            table.aliases.push(alias_to(&name, &[to_heir]));
            at_most(table.aliases.len(), limits::ALIASES, "aliases")
        };
        self.change_tables(ctx, pass_on).await.map(drop)
    }

    /// Gives whether it was there.
    pub async fn remove_alias(&self, ctx: &Ctx, alias: &str) -> Result<bool> {
        let alias = alias.to_lowercase();
        let remove = |tables: &mut Tables| {
            refuse_if_a_mailboxes(tables, &alias)?;
            tables.addresses.aliases.retain(|entry| entry.alias != alias);
            Ok(())
        };
        match self.change_tables(ctx, remove).await? {
            false if self.settings().aliases.contains_key(&alias) => Err(is_fixed(&alias)),
            removed => Ok(removed),
        }
    }

    /// Fails unless a new alias of this name, in lower case, would get its mail.
    pub(super) async fn check_name(&self, ctx: &Ctx, alias: &str) -> Result<()> {
        if !is_local_part(local_part(alias)) {
            let why =
                "write an alias like info, info@example.org or *@example.org, with no + or space";
            return Err(MailError::Invalid(why.into()));
        }
        self.overridden(ctx, alias).await?.map_or(Ok(()), |why| Err(MailError::Invalid(why)))
    }

    /// Puts an alias in place of any of its name.
    pub(super) fn put_alias(&self, table: &mut AddressTable, entry: Alias) -> Result<()> {
        if let Some(why) = self.foreign(table, &entry.alias) {
            return Err(MailError::Invalid(why));
        }
        table.aliases.retain(|other| other.alias != entry.alias);
        table.aliases.push(entry);
        if table.encoded_len() > VALUE_BYTES {
            let why = "the aliases are too long together; name groups in place of their members";
            return Err(MailError::Limit(why.into()));
        }
        at_most(table.aliases.len(), limits::ALIASES, "aliases")
    }

    async fn problem_of(
        &self,
        ctx: &Ctx,
        table: &Arc<AddressTable>,
        entry: &Alias,
    ) -> Result<Option<String>> {
        let fault = match self.fault_in(ctx, table, entry).await {
            Err(MailError::Limit(why)) => Some(why),
            fault => fault?,
        };
        let overridden = self.overridden(ctx, &entry.alias).await?;
        Ok(fault.or(overridden).or_else(|| self.foreign(table, &entry.alias)))
    }

    /// Why an alias does not reach all that it names. One that holds at every domain need do so only
    /// at one, since an account that it names may be tied to that.
    async fn fault_in(
        &self,
        ctx: &Ctx,
        table: &Arc<AddressTable>,
        entry: &Alias,
    ) -> Result<Option<String>> {
        let own = domain_of(&entry.alias).map(|domain| vec![domain.to_owned()]);
        let mut first = None;
        for domain in own.unwrap_or_else(|| self.domains_with(table)) {
            let mut search = Search::within(self, ctx, table);
            search.alias(entry, &domain).await?;
            if let Some(alias) = search.looping {
                return Ok(Some(format!("the alias {alias} leads back to itself")));
            }
            let Some(problem) = search.problem else { return Ok(None) };
            first.get_or_insert(problem);
        }
        Ok(first)
    }

    /// What would take this alias's mail before it.
    async fn overridden(&self, ctx: &Ctx, alias: &str) -> Result<Option<String>> {
        let name = local_part(alias);
        if [alias, name].into_iter().any(|key| self.settings().aliases.contains_key(key)) {
            return Ok(Some(is_fixed(alias).to_string()));
        }
        let account = self.0.auth.account_by_name(ctx, name).await?;
        let is_taken =
            account.is_some_and(|it| domain_of(alias).is_none_or(|at| it.has_addresses_at(at)));
        Ok(is_taken.then(|| format!("the account {name} gets the mail for that name")))
    }

    fn foreign(&self, table: &AddressTable, alias: &str) -> Option<String> {
        let domain = domain_of(alias)?;
        let is_own = self.domains_with(table).iter().any(|own| own == domain);
        (!is_own).then(|| format!("{domain} is not a domain of this ring; add it first"))
    }

    /// Gives whether `change` changed anything.
    async fn change_tables(
        &self,
        ctx: &Ctx,
        change: impl Fn(&mut Tables) -> Result<()>,
    ) -> Result<bool> {
        address_table::change(&self.0.store, ctx, |tables, _| change(tables)).await
    }
}

/// Fails if the table has an alias of this one's name that leads elsewhere.
pub(super) fn refuse_rival(table: &AddressTable, entry: &Alias) -> Result<()> {
    let Some(other) = table.aliases.iter().find(|it| it.alias == entry.alias) else {
        return Ok(());
    };
    let (theirs, ours) = (leads_of(other), leads_of(entry));
    let is_same = |(one, other): (&(Lead, &str), &(Lead, &str))| {
        one.0 == other.0 && (one.0 != Lead::Address || one.1 == other.1)
    };
    if theirs.len() == ours.len() && theirs.iter().zip(&ours).all(is_same) {
        return Ok(());
    }
    let names: Vec<_> = theirs.into_iter().map(|(_, name)| name).collect();
    Err(MailError::AliasExists { alias: other.alias.clone(), username: names.join(", ") })
}

fn refuse_if_a_mailboxes(tables: &Tables, alias: &str) -> Result<()> {
    let mut groups = tables.groups.groups.iter();
    match groups.find(|group| group.mailbox.as_ref().is_some_and(|it| it.address == alias)) {
        Some(group) => Err(MailError::Invalid(format!(
            "{alias} is the address of the shared mailbox of the group {}; change that first",
            group.name
        ))),
        None => Ok(()),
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
