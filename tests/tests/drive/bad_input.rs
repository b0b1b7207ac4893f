//! Bad input gets a clear error, and what was stored stays as it was.

use ringbox_tests::{Ring, random_bytes};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use super::client::{Drive, MIB, answer};

#[tokio::test]
async fn bad_requests_are_refused_and_change_nothing() {
    let ring = Ring::start(1).await;
    let drive = Drive::new(&ring, "ada").await;
    drive.add("/folder/file", "kept").await;

    bad_paths(&drive).await;
    paths_of_the_wrong_kind(&drive).await;
    bad_queries_and_bodies(&drive).await;
    bodies_that_are_not_whole(&drive).await;
    other_callers(&ring).await;

    assert_eq!(drive.names("/").await, ["folder"]);
    assert_eq!(drive.names("/folder").await, ["file"]);
    drive.expect_file("/folder/file", "kept").await;
    assert_eq!(drive.used().await, 4);
}

async fn bad_paths(drive: &Drive) {
    let (long, deep) = (format!("/{}", "x".repeat(256)), "/a".repeat(129));
    for path in ["/a\0b", "/a\r\nb", &long, &deep, "/", "/folder/new/"] {
        drive.write(path, "x").await.expect_error(400, "invalid_path");
    }
    for path in ["", "relative", "/a/../b", "/.", &long] {
        drive.make_folder(path).await.expect_error(400, "invalid_path");
        drive.rename("/folder", path).await.expect_error(400, "invalid_path");
    }
    // A URL library would tidy these up before sending them.
    for route in ["/files/../x", "/files/%2e%2e/x", "/files/a%2F..%2Fx", "/files/%ff"] {
        let reply = answer(drive.raw("PUT", route, &["Content-Length: 1"], b"x").await).await;
        assert!(reply.starts_with("HTTP/1.1 400") && reply.contains("invalid_path"), "{reply}");
    }
    drive.remove("/").await.expect_error(400, "invalid_path");
}

async fn paths_of_the_wrong_kind(drive: &Drive) {
    for (request, status, code) in [
        (drive.write("/folder", "x"), 409, "is_a_folder"),
        (drive.read("/folder"), 409, "is_a_folder"),
        (drive.write("/folder/file/inner", "x"), 409, "not_a_folder"),
        (drive.get("/list/folder/file"), 409, "not_a_folder"),
        (drive.make_folder("/folder/file"), 409, "exists"),
        (drive.rename("/folder/file", "/nothing/file"), 409, "no_parent"),
        (drive.delete("/files/folder"), 409, "not_empty"),
        (drive.read("/folder/file/inner"), 404, "not_found"),
        (drive.get("/list/nothing"), 404, "not_found"),
        (drive.remove("/nothing"), 404, "not_found"),
        (drive.copy("/nothing", "/new/copy"), 404, "not_found"),
        (drive.get("/find?name=x&in=/nothing"), 404, "not_found"),
        (drive.get("/zip/folder?name=nothing"), 404, "not_found"),
    ] {
        request.await.expect_error(status, code);
    }
}

async fn bad_queries_and_bodies(drive: &Drive) {
    for (request, status, code) in [
        (drive.post("/move").body("{\"from\": "), 400, "invalid_json"),
        (drive.post("/move").json(json!({"from": "/folder"})), 400, "invalid_json"),
        (
            drive.post("/shares").json(json!({"path": "/folder", "pasword": "x"})),
            400,
            "invalid_json",
        ),
        (drive.restore("1").body("to"), 400, "invalid_json"),
        (drive.get("/list?limit=0"), 400, "invalid"),
        (drive.get("/list?after=!"), 400, "invalid"),
        (drive.get("/list?after=AAAA"), 400, "invalid"),
        (drive.get("/list?sort=colour"), 400, "invalid_query"),
        (drive.get("/find"), 400, "invalid_query"),
        (drive.get("/find?name="), 400, "invalid"),
        (drive.get("/query?path=/x&hops=9"), 400, "invalid"),
        (drive.delete("/files/folder?recursive=maybe"), 400, "invalid_query"),
        (drive.delete("/versions/folder/file"), 400, "invalid_query"),
        (drive.write("/folder/file", "x").query("modified", "today"), 400, "invalid_query"),
        (drive.read("/folder/file").query("version", "x"), 404, "not_found"),
        (drive.restore("99"), 404, "not_found"),
        (drive.get("/public/nonsense"), 404, "not_found"),
    ] {
        request.await.expect_error(status, code);
    }
}

async fn bodies_that_are_not_whole(drive: &Drive) {
    let unread = drive.write("/folder", random_bytes(1, MIB)).await.expect(409);
    assert_eq!(unread.header("connection"), Some("close"));
    assert_eq!(drive.make_folder("/folder").await.expect(409).header("connection"), None);
    drive.write("/folder/file", "x").header("content-range", "bytes 1-1/4").await.expect(400);
    for (header, body) in [
        ("Content-Length: 9000000", random_bytes(1, 5 * MIB)),
        ("Transfer-Encoding: chunked", b"4\r\nhalf\r\n".to_vec()),
    ] {
        let mut stream = drive.raw("PUT", "/files/folder/file", &[header], &body).await;
        stream.shutdown().await.unwrap();
        let reply = answer(stream).await;
        assert!(reply.starts_with("HTTP/1.1 400") && reply.contains("cut_off"), "{reply}");
    }
}

async fn other_callers(ring: &Ring) {
    let other = Drive::new(ring, "bob").await;
    other.read("/folder/file").await.expect(404);
    other.remove("/folder").await.expect(404);
    assert_eq!(other.json_at("/find?name=*").await["matches"], json!([]));
    other.get("/admin/accounts/ada/drive").await.expect(403);
    for route in ["/files/folder/file", "/list", "/zip", "/query?path=/folder", "/ring", "/uploads"]
    {
        ring.node(0).anonymous().get(route).await.expect(401);
    }
}
