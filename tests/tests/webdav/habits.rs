//! The requests that Explorer, Finder, Word and rclone are known to make, and awkward paths.

use ringbox_tests::encode_path;
use serde_json::json;

use super::{Mount, holding, texts};

#[tokio::test]
async fn explorer_copies_a_file_with_its_time_and_leaves_no_empty_version() {
    const TIME: &str = "Tue, 03 Mar 2020 10:20:30 GMT";
    let (_ring, dav) = Mount::alone().await;
    dav.anonymous.at_root("OPTIONS", "/").await.expect(200);
    dav.find("/report.docx", "0").await.expect(404);
    dav.put("/report.docx", "").await.expect(201);
    let lock = dav.lock("/report.docx").header("timeout", "Second-3600").await.expect(200);
    let times = ["CreationTime", "LastAccessTime", "LastModifiedTime"].map(|name| (name, TIME));
    let properties =
        times.into_iter().chain([("FileAttributes", "00000020")]).map(|(name, value)| {
            format!("<Z:Win32{name} xmlns:Z='urn:schemas-microsoft-com:'>{value}</Z:Win32{name}>")
        });
    let set = dav.set("/report.docx", &properties.collect::<String>()).header("if", holding(&lock));
    assert_eq!(texts(&set.await.expect(207), "status"), ["HTTP/1.1 200 OK"]);
    dav.put("/report.docx", "content").header("if", holding(&lock)).await.expect(204);
    let token = lock.header("lock-token").unwrap();
    dav.request("UNLOCK", "/report.docx").header("lock-token", token).await.expect(204);

    assert_eq!(dav.content("/report.docx").await, "content");
    assert_eq!(dav.property("/report.docx", "getlastmodified").await, TIME);
    assert_eq!(dav.versions("/report.docx").await, json!([]));

    dav.put("/report.docx", "from elsewhere").await.expect(204);
    let listing = dav.find("/report.docx", "0").await.expect(207).text();
    assert!(listing.contains("Win32LastModifiedTime") && listing.contains("00000020"), "{listing}");
    assert_eq!(listing.matches(TIME).count(), 2, "the old time is still shown: {listing}");
}

#[tokio::test]
async fn finders_chunked_put_is_stored_whole_or_not_at_all() {
    let (_ring, dav) = Mount::alone().await;
    let headers = "Transfer-Encoding: chunked\r\nX-Expected-Entity-Length: 10";
    let whole = dav.begin_put("/a", headers).await;
    assert_eq!(whole.finish("5\r\nwhole\r\n5\r\n body\r\n0\r\n\r\n").await, 201);
    let short = dav.begin_put("/a", headers).await;
    assert_eq!(short.finish("5\r\nshort\r\n0\r\n\r\n").await, 400);
    dav.put("/a", "").header("x-expected-entity-length", "10").await.expect(400);
    dav.put("/a", "part").header("content-range", "bytes 0-3/10").await.expect(400);
    assert_eq!(dav.content("/a").await, "whole body");
    dav.find("/Icon%0D", "0").await.expect(404);
}

#[tokio::test]
async fn words_empty_bearer_gets_a_normal_challenge() {
    let (_ring, dav) = Mount::alone().await;
    for method in ["OPTIONS", "HEAD", "PROPFIND"] {
        let request =
            dav.anonymous.at_root(method, "/dav/a.docx").header("authorization", "Bearer");
        let challenge = request.await.expect(401);
        assert!(challenge.header("www-authenticate").unwrap().starts_with("Basic realm="));
    }
    for request in [dav.request("OPTIONS", "/a.docx"), dav.anonymous.at_root("OPTIONS", "/dav")] {
        let options = request.await.expect(200);
        assert_eq!(options.header("ms-author-via"), Some("DAV"));
        assert_eq!(options.header("dav"), Some("1, 2"));
    }
}

#[tokio::test]
async fn the_time_that_rclone_gives_is_kept_with_or_without_a_fraction() {
    let (_ring, dav) = Mount::alone().await;
    for (mtime, shown) in [
        ("1500000000", "Fri, 14 Jul 2017 02:40:00 GMT"),
        ("1500000001.987654321", "Fri, 14 Jul 2017 02:40:01 GMT"),
    ] {
        let stored = dav.put("/a", "same size").header("x-oc-mtime", mtime).await;
        assert_eq!(stored.header("x-oc-mtime"), Some("accepted"));
        assert_eq!(dav.property("/a", "getlastmodified").await, shown);
    }
    dav.put("/a", "other").header("x-oc-mtime", "yesterday").await.expect(400);
    assert_eq!(dav.content("/a").await, "same size");
}

#[tokio::test]
async fn a_name_is_one_file_in_either_unicode_form_and_stays_text() {
    let (ring, dav) = Mount::alone().await;
    let [decomposed, composed, capital, marked] =
        ["/cafe\u{301}", "/caf\u{e9}", "/Caf\u{e9}", "/<b>&\".html"].map(encode_path);
    dav.put(&decomposed, "first").await.expect(201);
    dav.put(&composed, "second").await.expect(204);
    dav.put(&capital, "third").await.expect(201);
    dav.put(&marked, "<script></script>").await.expect(201);

    let listing = dav.find("/", "1").await.expect(207);
    let expected = ["/", &marked, &decomposed, &capital].map(|path| format!("/dav{path}"));
    assert_eq!(texts(&listing, "href"), expected);
    assert_eq!(texts(&listing, "displayname")[0], "&lt;b&gt;&amp;\".html");
    let download = dav.request("GET", &capital).await.expect(200);
    assert_eq!(
        download.header("content-disposition"),
        Some("attachment; filename=\"Caf_\"; filename*=UTF-8''Caf%C3%A9")
    );
    let page = dav.request("GET", &marked).await.expect(200);
    assert!(page.header("content-security-policy").unwrap().contains("sandbox"));

    let other = Mount::new(ring.node("a"), &ring.sign_up("bob").await);
    other.request("GET", &capital).await.expect(404);
    for outside in ["/dav/../a", "/dav/%2e%2e/a", "/dav/a%2Fb"] {
        dav.request("COPY", &capital).header("destination", outside).await.expect(400);
    }
    dav.request("COPY", &capital).header("destination", "/api/v1/files/a").await.expect(502);
}

#[tokio::test]
async fn a_move_that_cannot_be_done_whole_loses_nothing() {
    let (_ring, dav) = Mount::alone().await;
    dav.api.put("/files/a/b/file").body("kept").await.expect(201);
    dav.put("/target", "old").await.expect(201);
    dav.transfer("MOVE", "/a/b", "/a").await.expect(403);
    dav.transfer("MOVE", "/a", "/a/b/c").await.expect(403);
    dav.transfer("MOVE", "/a", "/a").await.expect(403);
    dav.transfer("MOVE", "/missing", "/target").await.expect(404);
    dav.transfer("MOVE", "/a", "/target").header("overwrite", "F").await.expect(412);
    dav.request("DELETE", "/").await.expect(403);
    dav.put("/a", "over a folder").await.expect(405);
    assert_eq!([dav.content("/a/b/file").await, dav.content("/target").await], ["kept", "old"]);

    dav.transfer("MOVE", "/a/b/file", "/target").await.expect(204);
    assert_eq!(dav.content("/target").await, "kept");
    assert_eq!(dav.api.get("/trash").await.expect(200).json()["items"][0]["path"], "/target");
}
