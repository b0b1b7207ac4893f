//! The services' rules, over a store in the test's own process.

mod change_log;
mod message_ids;
mod spaces;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use ringbox_services::auth::{Auth, AuthSettings, Caller, Signup};
use ringbox_services::drive::{Drive, DriveSettings, DriveSpace};
use ringbox_services::mail::{Filed, Filing, Mail, MailSettings, MailSpace, MailboxId, Message};
use ringbox_services::spaces::SpaceId;
use ringbox_store::{Ctx, Store};
use tempfile::TempDir;

struct Services {
    store: Store,
    auth: Auth,
    drive: Drive,
    mail: Mail,
    _folder: TempDir,
}

struct User {
    caller: Caller,
    drive: DriveSpace,
    mail: MailSpace,
}

impl Services {
    async fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let store = Store::alone(folder.path()).await.unwrap();
        let (aliases, day) = (BTreeMap::new(), Duration::from_secs(86_400));
        let auth = AuthSettings { signup: Signup::Open, aliases: aliases.clone() };
        let auth = Auth::start(store.clone(), auth);
        let drive = DriveSettings { keep_trash: day, keep_versions: day, quota_bytes: None };
        let mail = MailSettings {
            domains: vec!["example.test".into()],
            aliases,
            max_message_bytes: 1 << 20,
            max_parsed_bytes: 1 << 20,
            quota_bytes: None,
        };
        Self {
            drive: Drive::start(store.clone(), auth.clone(), drive),
            mail: Mail::start(store.clone(), auth.clone(), mail),
            store,
            auth,
            _folder: folder,
        }
    }

    async fn sign_up(&self, name: &str, admin: bool) -> User {
        let (ctx, password) = (Ctx::strict(), "a long enough password");
        let account = self.auth.create_account(&ctx, name, password, admin).await.unwrap();
        let caller = self.auth.check_password(&ctx, name, password, Ipv4Addr::LOCALHOST.into());
        let (caller, home) = (caller.await.unwrap(), SpaceId::home(account.id));
        let drive = self.drive.open(&ctx, &caller, home).await.unwrap();
        User { mail: self.mail.open(&ctx, &caller, home).await.unwrap(), drive, caller }
    }
}

impl User {
    async fn receive(&self) -> Message {
        match self.mail.append(b"Subject: Hello\r\n\r\n", Filing::to(MailboxId::INBOX)).await {
            Ok(Filed::New(message)) => message,
            other => panic!("{other:?}"),
        }
    }
}
