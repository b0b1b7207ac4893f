//! Locks and conditions, across nodes and during uploads.

use futures_util::future::join_all;
use ringbox_tests::{Ring, eventually};

use super::{Mount, holding, texts};

#[tokio::test]
async fn one_lock_holds_on_every_node_and_outlives_the_node_that_gave_it() {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let mounts: Vec<_> = ring.nodes().into_iter().map(|node| Mount::new(node, &ada)).collect();
    let replies = join_all(mounts.iter().map(|dav| dav.lock("/new").into_future())).await;
    let winner = replies.iter().position(|reply| reply.status == 201).expect("no lock was given");
    assert_eq!(replies.iter().filter(|reply| reply.status == 423).count(), 2, "{replies:?}");
    mounts[winner].node.kill();

    let (dav, lock) = (&mounts[(winner + 1) % 3], &replies[winner]);
    assert_eq!(dav.content("/new").await, "");
    assert!(dav.property("/new", "lockdiscovery").await.contains("DESKTOP\\ada"));
    dav.put("/new", "a stranger's").await.expect(423);
    dav.api.delete("/files/new").await.expect_error(423, "locked");
    dav.put("/new", "the holder's").header("if", holding(lock)).await.expect(204);

    // An editor saves by moving a new file over the one that it has locked.
    dav.put("/new.tmp", "saved").await.expect(201);
    dav.transfer("MOVE", "/new.tmp", "/new").await.expect(423);
    dav.transfer("MOVE", "/new.tmp", "/new").header("if", holding(lock)).await.expect(204);
    let unlock = |token| dav.request("UNLOCK", "/new").header("lock-token", token);
    unlock("<urn:uuid:00000000-0000-0000-0000-000000000000>").await.expect(409);
    unlock(lock.header("lock-token").unwrap()).await.expect(204);
    mounts[(winner + 2) % 3].put("/new", "anyone's").await.expect(204);
}

#[tokio::test]
async fn the_lock_of_an_interrupted_upload_expires() {
    let (_ring, dav) = Mount::alone().await;
    dav.put("/a", "before").await.expect(201);
    let lock = dav.lock("/a").header("timeout", "Infinite, Second-4100000000").await.expect(200);
    let seconds: u32 = texts(&lock, "timeout")[0].strip_prefix("Second-").unwrap().parse().unwrap();
    assert!(seconds <= 3600, "{lock:?}");
    let headers = format!("Content-Length: 100\r\nIf: {}", holding(&lock));
    dav.begin_put("/a", &headers).await.send("only this").await;
    dav.put("/a", "after").await.expect(423);

    let refresh = dav.request("LOCK", "/a").header("if", holding(&lock));
    refresh.header("timeout", "Second-1").await.expect(200);
    assert_eq!(dav.content("/a").await, "before");
    eventually("the lock to expire", || async { dav.put("/a", "after").await.status == 204 }).await;
    dav.put("/a", "too late").header("if", holding(&lock)).await.expect(412);
}

#[tokio::test]
async fn conditions_and_locks_count_at_the_end_of_an_upload() {
    let (_ring, dav) = Mount::alone().await;
    let mut last = dav.put("/a", "first").await.expect(201);
    for (before, after) in [("If-Match: ", ""), ("If: ([", "])")] {
        let condition = format!("{before}{}{after}", last.header("etag").unwrap());
        let slow = dav.begin_put("/a", &format!("Content-Length: 4\r\n{condition}")).await;
        last = dav.put("/a", "quick").await.expect(204);
        assert_eq!(slow.finish("slow").await, 412, "{condition}");
    }
    let slow = dav.begin_put("/a", "Content-Length: 4").await;
    dav.lock("/a").await.expect(200);
    assert_eq!(slow.finish("slow").await, 423);
    assert_eq!(dav.content("/a").await, "quick");
}
