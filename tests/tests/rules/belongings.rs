//! Rules in an export, and in the restore of one account.

use std::fs;

use ringbox_tests::{Api, Ring, eventually, run};
use serde_json::{Value, json};
use tokio::process::Command;

const SCRIPT: &str = "redirect \"ada@far.test\";\n";

async fn all_rules(api: &Api) -> [Value; 3] {
    let mut all = [Value::Null, Value::Null, Value::Null];
    for (value, route) in all.iter_mut().zip(["/mail/rules", "/mail/vacation", "/mail/scripts"]) {
        *value = api.get(route).await.expect(200).json();
    }
    all[0]["revision"].take();
    all
}

#[tokio::test]
async fn rules_are_exported_and_a_restore_switches_them_on_only_for_an_account_that_was_lost() {
    let ring = Ring::start(1).await;
    let ada = ring.sign_up("ada").await;
    let api = ring.node(0).api(&ada);
    let rules = json!({
        "rules": [{"move_to": "Bills"}], "blocked": ["pests.test"],
        "forwarding": {"to": ["ada@far.test"]},
    });
    api.put("/mail/rules").json(rules).await.expect(200);
    api.put("/mail/vacation").json(json!({"enabled": true, "text": "Away."})).await.expect(200);
    api.put("/mail/sieve").body(SCRIPT).await.expect(204);
    let original = all_rules(&api).await;

    let (archive, out) = (ring.folder().join("ada.zip"), ring.folder().join("export"));
    fs::write(&archive, api.get("/export").await.expect(200).body).unwrap();
    run(Command::new("unzip").arg(&archive).arg("-d").arg(&out), b"").await.expect(0);
    let file = |name| fs::read_to_string(out.join("rules").join(name)).unwrap();
    assert_eq!(file("active/01 main.sieve"), SCRIPT);
    assert_eq!(file("rules.json").parse::<Value>().unwrap(), original[0]);
    assert_eq!(file("vacation.json").parse::<Value>().unwrap(), original[1]);

    let operate = async |args: &[&str]| {
        let mut command = ring.node_command(args);
        run(command.env("RINGBOX_BACKUP_PASSWORD", "written down elsewhere"), b"").await.expect(0)
    };
    operate(&["backup", "vault"]).await;
    api.put("/mail/rules").json(json!({})).await.expect(200);
    api.put("/mail/vacation").json(json!({"enabled": false})).await.expect(200);
    api.put("/mail/sieve").body("keep;").await.expect(204);
    let restore = ["restore", "vault", "--account", "ada"];
    operate(&restore).await.says("0 added, 1 added under another name");
    operate(&restore).await.says("0 added, 0 added under another name");
    let mut switched_off = original.clone();
    switched_off[0]["rules"][0]["enabled"] = false.into();
    switched_off[0]["forwarding"]["enabled"] = false.into();
    switched_off[1]["enabled"] = false.into();
    let restored = all_rules(&api).await;
    assert_eq!(restored[..2], switched_off[..2]);
    assert_eq!(api.get("/mail/sieve").await.text(), "keep;");
    assert!(restored[2]["scripts"][1]["name"].as_str().unwrap().starts_with("main (from "));

    let admin = ring.node(0).api(&ring.admin().await);
    admin.delete("/admin/accounts/ada").await.expect(204);
    eventually("the sign-in to end", || async {
        (api.get("/me").await.status == 401).then_some(())
    })
    .await;
    operate(&restore).await.says("1 added");
    let api = ring.node(0).api(&ring.node(0).anonymous().log_in("ada", &ada.password).await);
    assert_eq!(all_rules(&api).await, original);
    assert_eq!(api.get("/mail/sieve").await.text(), SCRIPT);

    admin.delete("/admin/accounts/ada").await.expect(204);
    let namesake = json!({"username": "ada", "password": "another person's"});
    admin.post("/admin/accounts").json(namesake).await.expect(201);
    operate(&restore).await.says("0 added, 1 added under another name");
    let api = ring.node(0).api(&ring.node(0).anonymous().log_in("ada", "another person's").await);
    assert_eq!(all_rules(&api).await[..2], switched_off[..2]);
    assert_eq!(api.get("/mail/sieve").await.text(), "");
}
