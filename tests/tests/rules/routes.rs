//! Reading and changing rules through the API.

use futures_util::future::join_all;
use ringbox_proto::limits::rules::SCRIPT_BYTES;
use ringbox_tests::Ring;
use serde_json::json;

#[tokio::test]
async fn rules_are_the_same_through_every_node_and_no_editor_overwrites_another() {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let [a, b, c] = [0, 1, 2].map(|node| ring.node(node).api(&ada));

    let none = a.get("/mail/sieve").await.expect(200);
    assert_eq!(none.text(), "");
    let script = "\u{feff}require \"fileinto\";\r\n# Grüße\r\nfileinto \"A\";\r\n";
    let put_as_read = |api: &ringbox_tests::Api, text: &'static str| {
        api.put("/mail/sieve").header("If-Match", none.header("etag").unwrap()).body(text)
    };
    let saved = put_as_read(&a, script).await.expect(204);
    put_as_read(&b, "discard;").await.expect_error(412, "precondition_failed");
    let refused = b.put("/mail/sieve").body("keep;\n\nfrob;").await;
    let refused = refused.expect_error(400, "invalid_script").json();
    assert_eq!(refused["line"], 3);
    assert!(refused["message"].as_str().unwrap().starts_with("line 3: "), "{refused}");
    b.put("/mail/sieve").body(&b"keep;\n# \xe9"[..]).await.expect_error(400, "invalid_script");
    b.put("/mail/sieve").body(" ".repeat(SCRIPT_BYTES + 1)).await.expect_error(413, "too_large");

    let mut first_tab = a.get("/mail/rules").await.expect(200).json();
    let mut second_tab = first_tab.clone();
    first_tab["rules"] = json!([{"name": "Bills", "move_to": "Bills/"}]);
    second_tab["forwarding"]["to"] = json!(["ada@far.test"]);
    let stored = a.put("/mail/rules").json(first_tab.clone()).await.expect(200).json();
    assert_eq!(stored["rules"][0]["move_to"], "Bills");
    assert_eq!(c.put("/mail/rules").json(first_tab).await.expect(200).json(), stored);
    b.put("/mail/rules").json(second_tab).await.expect_error(412, "precondition_failed");
    b.put("/mail/rules").json(json!({"rules": [{}]})).await.expect_error(400, "invalid");
    let misspelt = json!({"rules": [{"condition": [], "discard": true}]});
    b.put("/mail/rules").json(misspelt).await.expect_error(400, "invalid_json");

    let blocks = [&a, &b, &c].into_iter().cycle().zip(0..9).map(|(api, number)| async move {
        api.put(&format!("/mail/blocked/Pest{number}@far.test")).await.expect(204)
    });
    join_all(blocks).await;
    b.delete("/mail/blocked/pest0@FAR.test").await.expect(204);
    b.put("/mail/blocked/no%20one").await.expect_error(400, "invalid");
    a.put("/mail/rules").json(stored.clone()).await.expect_error(412, "precondition_failed");

    let holiday = json!({
        "enabled": true, "subject": "Away", "text": "Back <soon>.\n",
        "from": null, "until": "2099-07-01",
    });
    let read = a.get("/mail/vacation").await.expect(200);
    let put_as_read = || a.put("/mail/vacation").header("If-Match", read.header("etag").unwrap());
    for _again in 0..2 {
        assert_eq!(put_as_read().json(holiday.clone()).await.expect(200).json(), holiday);
    }
    put_as_read().json(json!({"enabled": false})).await.expect_error(412, "precondition_failed");
    let undated = json!({"enabled": true, "text": "Away.", "until": "next week"});
    a.put("/mail/vacation").json(undated).await.expect_error(400, "invalid");

    ring.node(0).kill();
    let read = c.get("/mail/sieve").await.expect(200);
    assert_eq!((&read.body[..], read.header("etag")), (script.as_bytes(), saved.header("etag")));
    assert_eq!(c.get("/mail/vacation").await.expect(200).json(), holiday);
    let rules = c.get("/mail/rules").await.expect(200).json();
    assert_eq!(
        (&rules["rules"], rules["blocked"].as_array().unwrap().len()),
        (&stored["rules"], 8)
    );
    b.put("/mail/sieve").body("").await.expect(204);
    let scripts = c.get("/mail/scripts").await.expect(200).json();
    assert_eq!(scripts, json!({"scripts": [], "failure": null}));
}
