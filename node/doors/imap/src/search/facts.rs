//! What SORT and THREAD compare of a message, read from its header (RFC 5256, section 2).

use futures_util::TryStreamExt;
use ringbox_message::{Address, Header};
use ringbox_services::mail::{
    Depth, Head, MailError, MailSpace, MailboxId, Message, Record, Uid, fold, work,
};

use super::subject::Subject;
use crate::limits;
use crate::outcome::Outcome;

/// Gives what `read` makes of each of the ascending `uids` that is still there. The header that it
/// is handed has at least the `fields`.
pub async fn read_each<T: Send + 'static>(
    (mail, mailbox): (&MailSpace, MailboxId),
    uids: &[Uid],
    fields: &[&str],
    read: impl Fn(&Message, Header) -> T + Clone + Send + 'static,
) -> Outcome<Vec<T>> {
    let depth = if fields.is_empty() { Depth::State } else { Depth::Head };
    let mut all = Vec::with_capacity(uids.len());
    for uids in uids.chunks(depth.messages_at_once()) {
        let mut batch = Vec::new();
        for Record { message, head, .. } in mail.records(mailbox, uids, depth).await? {
            let covers = |head: &Head| fields.iter().all(|name| head.covers(name));
            let header = match head {
                Some(head) if covers(&head) => head.fields().to_vec(),
                Some(_) => match own_header(mail, mailbox, message.uid).await {
                    Err(MailError::NoSuchMessage) => continue,
                    header => header?,
                },
                None => Vec::new(),
            };
            batch.push((message, header));
        }
        let (read, bytes) = (read.clone(), batch.iter().map(|(_, it)| it.len()).sum::<usize>());
        let read_all = move || {
            Vec::from_iter(batch.iter().map(|(message, header)| read(message, Header::new(header))))
        };
        all.extend(work(bytes, read_all).await?);
    }
    Ok(all)
}

async fn own_header(mail: &MailSpace, mailbox: MailboxId, uid: Uid) -> Result<Vec<u8>, MailError> {
    let (_, body) = mail.body(mailbox, uid).await?;
    let stream = mail.stream(&body, 0..limits::HEADER_GUESS_BYTES).await?;
    let start = stream.try_collect::<Vec<_>>().await?.concat();
    Ok(Header::exact(&start).raw().to_vec())
}

/// In seconds. A message with no usable date counts as sent when it arrived.
pub fn sent(message: &Message, header: Header) -> i64 {
    header.date().unwrap_or(message.received.at).as_second()
}

pub fn subject(header: Header) -> Subject {
    Subject::of(&fold(&header.subject()))
}

/// What stands before the `@` of a field's first address.
pub fn first_address(header: Header, field: &str) -> Box<str> {
    let local = match header.addresses(field).into_iter().next() {
        Some(Address::Mailbox { local, .. } | Address::GroupStart(local)) => local,
        _ => Vec::new(),
    };
    let folded = fold(&String::from_utf8_lossy(&local));
    folded[..folded.floor_char_boundary(limits::SORTED_TEXT_BYTES)].into()
}
