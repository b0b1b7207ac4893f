//! Share links.

use ringbox_tests::{Api, Ring, eventually};
use serde_json::{Value, json};

use super::client::{Drive, each, text};

#[tokio::test]
async fn links_are_served_by_every_node_until_they_end() {
    let ring = Ring::start(3).await;
    let drive = Drive::new(&ring, "ada").await;
    let (b, c) = (ring.node("b").anonymous(), ring.node("c").anonymous());
    drive.add("/private/album/inner/cat.txt", "cat").await;
    drive.add("/private/diary.txt", "diary").await;
    a_folder_shows_only_what_it_holds(&drive, &b).await;
    a_link_follows_its_file_and_not_the_path(&drive, &b).await;
    a_password_given_on_one_node_opens_all(&drive, &b, &c).await;
    a_link_expires(&drive, &c).await;
    only_its_owner_revokes_a_link(&ring, &drive, &c).await;
    a_disabled_account_shares_nothing(&ring, &drive, &b).await;
}

async fn share(drive: &Drive, new: Value) -> String {
    text(&drive.post("/shares").json(new).await.expect(201).json()["token"])
}

async fn a_folder_shows_only_what_it_holds(drive: &Drive, visitor: &Api) {
    let token = share(drive, json!({"path": "/private/album"})).await;
    let get = |rest: &str| visitor.get(&format!("/public/{token}{rest}"));
    assert_eq!(get("").await.expect(200).json()["name"], "album");
    assert_eq!(each(&get("/list/").await.expect(200).json()["entries"], "name"), ["inner"]);
    assert_eq!(get("/files/inner/cat.txt").await.expect(200).text(), "cat");
    assert!(get("/zip").await.expect(200).text().contains("album/inner/cat.txt"));
    assert!(!get("/files/diary.txt").await.expect(404).text().contains("private"));
    get("/files/..%2Fdiary.txt").await.expect_error(400, "invalid_path");
    get("/zip?name=..").await.expect_error(400, "invalid_path");
    for method in ["PUT", "DELETE"] {
        visitor.request(method, &format!("/public/{token}/files/inner/cat.txt")).await.expect(405);
    }

    let item = drive.discard("/private").await;
    get("/files/inner/cat.txt").await.expect(404);
    drive.restore(&item).await.expect(200);
    get("/files/inner/cat.txt").await.expect(200);
    drive.post("/shares").json(json!({"path": "/"})).await.expect(400);
}

async fn a_link_follows_its_file_and_not_the_path(drive: &Drive, visitor: &Api) {
    drive.add("/draft", "one").await;
    let file = format!("/public/{}/files/", share(drive, json!({"path": "/draft"})).await);
    drive.make_folder("/done").await.expect(201);
    drive.rename("/draft", "/done/final").await.expect(200);
    drive.add("/draft", "another file").await;
    drive.write("/done/final", "two").await.expect(200);
    assert_eq!(visitor.get(&file).await.expect(200).text(), "two");
    assert_eq!(
        each(&drive.json_at("/shares?path=/done/final").await["shares"], "path"),
        ["/done/final"]
    );

    drive.remove("/done").query("permanent", true).await.expect(204);
    drive.add("/done/final", "a third file").await;
    visitor.get(&file).await.expect(404);
}

async fn a_password_given_on_one_node_opens_all(drive: &Drive, one: &Api, other: &Api) {
    let new = json!({"path": "/private/diary.txt", "password": "sesame"});
    let link = format!("/public/{}", share(drive, new.clone()).await);
    let second = format!("/public/{}", share(drive, new).await);
    for rest in ["", "/files/", "/list/", "/zip/"] {
        one.get(&format!("{link}{rest}")).await.expect_error(403, "password_needed");
    }
    let unlock =
        |password: &str| one.post(&format!("{link}/unlock")).json(json!({"password": password}));
    unlock("barley").await.expect_error(403, "wrong_password");
    let unlocked = unlock("sesame").await.expect(200);
    let key = text(&unlocked.json()["key"]);
    let (cookie, attributes) = unlocked.header("set-cookie").unwrap().split_once(';').unwrap();
    assert!(
        attributes.contains(&format!("Path=/api/v1{link};")) && attributes.contains("HttpOnly")
    );

    let file = || other.get(&format!("{link}/files/"));
    assert_eq!(file().header("cookie", cookie).await.expect(200).text(), "diary");
    file().header("ringbox-share-key", &key).await.expect(200);
    file().header("ringbox-share-key", format!("9{key}")).await.expect(403);
    other.get(&second).header("ringbox-share-key", &key).await.expect(403);
}

async fn a_link_expires(drive: &Drive, visitor: &Api) {
    let past = json!({"path": "/draft", "expires": "2001-01-01T00:00:00Z"});
    drive.post("/shares").json(past).await.expect_error(400, "invalid");
    let far = json!({"path": "/private", "expires": "2999-01-01T00:00:00Z"});
    visitor.get(&format!("/public/{}", share(drive, far).await)).await.expect(200);

    let token = eventually("a link that is made just before its time", || async {
        let soon = jiff::Timestamp::now() + std::time::Duration::from_secs(1);
        let made = drive.post("/shares").json(json!({"path": "/draft", "expires": soon})).await;
        (made.status == 201).then(|| text(&made.json()["token"]))
    });
    let link = format!("/public/{}", token.await);
    eventually("the link to stop", || async { visitor.get(&link).await.status == 404 }).await;
    eventually("its mark to go", || async {
        drive.json_at("/stat/draft").await["shared"] == false
    })
    .await;
}

async fn only_its_owner_revokes_a_link(ring: &Ring, drive: &Drive, visitor: &Api) {
    let new = json!({"path": "/draft"});
    let tokens = [share(drive, new.clone()).await, share(drive, new).await];
    Drive::new(ring, "bob").await.delete(&format!("/shares/{}", tokens[0])).await.expect(404);
    for (token, is_still_shared) in tokens.iter().zip([true, false]) {
        visitor.get(&format!("/public/{token}")).await.expect(200);
        drive.delete(&format!("/shares/{token}")).await.expect(204);
        visitor.get(&format!("/public/{token}")).await.expect(404);
        assert_eq!(drive.json_at("/stat/draft").await["shared"], is_still_shared);
    }
}

async fn a_disabled_account_shares_nothing(ring: &Ring, drive: &Drive, visitor: &Api) {
    let link = format!("/public/{}", share(drive, json!({"path": "/draft"})).await);
    let admin = ring.node(0).api(&ring.admin().await);
    admin.request("PATCH", "/admin/accounts/ada").json(json!({"disabled": true})).await.expect(200);
    eventually("the link to stop", || async { visitor.get(&link).await.status == 404 }).await;
}
