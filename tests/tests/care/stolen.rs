//! Locking a stolen machine out.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use ringbox_tests::network::in_private;
use ringbox_tests::{Api, eventually};
use serde_json::json;

use super::machines::{Lan, PUBLIC_NAME, settled};

async fn dkim_records(admin: &Api) -> Vec<String> {
    let zone = admin.get("/admin/dns/zone").await.expect(200).text();
    zone.lines().filter(|line| line.contains("_domainkey")).map(str::to_owned).collect()
}

#[tokio::test]
#[ignore = "needs namespaces"]
async fn one_order_changes_every_key_and_a_node_that_was_off_comes_back_by_invitation() {
    in_private(async {
        let lan = Lan::new("10.9.0.11");
        let [_first, second, third] = lan.ring().await;
        let (user, admin) = lan.admin(PUBLIC_NAME).await;
        settled(&admin, 3).await;
        let secret =
            |machine: u8| fs::read_to_string(lan.path(&format!("m{machine}/ring.secret"))).unwrap();
        let (old_secret, old_authority, old_dkim) =
            (secret(1), lan.trust(1).await, dkim_records(&admin).await);
        assert!(!old_dkim.is_empty());

        drop(third);
        let is_off =
            || async { admin.get("/admin/status").await.json()["nodes"][2]["state"] == "crashed" };
        eventually("node c to be missed", is_off).await;
        let done =
            admin.post("/admin/lock-out").json(json!({"node": null})).await.expect(200).json();
        assert_eq!(done["left_behind"], json!(["c"]));
        eventually("the new authority", || async { lan.trust(1).await == done["authority"] }).await;
        assert_ne!(done["authority"], old_authority);
        eventually("the new secret", || async {
            secret(1) != old_secret && secret(1) == secret(2)
        })
        .await;
        let admin = lan.api(PUBLIC_NAME).with_token(&user.token);
        eventually("a certificate of it", || admin.get("/admin/status").try_send()).await;
        assert!(dkim_records(&admin).await.iter().all(|record| !old_dkim.contains(record)));
        let word =
            admin.post("/admin/nodes/invitations").await.expect(201).json()["invitation"].take();
        let third = lan.start(3, &["join", word.as_str().unwrap()]);
        third.says("Ready: node c").await;
        settled(&admin, 3).await;

        // Node b is stolen and stays on. Writes go on all through the order, over an open connection.
        let (stolen_secret, is_done) = (secret(2), AtomicBool::new(false));
        let writer = lan.api(PUBLIC_NAME).with_token(&user.token);
        writer.put("/files/first").body("x").await.expect(201);
        let write = async {
            for number in (0..).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                writer.put(&format!("/files/{number}")).body("x").await.expect(201);
            }
        };
        let order = async {
            admin.post("/admin/lock-out").json(json!({"node": "b"})).await.expect(200);
            is_done.store(true, Ordering::Relaxed);
        };
        tokio::join!(write, order);
        settled(&admin, 2).await;
        assert_eq!(secret(2), stolen_secret);
        let expected = fs::read_to_string(lan.path("m2/data/secret.next")).unwrap();
        assert!(secret(1) != stolen_secret && !expected.contains(secret(1).trim()));
        drop(second);
        lan.run(2, &["backup", "loot"]).await.expect(1).says("secret");
        lan.run(3, &["backup", "own"]).await.expect(0);
    })
    .await;
}
