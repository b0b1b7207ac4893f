//! Bringing the database's schema up to this release's, by the migrations.

use sqlx::migrate::MigrateError;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection};

use super::{Fault, Health};
use crate::Halt;
use crate::folder::MIGRATIONS;

/// Lets the text index compare a row without reading its cells. It is no migration, since making it
/// for a large database takes room, and a node must start on a full disk too.
const LIST_OF_TEXTS: &str =
    "CREATE INDEX IF NOT EXISTS cells_with_text ON cells (shard, row, col, crc) WHERE kind = 2";

pub(super) async fn migrate(health: &Health) -> Result<(), Halt> {
    let path = health.folder.database();
    let options = SqliteConnectOptions::new().filename(&path).disable_statement_logging();
    let halt = |error| health.halt_at_start(&fault(error));
    let mut connection = options.connect().await.map_err(halt)?;
    let migrated = MIGRATIONS.run_direct(None, &mut connection, false).await;
    if migrated.is_ok()
        && let Err(error) = sqlx::raw_sql(LIST_OF_TEXTS).execute(&mut connection).await
    {
        tracing::warn!("indexing text will be slow until a start with more room: {error}");
    }
    let _ = connection.close().await;
    migrated.map_err(|error| match error {
        MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => halt(error),
        MigrateError::VersionMissing(_) => Halt::Failed(format!(
            "{} was written by a newer release of Ringbox; run that one",
            path.display()
        )),
        other => Halt::Failed(format!("cannot upgrade {}: {other}", path.display())),
    })
}

fn fault(error: sqlx::Error) -> Fault {
    if matches!(error, sqlx::Error::ColumnDecode { .. }) {
        return Fault::Damaged(error.to_string());
    }
    let code = error.as_database_error().and_then(|error| error.code()?.parse().ok());
    let code = rusqlite::ffi::Error::new(code.unwrap_or(rusqlite::ffi::SQLITE_ERROR));
    rusqlite::Error::SqliteFailure(code, Some(error.to_string())).into()
}
