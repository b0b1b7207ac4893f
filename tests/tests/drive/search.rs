//! `find`, and search by words.

use ringbox_tests::{Ring, eventually, random_bytes};
use serde_json::json;

use super::client::{Drive, MIB, each, text};

#[tokio::test]
async fn find_gives_the_matches_their_holders_and_the_route() {
    let ring = Ring::start(3).await;
    let drive = Drive::new(&ring, "ada").await.through(&ring.node("b"));
    drive.add("/photos/Café.jpg", random_bytes(1, MIB)).await;
    for path in ["/photos/2024/dog.png", "/notes/dog.txt", "/gone/dog.jpg", "/dog.jpg/inner"] {
        drive.add(path, "small").await;
    }
    drive.discard("/gone").await;
    drive.rename("/notes", "/papers").await.expect(200);

    for (query, paths) in [
        ("name=dog.*", &["/papers/dog.txt", "/photos/2024/dog.png"][..]),
        ("name=dog.*&in=/photos", &["/photos/2024/dog.png"]),
        ("name=*.{jpg,png}", &["/photos/2024/dog.png", "/photos/Café.jpg"]),
        ("name=Caf?.jpg", &["/photos/Café.jpg"]),
        ("name=dog", &[]),
    ] {
        for limit in [1, 100] {
            let route = format!("/find?{query}&limit={limit}");
            let mut found = drive.all_pages(&route, "matches", "path").await;
            found.sort();
            assert_eq!(found, paths, "{route}");
        }
    }
    let words = drive.json_at("/search?q=JPG+o").await;
    assert_eq!(each(&words["entries"], "path"), ["/dog.jpg"]);

    let from_c = drive.through(&ring.node("c"));
    let found = eventually("the third copy", || async {
        let found = from_c.json_at("/find?name=*.jpg").await;
        if found["matches"][0]["holders"] == json!(["b", "c", "a"]) {
            Ok(found)
        } else {
            Err(found)
        }
    })
    .await;
    assert_eq!(found["route"], json!(["c", "a", "b"]));
    assert_eq!(found["matches"][0]["size"], MIB);
    for node in ring.nodes() {
        node.wait_for_log(&text(&found["correlation_id"])).await;
    }

    ring.node("a").kill();
    let held = from_c.json_at("/holders/photos/Caf%C3%A9.jpg").await;
    assert_eq!((&held["route"], &held["holders"]), (&json!(["c", "b"]), &json!(["b", "c"])));
}
