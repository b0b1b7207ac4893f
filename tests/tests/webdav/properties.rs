//! Listings and properties.

use futures_util::{StreamExt, stream};
use ringbox_tests::Ring;
use serde_json::json;

use super::{Mount, texts};

#[tokio::test]
async fn a_listing_has_every_member_of_a_folder_larger_than_a_page() {
    let (_ring, dav) = Mount::alone().await;
    dav.request("MKCOL", "/big").await.expect(201);
    let paths: Vec<_> = (0..1010).map(|number| format!("/big/{number:04}")).collect();
    let store = async |path: &String| drop(dav.api.put(&format!("/files{path}")).await.expect(201));
    stream::iter(&paths).for_each_concurrent(16, store).await;

    let listed = texts(&dav.find("/big", "1").await.expect(207), "href");
    assert_eq!(listed[0], "/dav/big/");
    assert!(listed[1..].iter().map(|href| &href["/dav".len()..]).eq(&paths), "{listed:?}");
    let refusal = dav.find("/big", "infinity").await.expect(403);
    assert!(refusal.text().contains("propfind-finite-depth"));
}

#[tokio::test]
async fn properties_change_together_and_go_along_with_their_file() {
    let (_ring, dav) = Mount::alone().await;
    let has_colour = async |path| dav.find(path, "0").await.expect(207).text().contains("r&amp;d");
    let colour = "<colour xmlns='urn:test'>r&amp;d</colour>";
    dav.put("/a", "content").await.expect(201);

    let refused = dav.set("/a", &format!("{colour}<D:getetag>mine</D:getetag>")).await.expect(207);
    let statuses = ["HTTP/1.1 403 Forbidden", "HTTP/1.1 424 Failed Dependency"];
    assert_eq!(texts(&refused, "status"), statuses);
    let huge = dav.set("/a", &format!("{colour}<huge>{}</huge>", "x".repeat(100_000))).await;
    assert_eq!(texts(&huge.expect(207), "status"), ["HTTP/1.1 507 Insufficient Storage"]);
    dav.set("/a", &format!("{colour}<bad>&#1;</bad>")).await.expect(400);
    assert!(!has_colour("/a").await);

    dav.set("/a", colour).await.expect(207);
    dav.put("/a", "new content").await.expect(204);
    dav.transfer("COPY", "/a", "/b").await.expect(201);
    dav.transfer("MOVE", "/b", "/c").await.expect(201);
    assert!(has_colour("/a").await && has_colour("/c").await);
    dav.request("DELETE", "/a").await.expect(204);
    dav.put("/a", "another file").await.expect(201);
    assert!(!has_colour("/a").await);
}

#[tokio::test]
async fn the_quota_is_shown_and_enforced() {
    let ring = Ring::start(1).await;
    let dav = Mount::new(ring.node("a"), &ring.sign_up("ada").await);
    let limit = dav.node.api(&ring.admin().await).request("PATCH", "/admin/accounts/ada");
    limit.json(json!({"drive_quota_bytes": 10})).await.expect(200);
    dav.put("/a", "1234").await.expect(201);
    assert_eq!(dav.property("/", "quota-used-bytes").await, "4");
    assert_eq!(dav.property("/", "quota-available-bytes").await, "6");
    dav.put("/b", "1234567").await.expect(507);
}
