//! With `mail.imap_search` at `words`, the keys that look for text are put to the text index.
//!
//! They then find what webmail's search finds: the words in their order, the last of which may go
//! on. RFC 9051, section 6.4.4, allows that, and RFC 3501 does not, so it is not the default.

use ringbox_services::mail::{MailboxId, Query};
use ringbox_store::Field;

use super::key::Key;
use crate::numbers::Numbers;
use crate::outcome::Outcome;
use crate::session::Exchange;

/// Each answer is held until the search ends, so any further keys read the messages.
const INDEXED_KEYS: usize = 32;

pub async fn look_up(x: &Exchange<'_>, mailbox: MailboxId, key: &mut Key) -> Outcome<()> {
    let (mut open, mut asked) = (vec![key], 0);
    while asked < INDEXED_KEYS
        && let Some(key) = open.pop()
    {
        if let Key::Worded { field, typed, exact } = key {
            let query = Query::beginning(*field, typed);
            if query == Query::default() {
                continue;
            }
            let uids = x.mail.search(x.ctx, mailbox, &query, usize::MAX).await?;
            let found = Key::Uid(Numbers::of_uids(uids.into_iter().rev()));
            asked += 1;
            *key = match field {
                // The index does not tell To from Cc, or From from Sender.
                Field::From | Field::To => {
                    Key::And(vec![found, std::mem::replace(&mut **exact, Key::And(Vec::new()))])
                }
                _ => found,
            };
            continue;
        }
        match key {
            Key::And(keys) | Key::Or(keys) => open.extend(keys),
            Key::Not(key) => open.push(key),
            _ => {}
        }
    }
    Ok(())
}
