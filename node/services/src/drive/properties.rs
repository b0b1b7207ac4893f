//! What a user may set on an entry besides its bytes: its time, and WebDAV's dead properties.

use prost::Message;
use ringbox_proto::pb::drive as pb;
pub use ringbox_proto::pb::drive::Property;
use ringbox_store::{Cell, Read};

use super::columns::{self, EntryId};
use super::entry::in_steps;
use super::{DrivePath, DriveSpace, Entry, Error, Guard, Result, limits};
use crate::tries::Tries;

#[derive(Clone, Debug)]
pub enum PropertyChange {
    Set(Property),
    Remove { namespace: String, name: String },
}

/// Changes that are made together or not at all.
#[derive(Clone, Debug, Default)]
pub struct Amendment {
    /// The root keeps no time.
    pub modified_ms: Option<i64>,
    /// In order.
    pub properties: Vec<PropertyChange>,
}

fn decode(cell: Option<&Cell>) -> Result<Vec<Property>> {
    let value = cell.map(|cell| cell.value.clone()).unwrap_or_default();
    Ok(pb::Properties::decode(value)?.properties)
}

fn apply(mut properties: Vec<Property>, changes: &[PropertyChange]) -> Result<Vec<u8>> {
    for change in changes {
        let (PropertyChange::Set(Property { namespace, name, .. })
        | PropertyChange::Remove { namespace, name }) = change;
        properties.retain(|other| (&other.namespace, &other.name) != (namespace, name));
        if let PropertyChange::Set(property) = change {
            properties.push(property.clone());
        }
    }
    let encoded = pb::Properties { properties }.encode_to_vec();
    if encoded.len() > limits::PROPERTIES_BYTES {
        let most = limits::PROPERTIES_BYTES >> 10;
        return Err(Error::TooLarge(format!("one entry's properties can be {most} KiB at most")));
    }
    Ok(encoded)
}

impl DriveSpace {
    /// The dead properties of each entry. Entries that have none cost no read.
    pub async fn properties(&self, entries: &[Entry]) -> Result<Vec<Vec<Property>>> {
        let has_some =
            |entry: &Entry| entry.record.properties_bytes > 0 || entry.id == EntryId::ROOT;
        let wanted: Vec<_> =
            entries.iter().enumerate().filter(|(_, entry)| has_some(entry)).collect();
        let mut properties = vec![Vec::new(); entries.len()];
        for step in in_steps(&wanted, |(_, entry)| entry) {
            let mut read = Read::new();
            for (_, entry) in step {
                read.get(entry.id.column(columns::PROPERTIES));
            }
            let found = self.space.read(read).await?;
            for (get, (position, _)) in step.iter().enumerate() {
                properties[*position] = decode(found.cell(get))?;
            }
        }
        Ok(properties)
    }

    /// Makes no new version and leaves the entity tag as it is.
    pub async fn amend(
        &self,
        path: &DrivePath,
        change: &Amendment,
        guard: &Guard,
    ) -> Result<Entry> {
        let mut tries = Tries::new();
        loop {
            let view = self.view([path]).await?;
            let [trail] = &view.trails;
            let mut entry = trail.existing()?.clone();
            guard.check(path, Some(&entry))?;
            let mut edit = self.edit_from(&view);
            edit.may_write(&view.locks, trail, guard)?;

            let column = entry.id.column(columns::PROPERTIES);
            let cell = self.space.get(column.clone()).await?;
            edit.batch.expect_unchanged(column.clone(), cell.as_ref().map(|cell| cell.version));
            let encoded = apply(decode(cell.as_ref())?, &change.properties)?;
            if !path.is_root() {
                entry = edit.update(&entry, |record| {
                    record.modified_ms = change.modified_ms.unwrap_or(record.modified_ms);
                    record.properties_bytes = encoded.len() as u32;
                });
            }
            if encoded.is_empty() {
                edit.batch.delete(column);
            } else {
                edit.batch.put(column, encoded);
            }
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok(entry);
            }
        }
    }
}
