//! The one access check.

use ringbox_services::drive::Error;
use ringbox_services::mail::{MailError, MailboxId};
use ringbox_services::spaces::{Denied, SpaceId};
use ringbox_store::Ctx;

use crate::Services;

#[tokio::test]
async fn not_even_an_admin_opens_the_spaces_of_another_account() {
    let (services, ctx) = (Services::start().await, Ctx::strict());
    let (ada, root) = (services.sign_up("ada", false).await, services.sign_up("ida", true).await);
    ada.receive().await;
    for (asker, owner) in [(&ada, &root), (&root, &ada)] {
        let id = SpaceId::home(owner.caller.account().id);
        let mail = services.mail.open(&ctx, &asker.caller, id).await;
        assert!(matches!(mail, Err(MailError::Denied(Denied::NoSuchSpace))));
        let drive = services.drive.open(&ctx, &asker.caller, id).await;
        assert!(matches!(drive, Err(Error::Denied(Denied::NoSuchSpace))));
        let usage = services.drive.usage_for_admin(&ctx, &asker.caller, id).await;
        assert_eq!(usage.is_ok(), asker.caller.account().admin);
    }
    assert_eq!(root.mail.status(MailboxId::INBOX).await.unwrap().messages, 0);
}
