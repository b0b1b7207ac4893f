//! The problems that the doors and the services report, in the status, the client and the metrics.

use jiff::{Timestamp, ToSpan, tz::Offset};
use ringbox_tests::{Certificate, Ring};
use serde_json::{Value, json};

fn has(status: &Value, code: &str) -> bool {
    status["problems"].as_array().into_iter().flatten().any(|problem| problem["code"] == code)
}

#[tokio::test]
async fn an_expiring_certificate_is_named_until_it_is_renewed() {
    let ring = Ring::builder(1).tls().build();
    let end = Offset::UTC.to_datetime(Timestamp::now()).date() + 5.days();
    Certificate::write_until(ring.folder(), end);
    ring.start_all().await;
    let admin = ring.admin().await;
    let cli = ring.cli(&admin);
    let shown = cli.run(&["status"]).await.expect(0).says("Feature level").stdout;
    let line =
        shown.lines().find(|line| line.starts_with("certificate_expiring  a ")).expect(&shown);
    assert!(line.contains(&format!("expires on {end}")), "{line}");
    let status = cli.run(&["status", "--json"]).await.expect(0).json();
    assert!(has(&status, "certificate_expiring") && status["feature_level"].is_u64());

    let page = ring.node(0).api(&admin).at_root("GET", "/metrics").await.expect(200).text();
    for line in [
        r#"ringbox_ring_problem{code="certificate_expiring",node="a"} 1"#,
        r#"ringbox_ring_problem{code="too_few_nodes",node=""} 1"#,
        &format!("ringbox_ring_feature_level {}", status["feature_level"]),
    ] {
        assert!(page.lines().any(|shown| shown == line), "no {line} in {page}");
    }

    Certificate::write(ring.folder());
    ring.wait_status("the renewal", |status| !has(status, "certificate_expiring")).await;
}

#[tokio::test]
async fn mail_that_waits_too_long_is_named_until_it_leaves_the_queue() {
    let builder = Ring::builder(1).set("mail.give_up_after", "20s").set("mail.first_retry", "1h");
    let ring = builder.start().await;
    let api = ring.node(0).api(&ring.admin().await);
    assert!(!has(&ring.status().await, "queue_stuck"));
    api.post("/send")
        .json(json!({"to": ["far@elsewhere.test"], "text": "Hello"}))
        .await
        .expect(202);
    ring.wait_status("stuck mail", |status| has(status, "queue_stuck")).await;
    let queue = api.get("/admin/queue").await.expect(200).json();
    api.delete(&format!("/admin/queue/{}", queue["messages"][0]["id"].as_str().unwrap())).await;
    ring.wait_status("an empty queue", |status| !has(status, "queue_stuck")).await;
}
