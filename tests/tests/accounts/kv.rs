//! An account's own tables.

use futures_util::future::join_all;
use ringbox_tests::{Api, Ring, random_bytes};
use serde_json::{Value, json};

async fn columns(api: &Api, route: &str) -> (Vec<String>, Value) {
    let mut page = api.get(route).await.expect(200).json();
    let cells = page["cells"].as_array().unwrap().iter();
    (cells.map(|cell| cell["column"].as_str().unwrap().to_owned()).collect(), page["next"].take())
}

#[tokio::test]
async fn a_cell_holds_any_bytes_under_a_version_that_never_returns() {
    let ring = Ring::start(1).await;
    let api = ring.node("a").api(&ring.sign_up("ada").await);
    let (cell, bytes) = ("/kv/r%2Fow/c%20%C3%A9", random_bytes(1, 1 << 20));
    let put_if = |name, tag: &str| api.put(cell).header(name, tag).body("text");

    api.get(cell).await.expect_error(404, "not_found");
    put_if("if-match", "*").await.expect_error(412, "precondition_failed");
    let first = api.put(cell).header("if-none-match", "*").body(bytes.clone()).await.expect(200);
    let first = first.header("etag").unwrap();
    for (name, tag) in [("if-none-match", "*"), ("if-none-match", first), ("if-match", "nonsense")]
    {
        put_if(name, tag).await.expect(412);
    }
    api.put(cell).body(vec![0; (1 << 20) + 1]).await.expect_error(413, "too_large");
    let read = api.get(cell).await.expect(200);
    assert!(read.body == bytes && read.header("etag") == Some(first));
    api.get(cell).header("if-none-match", first).await.expect(304);

    put_if("if-match", &format!("\"0\", {first}")).await.expect(200);
    api.delete(cell).header("if-match", first).await.expect(412);
    api.delete(cell).await.expect(204);
    api.delete(cell).await.expect(404);
    api.put(cell).await.expect(200);
    put_if("if-match", first).await.expect(412);
    assert!(api.get(cell).await.expect(200).body.is_empty());

    ring.node("a").api(&ring.sign_up("bob").await).get(cell).await.expect(404);
    for route in ["/kv/a%00b/c", &format!("/kv/a/{}", "c".repeat(1025))] {
        api.put(route).await.expect_error(400, "invalid");
    }
}

#[tokio::test]
async fn a_batch_applies_whole_or_not_at_all_and_a_scan_keeps_to_its_row() {
    let ring = Ring::start(1).await;
    let api = ring.node("a").api(&ring.sign_up("ada").await);
    let apply = |conditions: Value, writes: Value| {
        api.post("/kv/row").json(json!({"conditions": conditions, "writes": writes}))
    };
    let writes = json!([
        {"column": "a", "value": "1"},
        {"column": "b1", "value_base64": "/w=="},
        {"column": "b2", "value": ""},
    ]);
    let version = apply(json!([]), writes).await.expect(200).json()["version"].take();
    // A row whose name begins alike, and that is stored beside this one.
    let bucket = |row: &str| blake3::hash(row.as_bytes()).as_bytes()[0];
    let neighbour =
        (0..).map(|number| format!("row{number}")).find(|it| bucket(it) == bucket("row"));
    api.put(&format!("/kv/{}/b3", neighbour.unwrap())).await.expect(200);

    assert_eq!(
        columns(&api, "/kv/row?limit=2").await,
        (vec!["a".into(), "b1".into()], json!("b1"))
    );
    assert_eq!(columns(&api, "/kv/row?after=b1").await, (vec!["b2".into()], json!(null)));
    assert_eq!(columns(&api, "/kv/row?prefix=b").await.0, ["b1", "b2"]);
    assert_eq!(api.get("/kv/row").await.json()["cells"][1]["value_base64"], "/w==");

    let swap = json!([{"column": "a", "delete": true}, {"column": "c", "value": "2"}]);
    let conditions = |value| {
        json!([
            {"column": "b1", "version": version},
            {"column": "c", "exists": false},
            {"column": "a", "value": value},
        ])
    };
    let refused = apply(conditions("0"), swap.clone()).await.expect(412);
    assert!(refused.text().contains("condition 2"), "{refused:?}");
    apply(json!([{"column": "a"}]), swap.clone()).await.expect_error(400, "invalid_batch");
    apply(json!([]), json!([{"column": "c", "value": "2"}, {"column": ""}])).await.expect(400);
    assert_eq!(columns(&api, "/kv/row").await.0, ["a", "b1", "b2"]);
    apply(conditions("1"), swap).await.expect(200);
    assert_eq!(columns(&api, "/kv/row").await.0, ["b1", "b2", "c"]);
}

#[tokio::test]
async fn increments_that_race_through_different_nodes_all_count() {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let apis: Vec<_> = ring.nodes().iter().map(|node| node.api(&ada)).collect();
    apis[0].put("/kv/row/count").body("0").await.expect(200);
    let add_ten = async |api: &Api| {
        let mut added = 0;
        while added < 10 {
            let seen = api.get("/kv/row/count").await.expect(200);
            let next = seen.text().parse::<u32>().unwrap() + 1;
            let put = api.put("/kv/row/count").header("if-match", seen.header("etag").unwrap());
            match put.body(next.to_string()).await {
                reply if reply.status == 200 => added += 1,
                reply => drop(reply.expect(412)),
            }
        }
    };
    join_all(apis.iter().map(add_ten)).await;
    assert_eq!(apis[1].get("/kv/row/count").await.text(), "30");
}
