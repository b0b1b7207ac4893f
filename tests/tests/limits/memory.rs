//! More transfers and passwords than a node has memory for: some are refused, and the node lives on.

use std::time::Instant;

use futures_util::future::join_all;
use ringbox_proto::limits::{auth, http, store};
use ringbox_tests::imap::Imap;
use ringbox_tests::measure::{peak_memory_bytes, resident_bytes};
use ringbox_tests::{Node, Ring, User, eventually, random_bytes};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use super::{MIB, capped, head, read_to, sent, status};

const MEMORY: usize = 512 * MIB;
/// Unbounded, the uploads alone would hold more than [`MEMORY`], and so would the downloads.
const UPLOADS: usize = 160;
const DOWNLOADS: usize = 80;
const FILE_BYTES: usize = 5 * store::CHUNK_BYTES;
const ROOM: usize = MEMORY / 100 * http::ROOM_PERCENT as usize;

#[tokio::test]
async fn transfers_past_the_memory_get_503_while_small_requests_go_on() {
    let (ring, ada) = capped(Ring::builder(1), &format!("--data={MEMORY}")).await;
    let (node, file) = (ring.node(0), random_bytes(1, FILE_BYTES));
    let api = node.api(&ada);
    api.put("/files/large").body(file.clone()).await.expect(201);
    let message = format!("Subject: large\r\n\r\n{}", "line\r\n".repeat(FILE_BYTES / 6));
    api.post("/mailboxes/INBOX/messages").body(message).await.expect(201);

    // Each download is left unread, and each upload stops a byte short.
    let address = node.address("http");
    let downloads = join_all((0..DOWNLOADS).map(|_| async {
        let mut stream = sent(address, head(&ada, "GET /files/large", 0)).await;
        (status(&mut stream).await, stream)
    }));
    let most_of_a_chunk = &file[..store::CHUNK_BYTES - 1];
    let uploads = join_all((0..UPLOADS).map(|number| {
        let put = head(&ada, &format!("PUT /files/{number}"), store::CHUNK_BYTES);
        async move {
            let mut stream = sent(address, put).await;
            stream.write_all(most_of_a_chunk).await.unwrap();
            stream
        }
    }));
    let (downloads, mut uploads) = tokio::join!(downloads, uploads);
    let with = |wanted| downloads.iter().filter(|(status, _)| *status == wanted).count();
    assert_eq!(with(200), ROOM / (3 * store::CHUNK_BYTES));
    assert_eq!(with(503), DOWNLOADS - with(200));
    other_ways_in_are_refused(&node, &ada, &file).await;
    api.put("/files/small").body("small").await.expect(201);
    assert_eq!(api.get("/files/small").await.expect(200).text(), "small");

    let mut stored = Vec::new();
    for (number, stream) in uploads.iter_mut().enumerate() {
        // A refused one may have been hung up on by now.
        let _ = stream.write_all(&file[store::CHUNK_BYTES - 1..][..1]).await;
        match status(stream).await {
            201 => stored.push(number),
            other => assert!(other == 503 && read_to(stream, "}").await.contains("overloaded")),
        }
    }
    assert_eq!(stored.len(), ROOM / store::CHUNK_BYTES);
    let listing = api.get("/list").await.expect(200).json();
    assert_eq!(listing["entries"].as_array().unwrap().len(), stored.len() + 2);

    drop((downloads, uploads));
    let read = eventually("room again", || async {
        Some(api.get("/files/large").await).filter(|reply| reply.status == 200)
    });
    assert!(read.await.body == file);
    api.put("/files/large").body(file).await.expect(200);
}

async fn other_ways_in_are_refused(node: &Node, ada: &User, file: &[u8]) {
    let (api, part) = (node.api(ada), &file[..store::CHUNK_BYTES]);
    let requests = [
        api.get("/zip"),
        api.get("/mailboxes/INBOX/messages/1/raw"),
        api.at_root("GET", "/dav/large"),
        api.at_root("PUT", "/dav/other").body(part.to_vec()),
        api.post("/kv/row").body(part.to_vec()),
    ];
    let over_http = requests.map(|request| async { request.await.expect_error(503, "overloaded") });
    let commands = ["FETCH 1 BODY.PEEK[]".to_owned(), format!("APPEND INBOX {{{FILE_BYTES}}}")];
    let over_imap = commands.map(|command| async move {
        let mut imap = Imap::in_inbox(node, ada).await;
        imap.gives(&command, "NO [UNAVAILABLE] this node has no room").await;
        imap.ok("NOOP").await;
    });
    tokio::join!(join_all(over_http), join_all(over_imap));
}

#[tokio::test]
async fn a_rush_of_passwords_is_hashed_in_turn_or_refused() {
    let (ring, ada) = capped(Ring::builder(1), &format!("--data={MEMORY}")).await;
    let (node, admin) = (ring.node(0), ring.admin().await);
    let (api, started) = (node.anonymous(), Instant::now());
    // Each hash takes 19 MiB, so all at once would take more than there is.
    let rush = (0..MEMORY / (16 * MIB)).map(async |number| {
        let name = format!("user{number:02}");
        let account = json!({"username": name, "password": "a fair password"});
        let reply = api.post("/signup").json(account).await;
        if reply.status == 201 {
            return Some(name);
        }
        // How many are refused depends on the machine, but none may be before its wait is over.
        let refusal = reply.expect_error(503, "unavailable");
        assert!(refusal.text().contains("busy with other passwords"), "{refusal:?}");
        assert!(started.elapsed() >= auth::HASH_WAIT, "{refusal:?}");
        None
    });
    let made: Vec<_> = join_all(rush).await.into_iter().flatten().collect();
    assert!(made.len() >= auth::PARALLEL_HASHES, "not even the first had their turns: {made:?}");
    let peak = peak_memory_bytes(node.pid());
    assert!(peak < MEMORY as u64 / 2, "the node took {peak} bytes");

    let listed = node.api(&admin).get("/admin/accounts").await.expect(200).json();
    let names = listed["accounts"].as_array().unwrap().iter().map(|it| &it["username"]);
    let new: Vec<_> = names.filter(|name| *name != "ada" && *name != "admin").collect();
    assert_eq!(json!(new), json!(made));
    api.log_in(made.last().unwrap(), "a fair password").await;
    api.log_in("ada", &ada.password).await;
}

#[tokio::test]
async fn an_idle_node_gives_back_the_memory_of_its_last_work() {
    let ring = Ring::builder(1).start().await;
    ring.sign_up("ada").await;
    let pid = ring.node(0).pid();
    let is_freed = || async { resident_bytes(pid) + 16 * MIB as u64 <= peak_memory_bytes(pid) };
    eventually("the 19 MiB of a password's hash to be given back", is_freed).await;
}
