//! A message keeps one id through moves.

use ringbox_services::mail::{
    Expunge, Flag, FlagChange, MailError, MailboxId, MailboxName, Role, Subscriptions,
};

use crate::Services;

#[tokio::test]
async fn an_id_follows_its_message_through_moves_and_not_into_a_copy() {
    let services = Services::start().await;
    let ada = services.sign_up("ada", false).await;
    let (mail, first) = (&ada.mail, ada.receive().await);
    let mut place = (MailboxId::INBOX, first.uid);
    assert_eq!(mail.place_of(first.id).await, Ok(place));
    for to in [Role::Archive, Role::Inbox, Role::Inbox, Role::Trash].map(Role::id) {
        place = (to, mail.move_messages(place.0, &[place.1], to).await.unwrap()[0].to);
        let seen = mail.change_flags(to, &[place.1], &FlagChange::Add(Flag::Seen.into())).await;
        assert_eq!((seen.unwrap()[0].id, mail.place_of(first.id).await), (first.id, Ok(place)));
    }

    let copy = mail.copy_messages(place.0, &[place.1], MailboxId::INBOX).await.unwrap()[0].to;
    let copy = mail.messages(MailboxId::INBOX, &[copy]).await.unwrap().remove(0);
    assert_eq!(mail.place_of(first.id).await, Ok(place));
    mail.expunge(place.0, &[place.1], Expunge::All).await.unwrap();
    assert_eq!(mail.place_of(first.id).await, Err(MailError::NoSuchMessage));
    assert_eq!(mail.place_of(copy.id).await, Ok((MailboxId::INBOX, copy.uid)));
}

#[tokio::test]
async fn an_id_leads_nowhere_once_its_mailbox_is_deleted() {
    let services = Services::start().await;
    let ada = services.sign_up("ada", false).await;
    let (mail, message, name) =
        (&ada.mail, ada.receive().await, MailboxName::parse("Old").unwrap());
    let old = mail.create_mailbox(&name, Subscriptions::Leave).await.unwrap().id;
    mail.move_messages(MailboxId::INBOX, &[message.uid], old).await.unwrap();
    mail.delete_mailbox(&name, Subscriptions::Leave).await.unwrap();
    assert_eq!(mail.place_of(message.id).await, Err(MailError::NoSuchMessage));
}
