//! The mail domains and aliases that admins have added to those of `nodes.json`, and the groups.
//!
//! Each table is one cell, so that a reader sees it at one instant. Mail resolves addresses by them,
//! and sign-up keeps people from taking an alias's name. They share a row, so that a shared mailbox
//! and its address come and go in one write.

use prost::Message;
use ringbox_proto::pb::accounts::GroupTable;
use ringbox_proto::pb::mail::AddressTable;
use ringbox_store::{Batch, Cell, Ctx, Error, Read, Result, Snapshot, Store};

use crate::tries::Tries;

pub const ROW: &str = "addresses";
const ADDRESSES_COLUMN: &str = "table";
/// From level 2.
const GROUPS_COLUMN: &str = "groups";

#[derive(Clone, PartialEq)]
pub struct Tables {
    pub addresses: AddressTable,
    pub groups: GroupTable,
}

pub async fn read(store: &Store, ctx: &Ctx) -> Result<AddressTable> {
    decode(store.get(ctx, ROW, ADDRESSES_COLUMN).await?.as_ref())
}

pub async fn read_groups(store: &Store, ctx: &Ctx) -> Result<GroupTable> {
    decode(store.get(ctx, ROW, GROUPS_COLUMN).await?.as_ref())
}

pub async fn groups_in(snapshot: &Snapshot) -> Result<GroupTable> {
    let value = snapshot.row(ROW).get(GROUPS_COLUMN.as_bytes()).await?.unwrap_or_default();
    GroupTable::decode(value)
        .map_err(|_| Error::Invalid("the snapshot's groups are damaged".into()))
}

/// Applies `edit` to the tables as they are now, again if another write came between. Gives whether
/// it changed anything; only then is what it added to the batch written.
pub async fn change<E: From<Error>>(
    store: &Store,
    ctx: &Ctx,
    edit: impl Fn(&mut Tables, &mut Batch) -> Result<(), E>,
) -> Result<bool, E> {
    let mut tries = Tries::new();
    loop {
        let mut read = Read::new();
        let steps = [ADDRESSES_COLUMN, GROUPS_COLUMN].map(|column| read.get(column));
        let found = store.read(ctx, ROW, read).await?;
        let [addresses, groups] = steps.map(|step| found.cell(step));
        let old = Tables { addresses: decode(addresses)?, groups: decode(groups)? };
        let (mut new, mut batch) = (old.clone(), Batch::new());
        batch.expect_unchanged(ADDRESSES_COLUMN, addresses.map(|cell| cell.version));
        batch.expect_unchanged(GROUPS_COLUMN, groups.map(|cell| cell.version));
        edit(&mut new, &mut batch)?;
        if new == old && !ctx.is_stale() {
            return Ok(false);
        }
        batch.put(ADDRESSES_COLUMN, new.addresses.encode_to_vec());
        if new.groups != old.groups {
            batch.put(GROUPS_COLUMN, new.groups.encode_to_vec());
        }
        match store.write(ctx, ROW, batch).await {
            Err(Error::Conflict(_)) => tries.again().await?,
            written => return Ok(written.map(|_| true)?),
        }
    }
}

/// Whether any added alias has this local part.
pub async fn has_alias(store: &Store, ctx: &Ctx, name: &str) -> Result<bool> {
    Ok(read(store, ctx).await?.aliases.iter().any(|entry| local_part(&entry.alias) == name))
}

pub fn local_part(alias: &str) -> &str {
    alias.split('@').next().unwrap_or(alias)
}

fn decode<T: Message + Default>(cell: Option<&Cell>) -> Result<T> {
    let damaged = |_| Error::Unavailable("the stored aliases or groups cannot be read".into());
    cell.map_or_else(|| Ok(T::default()), |cell| T::decode(cell.value.clone()).map_err(damaged))
}
