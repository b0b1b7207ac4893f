//! What an admin may see of a stored cell.
//!
//! This is an allow-list of rows, and of the fields of records that hold secrets. A new row or a
//! new field stays hidden until it is added here.

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::{accounts, drive as drive_pb, outbox};
use ringbox_store::Cell;

use crate::drive;

const MASK: &str = "[masked]";

/// The rows, by what comes before any `/`, that hold no password hash, token or key of Ringbox's.
const OPEN_ROWS: &[&str] = &["addresses", "audit", "kv", "mail", "outbox", "system"];

/// The cell without its secrets, or `None` if it has none.
pub fn masked(row: &str, cell: &Cell) -> Option<Cell> {
    let column = &cell.column[..];
    let after =
        |shown: usize| [&column[..shown.min(column.len())], MASK.as_bytes()].concat().into();
    let (column, value) = match row.split('/').next().unwrap_or_default() {
        // The store's own records of blobs.
        _ if column.starts_with(&[0]) => return None,
        _ if row == crate::ring_records::ROW => (cell.column.clone(), MASK.into()),
        kind if OPEN_ROWS.contains(&kind) => return None,
        "drive" => (after(drive::secret_in_column(column)?), keep(cell, share)),
        "account" if column == b"account" => (cell.column.clone(), keep(cell, account)),
        "account" if column.starts_with(b"sign-in/") => {
            (after("sign-in/".len()), keep(cell, sign_in))
        }
        "accounts" if column.starts_with(b"name/") || column.starts_with(b"erasure/") => {
            return None;
        }
        "accounts" if column.starts_with(b"invitation/") => {
            (after("invitation/".len()), keep(cell, invitation))
        }
        "dkim" => (cell.column.clone(), keep(cell, dkim_key)),
        _ => (MASK.into(), MASK.into()),
    };
    Some(Cell { column, value, version: cell.version })
}

/// The record as `safe` rebuilds it. One that cannot be read is hidden whole.
fn keep<M: Message + Default>(cell: &Cell, safe: fn(M) -> M) -> Bytes {
    M::decode(cell.value.clone()).map_or(MASK.into(), |record| safe(record).encode_to_vec().into())
}

fn account(record: accounts::Account) -> accounts::Account {
    accounts::Account {
        id: record.id,
        name: record.name,
        password_hash: MASK.into(),
        admin: record.admin,
        disabled: record.disabled,
        created_ms: record.created_ms,
        drive_quota_bytes: record.drive_quota_bytes,
        mail_quota_bytes: record.mail_quota_bytes,
        domain: record.domain,
        totp: record.totp.map(|_| accounts::Totp { secret: MASK.into(), ..Default::default() }),
        ..Default::default()
    }
}

fn sign_in(record: accounts::SignIn) -> accounts::SignIn {
    let accounts::SignIn { name, address, created_ms, last_used_ms, .. } = record;
    accounts::SignIn { digest: MASK.into(), name, address, created_ms, last_used_ms }
}

fn invitation(record: accounts::Invitation) -> accounts::Invitation {
    let accounts::Invitation { note, expires_ms, claimed_for, .. } = record;
    accounts::Invitation { note, expires_ms, claimed_for }
}

fn dkim_key(record: outbox::DkimKey) -> outbox::DkimKey {
    outbox::DkimKey { selector: record.selector, rsa_private: MASK.into(), public: record.public }
}

fn share(record: drive_pb::Share) -> drive_pb::Share {
    let drive_pb::Share { folder, created_ms, expires_ms, password_hash, .. } = record;
    drive_pb::Share {
        folder,
        created_ms,
        expires_ms,
        password_hash: password_hash.map(|_| MASK.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_not_listed_or_cannot_be_read_is_hidden() {
        for (row, column) in
            [("new", "secret"), ("account/1", "secret"), ("kvetch", "a"), ("dkim", "a")]
        {
            let cell = Cell { column: column.into(), value: b"\xffsecret"[..].into(), version: 1 };
            let Cell { column, value, .. } = masked(row, &cell).unwrap();
            assert_eq!(value, MASK);
            assert_ne!(column, "secret");
        }
    }
}
