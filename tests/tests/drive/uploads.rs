//! Resumable uploads by tus 1.0.

use base64::{Engine, prelude::BASE64_STANDARD};
use ringbox_tests::{Request, Ring, eventually, random_bytes};
use serde_json::json;
use tokio::net::TcpStream;

use super::client::{Drive, MIB, each};

const BODY_TYPE: &str = "application/offset+octet-stream";

impl Drive {
    fn tus(&self, method: &str, route: &str) -> Request {
        self.request(method, route).header("tus-resumable", "1.0.0")
    }

    fn creation(&self, path: &str, length: usize) -> Request {
        let [path, time] = [path, "2020-02-02T02:02:02Z"].map(|text| BASE64_STANDARD.encode(text));
        let request = self.tus("POST", "/uploads").header("upload-length", length.to_string());
        request.header("upload-metadata", format!("path {path},is_mine,modified {time}"))
    }

    fn append(&self, upload: &str, offset: usize, bytes: &[u8]) -> Request {
        let request = self.tus("PATCH", upload).header("upload-offset", offset.to_string());
        request.header("content-type", BODY_TYPE).body(bytes.to_vec())
    }

    /// Announces `length` bytes from the start, and sends only `bytes`.
    async fn append_part(&self, upload: &str, length: usize, bytes: &[u8]) -> TcpStream {
        let (kind, length) =
            (format!("Content-Type: {BODY_TYPE}"), format!("Content-Length: {length}"));
        self.raw(
            "PATCH",
            upload,
            &["Tus-Resumable: 1.0.0", "Upload-Offset: 0", &kind, &length],
            bytes,
        )
        .await
    }

    async fn offset(&self, upload: &str) -> usize {
        self.tus("HEAD", upload).await.expect(200).header("upload-offset").unwrap().parse().unwrap()
    }
}

/// Gives the new upload's route.
async fn start(creation: Request) -> String {
    creation
        .await
        .expect(201)
        .header("location")
        .unwrap()
        .strip_prefix("/api/v1")
        .unwrap()
        .to_owned()
}

#[tokio::test]
async fn an_upload_goes_on_at_another_node_after_a_kill_and_its_last_step_copies_nothing() {
    let ring = Ring::start(3).await;
    let drive = Drive::new(&ring, "ada").await;
    let other = drive.through(&ring.node("b"));
    let bytes = random_bytes(1, 20 * MIB);
    let upload = start(drive.creation("/films/long", bytes.len())).await;
    let _open = drive.append_part(&upload, bytes.len(), &bytes[..13 * MIB]).await;
    eventually("some of the body to be saved", || async { other.offset(&upload).await > 0 }).await;
    ring.node("a").kill();

    let (offset, last) = (other.offset(&upload).await, bytes.len() - 1);
    assert!((1..=13 * MIB).contains(&offset));
    other.append(&upload, offset, &bytes[offset..last]).await.expect(204);
    other.read("/films/long").await.expect(404);

    let before = ring.node("b").chunk_files();
    let third = drive.through(&ring.node("c"));
    let done = third.append(&upload, last, &bytes[last..]).await.expect(204);
    assert_eq!(done.header("upload-offset"), Some("20971520"));
    let mut added = ring.node("b").chunk_files();
    added.retain(|file| !before.contains(file));
    assert_eq!(added.iter().map(|file| file.metadata().unwrap().len()).sum::<u64>(), 1);
    other.expect_file("/films/long", &bytes).await;
    assert_eq!(other.json_at("/stat/films/long").await["modified"], "2020-02-02T02:02:02Z");
    assert_eq!((other.offset(&upload).await, other.used().await), (bytes.len(), bytes.len()));
}

#[tokio::test]
async fn uploads_follow_tus() {
    let ring = Ring::builder(1).set("storage.sweep_every", "200ms").set("drive.quota", "11GiB");
    let ring = ring.start().await;
    let drive = Drive::new(&ring, "ada").await;
    let offer = ring.node(0).anonymous().request("OPTIONS", "/uploads").await.expect(204);
    assert_eq!(offer.header("tus-version"), Some("1.0.0"));
    assert!(offer.header("tus-extension").unwrap().contains("creation"));

    a_huge_upload_holds_its_room_until_it_is_given_up(&ring, &drive).await;
    wrong_requests_leave_the_upload_as_it_was(&ring, &drive).await;
    what_came_before_a_hang_up_is_kept(&drive).await;
    a_condition_is_checked_at_both_ends(&drive).await;
    one_request_is_enough_for_a_small_file(&drive).await;
}

async fn a_huge_upload_holds_its_room_until_it_is_given_up(ring: &Ring, drive: &Drive) {
    let upload = start(drive.creation("/huge", 10 << 30)).await;
    drive.creation("/another", 10 << 30).await.expect_error(507, "over_quota");
    drive.creation("/vast", 2 << 40).await.expect_error(413, "too_large");
    drive.append(&upload, 0, &random_bytes(1, MIB)).await.expect(204);
    assert_eq!(each(&drive.json_at("/uploads").await["uploads"], "path"), ["/huge"]);
    drive.tus("POST", &upload).header("x-http-method-override", "DELETE").await.expect(204);
    drive.tus("HEAD", &upload).await.expect(404);
    assert_eq!(drive.used().await, 0);
    eventually("its chunks to be freed", || async { ring.chunk_bytes() == 0 }).await;
}

async fn wrong_requests_leave_the_upload_as_it_was(ring: &Ring, drive: &Drive) {
    let upload = start(drive.creation("/word", 5)).await;
    drive.append(&upload, 0, b"he").await.expect(204);
    let nameless = drive.tus("POST", "/uploads").header("upload-length", "1");
    for (request, status, code) in [
        (drive.append(&upload, 0, b"he"), 409, "wrong_offset"),
        (drive.append(&upload, 3, b"lo"), 409, "wrong_offset"),
        (drive.append(&upload, 2, b"llo!"), 413, "too_large"),
        (drive.tus("PATCH", &upload).header("upload-offset", "2").body("llo"), 415, "wrong_type"),
        (drive.request("DELETE", &upload), 412, "tus_version"),
        (Drive::new(ring, "bob").await.append(&upload, 2, b"lp!"), 404, "not_found"),
        (drive.tus("POST", "/uploads"), 400, "invalid"),
        (nameless, 400, "invalid"),
        (drive.creation("/a/../b", 1), 400, "invalid_path"),
    ] {
        assert_eq!(request.await.expect_error(status, code).header("tus-resumable"), Some("1.0.0"));
    }
    drive.append(&upload, 2, b"llo").await.expect(204);
    drive.tus("DELETE", &upload).await.expect(204);
    drive.expect_file("/word", "hello").await;
}

async fn what_came_before_a_hang_up_is_kept(drive: &Drive) {
    let bytes = random_bytes(2, MIB);
    let upload = start(drive.creation("/broken", MIB)).await;
    drop(drive.append_part(&upload, MIB, &bytes[..100_000]).await);
    eventually("the part to be saved", || async { drive.offset(&upload).await == 100_000 }).await;
    drive.append(&upload, 100_000, &bytes[100_000..]).await.expect(204);
    drive.expect_file("/broken", &bytes).await;
    let across = drive.read("/broken").header("range", "bytes=99990-100009").await.expect(206);
    assert_eq!(across.body, bytes[99_990..100_010]);
}

async fn a_condition_is_checked_at_both_ends(drive: &Drive) {
    let only_new = || drive.creation("/contested", 4).header("if-none-match", "*");
    let upload = start(only_new()).await;
    drive.add("/contested", "fast").await;
    only_new().await.expect(412);
    drive.append(&upload, 0, b"slow").await.expect(412);
    drive.expect_file("/contested", "fast").await;
    drive.tus("DELETE", &upload).await.expect(204);
}

async fn one_request_is_enough_for_a_small_file(drive: &Drive) {
    start(drive.creation("/empty", 0)).await;
    drive.expect_file("/empty", "").await;
    start(drive.creation("/small", 2).header("content-type", BODY_TYPE).body("hi")).await;
    drive.expect_file("/small", "hi").await;
    assert_eq!(drive.json_at("/uploads").await["uploads"], json!([]));
}
