//! Metrics, traffic, events and the audit log.

use ringbox_tests::{Api, Ring, eventually};
use serde_json::{Value, json};

const METRICS_TOKEN: &str = "a-token-for-prometheus";

async fn list(api: &Api, route: &str, field: &str) -> Vec<Value> {
    serde_json::from_value(api.get(route).await.expect(200).json()[field].take()).unwrap()
}

async fn metrics(api: &Api) -> String {
    api.at_root("GET", "/metrics").await.expect(200).text()
}

#[tokio::test]
async fn any_node_shows_the_traffic_and_the_events_of_all_even_without_a_quorum() {
    let ring = Ring::builder(3).env("RINGBOX_METRICS_TOKEN", METRICS_TOKEN).start().await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.node("a").api(&ring.admin().await));
    let (user, guest) = (ring.node("b").api(&ada), ring.node("b").anonymous());
    user.put("/kv/row/column").body(vec![0; 500_000]).await.expect(200);
    user.get("/kv/row/column").await.expect(200);
    user.get("/kv/row/other").await.expect(404);

    let sum =
        |points: &[Value], of: &str| points.iter().map(|it| it[of].as_u64().unwrap()).sum::<u64>();
    let of_b = list(&admin, "/admin/traffic?node=b", "points").await;
    assert_eq!((of_b.len(), sum(&of_b, "requests"), sum(&of_b, "errors")), (120, 3, 0));
    for direction in ["bytes_in", "bytes_out"] {
        assert!((500_000..600_000).contains(&sum(&of_b, direction)), "{of_b:?}");
    }
    // Node a has served one sign-up and two logins.
    assert_eq!(sum(&list(&admin, "/admin/traffic", "points").await, "requests"), 6);
    admin.get("/admin/traffic?node=z").await.expect(404);

    guest.at_root("GET", "/metrics").await.expect(401);
    user.at_root("GET", "/metrics").await.expect(403);
    let scraper = guest.with_token(METRICS_TOKEN);
    scraper.get("/admin/status").await.expect(401);
    ring.wait_settled().await;
    let page = metrics(&scraper).await;
    for line in [
        "ringbox_http_requests_total{door=\"api\",status=\"200\"} 2",
        "ringbox_http_request_duration_seconds_count{door=\"api\"} 3",
        "ringbox_ring_node_state{node=\"c\",state=\"running\"} 1",
        "ringbox_partitions_held 8",
    ] {
        assert!(page.lines().any(|shown| shown == line), "no {line} in {page}");
    }
    assert!(metrics(&admin).await.contains("\nringbox_ready 1\n"));

    let has = |events: &[Value], node: &str, text: &str| {
        events.iter().any(|it| it["node"] == node && it["message"].as_str().unwrap().contains(text))
    };
    assert!(has(&list(&admin, "/admin/events", "events").await, "c", "node c of home"));
    ring.node("b").kill();
    ring.node("c").kill();
    let reply = eventually("the deaths to show", || async {
        let reply = admin.get("/admin/events").await.expect(200).json();
        has(reply["events"].as_array().unwrap(), "a", "node c has stopped answering")
            .then_some(reply)
    });
    assert_eq!(reply.await["silent"], json!(["b", "c"]));
    let scraper = ring.node("a").anonymous().with_token(METRICS_TOKEN);
    let is_shown = || async { metrics(&scraper).await.contains("partitions_without_quorum 8\n") };
    eventually("the metrics to show the loss", is_shown).await;

    // An order that is given now cannot be stored until the others are back.
    let status = admin.post("/admin/nodes/a/revive").await.status;
    ring.start_all().await;
    let entry = eventually("the audit entry", || async {
        let reply = admin.get("/admin/audit").await;
        Some(reply.json()["entries"][0].clone()).filter(Value::is_object)
    });
    let entry = entry.await;
    assert_eq!((&entry["summary"], &entry["status"]), (&json!("revive node a"), &json!(status)));
}

#[tokio::test]
async fn what_an_admin_asks_for_is_recorded_without_its_secrets() {
    let ring = Ring::start(1).await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let admin = node.api(&ring.admin().await);
    node.api(&ada).delete("/admin/accounts/admin").await.expect(403);
    let account = json!({"username": "bob", "password": "a secret of bob's", "admin": true});
    let made = admin.post("/admin/accounts").json(account).await.expect(201);
    let change = json!({"disabled": true, "password": "another secret", "drive_quota_bytes": 5});
    admin.request("PATCH", "/admin/accounts/ada").json(change).await.expect(200);
    admin.delete("/admin/accounts/no%0Abody").await.expect(404);
    admin.get("/admin/accounts").await.expect(200);

    let entries = eventually("three entries", || async {
        Some(list(&admin, "/admin/audit", "entries").await).filter(|entries| entries.len() >= 3)
    });
    let entries = entries.await;
    let told = |it: &Value| format!("{} {}", it["status"], it["summary"].as_str().unwrap());
    assert_eq!(
        entries.iter().map(told).collect::<Vec<_>>(),
        [
            "404 delete account no\u{fffd}body",
            "200 change account ada: disabled, new password, drive quota 5 bytes",
            "201 make an account: bob, an admin",
        ]
    );
    let first = &entries[2];
    assert_eq!([&first["admin"], &first["address"], &first["node"]], ["admin", "127.0.0.1", "a"]);
    assert_eq!(first["correlation_id"].as_str(), made.header("x-correlation-id"));
    assert!(!node.log().contains("a secret of") && !node.log().contains("another secret"));

    node.restart().await;
    let admin = node.api(&ring.admin().await);
    let next = super::field(&admin.get("/admin/audit?limit=2").await, "next");
    assert_eq!(list(&admin, &format!("/admin/audit?after={next}"), "entries").await, entries[2..]);
}

#[tokio::test]
async fn the_audit_log_names_what_was_changed_or_looked_at() {
    let ring = Ring::start(1).await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let admin = node.api(&ring.admin().await);
    node.api(&ada).post("/send").json(json!({"to": ["bob@far.test"]})).await.expect(202);
    let id = list(&admin, "/admin/queue", "messages").await[0]["id"].as_str().unwrap().to_owned();
    admin.delete(&format!("/admin/queue/{id}")).await.expect(204);
    let invited = admin.post("/admin/invitations").json(json!({"note": "for Grace"})).await;
    admin.delete(&format!("/admin/invitations/{}", super::field(&invited, "id"))).await.expect(204);

    let alias = |to: &str| admin.put("/admin/aliases/sales").json(json!({"username": to}));
    alias("ada").header("if-none-match", "*").await.expect(204);
    let refusal = alias("admin").header("if-none-match", "*").await.expect(412);
    assert!(super::field(&refusal, "message").contains("ada"), "{refusal:?}");
    alias("admin").await.expect(204);

    let quotas = json!({"drive_quota_bytes": 3u64 << 29, "mail_quota_bytes": 100 << 20});
    admin.request("PATCH", "/admin/accounts/ada").json(quotas).await.expect(200);
    let settings = json!({"mail.quota": "1GiB", "backup.password": "a secret of the backup"});
    admin.request("PATCH", "/admin/settings").json(settings).await.expect(200);
    admin.get("/admin/nodes/a/cells?row=audit").await.expect(200);
    admin.get("/admin/accounts/ada/export").await.expect(200);
    admin.get("/admin/backup/contents?account=ada&path=/taxes").await.expect(400);
    node.api(&ada).get("/export").await.expect(200);

    let expected = [
        "400 look at the backup of account ada: /taxes",
        "200 export account ada",
        "200 read the row audit on node a",
        "200 change settings: backup.password, mail.quota to \"1GiB\"",
        "200 change account ada: drive quota 1.5 GiB, mail quota 100 MiB",
        "204 set alias sales: to admin",
        "412 set alias sales: to admin",
        "204 set alias sales: to ada",
        "204 withdraw an invitation: for Grace",
        "201 make an invitation: for Grace",
        "204 cancel a queued message: from ada@example.test to bob@far.test",
    ];
    let entries = eventually("all the entries", || async {
        Some(list(&admin, "/admin/audit", "entries").await)
            .filter(|all| all.len() >= expected.len())
    });
    let told = |it: &Value| format!("{} {}", it["status"], it["summary"].as_str().unwrap());
    assert_eq!(entries.await.iter().map(told).collect::<Vec<_>>(), expected);
}
