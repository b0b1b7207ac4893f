//! The client goes on at another node, and never does a thing twice.

use ringbox_tests::{Api, Cli, Outcome, eventually, random_bytes, reserve_ports};

use super::relay::{Hold, Relay};
use super::{content, read, start, write};

const MIB: usize = 1 << 20;

/// Runs the client with `relay` as its first node and `next` as its second. Once the relay holds,
/// `meanwhile` is awaited and the relay is dropped.
async fn interrupt(
    cli: &Cli,
    args: &[&str],
    relay: Relay,
    next: &str,
    meanwhile: impl Future,
) -> Outcome {
    let cli = cli.clone().env("RINGBOX_NODE", &format!("{},{next}", relay.url));
    let interruption = async {
        relay.wait_holding().await;
        meanwhile.await;
        drop(relay);
    };
    tokio::join!(cli.run(args), interruption).0
}

async fn wait_for_stored_bytes(api: &Api, bytes: usize) {
    eventually("a stored part of the upload", || async {
        let listing = api.get("/uploads").await.expect(200).json();
        listing["uploads"][0]["offset"].as_u64() >= Some(bytes as u64)
    })
    .await;
}

#[tokio::test]
async fn transfers_go_on_at_another_node_from_where_the_first_died() {
    let (ring, ada, cli) = start(3).await;
    let (a, b) = (ring.node("a"), ring.node("b"));
    let film = random_bytes(1, 28 * MIB);
    write(&cli, "film", &film);

    let first = Relay::start(&a, Hold::SentAfter(20 * MIB)).await;
    let second = Relay::start(&b, Hold::Nothing).await;
    let kill = async {
        wait_for_stored_bytes(&b.api(&ada), 16 * MIB).await;
        a.kill();
    };
    interrupt(&cli, &["upload", "film"], first, &second.url, kill).await.expect(0);
    assert!((1..13 * MIB).contains(&second.sent()), "it sent {} bytes again", second.sent());

    let first = Relay::start(&ring.node("c"), Hold::ReceivedAfter(16 * MIB)).await;
    interrupt(&cli, &["download", "/film", "copy"], first, &second.url, async {}).await.expect(0);
    assert!((MIB..20 * MIB).contains(&second.received()), "it got {} again", second.received());
    assert!(read(&cli, "copy") == film);
}

#[tokio::test]
async fn a_later_run_goes_on_with_an_upload_only_if_the_file_is_the_same() {
    let (ring, ada, cli) = start(1).await;
    let (node, api) = (ring.node(0), ring.node(0).api(&ada));
    for (name, changes) in [("same", false), ("changed", true)] {
        let mut bytes = random_bytes(2, 12 * MIB);
        let path = write(&cli, name, &bytes);
        let relay = Relay::start(&node, Hold::SentAfter(10 * MIB)).await;
        let mut run = cli.command(&["--node", &relay.url, "upload", name]).spawn().unwrap();
        wait_for_stored_bytes(&api, 8 * MIB).await;
        run.kill().await.unwrap();
        drop(relay);
        if changes {
            // Neither its size nor its time gives the change away.
            let modified = path.metadata().unwrap().modified().unwrap();
            bytes = random_bytes(3, bytes.len());
            std::fs::File::open(write(&cli, name, &bytes)).unwrap().set_modified(modified).unwrap();
        }

        let relay = Relay::start(&node, Hold::Nothing).await;
        cli.run(&["--node", &relay.url, "upload", name]).await.expect(0);
        assert_eq!(relay.sent() >= bytes.len(), changes, "it sent {} bytes", relay.sent());
        assert!(api.get(&format!("/files/{name}")).await.expect(200).body == bytes);
        assert_eq!(api.get("/uploads").await.json()["uploads"], serde_json::json!([]));
    }
}

#[tokio::test]
async fn a_write_whose_reply_is_lost_is_neither_repeated_nor_called_a_conflict() {
    let (ring, _, cli) = start(1).await;
    let (node, url) = (ring.node(0), ring.node(0).url());
    write(&cli, "note", "hello");
    let relay = Relay::start(&node, Hold::ReplyTo("PUT ")).await;
    interrupt(&cli, &["upload", "note"], relay, &url, async {}).await.expect(0);
    assert_eq!(cli.run(&["versions", "ls", "/note"]).await.expect(0).stdout, "");

    cli.run(&["kv", "put", "row", "n", "1"]).await.expect(0);
    let relay = Relay::start(&node, Hold::ReplyTo("POST ")).await;
    let outcome =
        interrupt(&cli, &["kv", "cput", "row", "n", "1", "2"], relay, &url, async {}).await;
    outcome.expect(3).says("may or may not");
    assert_eq!(cli.run(&["kv", "get", "row", "n"]).await.expect(0).stdout, "2");
}

#[tokio::test]
async fn a_download_never_mixes_two_versions_or_spoils_the_local_file() {
    let (ring, ada, cli) = start(1).await;
    let (node, api) = (ring.node(0), ring.node(0).api(&ada));
    api.put("/files/log").body(random_bytes(4, 2 * MIB)).await.expect(201);
    write(&cli, "log", "mine");
    let relay = Relay::start(&node, Hold::ReceivedAfter(MIB)).await;
    let replace = async { api.put("/files/log").body(random_bytes(5, 2 * MIB)).await.expect(200) };
    let outcome = interrupt(&cli, &["download", "/log"], relay, &node.url(), replace).await;
    outcome.expect(3).says("replaced meanwhile");
    assert_eq!(read(&cli, "log"), b"mine");
    assert_eq!(std::fs::read_dir(cli.home()).unwrap().count(), 1, "a part was left behind");
}

#[tokio::test]
async fn dead_and_frozen_nodes_are_passed_over_and_a_dead_ring_is_not_a_miss() {
    let (ring, ada, cli) = start(3).await;
    ring.node("a").api(&ada).put("/files/note").body("hello").await.expect(201);
    let ports = reserve_ports();
    let list = format!("{},{}", ports.address(0), ring.node("b").url());
    cli.run(&["--node", &list, "mkdir", "/one"]).await.expect(0);

    ring.node("a").freeze();
    cli.run(&["mkdir", "/two"]).await.expect(0);
    assert_eq!(content(&cli, "/note").await, "hello");

    ring.kill_all();
    cli.run(&["query", "/note"]).await.expect(3).says(&ring.node("c").url());
    assert_eq!(cli.run(&["ls", "--json"]).await.expect(3).json()["error"], "unavailable");
}
