//! Reports arrive by SMTP, and the admin reads what they say.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::write::GzEncoder;
use ringbox_proto::limits::reports as limits;
use ringbox_tests::mail_rig::{Internet, Smtp, letter, listing};
use serde_json::{Value, json};

const DMARC: &str = "dmarc-reports@example.test";
const BIG: &str = "reports@big.test";
const FORGER: &str = "reports@nowhere.test";

/// Each row is an address, a count, the results of DKIM and SPF, and a domain for which SPF passed.
fn feedback(id: &str, domain: &str, rows: &[(&str, u32, &str, &str, &str)]) -> String {
    let record = |(address, count, dkim, spf, envelope): &(&str, u32, &str, &str, &str)| {
        let disposition = if [*dkim, *spf].contains(&"pass") { "none" } else { "quarantine" };
        format!(
            "<record><row><source_ip>{address}</source_ip><count>{count}</count><policy_evaluated>\
             <disposition>{disposition}</disposition><dkim>{dkim}</dkim><spf>{spf}</spf></policy_evaluated></row>\
             <identifiers><header_from>{domain}</header_from></identifiers>\
             <auth_results><spf><domain>{envelope}</domain><result>pass</result></spf></auth_results></record>"
        )
    };
    format!(
        "<feedback><report_metadata><org_name>Big</org_name><report_id>{id}</report_id></report_metadata>\
         <policy_published><domain>{domain}</domain></policy_published>{}</feedback>",
        String::from_iter(rows.iter().map(record))
    )
}

fn mailed(from: &str, subject: &str, report: &str) -> String {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(report.as_bytes()).unwrap();
    let encoded = BASE64_STANDARD.encode(packer.finish().unwrap());
    let lines = encoded.as_bytes().chunks(76).flat_map(|it| [str::from_utf8(it).unwrap(), "\r\n"]);
    format!(
        "From: <{from}>\r\nSubject: {subject}\r\nContent-Type: application/gzip\r\n\
         Content-Transfer-Encoding: base64\r\n\r\n{}",
        String::from_iter(lines)
    )
}

fn each(list: &Value, fields: &[&str]) -> Value {
    let pick = |item: &Value| Value::from_iter(fields.iter().map(|it| item.pointer(it).cloned()));
    list.as_array().unwrap().iter().map(pick).collect()
}

#[tokio::test]
async fn reports_count_once_on_any_node_and_a_forger_displaces_none() {
    let internet = Internet::start().await;
    internet.dns.txt("big.test", "v=spf1 ip4:127.0.0.1 -all");
    internet.dns.txt("_dmarc.big.test", "v=DMARC1; p=reject");
    let ring = internet.ring(3).start().await;
    ring.wait_status("level 2", |status| status["feature_level"] == 2).await;
    let admin = ring.node("c").api(&ring.admin().await);
    let summary = async |query: &str| {
        admin.get(&format!("/admin/reports{query}")).await.expect(200).json()["domains"][0].take()
    };
    assert_eq!(summary("").await["domain"], "example.test");
    for days in ["0", "91", "some"] {
        admin.get("/admin/reports").query("days", days).await.expect(400);
    }

    // The forger comes first with the true report's id, and then uses up its allowance.
    let mut smtp = Smtp::to(&ring.node("a"), "smtp").await;
    let addresses = Vec::from_iter((1..=limits::ROWS).map(|it| format!("2001:db8::{it}")));
    let padding = "x".repeat(limits::TEXT_BYTES);
    let flood = Vec::from_iter(addresses.iter().map(|it| (&**it, 1, "fail", "fail", &*padding)));
    for id in 1..=5 {
        let report = feedback(&id.to_string(), "example.test", &flood);
        smtp.send(FORGER, &[DMARC], &mailed(FORGER, &format!("flood {id}"), &report)).await;
    }
    let rows = [
        ("127.0.0.1", 5, "pass", "pass", "example.test"),
        ("192.0.2.1", 40, "fail", "fail", ""),
        ("192.0.2.2", 30, "fail", "fail", "shop.test"),
        ("192.0.2.3", 20, "pass", "fail", "club.test"),
    ];
    let report = feedback("1", "example.test", &rows);
    smtp.send(BIG, &[DMARC], &mailed(BIG, "first", &report)).await;
    ring.node("a").kill();

    let mut smtp = Smtp::to(&ring.node("b"), "smtp").await;
    smtp.send(BIG, &["DMARC-Reports@example.test"], &mailed(BIG, "again", &report)).await;
    let tls = json!({"organization-name": "Big", "report-id": "1", "policies": [{
        "policy": {"policy-type": "sts", "policy-domain": "example.test"},
        "summary": {"total-successful-session-count": 9, "total-failure-session-count": 2},
        "failure-details": [{"result-type": "certificate-expired",
            "receiving-mx-hostname": "b.example.test", "failed-session-count": 2}],
    }]});
    smtp.send(BIG, &["tls-reports@example.test"], &mailed(BIG, "tls", &tls.to_string())).await;
    let strange = feedback("2", "notexample.test", &rows);
    smtp.send(BIG, &[DMARC], &mailed(BIG, "strange", &strange)).await;
    let bomb = report.replace("Big", &" ".repeat(limits::UNPACKED_BYTES));
    smtp.send(BIG, &[DMARC], &mailed(BIG, "bomb", &bomb)).await;
    smtp.send(BIG, &[DMARC], &letter(BIG, "a letter")).await;
    smtp.send(BIG, &["postmaster@example.test"], &mailed(BIG, "elsewhere", &report)).await;
    let mut filed = [listing(&admin, "INBOX").await, listing(&admin, "Junk").await].concat();
    filed.sort_by_key(|it| it["subject"].to_string());
    let left = json!([["a letter"], ["bomb"], ["elsewhere"], ["flood 5"], ["strange"]]);
    assert_eq!(each(&json!(filed), &["/subject"]), left);

    let all = summary("").await;
    let senders = json!([["unverified", false, 4], ["big.test", true, 2]]);
    assert_eq!(each(&all["senders"], &["/sender", "/verified", "/reports"]), senders);
    assert_eq!(all["dmarc"]["messages"]["failed"], 70 + 4 * limits::ROWS);
    assert_eq!(all["dmarc"]["sources"].as_array().unwrap().len(), limits::LISTED);

    let verified = summary("?verified=true&days=1").await;
    let counts = json!({"passed": 25, "failed": 70, "dkim_passed": 25, "spf_passed": 5, "quarantined": 70, "rejected": 0});
    assert_eq!(verified["dmarc"]["messages"], counts);
    let sources = json!([
        ["127.0.0.1", "own", 0, ["example.test"]],
        ["192.0.2.1", "unknown", 40, []],
        ["192.0.2.2", "other_service", 30, ["shop.test"]],
        ["192.0.2.3", "forwarder", 0, ["club.test"]],
    ]);
    let fields = ["/address", "/kind", "/messages/failed", "/vouched_by"];
    assert_eq!(each(&verified["dmarc"]["sources"], &fields), sources);
    assert_eq!([&verified["tls"]["successful"], &verified["tls"]["failed"]], [9, 2]);
    assert_eq!(
        each(&verified["tls"]["failures"], &["/result", "/host", "/sessions", "/reported_by"]),
        json!([["certificate-expired", "b.example.test", 2, ["big.test"]]])
    );

    let deleted = admin.delete("/admin/reports/senders/unverified").await.expect(200).json();
    assert_eq!(deleted["deleted"], 4);
    assert_eq!(summary("").await, verified);

    let ada = ring.node("b").api(&ring.sign_up("ada").await);
    let alias = admin.put("/admin/aliases/dmarc-reports").json(json!({"username": "ada"})).await;
    assert!(alias.status < 300, "{alias:?}");
    let report = feedback("3", "shop.example.test", &rows);
    smtp.send(BIG, &[DMARC], &mailed(BIG, "for ada too", &report)).await;
    assert_eq!(listing(&ada, "INBOX").await.len(), 1);
    assert_eq!(summary("").await["dmarc"]["reports"], 2);
}
