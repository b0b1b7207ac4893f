//! A stored message in the form that an editor takes, for a reply, a forward or a reopened draft.
//!
//! Its pictures are inside its HTML, so what is written on top of it needs the original no more.

use std::collections::HashSet;

use base64::{Engine, prelude::BASE64_STANDARD};
use ringbox_message::{Letter, RemoteImages};
use ringbox_proto::api::writing::{EditableAttachment, EditableMessage};

use super::{Composer, Result, limits, markup};
use crate::mail::{self, MailError, MailboxId, Role, Uid};

impl Composer<'_> {
    pub async fn editable(&self, mailbox: MailboxId, uid: Uid) -> Result<EditableMessage> {
        let (message, body) = self.mailboxes.body(mailbox, uid).await?;
        let raw = self.mailboxes.load(&body).await?;
        let mut editable = mail::work(usize::MAX, move || editable(Letter::parse(raw))).await?;
        editable.id = message.id.to_string();
        if mailbox == Role::Drafts.id() {
            let listed = self.mailboxes.listed(&[(mailbox, uid)]).await?.pop();
            let listed = listed.ok_or(MailError::NoSuchMessage)?;
            let record = self.drafts().record_of(&listed).await?;
            editable.draft = Some(record.status(Some((&listed, Role::Drafts.name()))));
        }
        Ok(editable)
    }
}

fn editable(letter: Letter) -> EditableMessage {
    let (mut room, mut inside) = (limits::EDITED_PICTURE_BYTES as u64, HashSet::new());
    // No address that the sender wrote can hold this.
    let mark = uuid::Uuid::new_v4().simple().to_string();
    let sizes = Vec::from_iter(letter.attachments.iter().map(|part| (part, part.size())));
    let mut url_of = |index: usize| {
        let (part, size) = sizes.iter().find(|(part, _)| part.index == index)?;
        // An editor shows only these kinds, so any other picture stays an attachment.
        let subtype = match part.media_type.strip_prefix("image/")? {
            "jpeg" | "jpg" | "pjpeg" => "jpeg",
            common @ ("png" | "gif" | "webp") => common,
            _ => return None,
        };
        room = room.checked_sub(*size)?;
        inside.insert(index);
        Some(format!("data:image/{subtype};base64,{}", BASE64_STANDARD.encode(part.bytes())))
    };
    let safe = letter.quotable_html(RemoteImages::Shown, |index| format!("cid:{mark}{index}"));
    let mut editable = EditableMessage::default();
    editable.html = safe.map(|safe| {
        markup::with_pictures(&safe.html, |id| {
            Some(url_of(id.strip_prefix(&mark)?.parse().ok()?).unwrap_or_default())
        })
    });
    for (part, size) in sizes.iter().filter(|(part, _)| !inside.contains(&part.index)) {
        let mut file = EditableAttachment::default();
        (file.index, file.size) = (part.index, *size);
        (file.name, file.media_type) = (part.name.clone(), part.media_type.clone());
        editable.attachments.push(file);
    }
    editable.text = letter.text;
    editable
}
