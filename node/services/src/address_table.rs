//! The mail domains and aliases that admins have added to those of `nodes.json`.
//!
//! They are one cell, so that a reader sees them at one instant. Mail resolves addresses by it, and
//! sign-up keeps people from taking an alias's name.

use prost::Message;
use ringbox_proto::pb::mail::AddressTable;
use ringbox_store::{Batch, Ctx, Error, Result, Store};

const ROW: &str = "addresses";
const COLUMN: &str = "table";

/// The table, and the version to [`write`] it back under.
pub async fn read(store: &Store, ctx: &Ctx) -> Result<(AddressTable, Option<u64>)> {
    let Some(cell) = store.get(ctx, ROW, COLUMN).await? else { return Ok(Default::default()) };
    let table = AddressTable::decode(cell.value)
        .map_err(|_| Error::Unavailable("the stored domains and aliases cannot be read".into()))?;
    Ok((table, Some(cell.version)))
}

/// Fails with [`Error::Conflict`] if the table has changed since it was read.
pub async fn write(
    store: &Store,
    ctx: &Ctx,
    table: &AddressTable,
    seen: Option<u64>,
) -> Result<()> {
    let mut batch = Batch::new();
    batch.expect_unchanged(COLUMN, seen);
    batch.put(COLUMN, table.encode_to_vec());
    store.write(ctx, ROW, batch).await.map(drop)
}

/// Whether any added alias has this local part.
pub async fn has_alias(store: &Store, ctx: &Ctx, name: &str) -> Result<bool> {
    Ok(read(store, ctx).await?.0.aliases.iter().any(|entry| local_part(&entry.alias) == name))
}

pub fn local_part(alias: &str) -> &str {
    alias.split('@').next().unwrap_or(alias)
}
