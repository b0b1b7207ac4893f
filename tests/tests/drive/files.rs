//! Storing and reading files: conditions, ranges, names and headers.

use futures_util::future::join_all;
use ringbox_tests::{Ring, random_bytes};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::client::{Drive, MIB, answer, text};

#[tokio::test]
async fn files_are_stored_and_served_as_http_asks() {
    let ring = Ring::start(1).await;
    let drive = Drive::new(&ring, "ada").await;
    ranges_give_the_right_bytes(&drive).await;
    conditions_guard_reads_and_writes(&drive).await;
    a_condition_is_checked_again_after_the_body(&drive).await;
    one_of_many_racing_creators_wins(&drive).await;
    a_given_time_is_kept(&drive).await;
    either_unicode_form_is_one_file_and_case_matters(&drive).await;
    names_are_safe_in_headers(&drive).await;
    nothing_is_served_as_a_page_or_a_script(&drive).await;
}

async fn ranges_give_the_right_bytes(drive: &Drive) {
    let size = 5 * MIB;
    let bytes = random_bytes(1, size);
    let etag = text(&drive.add("/deep/er/film", &bytes).await.json()["etag"]);
    let ask = |range: &str| drive.read("/deep/er/film").header("range", range);
    for (range, part) in [
        ("bytes=0-0", 0..1),
        ("bytes=4194300-4194310", 4 * MIB - 4..4 * MIB + 7),
        ("bytes=5242870-", size - 10..size),
        ("bytes=-3", size - 3..size),
        ("bytes=-9999999", 0..size),
        ("bytes=7-99999999999999999999999", 7..size),
    ] {
        let reply = ask(range).await.expect(206);
        let sent = format!("bytes {}-{}/{size}", part.start, part.end - 1);
        assert_eq!(reply.header("content-range"), Some(&*sent));
        assert!(reply.body == bytes[part], "{range}");
    }
    for outside in ["bytes=5242880-", "bytes=6000000-7000000", "bytes=-0"] {
        let reply = ask(outside).await.expect_error(416, "bad_range");
        assert_eq!(reply.header("content-range"), Some("bytes */5242880"));
    }
    for ignored in ["bytes=5-1", "bytes=0-1,4-5", "lines=1-2", "bytes=a-"] {
        assert_eq!(ask(ignored).await.expect(200).body.len(), size);
    }
    ask("bytes=0-0").header("if-range", &etag).await.expect(206);
    ask("bytes=0-0").header("if-range", "\"another\"").await.expect(200);
    let head = drive.head("/files/deep/er/film").await.expect(200);
    assert_eq!(
        (head.header("content-length"), head.header("etag")),
        (Some("5242880"), Some(&*etag))
    );

    drive.add("/empty", "").await;
    drive.expect_file("/empty", "").await;
}

async fn conditions_guard_reads_and_writes(drive: &Drive) {
    drive.write("/note", "0").header("if-match", "*").await.expect(412);
    let first = drive.write("/note", "1").header("if-none-match", "*").await.expect(201);
    let first = first.header("etag").unwrap();
    drive.write("/note", "2").header("if-none-match", "*").await.expect(412);
    drive.read("/note").header("if-none-match", format!("\"x\", W/{first}")).await.expect(304);
    let time = drive.read("/note").await.header("last-modified").unwrap().to_owned();
    drive.read("/note").header("if-modified-since", time).await.expect(304);

    drive.write("/note", "3").header("if-match", first).await.expect(200);
    drive.write("/note", "4").header("if-match", first).await.expect(412);
    drive.read("/note").header("if-match", first).await.expect(412);
    drive.remove("/note").header("if-match", first).await.expect(412);
    let long_ago = "Sun, 06 Nov 1994 08:49:37 GMT";
    drive.write("/note", "5").header("if-unmodified-since", long_ago).await.expect(412);
    assert_eq!(drive.read("/note").header("if-none-match", first).await.expect(200).text(), "3");
}

async fn a_condition_is_checked_again_after_the_body(drive: &Drive) {
    let headers = ["Content-Length: 4", "If-None-Match: *", "Expect: 100-continue"];
    let mut slow = drive.raw("PUT", "/files/contested", &headers, b"").await;
    let mut go_on = *b"HTTP/1.1 100 Continue\r\n\r\n";
    slow.read_exact(&mut go_on).await.unwrap();
    assert!(go_on.starts_with(b"HTTP/1.1 100"));
    drive.add("/contested", "fast").await;
    slow.write_all(b"slow").await.unwrap();
    assert!(answer(slow).await.starts_with("HTTP/1.1 412"));
    drive.expect_file("/contested", "fast").await;
}

async fn one_of_many_racing_creators_wins(drive: &Drive) {
    let create = |n: usize| drive.write("/new/one", n.to_string()).header("if-none-match", "*");
    let replies = join_all((0..12).map(|n| create(n).into_future())).await;
    let count = |status| replies.iter().filter(|reply| reply.status == status).count();
    assert_eq!((count(201), count(412)), (1, 11));
    let winner = replies.iter().position(|reply| reply.status == 201).unwrap();
    drive.expect_file("/new/one", winner.to_string()).await;
}

async fn a_given_time_is_kept(drive: &Drive) {
    drive.write("/old", "x").query("modified", "2001-02-03T04:05:06.789+01:00").await.expect(201);
    assert_eq!(drive.json_at("/stat/old").await["modified"], "2001-02-03T03:05:06.789Z");
    let older = json!({"modified": "1950-01-01T00:00:00Z"});
    drive.request("PATCH", "/files/old").json(older).await.expect(200);
    assert_eq!(drive.json_at("/stat/old").await["modified"], "1950-01-01T00:00:00Z");
    let reply = drive.read("/old").await.expect(200);
    assert_eq!(reply.header("last-modified"), Some("Thu, 01 Jan 1970 00:00:00 GMT"));
}

async fn either_unicode_form_is_one_file_and_case_matters(drive: &Drive) {
    drive.add("/forms/cafe\u{301}", "first").await;
    drive.write("/forms/caf\u{e9}", "second").await.expect(200);
    drive.add("/forms/Caf\u{e9}", "capital").await;
    assert_eq!(drive.names("/forms").await, ["cafe\u{301}", "Caf\u{e9}"]);
    drive.expect_file("/forms/cafe\u{301}", "second").await;
}

async fn names_are_safe_in_headers(drive: &Drive) {
    for (name, disposition) in [
        ("a b+c.txt", r#"attachment; filename="a b+c.txt""#),
        ("été.txt", r#"attachment; filename="_t_.txt"; filename*=UTF-8''%C3%A9t%C3%A9.txt"#),
        (r#"a";b\%41"#, r#"attachment; filename="a__b__41"; filename*=UTF-8''a%22%3Bb%5C%2541"#),
    ] {
        drive.add(&format!("/{name}"), "x").await;
        let reply = drive.read(&format!("/{name}")).await.expect(200);
        assert_eq!(reply.header("content-disposition"), Some(disposition));
    }
}

async fn nothing_is_served_as_a_page_or_a_script(drive: &Drive) {
    const BINARY: &str = "application/octet-stream";
    const TEXT: &str = "text/plain; charset=utf-8";
    for (path, saved_as, shown_as, preview) in [
        ("/page.HTML", BINARY, TEXT, json!("text")),
        ("/page.xhtml", BINARY, TEXT, json!("text")),
        ("/page.xml", BINARY, TEXT, json!("text")),
        ("/code.js", BINARY, TEXT, json!("text")),
        ("/style.css", BINARY, TEXT, json!("text")),
        ("/README", BINARY, TEXT, json!("text")),
        ("/logo.svg", "image/svg+xml", "image/svg+xml", json!("image")),
        ("/cat.jpg", "image/jpeg", "image/jpeg", json!("image")),
        ("/unknown", BINARY, BINARY, json!(null)),
    ] {
        let stored = drive.write(path, "<b>mine</b>").header("content-type", "text/html").await;
        assert_eq!(stored.expect(201).json()["preview"], preview, "{path}");
        for (inline, media_type) in [(false, saved_as), (true, shown_as)] {
            let reply = drive.read(path).query("inline", inline).await.expect(200);
            assert_eq!(reply.header("content-type"), Some(media_type), "{path}");
            assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
            assert!(reply.header("content-security-policy").unwrap().starts_with("sandbox;"));
            let shown = reply.header("content-disposition").unwrap().starts_with("inline");
            assert_eq!(shown, inline && !preview.is_null(), "{path}");
        }
    }
}
