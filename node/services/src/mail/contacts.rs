//! Completing a recipient from past mail. There is no address book to keep: the text index finds
//! the latest messages that name such a person, and their heads tell who it was.

use futures_util::future::try_join_all;
use ringbox_message::Person;
use ringbox_store::{Field, folded};

use super::{MailSpace, Query, Result, Role, limits};

/// People whom the user wrote to come before those who only wrote to the user.
const SOURCES: [(Role, Field, &[&str]); 4] = [
    (Role::Sent, Field::To, &["To", "Cc", "Bcc"]),
    (Role::Inbox, Field::From, &["From"]),
    (Role::Archive, Field::From, &["From"]),
    (Role::Inbox, Field::To, &["To", "Cc"]),
];

impl MailSpace {
    /// People whose name or address has a word that begins with `typed`, the likeliest first.
    pub async fn contacts(&self, typed: &str) -> Result<Vec<Person>> {
        let typed = folded(typed.trim());
        let found = try_join_all(SOURCES.map(|(role, field, _)| {
            let query = Query::beginning(field, &typed);
            async move {
                let uids = self.search(role.id(), &query, limits::CONTACT_MESSAGES).await?;
                self.heads(role.id(), &uids).await
            }
        }))
        .await?;
        let mut contacts: Vec<Person> = Vec::new();
        for (heads, (_, _, fields)) in found.iter().zip(SOURCES) {
            let people = heads.iter().rev().flat_map(|(_, head)| {
                let header = head.header();
                fields.iter().flat_map(move |field| header.people(field))
            });
            for person in people.filter(|person| person.address.contains('@')) {
                let is_same = |known: &Person| known.address.eq_ignore_ascii_case(&person.address);
                let matches = |text: &str| has_word_beginning(&folded(text), &typed);
                let has_room = contacts.len() < limits::CONTACTS;
                match contacts.iter_mut().find(|known| is_same(known)) {
                    Some(known) if known.name.is_empty() => known.name = person.name,
                    None if has_room && (matches(&person.name) || matches(&person.address)) => {
                        contacts.push(person);
                    }
                    _ => {}
                }
            }
        }
        Ok(contacts)
    }
}

fn has_word_beginning(text: &str, start: &str) -> bool {
    text.match_indices(start).any(|(at, _)| !text[..at].ends_with(char::is_alphanumeric))
}
