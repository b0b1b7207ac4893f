//! The store's rules, on a ring of one in the test's own process.

mod rows;
mod text;

use ringbox_store::{Batch, Ctx, Result, Store, Written};
use tempfile::TempDir;

async fn store() -> (Store, TempDir) {
    let folder = TempDir::new().unwrap();
    (Store::alone(folder.path()).await.unwrap(), folder)
}

async fn write(store: &Store, row: &str, build: impl FnOnce(&mut Batch)) -> Result<Written> {
    let mut batch = Batch::new();
    build(&mut batch);
    store.write(&Ctx::strict(), row, batch).await
}
