//! Arranging and finding files; the trash, versions and share links.

use futures_util::{StreamExt, stream};
use ringbox_tests::{Cli, random_bytes};
use serde_json::json;

use super::{content, read, start, write};

async fn tree(cli: &Cli) -> Vec<String> {
    let reply = cli.run(&["ls", "-r", "--json"]).await.expect(0).json();
    let entries = reply["entries"].as_array().unwrap().iter();
    entries.map(|entry| entry["path"].as_str().unwrap().to_owned()).collect()
}

#[tokio::test]
async fn files_are_moved_copied_and_deleted_as_in_a_shell() {
    let (ring, ada, cli) = start(1).await;
    ring.node(0).api(&ada).put("/files/note").body("hello").await.expect(201);
    cli.run(&["mkdir", "/a/b", "c"]).await.expect(0);
    cli.run(&["mkdir", "/c"]).await.expect(1);
    cli.run(&["mkdir", "-p", "/c"]).await.expect(0);
    cli.run(&["mkdir", "-p", "/note"]).await.expect(1);
    cli.run(&["cp", "/note", "/a/b"]).await.expect(0);
    cli.run(&["cp", "/a", "/new/"]).await.expect(0);
    cli.run(&["mv", "/note", "/a/b/note"]).await.expect(1);
    cli.run(&["mv", "/note", "/a/b/note", "--force"]).await.expect(0);
    cli.run(&["mv", "/a", "/a/b"]).await.expect(1);
    cli.run(&["mv", "/a", "/z"]).await.expect(0);
    cli.run(&["rm", "/new"]).await.expect(1).says("pass -r");
    cli.run(&["rm", "-r", "/missing", "/new/a/b"]).await.expect(1);
    assert_eq!(tree(&cli).await, ["/c", "/new", "/new/a", "/z", "/z/b", "/z/b/note"]);

    cli.run(&["ls", "/z"]).await.expect(0).says("b/");
    cli.run(&["ls", "/z/b/note"]).await.expect(0).says("5 B");
    assert_eq!(cli.run(&["ls", "/a", "--json"]).await.expect(1).json()["error"], "not_found");
    cli.run(&["mkdir", &"x".repeat(300)]).await.expect(2).says("too long");
}

#[tokio::test]
async fn a_listing_takes_in_every_page() {
    let (ring, ada, cli) = start(1).await;
    let api = ring.node(0).api(&ada);
    let writes = (0..1100).map(|n| json!({"column": format!("{n:04}"), "value": "x"}));
    let batches = Vec::from_iter(writes);
    let post = |writes| api.post("/kv/row").json(json!({"writes": writes})).into_future();
    let replies: Vec<_> = stream::iter(batches.chunks(100)).then(post).collect().await;
    assert!(replies.iter().all(|reply| reply.status == 200), "{replies:?}");
    let reply = cli.run(&["kv", "scan", "row", "--json"]).await.expect(0).json();
    assert_eq!((reply["cells"].as_array().unwrap().len(), &reply["next"]), (1100, &json!(null)));
    assert_eq!(reply["cells"][1099]["column"], "1099");
}

#[tokio::test]
async fn find_shows_the_holders_and_the_route_and_can_fetch() {
    let (ring, _, cli) = start(3).await;
    let report = random_bytes(1, 100_000);
    write(&cli, "work/report.pdf", &report);
    write(&cli, "work/old/draft.pdf", "draft");
    let cli = cli.env("RINGBOX_NODE", &ring.node("b").url());
    cli.run(&["upload", "work"]).await.expect(0);
    ring.wait_settled().await;

    let reply = cli.run(&["find", "report.pdf", "--json"]).await.expect(0).json();
    assert_eq!(reply["matches"][0]["holders"], json!(["b", "c", "a"]));
    cli.run(&["find", "r*", "--output", "got"]).await.expect(0).says("b, c, a").says("b -> c -> a");
    assert!(read(&cli, "got") == report);
    cli.run(&["find", "*.pdf", "--output", "got"]).await.expect(1).says("2 files match");
    cli.run(&["find", "*.pdf", "--in", "/work", "--output", "all/"]).await.expect(0);
    assert_eq!(read(&cli, "all/old/draft.pdf"), b"draft");
    let miss = cli.run(&["find", "report.pdf", "--in", "/work/old", "--json"]).await.expect(1);
    assert_eq!(miss.json()["matches"], json!([]));

    cli.run(&["query", "/work/report.pdf", "--hops", "0"]).await.expect(0).says("home");
    assert_eq!(cli.run(&["query", "/report.pdf", "--json"]).await.expect(1).json()["found"], false);
}

#[tokio::test]
async fn what_was_deleted_or_replaced_comes_back() {
    let (ring, ada, cli) = start(1).await;
    let api = ring.node(0).api(&ada);
    api.put("/files/note").body("first").await.expect(201);
    api.put("/files/note").body("second").await.expect(200);
    let versions = cli.run(&["versions", "ls", "/note", "--json"]).await.expect(0).json();
    let id = versions["versions"][0]["id"].as_str().unwrap();
    assert_eq!(
        cli.run(&["download", "/note", "-", "--version", id]).await.expect(0).stdout,
        "first"
    );
    cli.run(&["versions", "restore", "/note", id]).await.expect(0);

    cli.run(&["rm", "/note"]).await.expect(0);
    cli.run(&["trash"]).await.expect(0).says("/note");
    cli.run(&["trash", "empty"]).await.expect(1).says("--yes");
    cli.run(&["trash", "restore", "/note", "--to", "/back"]).await.expect(0);
    assert_eq!(content(&cli, "/back").await, "first");

    cli.run(&["versions", "empty", "--yes"]).await.expect(0);
    cli.run(&["rm", "/back"]).await.expect(0);
    cli.run(&["trash", "empty", "--yes"]).await.expect(0);
    cli.run(&["trash", "restore", "/back"]).await.expect(1);
    ringbox_tests::eventually("the space to be freed", || async {
        cli.run(&["usage", "--json"]).await.expect(0).json()["used"] == 0
    })
    .await;
}

#[tokio::test]
async fn a_share_link_works_until_it_is_revoked() {
    let (ring, ada, cli) = start(1).await;
    ring.node(0).api(&ada).put("/files/note").body("hello").await.expect(201);
    let fetch = |link: &str| {
        let token = link.trim().strip_prefix(&format!("{}/s/", ring.node(0).url())).unwrap();
        ring.node(0).anonymous().get(&format!("/public/{token}/files/"))
    };
    let open = cli.run(&["share", "create", "/note", "--expires", "7d"]).await.expect(0).stdout;
    assert_eq!(fetch(&open).await.expect(200).text(), "hello");
    let locked = cli.run_with_input(&["share", "create", "/note", "--password"], b"sesame\n").await;
    fetch(&locked.expect(0).stdout).await.expect(403);

    cli.run(&["share", "ls"]).await.expect(0).says(open.trim());
    cli.run(&["share", "revoke", open.trim()]).await.expect(0);
    fetch(&open).await.expect(404);
}
