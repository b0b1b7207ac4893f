//! An account's tree of mailboxes, and its subscriptions.
//!
//! Every parent is a mailbox too. Each change to the tree takes a number from one sequence, under a
//! condition on its version: such changes are rare, and deliveries never touch it.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use prost::Message as _;
use ringbox_proto::pb::mail as pb;
use ringbox_store::{Batch, Cell, Error, Range, Read, Scan, Template};

use super::columns::{self, COUNTER, MAILBOX, NAME, STATE, SUBSCRIPTION, TREE};
use super::listing::status_of;
use super::message::{decode, split_number};
use super::{
    MailError, MailSpace, Mailbox, MailboxId, MailboxName, Order, Result, Role, Status,
    Subscriptions, Uid, limits, purge,
};
use crate::tries::Tries;

type Tree = BTreeMap<MailboxName, MailboxId>;

impl MailSpace {
    /// Every mailbox: the standard ones, then the others by name.
    pub async fn mailboxes(&self) -> Result<Vec<Mailbox>> {
        let (tree, _) = self.tree().await?;
        let mut mailboxes: Vec<_> =
            tree.into_iter().map(|(name, id)| self.describe(id, name)).collect();
        mailboxes.sort_by_key(|mailbox| mailbox.id.0.min(MailboxId::FIRST_OWN));
        Ok(mailboxes)
    }

    /// Like [`mailboxes`](Self::mailboxes), with each one's counters.
    pub async fn overview(&self) -> Result<Vec<(Mailbox, Status)>> {
        let (mailboxes, counters) =
            tokio::try_join!(self.mailboxes(), self.scan_all(COUNTER.all()))?;
        let status = |mailbox: &Mailbox| {
            let prefix = COUNTER.at([mailbox.id.0]);
            let first = counters.partition_point(|cell| cell.column < prefix);
            status_of(counters[first..].iter().take_while(|cell| cell.column.starts_with(&prefix)))
        };
        Ok(mailboxes.into_iter().map(|mailbox| (mailbox.clone(), status(&mailbox))).collect())
    }

    /// Finds a mailbox by name; a standard one without a read.
    pub async fn mailbox(&self, name: &MailboxName) -> Result<Mailbox> {
        if let Some(role) = name.role() {
            return Ok(self.describe(role.id(), name.clone()));
        }
        let cell = self.space.get(NAME.named(name)).await?;
        Ok(self.describe(id_in(&cell.ok_or(MailError::NoSuchMailbox)?)?, name.clone()))
    }

    /// Makes a mailbox, and the parents that it lacks.
    pub async fn create_mailbox(
        &self,
        name: &MailboxName,
        subscriptions: Subscriptions,
    ) -> Result<Mailbox> {
        self.change_tree(|tree, batch| match tree.contains_key(name) {
            true => Err(MailError::MailboxExists),
            false => create_missing(tree, batch, Some(name.clone()), subscriptions),
        })
        .await?;
        self.mailbox(name).await
    }

    /// Renames a mailbox and those inside it; ids, UIDs and UIDVALIDITY stay. Renaming INBOX moves
    /// its messages to a new mailbox instead (RFC 3501 §6.3.5).
    pub async fn rename_mailbox(
        &self,
        from: &MailboxName,
        to: &MailboxName,
        subscriptions: Subscriptions,
    ) -> Result<()> {
        match from.role() {
            Some(Role::Inbox) => {
                let target = self.create_mailbox(to, subscriptions).await?;
                return self.move_all(MailboxId::INBOX, target.id).await;
            }
            Some(_) => return Err(MailError::StandardMailbox),
            None => {}
        }
        self.change_tree(|tree, batch| {
            if !tree.contains_key(from) {
                return Err(MailError::NoSuchMailbox);
            } else if tree.contains_key(to) {
                return Err(MailError::MailboxExists);
            } else if to.is_inside(from) {
                return Err(MailError::Invalid("a mailbox cannot be moved into itself".into()));
            }
            for (old, id) in tree.iter().filter(|(name, _)| *name == from || name.is_inside(from)) {
                let below = &old.as_str()[from.as_str().len()..];
                let new = MailboxName::parse(&format!("{to}{below}"))?;
                drop_name(batch, old, subscriptions);
                put_name(batch, &new, id.0.to_be_bytes().to_vec().into(), subscriptions);
            }
            create_missing(tree, batch, to.parent(), subscriptions)
        })
        .await
    }

    /// Deletes a mailbox at once; its messages are freed in the background.
    pub async fn delete_mailbox(
        &self,
        name: &MailboxName,
        subscriptions: Subscriptions,
    ) -> Result<()> {
        self.change_tree(|tree, batch| delete(tree, batch, name, subscriptions).map(drop)).await
    }

    /// Deletes a mailbox unless it holds a message, be it one that arrives meanwhile.
    pub async fn delete_empty_mailbox(
        &self,
        name: &MailboxName,
        subscriptions: Subscriptions,
    ) -> Result<()> {
        self.change_tree(|tree, batch| {
            let id = delete(tree, batch, name, subscriptions)?;
            batch.expect_empty(STATE.under([id.0]));
            Ok(())
        })
        .await
    }

    /// The names subscribed to, which need not exist. The standard mailboxes are at first.
    pub async fn subscriptions(&self) -> Result<BTreeSet<MailboxName>> {
        let mut names = BTreeSet::from(Role::ALL.map(MailboxName::from));
        for cell in self.scan_all(SUBSCRIPTION.all()).await? {
            let name = columns::name_of(&cell.column);
            match decode::<pb::Subscription>(cell.value)?.subscribed {
                true => names.insert(name),
                false => names.remove(&name),
            };
        }
        Ok(names)
    }

    pub async fn subscribe(&self, name: &MailboxName, subscribed: bool) -> Result<()> {
        if subscribed && self.subscriptions().await?.len() >= limits::SUBSCRIPTIONS {
            let most = limits::SUBSCRIPTIONS;
            return Err(MailError::Limit(format!("an account has at most {most} subscriptions")));
        }
        let mut batch = Batch::new();
        put_subscription(&mut batch, name, subscribed);
        self.space.write(batch).await??;
        Ok(())
    }

    async fn move_all(&self, from: MailboxId, to: MailboxId) -> Result<()> {
        let last = Uid(self.status(from).await?.uid_next.0 - 1);
        loop {
            let page = self.list(from, Uid::MIN..=last, Order::OldestFirst, limits::PAGE).await?;
            let uids: Vec<Uid> = page.messages.iter().map(|message| message.uid).collect();
            self.move_messages(from, &uids, to).await?;
            if !page.more {
                return Ok(());
            }
        }
    }

    /// UIDVALIDITY is worked out, not stored. It starts from the account's id, so that programs
    /// notice when an account was made anew under an old user name.
    fn describe(&self, id: MailboxId, name: MailboxName) -> Mailbox {
        let seed =
            self.space.owner().to_bytes().first_chunk().copied().map_or(0, u32::from_be_bytes);
        let uid_validity = u32::try_from(u64::from(seed >> 2) + id.0).unwrap_or(u32::MAX);
        Mailbox { id, name, uid_validity }
    }

    /// The tree, and the version of the cell that guards it.
    async fn tree(&self) -> Result<(Tree, Option<u64>)> {
        let mut read = Read::new();
        let guard = read.get(TREE);
        let names = read.scan(Scan::new(NAME.all(), u32::MAX));
        let mut found = self.space.read(read).await?;
        let mut tree = Tree::from(Role::ALL.map(|role| (role.into(), role.id())));
        for cell in found.take(names).cells {
            tree.insert(columns::name_of(&cell.column), id_in(&cell)?);
        }
        Ok((tree, found.cell(guard).map(|cell| cell.version)))
    }

    async fn change_tree(&self, plan: impl Fn(&Tree, &mut Batch) -> Result<()>) -> Result<()> {
        let mut tries = Tries::new();
        loop {
            let (tree, version) = self.tree().await?;
            let mut batch = Batch::new();
            let guard = batch.expect_unchanged(TREE, version);
            batch.next(TREE, 1);
            plan(&tree, &mut batch)?;
            match self.space.write(batch).await? {
                Err(Error::Conflict(index)) if index == guard => tries.again().await?,
                // No plan has any other condition.
                Err(Error::Conflict(_)) => return Err(MailError::NotEmpty),
                written => return Ok(written.map(drop)?),
            }
        }
    }

    /// Every cell of a range whose size is bounded by the number of mailboxes.
    async fn scan_all(&self, range: Range) -> Result<Vec<Cell>> {
        let mut cells: Vec<Cell> = Vec::new();
        loop {
            let rest = range.clone().after(cells.last().map_or(&[], |cell| &cell.column));
            let page = self.space.scan(Scan::new(rest, u32::MAX)).await?;
            cells.extend(page.cells);
            if !page.more {
                return Ok(cells);
            }
        }
    }
}

fn id_in(cell: &Cell) -> Result<MailboxId> {
    Ok(MailboxId(split_number(&cell.value)?.0))
}

fn delete(
    tree: &Tree,
    batch: &mut Batch,
    name: &MailboxName,
    subscriptions: Subscriptions,
) -> Result<MailboxId> {
    let id = *tree.get(name).ok_or(MailError::NoSuchMailbox)?;
    if id.role().is_some() {
        return Err(MailError::StandardMailbox);
    } else if tree.keys().any(|other| other.is_inside(name)) {
        return Err(MailError::HasChildren);
    }
    drop_name(batch, name, subscriptions);
    purge::schedule(batch, id);
    Ok(id)
}

/// Makes `name` and its ancestors, as far as they are missing.
fn create_missing(
    tree: &Tree,
    batch: &mut Batch,
    name: Option<MailboxName>,
    subscriptions: Subscriptions,
) -> Result<()> {
    let missing: Vec<_> = std::iter::successors(name, MailboxName::parent)
        .take_while(|name| !tree.contains_key(name))
        .collect();
    if tree.len() + missing.len() > limits::MAILBOXES {
        let most = limits::MAILBOXES;
        return Err(MailError::Limit(format!("an account has at most {most} mailboxes")));
    }
    for name in &missing {
        let id = batch.next(TREE, 1).plus(MailboxId::FIRST_OWN);
        batch.put(Template::from(MAILBOX.at([])).taken(id), Bytes::new());
        put_name(batch, name, Template::new().taken(id), subscriptions);
    }
    Ok(())
}

fn put_name(batch: &mut Batch, name: &MailboxName, id: Template, subscriptions: Subscriptions) {
    batch.put(NAME.named(name), id);
    if subscriptions == Subscriptions::Follow {
        put_subscription(batch, name, true);
    }
}

fn drop_name(batch: &mut Batch, name: &MailboxName, subscriptions: Subscriptions) {
    batch.delete(NAME.named(name));
    if subscriptions == Subscriptions::Follow {
        put_subscription(batch, name, false);
    }
}

fn put_subscription(batch: &mut Batch, name: &MailboxName, subscribed: bool) {
    let column = SUBSCRIPTION.named(name);
    match subscribed == name.role().is_some() {
        true => batch.delete(column),
        false => batch.put(column, pb::Subscription { subscribed }.encode_to_vec()),
    }
}
