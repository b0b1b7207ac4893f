//! Domains and aliases that an admin adds to those of `nodes.json`.

use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{Ring, eventually};
use serde_json::json;

use super::account::Account;

#[tokio::test]
async fn added_domains_and_aliases_hold_at_once_on_every_node() {
    let ring = Ring::builder(3).mail_ports().set("mail.aliases.help", "ada").start().await;
    let (ada, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (admin, other) = (ring.node("a").api(&ring.admin().await), ring.node("b"));
    let (ada_mail, bob_mail) = (Account::on(&other, &ada), Account::on(&other, &bob));
    let alias = |name: &str, user: &str| {
        admin.put(&format!("/admin/aliases/{name}")).json(json!({"username": user}))
    };
    let send = |to: &str| ada_mail.0.post("/send").json(json!({"to": [to], "subject": to}));

    ada_mail.0.put("/admin/domains/mine.test").await.expect(403);
    ada_mail.0.put("/admin/aliases/mine").json(json!({"username": "ada"})).await.expect(403);
    ada_mail.0.get("/admin/addresses").await.expect(403);
    admin.put("/admin/domains/B%C3%BCcher.test.").await.expect(204);
    admin.put("/admin/domains/no%20name").await.expect(400);
    alias("Sales", "ada").await.expect(204);
    alias("sales@bücher.test", "Bob").await.expect(204);
    alias("postmaster", "bob").await.expect(204);
    for (name, user, cause) in [
        ("ada", "bob", "the account ada"),
        ("help@example.test", "bob", "nodes.json"),
        ("a+b", "bob", "no +"),
        ("x@far.test", "bob", "add it first"),
        ("x", "nobody", "no account"),
    ] {
        assert!(alias(name, user).await.expect(400).text().contains(cause), "{name}");
    }
    let sign_up = json!({"username": "SALES", "password": "correct-horse-staple-battery"});
    other.anonymous().post("/signup").json(sign_up).await.expect(409);

    for to in [
        "sales+eu@example.test",
        "help@bücher.test",
        "sales@bücher.test",
        "postmaster@example.test",
    ] {
        assert_eq!(send(to).await.expect(202).json()["delivered"], 1);
    }
    let (to, raw) = (["bob@xn--bcher-kva.test"], letter("ida@far.test", "From outside"));
    Smtp::to(&ring.node("c"), "smtp").await.send("ida@far.test", &to, &raw).await;
    assert_eq!(ada_mail.subjects("INBOX").await, ["help@bücher.test", "sales+eu@example.test"]);
    assert_eq!(
        bob_mail.subjects("INBOX").await,
        ["From outside", "postmaster@example.test", "sales@bücher.test"]
    );
    let own = [
        "ada@example.test",
        "ada@xn--bcher-kva.test",
        "help@example.test",
        "help@xn--bcher-kva.test",
        "sales@example.test",
    ];
    assert_eq!(ada_mail.get("/mailboxes").await["addresses"], json!(own));
    let as_sales = json!({"to": [bob.address()], "from": "sales@example.test"});
    ada_mail.0.post("/send").json(as_sales.clone()).await.expect(202);
    bob_mail.0.post("/send").json(as_sales).await.expect(403);
    assert!(admin.get("/admin/dns").await.expect(200).text().contains("_dmarc.xn--bcher-kva.test"));

    // A new account under the old name inherits no alias.
    admin.delete("/admin/accounts/bob").await.expect(204);
    let namesake = json!({"username": "bob", "password": bob.password});
    admin.post("/admin/accounts").json(namesake).await.expect(201);
    eventually("the alias to lead nowhere", || async {
        send("sales@bücher.test").await.status == 400
    })
    .await;
    let listed = admin.get("/admin/addresses").await.expect(200).json();
    assert_eq!(listed["aliases"][3]["problem"], "the account bob has been deleted");

    admin.delete("/admin/domains/example.test").await.expect(400);
    admin.delete("/admin/aliases/help").await.expect(400);
    admin.delete("/admin/domains/bücher.test").await.expect(400);
    admin.delete("/admin/aliases/sales@bücher.test").await.expect(204);
    admin.delete("/admin/domains/bücher.test").await.expect(204);
    admin.delete("/admin/domains/bücher.test").await.expect(404);
    assert_eq!(send("ada@bücher.test").await.expect(202).json()["queued"], 1);
}

#[tokio::test]
#[ignore = "needs chromium and chromium-driver"]
async fn an_admin_adds_a_domain_and_an_alias_on_the_page() {
    let ring = Ring::start(1).await;
    let (admin, browser) = (ring.admin().await, Browser::start().await);
    browser.sign_in(&ring.node("a"), &admin, "/admin/addresses").await;
    browser.click("Add domain").await;
    browser.fill("Domain", "shop.test").await;
    browser.press(Key::Enter).await;
    browser.find("Remove shop.test").await;
    browser.click("Add alias").await;
    browser.fill("Alias", "orders@shop.test").await;
    browser.fill("Goes to", "admin").await;
    browser.click("Add").await;
    browser.see("To admin").await;
    browser.screenshots("admin-addresses").await;
    let own = Account::on(&ring.node("a"), &admin).get("/mailboxes").await;
    assert_eq!(own["addresses"][2], "orders@shop.test");
    browser.click("Remove orders@shop.test").await;
    browser.click("Remove alias").await;
    browser.see("There are none").await;
    browser.finish().await;
}
