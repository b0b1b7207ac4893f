//! An admin's view of each node's own data, and of the route of a request.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use ringbox_tests::browser::Browser;
use ringbox_tests::{Api, Ring, User, eventually};
use serde_json::{Value, json};

const LINE: &str = "<b>a line of the film</b>\n";
const LINES: usize = 1000;

/// A ring with a file in a chunk, one in a row, and a secret of each kind.
struct Stocked {
    ring: Ring,
    ada: User,
    share: String,
    /// Of the upload of the chunk, through node b.
    correlation_id: String,
}

async fn stocked() -> Stocked {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let (api, admin) = (ring.node("b").api(&ada), ring.node("a").api(&ring.admin().await));
    let upload = api.put("/files/film").body(LINE.repeat(LINES)).await.expect(201);
    api.put("/files/note").body(&b"caf\xc3\xa9 \\ \xff\n"[..]).await.expect(201);
    let share = api.post("/shares").json(json!({"path": "/note", "password": "sesame"})).await;
    api.post("/totp").json(json!({"password": ada.password})).await.expect(200);
    admin.post("/admin/invitations").json(json!({})).await.expect(201);
    admin.get("/admin/dns").await.expect(200);
    ring.wait_settled().await;
    let share = share.expect(201).json()["token"].as_str().unwrap().to_owned();
    Stocked {
        ring,
        ada,
        share,
        correlation_id: upload.header("x-correlation-id").unwrap().to_owned(),
    }
}

/// Every item of a list, two at a time.
async fn all(admin: &Api, route: &str, list: &str) -> Vec<Value> {
    let (mut items, mut after) = (Vec::new(), Value::from(""));
    while let Some(cursor) = after.as_str() {
        let page =
            admin.get(route).query("limit", 2).query("after", cursor).await.expect(200).json();
        items.extend(page[list].as_array().unwrap().iter().cloned());
        after = page["next"].clone();
    }
    items
}

/// Every cell on node c, each with its row.
async fn all_cells(admin: &Api, format: &str) -> Vec<(String, Value)> {
    let partitions = all(admin, "/admin/nodes/c/partitions", "partitions").await;
    assert_eq!(partitions.len(), 8);
    let mut cells = Vec::new();
    for held in partitions {
        for row in
            all(admin, &format!("/admin/nodes/c/partitions/{}", held["partition"]), "rows").await
        {
            let row = row.as_str().unwrap();
            let route = format!("/admin/nodes/c/cells?row={row}&format={format}");
            cells.extend(
                all(admin, &route, "cells").await.into_iter().map(|cell| (row.to_owned(), cell)),
            );
        }
    }
    cells
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[tokio::test]
async fn an_admin_reads_any_node_without_its_secrets_and_follows_a_request() {
    let stocked = stocked().await;
    let admin = stocked.ring.node("a").api(&stocked.ring.admin().await);
    cells_are_shown_and_secrets_are_not(&stocked, &admin).await;
    a_chunk_is_read_in_parts(&admin).await;
    a_request_is_followed(&stocked, &admin).await;
    wrong_questions_and_callers_are_refused(&stocked, &admin).await;

    stocked.ring.node("b").kill();
    stocked.ring.node("c").kill();
    stocked.ring.wait_state("c", "crashed").await;
    stocked.ring.wait_state("b", "crashed").await;
    admin.get("/admin/nodes/c/chunks").await.expect(503);
    assert_eq!(all(&admin, "/admin/nodes/a/chunks", "chunks").await.len(), 1);
    let partial = admin.get(&format!("/admin/requests/{}", stocked.correlation_id)).await;
    assert_eq!(partial.expect(200).json()["silent"], json!(["b", "c"]));
}

async fn cells_are_shown_and_secrets_are_not(stocked: &Stocked, admin: &Api) {
    let text = eventually("the DKIM key to reach node c", || async {
        Some(all_cells(admin, "text").await)
            .filter(|cells| cells.iter().any(|(row, _)| row == "dkim"))
    })
    .await;
    let has =
        |part: &str| text.iter().any(|(_, cell)| cell["value"].as_str().unwrap().contains(part));
    assert!(has(r"café \\ \xff\x0a") && has("ada") && !has("argon2"));
    for start in ["account", "sign-in/", "invitation/"] {
        let mut columns = text.iter().map(|(_, cell)| cell["column"].as_str().unwrap());
        assert!(columns.any(|column| column.starts_with(start)), "no {start} is shown");
    }
    for (row, cell) in &text {
        let column = cell["column"].as_str().unwrap();
        assert_ne!(column, "[masked]", "the row {row} is not in the list of what may be shown");
        let is_secret =
            row.starts_with("account/") || row == "dkim" || column.starts_with("invitation/");
        assert!(!is_secret || cell["masked"] == true, "{row}: {cell}");
        // The private key alone would take more.
        assert!(row != "dkim" || cell["size"].as_u64().unwrap() < 600);
    }

    let dump = json!(all_cells(admin, "hex").await).to_string();
    let link = BASE64_URL_SAFE_NO_PAD.decode(&stocked.share).unwrap();
    let session = blake3::hash(stocked.ada.token.as_bytes());
    assert!(dump.contains(&hex(b"caf\xc3\xa9 \\ \xff\n")) && dump.contains(&hex(&link[16..32])));
    for secret in [&link[32..], session.as_bytes(), &session.to_hex().as_bytes()[..24]] {
        assert!(!dump.contains(&hex(secret)));
    }
}

async fn a_chunk_is_read_in_parts(admin: &Api) {
    let [chunk] = &all(admin, "/admin/nodes/c/chunks", "chunks").await[..] else {
        panic!("not one chunk")
    };
    assert_eq!(chunk["hash"], *blake3::hash(LINE.repeat(LINES).as_bytes()).to_hex());
    let (mut whole, mut offset) = (String::new(), Some(0));
    while let Some(at) = offset {
        let route = format!("/admin/nodes/c/chunks/{}?format=hex&offset={at}", chunk["number"]);
        let part = admin.get(&route).await.expect(200).json();
        whole += part["data"].as_str().unwrap();
        offset = part["next"].as_u64();
    }
    assert!(whole == hex(LINE.repeat(LINES).as_bytes()));
}

async fn a_request_is_followed(stocked: &Stocked, admin: &Api) {
    let route_of =
        async |id: &str| admin.get(&format!("/admin/requests/{id}")).await.expect(200).json();
    let upload = route_of(&stocked.correlation_id).await;
    let steps = upload["steps"].as_array().unwrap();
    let has = |node: &str, what: &str| {
        steps.iter().any(|step| step["node"] == node && step["what"] == what)
    };
    assert_eq!(upload["route"][0], "b", "{upload}");
    assert!(has("b", "PUT /api/v1/files/…") && has("b", "answer 201"), "{upload}");
    assert!(has("a", "store a chunk") || has("c", "store a chunk"), "{upload}");

    let visit = stocked.ring.node("c").anonymous().get(&format!("/public/{}", stocked.share)).await;
    let visit = route_of(visit.header("x-correlation-id").unwrap()).await.to_string();
    assert!(visit.contains("GET /api/v1/public/…") && !visit.contains(&stocked.share[..8]));
    assert_eq!(route_of("00000000-0000-4000-8000-000000000000").await["steps"], json!([]));
}

async fn wrong_questions_and_callers_are_refused(stocked: &Stocked, admin: &Api) {
    let made_up = format!("/admin/nodes/b/cells?row=dkim&after={}", "A".repeat(48));
    for (route, status) in [
        ("/admin/nodes/z/partitions", 404),
        ("/admin/nodes/b/partitions/99", 400),
        ("/admin/nodes/b/cells?row=", 400),
        ("/admin/nodes/b/cells?row=dkim&format=octal", 400),
        (&made_up, 400),
        ("/admin/nodes/b/chunks?after=x", 400),
        ("/admin/nodes/b/chunks/999", 404),
        ("/admin/requests/not-an-id", 400),
    ] {
        admin.get(route).await.expect(status);
        stocked.ring.node("a").api(&stocked.ada).get(route).await.expect(403);
        stocked.ring.node("a").anonymous().get(route).await.expect(401);
    }
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_pages_lead_to_cells_chunks_and_routes() {
    let (Stocked { ring, correlation_id, .. }, browser) = tokio::join!(stocked(), Browser::start());
    let admin = ring.admin().await;
    browser.sign_in(&ring.node("a"), &admin, "/admin/raw?node=c").await;
    browser.see("Coordinated by").await;
    browser.screenshots("raw-partitions").await;
    let (api, mut accounts) = (ring.node("a").api(&admin), Vec::new());
    for partition in 0..8 {
        let rows = all(&api, &format!("/admin/nodes/c/partitions/{partition}"), "rows").await;
        let rows = rows.iter().filter_map(Value::as_str).filter(|row| row.starts_with("account/"));
        accounts.extend(rows.map(|row| (partition, row.to_owned())));
    }
    browser.click(&format!("Partition {}", accounts[0].0)).await;
    browser.click(&accounts[0].1).await;
    browser.see("[masked]").await;
    browser.screenshots("raw-cells").await;

    browser.open(&ring.node("a"), "/admin/raw?show=chunks").await;
    browser.click("Chunk 1").await;
    browser.see(r"<b>a line of the film</b>\x0a").await;
    let format = browser.find("css:.raw-choices > :last-child select").await;
    format.select_by_value("hex").await.unwrap();
    browser.see("3c 62 3e 61 20 6c").await;
    browser.screenshots("raw-chunk").await;

    browser.click("Requests").await;
    browser.fill("Correlation id", &correlation_id).await;
    browser.click("Show the route").await;
    browser.see("store a chunk").await;
    browser.screenshots("request-route").await;
    browser.finish().await;
}
