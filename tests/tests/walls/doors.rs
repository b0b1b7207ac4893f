//! WebDAV, IMAP and SMTP, signed out and as another user.

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{Api, Node, Ring, User};

use super::belongings::{Belongings, MARK};

const LOCK: &str = "<lockinfo xmlns='DAV:'><lockscope><exclusive/></lockscope>\
                    <locktype><write/></locktype></lockinfo>";
const PATCH: &str = "<propertyupdate xmlns='DAV:'><set><prop><a xmlns='b'/></prop></set>\
                     </propertyupdate>";

/// Each names the owner's mailbox.
const NAMING: [&str; 6] = [
    "SELECT Vault",
    "EXAMINE Vault",
    "STATUS Vault (MESSAGES)",
    "APPEND Vault {5}",
    "RENAME Vault Mine",
    "DELETE Vault",
];
/// Each works on the caller's own, once its inbox is selected.
const OWN: [&str; 10] = [
    "LIST \"\" *",
    "LSUB \"\" *",
    "UID FETCH 1:* BODY[]",
    "UID SEARCH TEXT marma",
    "UID STORE 1:* +FLAGS (\\Deleted)",
    "UID COPY 1:* Trash",
    "UID MOVE 1:* Trash",
    "EXPUNGE",
    "CREATE Vault",
    "CLOSE",
];

#[tokio::test]
async fn nobody_else_learns_or_changes_anything_through_the_other_doors() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let owned = Belongings::make(&node, &ada).await;
    let before = owned.look().await;
    webdav(&node, &ada, &bob).await;
    imap(&node, &bob).await;
    smtp(&node, &ada, &bob).await;
    assert_eq!(owned.look().await, before);
}

async fn webdav(node: &Node, ada: &User, bob: &User) {
    let lock = node.api(ada).at_root("LOCK", "/dav/vault/deed").body(LOCK).await.expect(200);
    let token = lock.header("lock-token").unwrap();
    let call = |api: &Api, method: &str| {
        let body = match method {
            "LOCK" => LOCK,
            "PROPPATCH" => PATCH,
            _ => "",
        };
        let request = api.at_root(method, "/dav/vault/deed").body(body);
        request.header("destination", "/dav/mine").header("lock-token", token).header("depth", "0")
    };
    let offered = node.anonymous().at_root("OPTIONS", "/dav/").await.expect(200);
    let methods = offered.header("allow").unwrap();
    assert!(methods.contains(", PROPFIND"), "{methods}");
    for method in methods.split(", ").filter(|it| *it != "OPTIONS") {
        call(&node.anonymous(), method).await.expect(401);
        let reply = call(&node.api(bob), method).await;
        assert!(matches!(reply.status, 404 | 409) && !reply.text().contains(MARK), "{reply:?}");
    }
    call(&node.anonymous(), "GET").basic_auth("ada", &bob.password).await.expect(401);
    let listing = node.api(bob).at_root("PROPFIND", "/dav/").header("depth", "1").await.expect(207);
    assert!(!listing.text().contains(MARK) && !listing.text().contains("vault"), "{listing:?}");
    call(&node.api(ada), "UNLOCK").await.expect(204);
}

async fn imap(node: &Node, bob: &User) {
    let mut imap = Imap::greeted(node).await;
    let as_ada = BASE64_STANDARD.encode(format!("ada\0bob\0{}", bob.password));
    imap.gives(&format!("AUTHENTICATE PLAIN {as_ada}"), "NO [AUTHENTICATIONFAILED]").await;
    imap.gives(&format!("LOGIN ada {}", bob.password), "NO [AUTHENTICATIONFAILED]").await;
    for command in NAMING.iter().chain(&OWN).chain(&["IDLE", "SUBSCRIBE Vault", "NAMESPACE"]) {
        assert!(imap.gives(command, "BAD").await.untagged.is_empty(), "{command}");
    }

    let mut imap = Imap::signed_in(node, bob).await;
    for command in NAMING {
        for name in ["Vault", "../ada/Vault", "~ada/Vault", "user.ada.Vault"] {
            imap.gives(&command.replace("Vault", name), "NO").await;
        }
    }
    assert!(imap.ok("SELECT INBOX").await.contains(&"* 0 EXISTS".to_owned()));
    for command in OWN {
        let said = imap.ok(command).await.concat();
        assert!(!said.contains(MARK) && !said.contains("Vault") && !said.contains('1'), "{said}");
    }
}

async fn smtp(node: &Node, ada: &User, bob: &User) {
    let (ada_address, bob_address) = (ada.address(), bob.address());
    let mut stranger = Smtp::to(node, "smtp").await;
    assert_eq!(stranger.ask("VRFY ada", "252 ").await, stranger.ask("VRFY nobody", "252 ").await);
    stranger.ask(&format!("MAIL FROM:<{ada_address}>"), "250 ").await;
    stranger.ask("RCPT TO:<someone@rig.test>", "5").await;

    let mut stranger = Smtp::to(node, "submission").await;
    for response in [format!("ada\0bob\0{}", bob.password), format!("\0ada\0{}", bob.password)] {
        stranger.ask(&format!("AUTH PLAIN {}", BASE64_STANDARD.encode(response)), "535 ").await;
    }
    stranger.ask(&format!("MAIL FROM:<{ada_address}>"), "530 ").await;

    let mut smtp = Smtp::signed_in(node, bob).await;
    for (envelope, author) in [(&ada_address, &bob_address), (&bob_address, &ada_address)] {
        let reply = smtp.try_send(envelope, &[&ada_address], &letter(author, "forged")).await;
        assert!(reply.as_ref().unwrap().starts_with("55"), "{reply:?}");
    }
}
