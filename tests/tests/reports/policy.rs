//! The ring's own MTA-STS policy, its DNS records, and what the checklist says of them.

use ringbox_tests::eventually;
use ringbox_tests::mail_rig::Internet;
use serde_json::{Value, json};

const POLICY: &str = "/.well-known/mta-sts.txt";

#[tokio::test]
async fn the_policy_is_harmless_until_enforced_and_its_id_follows_its_text() {
    let internet = Internet::start().await;
    let ring = internet.ring(2).start().await;
    ring.wait_status("level 2", |status| status["feature_level"] == 2).await;
    let (admin, guest) = (ring.node(0).api(&ring.admin().await), ring.node(1).anonymous());
    let fetch = |host: &str| guest.at_root("GET", POLICY).header("host", host);
    let record = async |name: &str| {
        let list = admin.get("/admin/dns").await.expect(200).json();
        let found = list["records"].as_array().unwrap().iter().find(|it| it["name"] == name);
        found.map(|it| it["value"].as_str().unwrap().to_owned())
    };
    let state = async |finding: &str| -> Value {
        let list = admin.get("/admin/checklist").await.expect(200).json();
        let mut checks = list["checks"].as_array().unwrap().iter();
        let found = checks.find(|it| it["finding"].as_str().unwrap().contains(finding));
        found.map_or(Value::Null, |it| it["state"].clone())
    };
    let set = async |mode: &str, served: &str| {
        admin
            .request("PATCH", "/admin/settings")
            .json(json!({"mail.mta_sts": mode}))
            .await
            .expect(200);
        eventually(served, || async {
            fetch("mta-sts.example.test").await.text().contains(served)
        })
        .await;
    };

    let served = fetch("MTA-STS.example.test:443").await.expect(200);
    assert_eq!(served.header("content-type"), Some("text/plain"));
    assert_eq!(
        served.text(),
        "version: STSv1\r\nmode: testing\r\nmx: a.example.test\r\nmx: b.example.test\r\nmax_age: 86400\r\n"
    );
    fetch("mta-sts.added.test").await.expect(404);
    assert!(admin.put("/admin/domains/added.test").await.status < 300);
    fetch("mta-sts.added.test").await.expect(200);
    assert!(admin.delete("/admin/domains/added.test").await.status < 300);
    let zone = admin.get("/admin/dns/zone").await.expect(200).text();
    for line in [
        "_dmarc.example.test. IN TXT \"v=DMARC1; p=quarantine; rua=mailto:dmarc-reports@example.test\"\n",
        "mta-sts.example.test. IN CNAME a.example.test.\n",
        "_smtp._tls.example.test. IN TXT \"v=TLSRPTv1; rua=mailto:tls-reports@example.test\"\n",
    ] {
        assert!(zone.contains(line), "no {line} in {zone}");
    }

    internet.dns.txt("_dmarc.example.test", "v=DMARC1; p=quarantine");
    for optional in ["of _dmarc.", "of mta-sts.", "of _mta-sts.", "of _smtp._tls."] {
        assert_eq!(state(optional).await, "warning", "{optional}");
    }
    let testing = record("_mta-sts.example.test").await.unwrap();
    internet.dns.txt("_mta-sts.example.test", &testing);
    internet.dns.mx("example.test", 20, "spare.far.test");
    assert_eq!([state("of _mta-sts.").await, state("MTA-STS").await], [json!("ok"), Value::Null]);

    set("enforce", "mode: enforce").await;
    assert_ne!(record("_mta-sts.example.test").await.unwrap(), testing);
    for finding in
        ["of _mta-sts.", "b.example.test has no public", "spare.far.test of example.test"]
    {
        assert_eq!(state(finding).await, "failed", "{finding}");
    }
    set("off", "mode: none").await;
    assert_eq!(record("_mta-sts.example.test").await, None);
    assert_eq!(state("of _mta-sts.").await, "warning", "the old id is still published");

    ring.node(0).kill();
    fetch("mta-sts.example.test").await.expect(200);
}
