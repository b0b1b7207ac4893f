//! Where the mail for an alias goes, and who may send as it.

use ringbox_tests::mail_rig::{Internet, Manner, Smtp, letter};
use ringbox_tests::{Api, Request};
use serde_json::{Value, json};

use super::{SUPPORT, get, make_support, set_members, subjects};

fn alias(admin: &Api, name: &str, to: &[&str]) -> Request {
    admin.put(&format!("/admin/aliases/{name}")).json(json!({"to": to}))
}

/// With the address as its subject.
fn write_to(api: &Api, address: &str) -> Request {
    api.post("/send").json(json!({"to": [address], "subject": address}))
}

fn send_as(api: &Api, address: &str) -> Request {
    api.post("/send").json(json!({"from": address, "to": ["admin@example.test"]}))
}

async fn listed(admin: &Api, name: &str) -> Value {
    let all = get(admin, "/admin/addresses").await;
    all["aliases"].as_array().unwrap().iter().find(|one| one["alias"] == name).unwrap().clone()
}

#[tokio::test]
async fn an_alias_reaches_each_account_member_and_outside_address_once() {
    let internet = Internet::start().await;
    let far = internet.server("far.test", Manner::default());
    let ring = internet.ring(1).start().await;
    let (node, admin) = (ring.node(0), ring.node(0).api(&ring.admin().await));
    let ada = node.api(&ring.sign_up("ada").await);
    let bob = node.api(&ring.sign_up("bob").await);
    let cy = node.api(&ring.sign_up("cy").await);

    set_members(&admin, "Staff", &["ada", " BOB", "ada"]).await;
    let staff = json!({"name": "staff", "members": ["ada", "bob"], "mailbox": null});
    assert_eq!(get(&admin, "/admin/groups").await, json!({"groups": [staff]}));
    for (name, member, code) in [("a b", "ada", "invalid_name"), ("staff", "eve", "invalid_member")]
    {
        let put = admin.put(&format!("/admin/groups/{name}")).json(json!({"members": [member]}));
        put.await.expect_error(400, code);
    }
    assert_eq!(get(&admin, "/admin/groups/STAFF").await, staff);

    alias(&admin, "team", &["@staff", "ada"]).await.expect(204);
    alias(&admin, "all", &["team@example.test", "bob", "Ida@FAR.test"]).await.expect(204);
    alias(&admin, "*@example.test", &["cy"]).await.expect(204);
    for (name, to, cause) in [
        ("team", &["all@example.test"][..], "back to itself"),
        ("self", &["ada", "self+x@example.test"], "back to itself"),
        ("x", &["@nobody"], "no group"),
        ("x", &["caught@example.test"], "nobody has"),
        ("x", &["Ida <ida@far.test>"], ""),
        ("x", &["a b@far.test"], "not an address"),
        ("x", &[], "either"),
        ("x", &["ada"; 101], "100"),
        ("*", &["ada"], "*@example.org"),
        ("*@far.test", &["ada"], "add it first"),
    ] {
        let refusal = alias(&admin, name, to).await.expect(400).text();
        assert!(refusal.contains(cause), "{name} to {to:?}: {refusal}");
    }
    alias(&admin, "team", &["cy"]).header("if-none-match", "*").await.expect(412);
    alias(&admin, "team", &["@staff", "ada"]).header("if-none-match", "*").await.expect(204);
    alias(&admin, "step0", &["ada"]).await.expect(204);
    for step in 1..=8 {
        let set =
            alias(&admin, &format!("step{step}"), &[&format!("step{}@example.test", step - 1)]);
        set.await.expect(if step < 8 { 204 } else { 409 });
    }

    let to = ["all@example.test", "team+x@example.test", "ada@example.test"];
    let mut smtp = Smtp::to(&node, "smtp").await;
    smtp.send("jo@rig.test", &to, &letter("jo@rig.test", "For all")).await;
    assert!(far.message_for("Ida@far.test").await.text.contains("Subject: For all"));
    for address in ["typo@example.test", "*@example.test", "dmarc-reports@example.test"] {
        write_to(&ada, address).await.expect(202);
    }
    assert_eq!(subjects(&ada, "home", "INBOX").await, ["For all"]);
    assert_eq!(subjects(&bob, "home", "INBOX").await, ["For all"]);
    assert_eq!(subjects(&cy, "home", "INBOX").await, ["typo@example.test", "*@example.test"]);
    assert_eq!(subjects(&admin, "home", "INBOX").await, ["dmarc-reports@example.test"]);

    assert_eq!(
        get(&bob, "/mailboxes").await["addresses"],
        json!(["bob@example.test", "all@example.test", "team@example.test"])
    );
    assert_eq!(get(&cy, "/mailboxes").await["addresses"], json!(["cy@example.test"]));
    send_as(&bob, "team@example.test").await.expect(202);
    for name in ["team", "ada", "typo", "*", "*+x", "postmaster", "tls-reports"] {
        send_as(&cy, &format!("{name}@example.test")).await.expect_error(403, "not_your_address");
    }

    // Members and targets are accounts, not names.
    admin.post("/admin/accounts/bob/rename").json(json!({"username": "rob"})).await.expect(204);
    admin.delete("/admin/accounts/ada").await.expect(204);
    let namesake = json!({"username": "ada", "password": "another's password"});
    admin.post("/admin/accounts").json(namesake).await.expect(201);
    assert_eq!(get(&admin, "/admin/groups/staff").await["members"], json!(["rob"]));
    let all = listed(&admin, "all").await;
    assert_eq!(all["to"], json!(["team@example.test", "rob", "Ida@far.test"]));
    assert_eq!(all["username"], "team@example.test, rob, Ida@far.test");
    assert_eq!(listed(&admin, "team").await["problem"], "the account ada has been deleted");
    assert_eq!(write_to(&cy, "team@example.test").await.expect(202).json()["delivered"], 1);
    assert_eq!(subjects(&bob, "home", "INBOX").await, ["For all", "team@example.test"]);

    admin.delete("/admin/groups/staff").await.expect(204);
    admin.delete("/admin/groups/staff").await.expect(404);
    admin.delete("/admin/aliases/*@example.test").await.expect(204);
    set_members(&admin, "staff", &["cy"]).await;
    write_to(&cy, "team@example.test").await.expect_error(400, "no_such_recipient");
    assert_eq!(listed(&admin, "team").await["problem"], "the group @staff has been deleted");
    let audit = get(&admin, "/admin/audit").await.to_string();
    for summary in ["set the members of group staff: cy", "delete group staff", "to @staff, ada"] {
        assert!(audit.contains(summary), "{summary} is not in {audit}");
    }
}

#[tokio::test]
async fn a_tied_account_has_addresses_at_its_domain_only() {
    let internet = Internet::start().await;
    let far = internet.server("far.test", Manner::default());
    let ring = internet.ring(1).start().await;
    let (node, admin) = (ring.node(0), ring.node(0).api(&ring.admin().await));
    let (ada, bob) = (node.api(&ring.sign_up("ada").await), node.api(&ring.sign_up("bob").await));
    let tie =
        |domain: Value| admin.put("/admin/accounts/ada/domain").json(json!({"domain": domain}));

    tie(json!("shop.test")).await.expect(400);
    // Adding the domain closes a loop that nothing could have refused.
    alias(&admin, "ping@example.test", &["pong@shop.test", "ida@far.test"]).await.expect(204);
    alias(&admin, "pong", &["ping@example.test"]).await.expect(204);
    admin.put("/admin/domains/shop.test").await.expect(204);
    let problem = listed(&admin, "ping@example.test").await["problem"].to_string();
    assert!(problem.contains("back to itself"), "{problem}");
    assert_eq!(write_to(&bob, "pong@shop.test").await.expect(202).json()["queued"], 1);
    far.message_for("ida@far.test").await;

    tie(json!("Shop.test")).await.expect(204);
    assert_eq!(get(&admin, "/admin/accounts/ada").await["domain"], "shop.test");
    assert!(admin.delete("/admin/domains/shop.test").await.expect(400).text().contains("ada"));
    alias(&admin, "sales", &["ada"]).await.expect(204);
    let refusal = alias(&admin, "old@example.test", &["ada"]).await.expect(400).text();
    assert!(refusal.contains("give ada@shop.test"), "{refusal}");
    alias(&admin, "old@example.test", &["ada@shop.test"]).await.expect(204);

    let own = ["ada@shop.test", "sales@shop.test"];
    assert_eq!(get(&ada, "/mailboxes").await["addresses"], json!(own));
    assert_eq!(get(&ada, "/mail/settings").await["address"], own[0]);
    for address in own {
        write_to(&bob, address).await.expect(202);
        send_as(&ada, address).await.expect(202);
    }
    for address in ["ada@example.test", "sales@example.test"] {
        write_to(&bob, address).await.expect_error(400, "no_such_recipient");
        send_as(&ada, address).await.expect(403);
    }
    write_to(&bob, "old@example.test").await.expect(202);
    send_as(&ada, "old@example.test").await.expect(403);
    assert_eq!(subjects(&ada, "home", "INBOX").await, [own[0], own[1], "old@example.test"]);

    // One who leaves is replaced by the heir, also among several and from another domain.
    ring.sign_up("cy").await;
    alias(&admin, "pair@example.test", &["cy", "admin"]).await.expect(204);
    admin.put("/admin/accounts/cy/redirect").json(json!({"to": "ada"})).await.expect(204);
    admin.delete("/admin/accounts/cy").await.expect(204);
    let inherited = ["cy@example.test", "pair@example.test"];
    for address in inherited {
        write_to(&bob, address).await.expect(202);
    }
    assert_eq!(subjects(&ada, "home", "INBOX").await[3..], inherited);

    // Its name at another domain is free for somebody else.
    alias(&admin, "ada@example.test", &["bob"]).await.expect(204);
    write_to(&ada, "ada@example.test").await.expect(202);
    let got = get(&bob, "/mailboxes/INBOX/messages").await;
    assert_eq!(got["messages"][0]["from"]["address"], own[0]);
    tie(Value::Null).await.expect(204);
    send_as(&ada, "ada@example.test").await.expect(202);
    let problem = listed(&admin, "ada@example.test").await["problem"].take();
    assert_eq!(problem, "the account ada gets the mail for that name");

    // No account can take the address of a shared mailbox.
    make_support(&admin, &["bob"]).await;
    let namesake = json!({"username": "support", "password": "another's password"});
    admin.post("/admin/accounts").json(namesake).await.expect_error(409, "username_taken");
    let rename = || admin.post("/admin/accounts/ada/rename").json(json!({"username": "support"}));
    rename().await.expect_error(409, "username_taken");
    tie(json!("shop.test")).await.expect(204);
    rename().await.expect(204);
    for domain in [Value::Null, json!("example.test")] {
        let retie = admin.put("/admin/accounts/support/domain").json(json!({"domain": domain}));
        retie.await.expect_error(409, "username_taken");
    }
    send_as(&ada, SUPPORT).await.expect(403);
}
