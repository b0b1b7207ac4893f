//! Bringing the database's schema up to this release's, by the migrations.

use sqlx::migrate::MigrateError;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection};

use super::{Fault, Health};
use crate::Halt;
use crate::folder::MIGRATIONS;

pub(super) async fn migrate(health: &Health) -> Result<(), Halt> {
    let path = health.folder.database();
    let options = SqliteConnectOptions::new().filename(&path).disable_statement_logging();
    let halt = |error| health.halt_at_start(&fault(error));
    let mut connection = options.connect().await.map_err(halt)?;
    let migrated = MIGRATIONS.run_direct(None, &mut connection, false).await;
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
