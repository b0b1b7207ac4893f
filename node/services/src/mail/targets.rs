//! What an added alias names: as an admin writes it, as it is stored, and as it is shown.
//!
//! Accounts, shared mailboxes and groups are stored by id, so that an alias follows a rename, and a
//! later one of the same name gets none of its mail.

use ringbox_proto::pb::mail::{Alias, AliasTarget};
use ringbox_store::Ctx;

use super::{Mail, MailError, Result, limits};
use crate::AccountId;
use crate::auth::{AuthError, GroupId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lead {
    /// An account or a shared mailbox.
    Volume(AccountId),
    Group(GroupId),
    /// Its name is the address.
    Address,
}

/// Each with the name that it had when the alias was set.
pub(super) fn leads_of(alias: &Alias) -> Vec<(Lead, &str)> {
    let one = AccountId::from_bytes(&alias.account).map(|id| (Lead::Volume(id), &*alias.username));
    let several = alias.targets.iter().map(|target| {
        let volume = AccountId::from_bytes(&target.volume).map(Lead::Volume);
        let group = GroupId::from_bytes(&target.group).map(Lead::Group);
        (volume.or(group).unwrap_or(Lead::Address), &*target.name)
    });
    one.into_iter().chain(several).collect()
}

/// An alias for one account has the form that release 1 reads.
pub(super) fn alias_to(alias: &str, leads: &[(Lead, impl AsRef<str>)]) -> Alias {
    let mut entry = Alias { alias: alias.to_owned(), ..Default::default() };
    if let [(Lead::Volume(id), name)] = leads {
        return Alias { account: id.to_bytes(), username: name.as_ref().to_owned(), ..entry };
    }
    for (lead, name) in leads {
        let mut target = AliasTarget { name: name.as_ref().to_owned(), ..Default::default() };
        match lead {
            Lead::Volume(id) => target.volume = id.to_bytes(),
            Lead::Group(id) => target.group = id.to_bytes(),
            Lead::Address => {}
        }
        if !entry.targets.contains(&target) {
            entry.targets.push(target);
        }
    }
    entry
}

impl Mail {
    /// Reads a user name, an `@group`, or an address whose domain is in lower case and ASCII.
    pub(super) async fn lead_named(&self, ctx: &Ctx, text: &str) -> Result<(Lead, String)> {
        let (auth, invalid) = (&self.0.auth, |why: String| Err(MailError::Invalid(why)));
        match text.split_once('@') {
            None => match auth.account_by_name(ctx, text).await? {
                Some(account) => Ok((Lead::Volume(account.id), account.name)),
                None => invalid(format!(
                    "there is no account named {text:?}; give a user name, an @group or an address"
                )),
            },
            Some(("", name)) => match auth.group_named(ctx, name).await {
                Ok(group) => Ok((Lead::Group(group.id), format!("@{}", group.name))),
                Err(AuthError::Store(error)) => Err(error.into()),
                Err(_) => invalid(format!("there is no group named {name:?}")),
            },
            Some((local, _)) => {
                let is_odd =
                    |c: char| c.is_whitespace() || c.is_control() || r#"()<>[]:;\,""#.contains(c);
                if text.len() >= limits::ADDRESS_BYTES || local.contains(is_odd) {
                    return invalid(format!("{text:?} is not an address like ann@example.org"));
                }
                let groups = auth.groups(ctx).await?;
                let mut shared = groups.iter().filter_map(|group| group.mailbox.as_ref());
                Ok(match shared.find(|it| it.address == text.to_lowercase()) {
                    Some(shared) => (Lead::Volume(shared.id), shared.address.clone()),
                    None => (Lead::Address, text.to_owned()),
                })
            }
        }
    }

    /// What an alias names, as it would be written today.
    pub(super) async fn names_in(&self, ctx: &Ctx, alias: &Alias) -> Result<Vec<String>> {
        let (auth, mut names) = (&self.0.auth, Vec::new());
        for (lead, then) in leads_of(alias) {
            let now = match lead {
                Lead::Volume(id) if id.is_shared() => {
                    auth.shared_mailbox(ctx, id).await?.map(|shared| shared.address)
                }
                Lead::Volume(id) => auth.account_by_id(ctx, id).await?.map(|it| it.name),
                Lead::Group(_) | Lead::Address => None,
            };
            names.push(now.unwrap_or_else(|| then.to_owned()));
        }
        Ok(names)
    }
}
