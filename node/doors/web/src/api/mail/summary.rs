//! What the API tells of a message's header.

use ringbox_message::Header;
use ringbox_node_http::ApiResult;
use ringbox_proto::api::mail::MessageSummary;
use ringbox_services::mail::{self, Listed, Mailbox, MailboxName};

pub fn summary(mailbox: &MailboxName, listed: &Listed, header: Header) -> MessageSummary {
    let Listed { message, head, .. } = listed;
    let author = ["From", "Sender"].into_iter().flat_map(|field| header.people(field)).next();
    MessageSummary {
        mailbox: mailbox.to_string(),
        uid: message.uid.0,
        subject: header.subject(),
        from: author.unwrap_or_default(),
        to: header.people("To"),
        date: header.date().unwrap_or(message.received.at),
        received: message.received.at,
        flags: message.flags.names().map(str::to_owned).collect(),
        size: message.size,
        thread: message.thread.to_string(),
        message_id: header.ids("Message-ID").into_iter().next(),
        preview: head.preview().to_owned(),
        has_attachments: head.has_attachments(),
    }
}

/// In the order given. A message of a mailbox that is not among `mailboxes` is left out.
pub async fn summaries(
    mailboxes: Vec<Mailbox>,
    listed: Vec<Listed>,
) -> ApiResult<Vec<MessageSummary>> {
    let bytes = listed.iter().map(|one| one.head.fields().len()).sum();
    let summarise = move |one: &Listed| {
        let mailbox = mailboxes.iter().find(|mailbox| mailbox.id == one.mailbox)?;
        Some(summary(&mailbox.name, one, one.head.header()))
    };
    Ok(mail::work(bytes, move || listed.iter().filter_map(summarise).collect()).await?)
}
