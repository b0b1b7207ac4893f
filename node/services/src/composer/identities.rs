//! The display name and the signature of each address, which address is the default, and how long
//! webmail waits before it sends. A shared mailbox has its own, which all its members use.

use bytes::Bytes;
use prost::Message as _;
use ringbox_proto::api::writing::{Identities, Identity};
use ringbox_proto::pb::writing as pb;
use ringbox_store::{Batch, Error as StoreError};

use super::building::cleaned;
use super::{Composer, Result, invalid, limits, plain, require_level};
use crate::delivery;
use crate::mail::limits::PERSON_NAME_BYTES;
use crate::mail::{self, MailError, MailSpace};
use crate::row_reader::RowReader;
use crate::tries::Tries;

const PREFERENCES: &[u8] = b"q";

impl Composer<'_> {
    /// One for each address that the caller has in this space, the default first.
    pub async fn identities(&self) -> Result<Identities> {
        let (addresses, (stored, _)) =
            tokio::try_join!(self.mailboxes.addresses_for(self.caller), read(self.mailboxes))?;
        let of_address = |address: String| {
            let own = stored.identities.iter().find(|identity| identity.address == address);
            shown(own.cloned().unwrap_or(pb::Identity { address, ..Default::default() }))
        };
        let mut all = Identities::default();
        all.identities = addresses.into_iter().map(of_address).collect();
        all.identities.sort_by_key(|identity| !identity.default);
        all.identities.iter_mut().take(1).for_each(|first| first.default = true);
        all.undo_seconds = stored.undo_seconds.or(limits::DEFAULT_UNDO.as_secs().try_into().ok());
        Ok(all)
    }

    /// Changes those that are given, and leaves the others.
    pub async fn set_identities(&self, given: Identities) -> Result<Identities> {
        let (most, undo_seconds) = (limits::LONGEST_UNDO.as_secs(), given.undo_seconds);
        if undo_seconds.is_some_and(|seconds| u64::from(seconds) > most) {
            return Err(invalid(format!("undo_seconds is at most {most}")));
        }
        let addresses = self.mailboxes.addresses_for(self.caller).await?;
        let mut changed = Vec::<pb::Identity>::new();
        for identity in given.identities {
            let address = identity.address.to_lowercase();
            if !addresses.contains(&address) {
                return Err(delivery::Error::NotYourAddress(identity.address).into());
            } else if changed.iter().any(|other| other.address == address) {
                return Err(invalid(format!("{address} is given twice")));
            }
            changed.push(mail::work(usize::MAX, move || checked(identity)).await??);
        }
        if changed.iter().filter(|identity| identity.is_default).count() > 1 {
            return Err(invalid("only one address can be the default"));
        }
        let edit = |stored: &mut pb::Preferences| {
            stored.undo_seconds = undo_seconds.or(stored.undo_seconds);
            stored.identities.retain(|old| changed.iter().all(|new| new.address != old.address));
            // Those of former addresses are kept in case they return, but never stand in the way.
            if stored.encoded_len() > limits::IDENTITIES_BYTES / 2 {
                stored.identities.retain(|old| addresses.contains(&old.address));
            }
            if changed.iter().any(|new| new.is_default) {
                stored.identities.iter_mut().for_each(|old| old.is_default = false);
            }
            stored.identities.extend(changed.iter().cloned());
        };
        change(self.mailboxes, edit).await?;
        self.identities().await
    }

    /// Empty if none is set. `name+anything` has the name of `name`.
    pub(super) async fn name_for(&self, address: &str) -> Result<String> {
        let address = address.to_lowercase();
        let (local, domain) = address.rsplit_once('@').unwrap_or_default();
        let bare = format!("{}@{domain}", local.split('+').next().unwrap_or_default());
        let all = read(self.mailboxes).await?.0.identities;
        let find = |address: &String| all.iter().find(|identity| identity.address == *address);
        Ok(find(&address).or_else(|| find(&bare)).map(|own| own.name.clone()).unwrap_or_default())
    }
}

/// From a mail row that may be a backup's. `None` if none was ever set.
pub(crate) async fn stored_identities(row: &RowReader) -> mail::Result<Option<Identities>> {
    let Some(value) = row.get(PREFERENCES.into()).await? else { return Ok(None) };
    let (stored, mut all) = (decode(value)?, Identities::default());
    all.undo_seconds = stored.undo_seconds;
    all.identities = stored.identities.into_iter().map(shown).collect();
    Ok(Some(all))
}

/// Adds what is not set now, and tells whether there was any such thing.
pub(crate) async fn restore_identities(to: &MailSpace, old: Identities) -> mail::Result<bool> {
    let undo_seconds = old.undo_seconds;
    let check = move || old.identities.into_iter().map(checked).collect::<Result<Vec<_>>>();
    let old = mail::work(usize::MAX, check).await?;
    let old = old.map_err(|error| MailError::Invalid(error.to_string()))?;
    let edit = |stored: &mut pb::Preferences| {
        stored.undo_seconds = stored.undo_seconds.or(undo_seconds);
        for identity in &old {
            if stored.identities.iter().all(|own| own.address != identity.address) {
                let has_default = stored.identities.iter().any(|own| own.is_default);
                let is_default = identity.is_default && !has_default;
                stored.identities.push(pb::Identity { is_default, ..identity.clone() });
            }
        }
    };
    change(to, edit).await
}

fn checked(given: Identity) -> Result<pb::Identity> {
    let Identity { address, name, signature, signature_html, default: is_default, .. } = given;
    if name.len() > PERSON_NAME_BYTES || name.contains(char::is_control) {
        return Err(invalid(format!("a name is one line of at most {PERSON_NAME_BYTES} bytes")));
    }
    let html = signature_html.filter(|html| !html.trim().is_empty());
    if html.as_ref().unwrap_or(&signature).len() > limits::SIGNATURE_BYTES {
        let most = limits::SIGNATURE_BYTES;
        return Err(invalid(format!("a signature has at most {most} bytes, pictures included")));
    }
    let signature_html = html.as_deref().map(cleaned).transpose()?;
    let signature = match &signature_html {
        Some(html) => plain::of_html(html),
        None => signature.replace("\r\n", "\n"),
    };
    let (address, name) = (address.to_lowercase(), name.trim().to_owned());
    Ok(pb::Identity { address, name, signature, signature_html, is_default })
}

fn shown(stored: pb::Identity) -> Identity {
    let mut shown = Identity::default();
    (shown.address, shown.name, shown.default) = (stored.address, stored.name, stored.is_default);
    (shown.signature, shown.signature_html) = (stored.signature, stored.signature_html);
    shown
}

fn decode(value: Bytes) -> mail::Result<pb::Preferences> {
    pb::Preferences::decode(value)
        .map_err(|_| MailError::Unavailable("the stored signatures cannot be read".into()))
}

/// With the cell's version, if there is one.
async fn read(mailboxes: &MailSpace) -> mail::Result<(pb::Preferences, Option<u64>)> {
    match mailboxes.space().get(PREFERENCES).await? {
        Some(cell) => Ok((decode(cell.value)?, Some(cell.version))),
        None => Ok(Default::default()),
    }
}

/// Tells whether `edit` changed anything.
async fn change(mailboxes: &MailSpace, edit: impl Fn(&mut pb::Preferences)) -> mail::Result<bool> {
    require_level(mailboxes, "setting a name or a signature")?;
    let mut tries = Tries::new();
    loop {
        let (old, version) = read(mailboxes).await?;
        let mut new = old.clone();
        edit(&mut new);
        if new.encoded_len() > limits::IDENTITIES_BYTES {
            let most = limits::IDENTITIES_BYTES;
            return Err(MailError::Limit(format!(
                "all signatures together have at most {most} bytes"
            )));
        }
        let mut batch = Batch::new();
        batch.expect_unchanged(PREFERENCES, version);
        batch.put(Bytes::from(PREFERENCES), new.encode_to_vec());
        match mailboxes.space().write(batch).await? {
            Err(StoreError::Conflict(_)) => tries.again().await?,
            written => return Ok(written.and(Ok(new != old))?),
        }
    }
}
